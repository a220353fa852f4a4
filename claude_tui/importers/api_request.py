"""The body of a Messages API request."""

import time
from typing import Any

from claude_tui.catalog import FAMILIES, identify
from claude_tui.importers.attachment_blocks import api_blocks
from claude_tui.importers.chat_builder import SourceMessage, assemble, derived_id, text_in
from claude_tui.importers.input_files import Assets
from claude_tui.importers.limits import BadChatError
from claude_tui.json_values import Json, objects_in
from claude_tui.model.session import Chat, saved_options
from claude_tui.text import one_line


def recognises(record: Json) -> bool:
    messages = record.get("messages")
    return isinstance(messages, list) and (
        "model" in record or any("role" in entry and "content" in entry for entry in objects_in(messages))
    )


def read(record: Json, assets: Assets) -> Chat:
    model, now = text_in(record.get("model")).strip(), time.time()
    instructions = [_plain(record.get("system"))]
    nodes: dict[str, SourceMessage] = {}
    blobs: dict[str, bytes] = {}
    session_id, key = "", None
    for number, entry in enumerate(record["messages"], 1):
        if not isinstance(entry, dict) or "content" not in entry:
            raise BadChatError(f"Message {number} has no `content`.")
        role = entry.get("role")
        if role in ("system", "developer"):
            instructions.append(_plain(entry["content"]))
            continue
        if role not in ("user", "assistant"):
            raise BadChatError(f"Message {number}: `role` cannot be {one_line(repr(role), 40)}.")
        node = SourceMessage(
            key, role, api_blocks(entry["content"], blobs if role == "user" else None), now, model
        )
        # A body has no IDs. Chained hashes let a longer one extend the chat, and a changed one branch it.
        key = derived_id(key, role, node.content)
        session_id = session_id or derived_id("request", model, instructions, key)
        nodes[key] = node
    chat = assemble(session_id, nodes, blobs, leaf=key)
    options = {"model": _claude_name(model), "system": "\n\n".join(filter(None, instructions))}
    chat.session.options = saved_options({name: value for name, value in options.items() if value})
    chat.session.options_imported = bool(chat.session.options)
    chat.session.model = model or None
    return chat


def _plain(content: Any) -> str:
    return "\n\n".join(filter(None, (text_in(block.get("text")) for block in api_blocks(content, None))))


def _claude_name(model: str) -> str:
    """A first-party name works on whichever platform the chat continues."""
    if known := identify(model):
        return known.name
    return model if model.startswith("claude-") or model in FAMILIES else ""
