"""Every use of a name that Textual keeps private. Each has a test, and Textual is pinned exactly."""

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
from textual.keys import Keys, _character_to_key
from textual.message import Message
from textual.screen import Screen
from textual.strip import Strip
from textual.widget import Widget
from textual.widgets import TextArea

from claude_tui.terminal import frame_diff
from claude_tui.terminal.background_writer import BackgroundWriter

_MAX_BACKLOG_CHARACTERS = 32_000
_STALL_SECONDS = 3


class AppWithOwnCrashReport(App[None], inherit_bindings=False):
    """Textual's own report prints local variables, and one of them may be a key."""

    def crash_report(self, error: BaseException) -> RenderableType:
        raise NotImplementedError

    def crash(self, error: Exception) -> None:
        """For an error that Textual did not see."""
        self._handle_exception(error)

    def panic(self, *renderables: object) -> None:
        self._fatal_error()

    def _fatal_error(self) -> None:
        error = getattr(self._exception, "error", self._exception) or RuntimeError("Textual gave no cause")
        self._return_code = 1
        self._exit_renderables.append(self.crash_report(error))
        self._close_messages_no_wait()


class AppWithOwnFrames(AppWithOwnCrashReport, inherit_bindings=False):
    """Textual writes all of each region that it has drawn again."""

    terminal_screen: frame_diff.TerminalScreen | None = None  # without it, frames are written Textual's way

    def _display(self, screen: Screen[Any], renderable: RenderableType | None) -> None:
        writer = getattr(self._driver, "_writer_thread", None)
        if isinstance(writer, _FrameWriter) and writer.drops_frame(self._refresh_screen):
            return
        if self.terminal_screen and isinstance(renderable, LayoutUpdate | ChopsUpdate):
            patches, is_whole = _patches(renderable), isinstance(renderable, LayoutUpdate)
            renderable = _Difference(self.terminal_screen, screen._compositor.size, patches, is_whole)
        super()._display(screen, renderable)

    def _refresh_screen(self) -> None:
        if self.screen_stack:
            self.screen.refresh()

    def _check_resize(self) -> None:
        if self.screen_stack and self.screen._compositor.size == self.size:
            self.repaint()  # it has changed and changed back, so nothing else will draw it
        super()._check_resize()

    def repaint(self) -> None:
        if self.terminal_screen:
            self.terminal_screen.forget()
        self.screen.refresh()


@dataclass
class _Difference(CompositorUpdate):
    """Worked out only if Textual does write it."""

    terminal: frame_diff.TerminalScreen
    size: Size
    patches: Iterable[frame_diff.Patch]
    is_whole: bool = False

    def __rich__(self) -> str:
        return ""

    def render_segments(self, console: Console) -> str:
        return self.terminal.frame(*self.size, self.patches, is_whole=self.is_whole)


def _patches(update: LayoutUpdate | ChopsUpdate) -> Iterator[frame_diff.Patch]:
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


def write_at_once(widget: Widget, rows: Iterable[tuple[int, Strip]]) -> bool:
    """Past the compositor, whose pass costs more than our frame. False if anything covers the widget."""
    app, screen = widget.app, widget.screen
    if not isinstance(app, AppWithOwnFrames) or not app.terminal_screen or app.is_headless:
        return False
    in_front_first = screen._compositor.visible_widgets
    if screen is not app.screen or app._batch_count or widget not in in_front_first:
        return False
    region, clip = in_front_first[widget]
    for other, (place, _) in takewhile(lambda item: item[0] is not widget, in_front_first.items()):
        if region.overlaps(place) and other.visible:
            return False
    if region.size != widget.outer_size or not clip.contains_region(region):
        return False
    patches = ((region.x, region.y + y, strip) for y, strip in rows)
    app._display(screen, _Difference(app.terminal_screen, screen._compositor.size, patches))
    return True


@contextmanager
def echoing(area: TextArea) -> Iterator[None]:
    """What is typed meanwhile is written at once, and not again with Textual's next frame."""
    was_settled = not area._repaint_required and not area._repaint_regions
    yield
    if was_settled and not area._layout_required:
        inside = area.outer_size.region.shrink(area.styles.gutter._replace(left=0, right=0))
        # The text area's own method would first look up every style again.
        if write_at_once(area, enumerate(Widget.render_lines(area, inside), inside.y)):
            area._repaint_required = False
            area._repaint_regions.clear()


