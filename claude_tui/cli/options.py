"""The options that several commands share."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

from claude_tui.catalog import EFFORTS
from claude_tui.config import fields

F = TypeVar("F", bound=Callable[..., Any])


def _group(*decorators: Callable[[Any], Any]) -> Callable[[F], F]:
    def apply(function: F) -> F:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


def _profile_names(context: click.Context, parameter: click.Parameter, typed: str) -> list[str]:
    from claude_tui.config import settings
    from claude_tui.config.paths import Paths

    return [name for name in settings.load(Paths.find().settings).profiles if name.startswith(typed)]


def _model_names(context: click.Context, parameter: click.Parameter, typed: str) -> list[str]:
    from claude_tui import catalog

    return [name for name in (*catalog.FAMILIES, *catalog.models()) if name.startswith(typed)]


address = _group(
    click.option("--platform", type=click.Choice(fields.PLATFORM_NAMES), help="Where Claude runs."),
    click.option("--auth", type=click.Choice(fields.AUTH_METHODS), help="How to sign in."),
    click.option("--region", help="AWS region or Google location."),
    click.option("--workspace", help="Workspace ID."),
    click.option("--project", help="Google Cloud project."),
    click.option("--resource", help="Foundry resource name."),
    click.option("--aws-profile", help="Profile in the AWS config files."),
    click.option("--base-url", metavar="URL", help="Replaces the platform's whole base URL."),
)
connection = _group(
    click.option("--profile", shell_complete=_profile_names, help="A saved connection."), address
)
chat = _group(
    click.option("-m", "--model", shell_complete=_model_names, help="A name, a family (sonnet) or an ID."),
    click.option("--geo", help="Where inference must run: us, eu, ... or global."),
    click.option("--thinking", metavar="off|adaptive|TOKENS", help="How the model thinks."),
    click.option("--effort", type=click.Choice(EFFORTS), help="How hard the model works."),
    click.option("--max-tokens", metavar="N", help="Output limit."),
    click.option("--system", help="System prompt."),
    click.option("--cache", type=click.Choice(fields.CACHE_MODES), help="Prompt caching; 5m by default."),
    click.option(
        "--tool",
        "tools",
        multiple=True,
        help="web_search, web_fetch, code_execution, a skill, files or an MCP server. Repeats.",
    ),
    click.option("--no-tools", is_flag=True, help="Switch off all tools."),
    click.option("--preset", help="A saved system prompt with its settings."),
)
resuming = _group(
    click.option("-c", "--continue", "resume", is_flag=True, help="Go on with the last session."),
    click.option("--session", metavar="ID", help="Go on with this session."),
)
demo = _group(
    click.option("--demo", is_flag=True, help="Scripted replies; no account, network or saved history.")
)
as_json = _group(click.option("--json", "as_json", is_flag=True, help="Print JSON."))


def flags(given: dict[str, Any]) -> dict[str, Any]:
    """The settings among a command's arguments that were given, checked."""
    if given.get("no_tools") and given.get("tools"):
        raise click.UsageError("--tool and --no-tools exclude each other.")
    found = {
        key: fields.checked(key, value, "--tool" if key == "tools" else f"--{key.replace('_', '-')}")
        for key, value in given.items()
        if key in fields.OPTIONS and value not in (None, ())
    }
    return found | ({"tools": ()} if given.get("no_tools") else {})
