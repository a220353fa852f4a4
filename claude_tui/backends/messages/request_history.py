"""Convert a chat's saved messages into the `messages` of a valid request, for any model and platform.

The saved messages are never changed, because the database keeps what really happened.

The signature of a thinking block covers everything before it. Each reply therefore records a hash of that
prefix, and its thinking is sent back only while the hash still matches. Thinking that was omitted once stays
omitted, because the replies that were generated in the meantime never saw it.
"""

import base64
import hashlib
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from claude_tui.attachments import images
from claude_tui.backends.messages import document_citations
from claude_tui.backends.messages.mid_chat_changes import NEXT_REPLY, Layout
from claude_tui.json_values import Block, Json, dicts_in
from claude_tui.model import instructions
from claude_tui.model.message import (
    CALL_TYPES,
    SENT_WITH_NAME,
    SERVER_CALL_TYPES,
    THINKING_TYPES,
    Message,
    MessagePart,
    Role,
    sendable_messages,
)
from claude_tui.model.parts import calling_code_id, found_tools, result_text, tool_results
from claude_tui.tools.server_tools import is_filtering

RESUMABLE_STOP_REASONS = ("pause_turn", "compaction")
_MAX_RESULT_TEXT_CHARACTERS = 20_000
_CODE_TOOLS = ("bash_code_execution", "text_editor_code_execution")
_NO_RESULT = "This call was interrupted and has no result."


@dataclass(frozen=True)
class RequestContext:
    """Everything that a request depends on apart from its messages, such as the system prompt and tools."""

    platform: str
    # The system prompt, the tools, and the system messages that change them.
    layout: Layout = field(default_factory=Layout)
    cache: str = "off"
    image_bytes: int = 5_000_000
    # Files API IDs by SHA-256 hash, for files in the sandbox.
    file_ids: Mapping[str, str] = field(default_factory=dict)
    without_thinking: bool = False
    new_sandbox: bool = False
    is_one_off: bool = False  # No later request will contain the last prompt.
    shares_system: bool = False  # Other requests use the same system prompt, even though this is a one-off.
    cites: bool = False  # Citations are enabled for the documents.


class RequestHistory(NamedTuple):
    """A saved chat, converted into the form in which it is sent to the API.

    It also records what the conversion changed, such as thinking blocks that were left out.
    """

    body: Json  # The system prompt, tools and messages.
    prefix: str  # A hash of everything that the model sees before its reply.
    dropped_thinking: list[str]  # The IDs of the replies whose thinking is omitted for the first time.
    notices: list[str]
    reloaded: list[str]  # The hashes of the files that are loaded again into a new sandbox.
    # The saved message or attachment that each block of each message comes from.
    origins: list[list[MessagePart | None]]


class MisplacedChangeError(Exception):
    """A system message would stand where the API does not accept one, such as inside a paused reply."""


def build_history(
    branch: Sequence[Message], context: RequestContext, blob: Callable[[str], bytes | None]
) -> RequestHistory:
    """Convert the saved messages of `branch` into the system prompt, tools and messages of a request.

    `blob` returns an attachment's bytes for its hash, or None if the bytes are missing.
    """
    return _HistoryBuilder(branch, context, blob).build()


def sendable_attachments(branch: Sequence[Message]) -> list[tuple[Message, Block]]:
    """Return a (message, attachment) pair for each attachment that a request would send.

    `branch` holds the chat's messages, from the first to the latest."""
    return [
        (message, block)
        for message in sendable_messages(branch)
        for index, block in enumerate(message.content)
        if block["type"] == "attachment" and index not in message.details.get("excluded_blocks", ())
    ]


