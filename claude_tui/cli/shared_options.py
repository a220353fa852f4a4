"""The command-line options that several commands share, as click decorators."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import click

from claude_tui.cli.arguments import AgentArguments, Arguments
from claude_tui.config.fields import (
    CHAT_FIELDS,
    CONNECTION_FIELDS,
    PROFILE_FIELDS,
    ChatOptions,
    ProfileChoice,
)
from claude_tui.config.layers import Field, merge

F = TypeVar("F", bound=Callable[..., Any])


def _group(*decorators: Callable[[Any], Any]) -> Callable[[F], F]:
    """Combine several decorators into one."""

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

    return [name for name in (*catalog.FAMILIES, *catalog.all_models()) if name.startswith(typed)]


_COMPLETIONS = {ProfileChoice.profile: _profile_names, ChatOptions.model: _model_names}
_SHORT: dict[Field[Any], list[str]] = {ChatOptions.model: ["-m"]}
_METAVARS = {"auth": "METHOD", "cache": "TIME", "effort": "LEVEL", "thinking": "MODE", "tools": "NAME"}
_DEFAULTS = {
    "profile": "the one chosen with `profile use`",
    "platform": "the profile's platform, or the one detected from environment variables",
    "aws_profile": "AWS's default credential chain",
    "max_tokens": "32,000 for most models",
    "tools": "none",
}


def _option(setting: Field[Any]) -> Callable[[Any], Any]:
    """Return the click option for a setting. Its value is None unless the user gives the flag."""
    assert setting.flag
    if isinstance(setting.default, bool):
        on_or_off = f"{setting.flag}/--no-{setting.flag[2:]}"
        return click.option(on_or_off, setting.name, default=None, help=_help_text(setting))
    return click.option(
        *_SHORT.get(setting, ()),
        setting.flag,
        setting.name,
        type=click.Choice(setting.choices) if setting.choices else None,
        metavar=_METAVARS.get(setting.name) or setting.label.split()[-1].upper(),
        multiple=isinstance(setting.default, tuple),
        shell_complete=_COMPLETIONS.get(setting),
        help=_help_text(setting),
    )


def _help_text(setting: Field[Any]) -> str:
    text = setting.help.replace("`", "")
    if setting.choices:
        text += f": {', '.join(setting.choices)}"
    text += "."
    if isinstance(setting.default, tuple):
        text += " Can be repeated."
    if default := _default_text(setting):
        text += f" Default: {default}."
    return text


def _default_text(setting: Field[Any]) -> str:
    """Return how `--help` describes the setting's built-in default, or "" if there is nothing to say."""
    if setting.name in _DEFAULTS:
        return _DEFAULTS[setting.name]
    if setting.default and isinstance(setting.default, str):
        return setting.default
    return setting.hint if setting in CHAT_FIELDS else ""


def for_settings(*settings: Field[Any]) -> Callable[[F], F]:
    """Return a decorator that adds a click option for each setting. Settings without a `flag` are skipped."""
    return _group(*(_option(setting) for setting in settings if setting.flag))


address = _group(for_settings(ProfileChoice.profile, *CONNECTION_FIELDS))
connection = _group(
    address,
    click.option("--no-guardrail", is_flag=True, help="Remove this chat's Bedrock guardrail."),
)
chat = _group(
    for_settings(*CHAT_FIELDS),
    click.option("--no-tools", is_flag=True, help="Turn off all tools."),
    click.option("--preset", metavar="NAME", help="Use a saved system prompt and its settings."),
)
resuming = _group(
    click.option("-c", "--continue", "resume", is_flag=True, help="Continue the last chat."),
    click.option("--session", metavar="ID", help="Continue the chat with this ID."),
)
agent = _group(
    click.option("--agent", metavar="AGENT", help="Start a session of this Managed Agent, by name or ID."),
    click.option(
        "--environment",
        metavar="ENV",
        help="The environment for the agent's sandbox. Default: the agent's own environment.",
    ),
    click.option(
        "--budget",
        metavar="USD",
        help="The agent session's spending limit in US dollars, or `none`. Default: 5.",
    ),
    click.option(
        "--vault",
        "vaults",
        multiple=True,
        metavar="VAULT",
        help="A vault of credentials for the agent. Can be repeated.",
    ),
    click.option(
        "--memory",
        "memory_stores",
        multiple=True,
        metavar="STORE",
        help="A memory store for the agent. Use STORE:read-only to prevent changes. Can be repeated.",
    ),
)
demo = _group(
    click.option("--demo", is_flag=True, help="Use scripted replies, with no account, network or history.")
)
instructions = _group(
    click.option(
        "--instructions",
        is_flag=True,
        help=(
            "Also send today's date, your instructions.md, and the CLAUDE.md or AGENTS.md files for "
            "this folder."
        ),
    )
)
yes = _group(click.option("--yes", is_flag=True, help="Do not ask for confirmation."))
as_json = _group(click.option("--json", "as_json", is_flag=True, help="Print JSON."))


def parse_arguments(given: Mapping[str, Any]) -> Arguments:
    """Validate the options that several commands share, such as `--profile`, and return them as `Arguments`.

    `given` holds the keyword arguments that click passed to the command.
    """
    if given.get("no_tools") and given.get("tools"):
        raise click.UsageError("--tool and --no-tools cannot be used together.")
    if given.get("resume") and given.get("session"):
        raise click.UsageError("--continue and --session cannot be used together.")
    flagged = (
        each
        for each in (ProfileChoice.profile, *PROFILE_FIELDS)
        if each.flag and given.get(each.name) not in (None, ())
    )
    flags = merge(*(each.validate_to_layer(given[each.name], str(each.flag)) for each in flagged))
    if given.get("no_tools"):
        flags |= ChatOptions.tools.to_layer((), "--no-tools")
    session = "last" if given.get("resume") else given.get("session")
    agent = AgentArguments(
        given.get("agent"), **{key: given[key] for key in AgentArguments._fields[1:] if key in given}
    )
    if agent.name is not None and session:
        raise click.UsageError(
            "--agent starts a new agent session, so it cannot be used with --continue or --session."
        )
    if agent.name is None and (agent.environment or agent.vaults or agent.memory_stores):
        raise click.UsageError("--environment, --vault and --memory need --agent.")
    no_guardrail, demo = bool(given.get("no_guardrail")), bool(given.get("demo"))
    no_save = bool(given.get("no_save"))
    use_instructions = False if given.get("no_instructions") else given.get("instructions") or None
    return Arguments(
        flags, given.get("preset"), no_guardrail, session, demo, agent, False, no_save, use_instructions
    )


def reject_flags_that_choose_the_model(arguments: Arguments) -> None:
    """Reject --model and --fallback, for a command that compares the models that its targets name."""
    if ChatOptions.model in arguments.flags:
        raise click.UsageError("--model cannot be used here, because each TARGET names its own model.")
    if arguments.flags[ChatOptions.fallback]:
        raise click.UsageError("--fallback cannot be used here, because it would change what is compared.")
