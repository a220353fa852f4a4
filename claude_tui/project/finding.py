"""Finding a path from a few of its letters."""

import re
import threading
import time
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import suppress
from itertools import accumulate, islice
from pathlib import Path
from typing import NamedTuple

from claude_tui import threads
from claude_tui.project.ignoring import rules_in
from claude_tui.project.walking import walk
from claude_tui.text import printable

MOST_PATHS = 500_000
_SHEET = 2000  # a search holds the interpreter for one sheet at a time, so keys are echoed between two
_CANDIDATES = 200  # of each kind of match, the shallowest
_LEAST_REST_SECONDS = 0.5
_REST_FOR_A_SECOND_OF_LISTING = 10


class Match(NamedTuple):
    path: str  # a folder's ends in a slash
    letters: tuple[int, ...] = ()  # where the typed ones are


class _Lines:
    """Searched as one text, which is far quicker than one by one."""

    def __init__(self, lines: Sequence[str]) -> None:
        self._text = "\n" + "\n".join(lines)
        self._starts = list(accumulate((len(line) + 1 for line in lines), initial=0))

    def matching(self, pattern: re.Pattern[str]) -> Iterator[int]:
        return (bisect_right(self._starts, found.start()) - 1 for found in pattern.finditer(self._text))


class _Sheet(NamedTuple):
    paths: list[str]
    folded_names: _Lines
    folded_paths: _Lines

    @classmethod
    def of(cls, paths: list[str]) -> "_Sheet":
        folded = [fold(path) for path in paths]
        return cls(paths, _Lines([path[_name_start(path) :] for path in folded]), _Lines(folded))


class Finder:
    """Over all that a folder does not ignore. It lists them in the background, and answers meanwhile."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self.listing: Future[None] | None = None
        self.is_cut = self.has_a_whole_list = False
        self._sheets: list[_Sheet] = []
        self._fresh_until = -float("inf")
        self._closed = threading.Event()

    def refresh(self) -> None:
        """Lists them again, unless it has lately."""
        is_under_way = self.listing and not self.listing.done()
        if not is_under_way and time.monotonic() > self._fresh_until:
            self.listing = threads.start(self._list)

    def close(self) -> None:
        self._closed.set()

    def _list(self) -> None:
        sheets: list[_Sheet] = [] if self._sheets else self._sheets  # the first list shows as it grows
        began = time.monotonic()
        with suppress(OSError):
            paths = _typable(
                entry.path + ("/" if entry.kind == "folder" else "")
                for entry in walk(
                    self.root, lambda _: not self._closed.is_set(), rules_in(self.root, self.root)
                )
                if not entry.is_ignored and entry.kind in ("file", "folder", "link")
            )
            while len(sheets) * _SHEET < MOST_PATHS and (some := list(islice(paths, _SHEET))):
                sheets.append(_Sheet.of(some))
            self.is_cut = next(paths, None) is not None
        self._sheets, self.has_a_whole_list, now = sheets, True, time.monotonic()
        self._fresh_until = now + max(_LEAST_REST_SECONDS, (now - began) * _REST_FOR_A_SECOND_OF_LISTING)

    def find(self, typed: str, limit: int) -> list[Match]:
        """Blocks. The best first."""
        wanted = fold(typed)
        if not wanted:
            in_view = (path for sheet in self._sheets for path in sheet.paths if path[0] != ".")
            return [Match(path) for path in islice(in_view, limit)]
        literal = re.escape(wanted)
        scattered = "\n" + "".join(f"[^{letter}\n]*+{letter}" for letter in map(re.escape, wanted))
        found: dict[str, None] = {}
        for pattern, in_names in (
            (f"\n{literal}", True),
            (f"{literal}.*", True),
            (f"{literal}.*", False),
            (scattered, True),
            (scattered, False),
        ):
            if len(found) < limit and not (in_names and "/" in wanted[:-1]):
                found |= dict.fromkeys(islice(self._matching(re.compile(pattern), in_names), _CANDIDATES))
        return best(typed, found, limit)

    def _matching(self, pattern: re.Pattern[str], in_names: bool) -> Iterator[str]:
        for sheet in self._sheets:
            lines = sheet.folded_names if in_names else sheet.folded_paths
            yield from (sheet.paths[number] for number in lines.matching(pattern))


def best(typed: str, paths: Iterable[str], limit: int) -> list[Match]:
    """Those that hold the letters in order: in the name before in its folders, together before apart."""
    wanted = fold(typed)
    ranked = sorted((*rank, path) for path in paths if (rank := _rank(wanted, fold(path))))
    return [Match(path, letters) for _, letters, path in ranked[:limit]]


def _rank(wanted: str, path: str) -> tuple[tuple[int, ...], tuple[int, ...]] | None:
    name = _name_start(path)
    depth = path.count("/", 0, -1)
    if (at := path.find(wanted, name)) >= 0 or (at := path.find(wanted)) >= 0:
        is_whole = not path[at + len(wanted) : at + len(wanted) + 1].strip("./")
        kind = (0 if is_whole else 1) if at == name else 2 if at > name else 3
        return (kind, not _starts_a_word(path, at), depth, len(path)), tuple(range(at, at + len(wanted)))
    for kind, start in ((4, name), (5, 0)):
        if letters := _scattered(wanted, path, start):
            leaps = sum(at - 1 not in letters and not _starts_a_word(path, at) for at in letters)
            return (kind, leaps, depth, len(path)), letters
    return None


def _scattered(wanted: str, path: str, start: int) -> tuple[int, ...]:
    """Each letter goes on from the last or begins a word if it can, and the rest still fit."""
    latest, end = [], len(path)
    for letter in reversed(wanted):
        if (end := path.rfind(letter, start, end)) < 0:
            return ()
        latest.append(end)
    letters: list[int] = []
    for letter, last in zip(wanted, reversed(latest), strict=True):
        places = [at for at in range(start, last + 1) if path[at] == letter]
        good = (at for at in places if (letters and at == start) or _starts_a_word(path, at))
        letters.append(next(good, places[0]))
        start = letters[-1] + 1
    return tuple(letters)


def _starts_a_word(path: str, at: int) -> bool:
    return not at or not path[at - 1].isalnum()


def _name_start(path: str) -> int:
    return path.rfind("/", 0, -1) + 1


def fold(text: str) -> str:
    """In lower case, and of the same length, so that a place in one is a place in the other."""
    return text.replace("İ", "i").lower()


def _typable(paths: Iterable[str]) -> Iterator[str]:
    return (path for path in paths if path.isprintable() or (printable(path) == path and "\n" not in path))