def lay_out_screens_at_current_size() -> None:
    """Make every screen ignore the size in a queued resize event.

    A layout at a new size queues another such event, so two events that differ would alternate for ever.
    """

    def screen_resized(screen: Screen[Any], size: Size) -> None:
        if screen.stack_updates and screen.is_attached:
            screen._refresh_layout(screen.app.size)

    Screen._screen_resized = screen_resized  # type: ignore[method-assign,assignment]


def own_driver(listen: Callable[[int, Callable[[], bool]], Iterator[Message]]) -> type[Driver] | None:
    """Return Textual's driver with output that never blocks and, on POSIX, with our own input reader."""
    if sys.platform == "win32":
        from textual.drivers import windows_driver

        vars(windows_driver)["WriterThread"] = _FrameWriter
        return None
    from textual.drivers import linux_driver

    vars(linux_driver)["WriterThread"] = _FrameWriter

    class Listening(linux_driver.LinuxDriver):
        def write(self, data: str) -> None:
            # Also ask where a key is on a US keyboard. With no thread, the terminal went during a suspend.
            if self._writer_thread:
                super().write("\x1b[>29u" if data == "\x1b[>25u" else data)

        def _query_in_band_window_resize(self) -> None:
            """The signal is enough, and nothing that is typed can be taken for a size."""

        def _run_input_thread(self) -> None:
            try:
                for message in listen(self.fileno, self.exit_event.is_set):
                    self.process_message(message)
            except Exception as error:
                self._loop.call_soon_threadsafe(self._app._handle_exception, error)

    return Listening


class _FrameWriter:
    """A replacement for Textual's `WriterThread`, whose queue blocks the event loop when it is full."""

    def __init__(self, file: TextIO) -> None:
        self._file = file
        self._loop = asyncio.get_running_loop()
        self._catch_up: Callable[[], None] | None = None
        self._writer = BackgroundWriter(self._on_drained)

    def drops_frame(self, catch_up: Callable[[], None]) -> bool:
        """Return True if the terminal is too far behind for a frame. `catch_up` runs once it has read all."""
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
        """The thread is already running."""

    def flush(self) -> None:
        """The thread writes everything as soon as it can."""

    def stop(self) -> None:
        self._writer.close(_STALL_SECONDS)


def mouse_parser() -> Callable[[str], Message | None]:
    return XTermParser().parse_mouse_code


def key_name(character: str) -> str:
    return _character_to_key(character)


def functional_key(code: str) -> str:
    return FUNCTIONAL_KEYS.get(code, "")


def keys_for(sequence: str) -> list[tuple[str, str]]:
    """The names that an older sequence stands for, each with what it types."""
    known = ANSI_SEQUENCES_KEYS.get(sequence)
    if isinstance(known, str):
        return [(key_name(known), known)]
    return [(key.value, "") for key in known] if isinstance(known, tuple) else []


def teach_alt_enter() -> None:
    """Textual's own reader, which Windows uses, takes ESC CR for a plain Enter, which would send."""
    ANSI_SEQUENCES_KEYS["\x1b\r"] = (Keys.ControlJ,)  # type: ignore[index]


def toasts_on_show(app: App[Any]) -> list[str]:
    return [toast.message for toast in app._notifications if not toast.has_expired]


def add_bindings(node: DOMNode, bindings: Iterable[Binding]) -> None:
    """Textual takes bindings only from a class, which cannot be given a table."""
    node._bindings = BindingsMap.merge([node._bindings, BindingsMap(bindings)])


def bound_action(node: DOMNode, key: str) -> str | None:
    bound = node._bindings.key_to_bindings.get(key)
    return bound[0].action if bound else None


def use_mouse(app: App[Any], wanted: bool) -> None:
    """Textual decides this once, as it starts."""
    driver: Any = app._driver
    if switch := getattr(driver, "_enable_mouse_support" if wanted else "_disable_mouse_support", None):
        driver._mouse = True
        switch()
        driver._mouse = wanted
        driver.flush()
