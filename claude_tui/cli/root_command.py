"""The top-level `claude-tui` command. It runs a subcommand, or opens the app if none is named."""

import sys
from importlib import import_module
from typing import Any

import click

from claude_tui import __version__
from claude_tui.cli import help_format, shared_options

COMMANDS = {
    name: name.replace("import", "import_")
    for name in (
        "ask",
        "compare",
        "eval",
        "sessions",
        "export",
        "import",
        "profile",
        "mcp",
        "agents",
        "workspaces",
        "files",
        "skills",
        "token",
        "doctor",
        "models",
        "usage",
        "completion",
    )
}
EXAMPLES = """\b
Examples:
  claude-tui --demo                      look around without an account
  claude-tui --continue                  reopen the last chat
  claude-tui --platform bedrock --region eu-west-1 --geo eu
  git diff | claude-tui ask "Review this change"
  claude-tui compare sonnet opus --prompt "Explain SigV4"
  claude-tui eval run cases.csv haiku sonnet
  claude-tui --agent researcher --budget 2
  claude-tui export last -o chat.html
"""


class LazyCommandGroup(help_format.Group):
    """Imports a command's module only when that command is run or its help is shown."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        subcommand: click.Command = import_module(f"claude_tui.cli.commands.{COMMANDS[cmd_name]}").command
        return subcommand


@click.group(
    cls=LazyCommandGroup,
    invoke_without_command=True,
    epilog=EXAMPLES,
    subcommand_metavar="[COMMAND [ARGS]...]",
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@shared_options.connection
@shared_options.chat
@shared_options.resuming
@shared_options.agent
@shared_options.demo
@click.option("--plain", is_flag=True, help="Chat line by line, for screen readers and simple terminals.")
@click.option("--no-save", is_flag=True, help="Make every chat temporary: save nothing in the history.")
@click.option(
    "--no-instructions", is_flag=True, help="Start chats without the date, instructions.md or CLAUDE.md."
)
@click.option("--debug", is_flag=True, help="Log requests to debug.log, without secrets or chat text.")
@click.version_option(__version__, prog_name="claude-tui")
@click.pass_context
def command(context: click.Context, /, debug: bool, **given: Any) -> int:
    """Chat with Claude from the terminal. With no command, this opens the app."""
    from claude_tui.config import debug_log

    debug_log.silence_libraries()
    if debug:
        print(f"Logging to {debug_log.start_log()}", file=sys.stderr)
    if context.invoked_subcommand:
        if any(value not in (None, False, ()) for value in given.values()):
            raise click.UsageError(
                f"Options go after the command: claude-tui {context.invoked_subcommand} [OPTIONS]"
            )
        return 0
    from claude_tui.cli.launch_app import open_app

    return open_app(shared_options.parse_arguments(given)._replace(plain=given["plain"]))
