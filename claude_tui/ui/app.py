"""The app: wires screens, themes and keys together, and keeps turns running when their chat is left."""

import asyncio
import keyword
import time
import warnings
from collections.abc import Awaitable, Coroutine, Mapping
from functools import partial
from importlib import import_module
from typing import Any, TypeVar

from rich.text import Text
from textual import events
from textual.app import App
from textual.binding import Binding
from textual.notifications import SeverityLevel
from textual.screen import Screen

from claude_tui import threads
from claude_tui.chat import comparison
from claude_tui.chat.conversation import Conversation
from claude_tui.chat.turn import Turn
from claude_tui.config import logs, themes
from claude_tui.errors import Problem
from claude_tui.json_values import Json
from claude_tui.platforms.anthropic import NotSignedIn
from claude_tui.render.lines import Span
from claude_tui.render.palette import Palette
from claude_tui.text import printable, redact
from claude_tui.ui import actions, keyboard, theming
from claude_tui.ui.chat_screen import ChatScreen
from claude_tui.ui.conversation_screen import ConversationScreen
from claude_tui.ui.frames import Frames
from claude_tui.ui.listener import ScreenListener
from claude_tui.ui.transcript import Transcript

T = TypeVar("T")
_TOAST_SECONDS = {"information": 4, "warning": 8, "error": 15}


