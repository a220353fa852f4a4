"""A Claude Code session: JSON Lines, each with a link to the line before."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from claude_tui.json_values import Block, Json
from claude_tui.sessions.session import Chat
from claude_tui.transfer.limits import BadChat
from claude_tui.transfer.readers.attachments import api_blocks
from claude_tui.transfer.readers.foreign import (
    Node,
    assemble,
    derived_id,
    key_in,
    text_blocks,
    text_in,
    time_in,
)
from claude_tui.transfer.schema import is_usage

_TITLES = {"custom-title": "customTitle", "ai-title": "aiTitle", "summary": "summary"}  # best first
_NOT_TYPED = re.compile(r"\s*<(local-command-\w+|command-(name|message))>")
_REMINDER = re.compile(r"\A\s*<system-reminder>.*?</system-reminder>\s*", re.DOTALL)
_COMMAND = re.compile(r"<command-(name|args)>([^<]*)</command-")
_INTERRUPTION = "[Request interrupted by user"


def recognises(line: Any) -> bool:
    own_keys = ("sessionId", "parentUuid", "leafUuid", "isSnapshotUpdate")
    return isinstance(line, dict) and "type" in line and not line.keys().isdisjoint(own_keys)


@dataclass
class Transcript:
    """Takes the lines one by one and keeps only what is shown, which is often a small part of the file."""

    lines: dict[str, Node] = field(default_factory=dict)
    reply_ids: dict[str, str] = field(default_factory=dict)  # by line, as are the next three
    sidechain: set[str] = field(default_factory=set)
    commands: set[str] = field(default_factory=set)
    interruptions: set[str] = field(default_factory=set)
    titles: dict[str, list[Json]] = field(default_factory=dict)
    blobs: dict[str, bytes] = field(default_factory=dict)

    @property
    def is_subagent(self) -> bool:
        return bool(self.sidechain) and all(
            key in self.sidechain for key, node in self.lines.items() if node.shown
        )

    def add(self, line: Json) -> None:
        kind, key = text_in(line.get("type")), key_in(line.get("uuid"))
        if kind in _TITLES:
            self.titles.setdefault(kind, []).append(line)
        is_message = kind in ("user", "assistant")
        key = key or (derived_id(len(self.lines), line.get("message")) if is_message else None)
        if key is None or key in self.lines:
            return
        previous = None if "parentUuid" in line else next(reversed(self.lines), None)
        parent = key_in(line.get("parentUuid")) or key_in(line.get("logicalParentUuid")) or previous
        self.lines[key] = node = Node(parent, time=time_in(line.get("timestamp")))
        if line.get("isSidechain"):
            self.sidechain.add(key)
        if is_message and not line.get("isMeta"):
            if not isinstance(line.get("message"), dict):
                raise BadChat("It has no `message`.")
            (self._add_prompt if kind == "user" else self._add_reply)(key, node, line)

    def _add_prompt(self, key: str, node: Node, line: Json) -> None:
        node.is_summary = bool(line.get("isCompactSummary"))
        for block in api_blocks(line["message"].get("content"), self.blobs):
            text = _REMINDER.sub("", text_in(block.get("text")))
            if block["type"] != "text":
                node.content.append(block)
            elif text.startswith(_INTERRUPTION):
                self.interruptions.add(key)
            elif not _NOT_TYPED.match(text):
                node.content += text_blocks(text)
            elif "name" in (command := dict(_COMMAND.findall(text))):
                self.commands.add(key)
                node.content += text_blocks(f"{command['name']} {command.get('args', '')}".strip())

    def _add_reply(self, key: str, node: Node, line: Json) -> None:
        message = line["message"]
        node.role, blocks = "assistant", api_blocks(message.get("content"), None)
        if message.get("model") == "<synthetic>":  # written by the client, not by a model
            if line.get("isApiErrorMessage"):
                node.status, node.error = "failed", " ".join(text_in(block.get("text")) for block in blocks)
            return
        node.content, node.model = blocks, text_in(message.get("model"))
        node.stop_reason = text_in(message.get("stop_reason"))
        node.usage = message["usage"] if is_usage(message.get("usage")) else {}
        self.reply_ids[key] = key_in(message.get("id")) or key

    def chat(self) -> Chat:
        """Call this once, after the last line."""
        subagent = self.is_subagent
        for key in () if subagent else self.sidechain:
            self.lines[key] = Node(self.lines[key].parent)
        self._hide_local_commands()
        for key in self.interruptions:
            if (above := self.lines[key].parent) in self.reply_ids:
                self.lines[above].status = "stopped"
        shown = [key for key, node in self.lines.items() if node.shown]
        # Resuming copies the history under a new session ID, so the first message names the chat instead.
        session_id = derived_id("claude-code", [(key, self.lines[key].content) for key in shown[:1]])
        nodes, merged_into = self._merged()
        leaf = merged_into[shown[-1]] if shown else None
        chat = assemble(session_id, nodes, self.blobs, title=self._title(), leaf=leaf)
        if subagent:
            chat.session.title = f"Subagent: {chat.session.title}"
        return chat

    def _hide_local_commands(self) -> None:
        """A slash command stays only if the model answered it."""
        answered: set[str] = set()
        for key in self.reply_ids:
            above = self.lines[key].parent
            while above in self.lines and above not in answered:
                answered.add(above)
                above = None if self.lines[above].shown else self.lines[above].parent
        for key in self.commands - answered:
            self.lines[key].content = []

    def _merged(self) -> tuple[dict[str, Node], dict[str, str]]:
        """One node for the lines of a reply and one for its results; and the node that each line leads to."""
        calls = {
            block["id"]: (self.reply_ids[key], position)
            for position, (key, block) in enumerate(self._blocks(self.reply_ids))
            if block["type"] == "tool_use"
        }
        nodes: dict[str, Node] = {}
        owner: dict[str, str] = {}
        for key, line in self.lines.items():
            answers = [
                calls[block["tool_use_id"]] for block in line.content if block.get("tool_use_id") in calls
            ]
            if key in self.reply_ids:
                owner[key] = f"reply {self.reply_ids[key]}"
            else:
                owner[key] = f"results of reply {answers[0][0]}" if answers else key
            node = nodes.setdefault(owner[key], line)
            if node is not line:
                node.content += line.content
                # Every line repeats the usage so far.
                node.usage, node.stop_reason = line.usage or node.usage, line.stop_reason or node.stop_reason
                node.status = line.status
        # What follows a reply that has results follows those results, whichever line it points at.
        after = {
            key: f"results of {name}" if f"results of {name}" in nodes else name
            for key, name in owner.items()
        }
        for name, node in nodes.items():
            node.parent = after.get(node.parent or "")
            if name.startswith("results of "):
                node.parent = name.removeprefix("results of ")
                node.content.sort(
                    key=lambda block: calls.get(block.get("tool_use_id"), ("", float("inf")))[1]
                )
        return nodes, after

    def _blocks(self, keys: Iterable[str]) -> Iterable[tuple[str, Block]]:
        return ((key, block) for key in keys for block in self.lines[key].content)

    def _title(self) -> str:
        for kind, name in _TITLES.items():
            for line in reversed(self.titles.get(kind, [])):
                about = key_in(line.get("leafUuid"))  # a summary may be of another file's session
                if text_in(line.get(name)) and (about is None or about in self.lines):
                    return text_in(line[name])
        return ""
