"""Where claude-tui keeps its files."""

import os
from pathlib import Path
from typing import NamedTuple


class Paths(NamedTuple):
    config: Path
    data: Path
    logs: Path
    usual: bool = False  # the user's own folders, not ones that CLAUDE_TUI_HOME names

    @classmethod
    def inside(cls, folder: Path) -> "Paths":
        return cls(folder, folder, folder)

    @classmethod
    def find(cls) -> "Paths":
        if home := os.environ.get("CLAUDE_TUI_HOME"):
            return cls.inside(Path(home).expanduser().absolute())
        from platformdirs import PlatformDirs

        folders = PlatformDirs("claude-tui", appauthor=False)
        return cls(folders.user_config_path, folders.user_data_path, folders.user_log_path, usual=True)

    @property
    def settings(self) -> Path:
        return self.config / "settings.toml"

    @property
    def themes(self) -> Path:
        return self.config / "themes"

    @property
    def database(self) -> Path:
        return self.data / "history.db"

    @property
    def log(self) -> Path:
        return self.logs / "debug.log"
