"""Commands that scroll the transcript and move its cursor, and the handler for Ctrl+C."""

import time

from claude_tui.render.viewport import Position
from claude_tui.ui import clipboard
from claude_tui.ui.commands.command import AnyContext, HandlerResult
from claude_tui.ui.screens.window_state import ActionRequest

_SECOND_PRESS_SECONDS = 2


def _scroll(context: AnyContext, rows: int) -> None:
    context.screen.transcript.apply_scroll(lambda viewport: viewport.scroll(rows))


def line_up(context: AnyContext) -> None:
    _scroll(context, -1)


def line_down(context: AnyContext) -> None:
    _scroll(context, 1)


def page_up(context: AnyContext) -> None:
    _scroll(context, -max(1, context.screen.transcript.viewport.height - 2))


def page_down(context: AnyContext) -> None:
    _scroll(context, max(1, context.screen.transcript.viewport.height - 2))


def jump_to_top(context: AnyContext) -> None:
    """Scroll to the start of the chat, and put the cursor on the first message."""
    transcript = context.screen.transcript
    transcript.cursor.position = Position(0) if transcript.viewport.views else None
    transcript.apply_scroll(lambda viewport: viewport.go_to(Position(0)))


def jump_to_bottom(context: AnyContext) -> None:
    """Put the cursor on the last message, scroll to the end, and keep scrolling as new text arrives."""
    transcript = context.screen.transcript
    message_count = len(transcript.viewport.views)
    transcript.cursor.position = Position(message_count - 1) if message_count else None
    transcript.apply_scroll(lambda viewport: viewport.go_to(None))


def jump_to_reply_start(context: AnyContext) -> None:
    """Scroll so that the last reply starts at the top of the screen."""
    prompt, transcript = context.screen.composer.prompt, context.screen.transcript
    if prompt.has_focus and prompt.selected_text:
        prompt.action_cut()  # The default key, Ctrl+X, is also the usual key for cutting selected text.
    elif start := transcript.viewport.start_of_last_reply():
        transcript.cursor.position = start
        transcript.apply_scroll(lambda viewport: viewport.go_to(viewport.start_of_last_reply()))


def previous_message(context: AnyContext) -> None:
    context.screen.transcript.cursor.move_by_message(-1)
    context.screen.transcript.paint()


def next_message(context: AnyContext) -> None:
    context.screen.transcript.cursor.move_by_message(1)
    context.screen.transcript.paint()


def previous_block(context: AnyContext) -> None:
    """Move the cursor to the previous code block, collapsible section or picture."""
    context.screen.transcript.cursor.move_by_block(-1)
    context.screen.transcript.paint()


def next_block(context: AnyContext) -> None:
    """Move the cursor to the next code block, collapsible section or picture."""
    context.screen.transcript.cursor.move_by_block(1)
    context.screen.transcript.paint()


def toggle_fold(context: AnyContext) -> None:
    """Collapse or expand the collapsible part of a message that is under the cursor, such as a tool call."""
    context.screen.transcript.toggle_fold()


def copy_at_cursor(context: AnyContext) -> HandlerResult:
    """Copy the block under the cursor, such as a code block. If there is none, copy the whole message."""
    cursor = context.screen.transcript.cursor
    if block := cursor.selected_block:
        return clipboard.copy(context.app, block.text, "the block")
    if cursor.view:
        return clipboard.copy(context.app, cursor.view.message.text, "the message")
    return None


def interrupt(context: AnyContext) -> HandlerResult:
    """Handle Ctrl+C: stop the running replies. If none is running, copy the selected text.

    If there is nothing to stop or copy, two quick presses quit the app.
    """
    app, window, transcript = context.app, context.window, context.screen.transcript
    selected = context.screen.composer.prompt.selected_text or transcript.selected_text()
    if context.conversation.is_answering:
        return context.conversation.stop_turns()
    if context.chats.is_answering:
        has_agents = any(conversation.responder.is_remote for conversation in context.chats.busy)
        agent_note = (
            " Agents keep working on the platform, but their progress is not shown here."
            if has_agents
            else ""
        )
        app.notify(f"Stopped the replies in other chats.{agent_note}")
        return context.chats.stop_all()
    if selected:
        transcript.selection = None
        transcript.paint()
        return clipboard.copy(app, selected, "the selection")
    if time.monotonic() - window.interrupted_at < _SECOND_PRESS_SECONDS:
        window.perform(ActionRequest("quit"))
    else:
        window.interrupted_at = time.monotonic()
        app.notify("Press the same key again to quit.", timeout=_SECOND_PRESS_SECONDS)
    return None
