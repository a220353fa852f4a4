"""The app: wires the screens, the table of actions and the conversations' events together."""

import asyncio
import gc
import json
import os
import signal
import sys
import time
import warnings
from collections.abc import Callable, Coroutine
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

from rich.console import COLOR_SYSTEMS
from rich.text import Text
from textual import events as textual_events
from textual.notifications import SeverityLevel
from textual.screen import Screen
from textual.theme import Theme as TextualTheme

from claude_tui import shutdown, threads
from claude_tui.backends.backend_protocol import ToolRequest
from claude_tui.chat import events, other_windows
from claude_tui.chat.conversation import Approval, Conversation
from claude_tui.chat.core import Core
from claude_tui.chat.open_chats import OpenChats
from claude_tui.config import debug_log, themes
from claude_tui.connections.option_changes import NO_CHANGE, OptionChange
from claude_tui.errors import AppError, StoreError, UsageError
from claude_tui.model.session import Thread
from claude_tui.platforms.anthropic import NotSignedInError
from claude_tui.platforms.progress import SignInOutput
from claude_tui.terminal import frame_diff
from claude_tui.text import one_line, printable, redact
from claude_tui.ui import terminal_input, textual_private
from claude_tui.ui.actions import Keymap
from claude_tui.ui.commands.command import Command, Context
from claude_tui.ui.commands.command_table import ACTIONS, COMMANDS
from claude_tui.ui.key_events import as_typed
from claude_tui.ui.preload import preload
from claude_tui.ui.repaint_scheduler import RepaintScheduler
from claude_tui.ui.screens.chat_screen import ChatScreen
from claude_tui.ui.screens.conversation_screen import ConversationScreen
from claude_tui.ui.screens.navigation import Navigation
from claude_tui.ui.screens.window_state import LONGEST_SAVE_SECONDS, ActionRequest, WindowState
from claude_tui.ui.textual_theme import use_theme
from claude_tui.ui.widgets.notices import ShowsNotices
from claude_tui.ui.workers import run_in_background, show_dialog

if TYPE_CHECKING:
    from claude_tui.evals.eval_types import Eval

    OpeningEval = tuple[Eval, bool]  # and whether to run it

LONG_REPLY_SECONDS = 10
_OTHER_SCREENS_CSS = Path(__file__).with_name("other_screens.tcss")
_USUAL_GC_THRESHOLD = 700
_LONGEST_WAIT_OF_A_KEY = 0.5
_TOAST_SECONDS = {"information": 4, "warning": 8, "error": 15}


