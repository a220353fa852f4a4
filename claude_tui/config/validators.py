"""Checks for values. Each returns the normal form, or raises ValueError with what it should be."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar
from urllib.parse import urlsplit

from claude_tui.text import well_formed

T = TypeVar("T")
Validator = Callable[[Any], T]

MIN_THINKING_BUDGET = 1024


def text(value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError("must be text in quotes")
    return well_formed(value)


def word(value: Any) -> str:
    """Text, or a number or switch as a command line spells it."""
    return str(value).lower() if isinstance(value, int | float) else text(value)


def flag(value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError("must be true or false")
    return value


@dataclass(frozen=True)
class OneOf:
    choices: tuple[str, ...]

    def __call__(self, value: Any) -> str:
        if not isinstance(value, str) or value.strip().lower() not in self.choices:
            raise ValueError(f"must be one of {', '.join(self.choices)}")
        return value.strip().lower()


def one_of(*choices: str) -> OneOf:
    return OneOf(choices)


def shaped(pattern: str, expected: str, lower: bool = False) -> Validator[str]:
    def check(value: Any) -> str:
        word = text(str(value) if type(value) is int else value).strip()
        word = word.lower() if lower else word
        if not re.fullmatch(pattern, word):
            raise ValueError(f"must be {expected}")
        return word

    return check


def whole_number(least: int) -> Validator[int]:
    def check(value: Any) -> int:
        if isinstance(value, str) and re.fullmatch(r"[0-9]{1,12}", value.strip()):
            value = int(value)
        if type(value) is not int or value < least:
            raise ValueError(f"must be a whole number, at least {least}")
        return value

    return check


def number(least: float) -> Validator[float]:
    def check(value: Any) -> float:
        if type(value) not in (int, float) or not least <= value < 1e9:
            raise ValueError(f"must be a number, at least {least}")
        return float(value)

    return check


def list_of(item: Validator[T]) -> Validator[tuple[T, ...]]:
    def check(value: Any) -> tuple[T, ...]:
        if not isinstance(value, list | tuple):
            raise ValueError("must be a list in square brackets")
        return tuple(item(entry) for entry in value)

    return check


def table_of(item: Validator[T], key: Validator[str] = text) -> Validator[dict[str, T]]:
    def check(value: Any) -> dict[str, T]:
        if not isinstance(value, Mapping):
            raise ValueError("must be a table")
        return {key(name): item(entry) for name, entry in value.items()}

    return check


def url(*schemes: str) -> Validator[str]:
    def check(value: Any) -> str:
        address = text(value).strip()
        try:
            parts = urlsplit(address)
            valid = parts.scheme in schemes and bool(parts.hostname) and parts.port != 0
        except ValueError:
            valid = False
        if valid and re.search(r"[?#\\]", address):
            raise ValueError("must not hold ?, # or a backslash")
        if not valid or not re.fullmatch(r"[!-~]+", address):
            raise ValueError(f"must be a URL that starts with {' or '.join(f'{s}://' for s in schemes)}")
        if "@" in parts.netloc:
            raise ValueError("must not hold a user name or password")
        return address.rstrip("/")

    return check


def variables(value: Any) -> dict[str, str]:
    table = table_of(lambda each: text(str(each) if type(each) is int else each), variable)(value)
    if secrets := [name for name, each in table.items() if holds_a_secret(name, each)]:
        raise ValueError(f"must not hold a secret, as {secrets[0]} does")
    return table


def holds_a_secret(variable_name: str, value: str) -> bool:
    by_name = re.search(r"(KEY|KEY_ID|TOKEN|SECRET|PASSWORD|HEADERS|TOKEN_BEDROCK)$", variable_name.upper())
    return bool(value and (by_name or re.search(r"sk-ant-|(^|//)[^/\s:]*+:[^/\s@]*+@", value)))


_NOT_IN_THE_BODY = {
    **dict.fromkeys(("messages", "stream", "anthropic_version"), "it is made for each request"),
    **dict.fromkeys(("tools", "mcp_servers", "container"), "the setting tools does that"),
    **{name: f"the setting {name} does that" for name in ("model", "system", "max_tokens")},
    "inference_geo": "the setting geo does that",
    "anthropic_beta": "the header anthropic-beta does that",
}


def extra_body(value: Any) -> dict[str, Any]:
    table = table_of(_json_value)(value)
    for name in table:
        reason = "the setting guardrail does that" if "guardrail" in name.lower() else None
        if reason := reason or _NOT_IN_THE_BODY.get(name.strip().lower()):
            raise ValueError(f"cannot set {name}: {reason}")
    return table


def _json_value(value: Any) -> Any:
    if isinstance(value, Mapping):
        return table_of(_json_value)(value)
    if isinstance(value, list):
        return list(list_of(_json_value)(value))
    if isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    raise ValueError("can hold only text, numbers, true, false, lists and tables")


def thinking(value: Any) -> str | int:
    if isinstance(value, str) and value.strip().lower() in ("off", "adaptive"):
        return value.strip().lower()
    try:
        return whole_number(MIN_THINKING_BUDGET)(value)
    except ValueError:
        raise ValueError(f"must be off, adaptive, or a budget of at least {MIN_THINKING_BUDGET}") from None


name = shaped(r"\w[\w.@+-]{0,63}", "letters, digits, dots and dashes")
variable = shaped(r"[A-Za-z_][A-Za-z0-9_]*", "the name of an environment variable")
model_id = shaped(r"(?!\.+$)[!-~]{1,2048}", "a model name or ID without spaces")
header_name = shaped(r"[A-Za-z0-9!#$%&'*+.^_`|~-]+", "a valid header name", lower=True)
header_value = shaped(r"[ -~\t]*", "one line of ASCII")
# These become part of a host, a path or a header, so nothing in them may end that part.
identifier = shaped(r"[A-Za-z0-9][A-Za-z0-9_.:-]{0,199}", "an ID of letters, digits and dashes")
domain = shaped(r"[A-Za-z0-9][A-Za-z0-9.-]*(/\S*)?", "domains such as example.com, without https://")
HOST_LABEL = r"[a-z0-9]([a-z0-9-]{0,62}[a-z0-9])?"
geo = shaped(r"[a-z]{2,6}(-gov)?(\+[a-z]{2,4})?", "a geography such as us, eu or global", lower=True)
