"""A message's blocks as the parts that a reader sees. The screen and the exports share this."""

import base64
import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from claude_tui.drawing_fallback import with_fallback
from claude_tui.json_values import Block, Json, object_in, objects_in
from claude_tui.model.message import CALL_TYPES, Message, MessageDetails
from claude_tui.text import one_line, plural

DENIED = "The user denied this call."


@dataclass(frozen=True)
class TextPart:
    """Markdown, with a mark such as [1] after each cited stretch."""

    index: int  # of its first block in the message, as for the other parts
    text: str


@dataclass(frozen=True)
class Thinking:
    index: int
    text: str  # empty if the platform withheld it


class Picture(NamedTuple):
    name: str
    sha256: str = ""  # of a stored file
    encoded: str = ""  # else the image itself, in base64

    def data(self, blob: Callable[[str], bytes | None]) -> bytes:
        """Empty if it is missing or damaged."""
        try:
            return (
                (blob(self.sha256) or b"") if self.sha256 else base64.b64decode(self.encoded, validate=True)
            )
        except ValueError:
            return b""


@dataclass(frozen=True)
class ToolCall:
    index: int
    summary: str  # one line: Searched the web: "jitter" · 5 results
    input: str
    language: str  # of the input, for highlighting
    output: str | None  # None until there is a result
    failed: bool = False
    file_ids: tuple[str, ...] = ()
    pictures: tuple[Picture, ...] = ()  # those that it returned, or made and that were downloaded


@dataclass(frozen=True)
class AttachmentPart:
    index: int
    summary: str  # chart.png · 800×600 · 12 kB
    block: Block

    @property
    def picture(self) -> Picture | None:
        is_stored_image = self.block.get("kind") == "image" and self.block.get("sha256")
        return (
            Picture(str(self.block.get("name") or "image"), self.block["sha256"]) if is_stored_image else None
        )


@dataclass(frozen=True)
class OtherPart:
    """A block with no look of its own, perhaps of a type that is newer than this program."""

    index: int
    summary: str
    body: str


class CitedSource(NamedTuple):
    number: int
    title: str
    url: str  # may be empty, and is not checked to be a web address


Part = TextPart | Thinking | ToolCall | AttachmentPart | OtherPart


@dataclass
class ParsedMessage:
    parts: list[Part] = field(default_factory=list)
    sources: list[CitedSource] = field(default_factory=list)


def tool_results(messages: Iterable[Message]) -> dict[str, Block]:
    """Results by the ID of their call. A local tool's result is in the message after the call's."""
    blocks = (block for message in messages for block in message.content)
    return {block["tool_use_id"]: block for block in blocks if isinstance(block.get("tool_use_id"), str)}


def read(message: Message, later_results: Mapping[str, Block] | None = None) -> ParsedMessage:
    """A result is shown with its call, so a message of tool results alone has no parts."""
    reading = ParsedMessage()
    results = {**(later_results or {}), **tool_results([message])}
    parts, continues = reading.parts, False
    for index, block in enumerate(message.content):
        kind = block.get("type")
        read_block = partial(_read_block, index, message, results, reading.sources)
        part = with_fallback(read_block, partial(_unreadable, index, block))
        if continues and isinstance(part, TextPart) and isinstance(last := parts[-1], TextPart):
            parts[-1] = TextPart(last.index, last.text + part.text)
        elif part:
            parts.append(part)
        continues = kind == "text" and message.role == "assistant"
    reading.parts = [part for part in parts if not isinstance(part, TextPart) or part.text.strip()]
    return reading


