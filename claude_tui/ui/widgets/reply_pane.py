"""The base widget for a reply that is shown side by side with others, in a comparison or an eval."""

from textual.app import ComposeResult
from textual.containers import Vertical

from claude_tui.render.lines import Line, Span, indent_lines
from claude_tui.ui.widgets.line_canvas import Bar
from claude_tui.ui.widgets.transcript import Transcript


class ReplyPane(Vertical):
    """One column of a side-by-side view: a model's messages, between a heading and a footer.

    Subclasses supply the lines of the heading and the footer.
    """

    def __init__(self, number: int, transcript: Transcript) -> None:
        super().__init__()
        self.number = number
        self.is_chosen = False
        self.transcript = transcript
        self.transcript.shows_last_stats = False  # The footer shows the statistics of the last reply.
        self.heading_bar = Bar(self.heading_lines)
        self.footer_bar = Bar(self._padded_footer_lines)

    def heading_lines(self, width: int) -> list[Line]:
        raise NotImplementedError

    def footer_lines(self, width: int) -> list[Line]:
        raise NotImplementedError

    def compose(self) -> ComposeResult:
        yield self.heading_bar
        yield self.transcript
        yield self.footer_bar

    def update_visibility(self, visible: range, chosen: int) -> None:
        """Show this column if `self.number` is in `visible`, and otherwise hide it.

        Also mark the column as selected if `self.number` equals `chosen`.
        """
        self.display = self.number in visible
        self.is_chosen = self.number == chosen
        # Every visible column except the first gets a dividing line.
        self.set_class(self.display and self.number > visible.start, "-divided")

    def _padded_footer_lines(self, width: int) -> list[Line]:
        return [
            line._replace(fill="bar") for line in indent_lines(self.footer_lines(width - 2), (Span(" "),))
        ]
