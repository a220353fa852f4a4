"""Finds text in a chat and extracts selected text, including text that wraps across lines."""

from __future__ import annotations

import re
from bisect import bisect_right
from collections.abc import Iterator
from itertools import accumulate
from typing import TYPE_CHECKING, NamedTuple

from claude_tui.render.lines import DECORATION_PREFIX, SOURCE_PREFIX, Line
from claude_tui.render.viewport import Position, Viewport
from claude_tui.store.search import fold_case_and_accents

if TYPE_CHECKING:
    from claude_tui.model import parts
    from claude_tui.render.message_view import MessageView

_ANY_WIDTH = 100


class Point(NamedTuple):
    """The location of one character in the displayed chat."""

    position: Position
    offset: int  # An index into the text of the line.


class TextRange(NamedTuple):
    """A range of text in the displayed chat, such as a selection or a search match."""

    start: Point
    end: Point

    def offsets_in_line(self, position: Position, line: Line) -> tuple[int, int] | None:
        """Return the part of `line` that is inside this range, as (start, end) offsets, or else None.

        `position` says where the line is in the displayed chat.
        """
        if not self.start.position <= position <= self.end.position:
            return None
        start = self.start.offset if position == self.start.position else 0
        end = self.end.offset if position == self.end.position else len(line.text)
        return start, end


def text_to_copy(viewport: Viewport, text_range: TextRange) -> str:
    """Return the text in a range as it should be copied to the clipboard.

    Margins are left out, and so are the line breaks that wrapping added. A formula or a diagram is copied as
    the text that it was drawn from, such as LaTeX.
    """
    pieces: list[str] = []
    # The action of the formula or diagram whose source was just added. Its other spans add nothing.
    drawing_action = ""
    for position, line in viewport.walk(text_range.start.position):
        if (offsets := text_range.offsets_in_line(position, line)) is None:
            break
        separator = line.separator
        if separator == "\n":
            drawing_action = ""
        for text, _, action in line.copyable_spans(*offsets):
            if not drawing_action or action != drawing_action:
                drawing_action = action if action.startswith(SOURCE_PREFIX) else ""
                pieces += [separator, drawing_action.removeprefix(SOURCE_PREFIX) or text]
            separator = ""
        pieces.append(separator)
    return "".join(pieces[1:]).strip("\n")


def word_at(point: Point, line: Line) -> TextRange | None:
    """Return the range of the word, path or URL at `point`, or None if there is none."""
    for word in re.finditer(r"[\w./:@~-]+", line.text):
        if word.start() <= point.offset < word.end():
            return TextRange(Point(point.position, word.start()), Point(point.position, word.end()))
    return None


def find_matches(viewport: Viewport, view: int, query: str, sections: slice = slice(None)) -> list[TextRange]:
    """Return the matches of `query` in one message's displayed text, ignoring case and accents.

    `view` is the index of the message in `viewport`. A message is divided into sections, such as paragraphs,
    and only those in the slice `sections` are searched.
    """
    if not query.strip():
        return []
    numbers = range(len(viewport.sections(view)))[sections]
    lines = [
        (Position(view, section, number), line)
        for section in numbers
        for number, line in enumerate(viewport.lines(Position(view, section)))
    ]
    searchable = [_searchable_text(line) for _, line in lines]
    starts = [0, *accumulate(len(text) for text, _ in searchable)]

    def point(offset: int, is_end: bool) -> Point:
        number = bisect_right(starts, offset - is_end) - 1
        return Point(lines[number][0], offset - starts[number] + searchable[number][1])

    regex_matches = _compile_query(query).finditer("".join(text for text, _ in searchable))
    return [TextRange(point(match.start(), False), point(match.end(), True)) for match in regex_matches]


def count_matches(view: MessageView, query: str, width: int) -> int:
    """Return the number of matches of `query` in one message, when it is displayed at `width`.

    Matches in collapsed blocks are counted too, but the blocks in `view` stay collapsed.
    """
    if (block_indexes := _find_matching_blocks(view, query)) is None:
        return 0
    expanded_view = view.clone()
    expanded_view.expanded_blocks |= block_indexes
    return len(
        _compile_query(query).findall(
            "".join(_searchable_text(line)[0] for line in expanded_view.lines(width))
        )
    )


