"""The base class of the chat screen and the comparison screen."""

from functools import partial
from typing import TYPE_CHECKING, assert_never, cast

from textual.timer import Timer
from textual.widget import Widget

from claude_tui.chat import events
from claude_tui.chat.conversation import Conversation
from claude_tui.model.message import CHAT_PREFIX, Message
from claude_tui.model.session import Thread
from claude_tui.platforms.progress import SignInOutput
from claude_tui.render.viewport import Position
from claude_tui.ui.actions import Scope
from claude_tui.ui.screens.prompt_screen import PromptScreen
from claude_tui.ui.screens.window_state import ActionRequest, WindowState
from claude_tui.ui.textual_private import add_bindings
from claude_tui.ui.widgets.notices import Notices
from claude_tui.ui.widgets.transcript import Transcript
from claude_tui.ui.workers import run_exclusively, run_in_background

if TYPE_CHECKING:
    from claude_tui.ui.widgets.find_bar import FindBar

# Maps each clickable element of a transcript to the ID of the action that it runs.
_ACTION_BY_CLICK = {
    "copy": "copy_here",
    "fold": "fold",
    "save": "save",
    "bottom": "last",
    "previous": "previous_branch",
    "next": "next_branch",
    "picture": "picture_here",
}

# After these events the target or the list of recent chats may differ, and reading those needs a thread.
_RELOAD_STATUS_AFTER = (
    events.BranchChanged,
    events.OptionsChanged,
    events.SessionChanged,
    events.TurnEnded,
    events.TurnStarted,
)
_REPAINT_STATUS_AFTER = (events.ReplyNoticeAdded, events.QueueChanged, events.ReplyEnded)


