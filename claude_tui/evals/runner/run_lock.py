"""One program at a time runs an eval, or its requests would be sent twice. A lock ends with its holder."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from claude_tui.errors import StoreError, UsageError
from claude_tui.store import Store

if TYPE_CHECKING:
    from filelock import BaseFileLock

_PATIENCE_SECONDS = 0.5  # a window that watches takes it for an instant, to see whether it is free


def take(store: Store, eval_id: str, seconds: float = _PATIENCE_SECONDS) -> "BaseFileLock":
    """Blocks. Any thread may release it."""
    from filelock import FileLock, Timeout

    lock = FileLock(_path(store, eval_id), timeout=seconds, mode=0o600, thread_local=False)
    try:
        lock.acquire()
    except Timeout:
        hint = (
            f"`claude-tui eval show {eval_id}` watches it, and `claude-tui eval cancel {eval_id}` stops it."
        )
        raise UsageError("This eval is running already.", hint) from None
    except OSError as error:
        raise StoreError(f"Could not lock {error.filename}: {error.strerror}.") from None
    return lock


def is_taken(store: Store, eval_id: str) -> bool:
    """Blocks."""
    try:
        with suppress(StoreError):  # in a read-only folder, nothing can be running
            if _path(store, eval_id).exists():
                take(store, eval_id, 0).release()
    except UsageError:
        return True
    return False


def remove(store: Store, eval_id: str) -> None:
    with suppress(OSError):
        _path(store, eval_id).unlink()


def _path(store: Store, eval_id: str) -> Path:
    return store.path.with_name(f".eval-{eval_id}.lock")
