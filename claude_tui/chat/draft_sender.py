"""Send the prompt that the user has typed, after waiting for any reply that is still in progress."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from typing import Literal, NamedTuple

from claude_tui.backends.backend_protocol import Capability
from claude_tui.chat import draft_attachments
from claude_tui.chat.context_window import needs_compaction_to_fit
from claude_tui.chat.conversation import Conversation
from claude_tui.chat.draft_attachments import DraftAttachment
from claude_tui.chat.events import DraftAttachmentRead, QueueChanged
from claude_tui.chat.responder import ActiveTurn
from claude_tui.connections.targets import Target
from claude_tui.errors import AppError, UsageError
from claude_tui.model.message import Attachment, Message
from claude_tui.threads import in_thread

# What to do with a prompt that probably does not fit in the context window. "wait" means that a summary of
# the chat has been started, and that the prompt should be sent after it.
FullContextChoice = Literal["send", "wait", "cancel"]


class TypedPrompt(NamedTuple):
    """A prompt that the user has submitted. Its attachments are read when it is sent."""

    text: str
    attachments: Sequence[DraftAttachment] = ()
    editing: Message | None = None  # The earlier prompt that this one is a new version of.


async def _send_anyway() -> FullContextChoice:
    return "send"


class DraftSender:
    """Sends the user's prompts to one conversation, and queues a prompt while a reply is in progress.

    If the chat must be summarized before a prompt fits in the context window, `ask_about_full_context` is
    called to ask the user what to do.
    """

    def __init__(
        self,
        conversation: Conversation,
        ask_about_full_context: Callable[[], Awaitable[FullContextChoice]] = _send_anyway,
    ) -> None:
        self.conversation = conversation
        self.queued: TypedPrompt | None = None
        self.started_at = 0.0  # When the sending of the latest prompt began.
        self._ask_about_full_context = ask_about_full_context
        self._latest_wait: object = None  # Identifies the call of `send` that may send the queued prompt.
        self._send_lock = asyncio.Lock()
        self._attachment_lock = asyncio.Lock()

    @property
    def is_sending(self) -> bool:
        return self._send_lock.locked()

    async def wait_until_sent(self) -> None:
        """If a prompt is being sent, wait until the sending has finished. A queued prompt is not awaited."""
        async with self._send_lock:
            pass

    async def send(self, prompt: TypedPrompt) -> bool:
        """Send the prompt, and return True as soon as the model starts to answer it.

        If an earlier reply is still in progress, wait for it first. If that earlier reply fails, or if the
        user cancels the prompt, send nothing and return False.
        """
        conversation = self.conversation
        # A Managed Agent accepts prompts at any time.
        if conversation.is_answering and not conversation.responder.is_remote:
            return await self._send_after_replies(prompt)
        self.started_at = time.monotonic()
        async with self._send_lock:
            attachments = await self.read_attachments(prompt.attachments)
            choice: FullContextChoice = "send"
            if await self._needs_summary(prompt, attachments):
                choice = await self._ask_about_full_context()
            if choice == "send":
                await self._request_replies(prompt, attachments)
                return True
        return choice == "wait" and await self._send_after_replies(prompt)

    async def _request_replies(self, prompt: TypedPrompt, attachments: Sequence[Attachment]) -> None:
        conversation = self.conversation
        if conversation.comparison:
            from claude_tui.chat import compare

            await compare.send(conversation, conversation.comparison, prompt.text, attachments)
        else:
            await conversation.responder.send(prompt.text, attachments, prompt.editing)

    async def _needs_summary(self, prompt: TypedPrompt, attachments: Sequence[Attachment]) -> bool:
        """Return True if the prompt probably fits in the context window only after the chat is summarized."""
        conversation = self.conversation
        branch = conversation.branch()
        can_summarize = not (conversation.comparison or conversation.why_unsupported(Capability.BRANCHES))
        if prompt.editing or not branch or not can_summarize:
            return False
        settings = conversation.chat_settings()
        target = await in_thread(lambda: conversation.core.connections.target_or_error(settings))
        return isinstance(target, Target) and needs_compaction_to_fit(
            branch, prompt.text, attachments, target
        )

    # The queue

    def set_queued(self, prompt: TypedPrompt | None) -> None:
        """Set the prompt to send after the current reply ends. Pass None to cancel the queued prompt."""
        if prompt != self.queued:
            self.queued = prompt
            self.conversation.emit(QueueChanged())

    async def _send_after_replies(self, prompt: TypedPrompt) -> bool:
        """Queue the prompt, and send it once all replies in progress have succeeded. Return True if sent."""
        self.set_queued(prompt)
        self._latest_wait = this_wait = object()
        have_succeeded = True
        for outcome in asyncio.as_completed([_has_succeeded(turn) for turn in self.conversation.turns]):
            if not await outcome:
                have_succeeded = False
                break
        if self._latest_wait is not this_wait:
            return False  # The user has submitted another prompt in place of this one.
        queued = self.queued if have_succeeded else None
        self.set_queued(None)
        return queued is not None and await self.send(queued)

    # Attachments

    async def read_attachments(self, items: Sequence[DraftAttachment]) -> list[Attachment]:
        """Return the items as attachments, with the current contents of their files.

        Raise `AppError` if one cannot be read.
        """
        if not items:
            return []
        target = await self._target_for_limits()
        async with self._attachment_lock:
            for item in items:
                if item.is_removed and item.has_failed:
                    raise UsageError("The prompt was not sent, because an attachment could not be read.")
                if not item.is_removed:
                    await self._read(item, target)
        kept = draft_attachments.remove_duplicates([item for item in items if not item.is_removed])
        attachments = [attachment for item in kept for attachment in item.attachments or ()]
        return await in_thread(lambda: draft_attachments.combine_attachments(attachments, target))

    async def read_new_attachment(self, item: DraftAttachment) -> None:
        """Read a file or other content as soon as the user attaches it.

        The user can then see its size, or any error, before sending the prompt.
        """
        async with self._attachment_lock:
            if item.is_unread and not item.is_removed:
                target = None
                with suppress(AppError):  # The item is read again when the prompt is sent.
                    target = await self._target_for_limits()
                await self._read(item, target)

    async def _read(self, item: DraftAttachment, target: Target | None) -> None:
        """Read one attachment of the unsent prompt, and emit a `DraftAttachmentRead` event.

        If reading fails, raise `AppError`. An item that has never been read successfully is then removed from
        the prompt, unless the user attached it by typing `@name`.
        """
        old_warnings = [attachment.change_notice for attachment in item.attachments or ()]
        try:
            if not await draft_attachments.refresh_attachment(self.conversation, item, target):
                item.is_removed = True
        except AppError as error:
            item.has_failed = True
            # Any other item stays attached, so that the prompt is not sent without it.
            if item.attachments is None and not item.source.mention:
                item.is_removed = True
                error.message = f"Not attached. {error.message}"
            self.conversation.emit(DraftAttachmentRead())
            raise
        item.has_failed = False
        warnings = [
            attachment.change_notice
            for attachment in item.attachments or ()
            if attachment.note and attachment.change_notice not in old_warnings
        ]
        self.conversation.emit(DraftAttachmentRead(warnings))

    async def _target_for_limits(self) -> Target:
        """Return the model and connection whose attachment limits, such as the maximum file size, apply.

        If the chat compares several models side by side, use the first model that can be used. If none can,
        raise the error that explains why the first model cannot.
        """
        conversation = self.conversation
        if conversation.comparison is None:
            return await conversation.resolve_target()
        from claude_tui.chat import compare

        targets = await compare.resolve_pane_targets(conversation, conversation.comparison)
        first = next((target for target in targets if isinstance(target, Target)), targets[0])
        if isinstance(first, AppError):
            raise first
        return first


async def _has_succeeded(turn: ActiveTurn) -> bool:
    await turn.finished()
    return not (turn.error or turn.stopped)
