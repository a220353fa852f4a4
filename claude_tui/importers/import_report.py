"""What an import did."""

from collections import Counter
from dataclasses import dataclass, field, fields
from typing import Any

from claude_tui.text import one_line, plural

_FAULTS_KEPT = 100
_KINDS_NAMED = 20
_WORDS_KEYS = {"text", "content", "prompt", "message", "body", "parts", "summary", "note", "result"}
_ENVELOPE_KEYS = {"type", "subtype", "content_type", "cwd", "gitBranch", "timestamp"}


def note_unknown(kinds: Counter[str], program: str, kind: str, record: Any) -> None:
    if _holds_text(record):
        kinds[f"{program} {one_line(kind, 60) or 'without a type'}"] += 1


def _holds_text(value: Any, key: str = "") -> bool:
    """Under other keys than the usual ones, a single ASCII word is taken for an ID or a setting."""
    if isinstance(value, dict):
        return any(_holds_text(item, name) for name, item in value.items() if name not in _ENVELOPE_KEYS)
    if isinstance(value, list):
        return any(_holds_text(item, key) for item in value)
    if not isinstance(value, str) or not value.strip():
        return False
    return key in _WORDS_KEYS or not value.isascii() or len(value.split(maxsplit=1)) > 1


@dataclass
class ImportReport:
    added: int = 0
    extended: int = 0
    mended: int = 0  # an earlier import had read them wrongly
    unchanged: int = 0
    failed: int = 0
    empty: int = 0  # chats without a message
    skipped_lines: int = 0
    failed_files: int = 0  # unreadable, or readable only in part
    other_files: int = 0  # in a folder or an archive, but holding no chats
    faults: list[str] = field(default_factory=list)  # a printable line each
    unlisted_faults: int = 0
    unknown: Counter[str] = field(default_factory=Counter)  # records that hold text, by kind

    @property
    def ok(self) -> bool:
        return not self.faults

    def fault(self, text: str) -> None:
        if len(self.faults) < _FAULTS_KEPT:
            self.faults.append(one_line(text, 600))
        else:
            self.unlisted_faults += 1

    def __add__(self, other: "ImportReport") -> "ImportReport":
        return ImportReport(*(getattr(self, each.name) + getattr(other, each.name) for each in fields(self)))

    def summary(self) -> str:
        clauses = (
            (self.extended, f"extended {self.extended:,}"),
            (self.mended, f"mended {self.mended:,}"),
            (self.unchanged, f"{self.unchanged:,} unchanged"),
            (self.failed, f"{self.failed:,} failed"),
            (self.empty, f"{self.empty:,} empty"),
            (self.skipped_lines, f"skipped {plural(self.skipped_lines, 'line')}"),
            (self.failed_files, f"could not import all of {plural(self.failed_files, 'file')}"),
            (self.other_files, f"passed over {plural(self.other_files, 'other file')}"),
        )
        said = [f"Added {plural(self.added, 'chat')}", *(clause for number, clause in clauses if number)]
        return ", ".join(said) + "." + self._unknown()

    def _unknown(self) -> str:
        if not self.unknown:
            return ""
        kinds = [f"{kind} ({number:,})" for kind, number in self.unknown.most_common(_KINDS_NAMED)]
        if others := len(self.unknown) - len(kinds):
            kinds.append(f"and {plural(others, 'other kind')}")
        records = plural(self.unknown.total(), "record of an unknown kind", "records of unknown kinds")
        return f"\nText may be missing from {records}: {', '.join(kinds)}."
