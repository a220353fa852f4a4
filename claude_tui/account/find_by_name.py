"""Finds the server object, such as an agent or a file, that the user has named."""

from collections.abc import Sequence
from typing import Protocol, TypeVar

from claude_tui.errors import UsageError
from claude_tui.text import one_line


class HasNameAndId(Protocol):
    """An object that the user can refer to by name or by ID."""

    @property
    def id(self) -> str: ...

    @property
    def name(self) -> str: ...


N = TypeVar("N", bound=HasNameAndId)


def find_one(entries: Sequence[N], name_or_id: str, noun: str, hint: str = "", *, exactly: bool = False) -> N:
    """Return the one entry that matches `name_or_id`. Raise `UsageError` if none or several match.

    The entries are matched by ID, then by exact name, then by name ignoring case, then by the start of the
    ID. If `exactly` is true, only the full ID or the exact name matches. Use that before an action that
    cannot be undone.

    `noun` names the kind of entry in error messages. If `entries` is empty, `hint` is shown with the error as
    advice.
    """
    matches = _find_matches(entries, name_or_id, exactly)
    if len(matches) > 1:
        ids = one_line(", ".join(entry.id for entry in matches), 400)
        raise UsageError(
            f"More than one {noun} matches {one_line(name_or_id)!r}.", f"Use one of these IDs: {ids}."
        )
    if not matches:
        names = one_line(", ".join(entry.name or entry.id for entry in entries), 400)
        if names:
            hint = f"Available: {names}."
        raise UsageError(f"There is no {noun} {one_line(name_or_id)!r}.", hint)
    return matches[0]


def _find_matches(entries: Sequence[N], text: str, exactly: bool) -> list[N]:
    if not text:
        return []
    if by_id := [entry for entry in entries if entry.id == text]:
        return by_id
    by_name = [entry for entry in entries if entry.name == text]
    if by_name or exactly:
        return by_name
    if ignoring_case := [entry for entry in entries if entry.name.casefold() == text.casefold()]:
        return ignoring_case
    # The start of an ID must be longer than the prefix that all IDs of its kind share, such as "file_".
    return [
        entry
        for entry in entries
        if len(text) > len(entry.id.partition("_")[0]) + 1 and entry.id.startswith(text)
    ]
