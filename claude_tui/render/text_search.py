"""Finding text in a chat, and copying a stretch of it, across wrapped lines."""

from __future__ import annotations

import re
from bisect import bisect_right
from collections.abc import Iterator
from itertools import accumulate
from typing import TYPE_CHECKING, NamedTuple

from claude_tui.render.lines import DECOR, SOURCE, Line
from claude_tui.render.viewport import Position, Viewport
from claude_tui.store.search import fold

if TYPE_CHECKING:
    from claude_tui.model import parts
    from claude_tui.render.message_view import MessageView

_ANY_WIDTH = 100


class Point(NamedTuple):
    position: Position
    offset: int  # into the line's text


class TextRange(NamedTuple):
    start: Point
    end: Point

    def on(self, position: Position, line: Line) -> tuple[int, int] | None:
        """The offsets that it covers in one line."""
        if not self.start.position <= position <= self.end.position:
            return None
        start = self.start.offset if position == self.start.position else 0
        return start, self.end.offset if position == self.end.position else len(line.text)


def copied(viewport: Viewport, stretch: TextRange) -> str:
    """Without margins or wrap breaks, and with the source of what is drawn."""
    pieces: list[str] = []
    drawn = ""  # the source last given; the rest of its drawing adds nothing
    for position, line in viewport.walk(stretch.start.position):
        if (offsets := stretch.on(position, line)) is None:
            break
        joint, drawn = line.joint, drawn if line.joint != "\n" else ""
        for text, _, action in line.between(*offsets):
            if not drawn or action != drawn:
                drawn = action if action.startswith(SOURCE) else ""
                pieces += [joint, drawn.removeprefix(SOURCE) or text]
            joint = ""
        pieces.append(joint)
    return "".join(pieces[1:]).strip("\n")


def word_at(point: Point, line: Line) -> TextRange | None:
    for word in re.finditer(r"[\w./:@~-]+", line.text):
        if word.start() <= point.offset < word.end():
            return TextRange(Point(point.position, word.start()), Point(point.position, word.end()))
    return None


def matches(viewport: Viewport, view: int, query: str, sections: slice = slice(None)) -> list[TextRange]:
    """Where `query` stands in one message as it is shown, whatever the case and accents."""
    if not query.strip():
        return []
    numbers = range(len(viewport.sections(view)))[sections]
    lines = [
        (Position(view, section, number), line)
        for section in numbers
        for number, line in enumerate(viewport.lines(Position(view, section)))
    ]
    searched = [_searched(line) for _, line in lines]
    starts = [0, *accumulate(len(text) for text, _ in searched)]

    def point(at: int, is_end: bool) -> Point:
        number = bisect_right(starts, at - is_end) - 1
        return Point(lines[number][0], at - starts[number] + searched[number][1])

    found = _pattern(query).finditer("".join(text for text, _ in searched))
    return [TextRange(point(each.start(), False), point(each.end(), True)) for each in found]


def count(view: MessageView, query: str, width: int) -> int:
    """Of the matches that stepping would reach. The view stays as it is."""
    if (folds := _folds_to_open(view, query)) is None:
        return 0
    opened = view.twin()
    opened.unfolded |= folds
    return len(_pattern(query).findall("".join(_searched(line)[0] for line in opened.lines(width))))


def first_match(viewport: Viewport, view: int, query: str) -> TextRange | None:
    """Unfolds only if nothing that is shown matches."""
    found = matches(viewport, view, query)
    if query.strip() and not found and _open_up(viewport.views[view], query):
        found = matches(viewport, view, query)
    return found[0] if found else None


def next_match(viewport: Viewport, query: str, after: Point | None, backwards: bool) -> TextRange | None:
    """The nearest match, going round at the ends. Only messages whose source may hold it are laid out."""
    views = len(viewport.views)
    if not views or not query.strip():
        return None
    first = min(after.position.view, views - 1) if after else views - 1 if backwards else 0
    for step in range(views + 1):
        view = (first - step if backwards else first + step) % views
        if not _open_up(viewport.views[view], query):
            continue
        found = matches(viewport, view, query)
        if after and step == 0:
            found = [match for match in found if (match.start < after if backwards else match.start > after)]
        if found:
            return found[-1 if backwards else 0]
    return None


def _pattern(query: str) -> re.Pattern[str]:
    return re.compile(r"\s+".join(re.escape(_folded(word)) for word in query.split()))


def _open_up(view: MessageView, query: str) -> bool:
    """Unfold the parts that hold the query, and say whether the message may hold it."""
    folds = _folds_to_open(view, query)
    for index in (folds or set()) - view.unfolded:
        view.toggle(index)
    return folds is not None


def _folds_to_open(view: MessageView, query: str) -> set[int] | None:
    """None if the message cannot hold the query."""
    from claude_tui.model import parts
    from claude_tui.model.parts import Thinking

    phrase, folds, may_hold = " ".join(_folded(query).split()), set(), False
    words = re.findall(r"[^\W_]+", phrase) or phrase.split()  # markup may stand between them
    for part in parts.read(view.message, view.results).parts:
        text = _folded(" ".join(_texts(part)))
        has_math = "$" in text or "\\" in text  # where α is written \alpha
        if all(word in text or (has_math and not word.isascii()) for word in words):
            may_hold = True
            if phrase in (
                _as_shown(part.text) if isinstance(part, Thinking) and not view.as_source else text
            ):
                folds.add(part.index)
    return folds if may_hold else None


def _as_shown(source: str) -> str:
    from claude_tui.render.streaming_markdown import render

    return " ".join(_folded(" ".join(line.source() for line in render(source, _ANY_WIDTH))).split())


def _texts(part: parts.Part) -> Iterator[str]:
    return (value for value in vars(part).values() if isinstance(value, str))


def _searched(line: Line) -> tuple[str, int]:
    """The line's joint and own text, folded, and what to add to an offset into that for one into the line."""
    margin = 0
    for span in line.spans:
        if not span.style.startswith(DECOR):
            break
        margin += len(span.text)
    return line.joint + _folded(line.text[margin:]), margin - len(line.joint)


def _folded(text: str) -> str:
    """Character for character, so that offsets stay true."""
    if text.isascii():
        return text.lower()
    return text.translate({ord(character): fold(character)[:1] or character for character in set(text)})
