"""What ties a chat to a Managed Agent's session, whose log it mirrors."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import takewhile
from typing import Literal

from claude_tui.json_values import Json
from claude_tui.model.message import Message

OUTPUTS = "/mnt/session/outputs"  # what the agent writes there can be fetched
State = Literal["not started", "running", "waiting", "idle", "over budget", "ended", "deleted"]


@dataclass(frozen=True)
class AgentLink:
    agent_name: str
    model: str
    geo: str | None = None  # where the session runs, whatever the chat's settings become
    session_id: str = ""  # empty until the first prompt
    state: State = "not started"  # this and the cost are as last heard
    cost_cents: int | None = None
    budget_cents: int | None = None
    is_ours: bool = False  # this program started it, so no other stands by to run its custom tools
    # Prompts that may or may not have arrived, by "gist/hash": the IDs of others that have that gist.
    unconfirmed: dict[str, list[str]] = field(default_factory=dict)
    queued: dict[str, Json] = field(default_factory=dict)  # prompts as typed, by ID, until they are taken
    # Until it starts, and so never saved: the request that will start it, and that in words.
    plan: Json = field(default_factory=dict)
    terms: tuple[str, ...] = ()

    @property
    def is_on_the_platform(self) -> bool:
        return self.state not in ("not started", "deleted")

    @property
    def is_at_work(self) -> bool:
        return self.state in ("running", "waiting")

    @property
    def spending(self) -> str:
        budget = "no budget" if self.budget_cents is None else f"budget {in_dollars(self.budget_cents)}"
        if self.cost_cents is None:
            return budget
        spent = in_dollars(self.cost_cents)
        return spent if self.budget_cents is None else f"{spent} of {in_dollars(self.budget_cents)}"

    def to_json(self) -> Json:
        return {name: value for name, value in vars(self).items() if name not in ("plan", "terms")}


def may_have_made_files(branch: Sequence[Message]) -> bool:
    """In its last turn. Asking the platform would take a request."""
    replies = takewhile(lambda message: message.role == "assistant", reversed(branch))
    return any(OUTPUTS in str(block.get("input")) for reply in replies for block in reply.content)


def in_dollars(cents: int) -> str:
    return f"${cents / 100:,.2f}"
