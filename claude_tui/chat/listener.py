"""What a turn tells whoever shows it."""

from typing import Literal

from claude_tui.errors import StoreProblem
from claude_tui.json_values import Block
from claude_tui.platforms.client import Progress
from claude_tui.sessions.messages import Message

Approval = Literal["once", "chat", "deny"]


class Listener(Progress):
    """This base shows nothing and approves nothing."""

    def added(self, message: Message) -> None:
        """The branch has a new last message."""

    def changed(self, message: Message) -> None:
        """More of a reply has come, or it has ended."""

    def notice(self, text: str) -> None:
        """Something was adapted or switched. It is also kept with the reply."""

    def save_failed(self, problem: StoreProblem) -> None:
        """The reply goes on in memory."""

    async def approve(self, call: Block, switch: str) -> Approval:
        """May this local tool run? `switch` is its name in `--tool`."""
        return "deny"
