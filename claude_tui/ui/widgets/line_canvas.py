"""Widgets that paint ready-made lines, with no layout pass and no markup."""

from collections.abc import Callable, Sequence

from rich.text import Text
from textual.geometry import Region
from textual.strip import Strip
from textual.widget import Widget

from claude_tui.render.lines import BLANK, Line, Span, clipped, width_of
from claude_tui.render.palette import Palette
from claude_tui.ui.textual_private import write_at_once
from claude_tui.ui.textual_theme import palette_of


def rich_text(spans: Sequence[Span], palette: Palette) -> Text:
    """For Textual's own widgets, which would read a plain string as markup."""
    pieces = [(span.text, palette.overlay(span.style)) for span in spans]
    return Text.assemble(*pieces, no_wrap=True, overflow="ellipsis")


def spread(left: Sequence[Span], right: Sequence[Span], width: int, fill: str = "") -> Line:
    """`right` is dropped where both do not fit."""
    gap = width - width_of(left) - width_of(right)
    return Line((*left, Span(" " * gap), *right) if gap >= 2 else clipped(left, width), fill=fill)


class Canvas(Widget):
    """Repaints only the rows that changed. It takes no border or padding."""

    ALLOW_SELECT = False

    def __init__(self, *, id: str | None = None, classes: str | None = None) -> None:
        super().__init__(id=id, classes=classes)
        self.rows: list[Line] = []
        self._strips: list[Strip] = []
        self._painted_with: tuple[object, ...] = ()

    def draw(self, width: int, height: int) -> Sequence[Line]:
        raise NotImplementedError

    def paint(self) -> None:
        if not self.is_attached:
            return
        before = self._strips
        self._compose_strips()
        changed = [y for y, strip in enumerate(self._strips) if y >= len(before) or strip is not before[y]]
        if changed and not write_at_once(self, ((y, self._strips[y]) for y in changed)):
            self.refresh(Region(0, changed[0], self.outer_size.width, changed[-1] - changed[0] + 1))

    def render_lines(self, crop: Region) -> list[Strip]:
        if self._painted_with != (self.outer_size, palette_of(self)):
            self._compose_strips()
        strips = self._strips[crop.y : crop.bottom]
        whole_width = crop.column_span == (0, self.outer_size.width)
        return strips if whole_width else [strip.crop(crop.x, crop.right) for strip in strips]

    def render_line(self, y: int) -> Strip:
        return self._strips[y] if 0 <= y < len(self._strips) else Strip.blank(self.outer_size.width)

    def _compose_strips(self) -> None:
        (width, height), palette = self.outer_size, palette_of(self)
        reusable = self._painted_with == (self.outer_size, palette)
        known = dict(zip(self.rows, self._strips, strict=True)) if reusable else {}
        rows = list(self.draw(width, height)[:height]) if width > 0 else []
        self.rows = rows + [BLANK] * (height - len(rows))
        self._painted_with = (self.outer_size, palette)
        # Textual's filters give its own colours to the terminal's, and take colour away.
        filters = self.get_line_filters() if self.app.no_color or palette.has_named_colors else ()
        self._strips = []
        for row in self.rows:
            if (strip := known.get(row)) is None:
                strip = Strip(palette.segments(row, width)).adjust_cell_length(width)
                for line_filter in filters:
                    strip = strip.apply_filter(line_filter, self.background_colors[1])
                known[row] = strip
            self._strips.append(strip)


class Bar(Canvas):
    """A row or a few, drawn by a function of the width."""

    DEFAULT_CSS = "Bar { height: 1; }"

    def __init__(self, lines: Callable[[int], Sequence[Line]], *, id: str | None = None) -> None:
        super().__init__(id=id)
        self._lines = lines

    def draw(self, width: int, height: int) -> Sequence[Line]:
        return self._lines(width)

    def set_rows(self, count: int) -> None:
        if self.styles.height is None or self.styles.height.value != count:
            self.styles.height = count
        self.paint()
