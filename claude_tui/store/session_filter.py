"""The filter that selects which sessions are listed or searched."""

import os
from typing import NamedTuple


class SessionFilter(NamedTuple):
    """Conditions that a session must meet to be listed or searched. A field that is None matches all."""

    model: str | None = None  # Any part of the model's name.
    profile: str | None = None
    since: float | None = None  # The earliest time of the last update, as a Unix timestamp.
    deleted: bool = False  # True selects only deleted sessions, and False only the others.
    folder: str | None = None  # Sessions in subfolders of this folder match too.


NO_FILTER = SessionFilter()
FILTER_SQL = f"""(deleted_at IS NOT NULL) = :deleted
    AND (:model IS NULL OR instr(sessions.model, :model))
    AND (:profile IS NULL OR sessions.profile = :profile)
    AND (:since IS NULL OR updated_at >= :since)
    AND (:folder IS NULL
        OR instr(sessions.folder || '{os.sep}', rtrim(:folder, '{os.sep}') || '{os.sep}') = 1)"""
"""The SQL condition that applies a `SessionFilter`. Pass the filter's fields as named parameters."""
