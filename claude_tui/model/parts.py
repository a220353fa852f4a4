"""Convert a message's content blocks into the parts that a reader sees, on screen and in exports."""

import base64
import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from claude_tui.drawing_fallback import with_fallback
from claude_tui.json_values import Block, Json, as_dict, dicts_in
from claude_tui.model.message import CALL_TYPES, CHAT_PREFIX, Message, MessageDetails
from claude_tui.text import one_line, plural

TOOL_DENIED_MESSAGE = "The user denied this call."


@dataclass(frozen=True)
class TextPart:
    """A passage of Markdown text, with a mark such as [1] after each piece that cites a source."""

    # The index of the part's first block in the message. The other part classes use it the same way.
    index: int
    text: str


@dataclass(frozen=True)
class Thinking:
    """The model's reasoning before or between the parts of its answer."""

    index: int
    text: str  # Empty if the platform withheld it.


class Picture(NamedTuple):
    """An image in a message, given either as the hash of a stored file or as base64 data."""

    name: str
    sha256: str = ""  # The hash of a stored file.
    encoded: str = ""  # The image itself in base64, if it is not a stored file.

    def read_bytes(self, blob: Callable[[str], bytes | None]) -> bytes:
        """Return the image's bytes, or empty bytes if it is missing or damaged.

        `blob` is called to read a stored file by its hash.
        """
        try:
            if self.sha256:
                return blob(self.sha256) or b""
            return base64.b64decode(self.encoded, validate=True)
        except ValueError:
            return b""


@dataclass(frozen=True)
class ToolCall:
    """A tool call together with its result, prepared for display."""

    index: int
    summary: str  # One line, such as: Searched the web: "jitter" · 5 results
    input: str
    language: str  # The language of the input, for syntax highlighting.
    output: str | None  # None until there is a result.
    failed: bool = False
    file_ids: tuple[str, ...] = ()
    # Images that the tool returned, or that it generated and the user downloaded.
    pictures: tuple[Picture, ...] = ()


@dataclass(frozen=True)
class AttachmentPart:
    """A file attached to a message, prepared for display."""

    index: int
    summary: str  # One line, such as: chart.png · 800×600 · 12 kB
    block: Block

    @property
    def picture(self) -> Picture | None:
        if self.block.get("kind") == "image" and self.block.get("sha256"):
            return Picture(str(self.block.get("name") or "image"), self.block["sha256"])
        return None


@dataclass(frozen=True)
class OtherPart:
    """A content block that has no special display, perhaps because its type is newer than this program."""

    index: int
    summary: str
    body: str


class CitedSource(NamedTuple):
    """A web page or document that a reply cites, with the number that marks it in the text."""

    number: int
    title: str
    url: str  # This may be empty, and has not been validated as a web address.


Part = TextPart | Thinking | ToolCall | AttachmentPart | OtherPart


@dataclass
class ParsedMessage:
    """A message that has been split into parts for display, such as text, thinking and tool calls.

    `sources` lists the web pages and documents that the text cites.
    """

    parts: list[Part] = field(default_factory=list)
    sources: list[CitedSource] = field(default_factory=list)


def tool_results(messages: Iterable[Message]) -> dict[str, Block]:
    """Return the tool results in the messages, keyed by the ID of their tool call.

    For a tool that runs locally, the call is in one message and the result is in the next message.
    """
    blocks = (block for message in messages for block in message.content)
    return {block["tool_use_id"]: block for block in blocks if isinstance(block.get("tool_use_id"), str)}


