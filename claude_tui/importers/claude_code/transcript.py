"""A session's lines as a chat."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from claude_tui.importers.attachment_blocks import api_blocks
from claude_tui.importers.chat_builder import (
    SUBAGENT,
    ImportedChat,
    SourceMessage,
    assemble,
    derived_id,
    key_in,
    text_blocks,
    text_in,
    time_in,
)
from claude_tui.importers.claude_code import injected_text, line_types, message_tree, stable_id, tool_messages
from claude_tui.importers.claude_code.queued_prompts import MODES, PromptQueue
from claude_tui.importers.import_report import note_unknown
from claude_tui.importers.limits import BadChatError
from claude_tui.importers.validation import is_usage
from claude_tui.json_values import Block, Json, object_in
from claude_tui.text import one_line

_PROGRAM = "Claude Code"


@dataclass
class Transcript:
    """Takes the lines one by one and keeps only what is shown, which is often a small part of the file."""

    lines: dict[str, SourceMessage] = field(default_factory=dict)
    reply_ids: dict[str, str] = field(default_factory=dict)  # by line, as are the next five
    sidechain: set[str] = field(default_factory=set)
    unlinked: set[str] = field(default_factory=set)  # without an ID, so nothing points at them
    notifications: set[str] = field(default_factory=set)
    commands: set[str] = field(default_factory=set)
    local_commands: dict[str, list[Block]] = field(default_factory=dict)
    outcomes: dict[str, Json] = field(default_factory=dict)  # by call
    queue: PromptQueue = field(default_factory=PromptQueue)
    titles: dict[str, list[Json]] = field(default_factory=dict)
    blobs: dict[str, bytes] = field(default_factory=dict)
    unknown: Counter[str] = field(default_factory=Counter)
    _last: str | None = None  # the latest line with an ID
    _last_said: str | None = None  # the latest message outside a sidechain

    @property
    def is_subagent(self) -> bool:
        return bool(self.sidechain) and all(
            key in self.sidechain for key, node in self.lines.items() if node.shown
        )

    def add(self, line: Json) -> None:
        kind, key = line_types.kind_of(line), key_in(line.get("uuid"))
        if key in self.lines:
            return
        if kind in line_types.TITLES:
            self.titles.setdefault(kind, []).append(line)
        elif not line_types.is_known(kind):
            note_unknown(self.unknown, _PROGRAM, kind, line)
        is_message = kind in ("user", "assistant")
        if key is None and is_message:
            key = derived_id(len(self.lines) - len(self.unlinked), line.get("message"))
        if key is not None:
            previous = None if "parentUuid" in line else self._last
            parent = key_in(line.get("parentUuid")) or key_in(line.get("logicalParentUuid")) or previous
            self.lines[key], self._last = SourceMessage(parent, time=time_in(line.get("timestamp"))), key
            if line.get("isSidechain"):
                self.sidechain.add(key)
        if kind in line_types.QUEUED:
            self._add_queued(key, line)
        elif key is None or line.get("isMeta"):
            return
        elif kind == "system/local_command":
            self.local_commands[key] = text_blocks(text_in(line.get("content")))
        elif is_message:
            if not isinstance(line.get("message"), dict):
                raise BadChatError("It has no `message`.")
            (self._add_prompt if kind == "user" else self._add_reply)(key, self.lines[key], line)
            self._last_said = self._last_said if key in self.sidechain else key

    def _add_prompt(self, key: str, node: SourceMessage, line: Json) -> None:
        node.is_summary = bool(line.get("isCompactSummary"))
        node.content = self._blocks(line["message"].get("content"), self.blobs)
        if object_in(line.get("origin")).get("kind") == "task-notification":
            self.notifications.add(key)
        record = object_in(line.get("toolUseResult"))
        if outcome := {name: record[name] for name in tool_messages.OUTCOME_KEYS if name in record}:
            self.outcomes |= {
                block["tool_use_id"]: outcome for block in node.content if "tool_use_id" in block
            }

    def _add_reply(self, key: str, node: SourceMessage, line: Json) -> None:
        message = line["message"]
        node.role, blocks = "assistant", self._blocks(message.get("content"), None)
        if message.get("model") == "<synthetic>":  # written by the client, not by a model
            if line.get("isApiErrorMessage"):
                node.status, node.error = "failed", " ".join(text_in(block.get("text")) for block in blocks)
            return
        node.content, node.model = blocks, text_in(message.get("model"))
        node.stop_reason = text_in(message.get("stop_reason"))
        node.usage = message["usage"] if is_usage(message.get("usage")) else {}
        self.reply_ids[key] = key_in(message.get("id")) or key

    def _add_queued(self, key: str | None, line: Json) -> None:
        attachment = object_in(line.get("attachment"))
        content = attachment.get("prompt") if attachment else line.get("content")
        blocks = self._blocks(content, self.blobs)
        key = key or derived_id("queued", line.get("type"), line.get("timestamp"), blocks)
        if attachment:
            self.queue.attach(key, line | attachment, blocks)
            if (mode := attachment.get("commandMode")) not in MODES:
                note_unknown(self.unknown, _PROGRAM, f"queued_command/{mode}", attachment)
        elif not self.queue.operate(key, text_in(line.get("operation")), blocks):
            return
        if key not in self.lines:
            self.lines[key] = SourceMessage(self._last_said, time=time_in(line.get("timestamp")))
            self.unlinked.add(key)

    def _blocks(self, content: object, blobs: dict[str, bytes] | None) -> list[Block]:
        blocks = api_blocks(content, blobs)
        for block in blocks:
            if not line_types.is_known_block(block["type"]):
                note_unknown(self.unknown, _PROGRAM, f"block/{block['type']}", block)
        return blocks

    def chat(self, summaries: Mapping[str, str]) -> ImportedChat:
        """Call this once, after the last line. `summaries` are those of the neighbouring files."""
        subagent = self.is_subagent
        aside = set() if subagent else self.sidechain
        for key in aside:
            self.lines[key] = SourceMessage(self.lines[key].parent)
        for node in self.lines.values():
            if (
                node.role == "user"
                and node.parent in self.reply_ids
                and any(map(injected_text.interrupts, node.content))
            ):
                self.lines[node.parent].status = "stopped"
        first_read = stable_id.as_first_read(self.lines, self.reply_ids)
        session_id = stable_id.session_id(first_read)
        self._count_undelivered()
        retracted = self._read_prompts(aside)
        retracted |= {key for key in first_read if not self.lines[key].shown}
        self._read_tools()
        own_words = self._own_words()
        if not first_read:  # then only a prompt from the queue makes it a chat, and names it
            queued = {key: blocks for key, blocks in self.queue.prompts.items() if self.lines[key].shown}
            if not queued:
                return replace(assemble(session_id, {}, {}), unknown=self.unknown)
            session_id = stable_id.session_id(queued)
        for key, node in self.lines.items():
            node.is_recovered = key not in first_read and node.role == "user"
        message_tree.close_gaps(self.lines, aside | self.unlinked)
        nodes, after = message_tree.merged(self.lines, self.reply_ids)
        message_tree.splice(nodes, {*self.queue.prompts, *self.local_commands})
        about = {key: summaries[key] for key in self.lines if key in summaries}
        named = {*about, *(key_in(line.get("leafUuid")) for line in self.titles.get("summary", []))}
        offered = [*self._titles(), *reversed(about.values())]
        chat = assemble(
            session_id,
            nodes,
            self.blobs,
            title=next(filter(_is_title, offered), own_words),
            leaf=message_tree.real_leaf(nodes, {after[key] for key in named if key in after}),
            updated_at=max((self.lines[key].time or 0 for key in retracted), default=None),
        )
        chat.unknown = self.unknown
        chat.retracted = {derived_id(session_id, key) for key in retracted}
        chat.stopgap_titles = {own_words, *(one_line(title) for title in offered if not _is_title(title))}
        chat.former_leaf = derived_id(session_id, after[next(reversed(first_read))]) if first_read else None
        if subagent:
            chat.session.title = SUBAGENT + chat.session.title
        return chat

    def _count_undelivered(self) -> None:
        for words in self.queue.undelivered(self.lines):
            if not words.startswith("/") and injected_text.typed(text_blocks(words), {}).content:
                note_unknown(self.unknown, _PROGRAM, "queue-operation/undelivered", {"text": words})

    def _read_prompts(self, aside: set[str]) -> set[str]:
        """Leave the user's lines with the user's words. Returns the lines that have none, or repeat some."""
        prompts = {
            key: node.content for key, node in self.lines.items() if node.role == "user" and node.content
        }
        doubles = self.queue.doubles(self.lines)
        retracted: set[str] = set()
        bare: set[str] = set()
        for key, blocks in (prompts | self.local_commands | self.queue.prompts).items():
            left_out = key in aside or key in doubles or key in self.notifications
            typed = injected_text.typed([] if left_out else blocks, self.blobs)
            if key in self.local_commands and not typed.is_command:
                typed.content = []
            self.lines[key].content = typed.content
            if not typed.content:
                retracted.add(key)
            if typed.is_command:
                (bare if typed.is_bare else self.commands).add(key)
        answered = stable_id.answered(self.lines, self.reply_ids)
        for key in bare - answered:  # such as /clear
            self.lines[key].content = []
        self.commands -= answered
        return retracted

    def _read_tools(self) -> None:
        blocks = (block for key in self.reply_ids for block in self.lines[key].content)
        names = {block["id"]: block["name"] for block in blocks if block["type"] == "tool_use"}
        for node in self.lines.values():
            content = []
            for block in node.content:
                content.append(block)
                if block["type"] == "tool_use":
                    content += tool_messages.said_by_the_model(block, self.outcomes.get(block["id"], {}))
                elif block["type"] == "tool_result" and node.role == "user":
                    call = block.get("tool_use_id", "")
                    content += tool_messages.said_by_the_user(
                        block, names.get(call, ""), self.outcomes.get(call, {})
                    )
            node.content = content

    def _own_words(self) -> str:
        """The first prompt, as a title. A command that got no answer is the last resort."""
        prompts = (key for key, node in self.lines.items() if node.role == "user")
        for key in sorted(prompts, key=lambda key: (key in self.commands, self.lines[key].is_summary)):
            passages = (
                injected_text.for_a_title(text_in(block.get("text"))) for block in self.lines[key].content
            )
            if title := one_line("\n".join(passages).strip(), 60):
                return title
        return ""

    def _titles(self) -> list[str]:
        """Best first. A summary may be of another file's session."""
        return [
            text_in(line.get(name))
            for kind, name in line_types.TITLES.items()
            for line in reversed(self.titles.get(kind, []))
            if (about := key_in(line.get("leafUuid"))) is None or about in self.lines
        ]


def _is_title(text: str) -> bool:
    """Claude Code makes some from the start of a prompt, tags and all."""
    return bool(text.strip()) and not injected_text.opens_with_a_tag(text)
