"""Import a conversation from a ChatGPT data export."""

import base64
import re
from collections import Counter
from collections.abc import Mapping
from textwrap import indent

from claude_tui.importers import chatgpt_artifacts
from claude_tui.importers.attachment_blocks import image_attachment, missing_file_block, store_attachment
from claude_tui.importers.chat_builder import (
    SourceMessage,
    as_json_object,
    as_key,
    as_text,
    build_chat,
    derive_id,
    find_visible_parents,
    parse_timestamp,
    text_blocks,
)
from claude_tui.importers.import_report import count_unknown_record
from claude_tui.importers.input_files import Assets
from claude_tui.importers.limits import BadChatError
from claude_tui.json_values import Block, Json, as_dict, dicts_in
from claude_tui.model.message import Attachment
from claude_tui.model.session import Chat

_HIDDEN_CONTENT = ("user_editable_context", "model_editable_context", "reasoning_recap")
_KNOWN_CONTENT = (
    *_HIDDEN_CONTENT,
    *(None, "text", "multimodal_text", "code", "thoughts", "execution_output", "system_error"),
    *("tether_browsing_display", "tether_browsing_code", "tether_quote", "sonic_webpage"),
    *("computer_output", "citable_code_output", "audio_transcription", "image_asset_pointer"),
    *("audio_asset_pointer", "real_time_user_audio_video_asset_pointer"),
)
# The name of each argument of a canvas call, and the name of the same field in the tool's response.
_CANVAS_KEYS = {"name": "title", "type": "textdoc_type"}
_MARKER = re.compile("【[^【】†\n]{1,40}†[^【】\n]{0,300}】|\ue200[^\ue200\ue201]*\ue201")
_STRAY_MARKS = re.compile("[\ue200-\ue206]")
_ENTITY_NAME = re.compile('\ue200(?:product_)?entity\ue202\\["[^"]*", ?"([^"]*)"')
_LINK_TEXT = re.compile(
    "\ue200(?:url|video|link_title)\ue202([^\ue201\ue202]*)(?:\ue202(https?://[^\ue201]*))?"
)


def is_conversation(record: Json) -> bool:
    """Return whether a JSON object looks like a conversation from a ChatGPT export."""
    return "mapping" in record and not record.keys().isdisjoint(
        ("title", "current_node", "conversation_id", "create_time", "id")
    )


def read_conversation(record: Json, assets: Assets) -> Chat:
    """Convert a ChatGPT conversation to a chat, taking its images from `assets`.

    Raise `BadChatError` if the conversation's `mapping` of messages is malformed.
    """
    mapping = record["mapping"]
    if not isinstance(mapping, dict) or not all(isinstance(entry, dict) for entry in mapping.values()):
        raise BadChatError("Its `mapping` is not a JSON object of messages.")
    blobs: dict[str, bytes] = {}
    nodes = {key: _build_node(key, mapping, assets, blobs) for key in mapping}
    _add_canvases(nodes, mapping)
    leaf = _add_reports(nodes, mapping, as_key(record.get("current_node")))
    for node in nodes.values():
        node.model = node.model or as_text(record.get("default_model_slug"))
    conversation_id = as_key(record.get("conversation_id")) or as_key(record.get("id"))
    chat = build_chat(
        derive_id("chatgpt", conversation_id or [record.get("create_time"), record.get("title")]),
        nodes,
        blobs,
        title=as_text(record.get("title")),
        leaf=leaf,
        created_at=parse_timestamp(record.get("create_time")),
        updated_at=parse_timestamp(record.get("update_time")),
    )
    for entry in mapping.values():
        _count_if_unknown(chat.unknown_records, as_dict(entry.get("message")))
    return chat


def _count_if_unknown(kinds: Counter[str], message: Json) -> None:
    """Add one to the counter `kinds` if a ChatGPT message has an unknown role or content type.

    The counts are used to warn the user that the import may have lost text. So unknown content is counted
    only if it contains text.
    """
    content = as_dict(message.get("content"))
    if _author_role(message) not in ("user", "assistant", "tool", "system"):
        count_unknown_record(
            kinds, "ChatGPT", f"role/{_author_role(message) or 'none'}", message.get("content")
        )
        return
    for part in (content, *dicts_in(content.get("parts"))):
        if part.get("content_type") not in _KNOWN_CONTENT:
            count_unknown_record(kinds, "ChatGPT", as_text(part["content_type"]), part)
            return