class ChatApp(App[None], inherit_bindings=False):
    CSS_PATH = "app.tcss"
    TITLE = "claude-tui"
    ENABLE_COMMAND_PALETTE = False  # ours lists the same table as the keys and slash commands
    BINDINGS = [Binding("ctrl+q", "perform('quit')", "Quit", priority=True, id="quit")]  # in dialogs too

    def __init__(self, conversation: Conversation, flags: Json | None = None) -> None:
        super().__init__()
        self.workspace = conversation.workspace
        self.flags = flags or {}  # what each new chat starts from
        self.keymap = keyboard.checked_keymap(self.workspace.settings)
        self.key_clock = keyboard.KeyClock()
        self.frames = Frames(self._handle_exception)
        self.approvals = asyncio.Lock()
        self.last_deleted: str | None = None
        self.interrupted_at = -float("inf")
        self.uses_mouse = self.workspace.settings.ui.mouse
        self._first = conversation
        self.busy_conversations: dict[str, Conversation] = {}
        self._reported: set[str] = set()
        self.animation_level = "none"
        # Quitting cancels workers that have not started.
        warnings.filterwarnings("ignore", "coroutine .* was never awaited")
        keyboard.teach_alt_enter()
        try:
            theme = themes.load(self.workspace.settings.ui.theme, self.workspace.paths.themes)
        except Problem as problem:
            self.workspace.notices.append(str(problem))
            theme = themes.load("ember")
        self.use_theme(theme)

    def get_default_screen(self) -> Screen[None]:
        self.chat = ChatScreen(self._first)
        return self.chat

    def on_mount(self) -> None:
        self.set_keymap({action: keys or f"unbound_{action}" for action, keys in self.keymap.items()})
        self.app_resume_signal.subscribe(self, lambda _: self.screen.refresh())  # the shell wrote over it
        for notice in self.workspace.take_notices():
            self.notify(notice, severity="error")
        self.attempt(self._begin())

    async def _begin(self) -> None:
        if comparison.is_open(self._first):
            await self.show(self._first)
        elif not self._first.stored:
            try:
                self._first.target()
            except NotSignedIn:
                from claude_tui.ui.first_run import offer_connections

                await offer_connections(self.chat)
            except Problem:
                pass  # the empty chat says what is wrong

    def on_ready(self) -> None:
        # While the user types, load what the first request and the first reply need.
        self.set_timer(0.3, lambda: threads.start(partial(_warm_up, self.workspace.has_history)))

    # Conversations

    @property
    def main(self) -> ConversationScreen:
        """The chat or comparison on show, whatever dialog lies over it."""
        return next((s for s in reversed(self.screen_stack) if isinstance(s, ConversationScreen)), self.chat)

    def new_conversation(self) -> Conversation:
        conversation = Conversation(self.workspace)
        conversation.given = dict(self.flags)
        return conversation

    def conversation_for(self, session_id: str) -> Conversation:
        """The one in memory if there is one, since a reply may be streaming into it."""
        if self.main.conversation.session.id == session_id:
            return self.main.conversation
        return self.busy_conversations.get(session_id) or Conversation(
            self.workspace, self.workspace.store.session(session_id)
        )

    async def open_session(self, session_id: str) -> None:
        await self.show(self.conversation_for(session_id))

    async def show(self, conversation: Conversation, *, side_by_side: bool = False) -> None:
        if self.main.queued:
            self.notify("The prompt that was waiting is not sent. It stays in that chat's draft.")
        await self.main.save_draft()
        if conversation is self.main.conversation:  # any other was just read, or is being written here
            conversation.reload()
        while self.main is not self.chat:
            await self.pop_screen()
        self.chat.open(conversation)
        self.chat.composer.prompt.focus()
        if side_by_side or comparison.is_open(conversation):
            from claude_tui.ui.compare_screen import CompareScreen

            await self.push_screen(CompareScreen(conversation))

    def watch_over(self, turn: Turn, listener: ScreenListener) -> None:
        conversation = turn.conversation
        self.busy_conversations[conversation.session.id] = conversation
        self.main.refresh_status()

        async def until_it_ends() -> None:
            await turn.finished()
            if not conversation.turns:
                self.busy_conversations.pop(conversation.session.id, None)
            if not self.is_running or not self.main.is_attached:
                return
            listener.announce_end(turn)
            screen = self.main
            queued = None
            if screen.conversation is conversation and not conversation.turns:
                queued, screen.queued = screen.queued, None
            screen.refresh_status()
            if queued is not None and not turn.problem and not turn.stopped:
                await screen.submit(queued)

        self.attempt(until_it_ends())

    async def stop_all_turns(self) -> None:
        for conversation in list(self.busy_conversations.values()):
            await conversation.stop_turns()

    async def on_unmount(self) -> None:
        await self.stop_all_turns()
        await self.workspace.disconnect()

    # Actions

    async def action_perform(self, action_id: str) -> None:
        """For keys. If it opens a dialog, the next key waits for that, or it would land in the prompt."""
        before = self.screen
        self.perform(action_id)
        for _ in range(3):  # enough for its worker to begin
            await asyncio.sleep(0)
        deadline = time.monotonic() + 1
        while self.screen is not before and self.screen.focused is None and time.monotonic() < deadline:
            await asyncio.sleep(0.005)

    def perform(self, action_id: str, argument: str = "", pointed: Transcript | None = None) -> None:
        action, screen = actions.ACTIONS[action_id], self.main
        module = import_module(f"claude_tui.ui.commands.{action.module}")
        screen.pointed = pointed
        if work := getattr(module, action_id + "_" * keyword.iskeyword(action_id))(screen, argument):
            self.attempt(work)

    def attempt(self, work: Coroutine[Any, Any, object]) -> None:
        """Run `work` in the background, and show its problem if it has one."""
        self.run_worker(self.guarded(work), description="an action")

    async def guarded(self, work: Awaitable[object]) -> None:
        try:
            await work
        except Problem as problem:
            self.notify(str(problem), severity="error")

    def ask(self, dialog: Screen[T]) -> Awaitable[T | None]:
        """The dialog's answer. If the caller is cancelled, the dialog closes."""
        answer: asyncio.Future[T | None] = asyncio.get_running_loop().create_future()
        self.push_screen(dialog, lambda result: None if answer.done() else answer.set_result(result))
        answer.add_done_callback(lambda _: answer.cancelled() and dialog.is_active and dialog.dismiss())
        return answer

    def key_for(self, action_id: str) -> str:
        return actions.key_label(next(iter(actions.keys_of(action_id, self.keymap)), ""))

    def key_hints(self, words: Mapping[str, str]) -> list[Span]:
        spans = []
        for action_id, word in words.items():
            spans += [Span(self.key_for(action_id), "marker"), Span(f" {word}", "muted"), Span("  ")]
        return spans[:-1]

    async def on_event(self, event: events.Event) -> None:
        if isinstance(event, events.Key) and not event.is_forwarded:
            self.key_clock.pressed(event.time)
        await super().on_event(event)

    # Looks and notices

    def use_theme(self, theme: themes.Theme) -> None:
        self.palette = Palette(theme)
        textual_theme = theming.for_textual(theme)
        self.register_theme(textual_theme)
        self.theme = textual_theme.name

    def get_theme_variable_defaults(self) -> dict[str, str]:
        return {"edge": "gray", "muted": "gray"}

    def notify(
        self,
        message: str,
        *,
        title: str = "",
        severity: SeverityLevel = "information",
        timeout: float | None = None,
        markup: bool = False,
    ) -> None:
        """Never markup, whatever the caller says: toasts quote titles, file names and error bodies."""
        sign = {"error": "✗ ", "warning": "! "}.get(severity, "")
        text = sign + printable(redact(message))
        if all(shown.message != text or shown.has_expired for shown in self._notifications):
            super().notify(text, severity=severity, timeout=timeout or _TOAST_SECONDS[severity], markup=False)

    def report_once(self, problem: Problem) -> None:
        if problem.message not in self._reported:
            self._reported.add(problem.message)
            self.notify(str(problem), severity="error")

    def panic(self, *renderables: object) -> None:
        self._fatal_error()

    def _fatal_error(self) -> None:
        """Textual's own report prints local variables, and one of them may be a key."""
        error = getattr(self._exception, "error", self._exception) or RuntimeError("unknown")
        self._exit_renderables.append(Text(printable(redact(logs.record_crash(error)))))
        self._close_messages_no_wait()


def _warm_up(has_history: bool) -> None:
    from claude_tui.render.markdown import render

    if not has_history:
        import_module("sqlite_utils")
    for module in (
        "httpx",
        "httpcore",
        "anyio._backends._asyncio",
        "truststore",
        "claude_tui.attachments.mentions",
    ):
        import_module(module)
    render("```python\npass\n```", 40)
