"""The one reading of a reply's text, for the screen and for every export.

It is Markdown as models write it. Where CommonMark would take characters for markup and a reader might not,
they are kept.
"""
