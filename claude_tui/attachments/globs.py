"""Match paths against shell-style globs.

`*` matches within one folder, `**` crosses any number of folders, and `{a,b}` matches either alternative.
"""

import re
from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple

_WILDCARD = re.compile(r"[*?]|\[[^\[\]]+\]|\[[\[\]]\]|\{[^{},]*+,[^{}]*+[{}]|\{\{")
_BRACES = re.compile(r"\{([^{},]*+,[^{}]*+)\}")
_MAX_EXPANSIONS = 256


class Glob(NamedTuple):
    """A glob such as "src/**/*.py", split into its fixed `prefix` ("src/") and the patterns after that."""

    prefix: str  # The folders before the first wildcard, including the last slash.
    patterns: list[list[str]]  # The rest of the glob with its braces expanded, each split at slashes.

    @classmethod
    def parse(cls, typed: str) -> "Glob | None":
        """Parse a glob, or return None if the text contains no wildcard."""
        wildcard = _WILDCARD.search(typed)
        if not wildcard:
            return None
        prefix_end = typed.rfind("/", 0, wildcard.start()) + 1
        return cls(
            typed[:prefix_end], [_split_pattern(pattern) for pattern in _expand_braces(typed[prefix_end:])]
        )

    def matches(self, path: str) -> bool:
        """Return True if the glob matches `path`, which is relative to the folder `self.prefix`."""
        return any(len(parts) in _reachable_positions(parts, path) for parts in self.patterns)

    def may_match_below(self, folder: str) -> bool:
        """Return True if the glob could match something inside this folder."""
        return any(
            index < len(parts) for parts in self.patterns for index in _reachable_positions(parts, folder)
        )


def _split_pattern(pattern: str) -> list[str]:
    """Split a glob pattern at its slashes.

    A final `/` or `**` is expanded to match all files at any depth. For example, "src/" gives ["src", "**",
    "*"].
    """
    if pattern.endswith("/"):
        pattern += "**"
    return re.sub(r"(^|/)\*\*$", r"\1**/*", pattern).split("/")


def _expand_braces(glob: str) -> list[str]:
    patterns = [glob]
    while len(patterns) < _MAX_EXPANSIONS:
        unexpanded = [pattern for pattern in patterns if _BRACES.search(pattern)]
        if not unexpanded:
            break
        patterns.remove(unexpanded[0])
        before, choices, after = _BRACES.split(unexpanded[0], maxsplit=1)
        patterns += [before + choice + after for choice in choices.split(",")]
    return patterns


def _reachable_positions(parts: Sequence[str], path: str) -> set[int]:
    """Match `path` against the start of a glob, and return the positions in `parts` where a match can end.

    `parts` is the glob split at its slashes. With ["src", "*.py"], the path "src" gives {1}, "src/a.py" gives
    {2} (a full match), and "docs" gives an empty set. A glob with `**` can give several positions.
    """

    def skip_double_stars(positions: set[int]) -> set[int]:
        for index, part in enumerate(parts):
            if index in positions and part == "**":
                positions.add(index + 1)
        return positions

    positions = skip_double_stars({0})
    for name in path.split("/"):
        matching = (index for index in positions if index < len(parts) and fnmatchcase(name, parts[index]))
        positions = skip_double_stars({index if parts[index] == "**" else index + 1 for index in matching})
    return positions
