"""A conversation of a ChatGPT data export."""

import base64
import re
from collections import Counter
from collections.abc import Mapping
from textwrap import indent

from claude_tui.importers import chatgpt_artifacts
from claude_tui.importers.attachment_blocks import absent, image_file, keep
from claude_tui.importers.chat_builder import (
    SourceMessage,
    assemble,
    derived_id,
    key_in,
    object_or_json,
    shown_parents,
    text_blocks,
    text_in,
    time_in,
)
from claude_tui.importers.import_report import note_unknown
from claude_tui.importers.input_files import Assets
from claude_tui.importers.limits import BadChatError
from claude_tui.json_values import Block, Json, object_in, objects_in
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
_CANVAS_KEYS = {"name": "title", "type": "textdoc_type"}
_MARKER = re.compile("【[^【】†\n]{1,40}†[^【】\n]{0,300}】|\ue200[^\ue200\ue201]*\ue201")
_STRAY_MARKS = re.compile("[\ue200-\ue206]")
_ENTITY_NAME = re.compile('\ue200(?:product_)?entity\ue202\\["[^"]*", ?"([^"]*)"')
_LINK_TEXT = re.compile(
    "\ue200(?:url|video|link_title)\ue202([^\ue201\ue202]*)(?:\ue202(https?://[^\ue201]*))?"
)


def recognises(record: Json) -> bool:
    return "mapping" in record and not record.keys().isdisjoint(
        ("title", "current_node", "conversation_id", "create_time", "id")
    )


def read(record: Json, assets: Assets) -> Chat:
    mapping = record["mapping"]
    if not isinstance(mapping, dict) or not all(isinstance(entry, dict) for entry in mapping.values()):
        raise BadChatError("Its `mapping` is not a table of messages.")
    blobs: dict[str, bytes] = {}
    nodes = {key: _node(key, mapping, assets, blobs) for key in mapping}
    _add_canvases(nodes, mapping)
    leaf = _add_reports(nodes, mapping, key_in(record.get("current_node")))
    for node in nodes.values():
        node.model = node.model or text_in(record.get("default_model_slug"))
    own_id = key_in(record.get("conversation_id")) or key_in(record.get("id"))
    chat = assemble(
        derived_id("chatgpt", own_id or [record.get("create_time"), record.get("title")]),
        nodes,
        blobs,
        title=text_in(record.get("title")),
        leaf=leaf,
        created_at=time_in(record.get("create_time")),
        updated_at=time_in(record.get("update_time")),
    )
    for entry in mapping.values():
        _note_unknown(chat.unknown, object_in(entry.get("message")))
    return chat


def _note_unknown(kinds: Counter[str], message: Json) -> None:
    content = object_in(message.get("content"))
    if _author(message) not in ("user", "assistant", "tool", "system"):
        note_unknown(kinds, "ChatGPT", f"role/{_author(message) or 'none'}", message.get("content"))
        return
    for each in (content, *objects_in(content.get("parts"))):
        if each.get("content_type") not in _KNOWN_CONTENT:
            note_unknown(kinds, "ChatGPT", text_in(each["content_type"]), each)
            return


def _add_canvases(nodes: dict[str, SourceMessage], mapping: Mapping[str, Json]) -> None:
    messages = {key: object_in(entry.get("message")) for key, entry in mapping.items()}
    calls = {
        key: _text(object_in(message.get("content")))
        for key, message in messages.items()
        if text_in(message.get("recipient")).startswith(chatgpt_artifacts.CANVAS)
        and _author(message) == "assistant"
    }
    if not calls:
        return
    # An update does not name its document. The tool's answer may; otherwise it is the branch's latest.
    answers = {
        nodes[key].parent: {name: canvas[own] for name, own in _CANVAS_KEYS.items() if own in canvas}
        for key, message in messages.items()
        if _author(message) == "tool"
        and (canvas := object_in(object_in(message.get("metadata")).get("canvas")))
    }
    for key in calls:
        if not nodes[key].shown:
            time = time_in(messages[key].get("create_time"))
            nodes[key] = SourceMessage(nodes[key].parent, "assistant", time=time, is_recovered=True)
    latest: dict[str | None, Json] = {}
    for key in shown_parents(nodes):
        latest[key] = latest.get(nodes[key].parent, {})
        if key in calls:
            arguments = object_or_json(calls[key])
            own: Json = {name: arguments[name] for name in ("name", "type") if name in arguments}
            latest[key] = own or latest[key] | answers.get(key, {})
            for block in chatgpt_artifacts.canvas(calls[key], latest[key]):
                is_code = text_in(latest[key].get("type")).startswith("code")
                metadata = object_in(messages[key].get("metadata"))
                nodes[key].content += [block] if is_code else _cited_passages(block["text"], metadata)


