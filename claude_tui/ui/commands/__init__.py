"""The functions that handle keys and slash commands. `command_table.py` lists them all."""