def _add_canvases(nodes: dict[str, SourceMessage], mapping: Mapping[str, Json]) -> None:
    """Add the text of ChatGPT's canvas documents to the messages in `nodes` that created or edited them.

    Canvas is ChatGPT's document editor. The text is read from `mapping`, the export's raw JSON messages.
    """
    messages = {key: as_dict(entry.get("message")) for key, entry in mapping.items()}
    calls = {
        key: _extract_text(as_dict(message.get("content")))
        for key, message in messages.items()
        if as_text(message.get("recipient")).startswith(chatgpt_artifacts.CANVAS_TOOL_PREFIX)
        and _author_role(message) == "assistant"
    }
    if not calls:
        return
    # An update does not name its document. The tool's response may name it. Otherwise, the update is for the
    # latest document on the branch.
    document_by_call: dict[str | None, Json] = {}
    for key, message in messages.items():
        if _author_role(message) != "tool":
            continue
        if canvas := as_dict(as_dict(message.get("metadata")).get("canvas")):
            document_by_call[nodes[key].parent] = {
                name: canvas[field] for name, field in _CANVAS_KEYS.items() if field in canvas
            }
    for key in calls:
        if not nodes[key].is_visible:
            time = parse_timestamp(messages[key].get("create_time"))
            nodes[key] = SourceMessage(nodes[key].parent, "assistant", time=time, is_recovered=True)
    latest_document: dict[str | None, Json] = {}
    for key in find_visible_parents(nodes):
        latest_document[key] = latest_document.get(nodes[key].parent, {})
        if key in calls:
            arguments = as_json_object(calls[key])
            new_document: Json = {name: arguments[name] for name in ("name", "type") if name in arguments}
            if new_document:
                latest_document[key] = new_document
            else:
                latest_document[key] = latest_document[key] | document_by_call.get(key, {})
            is_code = as_text(latest_document[key].get("type")).startswith("code")
            metadata = as_dict(messages[key].get("metadata"))
            for block in chatgpt_artifacts.canvas_call_blocks(calls[key], latest_document[key]):
                if is_code:
                    nodes[key].content.append(block)
                else:
                    nodes[key].content += _split_at_citations(block["text"], metadata)


def _add_reports(
    nodes: dict[str, SourceMessage], mapping: Mapping[str, Json], leaf: str | None
) -> str | None:
    """Add the reports that ChatGPT's research feature wrote to the imported messages in `nodes`.

    The reports are embedded in the raw JSON messages of `mapping`. Each report is placed right after the
    first message that embeds it.

    `leaf` is the ID of the chat's last message. Return the updated ID, because a report may now come last.
    """
    reports = []
    for key, entry in mapping.items():
        message = as_dict(entry.get("message"))
        report = chatgpt_artifacts.find_research_report(
            message, _extract_text(as_dict(message.get("content")))
        )
        if report and _author_role(message) != "user":
            reports.append((parse_timestamp(message.get("create_time")) or 0, key, report))
    seen_texts: set[str] = set()
    if reports:
        seen_texts = {_join_text(node.content) for node in nodes.values() if node.role == "assistant"}
    report_key_by_parent: dict[str | None, str] = {}
    report_nodes: dict[str, SourceMessage] = {}
    for time, key, report in sorted(reports, key=lambda item: item[:2]):
        metadata = as_dict(report.get("metadata"))
        content = _reply_blocks(_extract_text(as_dict(report.get("content"))), metadata)
        if not content or _join_text(content) in seen_texts:
            continue
        seen_texts.add(_join_text(content))
        if _is_tool_call(mapping[key]["message"]):  # No message may come between a tool call and its result.
            nodes[key].content += content
        else:
            report_key_by_parent[key] = f"report of {key}"
            model = as_text(metadata.get("model_slug"))
            report_nodes[report_key_by_parent[key]] = SourceMessage(
                key, "assistant", content, time or None, model, is_recovered=True
            )
    for node in nodes.values():
        node.parent = report_key_by_parent.get(node.parent, node.parent)
    nodes |= report_nodes
    return report_key_by_parent.get(leaf, leaf)


