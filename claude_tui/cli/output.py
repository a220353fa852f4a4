"""Tables and JSON on standard output, and everything else on standard error."""

import json
import os
import sys
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, BinaryIO, TextIO

from claude_tui.errors import UsageError
from claude_tui.file_utils import atomic_writer
from claude_tui.terminal.background_writer import BackgroundWriter
from claude_tui.text import inert_json, one_line, printable, redact

INTERRUPTED = 130
_STALL_SECONDS = 2

_writer: BackgroundWriter | None = None


class BackgroundOutput:
    """While one of these is active, `write` and `print_notice` do not wait for the reader of the output."""

    def __init__(self) -> None:
        global _writer
        sys.stdout.flush()
        self._outer_writer, self._writer = _writer, BackgroundWriter()
        _writer = self._writer

    def finish(self, *, may_give_up: bool) -> None:
        """Wait until everything is written. With `may_give_up`, drop it if nothing reads it."""
        global _writer
        _writer, is_written = self._outer_writer, False
        try:
            is_written = self._writer.close(_STALL_SECONDS if may_give_up else None)
        finally:
            for stream in (sys.stdout, sys.stderr):
                if not is_written or (stream is sys.stderr and stream in self._writer.errors):
                    discard(stream)
        if (error := self._writer.errors.get(sys.stdout)) and not may_give_up:
            raise error


def write(stream: TextIO, text: str) -> None:
    """Write and flush. In the background, an error is raised by the next call or by `finish`."""
    if _writer is None or not _has_descriptor(stream):
        stream.write(text)
        stream.flush()
    elif stream is sys.stdout and stream in _writer.errors:
        raise _writer.errors[stream]
    else:
        _writer.write(stream, text)


def _has_descriptor(stream: TextIO) -> bool:
    try:
        return stream.fileno() >= 0
    except (OSError, ValueError):
        return False


def print_notice(text: str) -> None:
    """Print a message that is not the command's result to stderr, without control codes or secrets."""
    if sys.stderr:
        write(sys.stderr, printable(redact(text)) + "\n")


def print_json(value: object) -> None:
    print_json_text(json.dumps(value, indent=2, ensure_ascii=False))


def print_json_text(text: str) -> None:
    import click

    click.echo(inert_json(text))


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]], right: Collection[int] = ()) -> None:
    import click
    from rich.cells import cell_len

    table = [[one_line(cell, 300) for cell in row] for row in (header, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*table, strict=True)]
    for number, row in enumerate(table):
        gaps = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        cells = [gaps[i] + cell if i in right else cell + gaps[i] for i, cell in enumerate(row)]
        click.secho("  ".join(cells).rstrip(), bold=True if number == 0 else None)


def has_a_terminal() -> bool:
    return sys.stdin.isatty() and sys.stdout.isatty()


def confirm(question: str, yes: bool) -> bool:
    """For what cannot be undone."""
    if not yes and not sys.stdin.isatty():
        raise UsageError("This cannot be undone, and there is no terminal to ask on.", "Give --yes.")
    import click

    return yes or click.confirm(printable(question), err=True)


def check_free(paths: Iterable[Path], force: bool, database: Path) -> None:
    """Before any is written, so that a refusal leaves nothing half done."""
    for path in filter(Path.is_file, paths):
        if database.exists() and path.samefile(database):
            raise UsageError(f"{path} is the history itself.", "Choose another name.")
        if not force:
            raise UsageError(f"{path} exists, so nothing was written.", "Give --force to replace it.")


def write_file(path: Path, write: Callable[[BinaryIO], None]) -> None:
    is_stream = path.exists() and not path.is_file()  # a device or a pipe is written to, never replaced
    with path.open("wb") if is_stream else atomic_writer(path) as out:
        write(out)


def iso_time(moment: float) -> str:
    return datetime.fromtimestamp(moment, UTC).isoformat(timespec="seconds")


def local_time(moment: float | None) -> str:
    return "" if moment is None else f"{datetime.fromtimestamp(moment):%Y-%m-%d %H:%M}"


def as_json_object(fields: Mapping[str, Any]) -> dict[str, Any]:
    """With its moments written out."""
    return {
        key: iso_time(value) if key.endswith("_at") and value is not None else value
        for key, value in fields.items()
    }


def discard(stream: TextIO) -> None:
    """For one that can no longer be written to. Or Python fails once more as it flushes at exit."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
