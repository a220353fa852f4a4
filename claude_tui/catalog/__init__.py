"""The catalog of known models, with their capabilities and prices. The data is in models.toml."""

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
# These are Claude Code's aliases. `opusplan` means Sonnet because a chat has no planning mode, and `best`
# means Opus because that is the best model that every account can use.
ALIASES = {"default": DEFAULT_FAMILY, "opusplan": "sonnet", "best": "opus"}
EFFORTS = ("low", "medium", "high", "xhigh", "max")

# Finds the model name in any platform's ID. The name ends at a date, a Bedrock version, a Vertex `@`, or the
# end of the ID.
_NAME_IN_ID = re.compile(r"claude-[a-z0-9-]+?(?=(?:-0)?(?:[-@]\d{8})?(?:-v\d+(?::\d+)?)?(?:\[1m\])?$)")


class Prices(NamedTuple):
    """A model's prices, in US dollars per million tokens."""

    input: float
    output: float
    cache_read: float
    cache_write_5m: float
    cache_write_1h: float


@dataclass(frozen=True)
class Model:
    """A model's capabilities, limits and prices. The defaults are cautious values for an unknown model."""

    name: str
    known: bool = False  # Whether the model's capabilities are known.
    context: int | None = None  # The size of the context window, in tokens.
    max_output: int | None = None  # The largest output limit, in tokens.
    cloud_max_output: int | None = None  # The output limit on Bedrock and Vertex, if it is lower.
    thinking: tuple[str, ...] = ()  # The supported thinking modes, out of "adaptive" and "budget".
    thinks_by_default: bool = False
    # How to turn thinking off: "omit" the parameter, send this value as `thinking.type`, or "never".
    off: str = "omit"
    off_needs_moderate_effort: bool = False  # Whether thinking must stay on at efforts above "high".
    efforts: tuple[str, ...] = ()  # The supported effort levels.
    default_effort: str = "high"  # The level that applies if a request names none.
    prices: Prices | None = None
    long_prompt_tokens: int | None = None  # Prompts with more tokens than this cost more.
    long_prompt_factor: float = 1  # The factor by which prices are multiplied for such a prompt.
    long_context_beta: str | None = None  # The beta that enables a context of a million tokens on Bedrock.
    is_fast: bool = False  # Foundry serves fast mode as a separate model, whose name ends in -fast.
    date: str | None = None  # The date in the model's full ID, as YYYYMMDD.
    bedrock_name: str | None = None  # The name in Bedrock's IDs, where the usual pattern does not apply.
    prefixes: tuple[str, ...] = ()  # The prefixes of the model's Bedrock inference profiles.
    absent: tuple[str, ...] = ()  # The platforms that do not serve the model.
    # The retirement dates, under the keys "first-party" and "bedrock".
    retires: Mapping[str, datetime.date] = field(default_factory=dict)

    @property
    def family(self) -> str | None:
        return next((family for family in FAMILIES if family in self.name.split("-")), None)

    @property
    def version(self) -> tuple[int, ...]:
        """The version number, such as (4, 6) for Sonnet 4.6. It is empty if the name has no version."""
        if not self.name.startswith("claude-") or not self.family:
            return ()
        return tuple(int(part) for part in self.name.split("-") if part.isdecimal() and len(part) < 3)

    @property
    def title(self) -> str:
        """The name to show to the user, such as "Sonnet 4.6"."""
        if self.is_fast:
            return f"{title_of(self.name.removesuffix('-fast'))} fast"
        if self.family and self.version and re.fullmatch(r"claude(-\d)*-[a-z]+(-\d)*", self.name):
            return f"{self.family.title()} {'.'.join(map(str, self.version))}"
        return self.name

    def with_cloud_limit(self) -> "Model":
        """Return a copy of the model with the output limit that applies on Bedrock and Vertex AI."""
        return replace(self, max_output=self.cloud_max_output or self.max_output)

    def is_older_than(self, *version: int) -> bool:
        """Return True if the model's version is known and is lower than `version`."""
        return () < self.version < version


