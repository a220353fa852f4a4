"""Implements `claude-tui ask` for a chat with a Managed Agent, whose session outlives the command."""

import asyncio
from collections.abc import Sequence

from claude_tui.agents import send_to_agent
from claude_tui.agents.follower import Follower
from claude_tui.agents.mirror import get_agent_link, replies_to_last_prompt
from claude_tui.backends.backend_protocol import Capability, RunMode
from claude_tui.chat.conversation import Conversation
from claude_tui.cli import startup
from claude_tui.cli.arguments import Arguments
from claude_tui.cli.output import print_notice
from claude_tui.cli.reply_printer import ReplyPrinter
from claude_tui.cli.turn_output import attach_printer
from claude_tui.config.fields import ChatOptions
from claude_tui.errors import UsageError
from claude_tui.model.agent_link import may_have_made_files
from claude_tui.model.message import Attachment, Message

_SLOW_STOP_NOTICE = "Waiting for the agent to stop. Press Ctrl+C again to exit without waiting."


class _OwnRepliesPrinter(ReplyPrinter):
    """Prints only the agent's replies to the prompt that this command sent.

    The session also contains earlier replies, and replies to prompts from other clients.
    """

    def __init__(self, conversation: Conversation, printer: ReplyPrinter) -> None:
        self._conversation, self._printer = conversation, printer
        self._ended_ids: set[str] = set()

    def show(self, message: Message | None = None) -> None:
        for reply in replies_to_last_prompt(self._conversation):
            if reply.id not in self._ended_ids:
                self._printer.show(reply)
            if reply.status != "streaming":
                self._ended_ids.add(reply.id)


def ask(
    conversation: Conversation,
    text: str,
    attachments: Sequence[Attachment],
    printer: ReplyPrinter,
    arguments: Arguments,
) -> Follower:
    """Send a prompt to a remote agent, and print the agent's replies until it stops working on the prompt.

    Return the background task (a `Follower`) that received and saved those replies.
    """
    # An agent may replace text that it has started to stream, and only a terminal can show that.
    conversation.run_mode = RunMode(is_watched=printer.can_rewrite, is_attended=False)
    for term in get_agent_link(conversation).terms:
        print_notice(term)
    startup.apply_budget_option(conversation, arguments)
    own_printer = _OwnRepliesPrinter(conversation, printer)
    attach_printer(conversation, own_printer, arguments.flags[ChatOptions.tools])

    async def work() -> Follower:
        try:
            follower = await _send(conversation, text, attachments)
            printer.on_failure = follower.stop
            own_printer.show()  # Replies may have arrived before the prompt was confirmed.
            try:
                await follower.finished()
            except asyncio.CancelledError:
                await _interrupt(conversation)
            own_printer.show()
            return follower
        finally:
            await conversation.detach_turns()

    try:
        return startup.run(conversation.core, work())
    finally:
        _print_next_steps(conversation)


async def _send(conversation: Conversation, text: str, attachments: Sequence[Attachment]) -> Follower:
    """Send the prompt to a remote agent. Return the background task that shows the agent's replies.

    Ctrl+C cancels the prompt if it has not gone out yet. If it has, Ctrl+C interrupts the agent.
    """
    sending = asyncio.create_task(send_to_agent.send(conversation, text, attachments))
    try:
        return await asyncio.shield(sending)
    except asyncio.CancelledError:
        await _interrupt(conversation)
        try:
            return await sending
        except UsageError as error:
            print_notice(error.message)
            raise KeyboardInterrupt from None


async def _interrupt(conversation: Conversation) -> None:
    notice_timer = asyncio.get_running_loop().call_later(1, print_notice, _SLOW_STOP_NOTICE)
    try:
        await conversation.stop_turns()
    finally:
        notice_timer.cancel()


def _print_next_steps(conversation: Conversation) -> None:
    link = get_agent_link(conversation)
    if not link.session_id or not conversation.core.supports(Capability.PERSISTENCE):
        return
    if may_have_made_files(conversation.branch()):
        print_notice(f"To list the agent's files: claude-tui files list --of {link.session_id}")
    print_notice(
        f"{link.state.capitalize()} · {link.spending_summary}. "
        f"To open the session: claude-tui agents open {link.session_id}"
    )
