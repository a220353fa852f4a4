"""Widgets that paint prepared lines directly, without Textual's layout pass or markup parsing."""

from collections.abc import Callable, Sequence

from rich.text import Text
from textual.geometry import Region
from textual.strip import Strip
from textual.widget import Widget

from claude_tui.render.lines import BLANK, Line, Span, clip_to_width, width_of
from claude_tui.render.palette import Palette
from claude_tui.ui.textual_private import write_rows_directly
from claude_tui.ui.textual_theme import palette_of


def rich_text(spans: Sequence[Span], palette: Palette) -> Text:
    """Convert spans to a Rich `Text` object, for use in Textual's built-in widgets.

    A plain string is not safe there, because those widgets would parse it as markup.
    """
    pieces = [(span.text, palette.overlay(span.style)) for span in spans]
    return Text.assemble(*pieces, no_wrap=True, overflow="ellipsis")


def align_left_and_right(left: Sequence[Span], right: Sequence[Span], width: int, fill: str = "") -> Line:
    """Return a line with `left` at its left edge and `right` at its right edge.

    If both do not fit in `width`, `right` is left out. `fill` names the style of the line's background.
    """
    gap = width - width_of(left) - width_of(right)
    if gap < 2:
        return Line(clip_to_width(left, width), fill=fill)
    return Line((*left, Span(" " * gap), *right), fill=fill)


class Canvas(Widget):
    """A base class for widgets that draw themselves as lines, and repaint only the rows that changed.

    Borders and padding are not supported.
    """

    ALLOW_SELECT = False

    def __init__(self, *, id: str | None = None, classes: str | None = None) -> None:
        super().__init__(id=id, classes=classes)
        self.rows: list[Line] = []
        self._strips: list[Strip] = []
        self._painted_with: tuple[object, ...] = ()

    def draw(self, width: int, height: int) -> Sequence[Line]:
        """Return the lines to display at this size. Subclasses must implement this method."""
        raise NotImplementedError

    def paint(self) -> None:
        """Call `draw` again, and update the screen. Only the rows that have changed are repainted."""
        if not self.is_attached:
            return
        old_strips = self._strips
        self._build_strips()
        changed_rows = [
            y for y, strip in enumerate(self._strips) if y >= len(old_strips) or strip is not old_strips[y]
        ]
        if not changed_rows:
            return
        was_written = write_rows_directly(self, ((y, self._strips[y]) for y in changed_rows))
        if not was_written:
            self.refresh(
                Region(0, changed_rows[0], self.outer_size.width, changed_rows[-1] - changed_rows[0] + 1)
            )

    def render_lines(self, crop: Region) -> list[Strip]:
        if self._painted_with != (self.outer_size, palette_of(self)):
            self._build_strips()
        strips = self._strips[crop.y : crop.bottom]
        whole_width = crop.column_span == (0, self.outer_size.width)
        return strips if whole_width else [strip.crop(crop.x, crop.right) for strip in strips]

    def render_line(self, y: int) -> Strip:
        return self._strips[y] if 0 <= y < len(self._strips) else Strip.blank(self.outer_size.width)

    def _build_strips(self) -> None:
        """Call `draw` and convert its lines to Textual strips, reusing the strips of unchanged lines."""
        width, height = self.outer_size
        palette = palette_of(self)
        reusable = self._painted_with == (self.outer_size, palette)
        strips_by_line = dict(zip(self.rows, self._strips, strict=True)) if reusable else {}
        rows = list(self.draw(width, height)[:height]) if width > 0 else []
        self.rows = rows + [BLANK] * (height - len(rows))
        self._painted_with = (self.outer_size, palette)
        # Textual's filters replace the terminal's named colors with its own, and remove color for NO_COLOR.
        filters = self.get_line_filters() if self.app.no_color or palette.has_named_colors else ()
        self._strips = []
        for row in self.rows:
            if (strip := strips_by_line.get(row)) is None:
                strip = Strip(palette.segments(row, width)).adjust_cell_length(width)
                for line_filter in filters:
                    strip = strip.apply_filter(line_filter, self.background_colors[1])
                strips_by_line[row] = strip
            self._strips.append(strip)


class Bar(Canvas):
    """A short widget, such as a status line. It displays the lines that `lines(width)` returns."""

    DEFAULT_CSS = "Bar { height: 1; }"

    def __init__(self, lines: Callable[[int], Sequence[Line]], *, id: str | None = None) -> None:
        super().__init__(id=id)
        self._lines = lines

    def draw(self, width: int, height: int) -> Sequence[Line]:
        return self._lines(width)

    def set_rows(self, count: int) -> None:
        """Make this widget `count` rows high, and repaint it."""
        if self.styles.height is None or self.styles.height.value != count:
            self.styles.height = count
        self.paint()
