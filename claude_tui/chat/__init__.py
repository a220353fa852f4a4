"""Everything that a user can do with a chat, independent of the interface.

Both `ui/` and `cli/` call this package and display the events that it emits.
"""