class ConversationScreen(PromptScreen):
    """A screen that shows a conversation's messages as they arrive, and handles searching and clicks."""

    BINDINGS = [("tab", "move_focus(1)"), ("shift+tab", "move_focus(-1)")]

    def __init__(self, window: WindowState, conversation: Conversation, scope: Scope) -> None:
        super().__init__(window, conversation, scope)
        add_bindings(self, window.keymap.bindings("anywhere", scope))
        self._ticker: Timer | None = None
        self.notices = Notices(window.notices)

    def repaint_status_on_theme_change(self) -> None:
        self.app.theme_changed_signal.subscribe(self, lambda _: self.paint_status())

    # Members that subclasses implement or extend

    @property
    def thread(self) -> Thread:
        """The chat that the user's key presses and commands act on.

        In a side-by-side comparison of models, this is the chat in the selected column.
        """
        raise NotImplementedError

    @property
    def transcript(self) -> Transcript:
        """The widget that shows the chat's messages.

        In a side-by-side comparison of models, this is the widget in the selected column.
        """
        raise NotImplementedError

    def find_transcript(self, thread: Thread) -> Transcript | None:
        """Return the widget that shows `thread` (a sequence of messages), or None if it is not on screen."""
        raise NotImplementedError

    def show_branches(self, *, keep_place: bool = False) -> None:
        """Reload the messages in every message list on this screen.

        If `keep_place` is True, keep the scroll position.
        """
        raise NotImplementedError

    async def reload_status(self) -> None:
        """Load the data for the status line from files or the database, then redraw the status."""
        raise NotImplementedError

    def paint_status(self) -> None:
        """Redraw the status line from data that is already loaded.

        While a reply is arriving, a timer repeats the redraw.
        """
        is_busy = bool(self.conversation.turns)
        if is_busy and self._ticker is None:
            self._ticker = self.set_interval(0.5, lambda: self.window.repaint_scheduler.request(self.tick))
        elif self._ticker and not is_busy:
            self._ticker.stop()
            self._ticker = None
        self.tick()

    def get_focus_order(self) -> list[Widget]:
        """Return the widgets that the Tab key moves the focus between, in order."""
        return [self.composer.prompt, self.transcript]

    def action_move_focus(self, step: int) -> None:
        widgets = self.get_focus_order()
        index = 0
        if self.focused in widgets:
            index = (widgets.index(self.focused) + step) % len(widgets)
        self.set_focus(widgets[index])

    # The conversation's events

    def show_event(self, event: events.Event) -> None:
        """Update the screen for an event of the conversation, such as a new message or more reply text."""
        match event:
            case events.ReplyUpdated() | events.ReplyNoticeAdded():
                self._redraw_message(event.thread, event.reply)
            case events.MessageAdded():
                self._add_message(event.thread, event.message)
            case events.ReplyEnded():
                self._redraw_message(event.thread, event.reply)
                self.window.repaint_scheduler.flush()
                self._count_matches()
            case events.ToolResultAdded():
                from claude_tui.model.parts import tool_results

                transcript = self.find_transcript(event.thread)
                view = transcript.view_of(event.reply) if transcript else None
                if transcript and view:
                    view.results = tool_results([event.results])
                    transcript.mark_changed(event.reply)
            case events.Waiting():
                if isinstance(event.reason, SignInOutput):
                    self._show_sign_in_output(event.thread, event.reason.line)
            case events.DraftAttachmentRead():
                self.show_attachment_result(event)
            case events.BranchChanged():
                self.show_branches(keep_place=True)
            case events.TurnStarted():
                self._follow_new_reply(event.thread)
            case (
                events.TurnEnded() | events.OptionsChanged() | events.SessionChanged() | events.QueueChanged()
            ):
                pass  # These change only the status.
            case events.SaveFailed() | events.UserNotified():
                pass  # The app shows these, whichever chat is on screen.
            case _:
                assert_never(event)
        self.update_status_after(event)

    def update_status_after(self, event: events.Event) -> None:
        """Update the status line, if `event` is of a kind that can change what the status line shows."""
        if isinstance(event, _RELOAD_STATUS_AFTER):
            self.reload_status_in_background()
        elif isinstance(event, _REPAINT_STATUS_AFTER):
            self.paint_status()

    def reload_status_in_background(self) -> None:
        """Redraw the status line now, then load fresh data for it in the background."""
        self.paint_status()
        run_exclusively(self, "status", self.reload_status)

    def _follow_new_reply(self, thread: Thread) -> None:
        """Scroll to the end of the thread's messages, where a reply is about to arrive."""
        if transcript := self.find_transcript(thread):
            transcript.cursor.position = Position(len(transcript.viewport.views) - 1)
            transcript.viewport.go_to(None)
            transcript.viewport.stops_at_reply_start = not self.conversation.core.settings.ui.follow
            transcript.paint()

    def _redraw_message(self, thread: Thread, message: Message) -> None:
        if transcript := self.find_transcript(thread):
            transcript.mark_changed(message)

    def _add_message(self, thread: Thread, message: Message) -> None:
        if transcript := self.find_transcript(thread):
            views = transcript.viewport.views
            if views and views[-1].message.id == message.parent_id:
                transcript.append(message)
            else:
                self.show_branches(keep_place=True)

    def _show_sign_in_output(self, thread: Thread, line: str) -> None:
        """Show a line that was printed by the command that renews the user's credentials.

        The line appears in the last message of `thread`. It is not saved with the chat.
        """
        transcript = self.find_transcript(thread)
        if transcript and transcript.viewport.views:
            view = transcript.viewport.views[-1]
            view.sign_in_output = [*view.sign_in_output, line][-20:]
            transcript.mark_changed(view.message)

    # The transcript

    def reveal(self, message_id: str, query: str) -> None:
        """Scroll to the message, and highlight the matches of the search text `query`."""
        self.transcript.reveal_message(message_id, query)

    async def open_find_bar(self, text: str) -> None:
        from claude_tui.ui.widgets.find_bar import FindBar

        await self.query(FindBar).remove()
        await self.query_one("#footer").mount(FindBar(text), before=self.composer)

    def on_find_bar_searched(self, event: "FindBar.Searched") -> None:
        self.transcript.find(event.text, backwards=event.backwards, step=event.step)
        event.bar.show_counting()
        self._count_matches()

    def on_transcript_matches_changed(self) -> None:
        self._count_matches()

    def _count_matches(self) -> None:
        """Update the number of matches in the find bar, if it is open. The counting runs in a worker."""

        async def show_count(bar: "FindBar") -> None:
            bar.show_result(*await self.transcript.search_state.count_matches())

        for bar in self.query("FindBar"):
            run_exclusively(self, "tally", partial(show_count, cast("FindBar", bar)))

    def on_find_bar_closed(self) -> None:
        self.workers.cancel_group(self, "tally")
        self.transcript.find("")
        self.composer.prompt.focus()
        self.query("FindBar").remove()

    def on_transcript_selected(self, event: Transcript.Selected) -> None:
        from claude_tui.ui import clipboard

        run_in_background(self, clipboard.copy(self.app, event.text, "the selection"))

    def on_transcript_pictures_wanted(self, event: Transcript.PicturesWanted) -> None:
        run_in_background(self, event.transcript.load_pictures(event.pictures, self.conversation.read_blob))

    async def follow_link(self, address: str) -> None:
        """Open a link: a saved chat in this window, or a web address in the browser."""
        from claude_tui.ui import links

        if address.startswith(CHAT_PREFIX):
            self.window.perform(ActionRequest("sessions", address))
        else:
            await links.open_link(self.app, address)

    def on_transcript_clicked(self, event: Transcript.Clicked) -> None:
        if event.action.startswith("link:"):
            run_in_background(self, self.follow_link(event.action.removeprefix("link:")))
        else:
            self.window.perform(
                ActionRequest(_ACTION_BY_CLICK[event.action], clicked_transcript=event.transcript)
            )
