"""The debug log. Secrets are removed from every line, and local variables are never written."""

import logging
import os
import time
import traceback
from contextlib import suppress
from pathlib import Path

from claude_tui.config.paths import Paths
from claude_tui.file_utils import ensure_private_folder
from claude_tui.text import printable, redact

_ROTATE_BYTES = 2_000_000
log = logging.getLogger("claude_tui")


class _RedactingFormatter(logging.Formatter):
    """A log formatter that removes secrets and makes the text safe to print."""

    def format(self, record: logging.LogRecord) -> str:
        return printable(redact(super().format(record)))


def silence_libraries() -> None:
    """Stop the log messages of libraries from being printed.

    By default, Python prints their warnings over the user interface, and some warnings contain credentials.
    """
    logging.getLogger().addHandler(logging.NullHandler())


def _prepare_log_file() -> Path:
    """Create the log file if needed, and return its path.

    A large log is first renamed to `*.old.log`, unless this process is already writing to it.
    """
    path = Paths.find().log
    ensure_private_folder(path.parent)
    if not log.handlers and path.exists() and path.stat().st_size > _ROTATE_BYTES:
        with suppress(PermissionError):  # Windows cannot rename a file that another process has open.
            path.replace(path.with_suffix(".old.log"))
    path.touch(0o600)
    return path


def start_log() -> Path:
    """Start writing debug messages to the log file, and return the file's path."""
    path = _prepare_log_file()
    if not log.handlers:
        handler = logging.FileHandler(path, encoding="utf-8")
        handler.setFormatter(_RedactingFormatter("%(asctime)s %(process)d %(message)s"))
        log.addHandler(handler)
        log.setLevel(logging.DEBUG)
    return path


def log_error(report: str) -> None:
    """Append an error report to the log file, without turning on the debug messages that `--debug` adds."""
    with _prepare_log_file().open("a", encoding="utf-8") as file:
        file.write(printable(redact(f"{time.strftime('%Y-%m-%d %H:%M:%S')} {os.getpid()} {report}\n")))


def record_crash(error: BaseException) -> str:
    """Write the traceback of `error` to the log, and return the message to show the user."""
    summary = f"claude-tui hit a bug: {type(error).__name__}: {error}"
    try:
        path = start_log()
    except OSError:
        return summary
    log.error("".join(traceback.format_exception(error)))
    return f"{summary}\nThe details are in {path}."
