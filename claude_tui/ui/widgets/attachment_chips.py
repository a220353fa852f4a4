"""The draft's attachments, a row each above the prompt."""

from dataclasses import dataclass
from pathlib import Path

from textual import events
from textual.message import Message as Event

from claude_tui.chat.draft_attachments import DraftAttachment
from claude_tui.file_utils import abbreviate_home
from claude_tui.model.reply_stats import short_count
from claude_tui.render.lines import Line, Span, cells, clipped, safe_spans, width_of
from claude_tui.text import one_line, plural
from claude_tui.ui.widgets.line_canvas import Canvas

_ROWS = 4


class Chips(Canvas):
    DEFAULT_CSS = "Chips { height: 0; }"

    @dataclass
    class Removed(Event):
        chip: DraftAttachment

    def __init__(self) -> None:
        super().__init__()
        self._chips: list[DraftAttachment] = []
        self._folder = Path()

    def show(self, chips: list[DraftAttachment], folder: Path) -> None:
        self._folder = folder
        self._chips = [chip for chip in chips if not chip.is_a_guess]
        rows = min(len(self._chips), _ROWS)
        if self.styles.height is None or self.styles.height.value != rows:
            self.styles.height = rows
        self.paint()

    @property
    def _folded(self) -> int:
        """How many of the first share one row."""
        return len(self._chips) - _ROWS + 1 if len(self._chips) > _ROWS else 0

    def draw(self, width: int, height: int) -> list[Line]:
        rows = [_row(chip, self._folder, width) for chip in self._chips[self._folded :]]
        if not self._folded:
            return rows
        tokens = _tokens(sum(chip.tokens for chip in self._chips[: self._folded]))
        names = ", ".join(one_line(name_of(chip)) for chip in self._chips[: self._folded])
        failed = any(chip.has_failed for chip in self._chips[: self._folded])
        summary = Span(f"   + {self._folded} more · {tokens} · {names}", "error" if failed else "muted")
        return [Line(clipped([summary], width)), *rows]

    def on_click(self, event: events.Click) -> None:
        spans = self.rows[event.y].spans if event.y < len(self.rows) else ()
        cross = next((at for at, span in enumerate(spans) if span.action), None)
        if cross is not None and 0 <= event.x - width_of(spans[:cross]) < cells(spans[cross].text):
            self.post_message(self.Removed(self._chips[event.y + max(0, self._folded - 1)]))


def name_of(chip: DraftAttachment) -> str:
    return chip.attachments[0].name if chip.attachments else chip.source.name or chip.source.kind


def _row(chip: DraftAttachment, folder: Path, width: int) -> Line:
    from claude_tui.model.parts import attachment_facts

    facts = ["reading…"]
    if chip.has_failed:
        facts = ["cannot be sent", "/detach removes it"]
    elif chip.attachments:
        first, *more = chip.attachments
        facts = ["for code execution" if first.kind == "file" else _tokens(chip.tokens)]
        facts += [f"with {plural(len(more), 'more part')}"] if more else []
        facts += attachment_facts(first.block())
    if chip.source.folder not in ("", str(folder)):  # a draft that was begun elsewhere
        facts.insert(0, f"from {one_line(abbreviate_home(Path(chip.source.folder)), 40)}")
    name, room = one_line(name_of(chip), 500), max(8, width - len(facts[0]) - 12)
    while cells(name) > room:
        name = f"…{name[2:]}"
    sign, style = ("✗", "removed") if chip.has_failed else ("+", "badge")
    badge = [*safe_spans(f" {sign} {name} ", style), Span("× ", f"{style} muted", "remove")]
    return Line(clipped([Span("  "), *badge, Span(f" {' · '.join(facts)}", "muted")], width))


def _tokens(number: int) -> str:
    return f"~{short_count(number)} tokens"
