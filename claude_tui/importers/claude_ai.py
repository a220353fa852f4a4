"""Import a conversation from a claude.ai data export."""

import re
from collections import Counter

from claude_tui.importers.attachment_blocks import missing_file_block, store_attachment, text_attachment
from claude_tui.importers.chat_builder import (
    SourceMessage,
    as_json_object,
    as_key,
    as_text,
    build_chat,
    derive_id,
    parse_timestamp,
    text_blocks,
)
from claude_tui.importers.claude_ai_artifacts import artifact_blocks, tool_call_blocks
from claude_tui.importers.import_report import count_unknown_record
from claude_tui.importers.input_files import Assets
from claude_tui.importers.limits import BadChatError
from claude_tui.json_values import Block, Json, as_dict, dicts_in
from claude_tui.model.message import Role
from claude_tui.model.session import Chat
from claude_tui.text import one_line

_ROLES: dict[str, Role] = {"human": "user", "user": "user", "assistant": "assistant"}
_PLACEHOLDER = re.compile(r"```\s*[^`\n]{0,80}not supported on your current device[^`\n]{0,80}\n\s*```\n?")
# An unclosed tag runs to the end, as it does in a reply that was cut off.
_TAGGED = re.compile(r"<(antThinking|antArtifact)\b([^<>]*)>(.*?)(?:</\1>|\Z)", re.DOTALL)
_ATTRIBUTE = re.compile(r'\b(\w+)="([^"]*)"')
_KNOWN_BLOCK_TYPES = ("text", "voice_note", "thinking", "tool_use", "tool_result", "token_budget")


def is_conversation(record: Json) -> bool:
    """Return whether a JSON object looks like a conversation from a claude.ai export."""
    return "chat_messages" in record


def read_conversation(record: Json, assets: Assets) -> Chat:
    """Convert a claude.ai conversation to a chat. Raise `BadChatError` if its messages are malformed."""
    entries = record["chat_messages"]
    if not isinstance(entries, list) or len(dicts_in(entries)) != len(entries):
        raise BadChatError("Its `chat_messages` is not a list of messages.")
    nodes: dict[str, SourceMessage] = {}
    blobs: dict[str, bytes] = {}
    keys = {as_key(entry.get("uuid")) for entry in entries} - {None}
    has_parent_links = any(as_key(entry.get("parent_message_uuid")) in keys for entry in entries)
    previous = None
    for entry in _sort_by_time(entries):
        role = _parse_role(entry)
        key = as_key(entry.get("uuid")) or derive_id(previous, entry.get("text"), entry.get("content"))
        if key in nodes:
            continue
        if has_parent_links and "parent_message_uuid" in entry:
            parent = as_key(entry["parent_message_uuid"])
        else:
            parent = previous
        nodes[key] = SourceMessage(
            parent,
            role,
            [*_file_blocks(entry, blobs), *_content_blocks(entry, key, role)],
            parse_timestamp(entry.get("created_at")),
            as_text(entry.get("model") or record.get("model")),
            status="stopped" if entry.get("stop_reason") == "user_canceled" else "complete",
            stop_reason="max_tokens" if entry.get("stop_reason") == "max_tokens" else None,
        )
        previous = key
    chat = build_chat(
        derive_id("claude.ai", as_key(record.get("uuid")) or [record.get("created_at"), *list(nodes)[:1]]),
        nodes,
        blobs,
        title=as_text(record.get("name")),
        leaf=as_key(record.get("current_leaf_message_uuid")),
        created_at=parse_timestamp(record.get("created_at")),
        updated_at=parse_timestamp(record.get("updated_at")),
    )
    for entry in entries:
        for item in dicts_in(entry.get("content")):
            if item.get("type") not in _KNOWN_BLOCK_TYPES:
                count_unknown_record(chat.unknown_records, "claude.ai", as_text(item.get("type")), item)
    return chat


def _parse_role(entry: Json) -> Role:
    role = _ROLES.get(as_text(entry.get("sender")).strip().lower())
    if role is None:
        raise BadChatError(f"A message's `sender` cannot be {one_line(repr(entry.get('sender')), 40)}.")
    return role


def _sort_by_time(entries: list[Json]) -> list[Json]:
    """Sort claude.ai messages by their creation time.

    Messages with the same time alternate between the user and the assistant, starting with the user. A
    message without a time stays after the one that precedes it in the list.
    """
    counts: Counter[tuple[float, Role]] = Counter()
    sort_keys = []
    timestamp = 0.0
    for position, entry in enumerate(entries):
        created_at = parse_timestamp(entry.get("created_at"))
        role = _parse_role(entry)
        timestamp = created_at or timestamp
        counts[timestamp, role] += 1
        tie_breaker = (counts[timestamp, role], role == "assistant") if created_at else (len(entries), False)
        sort_keys.append((timestamp, tie_breaker, position))
    return [entries[position] for _, _, position in sorted(sort_keys)]


