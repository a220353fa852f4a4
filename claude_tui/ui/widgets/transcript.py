"""The transcript, a single widget that shows a chat of any length and paints only what is on screen."""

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
from claude_tui.render.lines import (
    SOURCE_PREFIX,
    Line,
    Span,
    clip_to_width,
    end_of_fitting_text,
    highlight_range,
    width_of,
)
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
_MORE_BELOW_BUTTON = (Span(" ↓ More below ", "badge", "bottom"),)


class Transcript(Canvas, can_focus=True):
    """Displays the messages of a chat, with scrolling, text selection, search and a keyboard cursor."""

    DEFAULT_CSS = "Transcript { height: 1fr; }"

    @dataclass
    class Clicked(Event):
        """Posted when the user clicks text that acts as a button. The keyboard cursor moves there first."""

        transcript: Transcript
        action: str

    @dataclass
    class Selected(Event):
        """Posted when the user has selected text with the mouse."""

        text: str

    class MatchesChanged(Event):
        """Posted when the messages were laid out again, so the matches of a text search may have changed."""

    @dataclass
    class PicturesWanted(Event):
        """Posted when pictures that are not loaded yet come into view. Respond by calling `load_pictures`."""

        transcript: Transcript
        pictures: list[Picture]

    def __init__(
        self,
        empty: Callable[[int, int], Sequence[Line]] = lambda width, height: (),
        frames: RepaintScheduler | None = None,
        bindings: Iterable[Binding] = (),
    ) -> None:
        """Create an empty transcript.

        `empty` takes a width and a height, and returns the lines to show when there are no messages. `frames`
        limits how often a changing message is repainted.
        """
        super().__init__()
        add_bindings(self, bindings)
        self._frames = frames
        self.viewport = Viewport()
        self.cursor = Cursor(self.viewport)
        self.selection: TextRange | None = None
        self.search_state = SearchState(self.viewport)
        self.on_scrolled: Callable[[Transcript, Callable[[Viewport], None]], None] | None = None
        # If False, the last reply's statistics are hidden, because the surrounding pane shows them.
        self.shows_last_stats = True
        self._draw_empty = empty
        self._tree: MessageTree | None = None
        self._views: dict[str, MessageView] = {}
        self._previews = Previews()
        self._visible_rows: list[tuple[Position, Line]] = []
        self._left_margin = _MARGIN
        self._has_new_text_below = False
        self._drag_start: Point | None = None
        self._is_dragging_scroll_bar = False

    # What is shown

    def show(self, branch: Sequence[Message], tree: MessageTree | None, *, keep_place: bool = False) -> None:
        """Display the messages in `branch`, and scroll to the end unless `keep_place` is set.

        `tree` holds all the chat's messages, including edited and retried versions. If it is given, a message
        with several versions shows its version number.
        """
        self._tree = tree
        old_views = self._views
        self._views = {}
        if not keep_place:
            self._previews.loaded.clear()
        for position, message in enumerate(branch):
            if message.role == "user" and not message.is_prompt:
                continue
            view = old_views.get(message.id)
            if view is None or view.message is not message:
                view = self._new_view(message)
            if any(block.get("type") == "tool_use" for block in message.content):
                from claude_tui.model.parts import tool_results

                view.results = tool_results(branch[position + 1 : position + 2])
            _update_siblings(view, tree)
            view.invalidate()
            self._views[message.id] = view
        self.viewport.show(list(self._views.values()))
        self._update_stats_visibility()
        self.selection = None
        self.search_state.clear_matches()
        self.cursor.clamp()
        if not keep_place:
            self.viewport.go_to(None)
            self.cursor.position = None
        self.paint()

    def _new_view(self, message: Message) -> MessageView:
        from claude_tui.render.message_view import MessageView  # An empty chat starts without this module.

        return MessageView(message, previews=self._previews)

    def append(self, message: Message) -> None:
        """Add a message at the end. A user message that is not a prompt, such as tool results, is skipped."""
        if message.role == "user" and not message.is_prompt:
            return
        self._views[message.id] = view = self._new_view(message)
        _update_siblings(view, self._tree)
        self.viewport.append(view)
        self._update_stats_visibility()
        self.mark_changed(message)

    def _update_stats_visibility(self) -> None:
        """If `shows_last_stats` is false, hide the statistics (such as the cost) of the last message.

        A message shows its statistics again once it is no longer the last one.
        """
        if not self.shows_last_stats:
            for view in self.viewport.views[-4:]:
                view.shows_stats = view is not self.viewport.views[-1]
                view.invalidate()

    def view_of(self, message: Message) -> MessageView | None:
        """Return the `MessageView` that draws `message`, or None if this widget does not hold the message."""
        return self._views.get(message.id)

    def mark_changed(self, message: Message) -> None:
        """Mark a message as changed, so that it is drawn again.

        This is cheap to call often, because the drawing is done only once, with the next frame.
        """
        if view := self._views.get(message.id):
            view.invalidate()
            self._has_new_text_below = not self.viewport.is_following_end
            if self._frames:
                self._frames.request(self.paint)

    def reveal_message(self, message_id: str, query: str = "") -> None:
        """Scroll to a message. If `query` is given, search the message for the query's first word.

        Call this only after the widget has a width, because the message must be laid out.
        """
        if view := self._views.get(message_id):
            index = self.viewport.views.index(view)
            self.cursor.move_to(Position(index))
            first_word = next(iter(query.split()), "")
            self.search_state.find_in_message(index, first_word)
            self.paint()

    def apply_scroll(self, change: Callable[[Viewport], None]) -> None:
        """Scroll by calling `change(self.viewport)`, then repaint and call the `on_scrolled` callback."""
        change(self.viewport)
        self.paint()
        if self.on_scrolled:
            self.on_scrolled(self, change)

    def find(self, query: str, *, backwards: bool = True, step: bool = False) -> None:
        """Search the chat for `query`, then scroll to the match and highlight it.

        If `backwards` is true, search upward. If `step` is true, continue from the current match. A new
        search starts at the bottom of the chat when going up, and at the top when going down.
        """
        self.search_state.find(query, backwards=backwards, step=step)
        self.paint()

    @contextmanager
    def _changing_layout(self) -> Iterator[None]:
        """Keep the current search match valid while the `with` block changes the layout of the messages.

        Any text that the user has selected is deselected.
        """
        self.selection = None
        with self.search_state.preserve_match():
            yield
        if self.search_state.query:
            self.post_message(self.MatchesChanged())

    def toggle_fold(self) -> None:
        """Expand or collapse the block under the cursor.

        If the cursor is on a whole message, do this for every collapsible block of that message.
        """
        with self._changing_layout():
            self.cursor.toggle_fold()
        self.paint()

    def toggle_source(self, view: MessageView) -> None:
        """Switch a message between rendered Markdown and raw Markdown text.

        If the message is partly scrolled off the top of the screen, scroll back to its start. The old scroll
        position cannot be kept, because the two forms have different lines.
        """
        start = Position(self.viewport.views.index(view))
        with self._changing_layout():
            view.toggle_source()
        self.cursor.select_whole_message()
        if (
            not self.viewport.is_following_end
            and self._visible_rows
            and self._visible_rows[0][0].view == start.view
        ):
            self.viewport.go_to(start)
        self.paint()

    async def load_pictures(self, pictures: list[Picture], blob: Callable[[str], bytes | None]) -> None:
        """Load a preview of each picture on a worker thread, and show it in the chat.

        `blob` is called on that thread to read a stored image. It takes the file's hash and returns its
        bytes.
        """
        for picture in pictures:
            self._previews.loaded[picture] = await in_thread(partial(_load_preview, picture, blob))
            for view in self.viewport.views:
                view.invalidate()
            self.paint()

    def selected_text(self) -> str:
        return text_search.text_to_copy(self.viewport, self.selection) if self.selection else ""

    # Painting

    def draw(self, width: int, height: int) -> Sequence[Line]:
        viewport = self.viewport
        text_width = max(4, min(READING_WIDTH, width - 2 * _MARGIN))
        if text_width != viewport.width:
            self.cursor.select_whole_message()
            with self._changing_layout():
                viewport.resize(text_width, height)
        viewport.height = height
        self._left_margin = max(_MARGIN, (width - text_width) // 2)
        self._visible_rows = viewport.visible_rows()
        if not self._visible_rows:
            return self._draw_empty(width, height)
        pictures_to_load = self._previews.pending
        self._previews.pending = []
        if pictures_to_load and not self.app.no_color:
            self.post_message(self.PicturesWanted(self, pictures_to_load))
        self._has_new_text_below &= not viewport.is_following_end
        thumb = self._scroll_thumb_rows(height)
        highlights = self._match_highlights()
        if self.selection:
            highlights.append((self.selection, "selected"))
        plain_gutter = Span(" " * self._left_margin)
        right_margin = width - self._left_margin - text_width - 1
        edges = [Span(" " * right_margin + sign, "rule") for sign in " ▐"]
        shows_cursor = self.has_focus
        rows = []
        for y, (position, line) in enumerate(self._visible_rows):
            for text_range, role in highlights:
                if offsets := text_range.offsets_in_line(position, line):
                    line = highlight_range(line, offsets[0], offsets[1], role)
            if self._has_new_text_below and y == height - 1:
                line = Line(
                    clip_to_width(
                        (Span(" " * ((text_width - width_of(_MORE_BELOW_BUTTON)) // 2)), *_MORE_BELOW_BUTTON),
                        text_width,
                    )
                )
            gutter = self._cursor_mark(position) if shows_cursor else None
            rows.append(_add_margins(line, gutter or plain_gutter, edges[y in thumb], text_width))
        return rows

    def _cursor_mark(self, position: Position) -> Span | None:
        """Return the symbol for a line's left margin that shows where the keyboard cursor is.

        Return None if the line at `position` gets no symbol, for example because the cursor is on another
        message.
        """
        cursor_position = self.cursor.position
        if cursor_position is None or cursor_position.view != position.view or not position.section:
            return None
        if cursor_position == position:
            sign = "▶"
        elif cursor_position.section:
            sign = "│"
        else:
            sign = "┃"
        return Span(f"{sign} ".rjust(self._left_margin), "quote")

    def _scroll_thumb_rows(self, height: int) -> range:
        """Return the rows that the scroll bar's thumb covers, or no rows if the whole chat fits."""
        first, last = self._visible_rows[0][0], self._visible_rows[-1][0]
        if first == Position(0) and self.viewport.is_following_end:
            return range(0)
        start, end = self.viewport.scroll_fraction(first), self.viewport.scroll_fraction(last)
        size = max(1, min(height - 1, round((end - start) * height)))
        top = height - size if self.viewport.is_following_end else min(height - size, int(start * height))
        return range(top, top + size)

    def _match_highlights(self) -> list[tuple[TextRange, str]]:
        visible_matches = self.search_state.matches_between(
            self._visible_rows[0][0], self._visible_rows[-1][0]
        )
        return [
            (match, "current" if match == self.search_state.match else "found") for match in visible_matches
        ]

    # Focus and the mouse

    def on_focus(self) -> None:
        self.cursor.move_into_view([position for position, _ in self._visible_rows])
        self.call_later(self.paint)

    def on_blur(self) -> None:
        self.call_later(self.paint)

    def on_mouse_scroll_up(self, event: events.MouseScrollUp) -> None:
        event.stop()
        self.apply_scroll(lambda viewport: viewport.scroll(-_WHEEL_ROWS))

    def on_mouse_scroll_down(self, event: events.MouseScrollDown) -> None:
        event.stop()
        self.apply_scroll(lambda viewport: viewport.scroll(_WHEEL_ROWS))

    def focus_on_click(self) -> bool:
        return False  # Selecting text or expanding a block should not take the focus from the prompt.

    def on_mouse_down(self, event: events.MouseDown) -> None:
        if event.button != 1:
            return
        self.capture_mouse()
        self.selection = None
        self._is_dragging_scroll_bar = event.x == self.outer_size.width - 1
        self._drag_start = None if self._is_dragging_scroll_bar else self._text_point_at(event.x, event.y)
        self._drag(event)

    def on_mouse_move(self, event: events.MouseMove) -> None:
        if self._is_dragging_scroll_bar or self._drag_start:
            self._drag(event)

    def on_mouse_up(self, event: events.MouseUp) -> None:
        self.release_mouse()
        if self._drag_start:
            text = self.selected_text()
            if text:
                self.post_message(self.Selected(text))
        self._drag_start = None
        self._is_dragging_scroll_bar = False

    def on_click(self, event: events.Click) -> None:
        if self.selection:
            return
        point = self._text_point_at(event.x, event.y)
        if not point or event.y >= len(self._visible_rows):
            return
        line = self._visible_rows[max(0, event.y)][1]
        action = _action_at(self.rows[max(0, event.y)], event.x)
        if action and not action.startswith(SOURCE_PREFIX):
            if action == "picture":
                self.cursor.position = point.position._replace(line=0)
            elif line.cursor_stop:
                self.cursor.position = point.position
            else:
                self.cursor.position = Position(point.position.view)
            self.post_message(self.Clicked(self, action))
        elif event.chain == 2:  # A double click selects a word.
            word = text_search.word_at(point, line)
            if word:
                self.selection = word
                self.paint()
                self.post_message(self.Selected(self.selected_text()))

    def _drag(self, event: events.MouseEvent) -> None:
        height = self.outer_size.height
        if self._is_dragging_scroll_bar:
            self.apply_scroll(lambda viewport: viewport.go_to_fraction(event.y / max(1, height - 1)))
            return
        if not 0 <= event.y < height:
            self.apply_scroll(lambda viewport: viewport.scroll(-1 if event.y < 0 else 1))
        if self._drag_start:
            point = self._text_point_at(event.x, event.y)
            if point == self._drag_start:
                self.selection = None
            elif point:
                self.selection = TextRange(*sorted((self._drag_start, point)))
        self.paint()

    def _text_point_at(self, x: int, y: int) -> Point | None:
        """Return the location in the text nearest to a mouse position, or None if there is no text."""
        if not self._visible_rows:
            return None
        position, line = self._visible_rows[max(0, min(y, len(self._visible_rows) - 1))]
        text = line.text
        column = x - self._left_margin
        if y >= len(self._visible_rows):
            return Point(position, len(text))
        offset = end_of_fitting_text(text, 0, len(text), column) if column > 0 else 0
        return Point(position, offset)


def _load_preview(picture: Picture, blob: Callable[[str], bytes | None]) -> Pixels:
    return preview(picture.read_bytes(blob))


@lru_cache(512)
def _add_margins(line: Line, gutter: Span, edge: Span, width: int) -> Line:
    """Pad or clip the line to `width`, then add a margin on each side.

    `gutter` is the left margin. `edge` is the right margin, which is one cell of the scroll bar.
    """
    padding = width - width_of(line.spans)
    filled = (
        (*line.spans, Span(" " * padding, line.fill)) if padding >= 0 else clip_to_width(line.spans, width)
    )
    return Line((gutter, *filled, edge))


def _action_at(row: Line, x: int) -> str:
    for span in row.spans:
        x -= width_of([span])
        if x < 0:
            return span.action
    return ""


def _update_siblings(view: MessageView, tree: MessageTree | None) -> None:
    """If the view's message has several versions, store its version number in `view.siblings`.

    Editing or retrying a message creates a new version. The number is displayed as "version N of M".
    """
    from claude_tui.render.message_view import Siblings

    siblings = tree.siblings(view.message) if tree else []
    if len(siblings) > 1:
        view.siblings = Siblings(
            [sibling.id for sibling in siblings].index(view.message.id) + 1, len(siblings)
        )
