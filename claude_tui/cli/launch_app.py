"""Starts the full-screen app from the command line."""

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
from claude_tui.cli.output import discard, has_terminal, is_dumb_terminal, print_notice
from claude_tui.connections.option_changes import OptionChange
from claude_tui.errors import UsageError
from claude_tui.platforms.anthropic import NotSignedInError
from claude_tui.text import one_line
from claude_tui.ui.fast_import import import_textual_quickly

if TYPE_CHECKING:
    from claude_tui.ui.app import ChatApp, OpeningEval

_STALL_SECONDS = 0.5

PrepareConversation = Callable[[Conversation], object]


def open_app(arguments: Arguments, prepare: PrepareConversation | None = None) -> int:
    """Open the full-screen app on the chat that the arguments select, and return the exit status.

    `prepare`, if given, is called with that chat before the app starts.
    """
    with startup.core_context(demo=arguments.demo, replace_damaged=True) as core:
        is_plain = arguments.plain or (has_terminal() and is_dumb_terminal() and not prepare)
        if is_plain:  # It has no input box, so it must leave an abandoned draft for the app to recover.
            conversation = open_interactive_conversation(core, arguments)
        else:
            conversation = open_first_conversation(core, arguments)
        if arguments.instructions:
            core.notices += startup.use_instructions(conversation)[1:]
        if prepare:
            prepare(conversation)
        elif (arguments.flags or arguments.preset) and not conversation.comparison:
            _validate_flags(conversation, arguments)
        if has_terminal() or arguments.plain:
            startup.apply_budget_option(conversation, arguments)
        if is_plain:
            from claude_tui.cli.plain.main_loop import run_plain_chat

            return run_plain_chat(conversation, _options_for_new_chats(core, arguments))
        return run_app(conversation, arguments)


def run_app(
    conversation: Conversation, arguments: Arguments, opening_eval: "OpeningEval | None" = None
) -> int:
    """Run the full-screen app on `conversation` until the user quits, and return the exit status.

    To show an eval when the app starts, pass `(eval, should_run)` as `opening_eval`. If `should_run` is true,
    the app also runs that eval.
    """
    core = conversation.core
    if not has_terminal():
        raise UsageError("The app needs a terminal.", "In a pipe or a script, use `claude-tui ask`.")
    if is_dumb_terminal():
        raise UsageError(
            "This view needs a full-screen terminal, but TERM is set to dumb.",
            "To compare models here, add --prompt. To chat, run `claude-tui` without a command.",
        )
    if os.environ.get("STY"):
        # GNU screen 4 garbles 24-bit colors, but inherits COLORTERM from the terminal that it runs in.
        os.environ.setdefault("TEXTUAL_COLOR_SYSTEM", "256")
    if not core.settings.ui.kitty_keyboard:
        os.environ["TEXTUAL_DISABLE_KITTY_KEY"] = "1"  # Textual reads this variable on import.
    # Start-up creates many objects but no garbage. The app enables collection after its first frame.
    gc.disable()
    app = make_app(conversation, arguments, opening_eval)
    try:
        app.run(mouse=core.settings.ui.mouse)
    finally:
        app.core.close()  # The first-run screen may have replaced `core` with the demo's core.
    _discard_output_if_terminal_closed()
    running_sessions = (
        app.window.chats.working_agent_sessions if app.core.supports(Capability.PERSISTENCE) else ()
    )
    for session in running_sessions:
        is_waiting = session.agent and session.agent.state == "waiting"
        state = "is waiting for you" if is_waiting else "is still working"
        print_notice(f"The agent {state} on “{one_line(session.title, 40)}”. To reopen the chat:")
        print_notice(f"  claude-tui --session {session.id}")
    if app.save_error:
        print_notice(f"Error: The latest changes were not saved. {app.save_error.message}")
        return app.return_code or 1
    return app.return_code or 0


def _discard_output_if_terminal_closed() -> None:
    """Discard all further output if the terminal has closed or no longer accepts output.

    This prevents a last write from failing, or from blocking the program's exit.
    """
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            discard(stream)
        if sys.platform != "win32" and not select.select([], [stream], [], _STALL_SECONDS)[1]:
            discard(stream)  # The terminal has stopped reading, so a last message would block the exit.


def open_first_conversation(core: Core, arguments: Arguments) -> Conversation:
    """Open the chat that the app shows first. Recover any unsent draft that a closed window left behind.

    This runs before the full-screen app starts, so any error is printed as plain text. An example of such an
    error is a database that cannot be opened.
    """
    conversation = open_interactive_conversation(core, arguments)
    load_chat.claim_abandoned_draft(conversation)
    return conversation


def open_interactive_conversation(core: Core, arguments: Arguments) -> Conversation:
    conversation = startup.open_conversation(core, arguments, saving=not arguments.no_save)
    conversation.uses_instructions = arguments.instructions is not False
    return conversation


def make_app(
    conversation: Conversation, arguments: Arguments, opening_eval: "OpeningEval | None" = None
) -> "ChatApp":
    import_textual_quickly()
    from claude_tui.ui.app import ChatApp

    return ChatApp(conversation, _options_for_new_chats(conversation.core, arguments), opening_eval)


def _options_for_new_chats(core: Core, arguments: Arguments) -> OptionChange:
    """Return the flags that also apply to later chats. A restriction is lifted only for the first chat."""
    return OptionChange(startup.option_change_from(core, arguments).options)


def _validate_flags(conversation: Conversation, arguments: Arguments) -> None:
    """Raise an error if the command-line flags cannot be used with this chat.

    Other errors, such as a missing sign-in, are left for the app to show, because the user can fix them
    there.
    """
    ignored_error = NotSignedInError if arguments.flags else UsageError
    with suppress(ignored_error):
        target = startup.resolve_and_check_target(conversation, arguments)
        conversation.core.notices += geo_notices(
            startup.option_change_from(conversation.core, arguments), target
        )
