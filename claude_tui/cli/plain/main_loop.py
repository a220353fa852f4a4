"""Reads a line, runs it as a command or sends it as a prompt, and repeats until the user quits."""

import asyncio
from collections.abc import Coroutine
from contextlib import suppress
from typing import Any

from claude_tui.chat.conversation import Conversation
from claude_tui.cli import event_loop, line_input
from claude_tui.cli.output import print_notice
from claude_tui.cli.plain.plain_chat import PlainChat
from claude_tui.connections.option_changes import OptionChange
from claude_tui.errors import AppError
from claude_tui.store import Store


def run_plain_chat(conversation: Conversation, initial_options: OptionChange) -> int:
    """Chat line by line until the user quits, and return the exit status."""
    core = conversation.core
    chat = PlainChat(conversation, initial_options)
    line_input.set_up_line_editing(core.history.read_if_exists(Store.recent_prompts, []), _list_commands)
    print_notice("Type a prompt, or /help. Ctrl+C stops a reply, and /quit exits.")
    # The event loop runs only while a line is being handled, so that reading a line can simply block.
    with asyncio.Runner() as runner:
        try:
            _run_and_report(runner, chat.open(conversation))
            with suppress(EOFError):
                while True:
                    for notice in core.take_notices():
                        print_notice(notice)
                    if text := _read_prompt():
                        _run_and_report(runner, _handle_line(chat, text))
        finally:
            runner.run(chat.conversation.detach_turns())
            save_error = runner.run(core.writers.flush())
            runner.run(core.disconnect())
    if save_error:
        raise save_error
    return 0


def _read_prompt() -> str:
    try:
        text = line_input.read_prompt()
    except KeyboardInterrupt:
        print_notice("\nTo exit, type /quit.")
        return ""
    except EOFError:
        print_notice("")  # Ctrl+D leaves the cursor after the prompt sign.
        raise
    return text if text.strip() else ""


def _run_and_report(runner: asyncio.Runner, work: Coroutine[Any, Any, None]) -> None:
    try:
        event_loop.run(work, runner=runner)
    except KeyboardInterrupt:
        print_notice("\nStopped.")
    except AppError as error:
        print_notice(f"Error: {error}")


async def _handle_line(chat: PlainChat, text: str) -> None:
    if text.lstrip().startswith("/"):
        # The table of commands imports Textual, which is slow, so it is loaded only when a command is typed.
        from claude_tui.cli.plain.commands import run_command
        from claude_tui.ui.slash_commands import unescape_prompt

        if await run_command(chat, text):
            return
        text = unescape_prompt(text)
    await chat.send(text)


def _list_commands() -> list[str]:
    from claude_tui.cli.plain.commands import list_actions

    return [name for action in list_actions() for name in action.slash_names]
