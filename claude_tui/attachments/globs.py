"""A glob as a shell reads it: `*` stays within a folder, `**` crosses any number, `{a,b}` is either."""

import re
from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple

_MAGIC = re.compile(r"[*?]|\[[^\[\]]+\]|\[[\[\]]\]|\{[^{},]*+,[^{}]*+[{}]|\{\{")
_BRACES = re.compile(r"\{([^{},]*+,[^{}]*+)\}")
_MOST_SPELLINGS = 256


class Glob(NamedTuple):
    way: str  # the folders before its first wildcard, with their last slash
    spellings: list[list[str]]  # of the rest, each cut at its slashes

    @classmethod
    def of(cls, typed: str) -> "Glob | None":
        if not (magic := _MAGIC.search(typed)):
            return None
        cut = typed.rfind("/", 0, magic.start()) + 1
        return cls(typed[:cut], [_parts(each) for each in _spelt_out(typed[cut:])])

    def matches(self, path: str) -> bool:
        return any(len(parts) in _reached(parts, path) for parts in self.spellings)

    def may_match_below(self, folder: str) -> bool:
        return any(at < len(parts) for parts in self.spellings for at in _reached(parts, folder))


def _parts(spelling: str) -> list[str]:
    spelling += "**" if spelling.endswith("/") else ""
    return re.sub(r"(^|/)\*\*$", r"\1**/*", spelling).split("/")


def _spelt_out(glob: str) -> list[str]:
    spellings = [glob]
    while len(spellings) < _MOST_SPELLINGS and (open_ones := [s for s in spellings if _BRACES.search(s)]):
        spellings.remove(open_ones[0])
        before, choices, after = _BRACES.split(open_ones[0], maxsplit=1)
        spellings += [before + choice + after for choice in choices.split(",")]
    return spellings


def _reached(parts: Sequence[str], path: str) -> set[int]:
    """How far into the glob the path can have come."""

    def past_stars(places: set[int]) -> set[int]:
        for at, part in enumerate(parts):
            if at in places and part == "**":
                places.add(at + 1)
        return places

    places = past_stars({0})
    for name in path.split("/"):
        going_on = (at for at in places if at < len(parts) and fnmatchcase(name, parts[at]))
        places = past_stars({at if parts[at] == "**" else at + 1 for at in going_on})
    return places