def _add_reports(
    nodes: dict[str, SourceMessage], mapping: Mapping[str, Json], leaf: str | None
) -> str | None:
    """Each follows the first message that carries it. Returns the leaf, which may be one of them now."""
    carriers = []
    for key, entry in mapping.items():
        message = object_in(entry.get("message"))
        report = chatgpt_artifacts.report_in(message, _text(object_in(message.get("content"))))
        if report and _author(message) != "user":
            carriers.append((time_in(message.get("create_time")) or 0, key, report))
    told = (
        {_words(node.content) for node in nodes.values() if node.role == "assistant"} if carriers else set()
    )
    moved: dict[str | None, str] = {}
    added: dict[str, SourceMessage] = {}
    for time, key, report in sorted(carriers, key=lambda carrier: carrier[:2]):
        metadata = object_in(report.get("metadata"))
        content = _answer(_text(object_in(report.get("content"))), metadata)
        if not content or _words(content) in told:
            continue
        told.add(_words(content))
        if _is_call(mapping[key]["message"]):  # nothing may come between it and its result
            nodes[key].content += content
        else:
            moved[key] = f"report of {key}"
            model = text_in(metadata.get("model_slug"))
            added[moved[key]] = SourceMessage(
                key, "assistant", content, time or None, model, is_recovered=True
            )
    for node in nodes.values():
        node.parent = moved.get(node.parent, node.parent)
    nodes |= added
    return moved.get(leaf, leaf)


def _words(content: list[Block]) -> str:
    return "".join(block["text"] for block in content if block["type"] == "text")


def _node(key: str, mapping: Mapping[str, Json], assets: Assets, blobs: dict[str, bytes]) -> SourceMessage:
    parent = key_in(mapping[key].get("parent"))
    message = object_in(mapping[key].get("message"))
    if not _is_shown(message):
        return SourceMessage(parent)
    metadata, content = object_in(message.get("metadata")), object_in(message.get("content"))
    node = SourceMessage(
        parent, "assistant", [], time_in(message.get("create_time")), text_in(metadata.get("model_slug"))
    )
    if _author(message) == "user":
        node.role = "user"
        node.content = [*_uploads(content, metadata, assets, blobs), *text_blocks(_text(content))]
        node.is_recovered = not node.content
        if quoted := text_in(metadata.get("targeted_reply")):  # the passage that the prompt is about
            node.content[:0] = text_blocks(indent(quoted, "> ", lambda _: True))
        node.content += chatgpt_artifacts.users_canvases(metadata)
    elif _author(message) == "tool":
        result: Block = {"type": "tool_result", "content": _tool_output(content, assets)}
        if content.get("content_type") == "system_error":
            result["is_error"] = True
        if parent and _is_call(object_in(mapping.get(parent, {}).get("message"))):
            node.role, node.content = "user", [{**result, "tool_use_id": derived_id(parent)}]
        elif result["content"]:  # a tool that spoke unasked, or for the second time
            call = _call(key, text_in(object_in(message.get("author")).get("name")), "")
            node.content = [call, {**result, "tool_use_id": call["id"]}]
    elif _is_call(message):
        node.content = [_call(key, text_in(message["recipient"]), _text(content))]
    elif content.get("content_type") == "thoughts":
        thoughts = (
            text_in(each.get("content") or each.get("summary"))
            for each in objects_in(content.get("thoughts"))
        )
        node.content = [{"type": "thinking", "thinking": "\n\n".join(thoughts)}]
    else:
        node.content = _answer(_text(content), metadata)
        node.is_recovered = not node.content
        node.content += _uploads(content, {}, assets, blobs)
        finish = object_in(metadata.get("finish_details")).get("type")
        if finish == "interrupted" or (node.content and message.get("status") == "in_progress"):
            node.status = "stopped"
        elif finish == "max_tokens":
            node.stop_reason = "max_tokens"
    return node


def _author(message: Json) -> str:
    return text_in(object_in(message.get("author")).get("role"))


