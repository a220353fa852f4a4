"""The Textual app, which connects the screens, the table of actions and the events of the conversations."""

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
from textual.worker import WorkerCancelled

from claude_tui import shutdown, threads
from claude_tui.auth import keyring_store
from claude_tui.backends.backend_protocol import ToolRequest
from claude_tui.chat import events, other_windows
from claude_tui.chat.conversation import Approval, Conversation
from claude_tui.chat.core import Core
from claude_tui.chat.open_chats import OpenChats
from claude_tui.config import debug_log, themes
from claude_tui.config.fields import UiSettings
from claude_tui.connections.option_changes import NO_CHANGE, OptionChange
from claude_tui.errors import AppError, StoreError, UsageError
from claude_tui.model.session import Thread
from claude_tui.platforms.anthropic import NotSignedInError
from claude_tui.platforms.progress import SignInOutput
from claude_tui.terminal import frame_diff
from claude_tui.text import one_line, printable, redact
from claude_tui.ui import terminal_input, textual_private
from claude_tui.ui.actions import APP_WIDE_ACTIONS, Keymap
from claude_tui.ui.commands.command import Command, Context
from claude_tui.ui.commands.command_table import ACTIONS, COMMANDS
from claude_tui.ui.key_events import mark_printable_if_text
from claude_tui.ui.preload import preload
from claude_tui.ui.repaint_scheduler import RepaintScheduler
from claude_tui.ui.screens.chat_screen import ChatScreen
from claude_tui.ui.screens.conversation_screen import ConversationScreen
from claude_tui.ui.screens.navigation import Navigation
from claude_tui.ui.screens.window_state import MAX_SAVE_SECONDS, ActionRequest, WindowState
from claude_tui.ui.textual_theme import use_theme
from claude_tui.ui.widgets.notices import Notices
from claude_tui.ui.workers import run_in_background, show_dialog

if TYPE_CHECKING:
    from claude_tui.evals.eval_types import Eval
    from claude_tui.tools.mcp.questions import Answer, Question

    OpeningEval = tuple[Eval, bool]  # The eval to open, and whether to run it.

LONG_REPLY_SECONDS = 10
_OTHER_SCREENS_CSS = Path(__file__).with_name("other_screens.tcss")
_DEFAULT_GC_THRESHOLD = 700
_MAX_KEY_DELAY_SECONDS = 0.5
_NOTICE_SECONDS = {"information": 5, "warning": 8, "error": 15}


