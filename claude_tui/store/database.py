"""Opens and migrates the SQLite file, runs transactions, and turns SQLite errors into helpful ones."""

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
from claude_tui.file_utils import ensure_private_folder
from claude_tui.legacy.version_1_profiles import ProfileRestrictions
from claude_tui.model.restrictions import UNRESTRICTED
from claude_tui.store import migrations

BUSY_SECONDS = 10.0
MOUNTS = Path("/proc/mounts")
_NETWORK_FILE_SYSTEMS = ("nfs", "cifs", "smb", "afs", "9p", "lustre", "ceph", "fuse.sshfs", "fuse.glusterfs")


class DamagedDatabaseError(StoreError):
    """The history file is corrupt, or is not a SQLite database."""


class _ConnectionHolder:
    """Holds one thread's SQLite connection, and closes it when that thread ends.

    Without this wrapper, the connection would stay open until the garbage collector ran.
    """

    def __init__(self, connection: sqlite3.Connection) -> None:
        self.connection = connection

    def __del__(self) -> None:
        self.connection.close()


class Database:
    """A SQLite database that any thread can use, and that reports failures as `StoreError`.

    Each thread gets its own connection, so a read never waits for a write.
    """

    def __init__(
        self, path: Path, profile_restrictions: ProfileRestrictions = lambda name: UNRESTRICTED
    ) -> None:
        """Open the database at `path`, creating or migrating it if needed.

        `profile_restrictions` is used only to migrate chats from release 0.1.0. It takes the name of a
        connection profile and returns that profile's restrictions, such as "run only in the EU".
        """
        self.path = self._file = path
        self._profile_restrictions = profile_restrictions
        self._temporary_folder: TemporaryDirectory[str] | None = None
        self._local = threading.local()
        self._is_immutable = _is_read_only(path)
        try:
            with self._translate_errors():
                if not path.exists():
                    ensure_private_folder(path.parent)
                    path.touch(0o600)
                self._migrate(profile_restrictions)
        except AppError:
            self.close()
            raise

    def close(self) -> None:
        """Close the calling thread's connection, and delete any temporary copy of the database."""
        self._local.holder = None
        if self._temporary_folder:
            self._temporary_folder.cleanup()

    def rows(self, sql: str, values: Sequence[Any] | Mapping[str, Any] = ()) -> list[sqlite3.Row]:
        """Run one SQL statement, and return all of its result rows."""
        with self._translate_errors():
            return self._connection().execute(sql, values).fetchall()

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """Run the `with` block in a transaction, which is rolled back if the block raises an exception.

        Transactions can be nested. If an inner one fails, only its own changes are undone.
        """
        with self._translate_errors():
            connection = self._connection()
            is_nested = connection.in_transaction
            if is_nested:
                connection.execute("SAVEPOINT part")
            else:
                connection.execute("BEGIN IMMEDIATE")
            try:
                if not is_nested:  # A newer release may have migrated the file since it was opened here.
                    self._checked_version()
                yield connection
                if is_nested:
                    connection.execute("RELEASE part")
                else:
                    connection.execute("COMMIT")
            except BaseException:
                if connection.in_transaction:  # After a full disk, SQLite has already rolled back.
                    if is_nested:
                        connection.execute("ROLLBACK TO part")
                        connection.execute("RELEASE part")
                    else:
                        connection.execute("ROLLBACK")
                raise

    @contextmanager
    def without_waiting_for_locks(self) -> Iterator[None]:
        """Make this thread fail at once, instead of waiting, if another program has locked the database."""
        self.rows("PRAGMA busy_timeout = 0")
        try:
            yield
        finally:
            self.rows(f"PRAGMA busy_timeout = {round(BUSY_SECONDS * 1000)}")

    def erase_deleted_data(self) -> None:
        """Erase the remains of deleted data from the file's free pages and from its write-ahead log."""
        self.rows("VACUUM")
        if self.rows("PRAGMA wal_checkpoint(TRUNCATE)")[0][0]:
            raise StoreError(
                f"The data was deleted, but another program is reading {self.path}.",
                "The deleted text stays in the database's log file until that program closes the database.",
            )

    def _connection(self) -> sqlite3.Connection:
        """Return the calling thread's connection, opening it on first use."""
        holder: _ConnectionHolder | None = getattr(self._local, "holder", None)
        if holder is None:
            address: Path | str = self._file
            if self._is_immutable:
                address = self._file.absolute().as_uri() + "?mode=ro&immutable=1"
            connection = sqlite3.connect(
                address,
                timeout=BUSY_SECONDS,
                isolation_level=None,
                check_same_thread=False,
                uri=self._is_immutable,
            )
            self._local.holder = holder = _ConnectionHolder(connection)
            connection.row_factory = sqlite3.Row
            connection.execute("PRAGMA foreign_keys = ON")
        return holder.connection

    def _checked_version(self) -> int:
        """Return the file's schema version, or raise `StoreError` if a newer release wrote the file."""
        version: int = self.rows("PRAGMA user_version")[0][0]
        if version > len(migrations.STEPS):
            raise StoreError(
                f"{self.path} was written by a newer claude-tui, and was left untouched.",
                "Upgrade or restart claude-tui, or set CLAUDE_TUI_HOME to another folder.",
            )
        return version

    def _migrate(self, profile_restrictions: ProfileRestrictions) -> None:
        """Set the journal mode and bring the schema up to date, backing up an older database first."""
        version = self._checked_version()
        # This query detects a truncated file now rather than in the middle of a chat.
        self.rows("SELECT count(*) FROM sqlite_master")
        # Changing the journal mode fails on a read-only file, or while another process is changing it too.
        # The database works correctly in either mode.
        with suppress(sqlite3.OperationalError):
            mode = "DELETE" if is_on_network_mount(self.path) else "WAL"
            self._connection().execute(f"PRAGMA journal_mode = {mode}")
        if version == len(migrations.STEPS):
            return
        if self._is_immutable and version:
            return self._use_migrated_copy(profile_restrictions)
        with self.transaction() as connection:
            version = self._checked_version()  # Another process may have migrated the file in the meantime.
            if 0 < version < len(migrations.STEPS):
                self._back_up(self.path.with_name(f"{self.path.stem}.before-v{version + 1}.db"))
            migrations.apply(connection, version, profile_restrictions)

    def _use_migrated_copy(self, profile_restrictions: ProfileRestrictions) -> None:
        """Migrate a temporary copy of the read-only database. All later reads use that copy."""
        self._temporary_folder = TemporaryDirectory(prefix="claude-tui-")
        self._file = Path(self._temporary_folder.name) / self.path.name
        shutil.copyfile(self.path, self._file)
        Database(self._file, profile_restrictions).close()
        self._local.holder = None

    def _back_up(self, backup_path: Path) -> None:
        """Copy the database to `backup_path`, leaving no partial copy behind if that fails."""
        backup_path.unlink(missing_ok=True)  # An interrupted attempt may have left one.
        backup_path.touch(0o600)
        try:
            with (
                closing(sqlite3.connect(self.path)) as source,
                closing(sqlite3.connect(backup_path)) as target,
            ):
                source.backup(target)
        except BaseException:
            for suffix in ("", "-journal", "-wal", "-shm"):
                Path(f"{backup_path}{suffix}").unlink(missing_ok=True)
            raise

    @contextmanager
    def _translate_errors(self) -> Iterator[None]:
        """Convert SQLite and file system errors in the `with` block into `StoreError`."""
        try:
            yield
        except sqlite3.DatabaseError as error:
            raise _to_store_error(error, self.path) from error
        except OSError as error:
            raise StoreError(
                f"Could not use {self.path}: {error.strerror or error}.",
                "Check the folder, or set CLAUDE_TUI_HOME to another folder.",
            ) from error


