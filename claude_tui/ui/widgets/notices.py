"""Warnings and errors in rows of their own, above the prompt, so that they cover nothing."""

import asyncio
from collections.abc import Callable
from typing import NamedTuple

from claude_tui.render.lines import Line, decor, indented, plain
from claude_tui.ui.widgets.line_canvas import Canvas

_MOST = 3


class Notice(NamedTuple):
    text: str
    severity: str


class NoticeBoard:
    """A window's notices, which follow it from screen to screen."""

    def __init__(self) -> None:
        self.shown: list[Notice] = []
        self.watchers: set[Callable[[], None]] = set()

    def add(self, text: str, severity: str, seconds: float) -> None:
        if (notice := Notice(text, severity)) not in self.shown:
            asyncio.get_running_loop().call_later(seconds, self._remove, notice)
            self.show([*self.shown, notice][-_MOST:])

    def show(self, notices: list[Notice]) -> None:
        self.shown = notices
        for watcher in self.watchers:
            watcher()

    def _remove(self, notice: Notice) -> None:
        self.show([each for each in self.shown if each is not notice])


class ShowsNotices:
    """Marks a screen that has rows for them."""


class Notices(Canvas):
    DEFAULT_CSS = "Notices { height: 0; }"

    def __init__(self, board: NoticeBoard) -> None:
        super().__init__()
        self._board = board

    def on_mount(self) -> None:
        self._board.watchers.add(self._fit)
        self._fit()

    def on_unmount(self) -> None:
        self._board.watchers.discard(self._fit)

    def on_click(self) -> None:
        self._board.show([])

    def on_resize(self) -> None:
        self._fit()

    def _fit(self) -> None:
        width, height = self.app.size
        self.styles.height = min(len(self._lines(self.outer_size.width or width)), max(1, height // 2))
        self.paint()

    def _lines(self, width: int) -> list[Line]:
        lines = []
        for text, severity in reversed(self._board.shown):  # the latest first, in case not all fit
            bar = decor("▌ ", "marker" if severity == "information" else severity)
            lines += indented(plain(text, width - 3, fill="bar"), (bar,))
        return lines

    def draw(self, width: int, height: int) -> list[Line]:
        return self._lines(width)
