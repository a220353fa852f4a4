"""Import chats from a file, a folder or a ZIP archive."""

from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from claude_tui.errors import StoreError
from claude_tui.importers import claude_ai_projects, input_files
from claude_tui.importers.batch_writer import BatchWriter
from claude_tui.importers.chat_builder import ImportedChat
from claude_tui.importers.claude_code import summaries
from claude_tui.importers.detect_format import (
    ChatFileReader,
    EmptyChat,
    Failure,
    SkippedLine,
    UnknownFormatError,
)
from claude_tui.importers.import_report import ImportReport
from claude_tui.importers.limits import BadFileError
from claude_tui.legacy.version_1_profiles import ProfileRestrictions
from claude_tui.model.restrictions import UNRESTRICTED
from claude_tui.model.session import Chat
from claude_tui.store import Store

__all__ = ["ImportReport", "import_path"]

_PROGRESS_STEP = 0.002


def import_path(
    store: Store,
    path: Path,
    progress: Callable[[float], None] | None = None,
    profile_restrictions: ProfileRestrictions = lambda name: UNRESTRICTED,
) -> ImportReport:
    """Import the chats in a file, a folder or a ZIP archive, and return a report of the results.

    Errors, including database errors, are recorded in the report and not raised. This reads files and writes
    to the database, so call it off the event loop, on any thread.

    `progress` is called with a fraction that rises from 0 to 1. It may raise `AppError` to cancel the import,
    which keeps the chats saved so far.

    Chats exported by claude-tui 0.1.0 do not record their rules, such as "run only in the EU". To fill those
    in, `profile_restrictions` is called with the name of the chat's profile.
    """
    job = _Import(store, progress or (lambda fraction: None), profile_restrictions)
    try:
        job.run(path)
    except StoreError as error:
        job.report.failed_files += 1
        job.report.faults.append(
            " ".join(f"{error} Run the import again to continue from where it stopped.".split())
        )
    return job.report


class _Import:
    """The state of one running import: its report, its progress, and the chats waiting to be saved."""

    def __init__(
        self, store: Store, progress: Callable[[float], None], profile_restrictions: ProfileRestrictions
    ) -> None:
        self.report = ImportReport()
        self._batch = BatchWriter(store, self.report, profile_restrictions)
        self._progress = progress
        self._reported_fraction = 0.0
        self._has_recognized_file = False
        self._summaries_in = lru_cache(maxsize=8)(summaries.from_folder)

    def run(self, path: Path) -> None:
        is_folder = path.is_dir()
        files = input_files.find_importable_files(path, self._report_unreadable) if is_folder else [path]
        sizes = [_size_for_progress(file) for file in files]
        total = sum(sizes)
        done = 0
        for file, size in zip(files, sizes, strict=True):
            try:
                with input_files.open_input(file) as bundle:
                    self._import_files(bundle, file.parent, not is_folder, done / total, size / total)
            except BadFileError as error:
                self._report_failed_file(str(file), error)
            done += size
        self._batch.commit()
        if not self._has_recognized_file and self.report.ok:
            self._report_failed_file(str(path), UnknownFormatError())
        self._progress(1.0)

    def _import_files(
        self, bundle: input_files.InputFiles, folder: Path, is_named: bool, start: float, fraction: float
    ) -> None:
        """Import the chats in `bundle`, which holds either a single file or the files of an archive.

        Set `is_named` if the user chose this file directly, rather than a folder that contains it. A single
        file with no chats is then reported as an error.

        The import's progress rises from `start` to `start + fraction` during this call.
        """
        is_named = is_named and not bundle.is_archive
        nearby_summaries = (
            summaries.from_files(bundle.sources) if bundle.is_archive else self._summaries_in(folder)
        )
        fraction_per_byte = fraction / (sum(source.size for source in bundle.sources) or 1)
        for source in bundle.sources:
            on_bytes_read = self._make_progress_callback(start, fraction_per_byte)
            reader = ChatFileReader(source, bundle.assets, nearby_summaries, is_named, on_bytes_read)
            try:
                if (projects := claude_ai_projects.read_projects(source)) is not None:
                    self.report.projects += projects
                    self._has_recognized_file = True
                else:
                    self._import_file(reader)
            except BadFileError as error:
                # Exports also hold files without chats, such as account data. Those are not errors, unless
                # the user named the file or its name suggests that it holds chats.
                should_hold_chats = is_named or Path(source.name).name.lower().startswith("conversations")
                if isinstance(error, UnknownFormatError) and not should_hold_chats:
                    self.report.other_files += 1
                else:
                    self._report_failed_file(source.name, error)
            start += source.size * fraction_per_byte

    def _import_file(self, reader: ChatFileReader) -> None:
        report = self.report
        name = reader.source.name
        for outcome in reader.read_chats():
            match outcome:
                case Chat():
                    self._batch.add(outcome)
                    if isinstance(outcome, ImportedChat):
                        report.unknown.update(outcome.unknown_records)
                case EmptyChat(unknown):
                    report.unknown.update(unknown)
                    report.empty += 1
                case Failure(reason):
                    report.failed += 1
                    report.add_error(f"{name}: {reason}")
                case SkippedLine(reason):
                    report.skipped_lines += 1
                    if reason:
                        report.add_error(f"{name}: {reason}")
        self._has_recognized_file = True

    def _make_progress_callback(self, start: float, fraction_per_byte: float) -> Callable[[int], None]:
        """Return a function that takes the byte position in one file and reports the whole import's progress.

        The progress is `start + position * fraction_per_byte`.
        """
        furthest = 0

        def on_bytes_read(position: int) -> None:
            nonlocal furthest
            # The bytes read also count toward the size of the chats that are waiting to be saved.
            self._batch.pending_bytes += max(0, position - furthest)
            furthest = max(furthest, position)
            fraction = min(1.0, start + furthest * fraction_per_byte)
            if fraction >= self._reported_fraction + _PROGRESS_STEP:
                self._reported_fraction = fraction
                self._progress(fraction)

        return on_bytes_read

    def _report_unreadable(self, error: OSError) -> None:
        self._report_failed_file(str(error.filename), BadFileError(f"Could not read it: {error.strerror}."))

    def _report_failed_file(self, name: str, error: BadFileError) -> None:
        self.report.failed_files += 1
        self.report.add_error(f"{name}: {error}")


def _size_for_progress(file: Path) -> int:
    """Return a file's size for measuring progress. An empty or unreadable file counts as one byte."""
    with suppress(OSError):  # The error is reported when the file is opened.
        return file.stat().st_size or 1
    return 1
