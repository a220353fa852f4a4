"""Importing a file, a folder or a ZIP archive."""

from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from claude_tui.errors import StoreError
from claude_tui.importers import input_files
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
    of_profile: ProfileRestrictions = lambda name: UNRESTRICTED,
) -> ImportReport:
    """Blocks, on any thread. Faults, the store's too, go into the report and are not raised.

    `progress` gets a rising share from 0 to 1. To cancel, raise a Problem from it: what is saved stays.
    """
    job = _Import(store, progress or (lambda share: None), of_profile)
    try:
        job.run(path)
    except StoreError as error:
        job.report.failed_files += 1
        job.report.faults.append(" ".join(f"{error} Importing again carries on from here.".split()))
    return job.report


class _Import:
    def __init__(
        self, store: Store, progress: Callable[[float], None], of_profile: ProfileRestrictions
    ) -> None:
        self.report = ImportReport()
        self._batch = BatchWriter(store, self.report, of_profile)
        self._progress = progress
        self._told = 0.0
        self._recognised = False
        self._summaries_in = lru_cache(maxsize=8)(summaries.in_folder)

    def run(self, path: Path) -> None:
        is_folder = path.is_dir()
        files = input_files.files_in(path, self._unreadable) if is_folder else [path]
        sizes = [_size(file) for file in files]
        total, done = sum(sizes), 0
        for file, size in zip(files, sizes, strict=True):
            try:
                with input_files.opened(file) as bundle:
                    self._bundle(bundle, file.parent, not is_folder, done / total, size / total)
            except BadFileError as fault:
                self._failed(str(file), fault)
            done += size
        self._batch.commit()
        if not self._recognised and self.report.ok:
            self._failed(str(path), UnknownFormatError())
        self._progress(1.0)

    def _bundle(
        self, bundle: input_files.InputFiles, folder: Path, is_named: bool, start: float, share: float
    ) -> None:
        is_named = is_named and not bundle.is_archive
        nearby = summaries.among(bundle.sources) if bundle.is_archive else self._summaries_in(folder)
        per_byte = share / (sum(source.size for source in bundle.sources) or 1)
        for source in bundle.sources:
            try:
                self._document(
                    ChatFileReader(source, bundle.assets, nearby, is_named, self._meter(start, per_byte))
                )
            except BadFileError as fault:
                # Exports come with account data, but a file of this name should have held chats.
                expected = is_named or Path(source.name).name.lower().startswith("conversations")
                if isinstance(fault, UnknownFormatError) and not expected:
                    self.report.other_files += 1
                else:
                    self._failed(source.name, fault)
            start += source.size * per_byte

    def _document(self, document: ChatFileReader) -> None:
        report, name = self.report, document.source.name
        for outcome in document.outcomes():
            match outcome:
                case Chat():
                    self._batch.add(outcome)
                    if isinstance(outcome, ImportedChat):
                        report.unknown.update(outcome.unknown)
                case EmptyChat(unknown):
                    report.unknown.update(unknown)
                    report.empty += 1
                case Failure(why):
                    report.failed += 1
                    report.fault(f"{name}: {why}")
                case SkippedLine(why):
                    report.skipped_lines += 1
                    if why:
                        report.fault(f"{name}: {why}")
        self._recognised = True

    def _meter(self, start: float, per_byte: float) -> Callable[[int], None]:
        furthest = 0

        def reached(position: int) -> None:
            nonlocal furthest
            self._batch.size += max(0, position - furthest)
            furthest = max(furthest, position)
            share = min(1.0, start + furthest * per_byte)
            if share >= self._told + _PROGRESS_STEP:
                self._told = share
                self._progress(share)

        return reached

    def _unreadable(self, error: OSError) -> None:
        self._failed(str(error.filename), BadFileError(f"Could not read it: {error.strerror}."))

    def _failed(self, name: str, fault: BadFileError) -> None:
        self.report.failed_files += 1
        self.report.fault(f"{name}: {fault}")


def _size(file: Path) -> int:
    with suppress(OSError):  # reported when it is opened
        return file.stat().st_size or 1
    return 1