def _file_blocks(entry: Json, blobs: dict[str, bytes]) -> list[Block]:
    """Return a content block for each file that is attached to the claude.ai prompt `entry`.

    If the export includes a file's text, the text is stored in `blobs` under its hash, and the block refers
    to that hash. Otherwise the block is a placeholder that names the file.
    """
    if _parse_role(entry) != "user":
        return []
    blocks = []
    names = set()
    for file in (*dicts_in(entry.get("attachments")), *dicts_in(entry.get("files"))):
        name = as_text(file.get("file_name"))
        text = as_text(file.get("extracted_content"))
        if text:
            blocks.append(store_attachment(text_attachment(name, text), blobs))
        elif name not in names:
            blocks.append(missing_file_block(name))
        names.add(name)
    return blocks


def _content_blocks(entry: Json, key: str, role: Role) -> list[Block]:
    """Return the content of the claude.ai message `entry` as blocks.

    `key` is the message's ID. It is used to make IDs for tool calls that have none.
    """
    blocks: list[Block] = []
    unanswered_calls: list[Block] = []
    for index, item in enumerate(dicts_in(entry.get("content"))):
        kind = as_text(item.get("type"))
        if kind in ("text", "voice_note"):
            blocks += _parse_tagged_text(as_text(item.get("text")), role, _parse_citations(item))
        elif kind == "thinking":
            summaries = (as_text(part.get("summary")) for part in dicts_in(item.get("summaries")))
            blocks.append({"type": kind, "thinking": as_text(item.get("thinking")) or "\n".join(summaries)})
        elif kind == "tool_use":
            call_id = as_key(item.get("id")) or derive_id(key, index)
            name = as_text(item.get("name"))
            call = {"type": kind, "id": call_id, "name": name or "tool", "input": item.get("input") or {}}
            unanswered_calls.append(call)
            blocks += [call, *tool_call_blocks(name, as_json_object(item.get("input")))]
        elif kind == "tool_result":
            blocks.append(_tool_result_block(item, unanswered_calls))
        elif kind and kind != "token_budget":
            blocks.append(item)
    # Fall back to the message's plain `text` field.
    if not any(block["type"] in ("text", "thinking", "tool_use") for block in blocks):
        text = as_text(entry.get("text"))
        if role == "assistant":
            text = _PLACEHOLDER.sub("", text)
        blocks += _parse_tagged_text(text, role, [])
    return blocks


def _tool_result_block(item: Json, unanswered_calls: list[Block]) -> Block:
    """Convert a tool result to a block, and remove the matching call from `unanswered_calls`.

    In older claude.ai exports, tool calls have no IDs. A result then belongs to the oldest unanswered call to
    the same tool.
    """
    result = {"type": "tool_result", "content": item.get("content"), "is_error": item.get("is_error") is True}
    calls = [call for call in unanswered_calls if call["id"] == item.get("tool_use_id")]
    if not calls:
        calls = [call for call in unanswered_calls if item.get("name") in (None, call["name"])]
    if calls:
        unanswered_calls.remove(calls[0])
        result["tool_use_id"] = calls[0]["id"]
    return result


def _parse_citations(item: Json) -> list[Json]:
    citations = []
    for citation in dicts_in(item.get("citations")):
        fields = {**as_dict(citation.get("details")), **citation}
        if fields.get("url"):
            citations.append({"url": fields["url"], "title": as_text(fields.get("title"))})
    return citations


def _parse_tagged_text(text: str, role: Role, citations: list[Json]) -> list[Block]:
    """Convert the text of a claude.ai message to content blocks.

    If `role` is "assistant", each `<antThinking>` or `<antArtifact>` element becomes a separate block. If the
    last block is text, `citations` are attached to it.
    """
    blocks: list[Block] = []
    position = 0
    matches = _TAGGED.finditer(text) if role == "assistant" else ()
    for match in matches:
        blocks += text_blocks(text[position : match.start()])
        if match[1] == "antThinking":
            blocks.append({"type": "thinking", "thinking": match[3].strip()})
        else:
            blocks += artifact_blocks(dict(_ATTRIBUTE.findall(match[2])), match[3])
        position = match.end()
    blocks += text_blocks(text[position:])
    if citations and blocks and blocks[-1]["type"] == "text":
        blocks[-1]["citations"] = citations
    return blocks
