"""Checks for each setting. Flags, the settings file, saved sessions and forms all pass through them."""

import re
from collections.abc import Callable, Mapping
from typing import Any
from urllib.parse import urlsplit

from claude_tui.catalog import EFFORTS
from claude_tui.errors import UsageProblem
from claude_tui.text import well_formed

Check = Callable[[Any], Any]
"""Returns the value in its normal form, or raises ValueError with what it should be."""

MIN_THINKING_BUDGET = 1024
PLATFORM_NAMES = ("anthropic", "aws", "bedrock", "bedrock-mantle", "vertex", "foundry", "google-cloud")
AUTH_METHODS = ("key", "sigv4", "wif-sts", "wif-file", "google", "entra")
CACHE_MODES = ("5m", "1h", "off")


def text(value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError("must be text in quotes")
    return well_formed(value)


def flag(value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError("must be true or false")
    return value


def one_of(*choices: str) -> Check:
    def check(value: Any) -> str:
        if not isinstance(value, str) or value.strip().lower() not in choices:
            raise ValueError(f"must be one of {', '.join(choices)}")
        return value.strip().lower()

    return check


def shaped(pattern: str, expected: str, lower: bool = False) -> Check:
    def check(value: Any) -> str:
        word = text(str(value) if type(value) is int else value).strip()
        word = word.lower() if lower else word
        if not re.fullmatch(pattern, word):
            raise ValueError(f"must be {expected}")
        return word

    return check


def whole_number(least: int) -> Check:
    def check(value: Any) -> int:
        if isinstance(value, str) and re.fullmatch(r"[0-9]{1,12}", value.strip()):
            value = int(value)
        if type(value) is not int or value < least:
            raise ValueError(f"must be a whole number, at least {least}")
        return value

    return check


def number(least: float) -> Check:
    def check(value: Any) -> float:
        if type(value) not in (int, float) or not least <= value < 1e9:
            raise ValueError(f"must be a number, at least {least}")
        return float(value)

    return check


def list_of(item: Check) -> Check:
    def check(value: Any) -> tuple[Any, ...]:
        if not isinstance(value, list | tuple):
            raise ValueError("must be a list in square brackets")
        return tuple(item(entry) for entry in value)

    return check


def table_of(item: Check, key: Check = text) -> Check:
    def check(value: Any) -> dict[str, Any]:
        if not isinstance(value, Mapping):
            raise ValueError("must be a table")
        return {key(name): item(entry) for name, entry in value.items()}

    return check


def url(*schemes: str) -> Check:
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


def thinking(value: Any) -> str | int:
    if isinstance(value, str) and value.strip().lower() in ("off", "adaptive"):
        return value.strip().lower()
    try:
        budget: int = whole_number(MIN_THINKING_BUDGET)(value)
    except ValueError:
        raise ValueError(f"must be off, adaptive, or a budget of at least {MIN_THINKING_BUDGET}") from None
    return budget


name = shaped(r"\w[\w.@+-]{0,63}", "letters, digits, dots and dashes")
variable = shaped(r"[A-Za-z_][A-Za-z0-9_]*", "the name of an environment variable")
model_id = shaped(r"(?!\.+$)[!-~]{1,2048}", "a model name or ID without spaces")
header_name = shaped(r"[A-Za-z0-9!#$%&'*+.^_`|~-]+", "a valid header name", lower=True)
header_value = shaped(r"[ -~\t]*", "one line of ASCII")
# These become part of a host, a path or a header, so nothing in them may end that part.
_identifier = shaped(r"[A-Za-z0-9][A-Za-z0-9_.:-]{0,199}", "an ID of letters, digits and dashes")
_host_label = r"[a-z0-9]([a-z0-9-]{0,62}[a-z0-9])?"
_geo = shaped(r"[a-z]{2,6}(-gov)?", "a geography such as us, eu or global", lower=True)

CHAT: dict[str, Check] = {
    "model": model_id,
    "geo": _geo,
    "thinking": thinking,
    "effort": one_of(*EFFORTS),
    "max_tokens": whole_number(1),
    "system": text,
    "tools": list_of(shaped(r"\w[\w.:@-]*", "names of tools")),
    "cache": one_of(*CACHE_MODES),
}
ADDRESS: dict[str, Check] = {
    "platform": one_of(*PLATFORM_NAMES),
    "auth": one_of(*AUTH_METHODS),
    "region": shaped(_host_label, "a region such as us-west-2", lower=True),
    "workspace": _identifier,
    "project": _identifier,
    "resource": shaped(_host_label, "the resource's name alone, without a URL", lower=True),
    "aws_profile": shaped(r"[^\x00-\x1f]+", "the name of an AWS profile"),
    "base_url": url("https", "http"),
}
PROFILE_ONLY: dict[str, Check] = {
    "keyring": flag,
    "key_env": variable,
    "key_command": text,
    "token_command": text,
    "refresh_command": text,
    "export_command": text,
    "federation_rule": _identifier,
    "organization": _identifier,
    "service_account": _identifier,
    "token_file": text,
    "guardrail": shaped(r"[A-Za-z0-9:/._-]+", "a guardrail's ID or ARN"),
    "guardrail_version": shaped(r"DRAFT|[0-9]+", "a number or DRAFT"),
    "guardrail_trace": flag,
    "deployment_geo": _geo,
    "hosting": one_of("anthropic", "azure"),
    "model_ids": table_of(model_id),
    "headers": table_of(header_value, header_name),
    "ca_file": text,
    "proxy": url("http", "https", "socks5", "socks5h", "socks"),
    "allow_http": flag,
    "failover": list_of(name),
    "retries": whole_number(0),
    "idle_timeout": number(0.1),
}
PROFILE = ADDRESS | PROFILE_ONLY | CHAT
OPTIONS = {"profile": name} | ADDRESS | CHAT
"""What a flag or a saved session can set."""


def checked(key: str, value: Any, origin: str) -> Any:
    """`value` in its normal form. `origin` is what the user calls it: a flag, a variable or a label."""
    try:
        return (PROFILE | OPTIONS)[key](value)
    except ValueError as error:
        raise UsageProblem(f"{origin} {error}.") from None