def _is_shown(message: Json) -> bool:
    return (
        _author(message) in ("user", "assistant", "tool")
        and not object_in(message.get("metadata")).get("is_visually_hidden_from_conversation")
        and object_in(message.get("content")).get("content_type") not in _HIDDEN_CONTENT
    )


def _is_call(message: Json) -> bool:
    to_tool = text_in(message.get("recipient")) not in ("", "all")
    return to_tool and _author(message) == "assistant" and _is_shown(message)


def _call(key: str, name: str, source: str) -> Block:
    arguments: Json = {"code" if name == "python" else "input": source} if source else {}
    return {"type": "tool_use", "id": derived_id(key), "name": name or "tool", "input": arguments}


def _text(content: Json) -> str:
    parts = content.get("parts")
    parts = parts if isinstance(parts, list) else [parts or content.get("text") or content.get("result")]
    # Among the objects, voice transcripts have text.
    texts = (text_in(part.get("text") if isinstance(part, dict) else part) for part in parts)
    return "\n\n".join(filter(None, texts))


def _image_ids(content: Json) -> list[str]:
    parts = objects_in(content.get("parts"))
    pointers = (
        part.get("asset_pointer") for part in parts if part.get("content_type") == "image_asset_pointer"
    )
    return [text_in(pointer).rpartition("/")[2] for pointer in pointers]


def _image(asset_id: str, name: str, assets: Assets) -> Attachment | None:
    data = assets.read(asset_id) if asset_id else None
    return image_file(name, data) if data else None


def _uploads(content: Json, metadata: Json, assets: Assets, blobs: dict[str, bytes]) -> list[Block]:
    names = dict.fromkeys(_image_ids(content), "")
    names |= {
        text_in(file.get("id")): text_in(file.get("name")) for file in objects_in(metadata.get("attachments"))
    }
    blocks = []
    for asset_id, name in names.items():
        image = _image(asset_id, name, assets)
        blocks.append(keep(image, blobs) if image else absent(name or "an image"))
    return blocks


def _tool_output(content: Json, assets: Assets) -> list[Block]:
    blocks = text_blocks(_STRAY_MARKS.sub("", _text(content)))
    for asset_id in _image_ids(content):
        if image := _image(asset_id, "", assets):
            data = base64.b64encode(image.data).decode()
            source = {"type": "base64", "media_type": image.media_type, "data": data}
            blocks.append({"type": "image", "source": source})
        else:
            blocks.append(absent("an image"))
    return blocks


def _answer(text: str, metadata: Json) -> list[Block]:
    blocks = _cited_passages(text, metadata)  # first, since older citations go by position
    if ":::writing" in text:  # a draft may span several passages
        texts = chatgpt_artifacts.without_writing_marks([block["text"] for block in blocks])
        blocks = [block | {"text": each} for block, each in zip(blocks, texts, strict=True) if each.strip()]
    return blocks


def _cited_passages(text: str, metadata: Json) -> list[Block]:
    """Each marker becomes a citation of the text before it, or the name that it stands for, or nothing."""
    references = {
        text_in(each.get("matched_text")): each for each in objects_in(metadata.get("content_references"))
    }
    older = {
        key_in(each.get("start_ix")): each.get("metadata") for each in objects_in(metadata.get("citations"))
    }
    blocks: list[Block] = []
    passage, position = "", 0
    for found in _MARKER.finditer(text):
        passage += text[position : found.start()]
        position = found.end()
        reference = references.get(found[0]) or object_in(older.get(str(found.start())))
        pages = [
            page for page in (reference, *objects_in(reference.get("items"))) if text_in(page.get("url"))
        ]
        cited = [{"url": page["url"], "title": text_in(page.get("title"))} for page in pages]
        if entity := _ENTITY_NAME.match(found[0]):
            passage += entity[1]
            continue
        if link := _LINK_TEXT.match(found[0]):
            passage += f"[{link[1]}]({link[2]})" if link[2] else link[1]
        if cited and passage.strip():
            blocks.append({"type": "text", "text": passage.rstrip(" "), "citations": cited})
            passage = ""
        else:
            passage = passage.rstrip(" ")
            if cited and blocks:
                blocks[-1]["citations"] += cited
    blocks += text_blocks(passage + text[position:])
    return [{**block, "text": _STRAY_MARKS.sub("", block["text"])} for block in blocks]
