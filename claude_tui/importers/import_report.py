"""The report of an import: how many chats were added, changed or skipped, and which errors occurred."""

from collections import Counter
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

from claude_tui.text import one_line, plural

_MAX_LISTED_ERRORS = 100
_MAX_LISTED_KINDS = 20
_TEXT_KEYS = {"text", "content", "prompt", "message", "body", "parts", "summary", "note", "result"}
_METADATA_KEYS = {"type", "subtype", "content_type", "cwd", "gitBranch", "timestamp"}


def count_unknown_record(counts: Counter[str], program: str, kind: str, record: Any) -> None:
    """Count `record`, a JSON value that the importer does not understand, so that the user can be warned.

    Add one to `counts["<program> <kind>"]`. `program` names the app that wrote the file, and `kind` is the
    record's type. A record without text is not counted, because the warning is about lost text.
    """
    if _has_text(record):
        counts[f"{program} {one_line(kind, 60) or 'without a type'}"] += 1


def _has_text(value: Any, key: str = "") -> bool:
    """Return whether a JSON value contains text that a person or a model wrote.

    `key` is the JSON key that `value` is stored under. A single ASCII word is assumed to be an ID or a
    setting. But if `key` is one that usually holds text, even a single word counts as text.
    """
    if isinstance(value, dict):
        return any(_has_text(item, name) for name, item in value.items() if name not in _METADATA_KEYS)
    if isinstance(value, list):
        return any(_has_text(item, key) for item in value)
    if not isinstance(value, str) or not value.strip():
        return False
    return key in _TEXT_KEYS or not value.isascii() or len(value.split(maxsplit=1)) > 1


class ExportedProject(NamedTuple):
    """A project from a claude.ai export, or the memory that belongs to one."""

    uuid: str
    name: str  # Empty for a project's memory.
    passages: list[str]  # The description, the instructions and the memory, as Markdown.
    documents: list[tuple[str, str]]  # The name and the text of each file.


@dataclass
class ImportReport:
    """The counts and error messages from an import. Reports can be added together with `+`."""

    added: int = 0
    extended: int = 0
    mended: int = 0  # Chats that an earlier import had read incorrectly, and that were fixed.
    unchanged: int = 0
    failed: int = 0
    empty: int = 0  # Chats that have no messages.
    skipped_lines: int = 0
    failed_files: int = 0  # Files that could not be read, or could be read only in part.
    other_files: int = 0  # Files in a folder or an archive that hold no chats.
    faults: list[str] = field(default_factory=list)  # One printable line for each error.
    unlisted_faults: int = 0  # The number of further errors that did not fit in the list.
    unknown: Counter[str] = field(default_factory=Counter)  # Unrecognized records that contain text, by kind.
    projects: list[ExportedProject] = field(default_factory=list)  # These are found, but not saved as chats.

    @property
    def ok(self) -> bool:
        return not self.faults

    def add_error(self, text: str) -> None:
        """Add an error message to the report. If the list of errors is full, only count the error."""
        if len(self.faults) < _MAX_LISTED_ERRORS:
            self.faults.append(one_line(text, 600))
        else:
            self.unlisted_faults += 1

    def __add__(self, other: "ImportReport") -> "ImportReport":
        return ImportReport(*(getattr(self, item.name) + getattr(other, item.name) for item in fields(self)))

    def summary(self) -> str:
        """Return the results of the import as a sentence for the user.

        If the importer skipped data that it did not understand, add a warning that text may be missing.
        """
        clauses = (
            (self.extended, f"extended {self.extended:,}"),
            (self.mended, f"repaired {self.mended:,}"),
            (self.unchanged, f"{self.unchanged:,} unchanged"),
            (self.failed, f"{self.failed:,} failed"),
            (self.empty, f"{self.empty:,} empty"),
            (self.skipped_lines, f"skipped {plural(self.skipped_lines, 'line')}"),
            (self.failed_files, f"could not fully import {plural(self.failed_files, 'file')}"),
            (self.other_files, f"ignored {plural(self.other_files, 'other file')}"),
        )
        phrases = [f"Added {plural(self.added, 'chat')}", *(clause for number, clause in clauses if number)]
        return ", ".join(phrases) + "." + self._format_unknown_warning()

    def projects_hint(self) -> str:
        """Return a sentence that names the projects that were found and says how to import them, or ""."""
        if not self.projects:
            return ""
        names = sorted(project.name for project in self.projects if project.name) or ["project memory"]
        return (
            f"The export also has projects or memory: {one_line(', '.join(names), 400)}. To turn "
            "them into folders, "
            "run `claude-tui import` with --projects FOLDER."
        )

    def _format_unknown_warning(self) -> str:
        if not self.unknown:
            return ""
        kinds = [f"{kind} ({number:,})" for kind, number in self.unknown.most_common(_MAX_LISTED_KINDS)]
        if others := len(self.unknown) - len(kinds):
            kinds.append(f"and {plural(others, 'other kind')}")
        records = plural(self.unknown.total(), "record of an unknown kind", "records of unknown kinds")
        return f"\nText may be missing from {records}: {', '.join(kinds)}."
