"""The interface between a conversation and whatever answers it: a model or a Managed Agent."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from claude_tui.backends.backend_protocol import Capability
from claude_tui.connections.targets import Target
from claude_tui.errors import AppError
from claude_tui.model.message import Attachment, Message
from claude_tui.model.session import Thread


class ActiveTurn(Protocol):
    """A prompt that is being answered, either by a model or by a Managed Agent."""

    thread: Thread
    started_at: float
    is_ending: bool  # True once only the last save is left to do.
    error: AppError | None

    @property
    def stopped(self) -> bool:
        """True if the user has asked to stop the answer to this prompt."""

    @property
    def target(self) -> Target | None:
        """The model and connection that the request goes to, or None if an agent is answering."""

    @property
    def replies(self) -> list[Message]:
        """The replies to the prompt so far."""

    @property
    def activity(self) -> str:
        """A short description of what is happening, such as "Thinking", to show to the user."""

    def stop(self) -> None:
        """Stop the reply, or interrupt the agent."""

    def detach(self) -> None:
        """Stop receiving the answer, for example because the chat is being closed.

        A model's reply is stopped. A Managed Agent keeps working on the server.
        """

    async def finished(self) -> None:
        """Wait until work on this prompt has ended and its replies are saved."""


class StatusItem(NamedTuple):
    """One entry of the status line."""

    rank: int  # On a narrow screen, the items with the highest rank are dropped first.
    text: str
    style: str = ""
    gauge: float | None = None  # A share from 0 to 1, which is shown as a bar after the text.


class Introduction(NamedTuple):
    """The text that an empty chat shows to introduce the agent that will answer."""

    name: str
    note: str
    terms: Sequence[str]


class Responder(Protocol):
    """Whatever answers the prompts of one conversation: a model or a Managed Agent."""

    # If True, the chat lives on the platform. Work continues when the app quits, a prompt can be sent
    # during a reply, and a tool approval can be postponed.
    is_remote: bool
    stop_verb: str  # What the stop key does, as in "Esc stops".
    sending_activity: str  # Shown while a prompt is slow to go out.

    async def send(
        self, text: str, attachments: Sequence[Attachment] = (), editing: Message | None = None
    ) -> ActiveTurn:
        """Send a prompt, and return as soon as the reply has started.

        If the user edited an earlier prompt to make this one, `editing` is that earlier prompt.
        """

    async def catch_up(self) -> None:
        """Fetch what happened on the server while the chat was not open, such as an agent's replies."""

    def why_unsupported(self, capability: Capability) -> str | None:
        """Return the reason that this chat does not support the capability, or None if it does."""

    def adapt_target(self, target: Target) -> Target:
        """Return `target` (a model, a connection and options) with any changes that this responder needs.

        For example, a Managed Agent always has a sandbox, so its responder turns on code execution.
        """

    def status(self, target: Target) -> list[StatusItem]:
        """Return the items to show in the status line, such as the model's name and the cost.

        `target` holds the chat's current model, connection and options, which the items may describe.
        """

    def introduction(self) -> Introduction | None:
        """Return the text with which an empty chat introduces the agent that will answer.

        None means that the chat shows the app's standard welcome text.
        """

    def has_files_to_save(self) -> bool:
        """Return True if answering the last prompt may have created files that `/save` can download."""
