"""Summarize the replies to one prompt, and find the fastest and cheapest pane of a comparison."""

from collections.abc import Sequence
from typing import NamedTuple

from claude_tui.json_values import Json
from claude_tui.model.cost import total_cost, total_usage
from claude_tui.model.message import Message


class TurnOutcome(NamedTuple):
    """All replies to one prompt, with their combined text, token usage, cost and time."""

    replies: list[Message]

    @classmethod
    def of_last_turn(cls, branch: Sequence[Message]) -> "TurnOutcome":
        """Collect the replies that follow the last prompt in the given messages."""
        start = max((i for i, message in enumerate(branch) if message.is_prompt), default=len(branch))
        return cls([message for message in branch[start:] if message.role == "assistant"])

    @property
    def is_finished(self) -> bool:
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


def label_best_panes(outcomes: Sequence[TurnOutcome]) -> list[list[str]]:
    """Return a list of labels for each model in a side-by-side comparison, in the order of `outcomes`.

    A model's list holds `fastest`, `cheapest`, both or neither. `fastest` means the lowest total time. Only
    models that have finished are compared, and at least two are needed. In a tie, no model gets the label.
    """
    labels: list[list[str]] = [[] for _ in outcomes]
    times = [outcome.total_s for outcome in outcomes]
    costs = [outcome.cost_usd for outcome in outcomes]
    for label, values in (("fastest", times), ("cheapest", costs)):
        ranked = sorted(
            (value, pane)
            for pane, value in enumerate(values)
            if value is not None and outcomes[pane].is_finished
        )
        if len(ranked) < 2:
            continue
        (best, best_pane), (second_best, _) = ranked[:2]
        if best < second_best:
            labels[best_pane].append(label)
    return labels
