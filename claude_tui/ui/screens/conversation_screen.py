"""What the chat and the comparison share: showing a conversation's events, finding text, and clicks."""

from functools import partial
from typing import TYPE_CHECKING, assert_never, cast

from textual.timer import Timer
from textual.widget import Widget

from claude_tui.chat import events
from claude_tui.chat.conversation import Conversation
from claude_tui.model.message import Message
from claude_tui.model.session import Thread
from claude_tui.platforms.progress import SignInOutput
from claude_tui.ui.actions import Scope
from claude_tui.ui.screens.prompt_screen import PromptScreen
from claude_tui.ui.screens.window_state import ActionRequest, WindowState
from claude_tui.ui.textual_private import add_bindings
from claude_tui.ui.widgets.notices import Notices, ShowsNotices
from claude_tui.ui.widgets.transcript import Transcript
from claude_tui.ui.workers import run_exclusively, run_in_background

if TYPE_CHECKING:
    from claude_tui.ui.widgets.find_bar import FindBar

_CLICKS = {"copy": "copy_here", "fold": "fold", "save": "save", "bottom": "last"}
_CLICKS |= {"previous": "previous_branch", "next": "next_branch", "picture": "picture_here"}

# After these events the target or the list of recent chats may differ, and reading those needs a thread.
_RELOAD_STATUS_AFTER = (
    events.BranchChanged,
    events.OptionsChanged,
    events.SessionChanged,
    events.TurnEnded,
    events.TurnStarted,
)
_REPAINT_STATUS_AFTER = (events.ReplyNoticeAdded, events.QueueChanged, events.ReplyEnded)


class ConversationScreen(PromptScreen, ShowsNotices):
    BINDINGS = [("tab", "move_focus(1)"), ("shift+tab", "move_focus(-1)")]

    def __init__(self, window: WindowState, conversation: Conversation, scope: Scope) -> None:
        super().__init__(window, conversation, scope)
        add_bindings(self, window.keymap.bindings("anywhere", scope))
        self._ticker: Timer | None = None
        self.notices = Notices(window.notices)

    def repaint_status_on_theme_change(self) -> None:
        self.app.theme_changed_signal.subscribe(self, lambda _: self.paint_status())

    # What each kind of screen supplies

    @property
    def thread(self) -> Thread:
        """The one that keys act on."""
        raise NotImplementedError

    @property
    def transcript(self) -> Transcript:
        """That thread's."""
        raise NotImplementedError

    def transcript_of(self, thread: Thread) -> Transcript | None:
        raise NotImplementedError

    def show_branches(self, *, keep_place: bool = False) -> None:
        raise NotImplementedError

    async def look_up_status(self) -> None:
        """Fetch what the status needs from files or the history, then show it."""
        raise NotImplementedError

    def paint_status(self) -> None:
        busy = bool(self.conversation.turns)
        if busy and self._ticker is None:
            self._ticker = self.set_interval(0.5, lambda: self.window.frames.request(self.tick))
        elif self._ticker and not busy:
            self._ticker.stop()
            self._ticker = None
        self.tick()

    def focus_stops(self) -> list[Widget]:
        return [self.composer.prompt, self.transcript]

    def action_move_focus(self, by: int) -> None:
        stops = self.focus_stops()
        self.set_focus(stops[(stops.index(self.focused) + by) % len(stops) if self.focused in stops else 0])

    # The conversation's events

    def show_event(self, event: events.Event) -> None:
        match event:
            case events.ReplyUpdated() | events.ReplyNoticeAdded():
                self._touch(event.thread, event.reply)
            case events.MessageAdded():
                self._add(event.thread, event.message)
            case events.ReplyEnded():
                self._touch(event.thread, event.reply)
                self.window.frames.flush()
                self._count_matches()
            case events.ToolResultAdded():
                from claude_tui.model.parts import tool_results

                transcript = self.transcript_of(event.thread)
                if transcript and (view := transcript.view_of(event.reply)):
                    view.results = tool_results([event.results])
                    transcript.touch(event.reply)
            case events.Waiting():
                if isinstance(event.on, SignInOutput):
                    self._show_in_passing(event.thread, event.on.line)
            case events.BranchChanged():
                self.show_branches(keep_place=True)
            case (
                events.TurnStarted()
                | events.TurnEnded()
                | events.OptionsChanged()
                | events.SessionChanged()
                | events.QueueChanged()
            ):
                pass  # These change only the status.
            case events.SaveFailed() | events.UserNotified():
                pass  # The app shows these, whichever chat is on screen.
            case _:
                assert_never(event)
        self.update_status_after(event)

    def update_status_after(self, event: events.Event) -> None:
        if isinstance(event, _RELOAD_STATUS_AFTER):
            self.look_up_status_soon()
        elif isinstance(event, _REPAINT_STATUS_AFTER):
            self.paint_status()

    def look_up_status_soon(self) -> None:
        self.paint_status()
        run_exclusively(self, "status", self.look_up_status)

    def _touch(self, thread: Thread, message: Message) -> None:
        if transcript := self.transcript_of(thread):
            transcript.touch(message)

    def _add(self, thread: Thread, message: Message) -> None:
        if transcript := self.transcript_of(thread):
            views = transcript.viewport.views
            if views and views[-1].message.id == message.parent_id:
                transcript.append(message)
            else:
                self.show_branches(keep_place=True)

    def _show_in_passing(self, thread: Thread, line: str) -> None:
        transcript = self.transcript_of(thread)
        if transcript and transcript.viewport.views:
            view = transcript.viewport.views[-1]
            view.passing_notes = [*view.passing_notes, line][-20:]
            transcript.touch(view.message)

    # The transcript

    def reveal(self, message_id: str, query: str) -> None:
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
        async def show_tally(bar: "FindBar") -> None:
            bar.show_result(*await self.transcript.finder.tally())

        for bar in self.query("FindBar"):
            run_exclusively(self, "tally", partial(show_tally, cast("FindBar", bar)))

    def on_find_bar_closed(self) -> None:
        self.workers.cancel_group(self, "tally")
        self.transcript.find("")
        self.composer.prompt.focus()
        self.query("FindBar").remove()

    def on_transcript_selected(self, event: Transcript.Selected) -> None:
        from claude_tui.ui import clipboard

        run_in_background(self, clipboard.copy(self.app, event.text, "the selection"))

    def on_transcript_pictures_wanted(self, event: Transcript.PicturesWanted) -> None:
        run_in_background(self, event.transcript.load_pictures(event.pictures, self.conversation.blob))

    def on_transcript_clicked(self, event: Transcript.Clicked) -> None:
        from claude_tui.ui import links

        if event.action.startswith("link:"):
            run_in_background(self, links.open_link(self.app, event.action.removeprefix("link:")))
        else:
            self.window.perform(ActionRequest(_CLICKS[event.action], pointed=event.transcript))
