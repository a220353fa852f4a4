"""The SQLite file: opening, migrating, transactions, and what its failures mean."""

import os
import shutil
import sqlite3
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from claude_tui.errors import AppError, StoreError
from claude_tui.file_utils import private_folder
from claude_tui.legacy.version_1_profiles import ProfileRestrictions
from claude_tui.model.restrictions import UNRESTRICTED
from claude_tui.store import migrations

BUSY_SECONDS = 10.0
MOUNTS = Path("/proc/mounts")
_NETWORK_FILE_SYSTEMS = ("nfs", "cifs", "smb", "afs", "9p", "lustre", "ceph", "fuse.sshfs", "fuse.glusterfs")


class DamagedDatabaseError(StoreError):
    """The file is not a sound SQLite database."""


class _ThreadsOwn:
    """Closes a connection when its thread ends. Alone, it would wait for the garbage collector."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self.connection = connection

    def __del__(self) -> None:
        self.connection.close()


class Database:
    """Each thread gets a connection of its own, so a read never waits for a write."""

    def __init__(self, path: Path, of_profile: ProfileRestrictions = lambda name: UNRESTRICTED) -> None:
        """`of_profile` is asked only to migrate, about profiles that the first release sent with."""
        self.path = self._file = path
        self._of_profile = of_profile
        self._scratch: TemporaryDirectory[str] | None = None
        self._local = threading.local()
        self._frozen = _is_read_only(path)
        try:
            with self._explained():
                if not path.exists():
                    private_folder(path.parent)
                    path.touch(0o600)
                self._migrate(of_profile)
        except AppError:
            self.close()
            raise

    def close(self) -> None:
        self._local.own = None
        if self._scratch:
            self._scratch.cleanup()

    def rows(self, sql: str, values: Sequence[Any] | Mapping[str, Any] = ()) -> list[sqlite3.Row]:
        with self._explained():
            return self._connection().execute(sql, values).fetchall()

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """All or nothing. An inner transaction that fails is undone alone."""
        with self._explained():
            connection = self._connection()
            nested = connection.in_transaction
            connection.execute("SAVEPOINT part" if nested else "BEGIN IMMEDIATE")
            try:
                if not nested:  # A newer release may have migrated the file since it was opened here.
                    self._version()
                yield connection
                connection.execute("RELEASE part" if nested else "COMMIT")
            except BaseException:
                if connection.in_transaction:  # a full disk has rolled back already
                    connection.execute("ROLLBACK TO part" if nested else "ROLLBACK")
                    if nested:
                        connection.execute("RELEASE part")
                raise

    @contextmanager
    def without_waiting(self) -> Iterator[None]:
        """On this thread, another program's lock is an error at once."""
        self.rows("PRAGMA busy_timeout = 0")
        try:
            yield
        finally:
            self.rows(f"PRAGMA busy_timeout = {round(BUSY_SECONDS * 1000)}")

    def erase_what_is_deleted(self) -> None:
        """From the file's free pages and from its log."""
        self.rows("VACUUM")
        if self.rows("PRAGMA wal_checkpoint(TRUNCATE)")[0][0]:
            raise StoreError(
                f"It is deleted, but another program is reading {self.path}.",
                "The text stays in its log file until that program closes it.",
            )

    def _connection(self) -> sqlite3.Connection:
        own: _ThreadsOwn | None = getattr(self._local, "own", None)
        if own is None:
            address = self._file.absolute().as_uri() + "?mode=ro&immutable=1" if self._frozen else self._file
            connection = sqlite3.connect(
                address, timeout=BUSY_SECONDS, isolation_level=None, check_same_thread=False, uri=self._frozen
            )
            self._local.own = own = _ThreadsOwn(connection)
            connection.row_factory = sqlite3.Row
            connection.execute("PRAGMA foreign_keys = ON")
        return own.connection

    def _version(self) -> int:
        version: int = self.rows("PRAGMA user_version")[0][0]
        if version > len(migrations.STEPS):
            raise StoreError(
                f"{self.path} was written by a newer claude-tui, and was left untouched.",
                "Upgrade or restart claude-tui, or set CLAUDE_TUI_HOME to another folder.",
            )
        return version

    def _migrate(self, of_profile: ProfileRestrictions) -> None:
        version = self._version()
        self.rows("SELECT count(*) FROM sqlite_master")  # finds a truncated file now rather than mid-chat
        # Fails while another process is switching too, or on a read-only file. Either mode is sound.
        with suppress(sqlite3.OperationalError):
            mode = "DELETE" if on_network_mount(self.path) else "WAL"
            self._connection().execute(f"PRAGMA journal_mode = {mode}")
        if version == len(migrations.STEPS):
            return
        if self._frozen and version:
            return self._read_from_a_migrated_copy(of_profile)
        with self.transaction() as connection:
            version = self._version()  # another process may have got here first
            if 0 < version < len(migrations.STEPS):
                self._back_up(self.path.with_name(f"{self.path.stem}.before-v{version + 1}.db"))
            migrations.apply(connection, version, of_profile)

    def _read_from_a_migrated_copy(self, of_profile: ProfileRestrictions) -> None:
        self._scratch = TemporaryDirectory(prefix="claude-tui-")
        self._file = Path(self._scratch.name) / self.path.name
        shutil.copyfile(self.path, self._file)
        Database(self._file, of_profile).close()
        self._local.own = None

    def _back_up(self, copy: Path) -> None:
        copy.unlink(missing_ok=True)  # left by an attempt that was cut off
        copy.touch(0o600)
        try:
            with closing(sqlite3.connect(self.path)) as source, closing(sqlite3.connect(copy)) as target:
                source.backup(target)
        except BaseException:
            for ending in ("", "-journal", "-wal", "-shm"):
                Path(f"{copy}{ending}").unlink(missing_ok=True)
            raise

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.DatabaseError as error:
            raise _explain(error, self.path) from error
        except OSError as error:
            raise StoreError(
                f"Could not use {self.path}: {error.strerror or error}.",
                "Check the folder, or set CLAUDE_TUI_HOME to another.",
            ) from error


