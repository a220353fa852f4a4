"""Finding, among a server's objects, the one that the user means."""

from collections.abc import Sequence
from typing import Protocol, TypeVar

from claude_tui.errors import UsageError
from claude_tui.text import one_line


class HasNameAndId(Protocol):
    @property
    def id(self) -> str: ...

    @property
    def name(self) -> str: ...


N = TypeVar("N", bound=HasNameAndId)


def find(entries: Sequence[N], typed: str, noun: str, hint: str = "", *, exactly: bool = False) -> N:
    """By its ID, its name in any case, or the start of its ID. What cannot be undone asks `exactly`."""
    ways = (
        [each for each in entries if each.id == typed],
        [each for each in entries if each.name == typed],
        [each for each in entries if each.name.casefold() == typed.casefold()],
        [
            each
            for each in entries
            if len(typed) > len(each.id.partition("_")[0]) + 1 and each.id.startswith(typed)
        ],
    )
    found = next(filter(None, ways[:2] if exactly else ways), []) if typed else []
    if len(found) > 1:
        ids = one_line(", ".join(each.id for each in found), 400)
        raise UsageError(f"More than one {noun} answers to {one_line(typed)!r}.", f"Give its ID: {ids}.")
    if not found:
        known = one_line(", ".join(each.name or each.id for each in entries), 400)
        raise UsageError(
            f"There is no {noun} {one_line(typed)!r}.", f"There are: {known}." if known else hint
        )
    return found[0]
