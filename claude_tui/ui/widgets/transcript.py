"""The transcript widget: one widget however long the chat, painting only what is on screen."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import TYPE_CHECKING

from textual import events
from textual.binding import Binding
from textual.message import Message as Event

from claude_tui.attachments.image_preview import Pixels, preview
from claude_tui.model.message import Message, MessageTree
from claude_tui.render import text_search
from claude_tui.render.cursor import Cursor
from claude_tui.render.lines import SOURCE, Line, Span, clipped, fitting, highlighted, width_of
from claude_tui.render.pictures import Previews
from claude_tui.render.search_state import SearchState
from claude_tui.render.text_search import Point, TextRange
from claude_tui.render.viewport import Position, Viewport
from claude_tui.threads import in_thread
from claude_tui.ui.repaint_scheduler import RepaintScheduler
from claude_tui.ui.textual_private import add_bindings
from claude_tui.ui.widgets.line_canvas import Canvas

if TYPE_CHECKING:
    from claude_tui.model.parts import Picture
    from claude_tui.render.message_view import MessageView

READING_WIDTH = 100
_MARGIN = 2
_WHEEL_ROWS = 3
_MORE = (Span(" ↓ More below ", "badge", "bottom"),)


class Transcript(Canvas, can_focus=True):
    DEFAULT_CSS = "Transcript { height: 1fr; }"

    @dataclass
    class Clicked(Event):
        """On a span that has an action, with the cursor already moved there."""

        transcript: Transcript
        action: str

    @dataclass
    class Selected(Event):
        text: str

    class MatchesChanged(Event):
        pass

    @dataclass
    class PicturesWanted(Event):
        """Whoever knows where its files are stored answers with `load_pictures`."""

        transcript: Transcript
        pictures: list[Picture]

    def __init__(
        self,
        empty: Callable[[int, int], Sequence[Line]] = lambda width, height: (),
        frames: RepaintScheduler | None = None,
        bindings: Iterable[Binding] = (),
    ) -> None:
        """`frames` paces the painting of a message that changes."""
        super().__init__()
        add_bindings(self, bindings)
        self._frames = frames
        self.viewport = Viewport()
        self.cursor = Cursor(self.viewport)
        self.selection: TextRange | None = None
        self.finder = SearchState(self.viewport)
        self.on_scrolled: Callable[[Transcript, Callable[[Viewport], None]], None] | None = None
        self.last_figures = True  # a pane shows those of its last reply by itself
        self._empty = empty
        self._tree: MessageTree | None = None
        self._views: dict[str, MessageView] = {}
        self._previews = Previews()
        self._shown: list[tuple[Position, Line]] = []
        self._left = _MARGIN
        self._more_below = False
        self._drag_from: Point | None = None
        self._dragging_bar = False

    # What is shown

    def show(self, branch: Sequence[Message], tree: MessageTree | None, *, keep_place: bool = False) -> None:
        """With a tree, messages that have siblings say so."""
        self._tree = tree
        known, self._views = self._views, {}
        if not keep_place:
            self._previews.loaded.clear()
        for position, message in enumerate(branch):
            if message.role == "user" and not message.is_prompt:
                continue
            view = known.get(message.id)
            if view is None or view.message is not message:
                view = self._new_view(message)
            if any(block.get("type") == "tool_use" for block in message.content):
                from claude_tui.model.parts import tool_results

                view.results = tool_results(branch[position + 1 : position + 2])
            _count_siblings(view, tree)
            view.invalidate()
            self._views[message.id] = view
        self.viewport.show(list(self._views.values()))
        self._place_figures()
        self.selection = None
        self.finder.forget()
        self.cursor.clamp()
        if not keep_place:
            self.viewport.go_to(None)
            self.cursor.position = None
        self.paint()

    def _new_view(self, message: Message) -> MessageView:
        from claude_tui.render.message_view import MessageView  # An empty chat starts without it.

        return MessageView(message, previews=self._previews)

    def append(self, message: Message) -> None:
        if message.role == "user" and not message.is_prompt:
            return
        self._views[message.id] = view = self._new_view(message)
        _count_siblings(view, self._tree)
        self.viewport.append(view)
        self._place_figures()
        self.touch(message)

    def _place_figures(self) -> None:
        if not self.last_figures:
            for view in self.viewport.views[-4:]:
                view.with_figures = view is not self.viewport.views[-1]
                view.invalidate()

    def view_of(self, message: Message) -> MessageView | None:
        return self._views.get(message.id)

    def touch(self, message: Message) -> None:
        """The message has changed. Cheap: the work is done once, with the next frame."""
        if view := self._views.get(message.id):
            view.invalidate()
            self._more_below = not self.viewport.following
            if self._frames:
                self._frames.request(self.paint)

    def reveal_message(self, message_id: str, query: str = "") -> None:
        """Once there is a width to lay it out in."""
        if view := self._views.get(message_id):
            index = self.viewport.views.index(view)
            self.cursor.move_to(Position(index))
            self.finder.find_in(index, next(iter(query.split()), ""))
            self.paint()

    def move(self, change: Callable[[Viewport], None]) -> None:
        change(self.viewport)
        self.paint()
        if self.on_scrolled:
            self.on_scrolled(self, change)

    def find(self, query: str, *, backwards: bool = True, step: bool = False) -> None:
        self.finder.find(query, backwards=backwards, step=step)
        self.paint()

    @contextmanager
    def _laid_out_anew(self) -> Iterator[None]:
        """Positions are about to change."""
        self.selection = None
        with self.finder.keeping_the_match():
            yield
        if self.finder.query:
            self.post_message(self.MatchesChanged())

    def toggle_fold(self) -> None:
        with self._laid_out_anew():
            self.cursor.toggle_fold()
        self.paint()

    def toggle_source(self, view: MessageView) -> None:
        """If its start has scrolled away, it comes back: the two forms have no place in common."""
        start = Position(self.viewport.views.index(view))
        with self._laid_out_anew():
            view.toggle_source()
        self.cursor.forget_line()
        if not self.viewport.following and self._shown and self._shown[0][0].view == start.view:
            self.viewport.go_to(start)
        self.paint()

    async def load_pictures(self, pictures: list[Picture], blob: Callable[[str], bytes | None]) -> None:
        for picture in pictures:
            self._previews.loaded[picture] = await in_thread(partial(_preview, picture, blob))
            for view in self.viewport.views:
                view.invalidate()
            self.paint()

    def selected_text(self) -> str:
        return text_search.copied(self.viewport, self.selection) if self.selection else ""

    # Painting

    def draw(self, width: int, height: int) -> Sequence[Line]:
        viewport = self.viewport
        column = max(4, min(READING_WIDTH, width - 2 * _MARGIN))
        if column != viewport.width:
            self.cursor.forget_line()
            with self._laid_out_anew():
                viewport.resize(column, height)
        viewport.height = height
        self._left = max(_MARGIN, (width - column) // 2)
        self._shown = viewport.rows()
        if not self._shown:
            return self._empty(width, height)
        wanted, self._previews.wanted = self._previews.wanted, []
        if wanted and not self.app.no_color:
            self.post_message(self.PicturesWanted(self, wanted))
        self._more_below &= not viewport.following
        thumb, marked = self._thumb(height), self._matches()
        marked += [(self.selection, "selected")] if self.selection else []
        plain_gutter, right = Span(" " * self._left), width - self._left - column - 1
        edges = [Span(" " * right + sign, "rule") for sign in " ▐"]
        rows, points = [], self.has_focus
        for y, (position, line) in enumerate(self._shown):
            for stretch, role in marked:
                if offsets := stretch.on(position, line):
                    line = highlighted(line, offsets[0], offsets[1], role)
            if self._more_below and y == height - 1:
                line = Line(clipped((Span(" " * ((column - width_of(_MORE)) // 2)), *_MORE), column))
            gutter = self._gutter(position) if points else None
            rows.append(_framed(line, gutter or plain_gutter, edges[y in thumb], column))
        return rows

    def _gutter(self, position: Position) -> Span | None:
        at = self.cursor.position
        if at is None or at.view != position.view or not position.section:
            return None
        sign = "▶" if at == position else "│" if at.section else "┃"
        return Span(f"{sign} ".rjust(self._left), "quote")

    def _thumb(self, height: int) -> range:
        first, last = self._shown[0][0], self._shown[-1][0]
        if first == Position(0) and self.viewport.following:
            return range(0)
        start, end = self.viewport.fraction(first), self.viewport.fraction(last)
        size = max(1, min(height - 1, round((end - start) * height)))
        top = height - size if self.viewport.following else min(height - size, int(start * height))
        return range(top, top + size)

    def _matches(self) -> list[tuple[TextRange, str]]:
        found = self.finder.between(self._shown[0][0], self._shown[-1][0])
        return [(match, "current" if match == self.finder.match else "found") for match in found]

    # Focus and the mouse

    def on_focus(self) -> None:
        self.cursor.start_among([position for position, _ in self._shown])
        self.call_later(self.paint)

    def on_blur(self) -> None:
        self.call_later(self.paint)

    def on_mouse_scroll_up(self, event: events.MouseScrollUp) -> None:
        event.stop()
        self.move(lambda viewport: viewport.scroll(-_WHEEL_ROWS))

    def on_mouse_scroll_down(self, event: events.MouseScrollDown) -> None:
        event.stop()
        self.move(lambda viewport: viewport.scroll(_WHEEL_ROWS))

    def focus_on_click(self) -> bool:
        return False  # selecting or unfolding should not take the keyboard from the prompt

    def on_mouse_down(self, event: events.MouseDown) -> None:
        if event.button != 1:
            return
        self.capture_mouse()
        self.selection = None
        self._dragging_bar = event.x == self.outer_size.width - 1
        self._drag_from = None if self._dragging_bar else self._point(event.x, event.y)
        self._drag(event)

    def on_mouse_move(self, event: events.MouseMove) -> None:
        if self._dragging_bar or self._drag_from:
            self._drag(event)

    def on_mouse_up(self, event: events.MouseUp) -> None:
        self.release_mouse()
        if self._drag_from and (text := self.selected_text()):
            self.post_message(self.Selected(text))
        self._drag_from, self._dragging_bar = None, False

    def on_click(self, event: events.Click) -> None:
        if self.selection or not (point := self._point(event.x, event.y)) or event.y >= len(self._shown):
            return
        line = self._shown[max(0, event.y)][1]
        action = _action_at(self.rows[max(0, event.y)], event.x)
        if action and not action.startswith(SOURCE):
            at = point.position._replace(line=0) if action == "picture" else point.position
            self.cursor.position = at if line.mark or action == "picture" else Position(at.view)
            self.post_message(self.Clicked(self, action))
        elif event.chain == 2 and (word := text_search.word_at(point, line)):
            self.selection = word
            self.paint()
            self.post_message(self.Selected(self.selected_text()))

    def _drag(self, event: events.MouseEvent) -> None:
        height = self.outer_size.height
        if self._dragging_bar:
            self.move(lambda viewport: viewport.go_to_fraction(event.y / max(1, height - 1)))
            return
        if not 0 <= event.y < height:
            self.move(lambda viewport: viewport.scroll(-1 if event.y < 0 else 1))
        if self._drag_from and (point := self._point(event.x, event.y)):
            self.selection = (
                TextRange(*sorted((self._drag_from, point))) if point != self._drag_from else None
            )
        self.paint()

    def _point(self, x: int, y: int) -> Point | None:
        if not self._shown:
            return None
        position, line = self._shown[max(0, min(y, len(self._shown) - 1))]
        text, cells = line.text, x - self._left
        if y >= len(self._shown):
            return Point(position, len(text))
        return Point(position, fitting(text, 0, len(text), cells) if cells > 0 else 0)


def _preview(picture: Picture, blob: Callable[[str], bytes | None]) -> Pixels:
    return preview(picture.data(blob))


@lru_cache(512)
def _framed(line: Line, gutter: Span, edge: Span, width: int) -> Line:
    spare = width - width_of(line.spans)
    filled = (*line.spans, Span(" " * spare, line.fill)) if spare >= 0 else clipped(line.spans, width)
    return Line((gutter, *filled, edge))


def _action_at(row: Line, x: int) -> str:
    for span in row.spans:
        x -= width_of([span])
        if x < 0:
            return span.action
    return ""


def _count_siblings(view: MessageView, tree: MessageTree | None) -> None:
    from claude_tui.render.message_view import Siblings

    siblings = tree.siblings(view.message) if tree else []
    if len(siblings) > 1:
        view.siblings = Siblings([each.id for each in siblings].index(view.message.id) + 1, len(siblings))