def parse_message(message: Message, later_results: Mapping[str, Block] | None = None) -> ParsedMessage:
    """Split a message into displayable parts, and collect the sources that it cites.

    `later_results` holds the tool results from later messages, keyed by the ID of their tool call. A tool
    result is displayed with its call, not with the message that contains the result. So a message that
    contains only tool results has no parts.
    """
    parsed = ParsedMessage()
    results = {**(later_results or {}), **tool_results([message])}
    parts = parsed.parts
    follows_reply_text = False
    for index, block in enumerate(message.content):
        kind = block.get("type")
        read_block = partial(_parse_block, index, message, results, parsed.sources)
        part = with_fallback(read_block, partial(_fallback_part, index, block))
        last = parts[-1] if parts else None
        if follows_reply_text and isinstance(part, TextPart) and isinstance(last, TextPart):
            parts[-1] = TextPart(last.index, last.text + part.text)
        elif part:
            parts.append(part)
        follows_reply_text = kind == "text" and message.role == "assistant"
    for chat in message.details.get("used_chats", ()):
        title = f"Past chat: {one_line(chat['title'], 80)}"
        parsed.sources.append(CitedSource(len(parsed.sources) + 1, title, CHAT_PREFIX + chat["id"]))
    parsed.parts = [part for part in parts if not isinstance(part, TextPart) or part.text.strip()]
    return parsed


def _parse_block(
    index: int, message: Message, results: Mapping[str, Block], sources: list[CitedSource]
) -> Part | None:
    block = message.content[index]
    kind = block.get("type")
    if kind == "text":
        return TextPart(index, _cited(block, sources, message))
    if kind == "thinking":
        return Thinking(index, block.get("thinking", ""))
    if kind == "redacted_thinking":
        return Thinking(index, "")
    if kind in CALL_TYPES:
        return _parse_tool_call(index, block, results.get(str(block.get("id"))), message.details)
    if kind == "attachment":
        return AttachmentPart(index, describe_attachment(block), block)
    if "tool_use_id" in block:  # A tool result is shown with its call.
        return None
    return _parse_other_block(index, block)


def _fallback_part(index: int, block: Block) -> Part | None:
    if isinstance(block.get("text"), str):
        return TextPart(index, block["text"])
    return OtherPart(index, "A block that could not be read", _format_json(block))


def part_as_plain_text(part: Part) -> str:
    """Return a part as plain text, to show in its place if it cannot be drawn."""
    match part:
        case TextPart() | Thinking():
            return str(part.text)
        case ToolCall():
            return "\n".join(filter(None, [part.summary, part.input, part.output]))
        case AttachmentPart():
            return part.summary
        case OtherPart():
            return f"{part.summary}\n{part.body}"


def message_as_plain_text(message: Message) -> str:
    """Return a whole message as plain text, to show in its place if it cannot be drawn."""
    texts = (str(block["text"]) if "text" in block else _format_json(block) for block in message.content)
    return "\n\n".join(texts)


def list_pictures(message: Message, later_results: Mapping[str, Block]) -> list[Picture]:
    """Return all images in a message, both from attachments and from tool calls.

    `later_results` holds the tool results from later messages, keyed by the ID of their tool call.
    """
    images: list[Picture] = []
    for part in parse_message(message, later_results).parts:
        if isinstance(part, ToolCall):
            images += part.pictures
        elif isinstance(part, AttachmentPart) and part.picture:
            images.append(part.picture)
    return images


def describe_attachment(block: Block) -> str:
    """Return a one-line description of an attachment, such as "chart.png · 800×600 · 12 kB"."""
    return " · ".join([one_line(str(block.get("name") or "attachment"), 80), *attachment_facts(block)])


def attachment_facts(block: Block) -> list[str]:
    """Return short descriptions of an attachment's size, such as `["3 pages", "12 kB"]`."""
    facts = []
    if "width" in block:
        facts.append(f"{block['width']}×{block.get('height')}")
    for noun in ("page", "cell", "file"):
        count = block.get(f"{noun}s")
        if isinstance(count, int):
            facts.append(plural(count, noun))
    if block.get("left_out"):
        facts.append(f"{block['left_out']} left out")
    size = block.get("size")
    if isinstance(size, int):
        facts.append(_format_size(size))
    return facts