def _join_text(content: list[Block]) -> str:
    return "".join(block["text"] for block in content if block["type"] == "text")


def _build_node(
    key: str, mapping: Mapping[str, Json], assets: Assets, blobs: dict[str, bytes]
) -> SourceMessage:
    """Convert `mapping[key]`, one raw JSON message of a ChatGPT export, to a `SourceMessage`.

    If ChatGPT hides the message from the user, the result has no content. Attached images are read from
    `assets`, and their bytes are added to `blobs`.
    """
    parent = as_key(mapping[key].get("parent"))
    message = as_dict(mapping[key].get("message"))
    if not _is_visible(message):
        return SourceMessage(parent)
    metadata = as_dict(message.get("metadata"))
    content = as_dict(message.get("content"))
    node = SourceMessage(
        parent,
        "assistant",
        [],
        parse_timestamp(message.get("create_time")),
        as_text(metadata.get("model_slug")),
    )
    if _author_role(message) == "user":
        node.role = "user"
        node.content = [
            *_upload_blocks(content, metadata, assets, blobs),
            *text_blocks(_extract_text(content)),
        ]
        node.is_recovered = not node.content
        if quoted := as_text(metadata.get("targeted_reply")):  # The passage that the prompt replies to.
            node.content[:0] = text_blocks(indent(quoted, "> ", lambda _: True))
        node.content += chatgpt_artifacts.user_canvas_blocks(metadata)
    elif _author_role(message) == "tool":
        result: Block = {"type": "tool_result", "content": _tool_output_blocks(content, assets)}
        if content.get("content_type") == "system_error":
            result["is_error"] = True
        if parent and _is_tool_call(as_dict(mapping.get(parent, {}).get("message"))):
            node.role = "user"
            node.content = [{**result, "tool_use_id": derive_id(parent)}]
        elif result["content"]:
            # The tool sent output without a call, or sent a second result, so add a call to match.
            call = _tool_use_block(key, as_text(as_dict(message.get("author")).get("name")), "")
            node.content = [call, {**result, "tool_use_id": call["id"]}]
    elif _is_tool_call(message):
        node.content = [_tool_use_block(key, as_text(message["recipient"]), _extract_text(content))]
    elif content.get("content_type") == "thoughts":
        thoughts = (
            as_text(thought.get("content") or thought.get("summary"))
            for thought in dicts_in(content.get("thoughts"))
        )
        node.content = [{"type": "thinking", "thinking": "\n\n".join(thoughts)}]
    else:
        node.content = _reply_blocks(_extract_text(content), metadata)
        node.is_recovered = not node.content
        node.content += _upload_blocks(content, {}, assets, blobs)
        finish_reason = as_dict(metadata.get("finish_details")).get("type")
        if finish_reason == "interrupted" or (node.content and message.get("status") == "in_progress"):
            node.status = "stopped"
        elif finish_reason == "max_tokens":
            node.stop_reason = "max_tokens"
    return node


def _author_role(message: Json) -> str:
    return as_text(as_dict(message.get("author")).get("role"))


def _is_visible(message: Json) -> bool:
    return (
        _author_role(message) in ("user", "assistant", "tool")
        and not as_dict(message.get("metadata")).get("is_visually_hidden_from_conversation")
        and as_dict(message.get("content")).get("content_type") not in _HIDDEN_CONTENT
    )


def _is_tool_call(message: Json) -> bool:
    """Return True if a ChatGPT message is a tool call by the assistant, and is not hidden from the user."""
    to_tool = as_text(message.get("recipient")) not in ("", "all")
    return to_tool and _author_role(message) == "assistant" and _is_visible(message)


def _tool_use_block(key: str, name: str, source: str) -> Block:
    argument_name = "code" if name == "python" else "input"
    arguments: Json = {argument_name: source} if source else {}
    return {"type": "tool_use", "id": derive_id(key), "name": name or "tool", "input": arguments}


def _extract_text(content: Json) -> str:
    parts = content.get("parts")
    if not isinstance(parts, list):
        parts = [parts or content.get("text") or content.get("result")]
    texts = []
    for part in parts:
        if isinstance(part, dict):  # A voice transcript is an object that has text.
            texts.append(as_text(part.get("text")))
        else:
            texts.append(as_text(part))
    return "\n\n".join(filter(None, texts))


