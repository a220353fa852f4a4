"""A reply on standard output as it arrives: rendered on a terminal, its plain Markdown in a pipe."""

import asyncio
import os
import shutil
import sys
from collections.abc import Callable
from itertools import takewhile
from typing import TYPE_CHECKING

from claude_tui.cli.output import write
from claude_tui.model import parts
from claude_tui.model.message import Message
from claude_tui.text import printable

if TYPE_CHECKING:
    from claude_tui.render.lines import Line

_FRAME_SECONDS = 0.05
_WIDEST = 100


class ReplyPrinter:
    """This base prints nothing, as for --json."""

    can_rewrite = False
    failure: OSError | None = None
    on_failure: Callable[[], None] | None = None

    def show(self, message: Message) -> None:
        """More has come. A message that is no longer streaming is shown to its end."""

    def _write(self, text: str) -> None:
        """A reader that has gone must not keep the reply from being saved."""
        try:
            if not self.failure:
                write(sys.stdout, text)
        except OSError as error:
            self.failure = error
            if self.on_failure:
                self.on_failure()


def printer_for_stdout() -> ReplyPrinter:
    return _Rendered() if sys.stdout.isatty() and os.environ.get("TERM") != "dumb" else _Plain()


class _Plain(ReplyPrinter):
    def __init__(self) -> None:
        self._message: Message | None = None
        self._written = 0
        self._ended = False
        self._anything_written = False

    def show(self, message: Message) -> None:
        if message is not self._message:
            self._message, self._written, self._ended = message, 0, False
        text = message.text.removesuffix("\r")  # its line feed may be in the next delta
        if self._ended or not text:
            return
        out = text[self._written :]
        if self._anything_written and not self._written:
            out = f"\n{out}"
        self._written, self._anything_written = len(text), True
        if message.status != "streaming":
            self._ended = True
            if not text.endswith("\n"):
                out += "\n"
            if sources := parts.read(message).sources:
                out += "\nSources:\n" + "".join(f"{s.number}. {s.title} {s.url}\n" for s in sources)
        self._write(printable(out))


class _Rendered(ReplyPrinter):
    """Rewrites the rows that changed, as far up as the screen reaches."""

    can_rewrite = True

    def __init__(self) -> None:
        from rich.console import Console

        from claude_tui.config import themes
        from claude_tui.render.message_view import MessageView
        from claude_tui.render.palette import Palette

        self._console = Console()
        self._palette = Palette(themes.load("terminal"))
        self._view: MessageView | None = None
        self._printed: list[Line] = []
        self._frame: asyncio.TimerHandle | None = None

    def show(self, message: Message) -> None:
        from claude_tui.render.message_view import MessageView

        if self._view is None or self._view.message is not message:
            self._view, self._printed = MessageView(message), []
            self._view.bare = True
        if message.status != "streaming":
            self._paint()
        elif self._frame is None:
            self._frame = asyncio.get_running_loop().call_later(_FRAME_SECONDS, self._paint)

    def _paint(self) -> None:
        from rich.segment import Segment, Segments

        if self._frame:
            self._frame.cancel()
        self._frame = None
        if self._view is None:
            return
        columns, rows = shutil.get_terminal_size()
        self._view.invalidate()
        lines = self._view.lines(min(columns - 1, _WIDEST))[1:]
        if self._view.message.status == "streaming":
            lines = lines[: len(lines) - _unsettled_rows(lines) + rows - 2]  # what can be rewritten
        pairs = enumerate(zip(lines, self._printed, strict=False))
        same = next(
            (n for n, (new, old) in pairs if new.spans != old.spans), min(len(lines), len(self._printed))
        )
        reachable = max(0, len(self._printed) - rows + 1)
        if same < reachable and self._view.message.status == "streaming":
            return  # rows that have scrolled away changed: print them anew at the end
        up = len(self._printed) - max(same, reachable)
        with self._console.capture() as drawn:
            for line in lines[same:]:
                visible = line._replace(spans=tuple(span for span in line.spans if span.action != "copy"))
                self._console.print(
                    Segments([*self._palette.segments(visible, 0), Segment.line()]), soft_wrap=True
                )
        erase = f"\x1b[{up}A\r\x1b[J" if up else ""
        self._write(erase + drawn.get())
        self._printed = lines


def _unsettled_rows(lines: "list[Line]") -> int:
    """At the end: a table, whose columns may yet widen, or the source of what may yet be drawn."""
    block = [*takewhile(lambda line: line.spans, reversed(lines))]
    mark = block[-1].mark if block else None
    if mark and (mark.kind == "math" or mark.language.lower() in ("mermaid", "math")):
        return len(block)
    return sum(1 for _ in takewhile(lambda line: any(span.style == "rule" for span in line.spans), block))