def _format_size(size: int) -> str:
    if size >= 1e6:
        return f"{size / 1e6:.1f} MB"
    if size >= 1e3:
        return f"{size / 1e3:.0f} kB"
    return f"{size} B"


def _cited(block: Block, sources: list[CitedSource], message: Message) -> str:
    """Return the text of a text block, followed by its citation marks, such as [1].

    Each cited source that is not in `sources` yet is appended to that list.
    """
    text: str = block.get("text", "")
    numbers = []
    for citation in dicts_in(block.get("citations")):
        url = str(citation.get("url") or _find_fetched_url(message, citation.get("document_title")))
        title = one_line(str(citation.get("title") or citation.get("document_title") or url or "Document"))
        pages = _format_page_range(citation)
        title += pages
        matches = (
            known for known in sources if known.url == url and (known.title == title or (url and not pages))
        )
        source = next(matches, None)
        if source is None:
            source = CitedSource(len(sources) + 1, title, url)
            sources.append(source)
        numbers.append(source.number)
    if not numbers:
        return text
    body = text.rstrip()
    marks = "".join(f"[{number}]" for number in dict.fromkeys(numbers))
    separator = "\n" if body.endswith("```") else " "
    return f"{body}{separator}{marks}{text[len(body) :]}"


def _format_page_range(citation: Json) -> str:
    first = citation.get("start_page_number")
    end = citation.get("end_page_number")  # This page is not included in the range.
    if not isinstance(first, int):
        return ""
    if isinstance(end, int) and end - 1 > first:
        return f", pages {first}–{end - 1}"
    return f", page {first}"


def _find_fetched_url(message: Message, title: object) -> str:
    """Return the URL of the fetched web page with this title, or "" unless exactly one URL matches.

    A citation identifies a fetched page only by its title.
    """
    results = dicts_in(
        [block.get("content") for block in message.content if block.get("type") == "web_fetch_tool_result"]
    )
    urls = {
        str(result.get("url") or "")
        for result in results
        if any(page.get("title") == title for page in dicts_in([result.get("content")]))
    }
    return urls.pop() if len(urls) == 1 else ""


def _parse_tool_call(index: int, call: Block, result: Block | None, details: MessageDetails) -> ToolCall:
    name = str(call.get("name", "tool"))
    raw_input = call.get("input")
    arguments: Json = as_dict(raw_input)
    content = result.get("content") if result else None
    source, language = _format_json(raw_input), "json"
    if name == "web_search":
        summary = f'Searched the web: "{arguments.get("query", "")}"' if arguments else "Searching the web"
        if isinstance(content, list):
            summary = f"{one_line(summary, 120)} · {plural(len(content), 'result')}"
    elif name in ("web_fetch", "fetch_url"):
        summary = f"Fetched {arguments.get('url', '')}"
    elif name.startswith("tool_search_tool_"):
        summary = f'Searched the tools: "{arguments.get("query") or arguments.get("pattern") or ""}"'
        if isinstance(content, dict) and "tool_references" in content:
            content = ", ".join(found_tools(content))
            summary = f"{one_line(summary, 90)} · {content or 'none found'}"
    elif name == "past_chats" and arguments.get("chat_id"):
        summary = f"Read the past chat {arguments['chat_id']}"
    elif name == "past_chats":
        summary = (
            f'Searched past chats: "{arguments["query"]}"' if arguments.get("query") else "Listed past chats"
        )
    elif name in ("bash_code_execution", "code_execution"):
        source = str(arguments.get("command") or arguments.get("code") or "")
        language = "bash" if "command" in arguments else "python"
        summary = f"Ran code: {one_line(source, 60)}" if source else "Writing code"
    elif name == "bash" and "agent_session" in details and arguments.get("command"):
        source, language = str(arguments["command"]), "bash"
        label = "Ran" if result and not result.get("is_error") else "Command"
        summary = f"{label}: {one_line(source, 80)}"
    elif name == "text_editor_code_execution":
        summary = f"Sandbox file: {arguments.get('command', '')} {arguments.get('path', '')}"
    else:
        server = f"{call['server_name']}: " if call.get("server_name") else ""
        verb = "Called" if result else "Asked for"
        summary = f"{verb} {server}{name} {one_line(', '.join(map(str, arguments.values())), 60)}"
    result_fields: Json = as_dict(content)
    error = result_fields.get("error_code")
    if not error and result_fields.get("return_code"):
        error = f"exit {result_fields['return_code']}"
    if not error and result and result.get("is_error"):
        error = "denied" if result_text(content).endswith(TOOL_DENIED_MESSAGE) else "failed"
    file_ids = tuple(
        str(item["file_id"]) for item in dicts_in(result_fields.get("content")) if item.get("file_id")
    )
    notes = [("↳ " if calling_code_id(call) else "") + one_line(summary, 160)]
    if error:
        notes.append(one_line(str(error)))
    if file_ids:
        notes.append(plural(len(file_ids), "file"))
    output = None if result is None else result_text(content)
    plots = [
        Picture(plot["name"], plot["sha256"])
        for plot in details.get("plots", ())
        if plot["file_id"] in file_ids
    ]
    pictures = (*_returned_pictures(content), *plots)
    return ToolCall(index, " · ".join(notes), source, language, output, bool(error), file_ids, pictures)


