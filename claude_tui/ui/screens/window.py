"""What the screens of one window share."""

from collections.abc import Callable
from dataclasses import dataclass, field

from claude_tui.chat.open_chats import OpenChats
from claude_tui.errors import StoreProblem
from claude_tui.ui.actions import Keymap
from claude_tui.ui.frames import Frames
from claude_tui.ui.keyboard import KeyClock
from claude_tui.ui.widgets.transcript import Transcript


@dataclass(frozen=True)
class Request:
    """For an action."""

    action_id: str
    argument: str = ""  # what followed its slash command
    pointed: Transcript | None = None  # where the click was, if a click asked for it


@dataclass
class Window:
    chats: OpenChats
    keymap: Keymap
    frames: Frames
    perform: Callable[[Request], None]
    uses_mouse: bool
    key_clock: KeyClock = field(default_factory=KeyClock)
    interrupted_at: float = -float("inf")
    left_unsaved: StoreProblem | None = None
