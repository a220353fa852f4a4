"""All the code that uses Textual's private API.

Each use has a test, and Textual's version is pinned exactly.
"""

import asyncio
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import takewhile
from typing import Any, TextIO

from rich.console import Console, RenderableType
from textual._ansi_sequences import ANSI_SEQUENCES_KEYS
from textual._compositor import ChopsUpdate, CompositorUpdate, LayoutUpdate
from textual._keyboard_protocol import FUNCTIONAL_KEYS
from textual._xterm_parser import XTermParser
from textual.app import App
from textual.binding import Binding, BindingsMap
from textual.dom import DOMNode
from textual.driver import Driver
from textual.geometry import Size
from textual.keys import _character_to_key
from textual.message import Message
from textual.screen import Screen
from textual.strip import Strip
from textual.widget import Widget
from textual.widgets import TextArea

from claude_tui.terminal import frame_diff
from claude_tui.terminal.background_writer import BackgroundWriter

_MAX_BACKLOG_CHARACTERS = 32_000
_STALL_SECONDS = 3
# Replacements for the sequences with which Textual starts and ends the kitty keyboard protocol. They also ask
# for each key's position on a US keyboard, and for xterm's modifyOtherKeys mode, which reports Shift+Enter.
# Some terminals misread that request as "underline", so the style is reset after it.
_KEYBOARD_SEQUENCES = {"\x1b[>25u": "\x1b[>4;2m\x1b[m\x1b[>29u", "\x1b[<u": "\x1b[<u\x1b[>4m\x1b[m"}


class AppWithOwnCrashReport(App[None], inherit_bindings=False):
    """A Textual app that prints its own crash report.

    Textual's report includes local variables, and one of them may hold an API key.
    """

    def crash_report(self, error: BaseException) -> RenderableType:
        """Return the text to print after a crash. Subclasses must implement this method."""
        raise NotImplementedError

    def crash(self, error: Exception) -> None:
        """Exit with a crash report, for an error that was raised where Textual could not catch it."""
        self._handle_exception(error)

    def panic(self, *renderables: object) -> None:
        self._fatal_error()

    def _fatal_error(self) -> None:
        error = getattr(self._exception, "error", self._exception) or RuntimeError("Textual gave no cause")
        self._return_code = 1
        self._exit_renderables.append(self.crash_report(error))
        self._close_messages_no_wait()


class AppWithOwnFrames(AppWithOwnCrashReport, inherit_bindings=False):
    """A Textual app that writes only the changed cells of each frame to the terminal.

    By default, Textual writes the whole of every region that it has redrawn.
    """

    # If this is None, frames are written in Textual's usual way.
    terminal_screen: frame_diff.TerminalScreen | None = None

    def on_load(self) -> None:
        # The app uses neither tooltips nor toasts, and mounting their widgets takes time.
        self._disable_tooltips = self._disable_notifications = True

    def _display(self, screen: Screen[Any], renderable: RenderableType | None) -> None:
        writer = getattr(self._driver, "_writer_thread", None)
        if isinstance(writer, _FrameWriter) and writer.drops_frame(self._refresh_screen):
            return
        if self.terminal_screen and isinstance(renderable, LayoutUpdate | ChopsUpdate):
            patches = _patches(renderable)
            is_whole = isinstance(renderable, LayoutUpdate)
            renderable = _DiffUpdate(self.terminal_screen, screen._compositor.size, patches, is_whole)
        super()._display(screen, renderable)

    def _refresh_screen(self) -> None:
        if self.screen_stack:
            self.screen.refresh()

    def _check_resize(self) -> None:
        if self.screen_stack and self.screen._compositor.size == self.size:
            self.repaint()  # The size has changed and changed back, so nothing else will redraw the screen.
        super()._check_resize()

    def repaint(self) -> None:
        """Redraw every cell of the screen, including those that seem unchanged since the last frame."""
        if self.terminal_screen:
            self.terminal_screen.invalidate()
        self.screen.refresh()


@dataclass
class _DiffUpdate(CompositorUpdate):
    """A screen update that writes only the cells that changed.

    The comparison with the previous frame is put off until the write, because Textual may skip the update.
    """

    terminal: frame_diff.TerminalScreen
    size: Size
    patches: Iterable[frame_diff.Patch]
    is_whole: bool = False

    def __rich__(self) -> str:
        return ""

    def render_segments(self, console: Console) -> str:
        return self.terminal.render_frame(*self.size, self.patches, is_whole=self.is_whole)


