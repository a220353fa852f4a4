"""Prints a reply to standard output as it streams: formatted on a terminal, or as Markdown in a pipe."""

import asyncio
import shutil
import sys
from collections.abc import Callable
from itertools import takewhile
from typing import TYPE_CHECKING

from claude_tui.cli.output import is_dumb_terminal, write
from claude_tui.model import parts
from claude_tui.model.message import Message
from claude_tui.text import printable

if TYPE_CHECKING:
    from claude_tui.render.lines import Line

_FRAME_SECONDS = 0.05
_MAX_WIDTH = 100
_VIRTUAL_TERMINAL_PROCESSING = 0x4


class ReplyPrinter:
    """The base class for printing replies.

    This class itself prints nothing. It is used for `--json`, where a reply must not be printed as text.
    """

    can_rewrite = False  # True if text that is already printed can be replaced.
    failure: OSError | None = None
    on_failure: Callable[[], None] | None = None

    def show(self, message: Message) -> None:
        """Print the part of `message` that has arrived since the last call.

        If the message has finished streaming, print all the rest of it.
        """

    def _write(self, text: str) -> None:
        """Write to standard output. On an error, store it in `failure` and call `on_failure`.

        The error is not raised, because a closed pipe must not prevent the reply from being saved.
        """
        try:
            if not self.failure:
                write(sys.stdout, text)
        except OSError as error:
            self.failure = error
            if self.on_failure:
                self.on_failure()


def printer_for_stdout() -> ReplyPrinter:
    """Return a printer for replies. It formats their Markdown only if standard output is a terminal."""
    if sys.stdout.isatty() and not is_dumb_terminal() and _enable_escape_codes():
        return _TerminalPrinter()
    return PlainPrinter()


def _enable_escape_codes() -> bool:
    """Make a Windows console obey escape codes. Return False if it cannot, and True on other systems."""
    if sys.platform == "win32":
        import ctypes
        import msvcrt

        kernel = ctypes.windll.kernel32
        console = ctypes.c_void_p(msvcrt.get_osfhandle(sys.stdout.fileno()))
        mode = ctypes.c_ulong()
        is_console = kernel.GetConsoleMode(console, ctypes.byref(mode))
        return bool(is_console and kernel.SetConsoleMode(console, mode.value | _VIRTUAL_TERMINAL_PROCESSING))
    return True


class PlainPrinter(ReplyPrinter):
    """Prints a reply's Markdown source as it arrives, followed by a list of the sources that it cites."""

    def __init__(self) -> None:
        self._message: Message | None = None
        self._written_length = 0
        self._ended = False
        self._anything_written = False

    def show(self, message: Message) -> None:
        if message is not self._message:
            self._message = message
            self._written_length = 0
            self._ended = False
        text = message.text.removesuffix("\r")  # The matching line feed may be in the next delta.
        if self._ended or not text:
            return
        output = text[self._written_length :]
        if self._anything_written and not self._written_length:
            output = f"\n{output}"
        self._written_length = len(text)
        self._anything_written = True
        if message.status != "streaming":
            self._ended = True
            if not text.endswith("\n"):
                output += "\n"
            if sources := parts.parse_message(message).sources:
                output += "\nSources:\n" + "".join(
                    f"{source.number}. {source.title} {source.url}\n" for source in sources
                )
        self._write(printable(output))


class _TerminalPrinter(ReplyPrinter):
    """Prints a formatted reply to a terminal as it arrives.

    New text can change rows that were already printed, as when a table gets wider. Those rows are redrawn if
    they are still on screen.
    """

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
        self._paint_timer: asyncio.TimerHandle | None = None

    def show(self, message: Message) -> None:
        from claude_tui.render.message_view import MessageView

        if self._view is None or self._view.message is not message:
            self._view = MessageView(message)
            self._printed = []
            self._view.content_only = True
        if message.status != "streaming":
            self._paint()
        elif self._paint_timer is None:
            self._paint_timer = asyncio.get_running_loop().call_later(_FRAME_SECONDS, self._paint)

    def _paint(self) -> None:
        from rich.segment import Segment, Segments

        if self._paint_timer:
            self._paint_timer.cancel()
        self._paint_timer = None
        if self._view is None:
            return
        columns, rows = shutil.get_terminal_size()
        self._view.invalidate()
        lines = self._view.lines(min(columns - 1, _MAX_WIDTH))[1:]
        if self._view.message.status == "streaming":
            # Print no more unstable rows than fit on the screen, because only those can be redrawn.
            lines = lines[: len(lines) - _count_unstable_rows(lines) + rows - 2]
        first_changed = 0
        for new, old in zip(lines, self._printed, strict=False):
            if new.spans != old.spans:
                break
            first_changed += 1
        first_on_screen = max(0, len(self._printed) - rows + 1)
        if first_changed < first_on_screen and self._view.message.status == "streaming":
            # Rows that have scrolled off the screen have changed. Print them again when the reply ends.
            return
        rows_to_erase = len(self._printed) - max(first_changed, first_on_screen)
        with self._console.capture() as capture:
            for line in lines[first_changed:]:
                visible = line._replace(spans=tuple(span for span in line.spans if span.action != "copy"))
                self._console.print(
                    Segments([*self._palette.segments(visible, 0), Segment.line()]), soft_wrap=True
                )
        erase = f"\x1b[{rows_to_erase}A\r\x1b[J" if rows_to_erase else ""
        self._write(erase + capture.get())
        self._printed = lines


def _count_unstable_rows(lines: "list[Line]") -> int:
    """Return how many rows at the end of a streaming reply may still change their layout.

    The rows of a table may change, because its columns may get wider. The source text of a formula or a
    Mermaid diagram may change too, because a drawing may replace it.
    """
    block = [*takewhile(lambda line: line.spans, reversed(lines))]
    mark = block[-1].cursor_stop if block else None
    if mark and (mark.kind == "math" or mark.language.lower() in ("mermaid", "math")):
        return len(block)
    table_rows = takewhile(lambda line: any(span.style == "rule" for span in line.spans), block)
    return len(list(table_rows))
