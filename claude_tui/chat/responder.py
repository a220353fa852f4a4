"""The interface between a conversation and whatever answers it: a model or a Managed Agent."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from claude_tui.backends.backend_protocol import Capability
from claude_tui.connections.targets import Target
from claude_tui.errors import AppError
from claude_tui.model.message import Attachment, Message
from claude_tui.model.session import Thread


class ActiveTurn(Protocol):
    """Work in progress on a thread: a model's turn, or an agent's session that is being followed."""

    thread: Thread
    started_at: float
    is_ending: bool  # True once only the last save is left to do.
    error: AppError | None

    @property
    def stopped(self) -> bool:
        """True if the user has asked it to stop."""

    @property
    def target(self) -> Target | None:
        """The model and connection that are being asked. An agent has none."""

    @property
    def replies(self) -> list[Message]:
        """The replies to the prompt so far."""

    @property
    def activity(self) -> str:
        """A few words for the user on what is happening now."""

    def stop(self) -> None:
        """Stop the reply, or interrupt the agent."""

    def detach(self) -> None:
        """End now, because the program cannot wait. An agent keeps working on the platform."""

    async def finished(self) -> None:
        """Wait until the work has ended and is saved."""


class StatusItem(NamedTuple):
    """One entry of the status line."""

    rank: int  # On a narrow screen, the items with the highest rank are dropped first.
    text: str
    style: str = ""
    gauge: float | None = None  # A share from 0 to 1, which is shown as a bar after the text.


class Introduction(NamedTuple):
    """What an empty chat says about who will answer."""

    name: str
    note: str
    terms: Sequence[str]


class Responder(Protocol):
    """Answers the prompts of one conversation."""

    # If True, the chat lives on the platform. Work goes on when the app quits, a prompt can be sent during a
    # reply, and a question about a tool can wait.
    is_remote: bool
    stop_verb: str  # What the stop key does, as in "Esc stops".
    sending_activity: str  # Shown while a prompt is slow to go out.

    async def send(
        self, text: str, attachments: Sequence[Attachment] = (), editing: Message | None = None
    ) -> ActiveTurn:
        """Send a prompt, and return as soon as the reply has started. `editing` is the prompt it replaces."""

    async def catch_up(self) -> None:
        """Fetch whatever happened on the platform while the chat was not open."""

    def why_unsupported(self, ability: Capability) -> str | None:
        """Return why this chat lacks the ability, or None if it has it."""

    def adapt_target(self, target: Target) -> Target:
        """Return the target with any abilities that the responder adds to the model's own."""

    def status(self, target: Target) -> list[StatusItem]:
        """Return the entries of the status line."""

    def introduction(self) -> Introduction | None:
        """Return what an empty chat shows in place of the usual welcome."""

    def has_files_to_save(self) -> bool:
        """Return whether the last turn may have left files that `/save` can download."""
