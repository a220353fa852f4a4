"""Reads TOML files that people edit by hand, with errors that name the file and the line."""

import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from claude_tui.config.layers import Field, Layer, merge
from claude_tui.config.validators import Validator
from claude_tui.errors import UsageError
from claude_tui.text import detect_unicode_encoding, unix_newlines

MAX_BYTES = 1_000_000


def read_bytes(path: Path) -> bytes:
    """Return a file's bytes, or empty bytes if the file does not exist.

    Raise `UsageError` if the file cannot be read or is larger than `MAX_BYTES`.
    """
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except (FileNotFoundError, NotADirectoryError):
        return b""
    except OSError as error:
        raise UsageError(f"Could not read {path}: {error.strerror}.") from error
    if len(data) > MAX_BYTES:
        raise UsageError(f"{path} is over the limit of {MAX_BYTES // 1_000_000} MB.")
    return data


def read_text(path: Path) -> str:
    """Return a file's text, or an empty string if the file does not exist.

    Any Unicode encoding is accepted, and all line endings are converted to Unix ones.
    """
    data = read_bytes(path)
    try:
        return unix_newlines(data.decode(detect_unicode_encoding(data)))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise UsageError(f"{path}, line {line}: this is not UTF-8.", "Save the file as UTF-8.") from None


class TomlFile:
    """A parsed TOML file, with methods that validate its tables and report errors by line number."""

    def __init__(self, path: Path, source: str | None = None) -> None:
        self.path = path
        self.source = read_text(path) if source is None else source
        try:
            self.data = tomllib.loads(self.source)
        except RecursionError:
            raise UsageError(f"{path} is nested too deeply.") from None
        except ValueError as error:
            match = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", str(error), re.DOTALL)
            if match:
                reason, line = match.groups()
            else:
                reason = str(error)
                line = len(self.source.splitlines())
            hint = "The file is not valid TOML."
            if "hex value" in reason or "Unescaped '\\'" in reason:
                hint = r"Put a Windows path in single quotes, as in 'C:\Users\me'."
            raise UsageError(f"{path}, line {line}: {reason}.", hint) from None

    def table(self, *keys: str) -> dict[str, Any]:
        """Return the nested table at the path `keys`, or an empty table if the file has none there."""
        table = self.data
        for key in keys:
            table = table.get(key, {})
            if not isinstance(table, dict):
                raise self.error_at(keys, f"{'.'.join(keys)} must be a table.")
        return table

    def validate_table(self, checks: Mapping[str, Validator[Any]], *keys: str) -> dict[str, Any]:
        """Return the table at the path `keys`, with each value passed through its validator in `checks`.

        Raise `UsageError` for an invalid value, or for a key that has no validator.
        """
        values = {}
        for key, value in self.table(*keys).items():
            if key not in checks:
                raise self.unknown_key_error((*keys, key), list(checks))
            try:
                values[key] = checks[key](value)
            except ValueError as error:
                raise self.error_at((*keys, key), f"{key} {error}.") from None
        return values

    def read_layer(self, settings: Iterable[Field[Any]], origin: str, *keys: str) -> Layer:
        """Read and validate the settings in one TOML table, and return their values.

        `keys` is the path to the table, and `settings` lists the settings that it may contain. `origin` is a
        label that is stored with each value, to tell the user where the value came from.
        """
        by_name = {setting.name: setting for setting in settings}
        values = self.validate_table({name: setting.validator for name, setting in by_name.items()}, *keys)
        return merge(*(by_name[name].to_layer(value, origin) for name, value in values.items()))

    def unknown_key_error(self, keys: tuple[str, ...], known: list[str]) -> UsageError:
        """Return the error for an unknown key. `keys` is the path to that key.

        The error suggests the most similar name in `known`. If none is similar, it lists them all.
        """
        from difflib import get_close_matches

        close = get_close_matches(keys[-1].lower(), known, 1)
        hint = f"Did you mean {close[0]}?" if close else f"Valid settings here: {', '.join(known)}."
        return self.error_at(keys, f"{keys[-1]} is not a valid setting.", hint)

    def error_at(self, keys: tuple[str, ...], message: str, hint: str = "") -> UsageError:
        """Return an error about one key in the file. Its text is "<file>, line <number>: <message>".

        `keys` is the path to that key, such as `("chat", "model")`. `hint` is advice to show with the error.
        """
        return UsageError(f"{self.path}, line {self._find_line(keys)}: {message}", hint)

    def _find_line(self, keys: tuple[str, ...]) -> int:
        """Return the number of the line that most likely defines the key at the path `keys`.

        tomllib does not record positions, so this searches the text for each key of the path in turn.
        """
        position = 0
        for key in keys:
            pattern = re.compile(
                rf"""^(?:[^#\n]*?[\[.{{,])?[ \t]*["']?{re.escape(key)}["']?[ \t]*[=.\]]""", re.M
            )
            if match := pattern.search(self.source, position):
                position = match.start()
        return self.source.count("\n", 0, position) + 1
