"""The files behind a path: itself, a folder's, or an archive's, which is never unpacked."""

import io
import os
import re
import zipfile
import zlib
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from lzma import LZMAError
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple, TextIO

from claude_tui.importers import limits
from claude_tui.importers.limits import BadFileError, megabytes
from claude_tui.text import unicode_encoding

LINE_SUFFIXES = (".jsonl", ".ndjson")
_SUFFIXES = (".json", *LINE_SUFFIXES)
# RuntimeError is how zipfile reports a password or an unknown compression method.
_READ_ERRORS = (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error, LZMAError)
_ASSET_NAME = re.compile("file[-_]")


class InputFile(NamedTuple):
    name: str  # for messages
    size: int
    opener: Callable[[], IO[bytes]]

    @contextmanager
    def text(self) -> Iterator[TextIO]:
        """A byte that is not UTF-8 arrives as a lone surrogate, so that only its own chat need fail."""
        with _explained(), self.opener() as raw:
            encoding = unicode_encoding(raw.read(2048))
            raw.seek(0)
            errors = "surrogateescape" if encoding.startswith("utf-8") else "replace"
            yield io.TextIOWrapper(raw, encoding, errors)


class Assets:
    """The images beside a ChatGPT export, whose file names start with their IDs."""

    def __init__(self, listing: Callable[[], Iterable[InputFile]] = tuple) -> None:
        self._listing = listing

    @cached_property
    def _by_name(self) -> list[tuple[str, InputFile]]:
        named = ((Path(source.name).name, source) for source in self._listing())
        return sorted((pair for pair in named if _ASSET_NAME.match(pair[0])), key=lambda pair: pair[0])

    def read(self, asset_id: str) -> bytes | None:
        """None if the export lacks the file, or it is damaged or too large."""
        at = bisect_left(self._by_name, asset_id, key=lambda pair: pair[0])
        for name, source in self._by_name[at : at + 1]:
            if re.match(rf"{re.escape(asset_id)}(\W|_|$)", name) and source.size <= limits.IMAGE_BYTES:
                try:
                    with source.opener() as file:
                        return file.read(limits.IMAGE_BYTES)
                except _READ_ERRORS:
                    pass
        return None


@dataclass(frozen=True)
class InputFiles:
    sources: list[InputFile]
    assets: Assets
    is_archive: bool = False


def files_in(folder: Path, unreadable: Callable[[OSError], None]) -> list[Path]:
    """The files that may hold chats. Links to folders are not followed, since they can form a loop."""
    paths = (Path(at, name) for at, _, names in os.walk(folder, onerror=unreadable) for name in names)
    return sorted(path for path in paths if _wanted(path.name, (*_SUFFIXES, ".zip")))


@contextmanager
def opened(path: Path) -> Iterator[InputFiles]:
    with _explained():
        source = on_disk(path)
        if not path.is_file():
            raise BadFileError("It is not a regular file.", "Save it to a file first.")
        with source.opener() as file:
            is_archive = file.read(4) in (b"PK\x03\x04", b"PK\x05\x06")
    if not is_archive:
        if source.size > limits.FILE_BYTES:
            raise BadFileError(f"It is larger than the limit of {megabytes(limits.FILE_BYTES)}.")
        yield InputFiles([source], Assets(partial(_neighbours, path)))
        return
    with _explained():
        try:
            archive = zipfile.ZipFile(path)
        except (zipfile.BadZipFile, ValueError):
            raise BadFileError("The archive is damaged or cut off.", "Download it again.") from None
    with archive:
        yield _members(archive, source)


def _members(archive: zipfile.ZipFile, whole: InputFile) -> InputFiles:
    entries = sorted(archive.infolist(), key=lambda entry: entry.filename)
    if len(entries) > limits.ARCHIVE_MEMBERS:
        raise BadFileError(f"It holds more than the limit of {limits.ARCHIVE_MEMBERS:,} files.")
    wanted = [entry for entry in entries if _wanted(PurePosixPath(entry.filename).name, _SUFFIXES)]
    # zipfile yields no more than a member's declared size, so the declaration can be trusted.
    unpacked = sum(entry.file_size for entry in wanted)
    allowed = min(limits.FILE_BYTES, max(limits.PACKING_FREE_BYTES, whole.size * limits.PACKING_RATIO))
    if unpacked > allowed:
        raise BadFileError(
            f"It unpacks to {megabytes(unpacked)}; the limit for its size is {megabytes(allowed)}.",
            "If you trust it, unpack it and import the folder.",
        )
    if any(entry.flag_bits & 1 for entry in wanted):
        raise BadFileError("It is protected by a password.", "Unpack it and import the folder.")

    def source(entry: zipfile.ZipInfo) -> InputFile:
        return InputFile(f"{whole.name}/{entry.filename}", entry.file_size, partial(archive.open, entry))

    return InputFiles([source(entry) for entry in wanted], Assets(lambda: map(source, entries)), True)


def _wanted(name: str, suffixes: tuple[str, ...]) -> bool:
    return name.lower().endswith(suffixes) and not name.startswith("._")  # macOS's resource forks


def on_disk(path: Path) -> InputFile:
    return InputFile(str(path), path.stat().st_size, lambda: path.open("rb"))


def _neighbours(path: Path) -> Iterator[InputFile]:
    for pattern in ("file[-_]*", "*/file[-_]*"):
        for found in path.parent.glob(pattern):
            if found.is_file() and not found.is_symlink():
                yield on_disk(found)


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except _READ_ERRORS as error:
        raise BadFileError(f"Could not read it: {getattr(error, 'strerror', None) or error}.") from error
