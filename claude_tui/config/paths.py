"""The locations of the files that claude-tui reads and writes."""

import os
from pathlib import Path
from typing import NamedTuple


class Paths(NamedTuple):
    """The folders for configuration, data and logs, and the paths of the files in them."""

    config: Path
    data: Path
    logs: Path
    # True for the user's standard folders, and False for a folder that CLAUDE_TUI_HOME names.
    is_default_location: bool = False

    @classmethod
    def in_folder(cls, folder: Path) -> "Paths":
        """Return paths that put all files in a single folder."""
        return cls(folder, folder, folder)

    @classmethod
    def find(cls) -> "Paths":
        """Return the paths in CLAUDE_TUI_HOME if that is set, or else the system's standard paths."""
        if home := os.environ.get("CLAUDE_TUI_HOME"):
            return cls.in_folder(Path(home).expanduser().absolute())
        from platformdirs import PlatformDirs

        folders = PlatformDirs("claude-tui", appauthor=False)
        return cls(
            folders.user_config_path, folders.user_data_path, folders.user_log_path, is_default_location=True
        )

    @property
    def settings(self) -> Path:
        return self.config / "settings.toml"

    @property
    def themes(self) -> Path:
        return self.config / "themes"

    @property
    def instructions(self) -> Path:
        return self.config / "instructions.md"

    @property
    def prompts(self) -> Path:
        return self.config / "prompts"

    @property
    def database(self) -> Path:
        return self.data / "history.db"

    @property
    def mcp_sign_ins(self) -> Path:
        return self.data / "mcp-sign-ins"

    @property
    def log(self) -> Path:
        return self.logs / "debug.log"
