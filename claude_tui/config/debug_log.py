"""The debug log. Secrets are removed from every line, and local variables are never written."""

import logging
import os
import time
import traceback
from pathlib import Path

from claude_tui.config.paths import Paths
from claude_tui.file_utils import private_folder
from claude_tui.text import printable, redact

_ROTATE_BYTES = 2_000_000
log = logging.getLogger("claude_tui")


class _Redacting(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return printable(redact(super().format(record)))


def silence_libraries() -> None:
    """With no handler, Python prints libraries' warnings over the screen, and some quote tokens."""
    logging.getLogger().addHandler(logging.NullHandler())


def _open_log() -> Path:
    path = Paths.find().log
    private_folder(path.parent)
    if not log.handlers and path.exists() and path.stat().st_size > _ROTATE_BYTES:
        path.replace(path.with_suffix(".old.log"))
    path.touch(0o600)
    return path


def start_log() -> Path:
    path = _open_log()
    if not log.handlers:
        handler = logging.FileHandler(path, encoding="utf-8")
        handler.setFormatter(_Redacting("%(asctime)s %(process)d %(message)s"))
        log.addHandler(handler)
        log.setLevel(logging.DEBUG)
    return path


def log_error(report: str) -> None:
    """Append to the log file, without switching on the debug lines that `--debug` adds."""
    with _open_log().open("a", encoding="utf-8") as file:
        file.write(printable(redact(f"{time.strftime('%Y-%m-%d %H:%M:%S')} {os.getpid()} {report}\n")))


def record_crash(error: BaseException) -> str:
    """Log the traceback, and return what to tell the user."""
    summary = f"claude-tui hit a bug: {type(error).__name__}: {error}"
    try:
        path = start_log()
    except OSError:
        return summary
    log.error("".join(traceback.format_exception(error)))
    return f"{summary}\nThe details are in {path}."
