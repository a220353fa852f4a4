"""Open the files to import: a single file, a folder's files, or the members of a ZIP archive.

An archive is read directly, and is never unpacked to disk.
"""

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
from claude_tui.importers.limits import BadFileError, format_megabytes
from claude_tui.text import detect_unicode_encoding

JSON_LINES_SUFFIXES = (".jsonl", ".ndjson")
_SUFFIXES = (".json", *JSON_LINES_SUFFIXES)
# RuntimeError is how zipfile reports a password or an unknown compression method.
_READ_ERRORS = (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error, LZMAError)
_ASSET_NAME = re.compile("file[-_]")


class InputFile(NamedTuple):
    """A file to import, either on disk or inside a ZIP archive."""

    name: str  # The name to show in error messages.
    size: int
    opener: Callable[[], IO[bytes]]

    @contextmanager
    def open_text(self) -> Iterator[TextIO]:
        """Open the file as text, detecting its encoding. Raise `BadFileError` if it cannot be read.

        Invalid bytes do not raise an error. In a UTF-8 file, they are decoded with "surrogateescape".
        """
        with _convert_read_errors(), self.opener() as raw:
            encoding = detect_unicode_encoding(raw.read(2048))
            raw.seek(0)
            # The file may hold many chats. This way, only the chat with an invalid byte fails to import.
            errors = "surrogateescape" if encoding.startswith("utf-8") else "replace"
            yield io.TextIOWrapper(raw, encoding, errors)


class Assets:
    """The image files that come with a ChatGPT export. Each file's name starts with the image's ID."""

    def __init__(self, list_files: Callable[[], Iterable[InputFile]] = tuple) -> None:
        self._list_files = list_files

    @cached_property
    def _by_name(self) -> list[tuple[str, InputFile]]:
        named = ((Path(source.name).name, source) for source in self._list_files())
        return sorted((pair for pair in named if _ASSET_NAME.match(pair[0])), key=lambda pair: pair[0])

    def read(self, asset_id: str) -> bytes | None:
        """Return the bytes of the image with this ID, or None if it is missing, damaged or too large."""
        index = bisect_left(self._by_name, asset_id, key=lambda pair: pair[0])
        for name, source in self._by_name[index : index + 1]:
            if re.match(rf"{re.escape(asset_id)}(\W|_|$)", name) and source.size <= limits.MAX_IMAGE_BYTES:
                try:
                    with source.opener() as file:
                        return file.read(limits.MAX_IMAGE_BYTES)
                except _READ_ERRORS:
                    pass
        return None


@dataclass(frozen=True)
class InputFiles:
    """The chat files and images to import from one path. The path is a single file or a ZIP archive."""

    sources: list[InputFile]
    assets: Assets
    is_archive: bool = False


def find_importable_files(folder: Path, on_error: Callable[[OSError], None]) -> list[Path]:
    """Return the files under a folder that may hold chats, sorted by path.

    Symbolic links to folders are not followed, because they can form a loop. `on_error` is called for each
    folder that cannot be listed.
    """
    paths = (Path(parent, name) for parent, _, names in os.walk(folder, onerror=on_error) for name in names)
    return sorted(path for path in paths if _is_candidate(path.name, (*_SUFFIXES, ".zip")))


@contextmanager
def open_input(path: Path) -> Iterator[InputFiles]:
    """Open a file or a ZIP archive for importing. Raise `BadFileError` if it is unreadable or too large."""
    with _convert_read_errors():
        source = input_file_from_path(path)
        if not path.is_file():
            raise BadFileError("It is not a regular file.", "Save it to a file first.")
        with source.opener() as file:
            is_archive = file.read(4) in (b"PK\x03\x04", b"PK\x05\x06")
    if not is_archive:
        if source.size > limits.MAX_FILE_BYTES:
            raise BadFileError(
                f"The file is larger than the limit of {format_megabytes(limits.MAX_FILE_BYTES)}."
            )
        yield InputFiles([source], Assets(partial(_find_nearby_assets, path)))
        return
    with _convert_read_errors():
        try:
            archive = zipfile.ZipFile(path)
        except (zipfile.BadZipFile, ValueError):
            raise BadFileError("The archive is damaged or cut off.", "Download it again.") from None
    with archive:
        yield _list_archive(archive, source)


def _list_archive(archive: zipfile.ZipFile, archive_file: InputFile) -> InputFiles:
    """Return the JSON files and images in a ZIP archive.

    Raise `BadFileError` if the archive exceeds the import limits or needs a password.
    """
    entries = sorted(archive.infolist(), key=lambda entry: entry.filename)
    if len(entries) > limits.MAX_ARCHIVE_MEMBERS:
        raise BadFileError(
            f"The archive contains more than the limit of {limits.MAX_ARCHIVE_MEMBERS:,} files."
        )
    json_entries = [
        entry for entry in entries if _is_candidate(PurePosixPath(entry.filename).name, _SUFFIXES)
    ]
    # zipfile never reads more than a member's declared size, so that size can be trusted.
    unpacked_size = sum(entry.file_size for entry in json_entries)
    max_size = min(
        limits.MAX_FILE_BYTES,
        max(limits.MAX_BYTES_AT_ANY_RATIO, archive_file.size * limits.MAX_COMPRESSION_RATIO),
    )
    if unpacked_size > max_size:
        raise BadFileError(
            f"The archive unpacks to {format_megabytes(unpacked_size)}, but the limit for an archive of "
            f"this size is {format_megabytes(max_size)}.",
            "If you trust it, unpack it and import the folder.",
        )
    if any(entry.flag_bits & 1 for entry in json_entries):
        raise BadFileError("The archive is protected by a password.", "Unpack it and import the folder.")

    def to_input_file(entry: zipfile.ZipInfo) -> InputFile:
        return InputFile(
            f"{archive_file.name}/{entry.filename}", entry.file_size, partial(archive.open, entry)
        )

    return InputFiles(
        [to_input_file(entry) for entry in json_entries], Assets(lambda: map(to_input_file, entries)), True
    )


def _is_candidate(name: str, suffixes: tuple[str, ...]) -> bool:
    # Names that start with "._" are macOS resource forks.
    return name.lower().endswith(suffixes) and not name.startswith("._")


def input_file_from_path(path: Path) -> InputFile:
    return InputFile(str(path), path.stat().st_size, lambda: path.open("rb"))


def _find_nearby_assets(path: Path) -> Iterator[InputFile]:
    """Yield the files near `path` that may be the images of a ChatGPT export.

    The search covers the folder that contains `path`, and that folder's direct subfolders.
    """
    for pattern in ("file[-_]*", "*/file[-_]*"):
        for candidate in path.parent.glob(pattern):
            if candidate.is_file() and not candidate.is_symlink():
                yield input_file_from_path(candidate)


@contextmanager
def _convert_read_errors() -> Iterator[None]:
    """Convert errors from reading a file or an archive into a `BadFileError` with a readable message."""
    try:
        yield
    except _READ_ERRORS as error:
        raise BadFileError(f"Could not read it: {getattr(error, 'strerror', None) or error}.") from error
