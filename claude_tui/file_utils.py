"""Helpers for paths and for writing files safely.

They make sure that no file is left half written or is overwritten by accident, and that a file name from an
untrusted source does no harm.
"""

import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import BinaryIO

from claude_tui.errors import AppError

_UNSAFE_CHARACTERS = re.compile(r'[\x00-\x1f\x7f-\x9f<>:"/\\|?*\u202a-\u202e\u2066-\u2069\ud800-\udfff]+')
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[0-9¹²³]) *(\.|$)", re.IGNORECASE)
_MAX_STEM_BYTES = 120
LOCK_SECONDS = 10


def safe_file_name(name: str, fallback: str = "untitled") -> str:
    """Turn `name` into a file name that is valid on every OS and cannot point outside its folder.

    Use `fallback` if nothing is left of `name` once the unsafe characters are removed.
    """
    name = " ".join(_UNSAFE_CHARACTERS.sub(" ", name).split()).lstrip(". -").rstrip(". ")
    suffix = Path(name).suffix
    if len(suffix) > 10:
        suffix = ""
    stem = name.removesuffix(suffix).encode()[:_MAX_STEM_BYTES].decode(errors="ignore").rstrip(". ")
    name = (stem + suffix) or fallback
    return f"_{name}" if _WINDOWS_DEVICE.match(name) else name


def expand_home(path: Path) -> Path:
    """Return the path with a leading `~` replaced by the home folder.

    If `~name` matches no user, it is treated as part of a file name and the path is returned unchanged.
    """
    try:
        return path.expanduser()
    except (RuntimeError, ValueError):
        return path


def exists(path: Path) -> bool:
    """Return whether the path exists. A path that cannot be checked counts as missing."""
    try:
        return path.exists()
    except (OSError, ValueError):  # The name is too long, or its folder is not accessible.
        return False


def working_folder() -> Path:
    """Return the current working folder, even if that folder has been deleted."""
    try:
        return Path.cwd()
    except FileNotFoundError:  # The folder has been deleted, but the user can still chat.
        return Path(os.environ.get("PWD") or os.devnull)


def abbreviate_home(path: Path) -> str:
    """Return the path as text, with the home folder written as `~`."""
    home = Path.home()
    if path.is_relative_to(home):
        return str(Path("~") / path.relative_to(home))
    return str(path)


def ensure_private_folder(path: Path) -> Path:
    """Create the folder if it is missing, with access only for the current user, and return its path."""
    path.mkdir(mode=0o700, parents=True, exist_ok=True)
    return path


@contextmanager
def atomic_writer(path: Path) -> Iterator[BinaryIO]:
    """Yield a temporary file that replaces `path` only after it has been written completely.

    Only the current user can read the file.
    """
    try:
        target = path.resolve()  # A settings file may be a symlink into a dotfiles repository.
        handle, temporary = tempfile.mkstemp(dir=target.parent, prefix=".claude-tui-")
        try:
            with os.fdopen(handle, "wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            Path(temporary).replace(target)
        finally:
            Path(temporary).unlink(missing_ok=True)
    except OSError as error:
        raise AppError(f"Could not write {path}: {error.strerror or error}.") from error


@contextmanager
def lock_file(path: Path) -> Iterator[None]:
    """Hold a lock that keeps other processes out during a short read-modify-write of `path`.

    The lock is released automatically if the process that holds it ends.
    """
    from filelock import FileLock, Timeout

    try:
        with FileLock(path.with_name(f".{path.name}.lock"), timeout=LOCK_SECONDS, mode=0o600):
            yield
    except Timeout:
        raise AppError(f"Another program is changing {path}.", "Try again in a moment.") from None


def write_new_file(path: Path, data: bytes) -> Path:
    """Write `data` to a new file and return its path, without overwriting an existing file.

    If `path` already exists, the names `name-2.ext`, `name-3.ext` and so on are tried.
    """
    for number in count(1):
        candidate = path if number == 1 else path.with_stem(f"{path.stem}-{number}")
        try:
            candidate.touch(0o600, exist_ok=False)
            break
        except FileExistsError:
            continue
        except OSError as error:
            raise AppError(f"Could not write {candidate}: {error.strerror or error}.") from error
    try:
        with atomic_writer(candidate) as file:
            file.write(data)
    except AppError:
        candidate.unlink()
        raise
    return candidate
