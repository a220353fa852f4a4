"""The parsed values of the command-line options that several commands share."""

from typing import NamedTuple

from claude_tui.config.layers import EMPTY_LAYER, Layer


class AgentArguments(NamedTuple):
    """The values of `--agent`, `--environment`, `--budget`, `--vault` and `--memory`."""

    name: str | None = None
    environment: str | None = None
    budget: str | None = None
    vaults: tuple[str, ...] = ()
    memory_stores: tuple[str, ...] = ()


class Arguments(NamedTuple):
    """The parsed values of the options that several commands share."""

    flags: Layer = EMPTY_LAYER  # The settings that were given as options, such as `--model`.
    preset: str | None = None
    no_guardrail: bool = False
    session: str | None = None  # The ID of the session to continue, or "last".
    demo: bool = False
    agent: AgentArguments = AgentArguments()
    plain: bool = False
    no_save: bool = False
    instructions: bool | None = None  # None unless --instructions or --no-instructions was given.