def _read_block(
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
        return _tool_call(index, block, results.get(str(block.get("id"))), message.details)
    if kind == "attachment":
        return AttachmentPart(index, describe_attachment(block), block)
    return None if "tool_use_id" in block else _other(index, block)


def _unreadable(index: int, block: Block) -> Part | None:
    if isinstance(block.get("text"), str):
        return TextPart(index, block["text"])
    return OtherPart(index, "A block that could not be read", _json(block))


def source_of(part: Part) -> str:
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


def source_of_message(message: Message) -> str:
    """Return a whole message as plain text, to show in its place if it cannot be drawn."""
    texts = (str(block["text"]) if "text" in block else _json(block) for block in message.content)
    return "\n\n".join(texts)


def pictures(message: Message, later_results: Mapping[str, Block]) -> list[Picture]:
    found: list[Picture] = []
    for part in read(message, later_results).parts:
        if isinstance(part, ToolCall):
            found += part.pictures
        elif isinstance(part, AttachmentPart) and part.picture:
            found.append(part.picture)
    return found


def describe_attachment(block: Block) -> str:
    return " · ".join([one_line(str(block.get("name") or "attachment"), 80), *attachment_facts(block)])


def attachment_facts(block: Block) -> list[str]:
    facts = []
    if "width" in block:
        facts.append(f"{block['width']}×{block.get('height')}")
    facts += [
        plural(n, noun) for noun in ("page", "cell", "file") if isinstance(n := block.get(f"{noun}s"), int)
    ]
    if block.get("left_out"):
        facts.append(f"{block['left_out']} left out")
    if isinstance(size := block.get("size"), int):
        facts.append(
            f"{size / 1e6:.1f} MB" if size >= 1e6 else f"{size / 1e3:.0f} kB" if size >= 1e3 else f"{size} B"
        )
    return facts


def _cited(block: Block, sources: list[CitedSource], message: Message) -> str:
    text: str = block.get("text", "")
    numbers = []
    for citation in objects_in(block.get("citations")):
        url = str(citation.get("url") or _fetched_from(message, citation.get("document_title")))
        title = one_line(str(citation.get("title") or citation.get("document_title") or url or "Document"))
        title += (pages := _pages(citation))
        same = (
            known for known in sources if known.url == url and (known.title == title or (url and not pages))
        )
        source = next(same, None)
        if source is None:
            sources.append(source := CitedSource(len(sources) + 1, title, url))
        numbers.append(source.number)
    if not numbers:
        return text
    body = text.rstrip()
    marks = "".join(f"[{number}]" for number in dict.fromkeys(numbers))
    joint = "\n" if body.endswith("```") else " "
    return f"{body}{joint}{marks}{text[len(body) :]}"


def _pages(citation: Json) -> str:
    first, end = citation.get("start_page_number"), citation.get("end_page_number")  # the end is not included
    if not isinstance(first, int):
        return ""
    return f", pages {first}–{end - 1}" if isinstance(end, int) and end - 1 > first else f", page {first}"


def _fetched_from(message: Message, title: object) -> str:
    """A citation names a fetched page by its title alone."""
    results = objects_in(
        [b.get("content") for b in message.content if b.get("type") == "web_fetch_tool_result"]
    )
    urls = {
        str(result.get("url") or "")
        for result in results
        if any(page.get("title") == title for page in objects_in([result.get("content")]))
    }
    return urls.pop() if len(urls) == 1 else ""


def _tool_call(index: int, call: Block, result: Block | None, details: MessageDetails) -> ToolCall:
    name, given = str(call.get("name", "tool")), call.get("input")
    arguments: Json = object_in(given)
    content = result.get("content") if result else None
    source, language = _json(given), "json"
    if name == "web_search":
        summary = f'Searched the web: "{arguments.get("query", "")}"' if arguments else "Searching the web"
        if isinstance(content, list):
            summary = f"{one_line(summary, 120)} · {plural(len(content), 'result')}"
    elif name == "web_fetch":
        summary = f"Fetched {arguments.get('url', '')}"
    elif name in ("bash_code_execution", "code_execution"):
        source = str(arguments.get("command") or arguments.get("code") or "")
        language = "bash" if "command" in arguments else "python"
        summary = f"Ran code: {one_line(source, 60)}" if source else "Writing code"
    elif name == "bash" and "agent_session" in details and arguments.get("command"):
        source, language = str(arguments["command"]), "bash"
        summary = f"{'Ran' if result and not result.get('is_error') else 'Command'}: {one_line(source, 80)}"
    elif name == "text_editor_code_execution":
        summary = f"Sandbox file: {arguments.get('command', '')} {arguments.get('path', '')}"
    else:
        server = f"{call['server_name']}: " if call.get("server_name") else ""
        verb = "Called" if result else "Asked for"
        summary = f"{verb} {server}{name} {one_line(', '.join(map(str, arguments.values())), 60)}"
    about: Json = object_in(content)
    fault = about.get("error_code") or (about.get("return_code") and f"exit {about['return_code']}")
    fault = fault or (
        result
        and result.get("is_error")
        and ("denied" if result_text(content).endswith(DENIED) else "failed")
    )
    files = tuple(str(item["file_id"]) for item in objects_in(about.get("content")) if item.get("file_id"))
    notes = [
        one_line(summary, 160),
        *([one_line(str(fault))] if fault else []),
        *([plural(len(files), "file")] if files else []),
    ]
    output = None if result is None else result_text(content)
    plots = [
        Picture(plot["name"], plot["sha256"]) for plot in details.get("plots", ()) if plot["file_id"] in files
    ]
    pictures = (*_returned_pictures(content), *plots)
    return ToolCall(index, " · ".join(notes), source, language, output, bool(fault), files, pictures)


def _returned_pictures(content: Any) -> Iterator[Picture]:
    for item in objects_in(content):
        source = item.get("source")
        if item.get("type") == "image" and isinstance(source, dict) and isinstance(source.get("data"), str):
            yield Picture("Image from a tool", encoded=source["data"])


def result_text(content: Any, depth: int = 0) -> str:
    """A tool result as plain text, without its encrypted and binary fields."""
    if depth > 8 or content is None:
        return ""
    if isinstance(content, list):
        return "\n".join(filter(None, (result_text(item, depth + 1) for item in content)))
    if not isinstance(content, dict):
        return str(content)
    source = content.get("source")
    if content.get("type") in ("image", "document") and isinstance(source, dict):
        return (
            str(source.get("data"))
            if source.get("type") == "text"
            else f"[{source.get('media_type', 'file')}]"
        )
    readable = (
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
    if not any(key in content for key in readable):
        return _json({key: value for key, value in content.items() if not key.startswith("encrypted")})
    return result_text([content.get(key) for key in readable], depth + 1).rstrip()


def _other(index: int, block: Block) -> OtherPart:
    kind = str(block.get("type"))
    if kind == "compaction":
        return OtherPart(index, "The server summarised the earlier turns", str(block.get("content") or ""))
    if kind == "fallback" and isinstance(target := block.get("to"), dict):
        return OtherPart(index, one_line(f"The server switched to {target.get('model')}"), _json(block))
    body = re.sub(r'"[A-Za-z0-9+/=]{200,}"', '"…"', _json(block))
    return OtherPart(index, one_line(kind.replace("_", " ").capitalize()), body)


def _json(value: Any) -> str:
    return json.dumps(value, indent=2, ensure_ascii=False)
