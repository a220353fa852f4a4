"""Open a file safely, without hanging if the path turns out to be a pipe, a socket or a device."""

import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from claude_tui.errors import UsageError


@contextmanager
def open_regular(path: Path, name: str) -> Iterator[tuple[BinaryIO, int]]:
    """Open a regular file for reading, and yield the file and its size.

    Raise a UsageError that mentions `name` if the path is not a regular file, or cannot be opened or read.
    """
    try:
        # Check first, because merely opening some devices has side effects.
        _require_regular(path.stat(), name)
        with open(path, "rb", opener=_open_nonblocking) as file:
            status = os.fstat(file.fileno())
            _require_regular(status, name)
            yield file, status.st_size
    except (FileNotFoundError, NotADirectoryError) as error:
        raise UsageError(f"{name} does not exist.", "Check the path.") from error
    except OSError as error:
        raise UsageError(f"Could not read {name}: {error.strerror or error}.") from error


def _open_nonblocking(path: str, flags: int) -> int:
    return os.open(path, flags | getattr(os, "O_NONBLOCK", 0))


def _require_regular(status: os.stat_result, name: str) -> None:
    if stat.S_ISDIR(status.st_mode):
        raise UsageError(f"{name} is a folder.", "Name a file in it.")
    if not stat.S_ISREG(status.st_mode):
        raise UsageError(f"{name} is a pipe, socket or device.", "Save its content to a file first.")


def format_size(size: int) -> str:
    """Format a number of bytes for display, such as "1.5 MB"."""
    for unit, scale in (("GB", 10**9), ("MB", 10**6), ("kB", 10**3)):
        if size >= scale:
            return f"{round(size / scale, 1):g} {unit}"
    return f"{size} B"
