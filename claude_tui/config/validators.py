"""Validators for the values of settings.

A validator returns the value in normalized form, or raises `ValueError` with a message that says what the
value must be.
"""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar
from urllib.parse import urlsplit

from claude_tui.text import repair_unicode

T = TypeVar("T")
Validator = Callable[[Any], T]

MIN_THINKING_BUDGET = 1024


def text(value: Any) -> str:
    """Validate that `value` is a string, and return it with any invalid Unicode replaced."""
    if not isinstance(value, str):
        raise ValueError("must be text in quotes")
    return repair_unicode(value)


def _text_or_integer(value: Any) -> str:
    """Validate a string. An integer is also accepted, and is converted to text."""
    if type(value) is int:
        value = str(value)
    return text(value)


def text_or_scalar(value: Any) -> str:
    """Validate a string. A number or a boolean is also accepted, and is converted to lowercase text."""
    return str(value).lower() if isinstance(value, int | float) else text(value)


def boolean(value: Any) -> bool:
    """Validate that `value` is a boolean."""
    if not isinstance(value, bool):
        raise ValueError("must be true or false")
    return value


@dataclass(frozen=True)
class OneOf:
    """A validator that accepts one of a fixed list of strings, ignoring case and surrounding spaces."""

    choices: tuple[str, ...]

    def __call__(self, value: Any) -> str:
        if not isinstance(value, str) or value.strip().lower() not in self.choices:
            raise ValueError(f"must be one of {', '.join(self.choices)}")
        return value.strip().lower()


def one_of(*choices: str) -> OneOf:
    return OneOf(choices)


def matching(pattern: str, expected: str, lower: bool = False) -> Validator[str]:
    """Return a validator for strings that match the regular expression `pattern` in full.

    `expected` describes a valid value in the error message. If `lower` is true, the value is converted to
    lowercase first.
    """

    def check(value: Any) -> str:
        normalized = _text_or_integer(value).strip()
        if lower:
            normalized = normalized.lower()
        if not re.fullmatch(pattern, normalized):
            raise ValueError(f"must be {expected}")
        return normalized

    return check


def whole_number(minimum: int) -> Validator[int]:
    """Return a validator for integers of at least `minimum`. A string of digits is also accepted."""

    def check(value: Any) -> int:
        if isinstance(value, str) and re.fullmatch(r"[0-9]{1,12}", value.strip()):
            value = int(value)
        if type(value) is not int or value < minimum:
            raise ValueError(f"must be a whole number, at least {minimum}")
        return value

    return check


def number(minimum: float) -> Validator[float]:
    """Return a validator for numbers that are at least `minimum` and less than a billion."""

    def check(value: Any) -> float:
        if type(value) not in (int, float) or not minimum <= value < 1e9:
            raise ValueError(f"must be a number, at least {minimum}")
        return float(value)

    return check


def list_of(item: Validator[T]) -> Validator[tuple[T, ...]]:
    """Return a validator for lists whose entries all pass the validator `item`."""

    def check(value: Any) -> tuple[T, ...]:
        if not isinstance(value, list | tuple):
            raise ValueError("must be a list in square brackets")
        return tuple(item(entry) for entry in value)

    return check


def table_of(item: Validator[T], key: Validator[str] = text) -> Validator[dict[str, T]]:
    """Return a validator for tables whose values pass the validator `item` and whose keys pass `key`."""

    def check(value: Any) -> dict[str, T]:
        if not isinstance(value, Mapping):
            raise ValueError("must be a table")
        return {key(name): item(entry) for name, entry in value.items()}

    return check


def url(*schemes: str) -> Validator[str]:
    """Return a validator for URLs that use one of `schemes` and have no query, fragment or user name."""

    def check(value: Any) -> str:
        address = text(value).strip()
        try:
            parts = urlsplit(address)
            is_valid = parts.scheme in schemes and bool(parts.hostname) and parts.port != 0
        except ValueError:
            is_valid = False
        if is_valid and re.search(r"[?#\\]", address):
            raise ValueError("must not contain ?, # or a backslash")
        if not is_valid or not re.fullmatch(r"[!-~]+", address):
            raise ValueError(
                f"must be a URL that starts with {' or '.join(f'{scheme}://' for scheme in schemes)}"
            )
        if "@" in parts.netloc:
            raise ValueError("must not contain a user name or password")
        return address.rstrip("/")

    return check


