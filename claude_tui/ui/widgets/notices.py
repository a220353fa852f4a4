"""Shows messages, warnings and errors in rows of their own, so that they do not cover anything."""

import asyncio
from collections.abc import Callable
from typing import NamedTuple

from claude_tui.render.lines import Line, decoration, indent_lines, plain_lines
from claude_tui.ui.widgets.line_canvas import Canvas

_MAX_NOTICES = 3


class Notice(NamedTuple):
    """A message for the user, with its severity: "information", "warning" or "error"."""

    text: str
    severity: str


class NoticeBoard:
    """Holds the current notices of a window, so that they stay visible when the screen changes."""

    def __init__(self) -> None:
        self.current: list[Notice] = []
        self.watchers: set[Callable[[], None]] = set()

    def add(self, text: str, severity: str, seconds: float) -> None:
        """Show a notice for `seconds`, in place of any identical one. Only the newest few are kept."""
        notice = Notice(text, severity)
        asyncio.get_running_loop().call_later(seconds, self._remove, notice)
        self.show([*(other for other in self.current if other != notice), notice][-_MAX_NOTICES:])

    def clear_problems(self) -> None:
        """Remove the warnings and errors, and keep only the notices that inform."""
        self.show([notice for notice in self.current if notice.severity == "information"])

    def show(self, notices: list[Notice]) -> None:
        """Replace the current notices, then call each function in `self.watchers` to update the widgets."""
        if notices or self.current:
            self.current = notices
            for watcher in self.watchers:
                watcher()

    def _remove(self, notice: Notice) -> None:
        self.show([other for other in self.current if other is not notice])


class Notices(Canvas):
    """Displays the notices of a `NoticeBoard`. A click on this widget dismisses all the notices."""

    DEFAULT_CSS = "Notices { height: 0; }"

    def __init__(self, board: NoticeBoard) -> None:
        super().__init__()
        self._board = board

    def on_mount(self) -> None:
        self._board.watchers.add(self._fit_height)
        self.app.screen_change_signal.subscribe(self, lambda _: self._fit_height())
        self._fit_height()

    def on_unmount(self) -> None:
        self._board.watchers.discard(self._fit_height)

    def on_click(self) -> None:
        self._board.show([])

    def on_resize(self) -> None:
        self._fit_height()

    def _fit_height(self) -> None:
        width, height = self.app.size
        rows = min(len(self._lines(self.outer_size.width or width)), max(1, height // 2))
        if not (self.is_attached and self.screen.is_active):
            rows = 0  # The dialog that covers this screen shows the notices instead.
        if self.styles.height is None or self.styles.height.value != rows:
            self.styles.height = rows
        self.paint()

    def _lines(self, width: int) -> list[Line]:
        lines = []
        # The newest notice comes first, in case they do not all fit.
        for text, severity in reversed(self._board.current):
            bar_style = "marker" if severity == "information" else severity
            bar = decoration("▌ ", bar_style)
            lines += indent_lines(plain_lines(text, width - 3, fill="bar"), (bar,))
        return lines

    def draw(self, width: int, height: int) -> list[Line]:
        return self._lines(width)
