"""Output helpers for commands. Results go to standard output, and all other messages to standard error."""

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
from claude_tui.text import escape_json_controls, one_line, printable, redact

INTERRUPTED = 130  # The exit status after Ctrl+C.
_STALL_SECONDS = 2

_writer: BackgroundWriter | None = None


class BackgroundOutput:
    """Makes `write` and `print_notice` use a background thread until `finish` is called.

    A slow reader of the output then cannot block the caller.
    """

    def __init__(self) -> None:
        global _writer
        sys.stdout.flush()
        self._outer_writer = _writer
        self._writer = BackgroundWriter()
        _writer = self._writer

    def finish(self, *, may_give_up: bool) -> None:
        """Wait until all queued output is written, and then stop using the background thread.

        If `may_give_up` is True, ignore write errors, and drop the remaining output if writing gets stuck.
        Writing can get stuck when the output is piped to a program such as `less`.
        """
        global _writer
        _writer = self._outer_writer
        is_written = False
        try:
            is_written = self._writer.close(_STALL_SECONDS if may_give_up else None)
        finally:
            for stream in (sys.stdout, sys.stderr):
                if not is_written or (stream is sys.stderr and stream in self._writer.errors):
                    discard(stream)
        error = self._writer.errors.get(sys.stdout)
        if error and not may_give_up:
            raise error


def write(stream: TextIO, text: str) -> None:
    """Write text to a stream, and flush the stream.

    While a `BackgroundOutput` is active, the text is queued for a background thread instead. If that thread
    cannot write to standard output, the next `write` to standard output raises the error.
    `BackgroundOutput.finish` can raise the error too.
    """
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
    """Print a status or error message to standard error, with control codes and secrets removed."""
    if sys.stderr:
        write(sys.stderr, printable(redact(text)) + "\n")


def print_json(value: object) -> None:
    print_json_text(json.dumps(value, indent=2, ensure_ascii=False))


def print_json_text(text: str) -> None:
    import click

    click.echo(escape_json_controls(text))


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]], right: Collection[int] = ()) -> None:
    """Print rows as aligned columns under a bold header. `right` lists the columns to align right."""
    import click
    from rich.cells import cell_len

    table = [[one_line(cell, 300) for cell in row] for row in (header, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*table, strict=True)]
    for number, row in enumerate(table):
        gaps = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        cells = [gaps[i] + cell if i in right else cell + gaps[i] for i, cell in enumerate(row)]
        bold = True if number == 0 and not is_dumb_terminal() else None
        click.secho("  ".join(cells).rstrip(), bold=bold)


def is_dumb_terminal() -> bool:
    """Return True if the terminal says that it does not understand escape codes."""
    return os.environ.get("TERM") == "dumb"


def has_terminal() -> bool:
    return sys.stdin.isatty() and sys.stdout.isatty()


def can_run_app() -> bool:
    """Return True if there is a terminal that can show the full-screen app."""
    return has_terminal() and not is_dumb_terminal()


def confirm(question: str, yes: bool) -> bool:
    """Ask the user to confirm an action that cannot be undone, and return the answer.

    If `yes` is True, return True without asking. If `yes` is False and there is no terminal to ask on, raise
    `UsageError`.
    """
    if not yes and not sys.stdin.isatty():
        raise UsageError(
            "This cannot be undone, and there is no terminal to ask for confirmation.",
            "Add --yes to confirm.",
        )
    import click

    return yes or click.confirm(printable(question), err=True)


def check_can_write(paths: Iterable[Path], force: bool, database: Path) -> None:
    """Raise `UsageError` if any path is the history database, or is an existing file and `force` is False.

    Call this before writing any of the files, so that an error does not leave the work half done.
    """
    for path in filter(Path.is_file, paths):
        if database.exists() and path.samefile(database):
            raise UsageError(
                f"{path} is the chat history database, and cannot be overwritten.",
                "Choose another file name.",
            )
        if not force:
            raise UsageError(f"{path} already exists, so nothing was written.", "Add --force to replace it.")


def write_file(path: Path, write: Callable[[BinaryIO], None]) -> None:
    """Open `path` for binary writing, and call `write(file)` to write the content.

    An existing regular file is replaced only after `write` has succeeded.
    """
    is_stream = path.exists() and not path.is_file()  # A device or a pipe is written to, not replaced.
    destination = path.open("wb") if is_stream else atomic_writer(path)
    with destination as out:
        write(out)


def iso_time(timestamp: float) -> str:
    return datetime.fromtimestamp(timestamp, UTC).isoformat(timespec="seconds")


def local_time(timestamp: float | None) -> str:
    return "" if timestamp is None else f"{datetime.fromtimestamp(timestamp):%Y-%m-%d %H:%M}"


def as_json_object(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Return a copy of `fields` with its timestamps converted to ISO 8601 text.

    A value counts as a timestamp if its dict key ends in "_at", as in "created_at".
    """
    result = dict(fields)
    for key, value in fields.items():
        if key.endswith("_at") and value is not None:
            result[key] = iso_time(value)
    return result


def discard(stream: TextIO) -> None:
    """Send all further output of `stream` to the null device. Use this when writing to it has failed.

    Without this, Python would report another error when it flushes the stream on exit.
    """
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
