"""What the screens of one window share."""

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

LONGEST_SAVE_SECONDS = 3


class ActionRequest(NamedTuple):
    action_id: str
    argument: str = ""  # what followed its slash command
    pointed: Transcript | None = None  # where the click was, if a click asked for it
    typed: str = ""  # goes back into the prompt if it fails


@dataclass
class WindowState:
    chats: OpenChats
    keymap: Keymap
    frames: RepaintScheduler
    perform: Callable[[ActionRequest], None]
    uses_mouse: bool
    key_clock: KeyClock = field(default_factory=KeyClock)
    notices: NoticeBoard = field(default_factory=NoticeBoard)
    eval_runs: dict[str, asyncio.Task[None]] = field(default_factory=dict)  # by ID; they outlast their screen
    back_from_the_editor_at: float = -float("inf")
    interrupted_at: float = -float("inf")
    is_asking_to_quit: bool = False
