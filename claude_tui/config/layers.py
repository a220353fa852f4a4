"""A setting, and a layer: the values that one source gives for some settings."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Generic, Self, TypeVar, get_args, overload

from claude_tui.config.validators import OneOf, Validator
from claude_tui.errors import UsageError
from claude_tui.json_values import Json

T = TypeVar("T")


@dataclass(eq=False, repr=False)
class Field(Generic[T]):
    """One setting. On its table's class it is this description; on an instance, its value."""

    check: Validator[T]
    default: T
    label: str  # in forms
    help: str  # in --help and the manual
    flag: str | None = None
    hint: str = ""  # what an empty box shows, and what the manual calls the default
    name: str = field(init=False)

    def __set_name__(self, table: type, name: str) -> None:
        self.name = name

    @overload
    def __get__(self, values: None, table: type) -> Self: ...
    @overload
    def __get__(self, values: "SettingsGroup", table: type) -> T: ...
    def __get__(self, values: "SettingsGroup | None", table: type) -> Self | T:
        return self if values is None else values.layer[self]

    def __repr__(self) -> str:
        return self.name

    @property
    def value_type(self) -> Any:
        """The `T` of `Field[T]`, as the setting was declared."""
        return get_args(vars(self)["__orig_class__"])[0]

    @property
    def choices(self) -> tuple[str, ...]:
        return self.check.choices if isinstance(self.check, OneOf) else ()

    def to(self, value: T, origin: str = "") -> "Layer":
        return Layer({self: _Entry(value, origin)})

    def checked(self, value: object, origin: str) -> T:
        """`origin` is what the user calls it: a flag, a variable or a label."""
        try:
            return self.check(value)
        except ValueError as error:
            raise UsageError(f"{origin} {error}.") from None

    def given(self, value: object, origin: str) -> "Layer":
        return self.to(self.checked(value, origin), origin)

    def typed(self, text: str, origin: str) -> "Layer":
        """As it is typed on one line, where nothing marks a number, a switch or a list as such."""
        value: object = text
        if isinstance(self.default, bool):
            value = {"true": True, "false": False}.get(text.strip().lower(), text)
        elif isinstance(self.default, float):
            with suppress(ValueError):
                value = float(text)
        elif isinstance(self.default, tuple):
            value = [part.strip() for part in text.split(",") if part.strip()]
        return self.given(value, origin)


@dataclass(frozen=True)
class _Entry:
    value: Any
    origin: str = field(compare=False)


@dataclass(frozen=True, repr=False)
class Layer:
    """A layer either gives a setting or is silent about it."""

    entries: Mapping[Field[Any], _Entry] = field(default_factory=dict)
    unread: Json = field(default_factory=dict)  # what a saved one held that this version cannot use

    def __getitem__(self, setting: Field[T]) -> T:
        """Its value, or its default if the layer is silent."""
        entry = self.entries.get(setting)
        value: T = entry.value if entry else setting.default
        return value

    def __contains__(self, setting: Field[Any]) -> bool:
        return setting in self.entries

    def __iter__(self) -> Iterator[Field[Any]]:
        return iter(self.entries)

    def __bool__(self) -> bool:
        return bool(self.entries or self.unread)

    def __or__(self, above: "Layer") -> "Layer":
        return merge(self, above)

    def __deepcopy__(self, memo: object) -> "Layer":
        return self

    def __repr__(self) -> str:
        return f"Layer{tuple(self.entries)}"  # no values, since a header may hold a secret

    def origin(self, setting: Field[Any]) -> str:
        """Where the value came from, in the user's words."""
        entry = self.entries.get(setting)
        return entry.origin if entry else ""

    def only(self, *settings: Field[Any]) -> "Layer":
        return Layer({each: entry for each, entry in self.entries.items() if each in settings})

    def without(self, *settings: Field[Any]) -> "Layer":
        kept = {each: entry for each, entry in self.entries.items() if each not in settings}
        return Layer(kept, self.unread)

    def without_empty(self, *settings: Field[Any]) -> "Layer":
        """Silent about those of `settings` that it gives as None."""
        return self.without(*(each for each in settings if self[each] is None))

    def to_json(self) -> Json:
        values = {each.name: entry.value for each, entry in self.entries.items()}
        return self.unread | {name: list(v) if isinstance(v, tuple) else v for name, v in values.items()}

    @classmethod
    def from_json(cls, saved: Json, settings: Iterable[Field[Any]], origin: str) -> "Layer":
        """Never fails: what was saved must open, and be written back whole."""
        entries, unread = {}, dict(saved)
        for setting in (each for each in settings if each.name in saved):
            value = saved[setting.name]
            with suppress(ValueError):
                is_default = value is None and setting.default is None
                entries[setting] = _Entry(None if is_default else setting.check(value), origin)
                del unread[setting.name]
        return cls(entries, unread)


EMPTY = Layer()


def merge(*layers: Layer) -> Layer:
    """Later layers lie on top. Each value keeps its origin."""
    entries: dict[Field[Any], _Entry] = {}
    unread: Json = {}
    for layer in layers:
        entries |= layer.entries
        unread |= layer.unread
    return Layer(entries, unread)


@dataclass(frozen=True)
class SettingsGroup:
    """Settings that belong together. A subclass lists them, and an instance reads them from its layer."""

    layer: Layer = field(default_factory=Layer)

    @classmethod
    def fields(cls) -> tuple[Field[Any], ...]:
        members = (member for table in reversed(cls.__mro__) for member in vars(table).values())
        return tuple(member for member in members if isinstance(member, Field))

    def in_full(self) -> Layer:
        """With the defaults spelt out, so that no layer beneath shows through."""
        return merge(*(each.to(each.default) for each in self.fields()), self.layer.only(*self.fields()))
