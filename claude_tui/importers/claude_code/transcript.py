"""Convert the lines of a Claude Code session file to a chat."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from claude_tui.importers.attachment_blocks import parse_api_content
from claude_tui.importers.chat_builder import (
    SUBAGENT_TITLE_PREFIX,
    ImportedChat,
    SourceMessage,
    as_key,
    as_text,
    build_chat,
    derive_id,
    parse_timestamp,
    text_blocks,
)
from claude_tui.importers.claude_code import injected_text, line_types, message_tree, stable_id, tool_messages
from claude_tui.importers.claude_code.queued_prompts import KNOWN_COMMAND_MODES, PromptQueue
from claude_tui.importers.import_report import count_unknown_record
from claude_tui.importers.limits import BadChatError
from claude_tui.importers.validation import is_usage
from claude_tui.json_values import Block, Json, as_dict
from claude_tui.text import one_line

_PROGRAM = "Claude Code"


@dataclass
class Transcript:
    """Collects the lines of a Claude Code session one at a time, and builds a chat from them.

    Only the content that the chat will show is kept, which is often a small part of the file.
    """

    lines: dict[str, SourceMessage] = field(default_factory=dict)
    reply_ids: dict[str, str] = field(default_factory=dict)  # The ID of each line's reply, by line key.
    subagent_keys: set[str] = field(default_factory=set)  # The keys of the lines that belong to a subagent.
    unlinked_keys: set[str] = field(
        default_factory=set
    )  # Lines that had no ID, so that nothing points to them.
    notification_keys: set[str] = field(
        default_factory=set
    )  # Lines that are task notifications, not prompts.
    command_keys: set[str] = field(default_factory=set)  # Lines that hold a command that got no reply.
    local_commands: dict[str, list[Block]] = field(default_factory=dict)  # By line key.
    outcomes: dict[str, Json] = field(default_factory=dict)  # Details of tool results, by call ID.
    queue: PromptQueue = field(default_factory=PromptQueue)
    title_lines: dict[str, list[Json]] = field(default_factory=dict)  # The lines that hold a title, by kind.
    blobs: dict[str, bytes] = field(default_factory=dict)
    unknown_records: Counter[str] = field(
        default_factory=Counter
    )  # Unrecognized records that contain text, by kind.
    _last_key: str | None = None  # The latest line that has an ID.
    _last_message_key: str | None = None  # The latest message that does not belong to a subagent.

    @property
    def is_subagent(self) -> bool:
        """True if all the messages to import come from a subagent, a helper that Claude Code started."""
        return bool(self.subagent_keys) and all(
            key in self.subagent_keys for key, node in self.lines.items() if node.is_visible
        )

    def add_line(self, line: Json) -> None:
        """Add the next parsed line of the file. A line whose ID was already seen is ignored.

        Raise `BadChatError` if the line holds a malformed message.
        """
        kind = line_types.line_kind(line)
        key = as_key(line.get("uuid"))
        if key in self.lines:
            return
        if kind in line_types.TITLE_FIELD_BY_KIND:
            self.title_lines.setdefault(kind, []).append(line)
        elif not line_types.is_known_kind(kind):
            count_unknown_record(self.unknown_records, _PROGRAM, kind, line)
        is_message = kind in ("user", "assistant")
        if key is None and is_message:
            key = derive_id(len(self.lines) - len(self.unlinked_keys), line.get("message"))
        if key is not None:
            previous = None if "parentUuid" in line else self._last_key
            parent = as_key(line.get("parentUuid")) or as_key(line.get("logicalParentUuid")) or previous
            self.lines[key] = SourceMessage(parent, time=parse_timestamp(line.get("timestamp")))
            self._last_key = key
            if line.get("isSidechain"):
                self.subagent_keys.add(key)
        if kind in line_types.QUEUE_KINDS:
            self._add_queued(key, line)
        elif key is None or line.get("isMeta"):
            return
        elif kind == "system/local_command":
            self.local_commands[key] = text_blocks(as_text(line.get("content")))
        elif is_message:
            if not isinstance(line.get("message"), dict):
                raise BadChatError("The `message` field is missing.")
            if kind == "user":
                self._add_prompt(key, self.lines[key], line)
            else:
                self._add_reply(key, self.lines[key], line)
            if key not in self.subagent_keys:
                self._last_message_key = key

    def _add_prompt(self, key: str, node: SourceMessage, line: Json) -> None:
        node.is_summary = bool(line.get("isCompactSummary"))
        node.content = self._parse_content(line["message"].get("content"), self.blobs)
        if as_dict(line.get("origin")).get("kind") == "task-notification":
            self.notification_keys.add(key)
        record = as_dict(line.get("toolUseResult"))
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
                node.error = " ".join(as_text(block.get("text")) for block in blocks)
            return
        node.content = blocks
        node.model = as_text(message.get("model"))
        node.stop_reason = as_text(message.get("stop_reason"))
        node.usage = message["usage"] if is_usage(message.get("usage")) else {}
        self.reply_ids[key] = as_key(message.get("id")) or key

    def _add_queued(self, key: str | None, line: Json) -> None:
        """Process a line of the session file about a prompt that the user typed while Claude Code was busy.

        The line updates `self.queue`, which tracks such prompts. `key` is the line's ID, or None if the line
        has no ID.
        """
        attachment = as_dict(line.get("attachment"))
        content = attachment.get("prompt") if attachment else line.get("content")
        blocks = self._parse_content(content, self.blobs)
        key = key or derive_id("queued", line.get("type"), line.get("timestamp"), blocks)
        if attachment:
            self.queue.add_attachment_line(key, line | attachment, blocks)
            mode = attachment.get("commandMode")
            if mode not in KNOWN_COMMAND_MODES:
                count_unknown_record(self.unknown_records, _PROGRAM, f"queued_command/{mode}", attachment)
        elif not self.queue.apply_operation(key, as_text(line.get("operation")), blocks):
            return
        if key not in self.lines:
            self.lines[key] = SourceMessage(
                self._last_message_key, time=parse_timestamp(line.get("timestamp"))
            )
            self.unlinked_keys.add(key)

    def _parse_content(self, content: object, blobs: dict[str, bytes] | None) -> list[Block]:
        """Convert a message's `content` to a list of content blocks, and count those of unknown type.

        The counts appear in the import report. If `blobs` is not None, files that are embedded in `content`
        become attachments, and their bytes are added to `blobs`.
        """
        blocks = parse_api_content(content, blobs)
        for block in blocks:
            if not line_types.is_known_block(block["type"]):
                count_unknown_record(self.unknown_records, _PROGRAM, f"block/{block['type']}", block)
        return blocks

    def to_chat(self, summaries: Mapping[str, str]) -> ImportedChat:
        """Build the chat from the lines given to `add_line`. Call this only once, after the last line.

        `summaries` holds the chat summaries found in Claude Code's other session files, keyed by the ID of
        the last line that each one covers. The summaries are used to choose the chat's title and which branch
        to show.
        """
        is_subagent = self.is_subagent
        # A subagent's lines are hidden, unless the whole file belongs to the subagent.
        hidden_keys = set() if is_subagent else self.subagent_keys
        for key in hidden_keys:
            self.lines[key] = SourceMessage(self.lines[key].parent)
        for node in self.lines.values():
            if (
                node.role == "user"
                and node.parent in self.reply_ids
                and any(map(injected_text.is_interruption, node.content))
            ):
                self.lines[node.parent].status = "stopped"
        first_release_content = stable_id.read_as_first_release(self.lines, self.reply_ids)
        session_id = stable_id.derive_session_id(first_release_content)
        self._count_undelivered()
        retracted = self._extract_typed_prompts(hidden_keys)
        retracted |= {key for key in first_release_content if not self.lines[key].is_visible}
        self._extract_tool_messages()
        prompt_title = self._title_from_prompt()
        # Only a queued prompt can make this a chat, and then that prompt provides the session's ID.
        if not first_release_content:
            queued = {key: blocks for key, blocks in self.queue.prompts.items() if self.lines[key].is_visible}
            if not queued:
                return replace(build_chat(session_id, {}, {}), unknown_records=self.unknown_records)
            session_id = stable_id.derive_session_id(queued)
        for key, node in self.lines.items():
            node.is_recovered = key not in first_release_content and node.role == "user"
        message_tree.fix_missing_parents(self.lines, hidden_keys | self.unlinked_keys)
        nodes, parent_key_by_line = message_tree.merge_lines(self.lines, self.reply_ids)
        message_tree.insert_interjections(nodes, {*self.queue.prompts, *self.local_commands})
        relevant_summaries = {key: summaries[key] for key in self.lines if key in summaries}
        summarized_keys = {
            *relevant_summaries,
            *(as_key(line.get("leafUuid")) for line in self.title_lines.get("summary", [])),
        }
        candidate_titles = [*self._recorded_titles(), *reversed(relevant_summaries.values())]
        chat = build_chat(
            session_id,
            nodes,
            self.blobs,
            title=next(filter(_is_usable_title, candidate_titles), prompt_title),
            leaf=message_tree.find_current_leaf(
                nodes, {parent_key_by_line[key] for key in summarized_keys if key in parent_key_by_line}
            ),
            updated_at=max((self.lines[key].time or 0 for key in retracted), default=None),
        )
        chat.unknown_records = self.unknown_records
        chat.retracted_ids = {derive_id(session_id, key) for key in retracted}
        chat.fallback_titles = {
            prompt_title,
            *(one_line(title) for title in candidate_titles if not _is_usable_title(title)),
        }
        if first_release_content:
            last_key = next(reversed(first_release_content))
            chat.first_release_leaf_id = derive_id(session_id, parent_key_by_line[last_key])
        if is_subagent:
            chat.session.title = SUBAGENT_TITLE_PREFIX + chat.session.title
        return chat

    def _count_undelivered(self) -> None:
        """Count the queued prompts that never reached the model.

        The import report uses this count to warn the user that some text is missing from the imported chat.
        """
        for text in self.queue.find_undelivered(self.lines):
            if not text.startswith("/") and injected_text.extract_typed_prompt(text_blocks(text), {}).content:
                count_unknown_record(
                    self.unknown_records, _PROGRAM, "queue-operation/undelivered", {"text": text}
                )

    def _extract_typed_prompts(self, hidden_keys: set[str]) -> set[str]:
        """Remove the text that Claude Code added to prompts, keeping only what the user typed or attached.

        Duplicate prompts, and prompts whose line IDs are in `hidden_keys`, lose all their content. Return the
        line IDs of the prompts that had nothing to keep.
        """
        prompts = {
            key: node.content for key, node in self.lines.items() if node.role == "user" and node.content
        }
        duplicates = self.queue.find_duplicates(self.lines)
        retracted: set[str] = set()
        bare_commands: set[str] = set()
        for key, blocks in (prompts | self.local_commands | self.queue.prompts).items():
            is_omitted = key in hidden_keys or key in duplicates or key in self.notification_keys
            included_blocks = [] if is_omitted else blocks
            typed = injected_text.extract_typed_prompt(included_blocks, self.blobs)
            if key in self.local_commands and not typed.is_command:
                typed.content = []
            self.lines[key].content = typed.content
            if not typed.content:
                retracted.add(key)
            if typed.is_command and typed.is_bare_command:
                bare_commands.add(key)
            elif typed.is_command:
                self.command_keys.add(key)
        answered = stable_id.find_answered_lines(self.lines, self.reply_ids)
        for key in (
            bare_commands - answered
        ):  # Drop commands such as /clear, which have no arguments and get no reply.
            self.lines[key].content = []
        self.command_keys -= answered
        return retracted

    def _extract_tool_messages(self) -> None:
        """Find text that the model and the user wrote to each other through tools, and add it as normal text.

        Examples are a plan that the model proposes, and the user's answer to a question. The text is inserted
        after the tool call or tool result that contains it.
        """
        blocks = (block for key in self.reply_ids for block in self.lines[key].content)
        tool_names = {block["id"]: block["name"] for block in blocks if block["type"] == "tool_use"}
        for node in self.lines.values():
            content = []
            for block in node.content:
                content.append(block)
                if block["type"] == "tool_use":
                    content += tool_messages.extract_model_text(block, self.outcomes.get(block["id"], {}))
                elif block["type"] == "tool_result" and node.role == "user":
                    call_id = block.get("tool_use_id", "")
                    content += tool_messages.extract_user_text(
                        block, tool_names.get(call_id, ""), self.outcomes.get(call_id, {})
                    )
            node.content = content

    def _title_from_prompt(self) -> str:
        """Return a title made from the first prompt, or an empty string if no prompt has text.

        A prompt may be a slash command that got no reply, such as `/model opus`. Such a prompt is used only
        if no other prompt gives a title.
        """
        prompts = (key for key, node in self.lines.items() if node.role == "user")
        for key in sorted(prompts, key=lambda key: (key in self.command_keys, self.lines[key].is_summary)):
            passages = (
                injected_text.text_for_title(as_text(block.get("text"))) for block in self.lines[key].content
            )
            if title := one_line("\n".join(passages).strip(), 60):
                return title
        return ""

    def _recorded_titles(self) -> list[str]:
        """Return the titles and summaries of this session that Claude Code saved in its file, best first."""
        titles = []
        for kind, field_name in line_types.TITLE_FIELD_BY_KIND.items():
            for line in reversed(self.title_lines.get(kind, [])):
                leaf_key = as_key(line.get("leafUuid"))
                # A file may also hold summaries of other sessions.
                if leaf_key is None or leaf_key in self.lines:
                    titles.append(as_text(line.get(field_name)))
        return titles


def _is_usable_title(text: str) -> bool:
    """Return True if `text` is not blank and does not start with one of Claude Code's XML-style tags.

    Claude Code adds such tags to prompts. It also makes some titles from the start of a prompt, so a title
    can begin with a tag.
    """
    return bool(text.strip()) and not injected_text.has_leading_tag(text)