def calling_code_id(call: Block) -> str | None:
    """Return the ID of the code execution call from which a tool was called, or None for a direct call."""
    caller_id = as_dict(call.get("caller")).get("tool_id")
    return caller_id if isinstance(caller_id, str) else None


def found_tools(search_result: Any) -> list[str]:
    """Return the names of the tools in the content of a tool search's result."""
    return [str(each.get("tool_name")) for each in dicts_in(as_dict(search_result).get("tool_references"))]


def _returned_pictures(content: Any) -> Iterator[Picture]:
    for item in dicts_in(content):
        source = item.get("source")
        if item.get("type") == "image" and isinstance(source, dict) and isinstance(source.get("data"), str):
            yield Picture("Image from a tool", encoded=source["data"])


def result_text(content: Any, depth: int = 0) -> str:
    """Return a tool result as plain text, without its encrypted and binary fields."""
    if depth > 8 or content is None:
        return ""
    if isinstance(content, list):
        return "\n".join(filter(None, (result_text(item, depth + 1) for item in content)))
    if not isinstance(content, dict):
        return str(content)
    source = content.get("source")
    if content.get("type") in ("image", "document") and isinstance(source, dict):
        if source.get("type") == "text":
            return str(source.get("data"))
        return f"[{source.get('media_type', 'file')}]"
    readable_keys = (
        "title",
        "url",
        "text",
        "stdout",
        "stderr",
        "error_code",
        "error_message",
        "content",
        "file_id",
    )
    if not any(key in content for key in readable_keys):
        return _format_json({key: value for key, value in content.items() if not key.startswith("encrypted")})
    return result_text([content.get(key) for key in readable_keys], depth + 1).rstrip()


def _parse_other_block(index: int, block: Block) -> OtherPart:
    kind = str(block.get("type"))
    if kind == "compaction":
        return OtherPart(index, "The server summarised the earlier turns", str(block.get("content") or ""))
    target = block.get("to")
    if kind == "fallback" and isinstance(target, dict):
        category = as_dict(block.get("trigger")).get("category")
        body = f"{as_dict(block.get('from')).get('model', 'The first model')} declined"
        summary = one_line(f"The server switched to {target.get('model')}")
        return OtherPart(index, summary, f"{body} ({category})." if category else f"{body}.")
    body = re.sub(r'"[A-Za-z0-9+/=]{200,}"', '"…"', _format_json(block))
    return OtherPart(index, one_line(kind.replace("_", " ").capitalize()), body)


def _format_json(value: Any) -> str:
    return json.dumps(value, indent=2, ensure_ascii=False)
