"""A branch of the tree as a valid request, for any target. Pure: the store keeps what happened.

Thinking is signed against everything before it. So each reply records a digest of that prefix, and its
thinking is sent back only while the digest still matches. Once left out it stays out, since the replies
made in between never saw it.
"""

import base64
import hashlib
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from claude_tui.attachments import images
from claude_tui.backends.messages import document_citations
from claude_tui.json_values import Block, Json, objects_in
from claude_tui.model.message import (
    CALL_TYPES,
    NAMED,
    SERVER_CALL_TYPES,
    THINKING_TYPES,
    Message,
    MessagePart,
    Role,
    sendable,
)
from claude_tui.model.parts import result_text, tool_results

RESUMED_STOPS = ("pause_turn", "compaction")
_FLATTENED_CHARACTERS = 20_000
_CODE_TOOLS = ("bash_code_execution", "text_editor_code_execution")
_NO_RESULT = "This call was interrupted and has no result."


@dataclass(frozen=True)
class RequestContext:
    """Everything but the messages that a request depends on."""

    platform: str
    system: str = ""
    tools: Sequence[Json] = ()
    cache: str = "off"
    image_bytes: int = 5_000_000
    file_ids: Mapping[str, str] = field(default_factory=dict)  # by sha256, for files in the sandbox
    without_thinking: bool = False
    new_sandbox: bool = False
    is_one_off: bool = False  # no later request will hold its last prompt
    shares_system: bool = False  # with other requests, though it is a one-off
    cites: bool = False  # from its documents


class RequestHistory(NamedTuple):
    body: Json  # system, tools and messages
    prefix: str
    dropped_thinking: list[str]  # the replies whose thinking is left out for the first time
    notices: list[str]
    reloaded: list[str]  # the files, by hash, that a new sandbox is given again
    origins: list[list[MessagePart | None]]  # of each block of each message


def build(
    branch: Sequence[Message], surroundings: RequestContext, blob: Callable[[str], bytes | None]
) -> RequestHistory:
    return _Builder(branch, surroundings, blob).build()


def attachments(branch: Sequence[Message]) -> list[tuple[Message, Block]]:
    return [
        (message, block)
        for message in sendable(branch)
        for index, block in enumerate(message.content)
        if block["type"] == "attachment" and index not in message.details.get("excluded_blocks", ())
    ]