class ChatApp(textual_private.AppWithOwnFrames, inherit_bindings=False):
    CSS_PATH = "app.tcss"
    TITLE = "claude-tui"
    ENABLE_COMMAND_PALETTE = False  # ours lists the same table as the keys and slash commands

    def __init__(
        self, conversation: Conversation, start: OptionChange = NO_CHANGE, at: "OpeningEval | None" = None
    ) -> None:
        """`start` is what each new chat begins with."""
        if os.environ.get("NO_COLOR") == "":  # by its convention that is unset, but not to Textual
            del os.environ["NO_COLOR"]
        super().__init__(textual_private.own_driver(terminal_input.listen))
        core = conversation.core
        keymap = Keymap(ACTIONS, core.settings)
        chats = OpenChats(conversation, start, self._show_event, self._approve)
        self.window = WindowState(
            chats, keymap, RepaintScheduler(self.crash), self.perform, core.settings.ui.mouse
        )
        self.commands = {command.id: command for command in COMMANDS}
        self.unsaved: StoreError | None = None  # once the app has ended: why something was lost
        self._opening_eval = at
        self._approvals = asyncio.Lock()
        self.animation_level = "none"
        if core.settings.ui.diff:
            colors = None if self.no_color else COLOR_SYSTEMS.get(self.console.color_system or "truecolor")
            self.terminal_screen = frame_diff.TerminalScreen(colors)
        # Quitting cancels workers that have not started.
        warnings.filterwarnings("ignore", "coroutine .* was never awaited")
        textual_private.teach_alt_enter()
        textual_private.lay_out_screens_at_current_size()
        in_dialogs_too = (self.commands[each] for each in ("quit", "repaint") if keymap.keys_of(each))
        textual_private.add_bindings(self, map(keymap.binding, in_dialogs_too))
        try:
            theme = themes.load("terminal" if self.no_color else core.settings.ui.theme, core.paths.themes)
        except AppError as error:
            core.notices.append(str(error))
            theme = themes.load("ember")
        use_theme(self, theme)
        self.stylesheet.set_variables(self.get_css_variables())
        self._first_theme: TextualTheme | None = self.current_theme

    @property
    def core(self) -> Core:
        return self.window.chats.core

    @property
    def main(self) -> ConversationScreen:
        return self.navigation.main

    def get_default_screen(self) -> Screen[None]:
        self.navigation = Navigation(self, self.window, ChatScreen(self.window, self.window.chats.current))
        return self.navigation.chat

    def push_screen(self, *arguments: Any, **options: Any) -> Any:
        """Read the style rules of the other screens when the first one opens, and not at launch."""
        if not self.stylesheet.has_source(str(_OTHER_SCREENS_CSS), ""):
            self.stylesheet.read(_OTHER_SCREENS_CSS)
        return super().push_screen(*arguments, **options)

    def on_mount(self) -> None:
        self.app_resume_signal.subscribe(self, lambda _: self.repaint())  # the shell wrote over it
        for notice in self.core.take_notices():
            self.notify(notice, severity="error")
        if sys.platform != "win32" and not self.is_headless:
            leave = partial(self.call_later, self._leave)
            shutdown.on_termination(leave)
            asyncio.get_running_loop().add_signal_handler(signal.SIGINT, leave, signal.SIGINT)
        run_in_background(self, self._begin())

    def on_app_focus(self) -> None:
        run_in_background(self, other_windows.look_for_new_turns(self.window.chats.current))

    def on_gone(self) -> None:
        if sys.platform != "win32":  # Only the POSIX input reader reports that the terminal has closed.
            self._leave(signal.SIGHUP)

    def _leave(self, number: int) -> None:
        """There may be nobody to ask, so it saves what it can and goes."""
        if number == signal.SIGINT and time.monotonic() < self.window.back_from_the_editor_at + 1:
            return  # that Ctrl+C was for the editor

        async def save_and_exit() -> None:
            with suppress(TimeoutError):
                await asyncio.wait_for(self.main.finish_sending(), LONGEST_SAVE_SECONDS)
            self.navigation.keep_draft()
            await self.window.chats.finish(LONGEST_SAVE_SECONDS)
            self.exit(return_code=shutdown.exit_status_for(number))

        self.run_worker(save_and_exit(), description="leaving")

    async def _begin(self) -> None:
        first = self.window.chats.current
        await self.navigation.chat.opened.wait()
        if self._opening_eval:
            from claude_tui.ui.commands.evals import show_eval

            if not await show_eval(self.navigation, *self._opening_eval):
                self.exit()
        elif first.responder.is_remote:
            await first.responder.catch_up()
        elif first.comparison:
            await self.navigation.show_again()
        elif not first.stored and isinstance(self.navigation.chat.target, NotSignedInError):
            from claude_tui.ui.commands.first_run import offer_connections

            await offer_connections(Context(self.navigation, self.navigation.chat))

    def on_ready(self) -> None:
        if not gc.isenabled():
            gc.freeze()  # What exists now lasts until the end, so no collection needs to look at it.
            gc.set_threshold(_USUAL_GC_THRESHOLD)
            gc.enable()
        self.set_timer(0.3, lambda: threads.start(partial(preload, self.core)))

    async def on_unmount(self) -> None:
        if self.window.chats.unsaved:  # quitting has waited already
            self.core.history.stop_waiting_for_locks()
        for run in self.window.eval_runs.values():
            run.cancel()
        await asyncio.gather(*self.window.eval_runs.values(), return_exceptions=True)
        self.unsaved = await self.window.chats.finish()
        await self.core.disconnect()

    # Conversations

    def on_chat_screen_session_chosen(self, event: ChatScreen.SessionChosen) -> None:
        run_in_background(self, self.navigation.show_session(event.session_id))

    def _show_event(self, conversation: Conversation, event: events.Event) -> None:
        if not self.is_running or not (screen := self.main).is_attached:
            return
        on_show = screen.conversation is conversation
        if on_show:
            screen.show_event(event)
        elif isinstance(event, events.TurnEnded):
            screen.update_status_after(event)  # The sidebar marks the chats that are busy.
        match event:
            case events.SaveFailed(error):
                self.notify(
                    f"{error}\nThe text stays on screen; /export saves it elsewhere.", severity="error"
                )
            case events.Waiting(on=SignInOutput(line)) if not on_show:
                self.notify(line, timeout=30)
            case events.UserNotified(text):
                self.notify(text, severity="warning", timeout=30)
            case events.TurnEnded():
                if event.error and conversation.responder.is_remote:  # No reply shows an agent's error.
                    self.notify(str(event.error), severity="error")
                if event.seconds > LONG_REPLY_SECONDS:
                    self._ring()
                if not on_show:
                    self._tell_of_the_end(conversation, event)

    def _tell_of_the_end(self, conversation: Conversation, end: events.TurnEnded) -> None:
        if not end.stopped:
            how = "failed" if end.error else "is ready"
            self.notify(f"The reply in “{one_line(conversation.session.title, 40)}” {how}.")

    def _ring(self) -> None:
        if not self.app_focus and self.core.settings.ui.bell:
            self.bell()

    async def _approve(self, conversation: Conversation, thread: Thread, request: ToolRequest) -> Approval:
        from claude_tui.ui.dialogs.approval import ApprovalDialog

        arguments = json.dumps(request.call.get("input"), indent=2, ensure_ascii=False)
        on_show = self.main.conversation is conversation
        where = "" if on_show else f" in “{one_line(conversation.session.title, 30)}”"
        can_wait = conversation.responder.is_remote
        if can_wait and not on_show:  # it is asked when that chat is opened
            self._ring()
            self.notify(f"The agent{where} is waiting for approval of {request.name}.", timeout=30)
            return "later"
        async with self._approvals:  # one question at a time, though several panes may ask
            if conversation.has_approved(request):
                return "chat"
            self._ring()
            dialog = ApprovalDialog(
                f"Run {request.name}{where}?", arguments, request.caution, can_wait=can_wait
            )
            answer = await show_dialog(self, dialog)
        if answer is None and (turn := conversation.turn_on(thread)):
            turn.stop()
        return next((each for each in get_args(Approval) if each == answer), "deny")

    # Actions

    def add_command(self, command: Command) -> None:
        """From now on it is a slash command, and in the palette and the help."""
        if command.id in self.window.keymap.actions:
            raise UsageError(f"There is a command {command.slash} already.")
        self.commands[command.id] = self.window.keymap.actions[command.id] = command

    async def action_perform(self, action_id: str) -> None:
        """For keys. The next key waits a moment for the dialog, or it would land in the prompt."""
        before, finished = self.screen, self._start(ActionRequest(action_id))
        deadline = time.monotonic() + _LONGEST_WAIT_OF_A_KEY
        await asyncio.sleep(0)
        while time.monotonic() < deadline and (
            self.screen.focused is None if self.screen is not before else not finished()
        ):
            await asyncio.sleep(0.002)

    def perform(self, request: ActionRequest) -> None:
        self._start(request)

    def _start(self, request: ActionRequest) -> Callable[[], bool]:
        """Returns a way to tell whether it has finished."""
        command, screen, done = self.commands[request.action_id], self.main, False
        at_the_cursor = screen.transcript.has_focus or request.pointed is screen.transcript

        def refused(error: AppError) -> None:
            self.notify(str(error), severity="error")
            prompt = screen.composer.prompt
            may_have_been_a_prompt = " " in request.argument and isinstance(error, UsageError)
            if (request.typed or may_have_been_a_prompt) and not prompt.text:
                prompt.value = request.typed or f"{command.slash} {request.argument}"

        async def finish(work: Coroutine[Any, Any, object]) -> None:
            nonlocal done
            try:
                await work
            except AppError as error:
                refused(error)
            finally:
                done = True

        try:
            if command.needs:
                screen.conversation.require(command.needs)
            if work := command.run(Context(self.navigation, screen, request.argument, at_the_cursor)):
                run_in_background(self, finish(work))
                return lambda: done
        except AppError as error:
            refused(error)
        return lambda: True

    async def on_event(self, event: textual_events.Event) -> None:
        if isinstance(event, textual_events.Key) and not event.is_forwarded:
            event = as_typed(event)
            if event.key in ("alt+backspace", "ctrl+backspace") and _is_one_line_field(self.focused):
                event = textual_events.Key("ctrl+w", None)  # Textual's one-line field would delete forwards
            self.window.key_clock.pressed(event.time)
            navigation = self.navigation
            while (
                navigation.switches_under_way
                and time.monotonic() < navigation.switched_at + _LONGEST_WAIT_OF_A_KEY
            ):
                await asyncio.sleep(0.002)
        elif isinstance(event, textual_events.Resize) and self.screen_stack and event.size == self.size:
            self.repaint()  # it may have been smaller meanwhile, though the size is the same
        await super().on_event(event)

    # Looks and notices

    def refresh_css(self, animate: bool = True) -> None:
        """Setting a theme asks for this, but the sheet has been read with the first one from the start."""
        if self.current_theme is not self._first_theme:
            self._first_theme = None
            super().refresh_css(animate)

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
        seconds = timeout or _TOAST_SECONDS[severity]
        # A toast lies over the transcript, which will do only for a brief word while nothing arrives.
        needs_room = (
            severity != "information" or self.window.chats.is_answering or seconds > _TOAST_SECONDS[severity]
        )
        if needs_room and isinstance(self.screen, ShowsNotices):
            self.window.notices.add(text, severity, seconds)
        elif text not in textual_private.toasts_on_show(self):
            super().notify(text, severity=severity, timeout=seconds, markup=False)

    def crash_report(self, error: BaseException) -> Text:
        with suppress(Exception):  # what broke may be the prompt itself
            self.navigation.keep_draft()
        return Text(printable(redact(debug_log.record_crash(error))))


def _is_one_line_field(widget: object) -> bool:
    from textual.widgets import Input

    return isinstance(widget, Input)
