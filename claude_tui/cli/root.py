"""The table of commands."""

from importlib import import_module

import click

COMMANDS = {"export": "export", "import": "import_"}


class Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        found: click.Command = import_module(f"claude_tui.cli.{COMMANDS[cmd_name]}").command
        return found


@click.group(cls=Commands)
def command() -> None:
    """Chat with Claude from the terminal."""
