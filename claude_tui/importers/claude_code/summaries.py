"""Collect the session summaries from a folder or archive of Claude Code files.

Claude Code writes a session's summary into the file of whichever session comes next, so all the files have to
be searched.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cached_property, lru_cache
from pathlib import Path

from claude_tui.importers.chat_builder import as_json_object, as_key, as_text
from claude_tui.importers.claude_code.line_types import is_session_line
from claude_tui.importers.input_files import JSON_LINES_SUFFIXES, InputFile, input_file_from_path
from claude_tui.importers.limits import BadFileError
from claude_tui.json_values import Json

_MAX_LINE_LENGTH = 1 << 16  # The length of the longest line that may be a summary.
_MAX_UNRECOGNIZED_LINES = 100  # A file is not a session if this many lines show no sign of Claude Code.


class Summaries:
    """The conversation summaries in a group of Claude Code session files.

    The files are not read until a summary is needed.
    """

    def __init__(self, read_files: Callable[[], Iterable[dict[str, str]]]) -> None:
        self._read_files = read_files

    @cached_property
    def by_leaf(self) -> dict[str, str]:
        """A dictionary that maps a message ID to the summary of the conversation up to that message."""
        return {leaf: summary for file in self._read_files() for leaf, summary in file.items()}


def from_files(sources: list[InputFile]) -> Summaries:
    """Return Claude Code's conversation summaries from the JSON Lines files in `sources`.

    `sources` may be the members of an archive, for example. Files of other types are ignored.
    """
    return Summaries(
        lambda: (
            _read_summaries(source) for source in sources if source.name.lower().endswith(JSON_LINES_SUFFIXES)
        )
    )


def from_folder(folder: Path) -> Summaries:
    """Return Claude Code's conversation summaries from the `.jsonl` files directly inside `folder`."""
    return Summaries(lambda: map(_read_path, sorted(folder.glob("*.jsonl"))))


def _read_path(path: Path) -> dict[str, str]:
    with suppress(OSError):
        if path.is_file():
            status = path.stat()
            return _read_cached(path.absolute(), status.st_size, status.st_mtime_ns)
    return {}


# With a shell wildcard, each file in a folder is a separate import, and each import scans the folder.
@lru_cache(maxsize=4096)
def _read_cached(path: Path, size: int, modified_at: int) -> dict[str, str]:
    """Return the conversation summaries in a Claude Code session file. The result is cached.

    `size` and `modified_at` serve only as part of the cache key, so that a changed file is read again.
    """
    return _read_summaries(input_file_from_path(path))


def _read_summaries(source: InputFile) -> dict[str, str]:
    """Return the conversation summaries in one Claude Code session file.

    Each value is a summary's text. Its key is the ID of the last line in the session that the summary covers.
    """
    summaries: dict[str, str] = {}
    is_recognized = False
    # An unreadable file is reported only when that file itself is imported.
    with suppress(BadFileError), source.open_text() as text:
        for number, line in enumerate(iter(lambda: text.readline(_MAX_LINE_LENGTH), "")):
            is_recognized = is_recognized or is_session_line(_parse_record(line))
            if not is_recognized and number > _MAX_UNRECOGNIZED_LINES:
                break
            if '"leafUuid"' not in line:
                continue
            record = _parse_record(line)
            if record.get("type") == "summary":
                summaries[as_key(record.get("leafUuid")) or ""] = as_text(record.get("summary"))
    return summaries


def _parse_record(line: str) -> Json:
    return as_json_object(line.lstrip("\ufeff"))
