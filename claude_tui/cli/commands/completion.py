"""`claude-tui completion`: prints the tab-completion script for a shell."""

import click
from click.shell_completion import get_completion_class

from claude_tui.cli import help_format


@click.command(cls=help_format.Command, epilog='Example: eval "$(claude-tui completion zsh)"')
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"]))
@click.pass_context
def command(context: click.Context, shell: str) -> None:
    """Print the tab-completion script for SHELL.

    Add `eval "$(claude-tui completion zsh)"` to your shell's start-up file. In fish, pipe the output to
    `source` instead.
    """
    completer = get_completion_class(shell)
    assert completer is not None
    click.echo(completer(context.find_root().command, {}, "claude-tui", "_CLAUDE_TUI_COMPLETE").source())
