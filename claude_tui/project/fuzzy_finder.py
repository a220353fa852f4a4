"""Finding a path from a few of its letters."""

import re
import threading
import time
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future
from itertools import accumulate, islice
from pathlib import Path
from typing import Literal, NamedTuple

from claude_tui import threads
from claude_tui.project.ignore_rules import rules_in
from claude_tui.project.walk_folder import walk
from claude_tui.text import printable

MOST_PATHS = 500_000
_SHEET = 2000  # a search holds the interpreter for one sheet at a time, so keys are echoed between two
_CANDIDATES = 200  # of each kind of match, the shallowest
_SEARCHES_KEPT = 1000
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

    def matching(self, pattern: re.Pattern[str], in_names: bool) -> list[str]:
        lines = self.folded_names if in_names else self.folded_paths
        return [self.paths[number] for number in lines.matching(pattern)]


class _Way(NamedTuple):
    """A way in which typed letters can match."""

    spelling: Literal["start", "together", "apart"]
    in_names: bool

    def pattern(self, wanted: str) -> re.Pattern[str]:
        if self.spelling == "apart":
            return re.compile("\n" + "".join(f"[^{each}\n]*+{each}" for each in map(re.escape, wanted)))
        return re.compile(("\n" if self.spelling == "start" else "") + re.escape(wanted) + ".*")


_BEST_WAY_FIRST = (
    _Way("start", in_names=True),
    _Way("together", in_names=True),
    _Way("together", in_names=False),
    _Way("apart", in_names=True),
    _Way("apart", in_names=False),
)


class _List:
    """A further letter only narrows, so its search goes on where that for the letters before it stopped."""

    def __init__(self) -> None:
        self.sheets: list[_Sheet] = []
        self._searches: dict[tuple[_Way, str], tuple[list[str], int]] = {}  # the hits, in so many sheets

    def matching(self, way: _Way, wanted: str) -> list[str]:
        earlier = (self._searches.get((way, wanted[:end])) for end in range(len(wanted), 0, -1))
        hits, searched = next(filter(None, earlier), ([], 0))
        pattern = way.pattern(wanted)
        hits = _Sheet.of(hits).matching(pattern, way.in_names)
        while len(hits) < _CANDIDATES and searched < len(self.sheets):
            hits += self.sheets[searched].matching(pattern, way.in_names)
            searched += 1
        if len(self._searches) > _SEARCHES_KEPT:
            self._searches = {}
        self._searches[way, wanted] = hits, searched
        return hits[:_CANDIDATES]


class FileFinder:
    """Over all that a folder does not ignore. It lists them in the background, and answers meanwhile."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self.listing: Future[None] | None = None
        self.is_cut = self.has_a_whole_list = False
        self.problem: str | None = None
        self._paths = _List()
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
        listed = _List() if self.has_a_whole_list else self._paths  # the first shows as it grows
        began = time.monotonic()
        try:
            paths = _typable(
                entry.path + ("/" if entry.kind == "folder" else "")
                for entry in walk(
                    self.root, lambda _: not self._closed.is_set(), rules_in(self.root, self.root)
                )
                if not entry.is_ignored and entry.kind in ("file", "folder", "link")
            )
            while len(listed.sheets) * _SHEET < MOST_PATHS and (some := list(islice(paths, _SHEET))):
                listed.sheets.append(_Sheet.of(some))
            self.is_cut, self.problem = next(paths, None) is not None, None
        except OSError as error:
            self.problem = error.strerror
        self._paths, self.has_a_whole_list, now = listed, True, time.monotonic()
        self._fresh_until = now + max(_LEAST_REST_SECONDS, (now - began) * _REST_FOR_A_SECOND_OF_LISTING)

    def find(self, typed: str, limit: int) -> list[Match]:
        """Blocks. The best first."""
        wanted = fold(typed)
        if not wanted:
            in_view = (path for sheet in self._paths.sheets for path in sheet.paths if path[0] != ".")
            return [Match(path) for path in islice(in_view, limit)]
        found: dict[str, None] = {}
        for way in _BEST_WAY_FIRST:
            if len(found) < limit and not (way.in_names and "/" in wanted[:-1]):
                found |= dict.fromkeys(self._paths.matching(way, wanted))
        return best(typed, found, limit)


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
