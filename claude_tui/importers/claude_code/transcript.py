"""Convert the lines of a Claude Code session file to a chat."""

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
    """Collects the lines of a Claude Code session one at a time, and builds a chat from them.

    Only the content that the chat will show is kept, which is often a small part of the file.
    """

    lines: dict[str, SourceMessage] = field(default_factory=dict)
    reply_ids: dict[str, str] = field(default_factory=dict)  # The ID of each line's reply, by line key.
    sidechain: set[str] = field(default_factory=set)  # The keys of the lines that belong to a subagent.
    unlinked: set[str] = field(default_factory=set)  # Lines that had no ID, so that nothing points to them.
    notifications: set[str] = field(default_factory=set)  # Lines that are task notifications, not prompts.
    commands: set[str] = field(default_factory=set)  # Lines that hold a command that got no reply.
    local_commands: dict[str, list[Block]] = field(default_factory=dict)  # By line key.
    outcomes: dict[str, Json] = field(default_factory=dict)  # Details of tool results, by call ID.
    queue: PromptQueue = field(default_factory=PromptQueue)
    titles: dict[str, list[Json]] = field(default_factory=dict)  # The lines that hold a title, by kind.
    blobs: dict[str, bytes] = field(default_factory=dict)
    unknown: Counter[str] = field(default_factory=Counter)  # Unrecognized records that contain text, by kind.
    _last_key: str | None = None  # The latest line that has an ID.
    _last_message_key: str | None = None  # The latest message that does not belong to a subagent.

    @property
    def is_subagent(self) -> bool:
        """True if every visible message belongs to a subagent, so this is a subagent's own file."""
        return bool(self.sidechain) and all(
            key in self.sidechain for key, node in self.lines.items() if node.shown
        )

    def add(self, line: Json) -> None:
        """Add the next parsed line of the file. A line whose ID was already seen is ignored.

        Raise `BadChatError` if the line holds a malformed message.
        """
        kind = line_types.kind_of(line)
        key = key_in(line.get("uuid"))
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
            previous = None if "parentUuid" in line else self._last_key
            parent = key_in(line.get("parentUuid")) or key_in(line.get("logicalParentUuid")) or previous
            self.lines[key] = SourceMessage(parent, time=time_in(line.get("timestamp")))
            self._last_key = key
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
            if kind == "user":
                self._add_prompt(key, self.lines[key], line)
            else:
                self._add_reply(key, self.lines[key], line)
            if key not in self.sidechain:
                self._last_message_key = key

    def _add_prompt(self, key: str, node: SourceMessage, line: Json) -> None:
        node.is_summary = bool(line.get("isCompactSummary"))
        node.content = self._parse_content(line["message"].get("content"), self.blobs)
        if object_in(line.get("origin")).get("kind") == "task-notification":
            self.notifications.add(key)
        record = object_in(line.get("toolUseResult"))
        if outcome := {name: record[name] for name in tool_messages.OUTCOME_KEYS if name in record}:
            self.outcomes |= {
                block["tool_use_id"]: outcome for block in node.content if "tool_use_id" in block
            }

    def _add_reply(self, key: str, node: SourceMessage, line: Json) -> None:
        message = line["message"]
        node.role = "assistant"
        blocks = self._parse_content(message.get("content"), None)
        if message.get("model") == "<synthetic>":  # Claude Code wrote this message, not a model.
            if line.get("isApiErrorMessage"):
                node.status = "failed"
                node.error = " ".join(text_in(block.get("text")) for block in blocks)
            return
        node.content = blocks
        node.model = text_in(message.get("model"))
        node.stop_reason = text_in(message.get("stop_reason"))
        node.usage = message["usage"] if is_usage(message.get("usage")) else {}
        self.reply_ids[key] = key_in(message.get("id")) or key

    def _add_queued(self, key: str | None, line: Json) -> None:
        """Record a line about the queue of prompts that the user typed while a reply was running."""
        attachment = object_in(line.get("attachment"))
        content = attachment.get("prompt") if attachment else line.get("content")
        blocks = self._parse_content(content, self.blobs)
        key = key or derived_id("queued", line.get("type"), line.get("timestamp"), blocks)
        if attachment:
            self.queue.attach(key, line | attachment, blocks)
            mode = attachment.get("commandMode")
            if mode not in MODES:
                note_unknown(self.unknown, _PROGRAM, f"queued_command/{mode}", attachment)
        elif not self.queue.operate(key, text_in(line.get("operation")), blocks):
            return
        if key not in self.lines:
            self.lines[key] = SourceMessage(self._last_message_key, time=time_in(line.get("timestamp")))
            self.unlinked.add(key)

    def _parse_content(self, content: object, blobs: dict[str, bytes] | None) -> list[Block]:
        """Convert a message's content to blocks, and count the blocks of unknown types."""
        blocks = api_blocks(content, blobs)
        for block in blocks:
            if not line_types.is_known_block(block["type"]):
                note_unknown(self.unknown, _PROGRAM, f"block/{block['type']}", block)
        return blocks

    def chat(self, summaries: Mapping[str, str]) -> ImportedChat:
        """Build the chat from the lines that were added. Call this only once, after the last line.

        `summaries` holds the summaries from neighboring files, by the ID of the last line that each one
        covers.
        """
        is_subagent = self.is_subagent
        # A subagent's lines are hidden, unless the whole file belongs to the subagent.
        hidden_keys = set() if is_subagent else self.sidechain
        for key in hidden_keys:
            self.lines[key] = SourceMessage(self.lines[key].parent)
        for node in self.lines.values():
            if (
                node.role == "user"
                and node.parent in self.reply_ids
                and any(map(injected_text.interrupts, node.content))
            ):
                self.lines[node.parent].status = "stopped"
        first_release_content = stable_id.as_first_read(self.lines, self.reply_ids)
        session_id = stable_id.session_id(first_release_content)
        self._count_undelivered()
        retracted = self._extract_typed_prompts(hidden_keys)
        retracted |= {key for key in first_release_content if not self.lines[key].shown}
        self._extract_tool_messages()
        prompt_title = self._title_from_prompt()
        # Only a queued prompt can make this a chat, and then that prompt provides the session's ID.
        if not first_release_content:
            queued = {key: blocks for key, blocks in self.queue.prompts.items() if self.lines[key].shown}
            if not queued:
                return replace(assemble(session_id, {}, {}), unknown=self.unknown)
            session_id = stable_id.session_id(queued)
        for key, node in self.lines.items():
            node.is_recovered = key not in first_release_content and node.role == "user"
        message_tree.close_gaps(self.lines, hidden_keys | self.unlinked)
        nodes, parent_key_by_line = message_tree.merged(self.lines, self.reply_ids)
        message_tree.splice(nodes, {*self.queue.prompts, *self.local_commands})
        relevant_summaries = {key: summaries[key] for key in self.lines if key in summaries}
        summarized_keys = {
            *relevant_summaries,
            *(key_in(line.get("leafUuid")) for line in self.titles.get("summary", [])),
        }
        candidate_titles = [*self._recorded_titles(), *reversed(relevant_summaries.values())]
        chat = assemble(
            session_id,
            nodes,
            self.blobs,
            title=next(filter(_is_usable_title, candidate_titles), prompt_title),
            leaf=message_tree.real_leaf(
                nodes, {parent_key_by_line[key] for key in summarized_keys if key in parent_key_by_line}
            ),
            updated_at=max((self.lines[key].time or 0 for key in retracted), default=None),
        )
        chat.unknown = self.unknown
        chat.retracted = {derived_id(session_id, key) for key in retracted}
        chat.stopgap_titles = {
            prompt_title,
            *(one_line(title) for title in candidate_titles if not _is_usable_title(title)),
        }
        if first_release_content:
            last_key = next(reversed(first_release_content))
            chat.former_leaf = derived_id(session_id, parent_key_by_line[last_key])
        if is_subagent:
            chat.session.title = SUBAGENT + chat.session.title
        return chat

    def _count_undelivered(self) -> None:
        """Count queued prompts that never reached the model, so that the report warns of missing text."""
        for text in self.queue.undelivered(self.lines):
            if not text.startswith("/") and injected_text.typed(text_blocks(text), {}).content:
                note_unknown(self.unknown, _PROGRAM, "queue-operation/undelivered", {"text": text})

    def _extract_typed_prompts(self, hidden_keys: set[str]) -> set[str]:
        """Reduce the content of the user's lines to what the user really typed.

        Return the keys of the lines that are left empty because they hold no typed text or repeat another
        line.
        """
        prompts = {
            key: node.content for key, node in self.lines.items() if node.role == "user" and node.content
        }
        duplicates = self.queue.doubles(self.lines)
        retracted: set[str] = set()
        bare_commands: set[str] = set()
        for key, blocks in (prompts | self.local_commands | self.queue.prompts).items():
            is_omitted = key in hidden_keys or key in duplicates or key in self.notifications
            included_blocks = [] if is_omitted else blocks
            typed = injected_text.typed(included_blocks, self.blobs)
            if key in self.local_commands and not typed.is_command:
                typed.content = []
            self.lines[key].content = typed.content
            if not typed.content:
                retracted.add(key)
            if typed.is_command and typed.is_bare:
                bare_commands.add(key)
            elif typed.is_command:
                self.commands.add(key)
        answered = stable_id.answered(self.lines, self.reply_ids)
        for key in (
            bare_commands - answered
        ):  # Drop commands such as /clear, which have no arguments and get no reply.
            self.lines[key].content = []
        self.commands -= answered
        return retracted

    def _extract_tool_messages(self) -> None:
        """Add a text block after each tool call or result in which the model or the user says something."""
        blocks = (block for key in self.reply_ids for block in self.lines[key].content)
        tool_names = {block["id"]: block["name"] for block in blocks if block["type"] == "tool_use"}
        for node in self.lines.values():
            content = []
            for block in node.content:
                content.append(block)
                if block["type"] == "tool_use":
                    content += tool_messages.said_by_the_model(block, self.outcomes.get(block["id"], {}))
                elif block["type"] == "tool_result" and node.role == "user":
                    call_id = block.get("tool_use_id", "")
                    content += tool_messages.said_by_the_user(
                        block, tool_names.get(call_id, ""), self.outcomes.get(call_id, {})
                    )
            node.content = content

    def _title_from_prompt(self) -> str:
        """Return a title made from the first prompt. An unanswered command is used only as a last resort."""
        prompts = (key for key, node in self.lines.items() if node.role == "user")
        for key in sorted(prompts, key=lambda key: (key in self.commands, self.lines[key].is_summary)):
            passages = (
                injected_text.for_a_title(text_in(block.get("text"))) for block in self.lines[key].content
            )
            if title := one_line("\n".join(passages).strip(), 60):
                return title
        return ""

    def _recorded_titles(self) -> list[str]:
        """Return the titles recorded in this file, best first, skipping summaries of other sessions."""
        titles = []
        for kind, field_name in line_types.TITLES.items():
            for line in reversed(self.titles.get(kind, [])):
                leaf_key = key_in(line.get("leafUuid"))
                if leaf_key is None or leaf_key in self.lines:
                    titles.append(text_in(line.get(field_name)))
        return titles


def _is_usable_title(text: str) -> bool:
    """Return whether a title from Claude Code is usable: not blank, and not starting with one of its tags.

    Claude Code makes some titles from the start of a prompt, including any tags there.
    """
    return bool(text.strip()) and not injected_text.opens_with_a_tag(text)
