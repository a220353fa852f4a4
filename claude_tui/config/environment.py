"""Reads environment variables, including those of the official SDK and Claude Code.

Variables that belong to a single platform are listed in that platform's module.
"""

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
from claude_tui.file_utils import expand_home
from claude_tui.text import register_secret

_active_profile: ContextVar[Profile | None] = ContextVar("connection", default=None)


@contextmanager
def use_profile(profile: Profile) -> Iterator[None]:
    """Inside the `with` block, make the environment variables of `profile` override those of the process.

    This affects only the current Python thread, and only lookups through this module. `os.environ` is not
    changed.
    """
    token = _active_profile.set(profile)
    try:
        yield
    finally:
        _active_profile.reset(token)


def profile_variables() -> Mapping[str, str]:
    """Return the environment variables that the active connection profile defines (see `use_profile`).

    If no profile is active, the result is empty. These variables are not in `os.environ`, so pass them
    explicitly to any library that needs them.
    """
    profile = _active_profile.get()
    return profile.env if profile else {}


def folder_for_commands() -> Path | None:
    """Return the folder in which to run the user's commands that fetch credentials, or None if not set.

    This is the `command_folder` setting of the active connection profile (see `use_profile`).
    """
    profile = _active_profile.get()
    if profile and profile.command_folder:
        return expand_home(Path(profile.command_folder))
    return None


def get_variable(name: str) -> str | None:
    """Return an environment variable's value, or None if it is unset or empty.

    Inside a `use_profile` block, that profile's variables override those of the process.
    """
    return profile_variables().get(name, os.environ.get(name, "")).strip() or None


def is_enabled(name: str) -> bool:
    """Return True if an environment variable is set to 1, true, yes or on."""
    return (get_variable(name) or "").lower() in ("1", "true", "yes", "on")


Variables = Mapping[Field[Any], tuple[str, ...]]
"""Maps each setting to the environment variables that can provide it, in order of preference."""


def read_settings(variables: Variables) -> Layer:
    """Read settings from environment variables.

    `variables` maps each setting to a list of variable names. The first variable that is set gives the value.
    """
    layers = []
    for setting, names in variables.items():
        name = next(filter(get_variable, names), None)
        if name:
            layers.append(setting.validate_to_layer(get_variable(name), name))
    return merge(*layers)


def read_chat_options() -> Layer:
    """Read chat options from environment variables such as ANTHROPIC_MODEL, and return the options."""
    options = read_settings(
        {ChatOptions.model: ("ANTHROPIC_MODEL",), ChatOptions.max_tokens: ("CLAUDE_CODE_MAX_OUTPUT_TOKENS",)}
    )
    if get_variable("MAX_THINKING_TOKENS") == "0":
        options |= ChatOptions.thinking.to_layer("off", "MAX_THINKING_TOKENS")
    else:
        options |= read_settings({ChatOptions.thinking: ("MAX_THINKING_TOKENS",)})
    if is_enabled("DISABLE_PROMPT_CACHING"):
        options |= ChatOptions.cache.to_layer("off", "DISABLE_PROMPT_CACHING")
    return options


def read_family_model_ids() -> dict[str, str]:
    """Return a map from each model family, such as `opus`, to the model ID that the environment sets for it.

    The IDs come from variables such as ANTHROPIC_DEFAULT_OPUS_MODEL. If a family's variable is not set, the
    family is not in the map.
    """
    names = {family: f"ANTHROPIC_DEFAULT_{family.upper()}_MODEL" for family in catalog.FAMILIES}
    ids = {
        family: read_settings({ChatOptions.model: (name,)})[ChatOptions.model]
        for family, name in names.items()
    }
    return {family: model_id for family, model_id in ids.items() if model_id}


def is_credential_header(name: str) -> bool:
    return bool(re.search("auth|key|token|secret|cookie|passw|jwt|credential", name, re.IGNORECASE))


def read_custom_headers() -> dict[str, str]:
    """Parse ANTHROPIC_CUSTOM_HEADERS, which has one `Name: value` header on each line."""
    headers = {}
    for line in (get_variable("ANTHROPIC_CUSTOM_HEADERS") or "").split("\n"):
        name, colon, value = line.partition(":")
        if not colon:
            continue
        if is_credential_header(name):
            words = value.split()
            if words:
                register_secret(words[-1])
        try:
            headers[validators.header_name(name)] = validators.header_value(value)
        except ValueError as error:
            raise UsageError(
                f"ANTHROPIC_CUSTOM_HEADERS has an invalid header name or value: it {error}."
            ) from None
    return headers
