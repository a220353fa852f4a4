"""Finding text in a chat, and copying a stretch of it, across wrapped lines."""

import re
from bisect import bisect_right
from collections.abc import Iterator
from itertools import accumulate
from typing import NamedTuple

from claude_tui.render.lines import DECOR, Line
from claude_tui.render.message import MessageView
from claude_tui.render.viewport import Position, Viewport
from claude_tui.sessions import parts
from claude_tui.store.search import fold


class Point(NamedTuple):
    position: Position
    offset: int  # into the line's text


class Stretch(NamedTuple):
    start: Point
    end: Point

    def on(self, position: Position, line: Line) -> tuple[int, int] | None:
        """The offsets that it covers in one line."""
        if not self.start.position <= position <= self.end.position:
            return None
        start = self.start.offset if position == self.start.position else 0
        return start, self.end.offset if position == self.end.position else len(line.text)


def copied(viewport: Viewport, stretch: Stretch) -> str:
    """Without margins or wrap breaks."""
    pieces = []
    for position, line in viewport.walk(stretch.start.position):
        if (offsets := stretch.on(position, line)) is None:
            break
        pieces += [line.joint, line.source(*offsets)]
    return "".join(pieces[1:]).strip("\n")


def word_at(point: Point, line: Line) -> Stretch | None:
    for word in re.finditer(r"[\w./:@~-]+", line.text):
        if word.start() <= point.offset < word.end():
            return Stretch(Point(point.position, word.start()), Point(point.position, word.end()))
    return None


def matches(viewport: Viewport, view: int, query: str) -> list[Stretch]:
    """Where `query` stands in one message as it is shown, whatever the case and accents."""
    if not query.strip():
        return []
    searched = [_searched(line) for line in viewport.lines(view)]
    texts = [line.joint + text for line, (text, _) in zip(viewport.lines(view), searched, strict=True)]
    starts = [0, *accumulate(map(len, texts))]

    def point(at: int, is_end: bool) -> Point:
        number = bisect_right(starts, at - is_end) - 1
        text, margin = searched[number]
        return Point(Position(view, number), margin + at - starts[number] - (len(texts[number]) - len(text)))

    pattern = r"\s+".join(re.escape(_folded(word)) for word in query.split())
    return [
        Stretch(point(m.start(), False), point(m.end(), True)) for m in re.finditer(pattern, "".join(texts))
    ]


def first_match(viewport: Viewport, view: int, query: str) -> Stretch | None:
    """Unfolds only if nothing that is shown matches."""
    found = matches(viewport, view, query)
    if query.strip() and not found and _may_hold(viewport.views[view], query):
        found = matches(viewport, view, query)
    return found[0] if found else None


def next_match(viewport: Viewport, query: str, after: Point | None, backwards: bool) -> Stretch | None:
    """The nearest match, going round at the ends. Only messages whose source may hold it are laid out."""
    count = len(viewport.views)
    if not count or not query.strip():
        return None
    first = min(after.position.view, count - 1) if after else count - 1 if backwards else 0
    for step in range(count + 1):
        view = (first - step if backwards else first + step) % count
        if not _may_hold(viewport.views[view], query):
            continue
        found = matches(viewport, view, query)
        if after and step == 0:
            found = [match for match in found if (match.start < after if backwards else match.start > after)]
        if found:
            return found[-1 if backwards else 0]
    return None


def _may_hold(view: MessageView, query: str) -> bool:
    """Also unfolds the parts that hold the query, so that it can be seen."""
    words, holds = [_folded(word) for word in query.split()], False
    for part in parts.read(view.message, view.results).parts:
        text = _folded(" ".join(_texts(part)))
        if all(word in text for word in words):
            holds = True
            if part.index not in view.unfolded and " ".join(words) in text:
                view.toggle(part.index)
    return holds


def _texts(part: parts.Part) -> Iterator[str]:
    return (value for value in vars(part).values() if isinstance(value, str))


def _searched(line: Line) -> tuple[str, int]:
    """The line's own text, folded, and the length of the margin before it."""
    margin = 0
    for span in line.spans:
        if not span.style.startswith(DECOR):
            break
        margin += len(span.text)
    return _folded(line.text[margin:]), margin


def _folded(text: str) -> str:
    """Character for character, so that offsets stay true."""
    if text.isascii():
        return text.lower()
    return text.translate({ord(character): fold(character)[:1] or character for character in set(text)})
