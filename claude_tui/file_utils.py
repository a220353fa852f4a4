"""Writing files so that none is half written, overwritten unasked or named by a stranger."""

import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import BinaryIO

from claude_tui.errors import AppError

_UNSAFE = re.compile(r'[\x00-\x1f\x7f-\x9f<>:"/\\|?*\u202a-\u202e\u2066-\u2069\ud800-\udfff]+')
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[0-9¹²³]) *(\.|$)", re.IGNORECASE)
_NAME_BYTES = 120
LOCK_SECONDS = 10


def safe_name(name: str, fallback: str = "untitled") -> str:
    """A file name that is valid on every OS and cannot leave its folder."""
    name = " ".join(_UNSAFE.sub(" ", name).split()).lstrip(". -").rstrip(". ")
    suffix = Path(name).suffix if len(Path(name).suffix) <= 10 else ""
    stem = name.removesuffix(suffix).encode()[:_NAME_BYTES].decode(errors="ignore").rstrip(". ")
    name = stem + suffix or fallback
    return f"_{name}" if _WINDOWS_DEVICE.match(name) else name


def expanded(path: Path) -> Path:
    """With `~` replaced, unless it names no user and so is part of a file's name."""
    try:
        return path.expanduser()
    except (RuntimeError, ValueError):
        return path


def exists(path: Path) -> bool:
    try:
        return path.exists()
    except (OSError, ValueError):  # too long to be a name, or in a folder that is closed to us
        return False


def working_folder() -> Path:
    try:
        return Path.cwd()
    except FileNotFoundError:  # it has been deleted, which is no reason not to chat
        return Path(os.environ.get("PWD") or os.devnull)


def abbreviate_home(path: Path) -> str:
    """With `~` for the home folder."""
    home = Path.home()
    return str(Path("~") / path.relative_to(home) if path.is_relative_to(home) else path)


def private_folder(path: Path) -> Path:
    path.mkdir(mode=0o700, parents=True, exist_ok=True)
    return path


@contextmanager
def atomic_writer(path: Path) -> Iterator[BinaryIO]:
    """A private file that takes the place of `path` only once it is whole."""
    try:
        target = path.resolve()  # a settings file may be a link into a dotfiles repository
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
def locked(path: Path) -> Iterator[None]:
    """One process at a time, for a short read-change-write of `path`. A lock ends with its holder."""
    from filelock import FileLock, Timeout

    try:
        with FileLock(path.with_name(f".{path.name}.lock"), timeout=LOCK_SECONDS, mode=0o600):
            yield
    except Timeout:
        raise AppError(f"Another program is changing {path}.", "Try again in a moment.") from None


def write_new(path: Path, data: bytes) -> Path:
    """Write to `path`, or to `name-2.ext` and so on if it is taken. Returns the path used."""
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
