"""The Markdown parser for replies, shared by the screen and by every export.

The dialect is Markdown as models write it. Where CommonMark would treat characters as markup but a human
reader might not, this parser keeps them as text.
"""
