"""The variables of the official SDK and of Claude Code that do not depend on the platform."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from claude_tui import catalog
from claude_tui.config import validators
from claude_tui.config.fields import ChatOptions, Profile
from claude_tui.config.layers import Field, Layer, merge
from claude_tui.errors import UsageError
from claude_tui.file_utils import expanded
from claude_tui.text import secret

_connection: ContextVar[Profile | None] = ContextVar("connection", default=None)


@contextmanager
def of(profile: Profile) -> Iterator[None]:
    """Meanwhile, and in this thread alone, the profile's own variables lie over the shell's."""
    before = _connection.set(profile)
    try:
        yield
    finally:
        _connection.reset(before)


def own_variables() -> Mapping[str, str]:
    """Those that libraries do not see, and so must be given."""
    profile = _connection.get()
    return profile.env if profile else {}


def folder_for_commands() -> Path | None:
    profile = _connection.get()
    return expanded(Path(profile.command_folder)) if profile and profile.command_folder else None


def variable(name: str) -> str | None:
    """An empty variable counts as unset."""
    return own_variables().get(name, os.environ.get(name, "")).strip() or None


def switched_on(name: str) -> bool:
    return (variable(name) or "").lower() in ("1", "true", "yes", "on")


Variables = Mapping[Field[Any], tuple[str, ...]]


def read(variables: Variables) -> Layer:
    """Each setting from the first of its variables that is set."""
    found = {setting: next(filter(variable, names), None) for setting, names in variables.items()}
    return merge(*(setting.given(variable(name), name) for setting, name in found.items() if name))


def chat_options() -> Layer:
    options = read(
        {ChatOptions.model: ("ANTHROPIC_MODEL",), ChatOptions.max_tokens: ("CLAUDE_CODE_MAX_OUTPUT_TOKENS",)}
    )
    if variable("MAX_THINKING_TOKENS") == "0":
        options |= ChatOptions.thinking.to("off", "MAX_THINKING_TOKENS")
    else:
        options |= read({ChatOptions.thinking: ("MAX_THINKING_TOKENS",)})
    if switched_on("DISABLE_PROMPT_CACHING"):
        options |= ChatOptions.cache.to("off", "DISABLE_PROMPT_CACHING")
    return options


def family_ids() -> dict[str, str]:
    """The model that a family stands for, where the user has named one."""
    names = {family: f"ANTHROPIC_DEFAULT_{family.upper()}_MODEL" for family in catalog.FAMILIES}
    ids = {family: read({ChatOptions.model: (name,)})[ChatOptions.model] for family, name in names.items()}
    return {family: model_id for family, model_id in ids.items() if model_id}


def is_credential_header(name: str) -> bool:
    return bool(re.search("auth|key|token|secret|cookie|passw|jwt|credential", name, re.IGNORECASE))


def custom_headers() -> dict[str, str]:
    headers = {}
    for line in (variable("ANTHROPIC_CUSTOM_HEADERS") or "").split("\n"):
        name, colon, value = line.partition(":")
        if not colon:
            continue
        if is_credential_header(name):
            secret(value.split()[-1] if value.split() else "")
        try:
            headers[validators.header_name(name)] = validators.header_value(value)
        except ValueError as error:
            raise UsageError(f"A line of ANTHROPIC_CUSTOM_HEADERS is wrong: it {error}.") from None
    return headers
