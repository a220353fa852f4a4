"""Send a change of effort, tools, instructions or date as a system message, and keep the request's top.

The top of a request is its system prompt, tools and effort. While it stays the same, the prompt cache and the
model's earlier thinking stay valid.

Each reply records the settings that applied to it, and whether its request kept an earlier top. The system
messages are derived from the differences between replies, so they are the same in every later request. If the
model cannot be told of a difference, the request starts a new top with the latest settings.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from claude_tui import catalog
from claude_tui.backends.messages.tool_versions import are_accepted
from claude_tui.connections.targets import Target
from claude_tui.json_values import Block, Json, as_dict
from claude_tui.model import instructions
from claude_tui.model.message import Message, sendable_messages

NEXT_REPLY = ""
"""Stands for the ID of the reply that is being requested."""
_MAX_TOOLS_NAMED = 3
_THINKING_OFF = ("disabled", "between_tools")


class Setup(NamedTuple):
    """The settings that apply to one reply."""

    reply_id: str = NEXT_REPLY
    system: str = ""
    date: str = ""
    tools: Sequence[Json] = ()
    effort: str | None = None
    keeps_top: bool = True


@dataclass
class Layout:
    """The top of a request, and the system messages that change it later."""

    top: Setup = field(default_factory=Setup)
    added_tools: list[Json] = field(default_factory=list)  # Deferred tools, which are not part of the top.
    known_tools: dict[str, Json] = field(default_factory=dict)  # Every tool that the request defines.
    messages: dict[str, Json] = field(default_factory=dict)  # By the ID of the reply that follows each.
    betas: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.known_tools = _by_name(self.top.tools)

    @property
    def keeps_top(self) -> bool:
        return bool(self.messages or self.added_tools)


class _UnsupportedChangeError(Exception):
    """A change cannot be sent as a system message."""


def earlier_setups(branch: Sequence[Message]) -> list[Setup]:
    """Return the settings of each reply in `branch` that a request would contain, oldest first."""
    sendable_ids = {message.id for message in sendable_messages(branch)}
    setups = []
    date = ""
    for message in branch:
        details = message.details
        date = details.get("date", date)
        if (
            message.id in sendable_ids
            and _has_output(message)
            and details.keys() >= {"prefix", "system", "tools"}
        ):
            effort = effort_in(details.get("parameters", {}))
            keeps_top = details.get("keeps_top", False)
            setups.append(Setup(message.id, details["system"], date, details["tools"], effort, keeps_top))
    return setups


def _has_output(reply: Message) -> bool:
    """Return False if the reply has only thinking and unfinished calls, which later requests leave out."""
    unfinished = reply.details.get("unfinished_block")
    has_call = any(
        "tool_use_id" in block or (block["type"] == "tool_use" and index != unfinished)
        for index, block in enumerate(reply.content)
    )
    return has_call or bool(reply.text) or reply.stop_reason == "pause_turn"


def effort_in(parameters: Json) -> str | None:
    return as_dict(parameters.get("output_config")).get("effort")


def choose_layout(earlier: Sequence[Setup], wanted: Setup, target: Target, first_date: str) -> Layout:
    """Return the layout that gives the next reply the settings `wanted`, keeping the top if possible."""
    start = max((index for index, setup in enumerate(earlier) if not setup.keeps_top), default=0)
    setups = [*earlier[start:], wanted]
    layout = Layout(setups[0])
    try:
        for before, after in pairwise(setups):
            content = _text_blocks(before, after, target, first_date)
            content += _tool_blocks(layout, before, after, target)
            message: Json = {"role": "system", "content": content}
            if before.effort != after.effort:
                message["output_config"] = {"effort": _new_effort(layout, before, after, target)}
            if content or "output_config" in message:
                layout.messages[after.reply_id] = message
    except _UnsupportedChangeError:
        return Layout(wanted)
    # A tool that has been turned off is still defined, so this model and platform must accept it.
    if not layout.keeps_top or not are_accepted(layout.known_tools.values(), target):
        return Layout(wanted)
    return layout


def _require(feature_name: str, target: Target) -> list[str]:
    """Return the betas that a feature needs, or raise `_UnsupportedChangeError` if `target` lacks it."""
    if not target.supports(feature_name):
        raise _UnsupportedChangeError
    return catalog.feature(feature_name).betas_for(target.route.model)


def _text_blocks(before: Setup, after: Setup, target: Target, first_date: str) -> list[Block]:
    added = instructions.added_instructions(target.options.system, first_date, before.system, after.system)
    if added is None:
        raise _UnsupportedChangeError
    texts = [added, instructions.date_sentence(after.date) if after.date != before.date else ""]
    if any(texts):
        _require("system_messages", target)
    return [{"type": "text", "text": text} for text in texts if text]


def _tool_blocks(layout: Layout, before: Setup, after: Setup, target: Target) -> list[Block]:
    old, new = _by_name(before.tools), _by_name(after.tools)
    if old == new:
        return []
    removed = [tool for name, tool in old.items() if name not in new]
    added = [tool for name, tool in new.items() if old.get(name) != tool]
    # A server that the platform calls has no name to refer to, and its address is not saved.
    if not all("name" in tool for tool in (*removed, *added)):
        raise _UnsupportedChangeError
    is_inline = target.supports("inline_tools")
    # The API rejects a request in which every tool is deferred.
    can_defer = any(not tool.get("defer_loading") for tool in layout.top.tools)
    blocks = [{"type": "tool_removal", "tool": _reference(tool)} for tool in removed]
    for tool in added:
        known, is_searched_for = layout.known_tools.get(tool["name"]), tool.get("defer_loading")
        layout.known_tools[tool["name"]] = tool
        if known == tool and not is_searched_for:
            blocks.append({"type": "tool_addition", "tool": _reference(tool)})
        elif not known and is_inline and not is_searched_for:
            blocks.append({"type": "tool_addition", "tool": {"type": "tool_definition", "definition": tool}})
        elif not known and can_defer:
            layout.added_tools.append(tool | {"defer_loading": True})
            blocks += [] if is_searched_for else [{"type": "tool_addition", "tool": _reference(tool)}]
        else:
            raise _UnsupportedChangeError
    layout.betas += _require("inline_tools" if is_inline else "tool_changes", target)
    return blocks


def _new_effort(layout: Layout, before: Setup, after: Setup, target: Target) -> str:
    model = target.route.model
    is_thinking_off = as_dict(target.parameters.body.get("thinking")).get("type") in _THINKING_OFF
    if is_thinking_off or not all(each.effort in (None, *model.efforts) for each in (before, after)):
        raise _UnsupportedChangeError
    layout.betas += _require("effort_changes", target)
    return after.effort or model.default_effort


def _reference(tool: Json) -> Json:
    return {"type": "tool_reference", "name": tool["name"]}


def _by_name(tools: Sequence[Json]) -> dict[str, Json]:
    return {str(tool.get("name") or tool.get("mcp_server_name")): tool for tool in tools}


def describe_changes(before: Setup, after: Setup, target: Target, first_date: str) -> list[str]:
    """Return a short phrase for each difference between two replies' settings, to show in the transcript."""
    changes = []
    if before.effort != after.effort:
        changes.append(f"Effort: {after.effort or 'default'}")
    old, new = _by_name(before.tools), _by_name(after.tools)
    for label, names in (("Tools on", new.keys() - old.keys()), ("Tools off", old.keys() - new.keys())):
        if names:
            more = f" and {len(names) - _MAX_TOOLS_NAMED} more" if len(names) > _MAX_TOOLS_NAMED else ""
            changes.append(f"{label}: {', '.join(sorted(names)[:_MAX_TOOLS_NAMED])}{more}")
    added = instructions.added_instructions(target.options.system, first_date, before.system, after.system)
    if added != "":
        changes.append("Instructions added" if added else "System prompt changed")
    if before.date != after.date:
        changes.append(f"Date: {after.date}")
    return changes
