"""A turn: all the requests and replies that answer one prompt, saved as they arrive."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Literal, assert_never

from claude_tui.backends.backend_protocol import (
    ActivityChanged,
    BackendEvent,
    FileUploaded,
    Job,
    NextReplyStarted,
    RejectedParts,
    ReplyCompleted,
    ReplyReceived,
    RequestSent,
    ToolFinished,
)
from claude_tui.chat import events
from claude_tui.chat.base_turn import CHECKPOINT_SECONDS, BaseTurn
from claude_tui.chat.conversation import Conversation
from claude_tui.chat.failover import Failover, hit_fast_limit
from claude_tui.chat.reply_recorder import ReplyRecorder
from claude_tui.config.fields import ChatOptions
from claude_tui.connections.targets import Target
from claude_tui.errors import AppError, RequestError
from claude_tui.json_values import Block
from claude_tui.model import context_usage
from claude_tui.model.message import ChatLink, Message, MessagePart
from claude_tui.model.restrictions import RestrictionRecord
from claude_tui.model.session import Thread
from claude_tui.platforms.progress import Notice, ProgressEvent, Retrying
from claude_tui.store.rows import HEARTBEAT_SECONDS
from claude_tui.text import redact

QUIET_SECONDS = 15
_WAITING = "Waiting for a reply"
_ACTIVITY_BY_BLOCK_TYPE = {"text": "Writing", "thinking": "Thinking"}


class Turn(BaseTurn):
    """Gets a model's reply to a prompt. It starts running as soon as it is created."""

    def __init__(
        self,
        conversation: Conversation,
        thread: Thread,
        target: Target,
        parent_id: str,
        steps: Callable[["Turn"], Awaitable[None]],
        *,
        may_fail_over: bool,
        on_end: Callable[["Turn"], None] = lambda turn: None,
    ) -> None:
        """Start getting a reply to the message `parent_id`, in the background.

        The background task runs `steps(self)`, which must call the `request` method at least once. Then it
        calls `on_end(self)`. That call comes before the final save of the reply, and before the user's next
        prompt is sent.

        If `may_fail_over` is true, a backup connection may be used during an outage, and a fallback model
        after a refusal.
        """
        super().__init__(conversation, thread)
        self.rejected_parts: list[MessagePart] = []  # The parts of the chat that the latest error pointed at.
        self._target = target
        self._original_restrictions = target.restrictions
        self._steps, self._on_end = steps, on_end
        self._may_fail_over = may_fail_over
        self._replies: list[Message] = []
        self._stopped = self._was_cancelled = False
        self._activity = _WAITING
        self._retry: tuple[float, str] | None = None  # When the next retry starts, and why there is one.
        self._tool_results: Message | None = None
        self._used_chats: list[ChatLink] = []
        self._start_reply(parent_id)
        self._first_reply = self.reply
        self._start()

    @property
    def stopped(self) -> bool:
        return self._stopped

    @property
    def target(self) -> Target:
        return self._target

    @property
    def replies(self) -> list[Message]:
        return self._replies

    @property
    def reply(self) -> Message:
        """The reply message that is being received. If none is being received, the most recent one."""
        return self._recorder.message

    @property
    def has_output(self) -> bool:
        """True once part of the answer has arrived, after which the request cannot simply be sent again."""
        return bool(self.reply.content) or self.reply is not self._first_reply

    @property
    def activity(self) -> str:
        now = time.monotonic()
        reply = self.reply
        if self._retry and now < self._retry[0]:
            retry_at, reason = self._retry
            return f"{reason} in {int(retry_at - now) + 1} s"
        if reply.status != "streaming":
            return self._activity
        quiet = now - self._recorder.last_event_at
        if quiet > QUIET_SECONDS:
            return f"No response for {quiet:.0f} s; timeout at {self.target.profile.idle_timeout:g} s"
        if not reply.content:
            return self._activity
        return _ACTIVITY_BY_BLOCK_TYPE.get(reply.content[-1]["type"], "Using a tool")

    def stop(self) -> None:
        if not self._stopped and not self.is_ending:
            self._stopped = True
            super().detach()

    def detach(self) -> None:
        self.stop()

    # Asking the model

    async def request(self, history: list[Message], on_accepted: Callable[[], None] = lambda: None) -> None:
        """Send the messages in `history` to the model, and add its replies to the chat.

        `on_accepted` is called when the server starts to answer.

        If the request fails before any output arrives, retry it if there is an alternative. The alternative
        is a different ID for the model, or a backup connection.
        """
        connections = self.conversation.core.connections
        failover = Failover(connections, self.target, self.report_progress, self._may_fail_over)
        note_acceptance = partial(self._note_acceptance, failover, history, on_accepted)
        while True:
            try:
                self.set_target(await failover.prepare())
                # These notices say where the request will run.
                self._add_notices_once(list(self.target.route.notices))
                return await self._run_backend(history, note_acceptance)
            except AppError as error:
                if self.has_output:
                    raise
                try:
                    await failover.switch_or_raise(error)
                finally:
                    self.set_target(failover.target)
                    for notice in failover.take_notices():
                        self.add_notice(notice)

    async def _run_backend(self, history: list[Message], on_accepted: Callable[[], Awaitable[None]]) -> None:
        conversation = self.conversation
        messages_before_turn = len(conversation.tree.branch(self.reply.parent_id))
        is_accepted = False

        def messages_to_send() -> list[Message]:
            of_this_turn = conversation.tree.branch(self._last_message.id)[messages_before_turn:]
            if of_this_turn[-1].status == "streaming":
                return history + of_this_turn[:-1]
            return history + of_this_turn

        async def emit(event: BackendEvent) -> None:
            nonlocal is_accepted
            if isinstance(event, ReplyReceived) and event.assembler.fields and not is_accepted:
                is_accepted = True
                self._recorder.record_update(event)
                await on_accepted()
            await self._handle_event(event)

        job = Job(
            self.target,
            messages_to_send,
            conversation.read_blob,
            partial(conversation.may_run, self.thread),
            conversation.folder,
            emit,
            self.report_progress,
            conversation.run_mode._replace(may_fall_back=self._may_fail_over),
            conversation.session.id,
            self._restriction_record(),
        )
        await conversation.core.backend.generate(job)

    async def _handle_event(self, event: BackendEvent) -> None:
        conversation = self.conversation
        match event:
            case ReplyReceived():
                self._recorder.record_update(event)
                conversation.emit(events.ReplyUpdated(self.thread, self.reply))
            case RequestSent():
                self._recorder.record_request(event)
            case ReplyCompleted():
                self._recorder.end("complete")
                conversation.last_working_options = conversation.session.options
                self._announce_end_of_reply()
            case NextReplyStarted():
                self._start_reply(self._last_message.id)
            case ActivityChanged(activity):
                self._activity = activity
                await conversation.save()  # A tool, or the user's approval, may take a long time.
            case ToolFinished(result, used_chats):
                self._used_chats += used_chats
                self._add_tool_result(result)
            case FileUploaded(message_id, key, file_id):
                message = conversation.tree[message_id]
                message.details["uploads"] = message.details.get("uploads", {}) | {key: file_id}
                conversation.mark_changed(message)
            case RejectedParts(parts):
                self.rejected_parts = parts
            case _:
                assert_never(event)

    def start_next_reply(self) -> None:
        """Start a new, empty reply message, which will receive the response to the next request.

        Call this between requests when one prompt needs several, for example after a tool call.
        """
        self._start_reply(self._last_message.id)
        self._first_reply = self.reply

    def set_target(self, target: Target) -> None:
        if target is not self._target:
            self._target = target
            self._recorder.set_target(target)
            self.conversation.set_restriction_record(self.reply, self._restriction_record())

    async def _note_acceptance(
        self, failover: Failover, history: list[Message], on_accepted: Callable[[], None]
    ) -> None:
        details = self.reply.details
        for notice in await failover.remember_success(details.get("response", {}).get("model")):
            self.add_notice(notice)
        details.pop("refused", None)
        if excluded_tokens := context_usage.estimate_excluded_tokens(history):
            details["left_out_tokens"] = excluded_tokens
        self._add_notices_once(self.target.notices)
        on_accepted()
        if not failover.is_on_backup_profile:
            self._pin_model()

    def _pin_model(self) -> None:
        """Replace a family name such as `opus` in the chat's options with the exact model that answered.

        This keeps later replies on the same model.
        """
        thread, target = self.thread, self.target
        asked_for = target.options_to_save[ChatOptions.model]
        is_unchanged = thread.options[ChatOptions.model] == asked_for
        if target.route.is_auto_selected and is_unchanged and asked_for != target.stable_model_name:
            thread.options |= ChatOptions.model.to_layer(target.stable_model_name)
            self.conversation.emit(events.OptionsChanged())

    # Notices

    def add_notice(self, notice: str) -> None:
        """Show a notice to the user, and save it with the reply."""
        if self._recorder.add_notice(notice):
            self.conversation.mark_changed(self.reply)
            self.conversation.emit(events.ReplyNoticeAdded(self.thread, self.reply, notice))

    def _add_notices_once(self, notices: list[str]) -> None:
        """Show `notices` to the user and save them with the reply. Skip any that were shown earlier."""
        if not notices:
            return
        earlier = self.conversation.tree.branch(self.reply.parent_id)
        shown = {notice for message in earlier for notice in message.details.get("notices", ())}
        for notice in notices:
            if notice not in shown:
                self.add_notice(notice)

    def report_progress(self, event: ProgressEvent) -> None:
        """Tell the user what is happening while a request is being sent.

        `event` is a notice, the announcement of a retry, or output from a sign-in command.
        """
        if isinstance(event, Notice):
            self.add_notice(event.text)
            return
        if isinstance(event, Retrying):
            self._recorder.last_event_at = retry_at = time.monotonic() + event.seconds
            cause = event.error.kind or f"HTTP {event.error.status}"
            self._retry = (retry_at, f"{cause}: retry {event.retry} of {event.retries}")
        self.conversation.emit(events.Waiting(self.thread, event))

    # Recording and saving

    async def _work(self) -> None:
        checkpoints = asyncio.create_task(self._save_periodically())
        try:
            await self._steps(self)
        except asyncio.CancelledError:
            self._stopped = self._was_cancelled = True
        finally:
            checkpoints.cancel()

    def _clean_up(self) -> None:
        self._activity = "Saving"
        if self._was_cancelled:
            self._end_unfinished_reply("stopped")
        elif self.error:
            self._end_unfinished_reply("failed")
        else:
            # Only a bug leaves a reply unfinished here, and `finished` raises its exception.
            self._end_unfinished_reply("interrupted")
        self._on_end(self)

    async def _save_periodically(self) -> None:
        saved_at = -float("inf")
        while self.conversation.saving:
            now = time.monotonic()
            is_due = saved_at < self._recorder.last_event_at <= now or now - saved_at > HEARTBEAT_SECONDS
            if is_due and self.reply.status == "streaming":
                saved_at = now
                self._recorder.update_cost()
                self.conversation.mark_changed(self.reply)
                await self.conversation.save()
            await asyncio.sleep(max(0.05, now + CHECKPOINT_SECONDS - time.monotonic()))

    def _start_reply(self, parent_id: str | None) -> None:
        self._recorder = ReplyRecorder(self.conversation.session.id, parent_id, self.target)
        self.reply.record = self._restriction_record()
        self._activity = _WAITING
        self._tool_results = None
        self._replies.append(self.reply)
        self.conversation.append(self.thread, self.reply)

    def _end_unfinished_reply(self, status: Literal["stopped", "failed", "interrupted"]) -> None:
        if self.reply.status != "streaming":
            return
        self._recorder.end(status)
        if self.error:
            self.reply.details["error"] = redact(str(self.error))
        if isinstance(self.error, RequestError):
            self.reply.details["request_ids"] = self.error.request_ids
            if hit_fast_limit(self.error, self.target):
                self.reply.details["hit_fast_limit"] = True
                self.error.hint = "Fast mode has a limit of its own. To use standard speed, add --no-fast."
                self.reply.details["error"] = redact(self.error.message)
        self._announce_end_of_reply()

    def _announce_end_of_reply(self) -> None:
        if self._used_chats and self.reply.stop_reason != "tool_use":
            # Link to the chats that the model read. If it read none, it relied on the search results.
            chats = [chat for chat in self._used_chats if chat["was_read"]] or self._used_chats
            self.reply.details["used_chats"] = list({chat["id"]: chat for chat in chats}.values())
        self.conversation.mark_changed(self.reply)
        self.conversation.emit(events.ReplyEnded(self.thread, self.reply))

    def _restriction_record(self) -> RestrictionRecord:
        """Return the restrictions, such as "run only in the EU", that are saved with the reply.

        Any later request that sends this reply as chat history must obey these restrictions.
        """
        # Following the rules of either the first connection or the current one is enough. After an outage,
        # the current one is a backup, whose rules may be stricter. Requiring those would block the next
        # prompt, which uses the first connection again.
        return RestrictionRecord.of(self._original_restrictions, self.target.restrictions)

    @property
    def _last_message(self) -> Message:
        return self._tool_results or self.reply

    def _add_tool_result(self, result: Block) -> None:
        reply = self.reply
        if self._tool_results is None:
            record = self._restriction_record()
            self._tool_results = Message(reply.session_id, reply.id, "user", [result], record=record)
            self.conversation.append(self.thread, self._tool_results)
        else:
            self._tool_results.content.append(result)
            self.conversation.mark_changed(self._tool_results)
        self.conversation.emit(events.ToolResultAdded(self.thread, reply, self._tool_results))
