"""Split a comparison into rounds. A round is one prompt, each pane's answer, and a table of statistics."""

from collections.abc import Sequence

from claude_tui.export.turns import Column, ExportedTurn, Round, build_turns
from claude_tui.model.cost import prompt_tokens, token_count
from claude_tui.model.message import Message
from claude_tui.model.reply_stats import format_dollars, tokens_per_second
from claude_tui.model.session import Comparison
from claude_tui.model.turn_outcome import TurnOutcome, label_best_panes
from claude_tui.text import one_line

_UNKNOWN = "–"
_RESULT_BY_STOP_REASON = {
    "refusal": "refused",
    "max_tokens": "cut off",
    "model_context_window_exceeded": "cut off",
}


def build_rounds(comparison: Comparison, branches: Sequence[Sequence[Message]]) -> list[ExportedTurn | Round]:
    """Return the entries to export for a side-by-side comparison of models, in reading order.

    Each prompt is followed by a `Round`, which holds every model's answer to that prompt. `branches` has one
    list of messages for each model, in the order of `comparison.panes`.
    """
    exchanges_by_pane = [_split_at_prompts(branch) for branch in branches]
    entries: list[ExportedTurn | Round] = []
    for number in range(max(map(len, exchanges_by_pane), default=0)):
        messages_by_pane = [
            exchanges[number] if number < len(exchanges) else [] for exchanges in exchanges_by_pane
        ]
        prompts = [messages[0] for messages in messages_by_pane if messages and messages[0].is_prompt]
        # Each pane has its own copy of a follow-up prompt. Equal copies are shown once, above the panes.
        is_prompt_shared = bool(prompts) and all(prompt.content == prompts[0].content for prompt in prompts)
        if is_prompt_shared:
            entries += build_turns(prompts[:1])
        outcomes = [
            TurnOutcome([message for message in messages if message.role == "assistant"])
            for messages in messages_by_pane
        ]
        columns = []
        for index, earned_badges in enumerate(label_best_panes(outcomes)):
            turns = build_turns(messages_by_pane[index])
            if is_prompt_shared:
                turns = [turn for turn in turns if turn.kind == "reply"]
            label = one_line(comparison.panes[index].label, 100)
            badges = list(earned_badges)
            if comparison.winner == index:
                badges.insert(0, "winner")
            columns.append(Column(label, badges, turns, _format_statistics(outcomes[index])))
        entries.append(Round(columns))
    return entries


def _split_at_prompts(branch: Sequence[Message]) -> list[list[Message]]:
    """Split a list of messages into groups, each with one prompt and the messages that answer it."""
    exchanges: list[list[Message]] = []
    for message in branch:
        if message.is_prompt or not exchanges:
            exchanges.append([])
        exchanges[-1].append(message)
    return exchanges


def _format_statistics(outcome: TurnOutcome) -> list[str]:
    """Return the cells of one model's row in the statistics table of a side-by-side comparison.

    The cells are in the order of `Round.HEADINGS`. The first cell, which holds the model's label, is not
    included.
    """
    usage, is_finished = outcome.usage, outcome.is_finished
    speed = tokens_per_second(outcome.replies[-1]) if is_finished else None
    cost_prefix = "" if is_finished else "≥ "
    cost = _UNKNOWN if outcome.cost_usd is None else cost_prefix + format_dollars(outcome.cost_usd)
    return [
        _format_seconds(outcome.first_token_s),
        _format_seconds(outcome.total_s),
        f"{speed:.0f}" if speed else _UNKNOWN,
        f"{prompt_tokens(usage):,}" if usage else _UNKNOWN,
        f"{token_count(usage, 'output_tokens'):,}" if usage and is_finished else _UNKNOWN,
        cost,
        _describe_result(outcome.replies[-1]) if outcome.replies else "no reply",
    ]


def _format_seconds(seconds: float | None) -> str:
    return _UNKNOWN if seconds is None else f"{seconds:.2f} s"


def _describe_result(last_reply: Message) -> str:
    """Return a word or two for how a model's answer ended, such as "complete" or "cut off"."""
    if last_reply.status == "streaming":
        return "unfinished"
    if last_reply.status != "complete":
        return last_reply.status
    if last_reply.guardrail_intervened:
        return "refused"
    return _RESULT_BY_STOP_REASON.get(last_reply.stop_reason or "", "complete")
