"""What an import did."""

from dataclasses import dataclass, field, fields

from claude_tui.text import count, one_line

_FAULTS_KEPT = 100


@dataclass
class ImportReport:
    added: int = 0
    extended: int = 0
    unchanged: int = 0
    failed: int = 0
    empty: int = 0  # chats without a message
    skipped_lines: int = 0
    failed_files: int = 0  # unreadable, or readable only in part
    other_files: int = 0  # in a folder or an archive, but holding no chats
    faults: list[str] = field(default_factory=list)  # a printable line each
    unlisted_faults: int = 0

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
            (self.unchanged, f"{self.unchanged:,} unchanged"),
            (self.failed, f"{self.failed:,} failed"),
            (self.empty, f"{self.empty:,} empty"),
            (self.skipped_lines, f"skipped {count(self.skipped_lines, 'line')}"),
            (self.failed_files, f"could not import all of {count(self.failed_files, 'file')}"),
            (self.other_files, f"passed over {count(self.other_files, 'other file')}"),
        )
        said = [f"Added {count(self.added, 'chat')}", *(clause for number, clause in clauses if number)]
        return ", ".join(said) + "."
