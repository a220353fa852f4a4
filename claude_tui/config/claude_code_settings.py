"""Claude Code's user and managed settings. A project's are never read, since a folder is not trusted."""

import json
import os
import sys
from pathlib import Path
from typing import NamedTuple

from claude_tui.config.environment import variable
from claude_tui.config.toml_file import read_bytes
from claude_tui.errors import UsageError
from claude_tui.file_utils import abbreviate_home, expanded
from claude_tui.json_values import Json, loaded_object
from claude_tui.text import decoded, well_formed_json

_TEXTS = ("apiKeyHelper", "awsAuthRefresh", "awsCredentialExport", "gcpAuthRefresh", "model")
_TABLES = ("env", "modelOverrides")


class ClaudeCodeSettings(NamedTuple):
    files: list[Path]  # those that gave something
    texts: dict[str, str]
    env: dict[str, str]
    model_overrides: dict[str, str]

    @property
    def origin(self) -> str:
        return " and ".join(map(abbreviate_home, self.files))


def read() -> ClaudeCodeSettings:
    """Blocks. Raises UsageProblem for a file that Claude Code could not read either."""
    found = ClaudeCodeSettings([], {}, {}, {})
    for path in _files():
        values = _object_in(path)
        for key in _TEXTS:
            if values.get(key) is not None:
                found.texts[key] = _text(values[key], path, key)
        for key, table in zip(_TABLES, (found.env, found.model_overrides), strict=True):
            if not isinstance(entries := values.get(key) or {}, dict):
                raise UsageError(f"{path}: {key} must be an object.")
            table |= {name: _text(v, path, f"{key}.{name}") for name, v in entries.items() if v is not None}
        if values.keys() & {*_TEXTS, *_TABLES}:
            found.files.append(path)
    return found


def _files() -> list[Path]:
    """Later ones win."""
    user = expanded(Path(variable("CLAUDE_CONFIG_DIR") or "~/.claude"))
    managed = managed_folder()
    parts = sorted(path for path in (managed / "managed-settings.d").glob("*.json") if path.name[0] != ".")
    return [user / "settings.json", managed / "managed-settings.json", *parts]


def managed_folder() -> Path:
    if named := variable("CLAUDE_TUI_MANAGED_DIR"):
        return Path(named)
    if os.name == "nt":
        return Path(r"C:\Program Files\ClaudeCode")
    return Path("/Library/Application Support/ClaudeCode" if sys.platform == "darwin" else "/etc/claude-code")


def _object_in(path: Path) -> Json:
    return loaded_object(
        lambda: well_formed_json(json.loads(decoded(read_bytes(path)).rstrip() or "{}")), str(path)
    )


def _text(value: object, path: Path, key: str) -> str:
    if isinstance(value, dict | list):
        raise UsageError(f"{path}: {key} must be text.")
    return value if isinstance(value, str) else json.dumps(value)
