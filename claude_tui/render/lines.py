"""Styled lines of text as plain values, and functions that measure, clip and wrap them.

Widths are counted in terminal cells, and text is only broken between graphemes (whole visible characters).

A style is a list of role names, such as "strong link". The palette converts roles to colors only when a line
is painted, so changing the theme needs no new layout.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Literal, NamedTuple

from rich.cells import cell_len, split_graphemes

from claude_tui.text import printable

if TYPE_CHECKING:
    from claude_tui.model.parts import Picture

TAB_CELLS = 4
# A style with this prefix marks decoration, such as margins and rules, which is omitted from copied text.
DECORATION_PREFIX = "decor"
# An action with this prefix holds the source of a drawing, such as a formula. Copying gives that source.
SOURCE_PREFIX = "source:"


class Span(NamedTuple):
    """A piece of text with one style and, optionally, an action that runs when it is clicked."""

    text: str
    style: str = ""
    action: str = ""  # What a click does, such as "link:URL", "copy" or "fold".


Spans = tuple[Span, ...]


class CursorStop(NamedTuple):
    """A block that the keyboard cursor can select, such as a code block, a tool call or a picture."""

    text: str  # The text that is copied when the user copies the block.
    language: str = ""
    fold: int | None = None  # The index of the content block that expands or collapses here, if any.
    file_ids: tuple[str, ...] = ()
    kind: Literal["text", "math", "picture"] = "text"
    picture: Picture | None = None

    @property
    def is_code(self) -> bool:
        return self.fold is None and self.kind == "text"


class Line(NamedTuple):
    """One row of styled text on the screen."""

    spans: Spans = ()
    # The text between the previous line and this one: a newline, or " " or "" where a row was wrapped.
    separator: str = "\n"
    fill: str = ""  # The style of the empty space to the right of the text.
    cursor_stop: CursorStop | None = None  # Set on the line of a block at which the keyboard cursor can stop.

    @property
    def text(self) -> str:
        return "".join(span.text for span in self.spans)

    def copyable_text(self, start: int = 0, end: int | None = None) -> str:
        """Return the line's text between two offsets, as it should be copied to the clipboard.

        Decoration, such as a margin, is omitted. A tab that is displayed as spaces becomes a tab again.
        """
        return "".join(span.text for span in self.copyable_spans(start, end))

    def copyable_spans(self, start: int, end: int | None) -> Iterator[Span]:
        """Yield the spans between two offsets of the line's text, as they should be copied to the clipboard.

        Decoration, such as a margin, is omitted. A tab that is displayed as spaces becomes a tab again.
        """
        position = 0
        for text, style, action in self.spans:
            stop = None if end is None else max(0, end - position)
            piece = text[max(0, start - position) : stop]
            position += len(text)
            if piece and not style.startswith(DECORATION_PREFIX):
                yield Span("\t" if style.endswith("tab") else piece, style, action)


BLANK = Line()


def decoration(text: str, style: str = "", action: str = "") -> Span:
    """Return a span that is displayed but never copied to the clipboard, such as a margin or a divider."""
    return Span(text, f"{DECORATION_PREFIX} {style}", action)


def cell_width(text: str) -> int:
    """Return the width of the text in terminal cells."""
    return len(text) if text.isascii() else cell_len(text)


def width_of(spans: Iterable[Span]) -> int:
    """Return the total width of the spans in terminal cells."""
    return sum([len(text) if text.isascii() else cell_len(text) for text, _, _ in spans])


def safe_spans(text: str, style: str = "", action: str = "") -> Iterator[Span]:
    """Convert untrusted text to spans that are safe to display in a terminal.

    Control codes are replaced with visible characters, and each tab becomes a separate span of spaces.
    """
    first, *after_tabs = printable(text).split("\t")
    if first:
        yield Span(first, style, action)
    for piece in after_tabs:
        yield Span(" " * TAB_CELLS, f"{style} tab", action)
        if piece:
            yield Span(piece, style, action)


def plain_lines(text: str, width: int, style: str = "", fill: str = "") -> list[Line]:
    """Return untrusted plain text as lines in one style, wrapped to `width`.

    `fill` is the style of the empty space after the text of each line.
    """
    return wrap(tuple(safe_spans(text, style)), width, fill=fill)


def indent_lines(lines: Iterable[Line], first: Spans, rest: Spans | None = None) -> list[Line]:
    """Return the lines with a left margin: `first` on the first line, and `rest` on the others.

    If `rest` is None, every line gets `first`.
    """
    rest = first if rest is None else rest
    return [Line((rest if number else first) + line.spans, *line[1:]) for number, line in enumerate(lines)]


def highlight_range(line: Line, start: int, end: int, role: str) -> Line:
    """Return a copy of the line in which the characters from `start` to `end` are highlighted.

    `role` is the name of the style to add to those characters.
    """
    spans: list[Span] = []
    position = 0
    for text, style, action in line.spans:
        first, last = max(0, start - position), max(0, end - position)
        pieces = ((text[:first], style), (text[first:last], f"{style} {role}"), (text[last:], style))
        spans += (Span(piece, roles, action) for piece, roles in pieces if piece)
        position += len(text)
    return line._replace(spans=tuple(spans))


def end_of_fitting_text(text: str, start: int, end: int, width: int) -> int:
    """Return the end offset of the longest part of `text[start:end]` that fits in `width` cells.

    The part begins at `start` and consists of whole graphemes. It has at least one, even if that is too wide.
    """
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


def clip_to_width(spans: Sequence[Span], width: int) -> Spans:
    """Cut the spans to fit in `width` cells, ending with an ellipsis if any text was removed."""
    if width_of(spans) <= width:
        return tuple(spans)
    if width <= 0:
        return ()
    visible = wrap(spans, width - 1, at_spaces=False)[0].spans if width > 2 else ()
    ellipsis_style = visible[-1].style if visible else ""
    return (*visible, Span("…", ellipsis_style))


def wrap(spans: Sequence[Span], width: int, *, at_spaces: bool = True, fill: str = "") -> list[Line]:
    """Break styled text into lines, at each newline and wherever a row is full. No text is lost.

    If `at_spaces` is set, a full row breaks between words where possible. `fill` is the style of the empty
    space after the text of each line.
    """
    text = "".join([span.text for span in spans])
    if len(text) <= width and text.isascii() and "\n" not in text:
        return [Line(tuple(spans), "\n", fill)]
    lines = []
    index = span_start = 0
    for start, end, separator in _row_ranges(text, max(width, 2), at_spaces):
        row = []
        while index < len(spans) and span_start < end:
            span = spans[index]
            span_end = span_start + len(span.text)
            if span_start >= start and span_end <= end:
                row.append(span)
            elif piece := span.text[max(0, start - span_start) : end - span_start]:
                is_rest_of_tab = start > span_start and span.style.endswith("tab")
                if is_rest_of_tab:
                    row.append(decoration(piece, span.style))
                else:
                    row.append(Span(piece, span.style, span.action))
            if span_end > end:
                break
            index += 1
            span_start = span_end
        lines.append(Line(tuple(row), separator, fill))
    return lines


def _row_ranges(text: str, width: int, at_spaces: bool) -> Iterator[tuple[int, int, str]]:
    """Wrap the text to `width`, and yield (start offset, end offset, separator) for each row.

    The separator is the text between the previous row and this row: a newline, a space or an empty string.
    The first row gets a newline.
    """
    start = 0
    while start <= len(text):
        stop = text.find("\n", start)
        if stop < 0:
            stop = len(text)
        separator = "\n"
        while (end := end_of_fitting_text(text, start, stop, width)) < stop:
            # Languages that use wide characters have no spaces between words, so they can break anywhere.
            space = text.rfind(" ", start, end + 1) if at_spaces and cell_width(text[end]) < 2 else -1
            if space > start and not text[start:space].isspace():
                yield start, space, separator
                start, separator = space + 1, " "
            else:
                yield start, end, separator
                start, separator = end, ""
        yield start, stop, separator
        start = stop + 1
