"""Sections are the parts of a message. Each is laid out separately, so only those on screen need layout."""

from collections.abc import Callable, Iterable, Iterator

from claude_tui.drawing_fallback import with_fallback
from claude_tui.render.lines import BLANK, Line, Spans, indent_lines, plain_lines, width_of

SECTION_LENGTH = 2_000  # A block with more characters than this is split into several sections.
_CHARACTERS_PER_ROW = 60  # The number of characters that one row counts as in a size estimate.


class Section:
    """A part of a message, such as a paragraph, that is converted to lines only when they are needed."""

    __slots__ = ("_draw", "_lines", "_source", "_width", "size")

    def __init__(
        self, draw: Callable[[int], list[Line]], characters: int = 0, source: Callable[[], str] = str
    ) -> None:
        """Create a section that gets its lines by calling `draw(width)`.

        If `draw` raises an error, the section shows the text from `source()` instead. `characters` is the
        approximate length of the text. It is used to estimate the section's height.
        """
        self._draw, self._source = draw, source
        self.size = _CHARACTERS_PER_ROW + characters  # A rough estimate of the height, in characters.
        self._width = -1
        self._lines: list[Line] = []

    def lay_out(self, width: int) -> list[Line]:
        """Draw this part of the message as lines that fit in `width` columns, without using the cache."""
        return with_fallback(lambda: self._draw(width), lambda: plain_lines(self._source(), width))

    def lines(self, width: int) -> list[Line]:
        """Return this part of the message as lines that fit in `width` columns.

        The result for the most recent width is cached.
        """
        if width != self._width:
            self._lines, self._width = self.lay_out(width), width
        return self._lines

    def map_lines(self, change: Callable[[list[Line]], list[Line]], narrower_by: int = 0) -> "Section":
        """Return a new `Section` whose lines are `change(lines of this section)`.

        The lines passed to `change` are `narrower_by` columns narrower than the full width. This leaves room
        to add a margin.
        """
        return self.with_draw_function(lambda width: change(self.lines(width - narrower_by)))

    def with_draw_function(self, draw: Callable[[int], list[Line]]) -> "Section":
        """Return a copy of this `Section` that is drawn by `draw`, for example to add an indent."""
        return Section(draw, self.size - _CHARACTERS_PER_ROW, self._source)

    def with_margin(self, margin: Spans) -> "Section":
        """Return a new section that shows this one with `margin` at the start of every line."""
        return self.map_lines(lambda lines: indent_lines(lines, margin), width_of(margin))


def sections_from_lines(lines: list[Line]) -> list[Section]:
    """Return a list with one `Section` that shows `lines` unchanged at any width.

    If `lines` is empty, return an empty list.
    """
    return [Section(lambda _: lines, _CHARACTERS_PER_ROW * (len(lines) - 1))] if lines else []


GAP = Section(lambda _: [BLANK])


def plain_text_sections(text: str, style: str = "", fill: str = "") -> list[Section]:
    """Return sections that show `text` as it is, without parsing it as Markdown.

    `style` is the style of the text. `fill` is the style of the unused space at the end of each line.
    """

    def section(piece: str) -> Section:
        return Section(lambda width: plain_lines(piece, width, style, fill), len(piece), lambda: piece)

    return [section(piece) for piece in _split_long_text(text.replace("\r\n", "\n"))]


def all_lines(sections: Iterable[Section], width: int) -> list[Line]:
    """Lay out the sections at `width`, and return all their lines in one list."""
    return [line for section in sections for line in section.lines(width)]


def _split_long_text(text: str) -> Iterator[str]:
    """Split long text at line breaks, into pieces of roughly `SECTION_LENGTH` characters."""
    start = 0
    while (end := text.find("\n", start + SECTION_LENGTH)) >= 0:
        yield text[start:end]
        start = end + 1
    yield text[start:]
