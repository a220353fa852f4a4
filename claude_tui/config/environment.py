"""The variables of the official SDK and of Claude Code that do not depend on the platform."""

import os
import re
from collections.abc import Mapping

from claude_tui import catalog
from claude_tui.config import fields
from claude_tui.errors import UsageProblem
from claude_tui.json_values import Json
from claude_tui.text import secret


def variable(name: str) -> str | None:
    """An empty variable counts as unset."""
    return os.environ.get(name, "").strip() or None


def switched_on(name: str) -> bool:
    return (variable(name) or "").lower() in ("1", "true", "yes", "on")


def read(names: Mapping[str, tuple[str, ...]]) -> Json:
    """Each setting from the first of its variables that is set."""
    values = {}
    for key, candidates in names.items():
        if name := next(filter(variable, candidates), None):
            values[key] = fields.checked(key, variable(name), name)
    return values


def chat_options() -> Json:
    options = read({"model": ("ANTHROPIC_MODEL",), "max_tokens": ("CLAUDE_CODE_MAX_OUTPUT_TOKENS",)})
    if variable("MAX_THINKING_TOKENS") == "0":
        options["thinking"] = "off"
    else:
        options |= read({"thinking": ("MAX_THINKING_TOKENS",)})
    if switched_on("DISABLE_PROMPT_CACHING"):
        options["cache"] = "off"
    return options


def family_ids() -> dict[str, str]:
    """The model that a family stands for, where the user has pinned one."""
    names = {family: f"ANTHROPIC_DEFAULT_{family.upper()}_MODEL" for family in catalog.FAMILIES}
    return {
        family: fields.checked("model", pin, name)
        for family, name in names.items()
        if (pin := variable(name))
    }


def is_credential_header(name: str) -> bool:
    return bool(re.search("auth|key|token|secret|cookie", name, re.IGNORECASE))


def custom_headers() -> dict[str, str]:
    headers = {}
    for line in os.environ.get("ANTHROPIC_CUSTOM_HEADERS", "").split("\n"):
        name, colon, value = line.partition(":")
        if not colon:
            continue
        if is_credential_header(name):
            secret(value.split()[-1] if value.split() else "")
        try:
            headers[fields.header_name(name)] = fields.header_value(value)
        except ValueError as error:
            raise UsageProblem(f"A line of ANTHROPIC_CUSTOM_HEADERS is wrong: it {error}.") from None
    return headers
