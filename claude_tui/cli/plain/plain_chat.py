"""The open chat of the plain mode, which sends prompts and prints replies as lines of text."""

import json
import sys
from collections.abc import Sequence
from pathlib import Path

from claude_tui.attachments.mentions import find_mentions
from claude_tui.backends.backend_protocol import ToolRequest
from claude_tui.chat import compare, instructions, retitle
from claude_tui.chat.conversation import Approval, Conversation
from claude_tui.chat.draft_attachments import DraftAttachment
from claude_tui.chat.draft_sender import DraftSender, TypedPrompt
from claude_tui.cli import line_input
from claude_tui.cli.output import print_notice, write
from claude_tui.cli.reply_printer import PlainPrinter
from claude_tui.cli.turn_output import answer_questions_at_terminal, attach_printer, wait_for_turns
from claude_tui.connections.option_changes import OptionChange
from claude_tui.errors import AppError
from claude_tui.model.instructions import format_instructions
from claude_tui.model.reply_stats import explain_early_end
from claude_tui.model.session import Thread
from claude_tui.store.drafts import AttachmentSource
from claude_tui.text import one_line, plural, printable

_MESSAGES_SHOWN_ON_OPENING = 6
_APPROVALS: dict[str, Approval] = {"y": "once", "a": "chat", "n": "deny"}


class PlainChat:
    """The chat that the plain mode has open, and the attachments for its next prompt."""

    def __init__(self, conversation: Conversation, initial_options: OptionChange) -> None:
        self.conversation = conversation
        self.initial_options = initial_options  # The settings that each new chat starts with.
        self.attachments: list[DraftAttachment] = []
        # These follow the flags that the program was started with.
        self._saving, self._uses_instructions = conversation.saving, conversation.uses_instructions
        self.listed_session_ids: list[str] = []  # The chats that /sessions has numbered.

    async def open(self, conversation: Conversation) -> None:
        """Switch to the conversation, and print its last messages and its settings."""
        self.conversation = conversation
        conversation.saving = conversation.saving and self._saving
        conversation.uses_instructions = self._uses_instructions
        if not conversation.saving:
            print_notice("This chat is temporary. Nothing is saved.")
        if self.attachments:
            print_notice("The attachments that were not sent have been removed.")
            self.attachments = []
        if conversation.comparison:
            print_notice(
                "This chat compares several models, which plain mode cannot show. "
                "Only the first model will reply."
            )
            compare.continue_with_pane(conversation, conversation.comparison, 0)
        self._print_last_messages()
        attach_printer(conversation, PlainPrinter(), ())
        conversation.approver = _ask_for_approval
        answer_questions_at_terminal(conversation)
        try:
            print_notice(await self.describe_settings())
        except AppError as error:
            print_notice(f"Not connected. {error}")
            return
        await conversation.responder.catch_up()
        await self.wait_for_reply()
        await self.offer_instructions()

    async def offer_instructions(self) -> None:
        """If the chat's folder has new or changed instruction files, ask whether to use them.

        Piped input holds prompts and not answers, so the question is asked only at a terminal.
        """
        if not self.conversation.uses_instructions or not sys.stdin.isatty():
            return
        if offer := (await instructions.review(self.conversation)).offer:
            question = f"{offer.question} Type y for yes, n for no, or r to read them first."
            while (answer := await line_input.ask(question, ["y", "n", "r"])) == "r":
                write(sys.stdout, f"{printable(format_instructions(offer.files, ''))}\n")
            print_notice(await instructions.answer_offer(self.conversation, offer, answer == "y"))

    def _print_last_messages(self) -> None:
        messages = [message for message in self.conversation.branch() if message.text]
        if not messages:
            return
        print_notice(f"Chat: {one_line(self.conversation.session.title)}")
        if (hidden_count := len(messages) - _MESSAGES_SHOWN_ON_OPENING) > 0:
            print_notice(f"{plural(hidden_count, 'earlier message')} not shown. /export saves all of them.")
        for message in messages[-_MESSAGES_SHOWN_ON_OPENING:]:
            speaker = "You" if message.role == "user" else "Claude"
            write(sys.stdout, f"{speaker}: {printable(message.text)}\n\n")

    async def describe_settings(self) -> str:
        """Return one line with the connection and everything that the app's status line would show."""
        target = await self.conversation.resolve_target()
        items = [
            item.text if item.gauge is None else f"{item.text} {item.gauge:.0%}"
            for item in self.conversation.responder.status(target)
        ]
        return ", ".join([*items, f"on {target.connection_label}"])

    async def send(self, text: str, sources: Sequence[AttachmentSource] | None = None) -> None:
        """Send a prompt with its attachments, and print the reply.

        The files that the text mentions are attached too, unless `sources` lists the ones to attach instead.
        """
        folder = self.conversation.folder
        if sources is None:
            mentioned = [DraftAttachment.from_mention(mention, folder) for mention in find_mentions(text)]
        else:
            mentioned = [DraftAttachment(source) for source in sources]
        sender = DraftSender(self.conversation)
        await sender.send(TypedPrompt(text, [*self.attachments, *mentioned]))
        self.attachments = []
        for item in mentioned:
            if not item.is_removed:
                print_notice(f"Attached {item.source.name}.")
            elif Path(item.source.name).suffix:
                print_notice(f"{item.source.mention} was sent as text, because there is no such file.")
        await self.wait_for_reply()
        if self.conversation.core.settings.ui.auto_title:
            await retitle.write_first_title(self.conversation)

    async def wait_for_reply(self) -> None:
        """Wait until the running reply has ended or Ctrl+C has stopped it. Say why if it ended early."""
        turns = list(self.conversation.turns)
        await wait_for_turns(self.conversation, turns)
        for turn in turns:
            end = explain_early_end(turn.replies[-1]) if turn.replies else None
            if turn.error:
                print_notice(f"Error: {turn.error}")
            if end:
                print_notice(end.next_step if turn.error else f"{end.reason} {end.next_step}")
            write(sys.stdout, "\n")


async def _ask_for_approval(conversation: Conversation, thread: Thread, request: ToolRequest) -> Approval:
    arguments = json.dumps(request.call.get("input"), ensure_ascii=False)
    print_notice(f"\nClaude wants to run {request.name} with {arguments}")
    if request.warning:
        print_notice(f"Warning: {request.warning.reason}")
        answer = await line_input.ask("Allow it? Type y for yes, or n for no.", ["y", "n"])
    else:
        question = "Allow it? Type y for yes, a for always in this chat, or n for no."
        answer = await line_input.ask(question, list(_APPROVALS))
    return _APPROVALS[answer]
