"""Run the command line for `python -m claude_tui`."""

from claude_tui.cli import main

main()
