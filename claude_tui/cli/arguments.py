"""The values of the options that several commands share."""

from typing import NamedTuple

from claude_tui.config.layers import EMPTY, Layer


class AgentArguments(NamedTuple):
    name: str | None = None
    environment: str | None = None
    budget: str | None = None
    vaults: tuple[str, ...] = ()
    memory_stores: tuple[str, ...] = ()


class Arguments(NamedTuple):
    flags: Layer = EMPTY
    preset: str | None = None
    no_guardrail: bool = False
    session: str | None = None
    demo: bool = False
    agent: AgentArguments = AgentArguments()
