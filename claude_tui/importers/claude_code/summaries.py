"""The summaries in a folder. Claude Code writes a session's into the file of whichever session comes next."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cached_property, lru_cache
from pathlib import Path

from claude_tui.importers.chat_builder import key_in, object_or_json, text_in
from claude_tui.importers.claude_code.line_types import recognises
from claude_tui.importers.input_files import LINE_SUFFIXES, InputFile, on_disk
from claude_tui.importers.limits import BadFileError
from claude_tui.json_values import Json

_LONGEST = 1 << 16  # of a line that may be a summary
_PATIENCE = 100  # lines without a sign of Claude Code, after which a file is something else


class Summaries:
    """By the line that each is about. Nothing is read until a session asks."""

    def __init__(self, files: Callable[[], Iterable[dict[str, str]]]) -> None:
        self._files = files

    @cached_property
    def by_leaf(self) -> dict[str, str]:
        return {leaf: summary for file in self._files() for leaf, summary in file.items()}


def among(sources: list[InputFile]) -> Summaries:
    return Summaries(lambda: (_read(each) for each in sources if each.name.lower().endswith(LINE_SUFFIXES)))


def in_folder(folder: Path) -> Summaries:
    return Summaries(lambda: map(_of_file, sorted(folder.glob("*.jsonl"))))


def _of_file(path: Path) -> dict[str, str]:
    with suppress(OSError):
        if path.is_file():
            status = path.stat()
            return _remembered(path.absolute(), status.st_size, status.st_mtime_ns)
    return {}


@lru_cache(maxsize=4096)  # a shell's wildcard makes each file of a folder an import of its own
def _remembered(path: Path, size: int, changed_at: int) -> dict[str, str]:
    return _read(on_disk(path))


def _read(source: InputFile) -> dict[str, str]:
    found: dict[str, str] = {}
    recognised = False
    with suppress(BadFileError), source.text() as text:  # reported if the file itself is imported
        for number, line in enumerate(iter(lambda: text.readline(_LONGEST), "")):
            recognised = recognised or recognises(_record(line))
            if not recognised and number > _PATIENCE:
                break
            if '"leafUuid"' in line and (record := _record(line)).get("type") == "summary":
                found[key_in(record.get("leafUuid")) or ""] = text_in(record.get("summary"))
    return found


def _record(line: str) -> Json:
    return object_or_json(line.lstrip("\ufeff"))
