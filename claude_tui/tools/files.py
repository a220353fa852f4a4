"""The `files` tool: read, list and search under the working directory, and nowhere else."""

import asyncio
import os
import time
from collections.abc import Callable, Iterator
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from claude_tui.attachments.decoding import NotText, decode_text
from claude_tui.attachments.images import image_block, image_format
from claude_tui.attachments.opening import open_regular, size_text
from claude_tui.errors import Problem
from claude_tui.json_values import Block, Json
from claude_tui.text import count, one_line
from claude_tui.threads import in_thread
from claude_tui.tools.local import LocalTool, ToolOutput, failed, text_block

OUTPUT_CHARS = 50_000
READ_LINES = 2000
LIST_ENTRIES = 500
SEARCH_MATCHES = 200
FILE_BYTES = 20_000_000
WALK_SECONDS = 10.0
_STALL_SECONDS = 30.0  # a network drive that does not answer
_EXCERPT_CHARS = 240
_GENERATED = ("node_modules", "__pycache__", "venv")
_TYPES = {"string": str, "integer": int, "boolean": bool}


def file_tools(root: Path) -> list[LocalTool]:
    path = {"type": "string", "description": "Relative to the working directory."}
    glob = {"type": "string", "description": "Only files whose name or path matches, such as *.py."}
    number = {"type": "integer", "minimum": 1}
    skipped = f"hidden folders, links to folders, {', '.join(_GENERATED)}"
    return [
        _tool(
            root,
            "read_file",
            "Read a text file, with line numbers, or an image under the user's working directory. "
            "A long file comes in pages, and each says how to get the next.",
            _read,
            required=["path"],
            path=path,
            offset={**number, "description": "The first line to read; the default is 1."},
            limit={**number, "description": f"How many lines to read, at most {READ_LINES}."},
            column={**number, "description": "Where to start in the first line, to continue a cut one."},
        ),
        _tool(
            root,
            "list_files",
            "List a folder under the user's working directory, by default that directory. Folders end in /.",
            _list,
            required=[],
            path=path,
            recursive={"type": "boolean", "description": f"List subfolders too, but not {skipped}."},
            glob=glob,
        ),
        _tool(
            root,
            "search_files",
            "Find the lines that hold a literal text (no regular expression) under the user's working "
            f"directory. Unless `path` names them, it skips hidden files, {skipped}.",
            _search,
            required=["query"],
            query={"type": "string", "description": "The text to find, within one line."},
            path=path,
            glob=glob,
            case_sensitive={"type": "boolean", "description": "The default is false."},
        ),
    ]


def _tool(
    root: Path,
    name: str,
    description: str,
    work: Callable[..., Block],
    required: list[str],
    **properties: Json,
) -> LocalTool:
    async def run(arguments: Json) -> ToolOutput:
        try:
            checked = _checked(arguments, properties, required)
            async with asyncio.timeout(_STALL_SECONDS):
                return ToolOutput([await in_thread(lambda: work(root.resolve(), **checked))])
        except Problem as problem:
            failure = str(problem)
        except TimeoutError:
            failure = f"The file system did not answer within {_STALL_SECONDS:g} s."
        except OSError as error:
            failure = f"Could not read that path: {error.strerror or error}."
        return failed(failure)

    schema = {"type": "object", "properties": properties, "required": required, "additionalProperties": False}
    return LocalTool(name, description, schema, run)


def _checked(arguments: Any, properties: dict[str, Json], required: list[str]) -> Json:
    if not isinstance(arguments, dict):
        raise Problem("The arguments must be an object.")
    given = {key: value for key, value in arguments.items() if value not in (None, "")}
    for key, value in given.items():
        if key not in properties:
            raise Problem(f"There is no argument `{one_line(key)}`. Use: {', '.join(properties)}.")
        if type(value) is not _TYPES[properties[key]["type"]]:
            raise Problem(f"`{key}` must be of type {properties[key]['type']}.")
        if type(value) is int and value < 1:
            raise Problem(f"`{key}` must be 1 or more.")
    for key in required:
        if key not in given:
            raise Problem(f"`{key}` is required.")
    return given


def _text(lines: list[str]) -> Block:
    return text_block("\n".join(lines))


def _inside(root: Path, path: str | Path) -> Path:
    """Where `path` really leads. The refusal is the same whether or not something is there."""
    target = root / path
    try:
        # On Windows, merely resolving a network path signs in to its host.
        if target.drive.casefold() == root.drive.casefold():
            target = target.resolve()
            # Resolving stops at a loop of links and leaves what follows it unchecked.
            if target.is_relative_to(root) and target.resolve() == target:
                return target
    except (OSError, RuntimeError, ValueError) as error:
        raise Problem(f"{one_line(str(path))} is not a valid path.") from error
    raise Problem(f"{one_line(str(path))} is outside the working directory.")


def _contents(target: Path, name: str) -> bytes:
    with open_regular(target, name) as (file, size):
        if size > FILE_BYTES:
            raise Problem(f"{name} is {size_text(size)}; the limit is {size_text(FILE_BYTES)}.")
        return file.read(FILE_BYTES)