def first_match(viewport: Viewport, view: int, query: str) -> TextRange | None:
    """Return the first match of `query` in the message at index `view`, or None if there is none.

    The displayed text is searched first. If it has no match, the collapsed blocks that contain `query` are
    expanded and searched.
    """
    ranges = find_matches(viewport, view, query)
    if query.strip() and not ranges and _expand_matching_blocks(viewport.views[view], query):
        ranges = find_matches(viewport, view, query)
    return ranges[0] if ranges else None


def next_match(viewport: Viewport, query: str, after: Point | None, backwards: bool) -> TextRange | None:
    """Return the next match of `query` from the point `after`, or None if the chat has no match.

    The search wraps around at the ends of the chat. If `after` is None, a forward search starts at the top,
    and a backward search starts at the bottom.

    Rendering is slow. So a message is rendered and searched only if its raw text may contain `query`.
    """
    view_count = len(viewport.views)
    if not view_count or not query.strip():
        return None
    if after:
        first = min(after.position.view, view_count - 1)
    elif backwards:
        first = view_count - 1
    else:
        first = 0
    direction = -1 if backwards else 1
    for step in range(view_count + 1):
        view = (first + direction * step) % view_count
        if not _expand_matching_blocks(viewport.views[view], query):
            continue
        ranges = find_matches(viewport, view, query)
        if after and step == 0:
            if backwards:
                ranges = [match for match in ranges if match.start < after]
            else:
                ranges = [match for match in ranges if match.start > after]
        if ranges:
            return ranges[-1] if backwards else ranges[0]
    return None


def _compile_query(query: str) -> re.Pattern[str]:
    return re.compile(r"\s+".join(re.escape(_normalize(word)) for word in query.split()))


def _expand_matching_blocks(view: MessageView, query: str) -> bool:
    """Expand the message's collapsed blocks that contain the query.

    Return False if the message certainly does not contain the query, and True if it may.
    """
    block_indexes = _find_matching_blocks(view, query)
    if block_indexes is None:
        return False
    for index in block_indexes - view.expanded_blocks:
        view.toggle_block(index)
    return True


def _find_matching_blocks(view: MessageView, query: str) -> set[int] | None:
    """Return the indexes of the message's content blocks that contain `query`.

    None means that the message certainly has no match. An empty set means that no match was found, but there
    may still be one after rendering. For example, "a **b**" matches the query "a b" only after rendering.
    """
    from claude_tui.model import parts
    from claude_tui.model.parts import Thinking

    phrase = " ".join(_normalize(query).split())
    block_indexes = set()
    may_match = False
    # Look for the words separately, because the source may have markup between them.
    words = re.findall(r"[^\W_]+", phrase) or phrase.split()
    for part in parts.parse_message(view.message, view.results).parts:
        text = _normalize(" ".join(_string_fields(part)))
        has_math = "$" in text or "\\" in text  # In the source of a formula, α is written as \alpha.
        if all(word in text or (has_math and not word.isascii()) for word in words):
            may_match = True
            if isinstance(part, Thinking) and not view.shows_source:
                text = _rendered_text(part.text)
            if phrase in text:
                block_indexes.add(part.index)
    return block_indexes if may_match else None


def _rendered_text(source: str) -> str:
    """Render Markdown and return its visible text, normalized for searching."""
    from claude_tui.render.streaming_markdown import render

    return " ".join(_normalize(" ".join(line.copyable_text() for line in render(source, _ANY_WIDTH))).split())


def _string_fields(part: parts.Part) -> Iterator[str]:
    return (value for value in vars(part).values() if isinstance(value, str))


def _searchable_text(line: Line) -> tuple[str, int]:
    """Prepare a displayed line for searching, and return the pair (text, shift).

    `text` is the line in lower case, without accents or the left margin. Add `shift` to an offset in `text`
    to get the same place in `line.text`.
    """
    margin = 0
    for span in line.spans:
        if not span.style.startswith(DECORATION_PREFIX):
            break
        margin += len(span.text)
    # Start with the space or newline, if any, that separates this line from the previous one.
    return line.separator + _normalize(line.text[margin:]), margin - len(line.separator)


def _normalize(text: str) -> str:
    """Return the text in lower case and without accents.

    Each character is replaced with exactly one character, so offsets into the text stay valid.
    """
    if text.isascii():
        return text.lower()
    return text.translate(
        {ord(character): fold_case_and_accents(character)[:1] or character for character in set(text)}
    )