def _patches(update: LayoutUpdate | ChopsUpdate) -> Iterator[frame_diff.Patch]:
    """Yield `(x, y, strip)` for each piece of text that a Textual screen update would draw."""
    if isinstance(update, LayoutUpdate):
        for y, strips in enumerate(update.strips):
            x = 0
            for strip in filter(None, strips):
                yield x, y, strip
                x += strip.cell_length
        return
    for y, start, end in update.spans:
        for chop_end, (x, chop) in zip(update.chop_ends[y], update.chops[y].items(), strict=False):
            if chop is not None and x < end and chop_end > start:
                yield x, y, chop


def write_rows_directly(widget: Widget, rows: Iterable[tuple[int, Strip]]) -> bool:
    """Draw some rows of `widget` directly on the terminal, which is faster than Textual's normal update.

    `rows` holds (row number, content) pairs. Return True if the rows were drawn. Return False if they cannot
    be drawn directly, for example because another widget covers `widget`.
    """
    app, screen = widget.app, widget.screen
    if not isinstance(app, AppWithOwnFrames) or not app.terminal_screen or app.is_headless:
        return False
    widgets_front_to_back = screen._compositor.visible_widgets
    if screen is not app.screen or app._batch_count or widget not in widgets_front_to_back:
        return False
    region, clip = widgets_front_to_back[widget]
    for other, (other_region, _) in takewhile(
        lambda item: item[0] is not widget, widgets_front_to_back.items()
    ):
        if region.overlaps(other_region) and other.visible:
            return False
    if region.size != widget.outer_size or not clip.contains_region(region):
        return False
    patches = ((region.x, region.y + y, strip) for y, strip in rows)
    app._display(screen, _DiffUpdate(app.terminal_screen, screen._compositor.size, patches))
    return True


@contextmanager
def echo_immediately(area: TextArea) -> Iterator[None]:
    """Draw `area` on the terminal as soon as the `with` block ends, so that typed text appears at once.

    If that is not possible, Textual draws it with the next frame as usual.
    """
    was_up_to_date = not area._repaint_required and not area._repaint_regions
    yield
    if was_up_to_date and not area._layout_required:
        inside = area.outer_size.region.shrink(area.styles.gutter._replace(left=0, right=0))
        # The text area's own method would first look up every style again.
        if write_rows_directly(area, enumerate(Widget.render_lines(area, inside), inside.y)):
            # Textual then does not write the same text again with its next frame.
            area._repaint_required = False
            area._repaint_regions.clear()


def lay_out_screens_at_current_size() -> None:
    """Patch Textual so that, after a resize, it always lays out screens at the app's current size.

    This prevents an endless loop. Textual normally uses the size in the resize event, and each layout at a
    new size queues another event. So two queued events with different sizes would alternate forever.
    """

    def screen_resized(screen: Screen[Any], size: Size) -> None:
        if screen.stack_updates and screen.is_attached:
            screen._refresh_layout(screen.app.size)

    Screen._screen_resized = screen_resized  # type: ignore[method-assign,assignment]


def set_up_driver(listen: Callable[[int, Callable[[], bool]], Iterator[Message]]) -> type[Driver] | None:
    """Make Textual's terminal output non-blocking, and return the driver class to give to `App`.

    The driver reads input by calling `listen(file_descriptor, should_stop)`. On Windows, Textual's own driver
    is changed to do that, and the result is None.
    """
    if sys.platform == "win32":
        from textual.drivers import win32, windows_driver

        class ConsoleReader(win32.EventMonitor):
            """Replaces Textual's input thread, which ends if half of an emoji is at the end of a batch."""

            def run(self) -> None:
                try:
                    for message in listen(0, self.exit_event.is_set):
                        self.process_event(message)  # type: ignore[arg-type]
                except Exception as error:
                    self.loop.call_soon_threadsafe(self.app._handle_exception, error)

        vars(win32)["EventMonitor"] = ConsoleReader
        vars(windows_driver)["WriterThread"] = _FrameWriter
        return None
    from textual.drivers import linux_driver

    vars(linux_driver)["WriterThread"] = _FrameWriter

    class DriverWithOwnReader(linux_driver.LinuxDriver):
        """A Textual terminal driver for POSIX that uses this app's own reader for keyboard and mouse input.

        The reader is the `listen` function that was passed to `set_up_driver`.
        """

        def write(self, data: str) -> None:
            # If there is no writer thread, the terminal closed while the app was suspended.
            if self._writer_thread:
                super().write(_KEYBOARD_SEQUENCES.get(data, data))

        def _query_in_band_window_resize(self) -> None:
            """Do not ask the terminal to report its size in the input stream.

            The operating system's resize signal is enough. Also, if no size reports are expected, typed text
            can never be mistaken for one.
            """

        def _run_input_thread(self) -> None:
            try:
                for message in listen(self.fileno, self.exit_event.is_set):
                    self.process_message(message)
            except Exception as error:
                self._loop.call_soon_threadsafe(self._app._handle_exception, error)

    return DriverWithOwnReader


