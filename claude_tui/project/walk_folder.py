"""Going through a folder's tree. Everything here blocks."""

import os
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Literal, NamedTuple

from claude_tui.project.ignore_rules import IgnoreRules


class Entry(NamedTuple):
    path: str  # from where the walk began, with forward slashes
    kind: Literal["file", "folder", "link", "other", "unreadable"]
    is_ignored: bool

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]


def walk(start: Path, enters: Callable[[Entry], bool], rules: IgnoreRules) -> Iterator[Entry]:
    """Shallowest first, and by name. It follows no link, and enters no ignored folder but `start` itself.

    A folder that cannot be read comes a second time, as unreadable. For `start`, that raises OSError.
    """
    pending = deque([("", rules)])
    while pending:
        way, rules = pending.popleft()
        try:
            with os.scandir(folder := start / way) as found:
                kinds = {each.name: _kind(each) for each in found}
        except OSError:
            if not way:
                raise
            yield Entry(way.removesuffix("/"), "unreadable", False)
            continue
        rules = rules.with_own(folder, kinds)
        for name, kind in sorted(kinds.items()):
            entry = Entry(way + name, kind, rules.ignores(name, kind == "folder"))
            yield entry
            if kind == "folder" and not entry.is_ignored and enters(entry):
                pending.append((f"{entry.path}/", rules.below(name)))


def _kind(entry: os.DirEntry[str]) -> Literal["file", "folder", "link", "other"]:
    try:
        if entry.is_file(follow_symlinks=False):
            return "file"
        is_a_junction = os.name == "nt" and Path(entry).resolve().parent != Path(entry).parent.resolve()
        if entry.is_symlink() or is_a_junction:
            return "link"
        return "folder" if entry.is_dir() else "other"
    except OSError:
        return "other"
