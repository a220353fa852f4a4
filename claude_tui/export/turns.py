"""Group messages into the turns that an export shows: a prompt, or a whole reply with its tool calls."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from claude_tui.export.export_options import ExportOptions
from claude_tui.json_values import Block
from claude_tui.model.cost import total_cost, total_usage
from claude_tui.model.message import Message, MessageDetails, MessageTree
from claude_tui.model.parts import CitedSource, Part, TextPart, Thinking, ToolCall, parse_message
from claude_tui.model.reply_stats import EarlyEnd, explain_early_end, format_reply_stats
from claude_tui.text import one_line

_PARAGRAPH_BREAK: Block = {"type": "text", "text": "\n\n"}
_STILL_ARRIVING = EarlyEnd("Unfinished: the reply was still arriving.", "")


@dataclass(frozen=True)
class ExportedTurn:
    """One entry of an exported chat: a user's prompt, the complete answer to a prompt, or a summary."""

    kind: Literal["prompt", "reply", "summary"]
    speaker: str
    time: str
    parts: list[Part]
    sources: list[CitedSource]
    metadata: list[str]  # The model, the token counts, the cost, and which version of the message this is.
    early_end: EarlyEnd | None  # Why the reply ended early, if it did.

    def visible_parts(self, options: ExportOptions) -> list[Part]:
        """Return the pieces of content to export, without any thinking or tool calls that `options` hides."""
        hidden_types: tuple[type, ...] = ()
        if not options.thinking:
            hidden_types += (Thinking,)
        if not options.tools:
            hidden_types += (ToolCall,)
        return [part for part in self.parts if not isinstance(part, hidden_types)]

    def placeholder(self, options: ExportOptions) -> str:
        """Return a note to export in place of this turn's content, if `options` hides all of that content.

        `options` can hide thinking and tool calls. Return "" if no note is needed.
        """
        if self.visible_parts(options) or self.early_end or not self.parts:
            return ""
        return "Only thinking or tool calls."


@dataclass(frozen=True)
class Column:
    """One model's answer to one prompt in a side-by-side comparison."""

    label: str
    badges: list[str]  # Any of "winner", "fastest" and "cheapest".
    turns: list[ExportedTurn]
    statistics: list[str]  # The pane's cells in the round's table, from "First token" to "Result".


@dataclass(frozen=True)
class Round:
    """The answers that the models in a side-by-side comparison gave to one prompt."""

    panes: list[Column]

    HEADINGS = ("Target", "First token", "Total", "Tokens/s", "In", "Out", "Cost", "Result")

    def table_rows(self) -> list[list[str]]:
        """Return a table row for each compared model, with one cell for each of the `HEADINGS`."""
        return [
            [pane.label, *pane.statistics[:-1], ", ".join([pane.statistics[-1], *pane.badges])]
            for pane in self.panes
        ]


def format_local_time(timestamp: float, with_zone: bool = False) -> str:
    """Format a Unix timestamp as a local date and time, such as "2025-03-01 14:30"."""
    pattern = "%Y-%m-%d %H:%M %Z" if with_zone else "%Y-%m-%d %H:%M"
    return time.strftime(pattern, time.localtime(timestamp))


def build_turns(branch: Sequence[Message], tree: MessageTree | None = None) -> list[ExportedTurn]:
    """Convert a chat's messages to the entries of an export.

    Each prompt, complete answer or summary becomes one entry. If `tree` (all the chat's messages) is given,
    an edited or retried message gets a label such as "version 2 of 3".
    """
    return [_build_turn(group, tree) for group in _group_by_turn(branch)]


def _group_by_turn(branch: Sequence[Message]) -> Iterator[list[Message]]:
    """Group the messages by turn, and yield each group.

    A group is either a single prompt, or the replies to a prompt together with their tool results.
    """
    group: list[Message] = []
    for message in branch:
        # A reply that ended early also ends its turn, so that the note about it appears in the right place.
        follows_early_end = message.role == "assistant" and any(map(explain_early_end, group[-2:]))
        if group and (message.is_prompt or group[0].is_prompt or follows_early_end):
            # The last tool results may be in the same message as the next prompt.
            if group[0].role == "assistant" and message.is_prompt:
                results = [block for block in message.content if block.get("type") == "tool_result"]
                if results:
                    group.append(replace(message, content=results))
            yield group
            group = []
        if group or message.is_prompt or message.role == "assistant":
            group.append(message)
    if group:
        yield group


def _build_turn(group: list[Message], tree: MessageTree | None) -> ExportedTurn:
    first = group[0]
    replies = [message for message in group if message.role == "assistant"]
    merged = _merge_messages(group, replies) if replies and len(group) > 1 else first
    parsed = parse_message(merged)
    parts: list[Part] = []
    for part in parsed.parts:
        if isinstance(part, TextPart):
            parts.append(TextPart(part.index, part.text.strip("\n").rstrip()))
        elif not isinstance(part, Thinking) or part.text.strip():
            parts.append(part)
    metadata = format_reply_stats(merged) if replies else []
    metadata += [one_line(change) for reply in replies for change in reply.details.get("changes", ())]
    siblings = tree.siblings(first) if tree else []
    if len(siblings) > 1:
        version = [sibling.id for sibling in siblings].index(first.id) + 1
        metadata.append(f"version {version} of {len(siblings)}")
    if first.excluded:
        metadata.append("left out of later requests")
    kind: Literal["prompt", "reply", "summary"]
    if replies:
        is_claude = merged.platform or "claude" in (merged.model or "claude").lower()
        kind = "reply"
        speaker = "Claude" if is_claude or not merged.details.get("foreign") else "Assistant"
    elif "summary_of" in first.details:
        kind = "summary"
        speaker = "Summary of the chat so far"
    else:
        kind = "prompt"
        speaker = "You"
    last = replies[-1] if replies else group[-1]
    return ExportedTurn(
        kind,
        speaker,
        format_local_time(first.created_at),
        parts,
        parsed.sources,
        metadata,
        _explain_early_end(last),
    )


def _explain_early_end(last: Message) -> EarlyEnd | None:
    """Return a note that says why an answer is incomplete, or None if the answer ended normally.

    An answer may consist of several messages. `last` is the final one.
    """
    if last.status == "streaming":
        return _STILL_ARRIVING
    note = explain_early_end(last)
    if note and last.status == "failed" and last.details.get("error"):
        # An export may have no color to show that this is an error, so the text says so.
        return note._replace(reason=f"Failed: {note.reason}")
    return note


def _merge_messages(group: list[Message], replies: list[Message]) -> Message:
    """Merge all the messages of one answer into a single message, with their total usage and cost.

    `group` holds the assistant's messages and the tool results between them. `replies` holds only the
    assistant's messages. Merging lets the export number the cited sources in one sequence.
    """
    last = replies[-1]
    plots = [plot for reply in replies for plot in reply.details.get("plots", ())]
    merged_details = MessageDetails(foreign=last.details.get("foreign", False), plots=plots)
    return replace(
        last,
        content=[block for message in group for block in (*message.content, _PARAGRAPH_BREAK)],
        model=last.model or replies[0].model,
        usage=total_usage(reply.usage for reply in replies),
        cost_usd=total_cost(replies),
        details=last.details if len(replies) == 1 else merged_details,
    )
