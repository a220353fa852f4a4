"""Defines settings and layers. A layer holds the values that one source, such as a file or flags, sets."""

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
    """The definition of a setting: its validator, its default and its help text.

    This is a descriptor. Reading it on a `SettingsGroup` class gives the definition, and reading it on an
    instance gives the setting's value.
    """

    validator: Validator[T]
    default: T
    label: str  # The label in forms.
    help: str  # The description in --help and in the manual.
    flag: str | None = None
    hint: str = ""  # The placeholder in an empty input box, which the manual also shows as the default.
    synonyms: str = ""  # Other words that find the setting in the command palette.
    name: str = field(init=False)

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    @overload
    def __get__(self, values: None, owner: type) -> Self: ...
    @overload
    def __get__(self, values: "SettingsGroup", owner: type) -> T: ...
    def __get__(self, values: "SettingsGroup | None", owner: type) -> Self | T:
        return self if values is None else values.layer[self]

    def __repr__(self) -> str:
        return self.name

    @property
    def value_type(self) -> Any:
        """The type of the setting's value, which is the `T` in its declaration as `Field[T]`."""
        return get_args(vars(self)["__orig_class__"])[0]

    @property
    def choices(self) -> tuple[str, ...]:
        """The values that the setting allows, or an empty tuple if it is not limited to a fixed list."""
        return self.validator.choices if isinstance(self.validator, OneOf) else ()

    def to_layer(self, value: T, origin: str = "") -> "Layer":
        """Return a `Layer` (a set of setting values) that holds only this setting, set to `value`.

        The value is not validated. `origin` says where it came from, such as a flag's name.
        """
        return Layer({self: _Entry(value, origin)})

    def validate(self, value: object, origin: str) -> T:
        """Return `value` in normalized form, or raise `UsageError` if it is invalid for this setting.

        `origin` says where the value came from, such as a flag's name. The error message starts with
        `origin`.
        """
        try:
            return self.validator(value)
        except ValueError as error:
            raise UsageError(f"{origin} {error}.") from None

    def validate_to_layer(self, value: object, origin: str) -> "Layer":
        """Validate `value`, and return a `Layer` (a set of setting values) with only this setting in it."""
        return self.to_layer(self.validate(value, origin), origin)

    def parse_to_layer(self, text: str, origin: str) -> "Layer":
        """Parse `text` as a value of this setting. Return a `Layer` (a set of settings) with only that value.

        The type of the setting's default decides how the text is read. For example, if the default is a
        tuple, "a, b" is read as two items.
        """
        value: object = text
        if isinstance(self.default, bool):
            value = {"true": True, "false": False}.get(text.strip().lower(), text)
        elif isinstance(self.default, float):
            with suppress(ValueError):
                value = float(text)
        elif isinstance(self.default, tuple):
            value = [part.strip() for part in text.split(",") if part.strip()]
        return self.validate_to_layer(value, origin)


@dataclass(frozen=True)
class _Entry:
    """A setting's value, and a description of where the value came from."""

    value: Any
    origin: str = field(compare=False)


@dataclass(frozen=True, repr=False)
class Layer:
    """The values that one source, such as a profile or the command line, gives for some settings.

    A setting is either present in a layer or absent from it. In `a | b`, the values of `b` take precedence.
    """

    entries: Mapping[Field[Any], _Entry] = field(default_factory=dict)
    # Saved values that this version of the app cannot use. They are written back unchanged.
    unparsed: Json = field(default_factory=dict)

    def __getitem__(self, setting: Field[T]) -> T:
        """Return the setting's value in this layer, or its default if the layer does not set it."""
        entry = self.entries.get(setting)
        value: T = entry.value if entry else setting.default
        return value

    def __contains__(self, setting: Field[Any]) -> bool:
        return setting in self.entries

    def __iter__(self) -> Iterator[Field[Any]]:
        return iter(self.entries)

    def __bool__(self) -> bool:
        return bool(self.entries or self.unparsed)

    def __or__(self, above: "Layer") -> "Layer":
        return merge(self, above)

    def __deepcopy__(self, memo: object) -> "Layer":
        return self

    def __repr__(self) -> str:
        return f"Layer{tuple(self.entries)}"  # Values are omitted, because a header may hold a secret.

    def origin(self, setting: Field[Any]) -> str:
        """Return where a setting's value came from, such as a flag's name, or "" if it is not set."""
        entry = self.entries.get(setting)
        return entry.origin if entry else ""

    def only(self, *settings: Field[Any]) -> "Layer":
        """Return a copy of the layer that has only the given settings."""
        return Layer({setting: entry for setting, entry in self.entries.items() if setting in settings})

    def without(self, *settings: Field[Any]) -> "Layer":
        """Return a copy of the layer without the given settings."""
        remaining = {setting: entry for setting, entry in self.entries.items() if setting not in settings}
        return Layer(remaining, self.unparsed)

    def without_none(self, *settings: Field[Any]) -> "Layer":
        """Return a copy without the settings whose value is None. Only the given `settings` are checked."""
        return self.without(*(setting for setting in settings if self[setting] is None))

    def to_json(self) -> Json:
        values = {setting.name: entry.value for setting, entry in self.entries.items()}
        return self.unparsed | {
            name: list(value) if isinstance(value, tuple) else value for name, value in values.items()
        }

    @classmethod
    def from_json(cls, saved: Json, settings: Iterable[Field[Any]], origin: str) -> "Layer":
        """Build a `Layer` from `saved`, a JSON object that maps setting names to values.

        An entry whose name is not in `settings`, or whose value is invalid, goes into the layer's `unparsed`
        attribute. No error is raised, because saved data must always load and be saved again without loss.
        """
        entries = {}
        unread = dict(saved)
        for setting in settings:
            if setting.name not in saved:
                continue
            value = saved[setting.name]
            with suppress(ValueError):
                is_default = value is None and setting.default is None
                if not is_default:
                    value = setting.validator(value)
                entries[setting] = _Entry(value, origin)
                del unread[setting.name]
        return cls(entries, unread)


EMPTY_LAYER = Layer()


def merge(*layers: Layer) -> Layer:
    """Combine layers into one, with later layers overriding earlier ones. Each value keeps its origin."""
    entries: dict[Field[Any], _Entry] = {}
    unread: Json = {}
    for layer in layers:
        entries |= layer.entries
        unread |= layer.unparsed
    return Layer(entries, unread)


@dataclass(frozen=True)
class SettingsGroup:
    """The base class for a group of related settings.

    A subclass declares each setting as a `Field` attribute. The values are stored in `self.layer`.
    """

    layer: Layer = field(default_factory=Layer)

    @classmethod
    def fields(cls) -> tuple[Field[Any], ...]:
        """Return the definitions of all the group's settings, including inherited ones."""
        members = (member for owner in reversed(cls.__mro__) for member in vars(owner).values())
        return tuple(member for member in members if isinstance(member, Field))

    def with_defaults(self) -> Layer:
        """Return a `Layer` with a value for every setting in this group. Unset settings get their defaults.

        So `old_layer | group.with_defaults()` keeps none of the old values of this group's settings.
        """
        return merge(
            *(setting.to_layer(setting.default) for setting in self.fields()), self.layer.only(*self.fields())
        )