class _FrameWriter:
    """Writes output to the terminal without blocking the event loop.

    It replaces Textual's `WriterThread`, which blocks the event loop when its queue is full.
    """

    def __init__(self, file: TextIO) -> None:
        self._file = file
        self._loop = asyncio.get_running_loop()
        self._catch_up: Callable[[], None] | None = None
        self._writer = BackgroundWriter(self._on_drained)

    def drops_frame(self, catch_up: Callable[[], None]) -> bool:
        """Return True if the next screen update should be skipped because too much output is still queued.

        In that case, `catch_up` is called later, once the terminal has read all the queued output.
        """
        if self._writer.backlog <= _MAX_BACKLOG_CHARACTERS:
            return False
        self._catch_up = catch_up
        return self._writer.backlog > 0  # The queue may have drained before `catch_up` was set.

    def _on_drained(self) -> None:
        if catch_up := self._catch_up:
            self._catch_up = None
            with suppress(RuntimeError):  # The event loop has been closed.
                self._loop.call_soon_threadsafe(catch_up)

    def write(self, text: str) -> None:
        self._writer.write(self._file, text)

    def start(self) -> None:
        """Do nothing, because the writer thread is already running."""

    def flush(self) -> None:
        """Do nothing, because the writer thread writes everything as soon as it can."""

    def stop(self) -> None:
        self._writer.close(_STALL_SECONDS)


def mouse_parser() -> Callable[[str], Message | None]:
    """Return Textual's function that converts a mouse escape sequence to an event."""
    return XTermParser().parse_mouse_code


def key_name(character: str) -> str:
    """Return Textual's name for the key that types a character, such as "slash" for "/"."""
    return _character_to_key(character)


def functional_key(code: str) -> str:
    """Return Textual's name for a special key code of the kitty keyboard protocol, or "" if unknown."""
    return FUNCTIONAL_KEYS.get(code, "")


def keys_for_sequence(sequence: str) -> list[tuple[str, str]]:
    """Return the keys that an escape sequence stands for, as (key name, typed text) pairs.

    For example, ESC[A gives `[("up", "")]`.
    """
    entry = ANSI_SEQUENCES_KEYS.get(sequence)
    if isinstance(entry, str):
        return [(key_name(entry), entry)]
    return [(key.value, "") for key in entry] if isinstance(entry, tuple) else []


def write_to_terminal(app: App[Any], sequence: str) -> None:
    """Send an escape sequence to the terminal, between two frames."""
    if sequence and app._driver and not app.is_headless:
        app._driver.write(sequence)


def add_bindings(node: DOMNode, bindings: Iterable[Binding]) -> None:
    """Add key bindings to an existing widget, screen or app.

    Textual reads bindings only from a class attribute, which cannot hold a table that is built at run time.
    """
    node._bindings = BindingsMap.merge([node._bindings, BindingsMap(bindings)])


def bound_action(node: DOMNode, key: str) -> str | None:
    """Return the action that `node` binds to a keyboard key such as "ctrl+c", or None if there is none."""
    bound = node._bindings.key_to_bindings.get(key)
    return bound[0].action if bound else None


def set_mouse_enabled(app: App[Any], enabled: bool) -> None:
    """Turn mouse support on or off while the app is running. Textual itself sets this only at startup."""
    driver: Any = app._driver
    method_name = "_enable_mouse_support" if enabled else "_disable_mouse_support"
    if switch := getattr(driver, method_name, None):
        driver._mouse = True
        switch()
        driver._mouse = enabled
        driver.flush()