def _image_ids(content: Json) -> list[str]:
    parts = dicts_in(content.get("parts"))
    pointers = (
        part.get("asset_pointer") for part in parts if part.get("content_type") == "image_asset_pointer"
    )
    return [as_text(pointer).rpartition("/")[2] for pointer in pointers]


def _load_image(asset_id: str, name: str, assets: Assets) -> Attachment | None:
    data = assets.read(asset_id) if asset_id else None
    return image_attachment(name, data) if data else None


def _upload_blocks(content: Json, metadata: Json, assets: Assets, blobs: dict[str, bytes]) -> list[Block]:
    """Return a content block for each file that the user uploaded with a ChatGPT message.

    An image that is in `assets` becomes an attachment, and its bytes are added to `blobs`. Any other file
    becomes a line of text that says the file is missing from the export.
    """
    names = dict.fromkeys(_image_ids(content), "")
    names |= {
        as_text(file.get("id")): as_text(file.get("name")) for file in dicts_in(metadata.get("attachments"))
    }
    blocks = []
    for asset_id, name in names.items():
        if image := _load_image(asset_id, name, assets):
            blocks.append(store_attachment(image, blobs))
        else:
            blocks.append(missing_file_block(name or "an image"))
    return blocks


def _tool_output_blocks(content: Json, assets: Assets) -> list[Block]:
    blocks = text_blocks(_STRAY_MARKS.sub("", _extract_text(content)))
    for asset_id in _image_ids(content):
        if image := _load_image(asset_id, "", assets):
            data = base64.b64encode(image.data).decode()
            source = {"type": "base64", "media_type": image.media_type, "data": data}
            blocks.append({"type": "image", "source": source})
        else:
            blocks.append(missing_file_block("an image"))
    return blocks


def _reply_blocks(text: str, metadata: Json) -> list[Block]:
    """Convert the text of a ChatGPT reply to text blocks that list the sources they cite.

    ChatGPT's own markup, such as `:::writing`, is removed from the text.
    """
    # This comes first, because older exports identify a citation by its position in the text.
    blocks = _split_at_citations(text, metadata)
    if ":::writing" in text:  # One writing block may span several passages.
        texts = chatgpt_artifacts.strip_writing_markers([block["text"] for block in blocks])
        blocks = [
            block | {"text": cleaned} for block, cleaned in zip(blocks, texts, strict=True) if cleaned.strip()
        ]
    return blocks


def _split_at_citations(text: str, metadata: Json) -> list[Block]:
    """Split a ChatGPT reply into text blocks, ending a block wherever the reply cites a source.

    Each block lists the sources that it cites. The codes that ChatGPT puts in the text to mark citations are
    removed.
    """
    references_by_marker = {
        as_text(entry.get("matched_text")): entry for entry in dicts_in(metadata.get("content_references"))
    }
    references_by_offset = {
        as_key(entry.get("start_ix")): entry.get("metadata") for entry in dicts_in(metadata.get("citations"))
    }
    blocks: list[Block] = []
    passage = ""
    position = 0
    for marker in _MARKER.finditer(text):
        passage += text[position : marker.start()]
        position = marker.end()
        reference = references_by_marker.get(marker[0]) or as_dict(
            references_by_offset.get(str(marker.start()))
        )
        pages = [page for page in (reference, *dicts_in(reference.get("items"))) if as_text(page.get("url"))]
        citations = [{"url": page["url"], "title": as_text(page.get("title"))} for page in pages]
        # A marker that stands for a name or a link is replaced by that name or link. Any other is removed.
        if entity := _ENTITY_NAME.match(marker[0]):
            passage += entity[1]
            continue
        if link := _LINK_TEXT.match(marker[0]):
            passage += f"[{link[1]}]({link[2]})" if link[2] else link[1]
        if citations and passage.strip():
            blocks.append({"type": "text", "text": passage.rstrip(" "), "citations": citations})
            passage = ""
        else:
            passage = passage.rstrip(" ")
            if citations and blocks:
                blocks[-1]["citations"] += citations
    blocks += text_blocks(passage + text[position:])
    return [{**block, "text": _STRAY_MARKS.sub("", block["text"])} for block in blocks]
