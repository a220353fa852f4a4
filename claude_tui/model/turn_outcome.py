"""How a turn came out, and how the panes of a comparison rank."""

from collections.abc import Sequence
from typing import NamedTuple

from claude_tui.json_values import Json
from claude_tui.model.cost import total_cost, total_usage
from claude_tui.model.message import Message


class TurnOutcome(NamedTuple):
    """A turn's replies taken together."""

    replies: list[Message]

    @classmethod
    def of_last_turn(cls, branch: Sequence[Message]) -> "TurnOutcome":
        start = max((i for i, message in enumerate(branch) if message.is_prompt), default=len(branch))
        return cls([message for message in branch[start:] if message.role == "assistant"])

    @property
    def finished(self) -> bool:
        return bool(self.replies) and self.replies[-1].status == "complete"

    @property
    def text(self) -> str:
        return "\n\n".join(filter(None, (reply.text for reply in self.replies)))

    @property
    def usage(self) -> Json:
        return total_usage(reply.usage for reply in self.replies)

    @property
    def cost_usd(self) -> float | None:
        return total_cost(self.replies)

    @property
    def first_token_s(self) -> float | None:
        return self.replies[0].details.get("first_token_s") if self.replies else None

    @property
    def total_s(self) -> float | None:
        times = [reply.details["total_s"] for reply in self.replies if "total_s" in reply.details]
        return round(sum(times), 3) if times else None


def marks(outcomes: Sequence[TurnOutcome]) -> list[list[str]]:
    """For each pane, `fastest` (to finish) and `cheapest` if it alone earns them among finished panes."""
    earned: list[list[str]] = [[] for _ in outcomes]
    for mark, values in (
        ("fastest", [o.total_s for o in outcomes]),
        ("cheapest", [o.cost_usd for o in outcomes]),
    ):
        ranked = sorted(
            (v, pane) for pane, v in enumerate(values) if v is not None and outcomes[pane].finished
        )
        if len(ranked) > 1 and ranked[0][0] < ranked[1][0]:
            earned[ranked[0][1]].append(mark)
    return earned
