"""Reads Claude Code's user settings and the managed settings that an administrator installs.

A project's settings are never read, because the working folder is not trusted.
"""

import json
import os
import sys
from pathlib import Path
from typing import NamedTuple

from claude_tui.config.environment import get_variable
from claude_tui.config.toml_file import read_bytes
from claude_tui.errors import UsageError
from claude_tui.file_utils import abbreviate_home, expand_home
from claude_tui.json_values import Json, load_json_object
from claude_tui.text import decode_unicode, repair_unicode_in_json

_STRING_KEYS = ("apiKeyHelper", "awsAuthRefresh", "awsCredentialExport", "gcpAuthRefresh", "model")
_TABLE_KEYS = ("env", "modelOverrides")


class ClaudeCodeSettings(NamedTuple):
    """The values that this app uses from Claude Code's settings files."""

    files: list[Path]  # The files that have at least one of these settings.
    strings: dict[str, str]  # The settings whose value is a string, such as apiKeyHelper.
    env: dict[str, str]
    model_overrides: dict[str, str]

    @property
    def origin(self) -> str:
        """The paths of the files that the settings came from, formatted for the user."""
        return " and ".join(map(abbreviate_home, self.files))


def read() -> ClaudeCodeSettings:
    """Read and merge Claude Code's settings files.

    Raise `UsageError` if a file is so malformed that Claude Code itself could not read it. This reads files,
    so call it off the event loop.
    """
    settings = ClaudeCodeSettings([], {}, {}, {})
    for path in _list_files():
        values = _read_json_object(path)
        for key in _STRING_KEYS:
            if values.get(key) is not None:
                settings.strings[key] = _to_string(values[key], path, key)
        for key, table in zip(_TABLE_KEYS, (settings.env, settings.model_overrides), strict=True):
            entries = values.get(key) or {}
            if not isinstance(entries, dict):
                raise UsageError(f"{path}: {key} must be an object.")
            for name, value in entries.items():
                if value is not None:
                    table[name] = _to_string(value, path, f"{key}.{name}")
        if values.keys() & {*_STRING_KEYS, *_TABLE_KEYS}:
            settings.files.append(path)
    return settings


def _list_files() -> list[Path]:
    """Return the paths of Claude Code's settings files. Later files override earlier ones."""
    managed = managed_folder()
    parts = sorted(path for path in (managed / "managed-settings.d").glob("*.json") if path.name[0] != ".")
    return [user_folder() / "settings.json", managed / "managed-settings.json", *parts]


def user_folder() -> Path:
    """Return the folder with the user's own Claude Code files, which is normally `~/.claude`."""
    return expand_home(Path(get_variable("CLAUDE_CONFIG_DIR") or "~/.claude"))


def managed_folder() -> Path:
    """Return the folder where an administrator installs the Claude Code settings that apply to all users."""
    if override := get_variable("CLAUDE_TUI_MANAGED_DIR"):
        return Path(override)
    if os.name == "nt":
        return Path(r"C:\Program Files\ClaudeCode")
    if sys.platform == "darwin":
        return Path("/Library/Application Support/ClaudeCode")
    return Path("/etc/claude-code")


def _read_json_object(path: Path) -> Json:
    return load_json_object(
        lambda: repair_unicode_in_json(json.loads(decode_unicode(read_bytes(path)).rstrip() or "{}")),
        str(path),
    )


def _to_string(value: object, path: Path, key: str) -> str:
    if isinstance(value, dict | list):
        raise UsageError(f"{path}: {key} must be text.")
    return value if isinstance(value, str) else json.dumps(value)
