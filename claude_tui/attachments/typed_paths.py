"""Work out what a typed path refers to: a file, a range of its lines, a folder or a glob.

These functions access the disk, so call them off the event loop.
"""

import os
import re
from pathlib import Path
from typing import NamedTuple

from claude_tui.attachments import file_loader
from claude_tui.attachments.file_loader import AttachmentLimits, LineRange
from claude_tui.attachments.folder_bundle import read_bundle
from claude_tui.attachments.globs import Glob
from claude_tui.file_utils import exists, expand_home
from claude_tui.model.message import Attachment
from claude_tui.text import one_line

PATH_WITH_LINE_RANGE = re.compile(r"(.*?):(\d{1,9})(-(\d{1,9})?)?")
_MEANT_AS_A_GLOB = re.compile(r"\*[\w./]|[/.]\*|[/.]\{[^{},]*+,[^{}]*+[{}]")


class PathSpec(NamedTuple):
    """A path that the user typed, parsed into a file, a range of lines, a folder or a glob."""

    path: Path  # For a glob, the folder in which matching starts.
    name: str
    lines: LineRange | None = None
    glob: Glob | None = None

    @property
    def is_folder_or_glob(self) -> bool:
        return bool(self.glob) or self.name.endswith("/")


def parse_path(typed: str, root: Path) -> PathSpec:
    """Parse a typed path, which may be relative to `root`, end in a line range, or be a glob.

    A path that exists is taken literally, even if it contains a colon or brackets.
    """
    path = root / expand_home(Path(typed))
    if not exists(path):
        if match := PATH_WITH_LINE_RANGE.fullmatch(typed):
            path = root / expand_home(Path(match[1]))
            first = int(match[2])
            if match[4]:
                last = int(match[4])
            elif match[3]:
                last = None  # A range such as `:10-` runs to the end of the file.
            else:
                last = first
            return PathSpec(path, _display_name(path, root), LineRange(first, last))
        if glob := Glob.parse(typed.replace(os.sep, "/")):
            return _glob_spec(typed, glob, root)
    name = _display_name(path, root)
    if exists(path) and path.is_dir():
        name += "/"
    return PathSpec(path, name)


def _glob_spec(typed: str, glob: Glob, root: Path) -> PathSpec:
    """Return the `PathSpec` for the text `typed`, which was parsed as `glob`.

    Brackets in the name of an existing folder, as in "app/[id]/*.ts", are not treated as wildcards.
    """
    parts = typed.replace(os.sep, "/").split("/")
    prefixes = ("/".join(parts[:end]) + "/" for end in range(len(parts) - 1, 0, -1))
    prefix = next((prefix for prefix in prefixes if exists(root / expand_home(Path(prefix)))), "")
    if len(prefix) > len(glob.prefix):
        rest = Glob.parse(typed[len(prefix) :])
        if rest:
            glob = rest._replace(prefix=prefix + rest.prefix)
    start = root / expand_home(Path(glob.prefix))
    prefix = "" if start == root else f"{_display_name(start, root)}/"
    return PathSpec(
        start, one_line(prefix + typed[len(glob.prefix) :], 255), glob=glob._replace(prefix=prefix)
    )


def read_attachments(spec: PathSpec, root: Path, limits: AttachmentLimits) -> list[Attachment]:
    """Read the file, lines, folder or glob that `spec` refers to, and return the attachments."""
    if spec.is_folder_or_glob:
        return [read_bundle(spec.name, root, spec.path, spec.glob, limits.text_limit)]
    return file_loader.read_file(spec.path, spec.name, limits, spec.lines)


def is_existing_path(typed: str, root: Path) -> bool:
    """Return True if the word `typed` names an existing path, or is a glob whose folder exists.

    The word comes from a prompt. In prose, a question mark or a final asterisk is more likely to be
    punctuation than a wildcard. So a word such as "why?" or "note*" does not count as a glob.
    """
    if not typed.strip("/~"):
        return False
    spec = parse_path(typed, root)
    if spec.glob:
        is_meant_as_glob = _MEANT_AS_A_GLOB.search(typed) and re.search(r"[\w*/}]$", typed)
        if not is_meant_as_glob:
            return False
    return exists(spec.path)


def file_stamp(spec: PathSpec) -> tuple[int, int] | None:
    """Return the file's modification time and size, to detect changes. Return None if they cannot be read."""
    try:
        status = spec.path.stat()
    except (OSError, ValueError):
        return None
    return status.st_mtime_ns, status.st_size


def _display_name(path: Path, root: Path) -> str:
    """Return the name that the model sees for a path: the path relative to the project's `root`.

    For an absolute path outside the project, the model sees only the last component.
    """
    normalized = Path(os.path.normpath(path))
    for candidate in (normalized, path):
        if candidate.is_relative_to(root):
            return one_line(candidate.relative_to(root).as_posix(), 255)
    return one_line(normalized.name, 255)
