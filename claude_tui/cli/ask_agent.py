"""What `ask` does in an agent's chat, whose session has a life of its own."""

import asyncio
from collections.abc import Sequence

from claude_tui.agents import send_to_agent
from claude_tui.agents.follower import Follower
from claude_tui.agents.mirror import answers, link_of
from claude_tui.backends.backend_protocol import Capability, RunMode
from claude_tui.chat.conversation import Conversation
from claude_tui.cli import startup
from claude_tui.cli.arguments import Arguments
from claude_tui.cli.output import print_notice
from claude_tui.cli.reply_printer import ReplyPrinter
from claude_tui.cli.turn_output import report_on
from claude_tui.config.fields import ChatOptions
from claude_tui.errors import UsageError
from claude_tui.model.agent_link import may_have_made_files
from claude_tui.model.message import Attachment, Message

_SLOW_TO_STOP = "Waiting for the agent to stop. Press Ctrl+C again to leave without waiting."


class _OnlyAnswers(ReplyPrinter):
    """The log also has what came before this prompt, and what answers others'."""

    def __init__(self, conversation: Conversation, printer: ReplyPrinter) -> None:
        self._conversation, self._printer = conversation, printer
        self._ended: set[str] = set()

    def show(self, message: Message | None = None) -> None:
        for reply in answers(self._conversation):
            if reply.id not in self._ended:
                self._printer.show(reply)
            if reply.status != "streaming":
                self._ended.add(reply.id)


def ask(
    conversation: Conversation,
    text: str,
    attachments: Sequence[Attachment],
    printer: ReplyPrinter,
    arguments: Arguments,
) -> Follower:
    # An agent may replace the text that it has begun, which only a terminal can show.
    conversation.run_mode = RunMode(is_watched=printer.can_rewrite, is_attended=False)
    for term in link_of(conversation).terms:
        print_notice(term)
    startup.change_the_budget(conversation, arguments)
    report_on(
        conversation, only_answers := _OnlyAnswers(conversation, printer), arguments.flags[ChatOptions.tools]
    )

    async def work() -> Follower:
        try:
            follower = await _sent(conversation, text, attachments)
            printer.on_failure = follower.stop
            only_answers.show()  # the stream may have been quicker than the prompt's confirmation
            try:
                await follower.finished()
            except asyncio.CancelledError:
                await _interrupt(conversation)
            only_answers.show()
            return follower
        finally:
            await conversation.leave_turns()

    try:
        return startup.run(conversation.core, work())
    finally:
        _say_how_to_go_on(conversation)


async def _sent(conversation: Conversation, text: str, attachments: Sequence[Attachment]) -> Follower:
    """Ctrl+C keeps it from going, or if it is on its way, interrupts what it starts."""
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
    slow = asyncio.get_running_loop().call_later(1, print_notice, _SLOW_TO_STOP)
    try:
        await conversation.stop_turns()
    finally:
        slow.cancel()


def _say_how_to_go_on(conversation: Conversation) -> None:
    link = link_of(conversation)
    if not link.session_id or not conversation.core.can(Capability.LASTING):
        return
    if may_have_made_files(conversation.branch()):
        print_notice(f"For its files: claude-tui files list --of {link.session_id}")
    print_notice(
        f"{link.state.capitalize()} · {link.spending}. To open it: claude-tui agents open {link.session_id}"
    )
