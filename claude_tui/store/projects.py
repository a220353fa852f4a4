"""Lists the folders that the user has worked in. A project is nothing more than such a folder."""

import time
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from claude_tui.store.sessions import Store

_ADDED_FOLDERS_KEY = "project_folders"  # Its value maps each imported project's folder to the time of import.


class Project(NamedTuple):
    """A folder, with the number of chats in it and the time at which it was last used."""

    folder: str
    chat_count: int
    used_at: float


def recent_projects(store: Store) -> list[Project]:
    """Return the folders of saved chats and of imported projects, with the most recently used one first."""
    projects = {
        folder: Project(folder, 0, at) for folder, at in (store.get_state(_ADDED_FOLDERS_KEY) or {}).items()
    }
    rows = store.rows(
        """SELECT folder, count(*), max(updated_at) FROM sessions
        WHERE folder IS NOT NULL AND deleted_at IS NULL GROUP BY folder"""
    )
    projects |= {row[0]: Project(*row) for row in rows}
    return sorted(projects.values(), key=lambda project: -project.used_at)


def add_projects(store: Store, folders: Iterable[Path]) -> None:
    """Remember folders that have no chats yet, so that `recent_projects` lists them."""
    with store.transaction():
        added = dict.fromkeys(map(str, folders), time.time())
        store.set_state(_ADDED_FOLDERS_KEY, added | (store.get_state(_ADDED_FOLDERS_KEY) or {}))
