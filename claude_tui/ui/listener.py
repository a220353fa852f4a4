"""A turn's news, passed to the screen if its chat is the one on show."""

import json
import time
from typing import TYPE_CHECKING, cast

from claude_tui.chat.conversation import Conversation
from claude_tui.chat.listener import Approval, Listener
from claude_tui.chat.turn import Turn
from claude_tui.errors import StoreProblem
from claude_tui.json_values import Block
from claude_tui.sessions.messages import Message
from claude_tui.sessions.parts import tool_results
from claude_tui.text import one_line
from claude_tui.ui.transcript import Transcript

if TYPE_CHECKING:
    from claude_tui.ui.app import ChatApp

LONG_REPLY_SECONDS = 10


class ScreenListener(Listener):
    def __init__(self, app: "ChatApp", conversation: Conversation, pane: int | None = None) -> None:
        self._app = app
        self._conversation = conversation
        self._pane = pane

    def _transcript(self) -> Transcript | None:
        screen = self._app.main
        return screen.transcript_of(self._pane) if screen.conversation is self._conversation else None

    def added(self, message: Message) -> None:
        if transcript := self._transcript():
            views = transcript.viewport.views
            if views and views[-1].message.id == message.parent_id:
                transcript.append(message)
            else:
                self._app.main.show_branch(self._pane, keep_place=True)

    def changed(self, message: Message) -> None:
        if not (transcript := self._transcript()):
            return
        if message.stop_reason == "tool_use" and (view := transcript.view_of(message)):
            view.results = tool_results(self._conversation.branch(self._pane)[-2:])
        transcript.touch(message)
        if message.status != "streaming":
            self._app.frames.flush()

    def sign_in_output(self, line: str) -> None:
        transcript = self._transcript()
        if transcript and transcript.viewport.views:
            view = transcript.viewport.views[-1]
            view.passing_notes = [*view.passing_notes, line][-20:]
            transcript.touch(view.message)
        else:
            self._app.notify(line, timeout=30)

    def save_failed(self, problem: StoreProblem) -> None:
        self._app.notify(
            f"{problem}\nThe text stays on screen; /export saves it elsewhere.", severity="error"
        )

    async def approve(self, call: Block, switch: str) -> Approval:
        from claude_tui.ui.dialogs import ApprovalDialog

        arguments = json.dumps(call.get("input"), indent=2, ensure_ascii=False)
        where = "" if self._transcript() else f" in “{one_line(self._conversation.session.title, 30)}”"
        async with self._app.approvals:  # one question at a time, though several panes may ask
            if call.get("name") in self._conversation.approved_tools:
                return "chat"
            if not self._app.app_focus and self._app.workspace.settings.ui.bell:
                self._app.bell()
            answer = await self._app.ask(ApprovalDialog(f"Run {call.get('name')}{where}?", arguments))
        if answer is None and (turn := self._conversation.turns.get(self._pane)):
            turn.stop()
        return cast(Approval, answer or "deny")

    def announce_end(self, turn: Turn) -> None:
        app = self._app
        took_long = time.monotonic() - turn.started_at > LONG_REPLY_SECONDS
        if took_long and not app.app_focus and app.workspace.settings.ui.bell:
            app.bell()
        if app.main.conversation is not self._conversation and not turn.stopped:
            how = "failed" if turn.problem else "is ready"
            app.notify(f"The reply in “{one_line(self._conversation.session.title, 40)}” {how}.")