def _explain(error: sqlite3.DatabaseError, path: Path) -> StoreError:
    match getattr(error, "sqlite_errorcode", 0) & 0xFF:
        case sqlite3.SQLITE_CORRUPT | sqlite3.SQLITE_NOTADB:
            return DamagedDatabaseError(
                f"The history in {path} is damaged ({error}).",
                "The file is kept. `sqlite3 FILE .recover` can salvage it; move it away to start afresh.",
            )
        case sqlite3.SQLITE_CONSTRAINT if "FOREIGN KEY" in str(error):
            return StoreError("This session was purged by another program, so it is no longer saved.")
        case sqlite3.SQLITE_FULL:
            return StoreError(f"Could not save to {path}: the disk is full.", "Free some space.")
        case sqlite3.SQLITE_BUSY | sqlite3.SQLITE_LOCKED:
            return StoreError(f"{path} is locked by another program.", "Close that program and try again.")
        case sqlite3.SQLITE_READONLY:
            return StoreError(
                f"Could not save to {path}: it is read-only.",
                "Make it writable, with its folder and any -wal and -shm files, or set CLAUDE_TUI_HOME.",
            )
    return StoreError(f"Could not use {path}: {error}.", "Check the disk's free space and the permissions.")


def _is_read_only(path: Path) -> bool:
    """Even to read, SQLite makes files beside the database, unless it is told that nothing can change."""
    if not os.access(path, os.R_OK):  # asked first, since another program may be creating it just now
        return False
    writable = os.access(path, os.W_OK) and os.access(path.parent, os.W_OK)
    return not writable and not os.access(f"{path}-wal", os.F_OK)


def set_aside(path: Path) -> Path:
    """Rename a damaged database with its journals, and return the new name."""
    kept = path.with_name(f"{path.stem}.damaged-{time.strftime('%Y%m%d-%H%M%S')}.db")
    for ending in ("-wal", "-shm", "-journal", ""):
        with suppress(FileNotFoundError):
            Path(f"{path}{ending}").rename(f"{kept}{ending}")
    return kept


def on_network_mount(path: Path) -> bool:
    """A write-ahead log needs shared memory, which network file systems cannot give."""
    path = path.resolve()
    if str(path).startswith("\\\\"):
        return True
    try:
        mounts = [line.split() for line in MOUNTS.read_text(errors="replace").splitlines()]
    except OSError:
        return False
    above = [(len(at), kind) for _, at, kind, *_ in mounts if path.is_relative_to(at.replace("\\040", " "))]
    return max(reversed(above), key=lambda mount: mount[0], default=(0, ""))[1].startswith(
        _NETWORK_FILE_SYSTEMS
    )
