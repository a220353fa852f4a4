"""Messages as the turns that a reader sees: a prompt, or a whole reply with its tool calls."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from claude_tui.export.export_options import ExportOptions
from claude_tui.json_values import Block
from claude_tui.model.cost import total_cost, total_usage
from claude_tui.model.message import Message, MessageDetails, MessageTree
from claude_tui.model.parts import CitedSource, Part, TextPart, Thinking, ToolCall, read
from claude_tui.model.reply_stats import EarlyEnd, ending, figures

_BREAK: Block = {"type": "text", "text": "\n\n"}
_STILL_ARRIVING = EarlyEnd("Unfinished: the reply was still arriving.", "")


@dataclass(frozen=True)
class ExportedTurn:
    kind: Literal["prompt", "reply", "summary"]
    speaker: str
    time: str
    whole: Message  # its messages as one; a part's index is into this content
    parts: list[Part]
    sources: list[CitedSource]
    facts: list[str]  # model, tokens, cost, and its place among its siblings
    ending: EarlyEnd | None

    def shown(self, options: ExportOptions) -> list[Part]:
        hidden = (() if options.thinking else (Thinking,)) + (() if options.tools else (ToolCall,))
        return [part for part in self.parts if not isinstance(part, hidden)]

    def placeholder(self, options: ExportOptions) -> str:
        """For a turn that would otherwise be blank."""
        return "" if self.shown(options) or self.ending or not self.parts else "Only thinking or tool calls."


@dataclass(frozen=True)
class Column:
    label: str
    marks: list[str]  # winner, fastest, cheapest
    speeches: list[ExportedTurn]
    figures: list[str]


@dataclass(frozen=True)
class Round:
    """The answers of a comparison's panes to one prompt."""

    panes: list[Column]

    HEADINGS = ("Target", "First token", "Total", "Tokens/s", "In", "Out", "Cost", "Result")

    def rows(self) -> list[list[str]]:
        return [
            [pane.label, *pane.figures[:-1], ", ".join([pane.figures[-1], *pane.marks])]
            for pane in self.panes
        ]


def local_time(moment: float, zone: bool = False) -> str:
    return time.strftime("%Y-%m-%d %H:%M %Z" if zone else "%Y-%m-%d %H:%M", time.localtime(moment))


def speeches(branch: Sequence[Message], tree: MessageTree | None = None) -> list[ExportedTurn]:
    """With the `tree`, each turn says which of its siblings it is."""
    return [_turn(group, tree) for group in _groups(branch)]


def _groups(branch: Sequence[Message]) -> Iterator[list[Message]]:
    group: list[Message] = []
    for message in branch:
        # A reply that broke off ends its turn, so that the mark stands where it happened.
        resumes = message.role == "assistant" and any(map(ending, group[-2:]))
        if group and (message.is_prompt or group[0].is_prompt or resumes):
            # Results may share the next prompt's message.
            if group[0].role == "assistant" and message.is_prompt:
                results = [block for block in message.content if block.get("type") == "tool_result"]
                group += [replace(message, content=results)] if results else []
            yield group
            group = []
        if group or message.is_prompt or message.role == "assistant":
            group.append(message)
    if group:
        yield group


def _turn(group: list[Message], tree: MessageTree | None) -> ExportedTurn:
    first = group[0]
    replies = [message for message in group if message.role == "assistant"]
    whole = _joined(group, replies) if replies and len(group) > 1 else first
    reading = read(whole)
    parts = [
        TextPart(part.index, part.text.strip("\n").rstrip()) if isinstance(part, TextPart) else part
        for part in reading.parts
        if not isinstance(part, Thinking) or part.text.strip()
    ]
    facts = figures(whole) if replies else []
    if tree and len(siblings := tree.siblings(first)) > 1:
        facts.append(f"version {[each.id for each in siblings].index(first.id) + 1} of {len(siblings)}")
    if first.excluded:
        facts.append("left out of later requests")
    kind: Literal["prompt", "reply", "summary"]
    if replies:
        is_claude = whole.platform or "claude" in (whole.model or "claude").lower()
        kind, speaker = "reply", "Claude" if is_claude or not whole.details.get("foreign") else "Assistant"
    elif "summary_of" in first.details:
        kind, speaker = "summary", "Summary of the chat so far"
    else:
        kind, speaker = "prompt", "You"
    last = (replies or group)[-1]
    return ExportedTurn(
        kind, speaker, local_time(first.created_at), whole, parts, reading.sources, facts, _mark(last)
    )


def _mark(last: Message) -> EarlyEnd | None:
    if last.status == "streaming":
        return _STILL_ARRIVING
    mark = ending(last)
    if mark and last.status == "failed" and last.details.get("error"):
        # A document may have no colour to say so.
        return mark._replace(what=f"Failed: {mark.what}")
    return mark


def _joined(group: list[Message], replies: list[Message]) -> Message:
    """As one message, so that sources are numbered once and figures are totals."""
    last = replies[-1]
    plots = [plot for reply in replies for plot in reply.details.get("plots", ())]
    shared = MessageDetails(foreign=last.details.get("foreign", False), plots=plots)
    return replace(
        last,
        content=[block for message in group for block in (*message.content, _BREAK)],
        model=last.model or replies[0].model,
        usage=total_usage(reply.usage for reply in replies),
        cost_usd=total_cost(replies),
        details=last.details if len(replies) == 1 else shared,
    )
