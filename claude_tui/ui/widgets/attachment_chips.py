"""Shows the attachments of the draft (the unsent prompt), one per row, above the prompt box."""

from dataclasses import dataclass
from pathlib import Path

from textual import events
from textual.message import Message as Event

from claude_tui.chat.draft_attachments import DraftAttachment
from claude_tui.file_utils import abbreviate_home
from claude_tui.model.reply_stats import format_count
from claude_tui.render.lines import Line, Span, cell_width, clip_to_width, safe_spans, width_of
from claude_tui.text import one_line, plural
from claude_tui.ui.widgets.line_canvas import Canvas

_MAX_ROWS = 4


class Chips(Canvas):
    """Lists the attachments of the unsent prompt, each with a button that removes it."""

    DEFAULT_CSS = "Chips { height: 0; }"

    @dataclass
    class Removed(Event):
        """Posted when the user clicks the remove button of an attachment."""

        chip: DraftAttachment

    def __init__(self) -> None:
        super().__init__()
        self._attachments: list[DraftAttachment] = []
        self._folder = Path()

    def show(self, attachments: list[DraftAttachment], folder: Path) -> None:
        """Display the attachments of the unsent prompt.

        `folder` is the chat's working folder. For a file attached from a different folder, the row also shows
        where the file is.
        """
        self._folder = folder
        # An `@name` in the prompt is shown only once it is known to be a real file.
        self._attachments = [attachment for attachment in attachments if not attachment.is_tentative]
        rows = min(len(self._attachments), _MAX_ROWS)
        if self.styles.height is None or self.styles.height.value != rows:
            self.styles.height = rows
        self.paint()

    @property
    def _collapsed_count(self) -> int:
        """The number of attachments that do not get their own row, because the list is too long.

        They are the first attachments in the list, and they share one summary row.
        """
        return len(self._attachments) - _MAX_ROWS + 1 if len(self._attachments) > _MAX_ROWS else 0

    def draw(self, width: int, height: int) -> list[Line]:
        rows = [
            _attachment_line(attachment, self._folder, width)
            for attachment in self._attachments[self._collapsed_count :]
        ]
        if not self._collapsed_count:
            return rows
        collapsed = self._attachments[: self._collapsed_count]
        tokens = _format_tokens(sum(attachment.tokens for attachment in collapsed))
        names = ", ".join(one_line(attachment_display_name(attachment)) for attachment in collapsed)
        style = "error" if any(attachment.has_failed for attachment in collapsed) else "muted"
        summary = Span(f"   + {self._collapsed_count} more · {tokens} · {names}", style)
        return [Line(clip_to_width([summary], width)), *rows]

    def on_click(self, event: events.Click) -> None:
        spans = self.rows[event.y].spans if event.y < len(self.rows) else ()
        button_index = next((index for index, span in enumerate(spans) if span.action), None)
        if button_index is not None and 0 <= event.x - width_of(spans[:button_index]) < cell_width(
            spans[button_index].text
        ):
            self.post_message(self.Removed(self._attachments[event.y + max(0, self._collapsed_count - 1)]))


def attachment_display_name(attachment: DraftAttachment) -> str:
    """Return the name to display for an attachment."""
    if attachment.attachments:
        return attachment.attachments[0].name
    return attachment.source.name or attachment.source.kind


def _attachment_line(attachment: DraftAttachment, folder: Path, width: int) -> Line:
    from claude_tui.model.parts import attachment_facts

    facts = ["reading…"]
    if attachment.has_failed:
        facts = ["cannot be sent", "/detach removes it"]
    elif attachment.attachments:
        first, *other_parts = attachment.attachments
        facts = ["for code execution" if first.kind == "file" else _format_tokens(attachment.tokens)]
        if other_parts:
            facts.append(f"with {plural(len(other_parts), 'more part')}")
        facts += attachment_facts(first.to_block())
    if attachment.source.folder not in ("", str(folder)):  # The draft was started in another folder.
        facts.insert(0, f"from {one_line(abbreviate_home(Path(attachment.source.folder)), 40)}")
    name = one_line(attachment_display_name(attachment), 500)
    max_name_width = max(8, width - len(facts[0]) - 12)
    while cell_width(name) > max_name_width:
        name = f"…{name[2:]}"
    sign, style = ("✗", "removed") if attachment.has_failed else ("+", "badge")
    badge = [*safe_spans(f" {sign} {name} ", style), Span("× ", f"{style} muted", "remove")]
    return Line(clip_to_width([Span("  "), *badge, Span(f" {' · '.join(facts)}", "muted")], width))


def _format_tokens(number: int) -> str:
    return f"~{format_count(number)} tokens"
