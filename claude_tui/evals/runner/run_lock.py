"""A file lock that lets only one process run an eval at a time, so that no request is sent twice.

The lock is released automatically when the process that holds it ends.
"""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from claude_tui.errors import StoreError, UsageError
from claude_tui.store import Store

if TYPE_CHECKING:
    from filelock import BaseFileLock

# A window that is watching the eval takes the lock for an instant to see whether it is free, so wait a
# little.
_TIMEOUT_SECONDS = 0.5


def acquire(store: Store, eval_id: str, seconds: float = _TIMEOUT_SECONDS) -> "BaseFileLock":
    """Acquire and return the eval's lock, or raise UsageError if the eval is already running.

    Any thread may release the lock. This waits for up to `seconds`, so call it off the event loop.
    """
    from filelock import FileLock, Timeout

    lock = FileLock(_path(store, eval_id), timeout=seconds, mode=0o600, thread_local=False)
    try:
        lock.acquire()
    except Timeout:
        hint = (
            f"Watch it with `claude-tui eval show {eval_id}`, or stop it with `claude-tui eval cancel "
            f"{eval_id}`."
        )
        raise UsageError("This eval is already running.", hint) from None
    except OSError as error:
        raise StoreError(f"Could not lock {error.filename}: {error.strerror}.") from None
    return lock


def is_locked(store: Store, eval_id: str) -> bool:
    """Return True if any process is running the eval. This opens a file, so call it off the event loop."""
    try:
        with suppress(StoreError):  # Nothing can be running in a read-only folder.
            if _path(store, eval_id).exists():
                acquire(store, eval_id, 0).release()
    except UsageError:
        return True
    return False


def remove(store: Store, eval_id: str) -> None:
    """Delete the eval's lock file, ignoring any error."""
    with suppress(OSError):
        _path(store, eval_id).unlink()


def _path(store: Store, eval_id: str) -> Path:
    return store.path.with_name(f".eval-{eval_id}.lock")
