"""Scrolling and the cursor. These act at once, so that held keys keep their order."""

import time
from collections.abc import Coroutine
from typing import Any

from claude_tui.render.viewport import Position
from claude_tui.ui import clipboard
from claude_tui.ui.canvas import app_of
from claude_tui.ui.conversation_screen import ConversationScreen

_SECOND_PRESS_SECONDS = 2


def _scroll(screen: ConversationScreen, rows: int) -> None:
    screen.transcript.move(lambda viewport: viewport.scroll(rows))


def line_up(screen: ConversationScreen, _: str) -> None:
    _scroll(screen, -1)


def line_down(screen: ConversationScreen, _: str) -> None:
    _scroll(screen, 1)


def page_up(screen: ConversationScreen, _: str) -> None:
    _scroll(screen, -max(1, screen.transcript.viewport.height - 2))


def page_down(screen: ConversationScreen, _: str) -> None:
    _scroll(screen, max(1, screen.transcript.viewport.height - 2))


def top(screen: ConversationScreen, _: str) -> None:
    transcript = screen.transcript
    transcript.cursor.position = Position(0, 0) if transcript.viewport.views else None
    transcript.move(lambda viewport: viewport.go_to(Position(0, 0)))


def bottom(screen: ConversationScreen, _: str) -> None:
    transcript, count = screen.transcript, len(screen.transcript.viewport.views)
    transcript.cursor.position = Position(count - 1, 0) if count else None
    transcript.move(lambda viewport: viewport.go_to(None))


first, last = top, bottom


def previous_message(screen: ConversationScreen, _: str) -> None:
    screen.transcript.cursor.step_message(-1)
    screen.transcript.paint()


def next_message(screen: ConversationScreen, _: str) -> None:
    screen.transcript.cursor.step_message(1)
    screen.transcript.paint()


def previous_block(screen: ConversationScreen, _: str) -> None:
    screen.transcript.cursor.step_block(-1)
    screen.transcript.paint()


def next_block(screen: ConversationScreen, _: str) -> None:
    screen.transcript.cursor.step_block(1)
    screen.transcript.paint()


def fold(screen: ConversationScreen, _: str) -> None:
    screen.transcript.cursor.toggle_fold()
    screen.transcript.paint()


def copy_here(screen: ConversationScreen, _: str) -> Coroutine[Any, Any, None] | None:
    cursor = screen.transcript.cursor
    if mark := cursor.mark:
        return clipboard.copy(app_of(screen), mark.text, "the block")
    return clipboard.copy(app_of(screen), cursor.view.message.text, "the message") if cursor.view else None


def interrupt(screen: ConversationScreen, _: str) -> Coroutine[Any, Any, None] | None:
    app, selected = app_of(screen), screen.composer.prompt.selected_text or screen.transcript.selected_text()
    if screen.conversation.turns:
        return screen.conversation.stop_turns()
    if any(other.turns for other in app.busy_conversations.values()):
        app.notify("Stopped the replies in other sessions.")
        return app.stop_all_turns()
    if selected:
        screen.transcript.selection = None
        screen.transcript.paint()
        return clipboard.copy(app, selected, "the selection")
    if time.monotonic() - app.interrupted_at < _SECOND_PRESS_SECONDS:
        app.perform("quit")
    else:
        app.interrupted_at = time.monotonic()
        app.notify("Press it again to quit.", timeout=_SECOND_PRESS_SECONDS)
    return None