class _Builder:
    def __init__(
        self, branch: Sequence[Message], surroundings: RequestContext, blob: Callable[[str], bytes | None]
    ) -> None:
        self._branch = branch
        self._kept = sendable(branch)
        self._surroundings = surroundings
        self._blob = blob
        self._results = tool_results(message for message in self._kept if not message.details.get("foreign"))
        self._holders = {
            call_id: MessagePart(message.id)
            for message in self._kept
            if message.role == "user"
            for call_id in tool_results([message])
        }
        self._client_tools = {tool["name"] for tool in surroundings.tools if "input_schema" in tool}
        self._server_tools = {tool.get("name") for tool in surroundings.tools if "input_schema" not in tool}
        self._remote_servers = {tool.get("mcp_server_name") for tool in surroundings.tools}
        self._gone_for_good = {
            id_ for message in branch for id_ in message.details.get("dropped_thinking", ())
        }
        self._digest = hashlib.sha256(
            json.dumps([surroundings.system, surroundings.tools], sort_keys=True).encode()
        )
        self._messages: list[Json] = []
        self._sent_calls: set[str] = set()
        self._sources_sent = self._sources_lost = False
        self._titles: list[object] = []  # of the documents so far
        self._dropped: list[str] = []
        self._notices: list[str] = []
        self._origins: list[list[MessagePart | None]] = []
        self._uploads: list[str] = []  # by hash, all so far
        self._uploads_before_the_last_reply: list[str] = []

    def build(self) -> RequestHistory:
        kept = {message.id for message in self._kept}
        last_prompt = max((i for i, message in enumerate(self._branch) if message.is_prompt), default=-1)
        last = self._branch[-1] if self._branch else None
        for position, message in enumerate(self._branch):
            if message.id not in kept:
                self._sources_lost |= message.role == "assistant" and bool(tool_results([message]))
                self._drop_thinking(message)
            elif message.role == "user":
                self._add_prompt(message)
            else:
                self._add_reply(message, in_open_turn=position > last_prompt and self._resumes(last))
        paused = (
            last and last.stop_reason in RESUMED_STOPS and last.id in kept and self._ends_in_server_work()
        )
        if not self._messages or (self._messages[-1]["role"] == "assistant" and not paused):
            self._add("user", _text("Continue."))
        reloaded = self._upload_again(
            self._uploads_before_the_last_reply if self._surroundings.new_sandbox else ()
        )
        prefix = self._digest.hexdigest()[:32]
        return RequestHistory(self._body(), prefix, self._dropped, self._notices, reloaded, self._origins)

    def _upload_again(self, hashes: Sequence[str]) -> list[str]:
        """A sandbox loads only the uploads that come after the last finished reply."""
        at_a_prompt = self._messages and self._messages[-1]["role"] == "user"
        again = [each for each in dict.fromkeys(hashes) if each in self._uploads and at_a_prompt]
        for sha256 in again:
            self._add("user", {"type": "container_upload", "file_id": self._surroundings.file_ids[sha256]})
        return again

    def _resumes(self, last: Message | None) -> bool:
        """Whether the request carries on a turn in which a server call may still be pending."""
        if last is None or last.excluded or last.status != "complete":
            return False
        return last.role == "user" or last.stop_reason in RESUMED_STOPS

    def _ends_in_server_work(self) -> bool:
        kinds = {block["type"] for block in self._messages[-1]["content"]} if self._messages else set()
        return bool(kinds & {*SERVER_CALL_TYPES, "compaction"}) or any(
            k.endswith("_tool_result") for k in kinds
        )

    def _add(
        self, role: Role, block: Block, origin: MessagePart | None = None, identity: Block | None = None
    ) -> None:
        if not self._messages or self._messages[-1]["role"] != role:
            self._messages.append({"role": role, "content": []})
            self._origins.append([])
        self._origins[-1].append(origin)
        self._messages[-1]["content"].append(block)
        if block["type"] not in THINKING_TYPES:
            self._digest.update(json.dumps([role, identity or block], sort_keys=True).encode())

    def _add_prompt(self, message: Message) -> None:
        for index, block in enumerate(message.content):
            if index in message.details.get("excluded_blocks", ()):
                continue
            if block["type"] == "text" and block.get("text", "").strip():
                self._add("user", _text(block["text"]), MessagePart(message.id))
            elif block["type"] == "attachment":
                self._add_attachment(block, MessagePart(message.id, index))

    def _add_attachment(self, block: Block, origin: MessagePart) -> None:
        sent, name, cites = self._attachment(block), str(block.get("name")), self._surroundings.cites
        identity = block if sent["type"] in ("image", "document") else None
        if block.get(NAMED) and sent["type"] == "image":
            self._add("user", _text(f"Image {json.dumps(name, ensure_ascii=False)}:"), origin)
        elif block.get(NAMED) and sent["type"] == "document":
            sent |= {"title": name} | ({"citations": {"enabled": True}} if cites else {})
            identity = block | {"cites": cites}
        if sent["type"] == "document":
            self._titles.append(sent.get("title"))
        self._add("user", sent, origin, identity)

    def _attachment(self, block: Block) -> Block:
        name, kind = block.get("name"), block.get("kind")
        if file_id := self._surroundings.file_ids.get(block["sha256"]):
            self._uploads.append(block["sha256"])
            return {"type": "container_upload", "file_id": file_id}
        data = None if kind == "file" else self._blob(block["sha256"])
        if data and kind == "text":
            quoted = json.dumps(name, ensure_ascii=False)
            tag = block["holds"] if block.get("holds") in ("folder", "changes") else "file"
            return _text(f"<{tag} name={quoted}>\n{data.decode(errors='replace')}\n</{tag}>")
        if data and kind == "pdf":
            return {"type": "document", "source": _base64_source(data, block["media_type"])}
        if data and (image := images.ready_to_send(data, block, self._surroundings.image_bytes)):
            return {"type": "image", "source": _base64_source(image.data, image.media_type)}
        why = (
            "code execution is off" if kind == "file" else "it is too large here" if data else "it is missing"
        )
        self._notices.append(f"{name} is not sent: {why}.")
        return _text(f"(The attachment {name} is not available.)")

    def _add_reply(self, message: Message, in_open_turn: bool) -> None:
        blocks = self._replayable(message, in_open_turn)
        while blocks and blocks[-1]["type"] in THINKING_TYPES:  # a message may not end in thinking
            blocks.pop()
        if blocks and not self._messages:
            self._add("user", _text("(The start of this chat is left out.)"))
        if blocks:
            self._upload_again(message.details.get("reloaded", ()))
            self._uploads_before_the_last_reply = list(self._uploads)
        holds = message.details.get("prefix") == self._digest.hexdigest()[:32]
        if not holds or message.id in self._gone_for_good or self._surroundings.without_thinking:
            blocks = [block for block in blocks if block["type"] not in THINKING_TYPES]
            self._drop_thinking(message)
        for block in blocks:
            self._add("assistant", block, MessagePart(message.id))
        for call in blocks:
            if call["type"] == "tool_use":
                missing = {
                    "type": "tool_result",
                    "tool_use_id": call["id"],
                    "content": _NO_RESULT,
                    "is_error": True,
                }
                result = _acceptable(self._results.get(call["id"], missing))
                self._add("user", result, self._holders.get(call["id"]))

    def _drop_thinking(self, message: Message) -> None:
        signed = "prefix" in message.details and any(map(_is_signed, message.content))
        if signed and message.id not in self._gone_for_good:
            self._dropped.append(message.id)

    def _replayable(self, message: Message, in_open_turn: bool) -> list[Block]:
        """The reply's blocks as received, less what the API would refuse."""
        if message.details.get("foreign"):
            return [_text(message.text)] if message.text else []
        if "agent_session" in message.details:  # its tools were its sandbox's, whatever they are called
            said = (
                block
                for block in message.content
                if block["type"] in CALL_TYPES or (block["type"] == "text" and block["text"].strip())
            )
            return [
                _text(block["text"]) if block["type"] == "text" else self._in_words(block) for block in said
            ]
        kinds = [block["type"] for block in message.content]
        last_fallback = max((i for i, kind in enumerate(kinds) if kind == "fallback"), default=-1)
        pending_is_fine = in_open_turn and message.status == "complete"
        blocks: list[Block] = []
        altered, gap = False, ""
        for index, (kind, block) in enumerate(zip(kinds, message.content, strict=True)):
            superseded = index < last_fallback
            sent: Block | None
            if kind == "text":
                if not block.get("text", "").strip():  # the API takes no such block, so the next one holds it
                    gap += block.get("text", "") if index and kinds[index - 1] == "text" else ""
                    continue
                sent = self._cited_text(block)
            elif kind in THINKING_TYPES:
                sent = block if _is_signed(block) and not altered and not superseded else None
            elif index == message.details.get("unfinished_block") and "tool_use_id" not in block:
                sent = None
            elif kind in CALL_TYPES:
                sent = (
                    None
                    if superseded and kind == "tool_use"
                    else self._call(block, pending_is_fine and not superseded)
                )
            elif "tool_use_id" in block:
                sent = self._result(block) if block["tool_use_id"] in self._sent_calls else None
                self._sources_sent |= sent is not None
                self._sources_lost |= sent is None
            else:  # only the platform that made an unknown block can be expected to read it
                unknown_here = message.platform != self._surroundings.platform
                sent = None if unknown_here or (superseded and kind == "connector_text") else block
            altered |= sent is not block and not superseded
            if sent is not None:
                blocks.append(sent | {"text": gap + sent["text"]} if gap and kind == "text" else sent)
            gap = ""
        return blocks

    def _result(self, block: Block) -> Block:
        if page := document_citations.fetched_document(block):
            self._titles.append(page.get("title"))
        return block if self._surroundings.cites else document_citations.without_citing(block)

    def _cited_text(self, block: Block) -> Block:
        return (
            block
            if all(map(self._has_its_source, objects_in(block.get("citations"))))
            else _text(block["text"])
        )

    def _has_its_source(self, citation: Json) -> bool:
        """A document is cited by its number, which changes if an earlier one is left out."""
        if not isinstance(number := citation.get("document_index"), int):
            return self._sources_sent and not self._sources_lost
        is_there = 0 <= number < len(self._titles) and self._titles[number] == citation.get("document_title")
        return is_there and self._surroundings.cites

    def _is_on(self, server_call: Block) -> bool:
        if server := server_call.get("server_name"):
            return server in self._remote_servers
        name = server_call.get("name")
        return ("code_execution" if name in _CODE_TOOLS else name) in self._server_tools

    def _call(self, call: Block, pending_is_fine: bool) -> Block | None:
        name, result = call.get("name"), self._results.get(call.get("id", ""))
        if call["type"] == "tool_use":
            if name in self._client_tools and "id" in call:
                return call
        elif result is None and not pending_is_fine:
            return None
        elif self._is_on(call) and "id" in call:
            self._sent_calls.add(call["id"])
            return call
        return self._in_words(call)

    def _in_words(self, call: Block) -> Block:
        """The tool is off or missing here, so the model is told what happened."""
        result = self._results.get(call.get("id", ""))
        outcome = result_text(result.get("content")) if result else _NO_RESULT
        if len(outcome) > _FLATTENED_CHARACTERS:
            outcome = f"{outcome[:_FLATTENED_CHARACTERS]} (cut)"
        arguments = json.dumps(call.get("input"), ensure_ascii=False, sort_keys=True)
        return _text(
            f"\n\n(The tool {call.get('name')} was called with {arguments} and gave:\n{outcome})\n\n"
        )

    def _body(self) -> Json:
        surroundings, body = self._surroundings, {}
        mark = {
            "cache_control": {"type": "ephemeral"} | ({"ttl": "1h"} if surroundings.cache == "1h" else {})
        }
        # Marks on blocks, since Bedrock refuses the top-level form. The one before the last is where the
        # previous request wrote the cache, which a long reply may have put beyond the server's look-back.
        marked = [message for message in self._messages if message["role"] == "user"][-2:]
        marked = [] if surroundings.cache == "off" else marked[:-1] if surroundings.is_one_off else marked
        for message in marked:
            content = message["content"]
            markable = [i for i, block in enumerate(content) if block["type"] != "container_upload"]
            if markable:
                content[markable[-1]] = content[markable[-1]] | mark
        is_shared = surroundings.shares_system and surroundings.cache != "off"
        if surroundings.system.strip():
            body["system"] = [_text(surroundings.system) | (mark if marked or is_shared else {})]
        if surroundings.tools:
            body["tools"] = list(surroundings.tools)
        return body | {"messages": self._messages}


def _text(text: str) -> Block:
    return {"type": "text", "text": text}


def _acceptable(result: Block) -> Block:
    """An error's result may hold only text."""
    content = result.get("content")
    if result.get("is_error") and any(part.get("type") != "text" for part in objects_in(content)):
        return result | {"content": result_text(content)}
    return result


def _is_signed(block: Block) -> bool:
    return block["type"] in THINKING_TYPES and bool(block.get("signature") or block.get("data"))


def _base64_source(data: bytes, media_type: str) -> Json:
    return {"type": "base64", "media_type": media_type, "data": base64.b64encode(data).decode()}
