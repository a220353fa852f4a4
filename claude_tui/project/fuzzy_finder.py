"""Fuzzy search for a file in the project, from a few letters of its path."""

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
from claude_tui.project.ignore_rules import inherited_rules
from claude_tui.project.walk_folder import walk
from claude_tui.text import printable

MAX_PATHS = 500_000
# The number of paths in a sheet. A search holds the interpreter lock for only one sheet at a time, so that
# keystrokes can be echoed in between.
_SHEET = 2000
_MAX_CANDIDATES = 200  # The limit for each kind of match. The least deeply nested paths are kept.
_MAX_CACHED_SEARCHES = 1000
_MIN_REFRESH_SECONDS = 0.5
_REFRESH_DELAY_FACTOR = 10  # A list stays fresh for this many times as long as it took to build.


class Match(NamedTuple):
    """A path that matches a search."""

    path: str  # A folder's path ends in a slash.
    positions: tuple[int, ...] = ()  # The positions of the typed letters in the path.


class _Lines:
    """Lines that are joined and searched as one text, which is much faster than searching each in turn."""

    def __init__(self, lines: Sequence[str]) -> None:
        self._text = "\n" + "\n".join(lines)
        self._starts = list(accumulate((len(line) + 1 for line in lines), initial=0))

    def matching(self, pattern: re.Pattern[str]) -> Iterator[int]:
        """Yield the index of each line that the pattern matches."""
        return (bisect_right(self._starts, match.start()) - 1 for match in pattern.finditer(self._text))


class _PathBatch(NamedTuple):
    """A group of file paths, prepared so that one regular expression search covers them all.

    Case is ignored: the search runs on lowercase copies of the paths or of their file names.
    """

    paths: list[str]
    folded_names: _Lines
    folded_paths: _Lines

    @classmethod
    def of(cls, paths: list[str]) -> "_PathBatch":
        folded = [fold_case(path) for path in paths]
        return cls(paths, _Lines([path[_name_start(path) :] for path in folded]), _Lines(folded))

    def matching(self, pattern: re.Pattern[str], in_names: bool) -> list[str]:
        lines = self.folded_names if in_names else self.folded_paths
        return [self.paths[number] for number in lines.matching(pattern)]


class _MatchRule(NamedTuple):
    """A rule for how the typed letters must appear in a path: as a prefix, as a substring or scattered."""

    spelling: Literal["start", "together", "apart"]
    in_names: bool  # Whether to search only the file's name rather than its whole path.

    def pattern(self, wanted: str) -> re.Pattern[str]:
        """Return a regular expression that finds `wanted` in a string that has one path per line.

        `self.spelling` selects the kind of match: a prefix ("start"), a substring ("together"), or letters in
        order with gaps allowed ("apart").
        """
        if self.spelling == "apart":
            return re.compile("\n" + "".join(f"[^{each}\n]*+{each}" for each in map(re.escape, wanted)))
        return re.compile(("\n" if self.spelling == "start" else "") + re.escape(wanted) + ".*")


_MATCH_MODES_BEST_FIRST = (
    _MatchRule("start", in_names=True),
    _MatchRule("together", in_names=True),
    _MatchRule("together", in_names=False),
    _MatchRule("apart", in_names=True),
    _MatchRule("apart", in_names=False),
)


class _PathIndex:
    """A searchable list of a project's paths.

    It caches recent searches to stay fast while the user types. For example, a search for "abc" starts from
    the results for "ab".
    """

    def __init__(self) -> None:
        self.sheets: list[_PathBatch] = []
        # The hits of each cached search, and the number of sheets that it has covered.
        self._searches: dict[tuple[_MatchRule, str], tuple[list[str], int]] = {}

    def matching(self, mode: _MatchRule, wanted: str) -> list[str]:
        earlier = (self._searches.get((mode, wanted[:end])) for end in range(len(wanted), 0, -1))
        hits, searched = next(filter(None, earlier), ([], 0))
        pattern = mode.pattern(wanted)
        # Another letter can only narrow the earlier results, so filter those first.
        hits = _PathBatch.of(hits).matching(pattern, mode.in_names)
        # If too few remain, scan the paths that the earlier search did not reach.
        while len(hits) < _MAX_CANDIDATES and searched < len(self.sheets):
            hits += self.sheets[searched].matching(pattern, mode.in_names)
            searched += 1
        if len(self._searches) > _MAX_CACHED_SEARCHES:
            self._searches = {}
        self._searches[mode, wanted] = hits, searched
        return hits[:_MAX_CANDIDATES]


