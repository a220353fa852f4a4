"""Walk a folder tree while applying ignore rules. This reads the disk, so do it off the event loop."""

import os
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Literal, NamedTuple

from claude_tui.project.ignore_rules import IgnoreRules


class Entry(NamedTuple):
    """A file, folder or link that was found while walking a folder tree."""

    path: str  # Relative to where the walk started, with forward slashes.
    kind: Literal["file", "folder", "link", "other", "unreadable"]
    is_ignored: bool

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]


def walk(start: Path, should_enter: Callable[[Entry], bool], rules: IgnoreRules) -> Iterator[Entry]:
    """Yield everything under `start`, breadth first and sorted by name within each folder.

    Symbolic links are not followed. A subfolder is entered only if `rules` does not ignore it and
    `should_enter` returns True. `start` itself is always entered.

    If a subfolder cannot be read, it is yielded a second time, with the kind "unreadable". If `start` cannot
    be read, OSError is raised.
    """
    pending = deque([("", rules)])
    while pending:
        prefix, rules = pending.popleft()
        try:
            folder = start / prefix
            with os.scandir(folder) as children:
                kinds = {child.name: _kind(child) for child in children}
        except OSError:
            if not prefix:
                raise
            yield Entry(prefix.removesuffix("/"), "unreadable", False)
            continue
        rules = rules.with_ignore_files_in(folder, kinds)
        for name, kind in sorted(kinds.items()):
            entry = Entry(prefix + name, kind, rules.ignores(name, kind == "folder"))
            yield entry
            if kind == "folder" and not entry.is_ignored and should_enter(entry):
                pending.append((f"{entry.path}/", rules.for_subfolder(name)))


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