def _read(root: Path, path: str, offset: int = 1, limit: int = READ_LINES, column: int = 1) -> Block:
    name = one_line(path)
    data = _contents(_inside(root, path), name)
    if image_format(data):
        return image_block(data, name)
    if data.startswith(b"%PDF-"):
        raise Problem(f"{name} is a PDF, which this tool cannot read. The user can attach it.")
    decoded = decode_text(data, name)
    if not decoded.text:
        return _text([f"[{name} is empty.]"])
    lines = decoded.text.removesuffix("\n").split("\n")
    if offset > len(lines):
        raise Problem(f"{name} has only {count(len(lines), 'line')}.")
    notes = [f"[{name}: {decoded.note}.]"] if decoded.note else []
    return _text([*notes, *_page(lines, offset, min(limit, READ_LINES), column)])


def _page(lines: list[str], offset: int, limit: int, column: int) -> Iterator[str]:
    room = OUTPUT_CHARS
    for number in range(offset, len(lines) + 1):
        line = lines[number - 1][column - 1 if number == offset else 0 :]
        if number == offset and len(line) > room:
            yield f"{number}\t{line[:room]}"
            yield f"[Cut inside line {number}. Continue with offset={number}, column={column + room}.]"
            return
        if len(line) > room or number == offset + limit:
            yield f"[Cut after line {number - 1} of {len(lines)}. Continue with offset={number}.]"
            return
        yield f"{number}\t{line}"
        room -= len(line) + len(str(number)) + 2


class _Walk:
    """The entries under a folder, shallowest first and by name, for as long as time allows."""

    def __init__(self, start: Path, *, recursive: bool) -> None:
        self._start = start
        self._recursive = recursive
        self._deadline = time.monotonic() + WALK_SECONDS
        self._late = False
        self.skipped = 0

    def __iter__(self) -> Iterator[Path]:
        folders = [self._start]
        for folder in folders:
            for path in self._children(folder):
                if self._out_of_time():
                    return
                yield path
                if self._recursive and self._may_enter(path):
                    folders.append(path)
            if self._late:
                return

    def _out_of_time(self) -> bool:
        self._late = time.monotonic() >= self._deadline
        return self._late

    def _children(self, folder: Path) -> list[Path]:
        names = []
        try:
            with os.scandir(folder) as entries:
                for entry in entries:
                    if self._out_of_time():
                        break
                    names.append(entry.name)
        except OSError:
            if folder == self._start:
                raise
            self.skipped += 1
        return [folder / name for name in sorted(names)]

    def _may_enter(self, path: Path) -> bool:
        if path.name.startswith(".") or path.name in _GENERATED:
            return False
        try:
            return path.is_dir() and path.resolve() == path  # neither a link nor a Windows junction
        except OSError:
            return False

    def notes(self) -> Iterator[str]:
        if self.skipped:
            yield f"[Skipped {count(self.skipped, 'path')}: unreadable, or over {size_text(FILE_BYTES)}.]"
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
            return [*kept, f"[Cut after {count(len(kept), 'result')}. Narrow the path or the glob.]"]
        kept.append(line)
    return kept or [nothing]


def _list(root: Path, path: str = ".", recursive: bool = False, glob: str = "*") -> Block:
    start = _inside(root, path)
    walk = _Walk(start, recursive=recursive or "/" in glob)
    entries = (_entry(root, each) for each in walk if _matches(each, root, start, glob))
    return _text([*_bounded(entries, LIST_ENTRIES, "[No files.]"), *walk.notes()])


def _entry(root: Path, path: Path) -> str:
    name = path.relative_to(root).as_posix()
    try:
        target = _inside(root, path)
        return f"{name}/" if target.is_dir() else f"{name}\t{size_text(target.stat().st_size)}"
    except (Problem, OSError):
        return f"{name}\t(out of reach)"


def _search(root: Path, query: str, path: str = ".", glob: str = "*", case_sensitive: bool = False) -> Block:
    if "\n" in query:
        raise Problem("`query` must be within one line.")
    start = _inside(root, path)
    walk = _Walk(start, recursive=True)

    def hits_in(file: Path) -> Iterator[str]:
        name = file.relative_to(root).as_posix()
        decoded = decode_text(_contents(_inside(root, file), name), name)
        for index, (number, excerpt) in enumerate(_hits(decoded.text, query, case_sensitive)):
            if decoded.note and index == 0:
                yield f"[{name}: {decoded.note}.]"
            yield f"{name}:{number}: {excerpt}"

    def hits_under() -> Iterator[str]:
        for file in walk:
            try:
                if not file.name.startswith(".") and _matches(file, root, start, glob) and file.is_file():
                    yield from hits_in(file)
            except NotText:
                continue
            except (Problem, OSError):
                walk.skipped += 1

    hits = hits_under() if start.is_dir() else hits_in(start)
    return _text([*_bounded(hits, SEARCH_MATCHES, "[No matches.]"), *walk.notes()])


def _hits(text: str, query: str, case_sensitive: bool) -> Iterator[tuple[int, str]]:
    folded, query = (text, query) if case_sensitive else (text.casefold(), query.casefold())
    if query not in folded:
        return
    for number, (line, searched) in enumerate(zip(text.split("\n"), folded.split("\n"), strict=True), 1):
        if (at := searched.find(query)) >= 0:
            start = max(0, min(at - _EXCERPT_CHARS // 3, len(line) - _EXCERPT_CHARS))
            end = start + _EXCERPT_CHARS
            yield number, ("…" if start else "") + line[start:end] + ("…" if end < len(line) else "")