class _HistoryBuilder:
    """Converts saved messages into request messages, omitting or rewriting what the API would reject."""

    def __init__(
        self, branch: Sequence[Message], context: RequestContext, blob: Callable[[str], bytes | None]
    ) -> None:
        self._branch = branch
        self._sendable = sendable_messages(branch)
        self._context = context
        self._blob = blob
        self._results = tool_results(
            message for message in self._sendable if not message.details.get("foreign")
        )
        self._result_origins = {
            call_id: MessagePart(message.id)
            for message in self._sendable
            if message.role == "user"
            for call_id in tool_results([message])
        }
        self._layout = layout = context.layout
        tools = layout.known_tools.values()
        self._client_tools = {tool["name"] for tool in tools if "input_schema" in tool}
        self._server_tools = {tool.get("name") for tool in tools if "input_schema" not in tool}
        self._remote_servers = {tool.get("mcp_server_name") for tool in tools}
        self._filtering_tools = {tool["name"] for tool in tools if is_filtering(tool)}
        if self._filtering_tools:  # The platform then adds code execution itself.
            self._server_tools.add("code_execution")
        # The IDs of the calls to code execution that used a web tool which can no longer be called from code.
        self._outdated_code_calls = {
            calling_code_id(block)
            for message in self._sendable
            for block in message.content
            if "caller" in block
            and block["type"] in CALL_TYPES
            and block.get("name") not in self._filtering_tools
        } - {None}
        self._already_dropped_thinking = {
            id_ for message in branch for id_ in message.details.get("dropped_thinking", ())
        }
        self._system = layout.top.system
        # The model does not see a deferred tool until it is loaded.
        loaded_tools = [tool for tool in layout.top.tools if not tool.get("defer_loading")]
        self._digest = hashlib.sha256(json.dumps([self._system, loaded_tools], sort_keys=True).encode())
        self._messages: list[Json] = []
        self._sent_calls: set[str] = set()  # The IDs of the server-side calls added so far.
        self._open_server_calls: set[str] = set()  # Those whose result has not been added yet.
        # Whether any server tool result, which a citation may refer to, has been sent or omitted so far.
        self._sources_sent = self._sources_lost = False
        self._titles: list[object] = []  # The titles of the documents added so far.
        self._newly_dropped_thinking: list[str] = []
        self._notices: list[str] = []
        self._origins: list[list[MessagePart | None]] = []
        self._uploads: list[str] = []  # The hashes of all files added to the sandbox so far.
        self._uploads_before_the_last_reply: list[str] = []

    def build(self) -> RequestHistory:
        sendable_ids = {message.id for message in self._sendable}
        last_prompt = max((i for i, message in enumerate(self._branch) if message.is_prompt), default=-1)
        last = self._branch[-1] if self._branch else None
        date = told_date = instructions.date_in(self._branch[:1])
        is_after_top = False  # From there on, a system message tells a new date.
        for position, message in enumerate(self._branch):
            date = message.details.get("date", date)
            is_after_top |= message.id == self._layout.top.reply_id
            if date != told_date and message.is_prompt and message.id in sendable_ids and not is_after_top:
                self._add("user", _text(f"({instructions.date_sentence(date)})"))
                told_date = date
            if message.id not in sendable_ids:
                if message.role == "assistant" and tool_results([message]):
                    self._sources_lost = True
                self._drop_thinking(message)
            elif message.role == "user":
                self._add_prompt(message)
            else:
                self._add_reply(message, in_open_turn=position > last_prompt and self._resumes_turn(last))
        is_paused = (
            last
            and last.stop_reason in RESUMABLE_STOP_REASONS
            and last.id in sendable_ids
            and self._ends_in_server_work()
        )
        if not self._messages or (self._messages[-1]["role"] == "assistant" and not is_paused):
            self._add("user", _text("Continue."))
        to_reload = self._uploads_before_the_last_reply if self._context.new_sandbox else ()
        reloaded = self._attach_again(to_reload)
        self._add_system_message(NEXT_REPLY)
        prefix = self._digest.hexdigest()[:32]
        return RequestHistory(
            self._body(),
            prefix,
            self._newly_dropped_thinking,
            self._notices,
            reloaded,
            self._origins,
        )

    def _add_system_message(self, reply_id: str, *, is_reply_sent: bool = True) -> None:
        """Add the system message that comes before the reply with this ID, if there is one."""
        if message := self._layout.messages.get(reply_id):
            follows_user = self._messages and self._messages[-1]["role"] == "user"
            if not (is_reply_sent and follows_user) or self._open_server_calls:
                raise MisplacedChangeError
            self._messages.append(message)
            self._origins.append([])
            self._digest.update(json.dumps(message, sort_keys=True).encode())

    def _attach_again(self, hashes: Sequence[str]) -> list[str]:
        """Add already uploaded files to the latest prompt, so that a new code execution sandbox loads them.

        `hashes` holds the SHA-256 hashes of the files to add. Return the hashes of the files that were added.
        """
        # A new code execution sandbox loads only the files that are attached after the last finished reply.
        ends_with_prompt = self._messages and self._messages[-1]["role"] == "user"
        reloaded = [
            sha256 for sha256 in dict.fromkeys(hashes) if sha256 in self._uploads and ends_with_prompt
        ]
        for sha256 in reloaded:
            self._add("user", {"type": "container_upload", "file_id": self._context.file_ids[sha256]})
        return reloaded

    def _resumes_turn(self, last: Message | None) -> bool:
        """Return True if the model can continue its answer from `last`, the chat's last message.

        The model can continue after a user message, such as a tool result, or after a paused reply.
        """
        if last is None or last.excluded or last.status != "complete":
            return False
        return last.role == "user" or last.stop_reason in RESUMABLE_STOP_REASONS

    def _ends_in_server_work(self) -> bool:
        kinds = {block["type"] for block in self._messages[-1]["content"]} if self._messages else set()
        return bool(kinds & {*SERVER_CALL_TYPES, "compaction"}) or any(
            kind.endswith("_tool_result") for kind in kinds
        )

    def _add(
        self, role: Role, block: Block, origin: MessagePart | None = None, identity: Block | None = None
    ) -> None:
        """Add a content block to the end of the request, starting a new message if the role changes.

        `origin` is the saved message or attachment that the block came from.

        This also updates the request's hash, which is used to detect changes to the chat's history. If
        `identity` is given, `identity` is hashed in place of `block`.
        """
        if not self._messages or self._messages[-1]["role"] != role:
            self._messages.append({"role": role, "content": []})
            self._origins.append([])
        self._origins[-1].append(origin)
        self._messages[-1]["content"].append(block)
        if block["type"] in SERVER_CALL_TYPES:
            self._open_server_calls.add(block["id"])
        self._open_server_calls.discard(block.get("tool_use_id", ""))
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
        sent = self._convert_attachment(block)
        name = str(block.get("name"))
        cites = self._context.cites
        identity = block if sent["type"] in ("image", "document") else None
        if block.get(SENT_WITH_NAME) and sent["type"] == "image":
            self._add("user", _text(f"Image {json.dumps(name, ensure_ascii=False)}:"), origin)
        elif block.get(SENT_WITH_NAME) and sent["type"] == "document":
            sent["title"] = name
            if cites:
                sent["citations"] = {"enabled": True}
            identity = block | {"cites": cites}
        if sent["type"] == "document":
            self._titles.append(sent.get("title"))
        self._add("user", sent, origin, identity)

    def _convert_attachment(self, block: Block) -> Block:
        """Convert a saved attachment into an API block, or into a text note if it cannot be sent."""
        name, kind = block.get("name"), block.get("kind")
        if file_id := self._context.file_ids.get(block["sha256"]):
            self._uploads.append(block["sha256"])
            return {"type": "container_upload", "file_id": file_id}
        data = None if kind == "file" else self._blob(block["sha256"])
        if data and kind == "text":
            quoted = json.dumps(name, ensure_ascii=False)
            tag = block["holds"] if block.get("holds") in ("folder", "changes") else "file"
            return _text(f"<{tag} name={quoted}>\n{data.decode(errors='replace')}\n</{tag}>")
        if data and kind == "pdf":
            return {"type": "document", "source": _base64_source(data, block["media_type"])}
        image = images.prepare_stored_image(data, block, self._context.image_bytes) if data else None
        if image:
            return {"type": "image", "source": _base64_source(image.data, image.media_type)}
        if kind == "file":
            reason = "code execution is off"
        elif data:
            reason = "it is too large for this platform"
        else:
            reason = "it is missing"
        self._notices.append(f"{name} was not sent: {reason}.")
        return _text(f"(The attachment {name} is not available.)")

    def _add_reply(self, message: Message, in_open_turn: bool) -> None:
        blocks = self._sendable_blocks(message, in_open_turn)
        # The API rejects a message that ends in thinking.
        while blocks and blocks[-1]["type"] in THINKING_TYPES:
            blocks.pop()
        if blocks and not self._messages:
            self._add("user", _text("(The start of this chat is left out.)"))
        if blocks:
            self._attach_again(message.details.get("reloaded", ()))
            self._uploads_before_the_last_reply = list(self._uploads)
        self._add_system_message(message.id, is_reply_sent=bool(blocks))
        prefix_matches = message.details.get("prefix") == self._digest.hexdigest()[:32]
        if (
            not prefix_matches
            or message.id in self._already_dropped_thinking
            or self._context.without_thinking
        ):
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
                result = _valid_tool_result(self._results.get(call["id"], missing))
                self._add("user", self._register_documents(result), self._result_origins.get(call["id"]))

    def _register_documents(self, result: Block) -> Block:
        """Return a tool result whose documents, such as fetched PDFs, can be cited like all the others."""
        parts = dicts_in(result.get("content"))
        titles = [part.get("title") for part in parts if part.get("type") == "document"]
        self._titles += titles
        if not titles or not self._context.cites:
            return result
        citations = {"citations": {"enabled": True}}
        return result | {
            "content": [part | citations if part["type"] == "document" else part for part in parts]
        }

    def _drop_thinking(self, message: Message) -> None:
        signed = "prefix" in message.details and any(map(_is_signed, message.content))
        if signed and message.id not in self._already_dropped_thinking:
            self._newly_dropped_thinking.append(message.id)

    def _sendable_blocks(self, message: Message, in_open_turn: bool) -> list[Block]:
        """Return a saved reply's content blocks in a form that the API accepts. Some may be left out.

        Set `in_open_turn` if the model is going to continue this reply. A call to a server-side tool is then
        kept even if its result has not arrived yet.
        """
        if message.details.get("foreign"):
            return [_text(message.text)] if message.text else []
        if "agent_session" in message.details:
            return self._agent_reply_as_text(message)
        kinds = [block["type"] for block in message.content]
        last_fallback = max((i for i, kind in enumerate(kinds) if kind == "fallback"), default=-1)
        may_be_pending = in_open_turn and message.status == "complete"
        blocks: list[Block] = []
        is_altered = False  # Thinking that follows a changed or omitted block is not sent.
        whitespace = ""
        for index, (kind, block) in enumerate(zip(kinds, message.content, strict=True)):
            superseded = index < last_fallback
            sent: Block | None
            if kind == "text":
                # The API rejects a blank text block, so its whitespace moves to the next one.
                if not block.get("text", "").strip():
                    if index and kinds[index - 1] == "text":
                        whitespace += block.get("text", "")
                    continue
                sent = self._text_without_citations(block)
            elif kind in THINKING_TYPES:
                sent = block if _is_signed(block) and not is_altered and not superseded else None
            elif index == message.details.get("unfinished_block") and "tool_use_id" not in block:
                sent = None
            elif kind in CALL_TYPES:
                if superseded and kind == "tool_use":
                    sent = None
                else:
                    sent = self._convert_call(block, may_be_pending and not superseded)
            elif "tool_use_id" in block:
                sent = self._convert_result(block) if block["tool_use_id"] in self._sent_calls else None
                if sent is None:
                    self._sources_lost = True
                else:
                    self._sources_sent = True
            else:  # Only the platform that generated an unknown block can be expected to accept it.
                is_other_platform = message.platform != self._context.platform
                sent = None if is_other_platform or (superseded and kind == "connector_text") else block
            if sent is not block and not superseded:
                is_altered = True
            if sent is not None:
                if whitespace and kind == "text":
                    sent = sent | {"text": whitespace + sent["text"]}
                blocks.append(sent)
            whitespace = ""
        return blocks

    def _agent_reply_as_text(self, message: Message) -> list[Block]:
        """Return a Managed Agent's reply as text blocks, with its tool calls described in words.

        Real tool calls cannot be sent, because the agent's tools exist only in the agent's sandbox. The model
        could confuse them with this chat's tools that have the same names.
        """
        blocks = []
        for block in message.content:
            if block["type"] in CALL_TYPES:
                blocks.append(self._call_as_text(block))
            elif block["type"] == "text" and block["text"].strip():
                blocks.append(_text(block["text"]))
        return blocks

    def _convert_result(self, block: Block) -> Block:
        if page := document_citations.fetched_document(block):
            self._titles.append(page.get("title"))
        return block if self._context.cites else document_citations.without_citations(block)

    def _text_without_citations(self, block: Block) -> Block:
        """Remove all citations from a text block if it cites a source that is not in the request.

        Return the resulting block. The original is not modified.
        """
        if all(map(self._is_source_present, dicts_in(block.get("citations")))):
            return block
        return _text(block["text"])

    def _is_source_present(self, citation: Json) -> bool:
        """Return whether the source that a citation refers to is in the request.

        A citation names a document by its index. If an earlier document is omitted from the request, that
        index points to the wrong document. For that reason, the document's title is compared too."""
        index = citation.get("document_index")
        if not isinstance(index, int):
            return self._sources_sent and not self._sources_lost
        is_present = 0 <= index < len(self._titles) and self._titles[index] == citation.get("document_title")
        return is_present and self._context.cites

    def _is_tool_enabled(self, server_call: Block) -> bool:
        if server := server_call.get("server_name"):
            return server in self._remote_servers
        name = server_call.get("name")
        if self._outdated_code_calls & {server_call.get("id"), calling_code_id(server_call)}:
            return False
        if (caller_id := calling_code_id(server_call)) and caller_id not in self._sent_calls:
            return False
        # The API rejects the result of a tool search if a tool that it found is no longer defined.
        found = found_tools(self._results.get(server_call.get("id", ""), {}).get("content"))
        return (
            self._layout.known_tools.keys() >= set(found)
            and ("code_execution" if name in _CODE_TOOLS else name) in self._server_tools
        )

    def _convert_call(self, call: Block, may_be_pending: bool) -> Block | None:
        """Return the block to send for a saved tool call, or None to omit the call.

        A call to a tool that is no longer enabled becomes a text description. A server-side call without a
        result is omitted, unless `may_be_pending` says that the result can still arrive.
        """
        name = call.get("name")
        result = self._results.get(call.get("id", ""))
        if call["type"] == "tool_use":
            if name in self._client_tools and "id" in call:
                return call
        elif result is None and not may_be_pending:
            return None
        elif self._is_tool_enabled(call) and "id" in call:
            self._sent_calls.add(call["id"])
            return call
        return self._call_as_text(call)

    def _call_as_text(self, call: Block) -> Block:
        """Return a text block that describes a tool call and its result.

        If the request does not enable the tool, this text is sent instead of the call."""
        result = self._results.get(call.get("id", ""))
        outcome = result_text(result.get("content")) if result else _NO_RESULT
        if len(outcome) > _MAX_RESULT_TEXT_CHARACTERS:
            outcome = f"{outcome[:_MAX_RESULT_TEXT_CHARACTERS]} (cut)"
        arguments = json.dumps(call.get("input"), ensure_ascii=False, sort_keys=True)
        return _text(
            f"\n\n(The tool {call.get('name')} was called with {arguments} and gave:\n{outcome})\n\n"
        )

    def _body(self) -> Json:
        """Return the request's system prompt, tools and messages, with prompt caching markers added."""
        context = self._context
        cache_control = {"type": "ephemeral"}
        if context.cache == "1h":
            cache_control["ttl"] = "1h"
        mark = {"cache_control": cache_control}
        # The markers go on blocks, because Bedrock rejects the top-level form. The second to last user
        # message is marked too: the previous request wrote the cache there, and after a long reply that
        # point may be further back than the server searches.
        marked = [message for message in self._messages if message["role"] == "user"][-2:]
        if context.cache == "off":
            marked = []
        elif context.is_one_off:
            marked = marked[:-1]
        for message in marked:
            content = message["content"]
            markable = [i for i, block in enumerate(content) if block["type"] != "container_upload"]
            if markable:
                content[markable[-1]] = content[markable[-1]] | mark
        is_shared = context.shares_system and context.cache != "off"
        body: Json = {}
        if self._system.strip():
            system_block = _text(self._system)
            if marked or is_shared:
                system_block |= mark
            body["system"] = [system_block]
        if tools := [*self._layout.top.tools, *self._layout.added_tools]:
            body["tools"] = tools
        return body | {"messages": self._messages}


def _text(text: str) -> Block:
    return {"type": "text", "text": text}


def _valid_tool_result(result: Block) -> Block:
    """Return a tool result in a form that the API accepts. An error result may contain only text."""
    content = result.get("content")
    if result.get("is_error") and any(part.get("type") != "text" for part in dicts_in(content)):
        return result | {"content": result_text(content)}
    return result


def _is_signed(block: Block) -> bool:
    return block["type"] in THINKING_TYPES and bool(block.get("signature") or block.get("data"))


def _base64_source(data: bytes, media_type: str) -> Json:
    return {"type": "base64", "media_type": media_type, "data": base64.b64encode(data).decode()}
