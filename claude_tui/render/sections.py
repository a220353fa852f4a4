"""Parts of a message that are laid out one by one, so that only those on screen ever are."""

from collections.abc import Callable, Iterable, Iterator

from claude_tui.drawing_fallback import with_fallback
from claude_tui.render.lines import BLANK, Line, Spans, indented, plain, width_of

SLICE = 2_000  # characters; a longer block becomes several sections
_ROW = 60  # what a row counts as, in characters


class Section:
    __slots__ = ("_draw", "_lines", "_source", "_width", "size")

    def __init__(
        self, draw: Callable[[int], list[Line]], characters: int = 0, source: Callable[[], str] = str
    ) -> None:
        """`draw` is given the width. If it raises, the text that `source` returns is shown instead."""
        self._draw, self._source = draw, source
        self.size = _ROW + characters  # a rough measure of its height
        self._width = -1
        self._lines: list[Line] = []

    def lay_out(self, width: int) -> list[Line]:
        return with_fallback(lambda: self._draw(width), lambda: plain(self._source(), width))

    def lines(self, width: int) -> list[Line]:
        if width != self._width:
            self._lines, self._width = self.lay_out(width), width
        return self._lines

    def changed(self, change: Callable[[list[Line]], list[Line]], narrower_by: int = 0) -> "Section":
        return self.drawn_by(lambda width: change(self.lines(width - narrower_by)))

    def drawn_by(self, draw: Callable[[int], list[Line]]) -> "Section":
        """Return a section with the same content that is drawn in another way, such as indented."""
        return Section(draw, self.size - _ROW, self._source)

    def behind(self, margin: Spans) -> "Section":
        return self.changed(lambda lines: indented(lines, margin), width_of(margin))


def ready(lines: list[Line]) -> list[Section]:
    """For lines that are already as wide as they will be shown."""
    return [Section(lambda _: lines, _ROW * (len(lines) - 1))] if lines else []


GAP = Section(lambda _: [BLANK])


def plain_text(text: str, style: str = "", fill: str = "") -> list[Section]:
    def section(piece: str) -> Section:
        return Section(lambda width: plain(piece, width, style, fill), len(piece), lambda: piece)

    return [section(piece) for piece in _slices(text.replace("\r\n", "\n"))]


def all_lines(sections: Iterable[Section], width: int) -> list[Line]:
    return [line for section in sections for line in section.lines(width)]


def _slices(text: str) -> Iterator[str]:
    start = 0
    while (end := text.find("\n", start + SLICE)) >= 0:
        yield text[start:end]
        start = end + 1
    yield text[start:]
