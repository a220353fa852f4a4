"""The transcript widget: one widget however long the chat, painting only what is on screen."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from textual import events
from textual.binding import Binding
from textual.message import Message as Event

from claude_tui.render import finding
from claude_tui.render.cursor import Cursor
from claude_tui.render.finding import Point, Stretch
from claude_tui.render.lines import Line, Span, clipped, fitting, highlighted, width_of
from claude_tui.render.message import MessageView, Siblings
from claude_tui.render.viewport import Position, Viewport
from claude_tui.sessions.messages import Message, Tree
from claude_tui.sessions.parts import tool_results
from claude_tui.ui.frames import Frames
from claude_tui.ui.textual_private import add_bindings
from claude_tui.ui.widgets.canvas import Canvas

READING_WIDTH = 100
_MARGIN = 2
_WHEEL_ROWS = 3
_MORE = (Span(" ↓ More below ", "badge", "bottom"),)


class Transcript(Canvas, can_focus=True):
    DEFAULT_CSS = "Transcript { height: 1fr; }"

    @dataclass
    class Clicked(Event):
        """On a span that has an action, with the cursor already moved there."""

        transcript: "Transcript"
        action: str

    @dataclass
    class Selected(Event):
        text: str

    def __init__(
        self,
        empty: Callable[[int, int], Sequence[Line]] = lambda width, height: (),
        frames: Frames | None = None,
        bindings: Iterable[Binding] = (),
    ) -> None:
        """`frames` paces the painting of a message that changes."""
        super().__init__()
        add_bindings(self, bindings)
        self._frames = frames
        self.viewport = Viewport()
        self.cursor = Cursor(self.viewport)
        self.selection: Stretch | None = None
        self.query_text = ""
        self.match: Stretch | None = None
        self.on_scrolled: Callable[[Transcript, Callable[[Viewport], None]], None] | None = None
        self.last_figures = True  # a pane shows those of its last reply by itself
        self._empty = empty
        self._tree: Tree | None = None
        self._views: dict[str, MessageView] = {}
        self._shown: list[tuple[Position, Line]] = []
        self._left = _MARGIN
        self._more_below = False
        self._drag_from: Point | None = None
        self._dragging_bar = False

    # What is shown

    def show(self, branch: Sequence[Message], tree: Tree | None, *, keep_place: bool = False) -> None:
        """With a tree, messages that have siblings say so."""
        self._tree = tree
        known, self._views = self._views, {}
        for position, message in enumerate(branch):
            if message.role == "user" and not message.is_prompt:
                continue
            view = known.get(message.id)
            if view is None or view.message is not message:
                view = MessageView(message)
            if message.stop_reason == "tool_use":
                view.results = tool_results(branch[position + 1 : position + 2])
            _count_siblings(view, tree)
            view.invalidate()
            self._views[message.id] = view
        self.viewport.show(list(self._views.values()))
        self._place_figures()
        self.selection = self.match = None
        self.cursor.clamp()
        if not keep_place:
            self.viewport.go_to(None)
            self.cursor.position = None
        self.paint()

    def append(self, message: Message) -> None:
        if message.role == "user" and not message.is_prompt:
            return
        self._views[message.id] = view = MessageView(message)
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
            self.cursor.move_to(Position(index, 0))
            self.query_text = next(iter(query.split()), "")
            self.match = finding.first_match(self.viewport, index, self.query_text)
            if self.match:
                self.viewport.reveal(self.match.start.position)
            self.paint()

    def move(self, change: Callable[[Viewport], None]) -> None:
        change(self.viewport)
        self.paint()
        if self.on_scrolled:
            self.on_scrolled(self, change)

    def find(self, query: str, *, backwards: bool = True, step: bool = False) -> bool:
        self.query_text = query
        after = self.match.start if self.match and step else None
        self.match = finding.next_match(self.viewport, query, after, backwards)
        if self.match:
            self.viewport.reveal(self.match.start.position)
        self.paint()
        return self.match is not None

    def selected_text(self) -> str:
        return finding.copied(self.viewport, self.selection) if self.selection else ""

    # Painting

    def draw(self, width: int, height: int) -> Sequence[Line]:
        viewport = self.viewport
        column = max(4, min(READING_WIDTH, width - 2 * _MARGIN))
        if column != viewport.width:
            self.selection = self.match = None
            self.cursor.forget_line()
        viewport.resize(column, height)
        self._left = max(_MARGIN, (width - column) // 2)
        self._shown = viewport.rows()
        if not self._shown:
            return self._empty(width, height)
        self._more_below &= not viewport.following
        thumb, found = self._thumb(height), self._matches()
        plain_gutter, right = Span(" " * self._left), width - self._left - column - 1
        rows = []
        for y, (position, line) in enumerate(self._shown):
            for stretch, role in (*found, *([(self.selection, "selected")] if self.selection else ())):
                if offsets := stretch.on(position, line):
                    line = highlighted(line, offsets[0], offsets[1], role)
            if self._more_below and y == height - 1:
                line = Line(clipped((Span(" " * ((column - width_of(_MORE)) // 2)), *_MORE), column))
            edge = Span(" " * right + ("▐" if y in thumb else " "), "rule")
            rows.append(Line((self._gutter(position) or plain_gutter, *_filled(line, column), edge)))
        return rows

    def _gutter(self, position: Position) -> Span | None:
        at = self.cursor.position
        if at is None or at.view != position.view or not position.line or not self.has_focus:
            return None
        sign = "▶" if at.line == position.line else "│" if at.line else "┃"
        return Span(f"{sign} ".rjust(self._left), "quote")

    def _thumb(self, height: int) -> range:
        first, last = self._shown[0][0], self._shown[-1][0]
        if first == (0, 0) and self.viewport.following:
            return range(0)
        start, end = self.viewport.fraction(first), self.viewport.fraction(last)
        size = max(1, min(height - 1, round((end - start) * height)))
        top = height - size if self.viewport.following else min(height - size, int(start * height))
        return range(top, top + size)

    def _matches(self) -> list[tuple[Stretch, str]]:
        if not self.query_text:
            return []
        first, last = self._shown[0][0], self._shown[-1][0]
        found = (
            m
            for view in range(first.view, last.view + 1)
            for m in finding.matches(self.viewport, view, self.query_text)
        )
        visible = (match for match in found if match.end.position >= first and match.start.position <= last)
        return [(match, "current" if match == self.match else "found") for match in visible]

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
        if action:
            self.cursor.position = point.position if line.mark else Position(point.position.view, 0)
            self.post_message(self.Clicked(self, action))
        elif event.chain == 2 and (word := finding.word_at(point, line)):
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
            self.selection = Stretch(*sorted((self._drag_from, point))) if point != self._drag_from else None
        self.paint()

    def _point(self, x: int, y: int) -> Point | None:
        if not self._shown:
            return None
        position, line = self._shown[max(0, min(y, len(self._shown) - 1))]
        text, cells = line.text, x - self._left
        if y >= len(self._shown):
            return Point(position, len(text))
        return Point(position, fitting(text, 0, len(text), cells) if cells > 0 else 0)


def _filled(line: Line, width: int) -> tuple[Span, ...]:
    spare = width - width_of(line.spans)
    return (*line.spans, Span(" " * spare, line.fill)) if spare >= 0 else clipped(line.spans, width)


def _action_at(row: Line, x: int) -> str:
    for span in row.spans:
        x -= width_of([span])
        if x < 0:
            return span.action
    return ""


def _count_siblings(view: MessageView, tree: Tree | None) -> None:
    siblings = tree.siblings(view.message) if tree else []
    if len(siblings) > 1:
        view.siblings = Siblings([each.id for each in siblings].index(view.message.id) + 1, len(siblings))
