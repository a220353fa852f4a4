"""Opening the full-screen app."""

import gc
import os
import select
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

from claude_tui.backends.backend_protocol import Capability
from claude_tui.chat import load_chat
from claude_tui.chat.chat_options import geo_notices
from claude_tui.chat.conversation import Conversation
from claude_tui.chat.core import Core
from claude_tui.cli import startup
from claude_tui.cli.arguments import Arguments
from claude_tui.cli.output import discard, has_a_terminal, print_notice
from claude_tui.connections.option_changes import OptionChange
from claude_tui.errors import UsageError
from claude_tui.platforms.anthropic import NotSignedInError
from claude_tui.text import one_line
from claude_tui.ui.fast_import import import_textual_without_palette

if TYPE_CHECKING:
    from claude_tui.ui.app import ChatApp, OpeningEval

_STALL_SECONDS = 0.5

PrepareConversation = Callable[[Conversation], object]


def open_app(arguments: Arguments, arrange: PrepareConversation | None = None) -> int:
    with startup.running(demo=arguments.demo, replace_damaged=True) as core:
        conversation = first_conversation(core, arguments)
        if arrange:
            arrange(conversation)
        elif (arguments.flags or arguments.preset) and not conversation.comparison:
            _refuse_flags_that_cannot_apply(conversation, arguments)
        if has_a_terminal():
            startup.change_the_budget(conversation, arguments)
        return run_app(conversation, arguments)


def run_app(conversation: Conversation, arguments: Arguments, at: "OpeningEval | None" = None) -> int:
    core = conversation.core
    if not has_a_terminal():
        raise UsageError("The app needs a terminal.", "In a pipe or a script, use `claude-tui ask`.")
    if not core.settings.ui.kitty_keyboard:
        os.environ["TEXTUAL_DISABLE_KITTY_KEY"] = "1"  # Textual reads it as it is imported
    gc.disable()  # Starting makes many objects and no garbage. The app enables it after the first frame.
    app = make_app(conversation, arguments, at)
    try:
        app.run(mouse=core.settings.ui.mouse)
    finally:
        app.core.close()  # the first-run screen may have swapped in the demo's
    _let_go_of_a_closed_terminal()
    for session in app.window.chats.left_at_work if app.core.can(Capability.LASTING) else ():
        how = (
            "is waiting for you" if session.agent and session.agent.state == "waiting" else "goes on working"
        )
        print_notice(f"The agent {how} on “{one_line(session.title, 40)}”. To come back:")
        print_notice(f"  claude-tui --session {session.id}")
    if app.unsaved:
        print_notice(f"Error: The last of what was on screen is not saved. {app.unsaved.message}")
    return app.return_code or (1 if app.unsaved else 0)


def _let_go_of_a_closed_terminal() -> None:
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            discard(stream)
        if sys.platform != "win32" and not select.select([], [stream], [], _STALL_SECONDS)[1]:
            discard(stream)  # The terminal has stopped reading, so a last message would block the exit.


def first_conversation(core: Core, arguments: Arguments) -> Conversation:
    """A newer or unusable database is reported from here, in plain text."""
    conversation = startup.open_conversation(core, arguments)
    load_chat.claim_draft(conversation)
    return conversation


def make_app(conversation: Conversation, arguments: Arguments, at: "OpeningEval | None" = None) -> "ChatApp":
    import_textual_without_palette()
    from claude_tui.ui.app import ChatApp

    # New chats start with the flags, but what they lifted was lifted for the first alone.
    return ChatApp(conversation, OptionChange(startup.change_of(conversation.core, arguments).options), at)


def _refuse_flags_that_cannot_apply(conversation: Conversation, arguments: Arguments) -> None:
    """Other faults are shown in the app, where they can be mended."""
    with suppress(NotSignedInError if arguments.flags else UsageError):
        target = startup.checked_target(conversation, arguments)
        conversation.core.notices += geo_notices(startup.change_of(conversation.core, arguments), target)
