"""A comparison as rounds: one prompt, each pane's answer, and a table of their figures."""

from collections.abc import Sequence

from claude_tui.export.turns import Column, ExportedTurn, Round, speeches
from claude_tui.model.cost import prompt_tokens, tokens
from claude_tui.model.message import Message
from claude_tui.model.reply_stats import dollars, tokens_per_second
from claude_tui.model.session import Comparison
from claude_tui.model.turn_outcome import TurnOutcome, marks
from claude_tui.text import one_line

_UNKNOWN = "–"
_STOPS = {"refusal": "refused", "max_tokens": "cut off", "model_context_window_exceeded": "cut off"}


def rounds(comparison: Comparison, branches: Sequence[Sequence[Message]]) -> list[ExportedTurn | Round]:
    exchanges = [_exchanges(branch) for branch in branches]
    entries: list[ExportedTurn | Round] = []
    for number in range(max(map(len, exchanges), default=0)):
        own = [each[number] if number < len(each) else [] for each in exchanges]
        prompts = [messages[0] for messages in own if messages and messages[0].is_prompt]
        # Each pane has its own copy of a follow-up. Only if the copies differ do they stay in the panes.
        shared = bool(prompts) and all(prompt.content == prompts[0].content for prompt in prompts)
        if shared:
            entries += speeches(prompts[:1])
        outcomes = [TurnOutcome([message for message in each if message.role == "assistant"]) for each in own]
        panes = []
        for index, earned in enumerate(marks(outcomes)):
            shown = [turn for turn in speeches(own[index]) if turn.kind == "reply" or not shared]
            panes.append(
                Column(
                    one_line(comparison.panes[index].label, 100),
                    [*(["winner"] if comparison.winner == index else []), *earned],
                    shown,
                    _figures(outcomes[index]),
                )
            )
        entries.append(Round(panes))
    return entries


def _exchanges(branch: Sequence[Message]) -> list[list[Message]]:
    exchanges: list[list[Message]] = []
    for message in branch:
        if message.is_prompt or not exchanges:
            exchanges.append([])
        exchanges[-1].append(message)
    return exchanges


def _figures(outcome: TurnOutcome) -> list[str]:
    """In the order of `Round.HEADINGS`."""
    usage, finished = outcome.usage, outcome.finished
    speed = tokens_per_second(outcome.replies[-1]) if finished else None
    at_least = "" if finished else "≥ "
    cost = _UNKNOWN if outcome.cost_usd is None else at_least + dollars(outcome.cost_usd)
    return [
        _seconds(outcome.first_token_s),
        _seconds(outcome.total_s),
        f"{speed:.0f}" if speed else _UNKNOWN,
        f"{prompt_tokens(usage):,}" if usage else _UNKNOWN,
        f"{tokens(usage, 'output_tokens'):,}" if usage and finished else _UNKNOWN,
        cost,
        _result(outcome.replies[-1]) if outcome.replies else "no reply",
    ]


def _seconds(seconds: float | None) -> str:
    return _UNKNOWN if seconds is None else f"{seconds:.2f} s"


def _result(last: Message) -> str:
    if last.status != "complete":
        return "unfinished" if last.status == "streaming" else last.status
    return "refused" if last.guardrail_intervened else _STOPS.get(last.stop_reason or "", "complete")
