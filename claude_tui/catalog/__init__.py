"""Models, their abilities and their prices. The facts are in models.toml."""

import datetime
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

DEFAULT_FAMILY = "sonnet"
FAMILIES = ("sonnet", "opus", "haiku", "fable", "mythos")
# Claude Code's. A chat has no planning mode, and Opus is the best that every account can have.
ALIASES = {"default": DEFAULT_FAMILY, "opusplan": "sonnet", "best": "opus"}
EFFORTS = ("low", "medium", "high", "xhigh", "max")

# The name inside any platform's ID: before a date, a Bedrock version, a Vertex `@`, or the end.
_NAME_IN_ID = re.compile(r"claude-[a-z0-9-]+?(?=(?:-0)?(?:[-@]\d{8})?(?:-v\d+(?::\d+)?)?(?:\[1m\])?$)")


class Prices(NamedTuple):
    """US dollars per million tokens."""

    input: float
    output: float
    cache_read: float
    cache_write_5m: float
    cache_write_1h: float


@dataclass(frozen=True)
class Model:
    """The defaults are the cautious ones that an unknown model gets."""

    name: str
    known: bool = False
    context: int | None = None
    max_output: int | None = None
    cloud_max_output: int | None = None  # where Bedrock and Vertex allow less
    thinking: tuple[str, ...] = ()  # of "adaptive" and "budget"
    thinks_by_default: bool = False
    off: str = "omit"
    off_needs_moderate_effort: bool = False
    efforts: tuple[str, ...] = ()
    prices: Prices | None = None
    long_prompt_tokens: int | None = None
    long_prompt_factor: float = 1
    long_context_beta: str | None = None
    is_fast: bool = False  # Foundry serves fast mode as a model of its own, whose name ends in -fast
    date: str | None = None
    bedrock_name: str | None = None
    prefixes: tuple[str, ...] = ()
    absent: tuple[str, ...] = ()
    retires: Mapping[str, datetime.date] = field(default_factory=dict)

    @property
    def family(self) -> str | None:
        return next((family for family in FAMILIES if family in self.name.split("-")), None)

    @property
    def version(self) -> tuple[int, ...]:
        """(4, 6) for Sonnet 4.6; empty if the name does not say."""
        if not self.name.startswith("claude-") or not self.family:
            return ()
        return tuple(int(part) for part in self.name.split("-") if part.isdecimal() and len(part) < 3)

    @property
    def title(self) -> str:
        if self.is_fast:
            return f"{title_of(self.name.removesuffix('-fast'))} fast"
        if self.family and self.version and re.fullmatch(r"claude(-\d)*-[a-z]+(-\d)*", self.name):
            return f"{self.family.title()} {'.'.join(map(str, self.version))}"
        return self.name

    def with_cloud_limit(self) -> "Model":
        """As Bedrock and Vertex serve it."""
        return replace(self, max_output=self.cloud_max_output or self.max_output)

    def older_than(self, *version: int) -> bool:
        return () < self.version < version


@cache
def models() -> dict[str, Model]:
    """Every known model by first-party name, newest first."""
    entries: dict[str, dict[str, Any]] = {}
    for name, entry in tomllib.loads(Path(__file__).with_name("models.toml").read_text("utf-8")).items():
        own = {key: tuple(value) if isinstance(value, list) else value for key, value in entry.items()}
        entries[name] = entries.get(entry.get("like"), {}) | own
        entries[name]["prices"] = Prices(*entries[name]["prices"])
        entries[name].pop("like", None)
    return {name: Model(name, known=True, **entry) for name, entry in entries.items()}


def by_name(name: str) -> Model | None:
    """The model with this first-party name, with or without its date."""
    found = identify(name)
    return found if found and name in (found.name, f"{found.name}-{found.date}") else None


def identify(model_id: str) -> Model | None:
    """The model that any platform's ID names."""
    name = name_in(model_id) or ""
    if name.endswith("-fast") and (standard := models().get(name.removesuffix("-fast"))):
        return replace(standard, name=name, is_fast=True)
    return models().get(name)


def name_in(model_id: str) -> str | None:
    """Also of a model that the catalog lacks."""
    found = _NAME_IN_ID.search(model_id[-200:])
    return found[0] if found else None


def is_first_party_name(name: str) -> bool:
    """Also true of a model that is newer than the catalog."""
    return name.startswith("claude-")


def title_of(model_id: str) -> str:
    return (identify(model_id) or Model(model_id)).title


def from_listing(entry: Mapping[str, Any]) -> Model:
    """What an entry of `GET /v1/models` says of a model that the catalog lacks."""

    def supported(*path: str) -> bool:
        node: Any = entry.get("capabilities")
        for key in (*path, "supported"):
            node = node.get(key) if isinstance(node, dict) else None
        return node is True

    def limit(key: str) -> int | None:
        return value if type(value := entry.get(key)) is int and value > 0 else None

    modes = {"adaptive": "adaptive", "budget": "enabled"}
    ways_off = (way for way in ("disabled", "between_tools") if supported("thinking", "types", way))
    return Model(
        entry["id"],
        known=supported("thinking") or supported("image_input"),
        context=limit("max_input_tokens"),
        max_output=limit("max_tokens"),
        thinking=tuple(mode for mode, kind in modes.items() if supported("thinking", "types", kind)),
        off=next(ways_off, "never" if supported("thinking", "types", "adaptive") else "omit"),
        efforts=tuple(effort for effort in EFFORTS if supported("effort", effort)),
    )
