"""Which sessions a list or a search covers."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Filter:
    model: str | None = None  # any part of its name
    profile: str | None = None
    since: float | None = None
    deleted: bool = False


EVERYTHING = Filter()
CONDITION = """(deleted_at IS NOT NULL) = :deleted
    AND (:model IS NULL OR instr(sessions.model, :model))
    AND (:profile IS NULL OR sessions.profile = :profile)
    AND (:since IS NULL OR updated_at >= :since)"""
"""Takes a filter's fields as its named values."""
