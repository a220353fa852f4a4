"""A conversation of a claude.ai data export."""

import re
from collections import Counter

from claude_tui.importers.attachment_blocks import absent, keep, text_file
from claude_tui.importers.chat_builder import (
    SourceMessage,
    assemble,
    derived_id,
    key_in,
    object_or_json,
    text_blocks,
    text_in,
    time_in,
)
from claude_tui.importers.claude_ai_artifacts import artifact, from_call
from claude_tui.importers.import_report import note_unknown
from claude_tui.importers.input_files import Assets
from claude_tui.importers.limits import BadChatError
from claude_tui.json_values import Block, Json, object_in, objects_in
from claude_tui.model.message import Role
from claude_tui.model.session import Chat
from claude_tui.text import one_line

_ROLES: dict[str, Role] = {"human": "user", "user": "user", "assistant": "assistant"}
_PLACEHOLDER = re.compile(r"```\s*[^`\n]{0,80}not supported on your current device[^`\n]{0,80}\n\s*```\n?")
# An unclosed tag runs to the end, as it does in a reply that was cut off.
_TAGGED = re.compile(r"<(antThinking|antArtifact)\b([^<>]*)>(.*?)(?:</\1>|\Z)", re.DOTALL)
_ATTRIBUTE = re.compile(r'\b(\w+)="([^"]*)"')
_BLOCKS = ("text", "voice_note", "thinking", "tool_use", "tool_result", "token_budget")


def recognises(record: Json) -> bool:
    return "chat_messages" in record


def read(record: Json, assets: Assets) -> Chat:
    entries = record["chat_messages"]
    if not isinstance(entries, list) or len(objects_in(entries)) != len(entries):
        raise BadChatError("Its `chat_messages` is not a list of messages.")
    nodes: dict[str, SourceMessage] = {}
    blobs: dict[str, bytes] = {}
    keys = {key_in(entry.get("uuid")) for entry in entries} - {None}
    linked = any(key_in(entry.get("parent_message_uuid")) in keys for entry in entries)
    previous = None
    for entry in _in_order(entries):
        role = _role(entry)
        key = key_in(entry.get("uuid")) or derived_id(previous, entry.get("text"), entry.get("content"))
        if key in nodes:
            continue
        has_link = linked and "parent_message_uuid" in entry
        nodes[key] = SourceMessage(
            key_in(entry["parent_message_uuid"]) if has_link else previous,
            role,
            [*_files(entry, blobs), *_content(entry, key, role)],
            time_in(entry.get("created_at")),
            text_in(entry.get("model") or record.get("model")),
            status="stopped" if entry.get("stop_reason") == "user_canceled" else "complete",
            stop_reason="max_tokens" if entry.get("stop_reason") == "max_tokens" else None,
        )
        previous = key
    chat = assemble(
        derived_id("claude.ai", key_in(record.get("uuid")) or [record.get("created_at"), *list(nodes)[:1]]),
        nodes,
        blobs,
        title=text_in(record.get("name")),
        leaf=key_in(record.get("current_leaf_message_uuid")),
        created_at=time_in(record.get("created_at")),
        updated_at=time_in(record.get("updated_at")),
    )
    for item in (item for entry in entries for item in objects_in(entry.get("content"))):
        if item.get("type") not in _BLOCKS:
            note_unknown(chat.unknown, "claude.ai", text_in(item.get("type")), item)
    return chat


def _role(entry: Json) -> Role:
    role = _ROLES.get(text_in(entry.get("sender")).strip().lower())
    if role is None:
        raise BadChatError(f"A message's `sender` cannot be {one_line(repr(entry.get('sender')), 40)}.")
    return role


def _in_order(entries: list[Json]) -> list[Json]:
    """By time. Messages of one instant take turns, the human first. One without a time keeps its place."""
    seen: Counter[tuple[float, Role]] = Counter()
    ranks, moment = [], 0.0
    for position, entry in enumerate(entries):
        own, role = time_in(entry.get("created_at")), _role(entry)
        moment = own or moment
        seen[moment, role] += 1
        turn = (seen[moment, role], role == "assistant") if own else (len(entries), False)
        ranks.append((moment, turn, position))
    return [entries[position] for _, _, position in sorted(ranks)]


def _files(entry: Json, blobs: dict[str, bytes]) -> list[Block]:
    if _role(entry) != "user":
        return []
    blocks, names = [], set()
    for file in (*objects_in(entry.get("attachments")), *objects_in(entry.get("files"))):
        name, text = text_in(file.get("file_name")), text_in(file.get("extracted_content"))
        if text:
            blocks.append(keep(text_file(name, text), blobs))
        elif name not in names:
            blocks.append(absent(name))
        names.add(name)
    return blocks


def _content(entry: Json, key: str, role: Role) -> list[Block]:
    blocks: list[Block] = []
    unanswered: list[Block] = []
    for index, item in enumerate(objects_in(entry.get("content"))):
        kind = text_in(item.get("type"))
        if kind in ("text", "voice_note"):
            blocks += _passages(text_in(item.get("text")), role, _citations(item))
        elif kind == "thinking":
            summaries = (text_in(each.get("summary")) for each in objects_in(item.get("summaries")))
            blocks.append({"type": kind, "thinking": text_in(item.get("thinking")) or "\n".join(summaries)})
        elif kind == "tool_use":
            call_id, name = key_in(item.get("id")) or derived_id(key, index), text_in(item.get("name"))
            call = {"type": kind, "id": call_id, "name": name or "tool", "input": item.get("input") or {}}
            unanswered.append(call)
            blocks += [call, *from_call(name, object_or_json(item.get("input")))]
        elif kind == "tool_result":
            blocks.append(_result(item, unanswered))
        elif kind and kind != "token_budget":
            blocks.append(item)
    if not any(block["type"] in ("text", "thinking", "tool_use") for block in blocks):
        flat = text_in(entry.get("text"))
        blocks += _passages(_PLACEHOLDER.sub("", flat) if role == "assistant" else flat, role, [])
    return blocks


def _result(item: Json, unanswered: list[Block]) -> Block:
    """Older exports give calls no IDs, so a result belongs to the oldest open call of its name."""
    result = {"type": "tool_result", "content": item.get("content"), "is_error": item.get("is_error") is True}
    calls = [call for call in unanswered if call["id"] == item.get("tool_use_id")]
    calls = calls or [call for call in unanswered if item.get("name") in (None, call["name"])]
    if calls:
        unanswered.remove(calls[0])
        result["tool_use_id"] = calls[0]["id"]
    return result


def _citations(item: Json) -> list[Json]:
    cited = ({**object_in(each.get("details")), **each} for each in objects_in(item.get("citations")))
    return [{"url": each["url"], "title": text_in(each.get("title"))} for each in cited if each.get("url")]


def _passages(text: str, role: Role, citations: list[Json]) -> list[Block]:
    blocks: list[Block] = []
    position = 0
    for found in _TAGGED.finditer(text) if role == "assistant" else ():
        blocks += text_blocks(text[position : found.start()])
        if found[1] == "antThinking":
            blocks.append({"type": "thinking", "thinking": found[3].strip()})
        else:
            blocks += artifact(dict(_ATTRIBUTE.findall(found[2])), found[3])
        position = found.end()
    blocks += text_blocks(text[position:])
    if citations and blocks and blocks[-1]["type"] == "text":
        blocks[-1]["citations"] = citations
    return blocks