@dataclass(frozen=True)
class Feature:
    """An optional feature of the Messages API, and the models and platforms that have it."""

    title: str
    since: tuple[int, ...] = ()  # Every model of this version or later has the feature.
    models: tuple[str, ...] = ()  # Other models that have it.
    platforms: tuple[str, ...] = ()  # The only platforms that have it. If this is empty, all of them do.
    not_on: Mapping[str, list[str]] = field(default_factory=dict)  # The platforms on which a model lacks it.
    beta: str | None = None
    beta_models: tuple[str, ...] = ()  # The only models that need the beta. If this is empty, all of them do.

    def why_unsupported(self, model: Model, platform: str, platform_title: str) -> str | None:
        """Return why the model lacks this feature on the platform, or None if it has the feature."""
        name = model.name.removesuffix("-fast")
        if self.platforms and platform not in self.platforms:
            return f"{platform_title} does not support {self.title}"
        if name not in self.models and not (self.since and model.version >= self.since):
            return f"{model.title} does not support {self.title}"
        if platform in self.not_on.get(name, ()):
            return f"{model.title} does not support {self.title} on {platform_title}"
        return None

    def betas_for(self, model: Model) -> list[str]:
        return [self.beta] if self.beta and model.name in (self.beta_models or [model.name]) else []


@cache
def _read_data() -> dict[str, Any]:
    return tomllib.loads(Path(__file__).with_name("models.toml").read_text("utf-8"))


def _with_tuples(entry: Mapping[str, Any]) -> dict[str, Any]:
    return {key: tuple(value) if isinstance(value, list) else value for key, value in entry.items()}


@cache
def feature(name: str) -> Feature:
    """Return the feature that models.toml describes under `[features.NAME]`."""
    return Feature(**_with_tuples(_read_data()["features"][name]))


@cache
def all_models() -> dict[str, Model]:
    """Return every model in the catalog, keyed by its Claude API name, newest first."""
    entries: dict[str, dict[str, Any]] = {}
    for name, entry in _read_data().items():
        if name == "features":
            continue
        entries[name] = entries.get(entry.get("like"), {}) | _with_tuples(entry)
        entries[name]["prices"] = Prices(*entries[name]["prices"])
        entries[name].pop("like", None)
    return {name: Model(name, known=True, **entry) for name, entry in entries.items()}


def find_by_name(name: str) -> Model | None:
    """Return the model whose Claude API name is `name`, or None if the catalog has no such model.

    `name` may include the model's date suffix, or leave it out.
    """
    model = find_by_id(name)
    if model and name in (model.name, f"{model.name}-{model.date}"):
        return model
    return None


def find_by_id(model_id: str) -> Model | None:
    """Return the catalog's model for a model ID from any platform, or None if the model is unknown."""
    name = extract_model_name(model_id) or ""
    if name.endswith("-fast"):
        standard = all_models().get(name.removesuffix("-fast"))
        if standard:
            return replace(standard, name=name, is_fast=True)
    return all_models().get(name)


def extract_model_name(model_id: str) -> str | None:
    """Extract the Claude API model name from any platform's model ID, or return None if there is none.

    This also works for models that are not in the catalog.
    """
    match = _NAME_IN_ID.search(model_id[-200:])
    return match[0] if match else None


def is_first_party_name(name: str) -> bool:
    """Return True if `name` looks like a Claude API model name, even one that is newer than the catalog."""
    return name.startswith("claude-")


def title_of(model_id: str) -> str:
    """Return the name to show to the user for a model ID, such as "Sonnet 4.6"."""
    return (find_by_id(model_id) or Model(model_id)).title


def from_listing(entry: Mapping[str, Any]) -> Model:
    """Build a `Model` from an entry of `GET /v1/models`, for a model that is not in the catalog."""

    def is_supported(*path: str) -> bool:
        node: Any = entry.get("capabilities")
        for key in (*path, "supported"):
            node = node.get(key) if isinstance(node, dict) else None
        return node is True

    def get_limit(key: str) -> int | None:
        value = entry.get(key)
        return value if type(value) is int and value > 0 else None

    modes = {"adaptive": "adaptive", "budget": "enabled"}
    if is_supported("thinking", "types", "disabled"):
        off = "disabled"
    elif is_supported("thinking", "types", "between_tools"):
        off = "between_tools"
    elif is_supported("thinking", "types", "adaptive"):
        off = "never"
    else:
        off = "omit"
    return Model(
        entry["id"],
        known=is_supported("thinking") or is_supported("image_input"),
        context=get_limit("max_input_tokens"),
        max_output=get_limit("max_tokens"),
        thinking=tuple(mode for mode, kind in modes.items() if is_supported("thinking", "types", kind)),
        off=off,
        efforts=tuple(effort for effort in EFFORTS if is_supported("effort", effort)),
    )
