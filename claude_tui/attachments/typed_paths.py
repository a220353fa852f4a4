"""What a typed name stands for: a file, some of its lines, a folder or a glob. Everything here blocks."""

import os
import re
from pathlib import Path
from typing import NamedTuple

from claude_tui.attachments import file_loader
from claude_tui.attachments.file_loader import AttachmentLimits, LineRange
from claude_tui.attachments.folder_bundle import read_bundle
from claude_tui.attachments.globs import Glob
from claude_tui.file_utils import exists, expanded
from claude_tui.model.message import Attachment
from claude_tui.text import one_line

LINES = re.compile(r"(.*?):(\d{1,9})(-(\d{1,9})?)?")
_MEANT_AS_A_GLOB = re.compile(r"\*[\w./]|[/.]\*|[/.]\{[^{},]*+,[^{}]*+[{}]")


class PathSpec(NamedTuple):
    path: Path  # for a glob, the folder in which it begins
    name: str
    lines: LineRange | None = None
    glob: Glob | None = None

    @property
    def is_many(self) -> bool:
        return bool(self.glob) or self.name.endswith("/")


def named(typed: str, root: Path) -> PathSpec:
    """A path that exists is taken as it is, though it may hold a colon or brackets."""
    path = root / expanded(Path(typed))
    if not exists(path):
        if found := LINES.fullmatch(typed):
            path = root / expanded(Path(found[1]))
            last = int(found[4]) if found[4] else None if found[3] else int(found[2])
            return PathSpec(path, _name(path, root), LineRange(int(found[2]), last))
        if glob := Glob.of(typed.replace(os.sep, "/")):
            return _glob(typed, glob, root)
    return PathSpec(path, _name(path, root) + ("/" if exists(path) and path.is_dir() else ""))


def _glob(typed: str, glob: Glob, root: Path) -> PathSpec:
    """Brackets in the name of a folder that exists are no wildcard."""
    parts = typed.replace(os.sep, "/").split("/")
    ways = ("/".join(parts[:end]) + "/" for end in range(len(parts) - 1, 0, -1))
    way = next((way for way in ways if exists(root / expanded(Path(way)))), "")
    if len(way) > len(glob.way) and (rest := Glob.of(typed[len(way) :])):
        glob = rest._replace(way=way + rest.way)
    start = root / expanded(Path(glob.way))
    way = "" if start == root else f"{_name(start, root)}/"
    return PathSpec(start, one_line(way + typed[len(glob.way) :], 255), glob=glob._replace(way=way))


def read(what: PathSpec, root: Path, limits: AttachmentLimits) -> list[Attachment]:
    if what.is_many:
        return [read_bundle(what.name, root, what.path, what.glob, limits.text_limit)]
    return file_loader.read_file(what.path, what.name, limits, what.lines)


def is_there(typed: str, root: Path) -> bool:
    """In prose, a question mark or a last star is more likely punctuation than a wildcard."""
    if not typed.strip("/~"):
        return False
    what = named(typed, root)
    is_meant = not what.glob or (_MEANT_AS_A_GLOB.search(typed) and re.search(r"[\w*/}]$", typed))
    return bool(is_meant) and exists(what.path)


def stamp(what: PathSpec) -> tuple[int, int] | None:
    """It changes when the file does."""
    try:
        status = what.path.stat()
    except (OSError, ValueError):
        return None
    return status.st_mtime_ns, status.st_size


def _name(path: Path, root: Path) -> str:
    """From the project's top. Of an absolute path outside it, the model is told the last part alone."""
    direct = Path(os.path.normpath(path))
    way = next(
        (each.relative_to(root).as_posix() for each in (direct, path) if each.is_relative_to(root)), None
    )
    return one_line(way or direct.name, 255)