def _to_store_error(error: sqlite3.DatabaseError, path: Path) -> StoreError:
    """Return a `StoreError` that explains a SQLite error to the user and says what to do about it."""
    match getattr(error, "sqlite_errorcode", 0) & 0xFF:
        case sqlite3.SQLITE_CORRUPT | sqlite3.SQLITE_NOTADB:
            return DamagedDatabaseError(
                f"The history in {path} is damaged ({error}).",
                "The file was not deleted. Try `sqlite3 FILE .recover` to recover its data, "
                "or move the file away to start a new history.",
            )
        case sqlite3.SQLITE_CONSTRAINT if "FOREIGN KEY" in str(error):
            return StoreError(
                "Another program permanently deleted this chat, so it is no longer being saved."
            )
        case sqlite3.SQLITE_FULL:
            return StoreError(f"Could not save to {path}: the disk is full.", "Free some space.")
        case sqlite3.SQLITE_BUSY | sqlite3.SQLITE_LOCKED:
            return StoreError(f"{path} is locked by another program.", "Close that program and try again.")
        case sqlite3.SQLITE_READONLY:
            return StoreError(
                f"Could not save to {path}: it is read-only.",
                "Make the file, its folder and any -wal and -shm files writable, "
                "or set CLAUDE_TUI_HOME to another folder.",
            )
    return StoreError(f"Could not use {path}: {error}.", "Check the disk's free space and the permissions.")


def _is_read_only(path: Path) -> bool:
    """Return True if the database cannot be written and must be opened in SQLite's immutable mode.

    Ordinary read-only mode is not enough. In that mode, SQLite still tries to create files beside the
    database.
    """
    # Readability is checked first, because another program may be creating the file at this moment.
    if not os.access(path, os.R_OK):
        return False
    writable = os.access(path, os.W_OK) and os.access(path.parent, os.W_OK)
    return not writable and not os.access(f"{path}-wal", os.F_OK)


def rename_damaged_database(path: Path) -> Path:
    """Move a damaged database to a name like `NAME.damaged-DATE-TIME.db`, and return the new path.

    SQLite's journal files are renamed to match.
    """
    new_path = path.with_name(f"{path.stem}.damaged-{time.strftime('%Y%m%d-%H%M%S')}.db")
    for suffix in ("-wal", "-shm", "-journal", ""):
        with suppress(FileNotFoundError):
            Path(f"{path}{suffix}").rename(f"{new_path}{suffix}")
    return new_path


def is_on_network_mount(path: Path) -> bool:
    """Return True if `path` is on a network file system.

    SQLite's write-ahead log cannot be used there, because it needs shared memory.
    """
    path = path.resolve()
    if str(path).startswith("\\\\"):
        return True
    try:
        mounts = [line.split() for line in MOUNTS.read_text(errors="replace").splitlines()]
    except OSError:
        return False
    containing_mounts = [
        (len(mount_point), file_system)
        for _, mount_point, file_system, *_ in mounts
        if path.is_relative_to(mount_point.replace("\\040", " "))
    ]
    # The longest mount point is the one that applies. Among equal ones, the last to be mounted applies.
    _, file_system = max(reversed(containing_mounts), key=lambda mount: mount[0], default=(0, ""))
    return file_system.startswith(_NETWORK_FILE_SYSTEMS)
