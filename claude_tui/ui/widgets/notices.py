"""Warnings and errors in rows of their own, above the prompt, so that they cover nothing."""

from functools import partial
from typing import NamedTuple

from textual import events

from claude_tui.render.lines import Line, decor, indented, plain
from claude_tui.ui.widgets.canvas import Canvas

_MOST = 3


class Notice(NamedTuple):
    text: str
    severity: str


class Notices(Canvas):
    DEFAULT_CSS = "Notices { height: 0; }"

    def __init__(self) -> None:
        super().__init__()
        self.shown: list[Notice] = []

    def add(self, text: str, severity: str, seconds: float) -> None:
        if (notice := Notice(text, severity)) not in self.shown:
            self.set_timer(seconds, partial(self._remove_notice, notice))
            self._show([*self.shown, notice][-_MOST:])

    def on_click(self) -> None:
        self._show([])

    def on_resize(self, event: events.Resize) -> None:
        self._show(self.shown)

    def _remove_notice(self, notice: Notice) -> None:
        self._show([each for each in self.shown if each is not notice])

    def _show(self, notices: list[Notice]) -> None:
        self.shown = notices
        width = self.outer_size.width or self.screen.size.width
        self.styles.height = min(len(self._lines(width)), max(1, self.screen.size.height // 2))
        self.paint()

    def _lines(self, width: int) -> list[Line]:
        lines = []
        for text, severity in reversed(self.shown):  # the latest first, in case not all fit
            bar = decor("▌ ", "marker" if severity == "information" else severity)
            lines += indented(plain(text, width - 3, fill="bar"), (bar,))
        return lines

    def draw(self, width: int, height: int) -> list[Line]:
        return self._lines(width)
