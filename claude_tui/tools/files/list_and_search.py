"""Lists and searches files for the `files` tool, omitting those that the project ignores.

The functions here read the file system, so call them off the event loop.
"""

import time
from collections.abc import Iterator
from fnmatch import fnmatchcase
from pathlib import Path

from claude_tui.attachments.text_decoder import NotTextError
from claude_tui.errors import AppError
from claude_tui.json_values import Block
from claude_tui.project.ignore_rules import inherited_rules
from claude_tui.project.regular_files import format_size
from claude_tui.project.secret_detection import has_private_key, looks_secret
from claude_tui.project.walk_folder import Entry, walk
from claude_tui.text import plural
from claude_tui.tools.files.permissions import (
    MAX_FILE_BYTES,
    MAX_OUTPUT_CHARS,
    read_limited_bytes,
    resolve_inside,
    why_sensitive,
)
from claude_tui.tools.files.read_file import decode_and_redact
from claude_tui.tools.local_tool import text_block

MAX_LIST_ENTRIES = 500
MAX_SEARCH_MATCHES = 200
MAX_WALK_SECONDS = 10.0
GENERATED_FOLDERS = ("node_modules", "__pycache__", "venv")
_EXCERPT_CHARS = 240


class _FolderWalk:
    """Iterates over the paths under a folder, and stops when a time limit is reached.

    It skips some paths, such as unreadable ones and those that a file like .gitignore excludes. It counts the
    skipped paths. Shallower paths come first, and paths in the same folder are sorted by name.
    """

    def __init__(self, root: Path, start: Path, *, recursive: bool) -> None:
        self._root, self._start = root, start
        self._recursive = recursive
        self._timed_out = False
        self.skipped_count = 0  # The number of paths that were unreadable or too large.
        self.excluded_count = 0  # The number of paths that were ignored by the project or looked secret.

    def __iter__(self) -> Iterator[Path]:
        deadline = time.monotonic() + MAX_WALK_SECONDS
        for entry in walk(self._start, self._should_enter, inherited_rules(self._root, self._start)):
            if time.monotonic() >= deadline:
                self._timed_out = True
                return
            if entry.is_ignored:
                self.excluded_count += 1
            elif entry.kind == "unreadable":
                self.skipped_count += 1
            else:
                yield self._start / entry.path

    def _should_enter(self, folder: Entry) -> bool:
        """Return True if the walk should descend into this subfolder."""
        return self._recursive and not folder.name.startswith(".") and folder.name not in GENERATED_FOLDERS

    def notes(self) -> Iterator[str]:
        """Yield notes that tell the model why the results of this folder scan may be incomplete.

        The notes say how many paths were skipped, and whether the scan reached its time limit.
        """
        if self.excluded_count:
            yield f"[Left out {plural(self.excluded_count, 'path')}: ignored by the project, or secret.]"
        if self.skipped_count:
            skipped = plural(self.skipped_count, "path")
            yield f"[Skipped {skipped}: unreadable, or over {format_size(MAX_FILE_BYTES)}.]"
        if self._timed_out:
            yield f"[Cut after {MAX_WALK_SECONDS:g} s, so there may be more. Narrow the path.]"


def _matches_glob(path: Path, root: Path, start: Path, glob: str) -> bool:
    """Return True if `glob` matches the file at `path`.

    Three forms are tried: the file's name, its path relative to `root`, and its path relative to `start`.
    `root` is the chat's folder, and `start` is the folder being scanned.
    """
    spellings = (path.name, path.relative_to(root).as_posix(), path.relative_to(start).as_posix())
    # Here `*` also matches across folders, and `**/` may match no folder at all.
    return any(
        fnmatchcase(spelling, pattern)
        for spelling in spellings
        for pattern in (glob, glob.replace("**/", ""))
    )


