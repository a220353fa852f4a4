"""Import the JSON body of a Messages API request as a chat."""

import time
from typing import Any

from claude_tui.catalog import FAMILIES, find_by_id
from claude_tui.importers.attachment_blocks import parse_api_content
from claude_tui.importers.chat_builder import SourceMessage, as_text, build_chat, derive_id
from claude_tui.importers.input_files import Assets
from claude_tui.importers.limits import BadChatError
from claude_tui.json_values import Json, dicts_in
from claude_tui.model.session import Chat, parse_saved_options
from claude_tui.text import one_line


def is_request_body(record: Json) -> bool:
    """Return whether a JSON object looks like the body of a Messages API request."""
    messages = record.get("messages")
    if not isinstance(messages, list):
        return False
    return "model" in record or any("role" in entry and "content" in entry for entry in dicts_in(messages))


def read_request_body(record: Json, assets: Assets) -> Chat:
    """Convert the body of a Messages API request to a chat. Raise `BadChatError` if a message is invalid."""
    model = as_text(record.get("model")).strip()
    now = time.time()
    system_prompts = [_plain_text(record.get("system"))]
    nodes: dict[str, SourceMessage] = {}
    blobs: dict[str, bytes] = {}
    session_id = ""
    key = None
    for number, entry in enumerate(record["messages"], 1):
        if not isinstance(entry, dict) or "content" not in entry:
            raise BadChatError(f"Message {number} has no `content`.")
        role = entry.get("role")
        if role in ("system", "developer"):
            system_prompts.append(_plain_text(entry["content"]))
            continue
        if role not in ("user", "assistant"):
            raise BadChatError(f"Message {number}: `role` cannot be {one_line(repr(role), 40)}.")
        prompt_blobs = blobs if role == "user" else None
        node = SourceMessage(key, role, parse_api_content(entry["content"], prompt_blobs), now, model)
        # A request has no message IDs, so each key is a hash of the message and the previous key. Importing
        # a longer request then extends the same chat, and importing a changed one adds a branch.
        key = derive_id(key, role, node.content)
        session_id = session_id or derive_id("request", model, system_prompts, key)
        nodes[key] = node
    chat = build_chat(session_id, nodes, blobs, leaf=key)
    options = {"model": _first_party_model_name(model), "system": "\n\n".join(filter(None, system_prompts))}
    chat.session.options = parse_saved_options({name: value for name, value in options.items() if value})
    chat.session.options_imported = bool(chat.session.options)
    chat.session.model = model or None
    return chat


def _plain_text(content: Any) -> str:
    return "\n\n".join(
        filter(None, (as_text(block.get("text")) for block in parse_api_content(content, None)))
    )


def _first_party_model_name(model: str) -> str:
    """Return the name that Anthropic's own API uses for `model`, or "" if it is not a Claude model.

    claude-tui accepts Anthropic's model names on every platform. So an imported chat with such a name can be
    continued on any platform.
    """
    if known := find_by_id(model):
        return known.name
    return model if model.startswith("claude-") or model in FAMILIES else ""
