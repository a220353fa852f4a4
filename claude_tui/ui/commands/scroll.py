"""Scrolling and the cursor."""

import time

from claude_tui.render.viewport import Position
from claude_tui.ui import clipboard
from claude_tui.ui.commands.command import AnyContext, Work
from claude_tui.ui.screens.window_state import ActionRequest

_SECOND_PRESS_SECONDS = 2


def _scroll(context: AnyContext, rows: int) -> None:
    context.screen.transcript.move(lambda viewport: viewport.scroll(rows))


def line_up(context: AnyContext) -> None:
    _scroll(context, -1)


def line_down(context: AnyContext) -> None:
    _scroll(context, 1)


def page_up(context: AnyContext) -> None:
    _scroll(context, -max(1, context.screen.transcript.viewport.height - 2))


def page_down(context: AnyContext) -> None:
    _scroll(context, max(1, context.screen.transcript.viewport.height - 2))


def top(context: AnyContext) -> None:
    transcript = context.screen.transcript
    transcript.cursor.position = Position(0) if transcript.viewport.views else None
    transcript.move(lambda viewport: viewport.go_to(Position(0)))


def bottom(context: AnyContext) -> None:
    transcript, count = context.screen.transcript, len(context.screen.transcript.viewport.views)
    transcript.cursor.position = Position(count - 1) if count else None
    transcript.move(lambda viewport: viewport.go_to(None))


def previous_message(context: AnyContext) -> None:
    context.screen.transcript.cursor.step_message(-1)
    context.screen.transcript.paint()


def next_message(context: AnyContext) -> None:
    context.screen.transcript.cursor.step_message(1)
    context.screen.transcript.paint()


def previous_block(context: AnyContext) -> None:
    context.screen.transcript.cursor.step_block(-1)
    context.screen.transcript.paint()


def next_block(context: AnyContext) -> None:
    context.screen.transcript.cursor.step_block(1)
    context.screen.transcript.paint()


def fold(context: AnyContext) -> None:
    context.screen.transcript.toggle_fold()


def copy_here(context: AnyContext) -> Work:
    cursor = context.screen.transcript.cursor
    if mark := cursor.mark:
        return clipboard.copy(context.app, mark.text, "the block")
    return clipboard.copy(context.app, cursor.view.message.text, "the message") if cursor.view else None


def interrupt(context: AnyContext) -> Work:
    app, window, transcript = context.app, context.window, context.screen.transcript
    selected = context.screen.composer.prompt.selected_text or transcript.selected_text()
    if context.conversation.is_answering:
        return context.conversation.stop_turns()
    if context.chats.is_answering:
        has_agents = any(each.responder.is_remote for each in context.chats.busy)
        app.notify(
            f"Stopped the replies in other sessions.{' An agent goes on, unwatched.' if has_agents else ''}"
        )
        return context.chats.stop_all()
    if selected:
        transcript.selection = None
        transcript.paint()
        return clipboard.copy(app, selected, "the selection")
    if time.monotonic() - window.interrupted_at < _SECOND_PRESS_SECONDS:
        window.perform(ActionRequest("quit"))
    else:
        window.interrupted_at = time.monotonic()
        app.notify("Press it again to quit.", timeout=_SECOND_PRESS_SECONDS)
    return None