def _limit_output(lines: Iterator[str], limit: int, empty_message: str) -> list[str]:
    """Return the first `limit` lines, or fewer if their total length would exceed `MAX_OUTPUT_CHARS`.

    If any lines are left out, a last line says so. If `lines` is empty, return `[empty_message]`.
    """
    collected: list[str] = []
    chars_left = MAX_OUTPUT_CHARS
    for line in lines:
        chars_left -= len(line) + 1
        if len(collected) == limit or chars_left < 0:
            return [
                *collected,
                f"[Cut after {plural(len(collected), 'result')}. Narrow the path or the glob.]",
            ]
        collected.append(line)
    return collected or [empty_message]


def list_files(root: Path, path: str = ".", recursive: bool = False, glob: str = "*") -> Block:
    """Return a text block that lists the files and folders at `path`, with the size of each file."""
    start = resolve_inside(root, path)
    paths = _FolderWalk(root, start, recursive=recursive or "/" in glob)
    entries = (_format_entry(root, child) for child in paths if _matches_glob(child, root, start, glob))
    return text_block("\n".join([*_limit_output(entries, MAX_LIST_ENTRIES, "[No files.]"), *paths.notes()]))


def _format_entry(root: Path, path: Path) -> str:
    """Return one line of a file listing: the relative path, followed by "/" or by the file's size."""
    name = path.relative_to(root).as_posix()
    try:
        target = resolve_inside(root, path)
        if target.is_dir():
            return f"{name}/"
        return f"{name}\t{format_size(target.stat().st_size)}"
    except (AppError, OSError):
        return f"{name}\t(out of reach)"


def search(root: Path, query: str, path: str = ".", glob: str = "*", case_sensitive: bool = False) -> Block:
    """Search the file or folder at `path`, and return a text block with the lines that contain `query`.

    A search of a folder reads only the files that match `glob`. It skips hidden files, files that the project
    ignores, and files that may hold secrets.
    """
    if "\n" in query:
        raise AppError("`query` must be within one line.")
    start = resolve_inside(root, path)
    paths = _FolderWalk(root, start, recursive=True)

    def search_file(file: Path) -> Iterator[str]:
        name = file.relative_to(root).as_posix()
        decoded = decode_and_redact(read_limited_bytes(resolve_inside(root, file), name), name)
        if file != start and has_private_key(decoded.text):
            paths.excluded_count += 1
            return
        for index, (number, excerpt) in enumerate(_matching_lines(decoded.text, query, case_sensitive)):
            if decoded.note and index == 0:
                yield f"[{name}: {decoded.note}.]"
            yield f"{name}:{number}: {excerpt}"

    def search_folder() -> Iterator[str]:
        for file in paths:
            try:
                if (
                    file.name.startswith(".")
                    or not _matches_glob(file, root, start, glob)
                    or not file.is_file()
                ):
                    continue
                if looks_secret(file, root) or (file.is_symlink() and why_sensitive(root, file)):
                    paths.excluded_count += 1
                else:
                    yield from search_file(file)
            except NotTextError:
                continue
            except (AppError, OSError):
                paths.skipped_count += 1

    hits = search_folder() if start.is_dir() else search_file(start)
    return text_block("\n".join([*_limit_output(hits, MAX_SEARCH_MATCHES, "[No matches.]"), *paths.notes()]))


def _matching_lines(text: str, query: str, case_sensitive: bool) -> Iterator[tuple[int, str]]:
    """Yield the line number and an excerpt of each line in `text` that contains `query`."""
    folded = text
    if not case_sensitive:
        folded = text.casefold()
        query = query.casefold()
    if query not in folded:
        return
    for number, (line, searched) in enumerate(zip(text.split("\n"), folded.split("\n"), strict=True), 1):
        if (position := searched.find(query)) >= 0:
            start = max(0, min(position - _EXCERPT_CHARS // 3, len(line) - _EXCERPT_CHARS))
            end = start + _EXCERPT_CHARS
            prefix = "…" if start else ""
            suffix = "…" if end < len(line) else ""
            yield number, prefix + line[start:end] + suffix
