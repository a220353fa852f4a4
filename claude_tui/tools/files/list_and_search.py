"""Lists and searches, without what the project ignores. They block."""

import time
from collections.abc import Iterator
from fnmatch import fnmatchcase
from pathlib import Path

from claude_tui.attachments.text_decoder import NotTextError
from claude_tui.errors import AppError
from claude_tui.json_values import Block
from claude_tui.project.ignore_rules import rules_in
from claude_tui.project.regular_files import size_text
from claude_tui.project.secret_detection import holds_a_private_key, looks_secret
from claude_tui.project.walk_folder import Entry, walk
from claude_tui.text import plural
from claude_tui.tools.files.permissions import FILE_BYTES, OUTPUT_CHARS, contents, inside, why_closed
from claude_tui.tools.files.read_file import text_of
from claude_tui.tools.local_tool import text_block

LIST_ENTRIES = 500
SEARCH_MATCHES = 200
WALK_SECONDS = 10.0
GENERATED = ("node_modules", "__pycache__", "venv")
_EXCERPT_CHARS = 240


class _Walk:
    """The paths under a folder, shallowest first and by name, for as long as time allows."""

    def __init__(self, root: Path, start: Path, *, recursive: bool) -> None:
        self._root, self._start = root, start
        self._recursive = recursive
        self._late = False
        self.skipped = self.closed = 0

    def __iter__(self) -> Iterator[Path]:
        deadline = time.monotonic() + WALK_SECONDS
        for entry in walk(self._start, self._enters, rules_in(self._root, self._start)):
            if time.monotonic() >= deadline:
                self._late = True
                return
            if entry.is_ignored:
                self.closed += 1
            elif entry.kind == "unreadable":
                self.skipped += 1
            else:
                yield self._start / entry.path

    def _enters(self, folder: Entry) -> bool:
        return self._recursive and not folder.name.startswith(".") and folder.name not in GENERATED

    def notes(self) -> Iterator[str]:
        if self.closed:
            yield f"[Left out {plural(self.closed, 'path')}: ignored by the project, or secret.]"
        if self.skipped:
            yield f"[Skipped {plural(self.skipped, 'path')}: unreadable, or over {size_text(FILE_BYTES)}.]"
        if self._late:
            yield f"[Cut after {WALK_SECONDS:g} s, so there may be more. Narrow the path.]"


def _matches(path: Path, root: Path, start: Path, glob: str) -> bool:
    spellings = (path.name, path.relative_to(root).as_posix(), path.relative_to(start).as_posix())
    # `*` crosses folders here, and `**/` may stand for no folder at all.
    return any(
        fnmatchcase(each, pattern) for each in spellings for pattern in (glob, glob.replace("**/", ""))
    )


def _bounded(lines: Iterator[str], limit: int, nothing: str) -> list[str]:
    kept: list[str] = []
    room = OUTPUT_CHARS
    for line in lines:
        room -= len(line) + 1
        if len(kept) == limit or room < 0:
            return [*kept, f"[Cut after {plural(len(kept), 'result')}. Narrow the path or the glob.]"]
        kept.append(line)
    return kept or [nothing]


def list_files(root: Path, path: str = ".", recursive: bool = False, glob: str = "*") -> Block:
    start = inside(root, path)
    paths = _Walk(root, start, recursive=recursive or "/" in glob)
    entries = (_entry(root, each) for each in paths if _matches(each, root, start, glob))
    return text_block("\n".join([*_bounded(entries, LIST_ENTRIES, "[No files.]"), *paths.notes()]))


def _entry(root: Path, path: Path) -> str:
    name = path.relative_to(root).as_posix()
    try:
        target = inside(root, path)
        return f"{name}/" if target.is_dir() else f"{name}\t{size_text(target.stat().st_size)}"
    except (AppError, OSError):
        return f"{name}\t(out of reach)"


def search(root: Path, query: str, path: str = ".", glob: str = "*", case_sensitive: bool = False) -> Block:
    if "\n" in query:
        raise AppError("`query` must be within one line.")
    start = inside(root, path)
    paths = _Walk(root, start, recursive=True)

    def hits_in(file: Path) -> Iterator[str]:
        name = file.relative_to(root).as_posix()
        decoded = text_of(contents(inside(root, file), name), name)
        if file != start and holds_a_private_key(decoded.text):
            paths.closed += 1
            return
        for index, (number, excerpt) in enumerate(_hits(decoded.text, query, case_sensitive)):
            if decoded.note and index == 0:
                yield f"[{name}: {decoded.note}.]"
            yield f"{name}:{number}: {excerpt}"

    def hits_under() -> Iterator[str]:
        for file in paths:
            try:
                if file.name.startswith(".") or not _matches(file, root, start, glob) or not file.is_file():
                    continue
                if looks_secret(file, root) or (file.is_symlink() and why_closed(root, file)):
                    paths.closed += 1
                else:
                    yield from hits_in(file)
            except NotTextError:
                continue
            except (AppError, OSError):
                paths.skipped += 1

    hits = hits_under() if start.is_dir() else hits_in(start)
    return text_block("\n".join([*_bounded(hits, SEARCH_MATCHES, "[No matches.]"), *paths.notes()]))


def _hits(text: str, query: str, case_sensitive: bool) -> Iterator[tuple[int, str]]:
    folded, query = (text, query) if case_sensitive else (text.casefold(), query.casefold())
    if query not in folded:
        return
    for number, (line, searched) in enumerate(zip(text.split("\n"), folded.split("\n"), strict=True), 1):
        if (at := searched.find(query)) >= 0:
            start = max(0, min(at - _EXCERPT_CHARS // 3, len(line) - _EXCERPT_CHARS))
            end = start + _EXCERPT_CHARS
            yield number, ("…" if start else "") + line[start:end] + ("…" if end < len(line) else "")
