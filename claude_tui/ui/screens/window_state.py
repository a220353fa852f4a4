"""The state that all screens of one running app share."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from claude_tui.chat.open_chats import OpenChats
from claude_tui.ui.actions import Keymap
from claude_tui.ui.key_events import KeyClock
from claude_tui.ui.repaint_scheduler import RepaintScheduler
from claude_tui.ui.widgets.notices import NoticeBoard
from claude_tui.ui.widgets.transcript import Transcript

MAX_SAVE_SECONDS = 3  # How long quitting or suspending waits for unsaved changes to be written.


class ActionRequest(NamedTuple):
    """A request to run an action, such as a slash command or a click on a button in the transcript."""

    action_id: str
    argument: str = ""  # The text that followed the slash command.
    clicked_transcript: Transcript | None = (
        None  # The transcript that was clicked, if a click made the request.
    )
    text_to_restore: str = ""  # The text to put back in the input box if the action fails.


@dataclass
class WindowState:
    """The objects that all screens share, such as the open chats and the key bindings."""

    chats: OpenChats
    keymap: Keymap
    repaint_scheduler: RepaintScheduler
    perform: Callable[[ActionRequest], None]
    uses_mouse: bool
    key_clock: KeyClock = field(default_factory=KeyClock)
    notices: NoticeBoard = field(default_factory=NoticeBoard)
    # The tasks that run evals, by eval ID. A task keeps running after its screen is closed.
    eval_runs: dict[str, asyncio.Task[None]] = field(default_factory=dict)
    editor_exited_at: float = -float("inf")  # When the external editor last exited.
    interrupted_at: float = -float("inf")  # When Ctrl+C was last pressed with nothing to stop or copy.
    is_asking_to_quit: bool = False