class ChatApp(textual_private.AppWithOwnFrames, inherit_bindings=False):
    """The full-screen chat application."""

    CSS_PATH = "app.tcss"
    TITLE = "claude-tui"
    # The app has its own palette, which lists the same actions as the keys and slash commands.
    ENABLE_COMMAND_PALETTE = False

    def __init__(
        self, conversation: Conversation, start: OptionChange = NO_CHANGE, at: "OpeningEval | None" = None
    ) -> None:
        """Create the app, with `conversation` as the first chat on screen.

        Each new chat begins with the options in `start`. To open an eval at launch, pass `at=(the_eval,
        False)`. To also run that eval, pass `at=(the_eval, True)`.
        """
        # By the NO_COLOR convention an empty value means unset, but Textual treats it as set.
        if os.environ.get("NO_COLOR") == "":
            del os.environ["NO_COLOR"]
        super().__init__(textual_private.set_up_driver(terminal_input.listen))
        core = conversation.core
        keymap = Keymap(ACTIONS, core.settings)
        chats = OpenChats(conversation, start, self._show_event, self._ask_for_approval)
        self.window = WindowState(
            chats, keymap, RepaintScheduler(self.crash), self.perform, core.settings.ui.mouse
        )
        self.commands = {command.id: command for command in COMMANDS}
        # After the app has ended, the error that prevented saving, if any.
        self.save_error: StoreError | None = None
        self._opening_eval = at
        self._approval_lock = asyncio.Lock()
        self.animation_level = "none"
        if core.settings.ui.diff:
            colors = None if self.no_color else COLOR_SYSTEMS.get(self.console.color_system or "truecolor")
            self.terminal_screen = frame_diff.TerminalScreen(colors)
        # Quitting cancels workers that have not started.
        warnings.filterwarnings("ignore", "coroutine .* was never awaited")
        textual_private.lay_out_screens_at_current_size()
        global_commands = (
            self.commands[action_id] for action_id in APP_WIDE_ACTIONS if keymap.keys_of(action_id)
        )
        textual_private.add_bindings(self, map(keymap.binding, global_commands))
        try:
            theme_name = self._choose_theme_name(core.settings.ui)
            theme = themes.load(theme_name, core.paths.themes)
        except AppError as error:
            core.notices.append(str(error))
            theme = themes.load("ember")
        use_theme(self, theme)
        self.stylesheet.set_variables(self.get_css_variables())
        self._first_theme: TextualTheme | None = self.current_theme

    def _choose_theme_name(self, settings: UiSettings) -> str:
        """Return the user's theme. Without one, a terminal that has only 16 colors gets its own colors."""
        has_few_colors = self.console.color_system in ("standard", "windows")
        if self.no_color or (has_few_colors and UiSettings.theme not in settings.layer):
            return "terminal"
        return settings.theme

    @property
    def core(self) -> Core:
        return self.window.chats.core

    @property
    def main_screen(self) -> ConversationScreen:
        """The chat or comparison screen that is currently in use, even if a dialog covers it."""
        return self.navigation.current_screen

    def get_default_screen(self) -> Screen[None]:
        self.navigation = Navigation(self, self.window, ChatScreen(self.window, self.window.chats.current))
        return self.navigation.chat_screen

    def push_screen(self, *arguments: Any, **options: Any) -> Any:
        """Open a screen or a dialog.

        The first call also loads the style sheet that these screens use. Loading it this late speeds up
        launch.
        """
        if not self.stylesheet.has_source(str(_OTHER_SCREENS_CSS), ""):
            self.stylesheet.read(_OTHER_SCREENS_CSS)
        return super().push_screen(*arguments, **options)

    async def _ask_mcp_question(self, question: "Question") -> "Answer":
        from claude_tui.ui.dialogs import mcp_question

        # The question arrives on the server's task, in which Textual does not know the app.
        worker = self.run_worker(mcp_question.ask(self, question), description="an MCP server's question")
        try:
            return await worker.wait()
        except WorkerCancelled:
            return "cancel"
        finally:
            worker.cancel()

    def on_mount(self) -> None:
        # The shell writes over the screen while the app is suspended, so repaint on resume.
        self.app_resume_signal.subscribe(self, lambda _: self.repaint())
        self.screen_change_signal.subscribe(self, lambda _: self._add_notice_rows())
        keyring_store.on_slow_access = partial(self.call_from_thread, self.notify, timeout=60)
        self.core.connections.tools.asker = self._ask_mcp_question
        for notice in self.core.take_notices():
            self.notify(notice, severity="error")
        if sys.platform != "win32" and not self.is_headless:
            leave = partial(self.call_later, self._exit_on_signal)
            shutdown.on_termination(leave)
            asyncio.get_running_loop().add_signal_handler(signal.SIGINT, leave, signal.SIGINT)
        run_in_background(self, self._open_initial_view())

    def on_app_focus(self) -> None:
        run_in_background(self, other_windows.merge_new_turns_if_idle(self.window.chats.current))
        self.navigation.chat_screen.check_instructions_in_background()

    def on_gone(self) -> None:
        if sys.platform != "win32":  # Only the POSIX input reader reports that the terminal has closed.
            self._exit_on_signal(signal.SIGHUP)

    def _exit_on_signal(self, signal_number: int) -> None:
        """Save as much as possible and exit, in response to a signal.

        No confirmation is asked for, because the user may no longer be there to answer.
        """
        if signal_number == signal.SIGINT and time.monotonic() < self.window.editor_exited_at + 1:
            return  # That Ctrl+C was meant for the external editor.

        async def save_and_exit() -> None:
            with suppress(TimeoutError):
                await asyncio.wait_for(self.main_screen.sender.wait_until_sent(), MAX_SAVE_SECONDS)
            self.navigation.save_draft()
            await self.window.chats.stop_and_save(MAX_SAVE_SECONDS)
            self.exit(return_code=shutdown.exit_status_for(signal_number))

        self.run_worker(save_and_exit(), description="leaving")

    async def _open_initial_view(self) -> None:
        """At launch, open the eval, agent chat or model comparison that the user asked for, if any.

        Otherwise, if the chat is new and the user is not signed in, show the welcome dialog.
        """
        conversation = self.window.chats.current
        await self.navigation.chat_screen.opened.wait()
        if self._opening_eval:
            from claude_tui.ui.commands.evals import show_eval

            if not await show_eval(self.navigation, *self._opening_eval):
                self.exit()
        elif conversation.responder.is_remote:
            await conversation.responder.catch_up()
        elif conversation.comparison:
            await self.navigation.reopen_current_session()
        elif not conversation.is_stored and isinstance(self.navigation.chat_screen.target, NotSignedInError):
            from claude_tui.ui.commands.first_run import show_welcome_dialog

            await show_welcome_dialog(Context(self.navigation, self.navigation.chat_screen))

    def on_ready(self) -> None:
        if not gc.isenabled():
            gc.freeze()  # These objects live until the app exits, so the garbage collector can skip them.
            gc.set_threshold(_DEFAULT_GC_THRESHOLD)
            gc.enable()
        self.set_timer(0.1, self.navigation.chat_screen.begin_checking_instructions)
        self.set_timer(0.3, lambda: threads.start_in_thread(partial(preload, self.core)))

    async def on_unmount(self) -> None:
        keyring_store.on_slow_access = keyring_store.ignore_notice
        if self.window.chats.unsaved:  # The quit command has already waited for the database.
            self.core.history.stop_waiting_for_locks()
        for run in self.window.eval_runs.values():
            run.cancel()
        await asyncio.gather(*self.window.eval_runs.values(), return_exceptions=True)
        self.save_error = await self.window.chats.stop_and_save()
        await self.core.disconnect()

    # Conversations

    def on_chat_screen_session_chosen(self, event: ChatScreen.SessionChosen) -> None:
        run_in_background(self, self.navigation.show_session(event.session_id))

    def _show_event(self, conversation: Conversation, event: events.Event) -> None:
        """Update the display after something happens in a chat, such as a reply ending.

        If the chat is visible, its screen shows the event. Some events, such as a failed save, also show a
        notification, even if the chat is not visible.
        """
        if not self.is_running:
            return
        screen = self.main_screen
        if not screen.is_attached:
            return
        is_on_screen = screen.conversation is conversation
        if is_on_screen:
            screen.show_event(event)
        elif isinstance(event, events.TurnEnded):
            screen.update_status_after(event)  # The sidebar marks the chats that are busy.
        match event:
            case events.SaveFailed(error):
                self.notify(
                    f"{error}\nThe text is still on screen. Use /export to save it to a file.",
                    severity="error",
                )
            case events.Waiting(reason=SignInOutput(line)) if not is_on_screen:
                self.notify(line, timeout=30)
            case events.UserNotified(text):
                self.notify(text, severity="warning", timeout=30)
            case events.TurnEnded():
                # An agent's error is not shown in any reply.
                if event.error and conversation.responder.is_remote:
                    self.notify(str(event.error), severity="error")
                if event.seconds > LONG_REPLY_SECONDS and not event.stopped:
                    outcome = "The reply failed" if event.error else "The reply is ready"
                    self._alert_user(f"{outcome}: {conversation.session.title}")
                if not is_on_screen:
                    self._notify_turn_ended(conversation, event)
                if self.core.settings.ui.auto_title and not (event.error or event.stopped):
                    from claude_tui.chat.retitle import write_first_title

                    run_in_background(self, write_first_title(conversation))

    def _notify_turn_ended(self, conversation: Conversation, end: events.TurnEnded) -> None:
        if not end.stopped:
            outcome = "failed" if end.error else "is ready"
            self.notify(f"The reply in “{one_line(conversation.session.title, 40)}” {outcome}.")

    def _alert_user(self, text: str) -> None:
        """If the terminal is in the background, ring its bell and show `text` as a desktop notification."""
        if not self.app_focus and self.core.settings.ui.bell:
            from claude_tui.terminal.notifications import notification_sequence

            self.bell()
            textual_private.write_to_terminal(self, notification_sequence(text, os.environ))

    async def _ask_for_approval(
        self, conversation: Conversation, thread: Thread, request: ToolRequest
    ) -> Approval:
        """Ask the user whether a tool call may run, and return the answer."""
        from claude_tui.ui.dialogs.approval import ApprovalDialog

        arguments = json.dumps(request.call.get("input"), indent=2, ensure_ascii=False)
        is_on_screen = self.main_screen.conversation is conversation
        location = "" if is_on_screen else f" in “{one_line(conversation.session.title, 30)}”"
        can_wait = conversation.responder.is_remote
        if can_wait and not is_on_screen:  # The user is asked when that chat is opened.
            self._alert_user(f"The agent needs your approval to run {request.name}")
            self.notify(f"The agent{location} needs your approval to run {request.name}.", timeout=30)
            return "later"
        async with self._approval_lock:  # Ask one question at a time, even if several panes need approval.
            if conversation.has_approved(request):
                return "chat"
            self._alert_user(f"{request.name} is waiting for your approval")
            dialog = ApprovalDialog(
                f"Run {request.name}{location}?", arguments, request.warning, can_wait=can_wait
            )
            answer = await show_dialog(self, dialog)
        if answer is None:
            turn = conversation.running_turn(thread)
            if turn:
                turn.stop()
        return next((approval for approval in get_args(Approval) if approval == answer), "deny")

    # Actions

    def add_command(self, command: Command) -> None:
        """Make `command` available as a slash command, and list it in the command palette and the help."""
        if command.id in self.window.keymap.actions:
            raise UsageError(f"The command {command.slash} already exists.")
        self.commands[command.id] = self.window.keymap.actions[command.id] = command

    async def action_perform(self, action_id: str) -> None:
        """Run the action that a keyboard shortcut triggered.

        The next key press is held back briefly, until the action finishes or a dialog that it opens has the
        focus. Otherwise, typing that is meant for the dialog would go to the input box.
        """
        original_screen = self.screen
        has_finished = self._start_action(ActionRequest(action_id))

        def is_ready_for_keys() -> bool:
            if self.screen is original_screen:
                return has_finished()
            return self.screen.focused is not None

        deadline = time.monotonic() + _MAX_KEY_DELAY_SECONDS
        await asyncio.sleep(0)
        while time.monotonic() < deadline and not is_ready_for_keys():
            await asyncio.sleep(0.002)

    def perform(self, request: ActionRequest) -> None:
        """Start the requested action without waiting for it to finish."""
        self._start_action(request)

    def _start_action(self, request: ActionRequest) -> Callable[[], bool]:
        """Start the requested action, and return a function that reports whether it has finished."""
        command = self.commands[request.action_id]
        screen = self.main_screen
        done = False
        is_at_cursor = screen.transcript.has_focus or request.clicked_transcript is screen.transcript

        def report_error(error: AppError) -> None:
            self.notify(str(error), severity="error")
            prompt = screen.composer.prompt
            if request.text_to_restore and not prompt.text:
                prompt.value = request.text_to_restore

        async def finish(work: Coroutine[Any, Any, object]) -> None:
            nonlocal done
            try:
                await work
            except AppError as error:
                report_error(error)
            finally:
                done = True

        context = Context(
            self.navigation, screen, request.argument, is_at_cursor, bool(self.window.notices.current)
        )
        if command.has_slash_command:  # Scrolling leaves the notices in place, but a new command does not.
            self.clear_notifications()
        try:
            if command.required_capability:
                screen.conversation.require(command.required_capability)
            if work := command.run(context):
                run_in_background(self, finish(work))
                return lambda: done
        except AppError as error:
            report_error(error)
        return lambda: True

    async def on_event(self, event: textual_events.Event) -> None:
        if isinstance(event, textual_events.Key) and not event.is_forwarded:
            event = mark_printable_if_text(event)
            self.window.key_clock.record_press(event.time)
            navigation = self.navigation
            while (
                navigation.switches_in_progress
                and time.monotonic() < navigation.switched_at + _MAX_KEY_DELAY_SECONDS
            ):
                await asyncio.sleep(0.002)
        elif isinstance(event, textual_events.Resize) and self.screen_stack and event.size == self.size:
            self.repaint()  # The size is the same, but the terminal may have been smaller in between.
        await super().on_event(event)

    # Appearance and notifications

    def refresh_css(self, animate: bool = True) -> None:
        """Reapply the style sheet, but only if the theme has changed since launch.

        This skips the needless refresh that Textual asks for at launch.
        """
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
        """Show a message to the user, in rows of its own so that it covers nothing.

        The `markup` argument is ignored and the text is never parsed as markup, because messages quote
        titles, file names and error responses.
        """
        sign = {"error": "✗ ", "warning": "! "}.get(severity, "")
        self.window.notices.add(
            sign + printable(redact(message)), severity, timeout or _NOTICE_SECONDS[severity]
        )
        self._add_notice_rows()

    def _add_notice_rows(self) -> None:
        """If there are notices and the active screen has no place for them, add one at its bottom."""
        screen = self.screen if self.screen_stack else None
        has_own_rows = isinstance(screen, ConversationScreen)
        if screen and self.window.notices.current and not has_own_rows and not screen.query(Notices):
            screen.mount(Notices(self.window.notices).add_class("-docked"))

    def clear_notifications(self) -> None:
        self.window.notices.show([])

    def crash_report(self, error: BaseException) -> Text:
        """Try to save the draft, log the crash, and return a crash message to print.

        Secrets are redacted from the message.
        """
        with suppress(Exception):  # The prompt itself may be what crashed.
            self.navigation.save_draft()
        return Text(printable(redact(debug_log.record_crash(error))))