class FileFinder:
    """Searches all the files and folders in a project that are not ignored.

    The paths are listed on a background thread, and searches work while the listing is in progress.
    """

    def __init__(self, root: Path) -> None:
        self.root = root
        self.listing: Future[None] | None = None
        self.is_truncated = self.has_finished_listing = False
        self.error: str | None = None
        self._paths = _PathIndex()
        self._fresh_until = -float("inf")
        self._closed = threading.Event()

    def refresh(self) -> None:
        """Start listing the project's paths again in the background.

        If a listing is still running, or if one finished recently, do nothing.
        """
        is_listing = self.listing and not self.listing.done()
        if not is_listing and time.monotonic() > self._fresh_until:
            self.listing = threads.start_in_thread(self._build_index)

    def close(self) -> None:
        self._closed.set()

    def _build_index(self) -> None:
        # The first listing can be searched while it grows. A later one replaces it only when complete.
        index = _PathIndex() if self.has_finished_listing else self._paths
        started_at = time.monotonic()
        try:
            entries = walk(
                self.root, lambda _: not self._closed.is_set(), inherited_rules(self.root, self.root)
            )
            paths = _filter_typable(
                entry.path + "/" if entry.kind == "folder" else entry.path
                for entry in entries
                if not entry.is_ignored and entry.kind in ("file", "folder", "link")
            )
            while len(index.sheets) * _SHEET < MAX_PATHS:
                chunk = list(islice(paths, _SHEET))
                if not chunk:
                    break
                index.sheets.append(_PathBatch.of(chunk))
            self.is_truncated = next(paths, None) is not None
            self.error = None
        except OSError as error:
            self.error = error.strerror
        self._paths = index
        self.has_finished_listing = True
        now = time.monotonic()
        self._fresh_until = now + max(_MIN_REFRESH_SECONDS, (now - started_at) * _REFRESH_DELAY_FACTOR)

    def find(self, typed: str, limit: int) -> list[Match]:
        """Return up to `limit` paths that match the typed text, best first.

        Searching a large project takes a while, so call this off the event loop.
        """
        query = fold_case(typed)
        if not query:
            visible = (path for sheet in self._paths.sheets for path in sheet.paths if path[0] != ".")
            return [Match(path) for path in islice(visible, limit)]
        candidates: dict[str, None] = {}
        for mode in _MATCH_MODES_BEST_FIRST:
            if len(candidates) < limit and not (mode.in_names and "/" in query[:-1]):
                candidates |= dict.fromkeys(self._paths.matching(mode, query))
        return best_matches(typed, candidates, limit)


def best_matches(typed: str, paths: Iterable[str], limit: int) -> list[Match]:
    """Return up to `limit` of the paths that contain the typed letters in order, best first.

    Adjacent letters rank above scattered letters. A match in the file name ranks above a match in a folder
    name.
    """
    query = fold_case(typed)
    ranked = sorted((*rank, path) for path in paths if (rank := _rank(query, fold_case(path))))
    return [Match(path, positions) for _, positions, path in ranked[:limit]]


def _rank(query: str, path: str) -> tuple[tuple[int, ...], tuple[int, ...]] | None:
    """Return a pair: a sort key (lower is better), and the positions of the query's letters in the path.

    Return None if the path does not contain those letters in order.
    """
    name_start = _name_start(path)
    depth = path.count("/", 0, -1)
    position = path.find(query, name_start)
    if position < 0:
        position = path.find(query)
    if position >= 0:
        is_whole_name = not path[position + len(query) : position + len(query) + 1].strip("./")
        if position == name_start:
            kind = 0 if is_whole_name else 1
        elif position > name_start:
            kind = 2
        else:
            kind = 3
        sort_key = (kind, not _is_word_start(path, position), depth, len(path))
        return sort_key, tuple(range(position, position + len(query)))
    for kind, start in ((4, name_start), (5, 0)):
        if positions := _match_scattered(query, path, start):
            jumps = sum(
                position - 1 not in positions and not _is_word_start(path, position) for position in positions
            )
            return (kind, jumps, depth, len(path)), positions
    return None


def _match_scattered(query: str, path: str, start: int) -> tuple[int, ...]:
    """Return the index in `path` of each letter of `query`. For example, "mp" in "main.py" gives (0, 5).

    The letters must occur in order, at or after index `start`. If they do not, return `()`.
    """
    latest = []  # The last position that each letter can take, from the final letter backwards.
    end = len(path)
    for letter in reversed(query):
        end = path.rfind(letter, start, end)
        if end < 0:
            return ()
        latest.append(end)
    positions: list[int] = []
    for letter, last in zip(query, reversed(latest), strict=True):
        # Stop at `last`, so that the remaining letters can still match.
        options = [position for position in range(start, last + 1) if path[position] == letter]
        # Prefer a position that directly follows the previous letter, or that starts a word.
        preferred = (at for at in options if (positions and at == start) or _is_word_start(path, at))
        positions.append(next(preferred, options[0]))
        start = positions[-1] + 1
    return tuple(positions)


def _is_word_start(path: str, position: int) -> bool:
    return not position or not path[position - 1].isalnum()


def _name_start(path: str) -> int:
    return path.rfind("/", 0, -1) + 1


def fold_case(text: str) -> str:
    """Return `text` in lowercase, without changing its length."""
    # `lower()` alone would turn "İ" into two characters, and shift the indexes after it.
    return text.replace("İ", "i").lower()


def _filter_typable(paths: Iterable[str]) -> Iterator[str]:
    return (path for path in paths if path.isprintable() or (printable(path) == path and "\n" not in path))
