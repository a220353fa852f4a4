"""The link between a local chat and the Managed Agent session whose event log the chat copies."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import takewhile
from typing import Literal

from claude_tui.json_values import Json
from claude_tui.model.message import Message

OUTPUTS_FOLDER = "/mnt/session/outputs"  # Files that the agent writes here can be downloaded.
AgentState = Literal["not started", "running", "waiting", "idle", "over budget", "ended", "deleted"]


@dataclass(frozen=True)
class AgentLink:
    """What a chat remembers about its Managed Agent, an agent that runs on Anthropic's servers.

    This includes the ID of the agent's remote session, and its last known state and cost.
    """

    agent_name: str
    model: str
    geo: str | None = None  # Where the session runs, even if the chat's settings change later.
    session_id: str = ""  # Empty until the first prompt is sent.
    state: AgentState = "not started"  # The state and the cost are as the platform last reported them.
    cost_cents: int | None = None
    budget_cents: int | None = None
    # True if this program started the session, so no other program is waiting to run its custom tools.
    is_ours: bool = False
    # Prompts that may or may not have reached the agent, keyed by "fingerprint/hash". Each value lists the
    # IDs of other prompts with the same fingerprint, so that they are not mistaken for this one.
    unconfirmed: dict[str, list[str]] = field(default_factory=dict)
    # Prompts as the user typed them, by ID, until the agent accepts them.
    queued: dict[str, Json] = field(default_factory=dict)
    # The request that will start the session, and a description of it for the user. Both are needed only
    # before the session starts, so they are never saved.
    plan: Json = field(default_factory=dict)
    terms: tuple[str, ...] = ()

    @property
    def is_on_the_platform(self) -> bool:
        """True if the agent's session has been started and has not been deleted."""
        return self.state not in ("not started", "deleted")

    @property
    def is_working(self) -> bool:
        """True if the agent is running, or is waiting for the user's approval or a tool's result."""
        return self.state in ("running", "waiting")

    @property
    def spending_summary(self) -> str:
        """The cost and the budget as text for the user, such as "$1.20 of $5.00"."""
        if self.cost_cents is None:
            if self.budget_cents is None:
                return "no budget"
            return f"budget {format_cents(self.budget_cents)}"
        spent = format_cents(self.cost_cents)
        if self.budget_cents is None:
            return spent
        return f"{spent} of {format_cents(self.budget_cents)}"

    def to_json(self) -> Json:
        return {name: value for name, value in vars(self).items() if name not in ("plan", "terms")}


def may_have_made_files(branch: Sequence[Message]) -> bool:
    """Guess whether the agent has created output files since the last prompt.

    The guess is True if one of its tool calls mentions `OUTPUTS_FOLDER`. Knowing for sure would take an extra
    API request.
    """
    replies = takewhile(lambda message: message.role == "assistant", reversed(branch))
    return any(OUTPUTS_FOLDER in str(block.get("input")) for reply in replies for block in reply.content)


def format_cents(cents: int) -> str:
    return f"${cents / 100:,.2f}"
