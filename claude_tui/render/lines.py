"""Styled lines as plain values, and wrapping them by grapheme and cell.

A style is a few role names, such as "strong link". The palette turns it into colours only when a line is
painted, so a change of theme lays nothing out again.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Literal, NamedTuple

from rich.cells import cell_len, split_graphemes

from claude_tui.text import printable

if TYPE_CHECKING:
    from claude_tui.model.parts import Picture

TAB_CELLS = 4
DECOR = "decor"  # in front of a style: margins and rules, which a copy leaves out
SOURCE = "source:"  # in front of an action: the text is drawn from what follows, and a copy gives that


class Span(NamedTuple):
    text: str
    style: str = ""
    action: str = ""  # what a click does: "link:URL", "copy", "fold", ...


Spans = tuple[Span, ...]


class CursorStop(NamedTuple):
    """A place that the cursor can stop at."""

    text: str  # what a copy gives
    language: str = ""
    fold: int | None = None  # the index of the block that it folds
    file_ids: tuple[str, ...] = ()
    kind: Literal["text", "math", "picture"] = "text"
    picture: Picture | None = None

    @property
    def is_code(self) -> bool:
        return self.fold is None and self.kind == "text"


class Line(NamedTuple):
    spans: Spans = ()
    joint: str = "\n"  # what stood between this line and the one before: a wrap has " " or ""
    fill: str = ""  # the style of the rest of the row
    mark: CursorStop | None = None

    @property
    def text(self) -> str:
        return "".join(span.text for span in self.spans)

    def source(self, start: int = 0, end: int | None = None) -> str:
        """The characters between two offsets of `text`, without decoration and with their tabs."""
        return "".join(span.text for span in self.between(start, end))

    def between(self, start: int, end: int | None) -> Iterator[Span]:
        position = 0
        for text, style, action in self.spans:
            piece = text[max(0, start - position) : None if end is None else max(0, end - position)]
            position += len(text)
            if piece and not style.startswith(DECOR):
                yield Span("\t" if style.endswith("tab") else piece, style, action)


BLANK = Line()


def decor(text: str, style: str = "", action: str = "") -> Span:
    return Span(text, f"{DECOR} {style}", action)


def cells(text: str) -> int:
    return len(text) if text.isascii() else cell_len(text)


def width_of(spans: Iterable[Span]) -> int:
    return sum([len(text) if text.isascii() else cell_len(text) for text, _, _ in spans])


def safe_spans(text: str, style: str = "", action: str = "") -> Iterator[Span]:
    """Spans for text from outside: control codes become visible, and each tab is a span of its own."""
    first, *after_tabs = printable(text).split("\t")
    if first:
        yield Span(first, style, action)
    for piece in after_tabs:
        yield Span(" " * TAB_CELLS, f"{style} tab", action)
        if piece:
            yield Span(piece, style, action)


def plain(text: str, width: int, style: str = "", fill: str = "") -> list[Line]:
    return wrap(tuple(safe_spans(text, style)), width, fill=fill)


def indented(lines: Iterable[Line], first: Spans, rest: Spans | None = None) -> list[Line]:
    rest = first if rest is None else rest
    return [Line((rest if number else first) + line.spans, *line[1:]) for number, line in enumerate(lines)]


def highlighted(line: Line, start: int, end: int, role: str) -> Line:
    """With `role` added to the characters between two offsets."""
    spans: list[Span] = []
    position = 0
    for text, style, action in line.spans:
        first, last = max(0, start - position), max(0, end - position)
        pieces = ((text[:first], style), (text[first:last], f"{style} {role}"), (text[last:], style))
        spans += (Span(piece, roles, action) for piece, roles in pieces if piece)
        position += len(text)
    return line._replace(spans=tuple(spans))


def fitting(text: str, start: int, end: int, width: int) -> int:
    """Where the longest run of whole graphemes from `start` that fits in `width` ends. At least one."""
    window = width + 16
    if text[start : start + width + 1].isascii():
        return min(end, start + width)
    while True:
        graphemes, _ = split_graphemes(text[start : min(end, start + window)])
        used = 0
        for first, last, size in graphemes:
            used += size
            if used > width:
                return start + (first or last)
        if start + window >= end:
            return end
        window *= 2


def clipped(spans: Sequence[Span], width: int) -> Spans:
    """One row's worth, with an ellipsis if there was more."""
    if width_of(spans) <= width:
        return tuple(spans)
    kept = wrap(spans, width - 1, at_spaces=False)[0].spans if width > 2 else ()
    return (*kept, Span("…", kept[-1].style if kept else ""))[: None if width > 0 else 0]


def wrap(spans: Sequence[Span], width: int, *, at_spaces: bool = True, fill: str = "") -> list[Line]:
    """Break at each newline and wherever a row is full. No text is lost."""
    text = "".join([span.text for span in spans])
    if len(text) <= width and text.isascii() and "\n" not in text:
        return [Line(tuple(spans), "\n", fill)]
    lines = []
    index = span_start = 0
    for start, end, joint in _rows(text, max(width, 2), at_spaces):
        row = []
        while index < len(spans) and span_start < end:
            span = spans[index]
            span_end = span_start + len(span.text)
            if span_start >= start and span_end <= end:
                row.append(span)
            elif piece := span.text[max(0, start - span_start) : end - span_start]:
                rest_of_a_tab = start > span_start and span.style.endswith("tab")
                row.append(
                    decor(piece, span.style) if rest_of_a_tab else Span(piece, span.style, span.action)
                )
            if span_end > end:
                break
            index, span_start = index + 1, span_end
        lines.append(Line(tuple(row), joint, fill))
    return lines


def _rows(text: str, width: int, at_spaces: bool) -> Iterator[tuple[int, int, str]]:
    start = 0
    while start <= len(text):
        stop = text.find("\n", start)
        stop, joint = len(text) if stop < 0 else stop, "\n"
        while (end := fitting(text, start, stop, width)) < stop:
            # Scripts with wide characters have no spaces to wait for.
            space = text.rfind(" ", start, end + 1) if at_spaces and cells(text[end]) < 2 else -1
            if space > start and not text[start:space].isspace():
                yield start, space, joint
                start, joint = space + 1, " "
            else:
                yield start, end, joint
                start, joint = end, ""
        yield start, stop, joint
        start = stop + 1
