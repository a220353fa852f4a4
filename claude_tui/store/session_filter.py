"""Which sessions a list or a search covers."""

import os
from dataclasses import dataclass


@dataclass(frozen=True)
class SessionFilter:
    model: str | None = None  # any part of its name
    profile: str | None = None
    since: float | None = None
    deleted: bool = False
    folder: str | None = None  # or one below it


EVERYTHING = SessionFilter()
CONDITION = f"""(deleted_at IS NOT NULL) = :deleted
    AND (:model IS NULL OR instr(sessions.model, :model))
    AND (:profile IS NULL OR sessions.profile = :profile)
    AND (:since IS NULL OR updated_at >= :since)
    AND (:folder IS NULL
        OR instr(sessions.folder || '{os.sep}', rtrim(:folder, '{os.sep}') || '{os.sep}') = 1)"""
"""Takes a filter's fields as its named values."""