def env_variables(value: Any) -> dict[str, str]:
    """Validate a table of environment variables, and reject it if any variable looks like a secret."""
    table = table_of(_text_or_integer, env_variable_name)(value)
    for name, variable_value in table.items():
        if looks_like_secret(name, variable_value):
            raise ValueError(f"must not contain secrets, but {name} looks like one")
    return table


def looks_like_secret(variable_name: str, value: str) -> bool:
    """Return True if the name or the value of an environment variable suggests that it holds a secret."""
    has_secret_name = re.search(
        r"(KEY|KEY_ID|TOKEN|SECRET|PASSWORD|HEADERS|TOKEN_BEDROCK)$", variable_name.upper()
    )
    return bool(value and (has_secret_name or re.search(r"sk-ant-|(^|//)[^/\s:]*+:[^/\s@]*+@", value)))


# The request fields that `extra_body` may not set, each with the reason to show the user.
_RESERVED_BODY_FIELDS = {
    **dict.fromkeys(("messages", "stream", "anthropic_version"), "claude-tui sets it for each request"),
    **dict.fromkeys(("tools", "mcp_servers", "container"), "use the tools setting instead"),
    **{name: f"use the {name} setting instead" for name in ("model", "system", "max_tokens")},
    "inference_geo": "use the geo setting instead",
    "anthropic_beta": "use the anthropic-beta header instead",
}


def extra_body(value: Any) -> dict[str, Any]:
    """Validate a table of extra fields for the body of each API request.

    Fields that the app itself sets, such as a Bedrock guardrail, are rejected.
    """
    table = table_of(_json_value)(value)
    for name in table:
        reason = _RESERVED_BODY_FIELDS.get(name.strip().lower())
        if "guardrail" in name.lower():
            reason = "use the guardrail setting instead"
        if reason:
            raise ValueError(f"cannot set {name}: {reason}")
    return table


def _json_value(value: Any) -> Any:
    if isinstance(value, Mapping):
        return table_of(_json_value)(value)
    if isinstance(value, list):
        return list(list_of(_json_value)(value))
    if isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    raise ValueError("can contain only text, numbers, true, false, lists and tables")


def thinking(value: Any) -> str | int:
    """Validate the thinking setting, which is "off", "adaptive" or a budget in tokens."""
    if isinstance(value, str) and value.strip().lower() in ("off", "adaptive"):
        return value.strip().lower()
    try:
        return whole_number(MIN_THINKING_BUDGET)(value)
    except ValueError:
        raise ValueError(
            f"must be off, adaptive, or a budget of at least {MIN_THINKING_BUDGET} tokens"
        ) from None


name = matching(r"\w[\w.@+-]{0,63}", "letters, digits, dots and dashes")
env_variable_name = matching(r"[A-Za-z_][A-Za-z0-9_]*", "the name of an environment variable")
model_id = matching(r"(?!\.+$)[!-~]{1,2048}", "a model name or ID without spaces")
header_name = matching(r"[A-Za-z0-9!#$%&'*+.^_`|~-]+", "a valid header name", lower=True)
header_value = matching(r"[ -~\t]*", "one line of ASCII text")
# These values become part of a host name, a path or a header, so they must not contain any character that
# could end that part.
identifier = matching(r"[A-Za-z0-9][A-Za-z0-9_.:-]{0,199}", "an ID of letters, digits and dashes")
domain = matching(r"[A-Za-z0-9][A-Za-z0-9.-]*(/\S*)?", "domains such as example.com, without https://")
HOST_LABEL = r"[a-z0-9]([a-z0-9-]{0,62}[a-z0-9])?"
geo = matching(r"[a-z]{2,6}(-gov)?(\+[a-z]{2,4})?", "a geography such as us, eu or global", lower=True)
