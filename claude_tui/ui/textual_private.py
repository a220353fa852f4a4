"""Every use of a name that Textual keeps private. Each has a test, and Textual is pinned exactly."""

from collections.abc import Iterable
from typing import Any

from rich.console import RenderableType
from textual._ansi_sequences import ANSI_SEQUENCES_KEYS
from textual.app import App
from textual.binding import Binding, BindingsMap
from textual.dom import DOMNode
from textual.keys import Keys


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
        error = getattr(self._exception, "error", self._exception) or RuntimeError("unknown")
        self._exit_renderables.append(self.crash_report(error))
        self._close_messages_no_wait()


def teach_alt_enter() -> None:
    """Textual reads ESC CR as a plain Enter, which would send."""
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
