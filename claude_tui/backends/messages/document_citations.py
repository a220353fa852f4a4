"""How documents go out. The API cites from all of a request's documents or from none.

A chat keeps the form that it was first sent in, since its thinking and its cache depend on every byte.
"""

from collections.abc import Iterable, Sequence

from claude_tui.config.fields import WebFetch
from claude_tui.json_values import Block, Json
from claude_tui.model.message import NAMED, Message, sendable

_FETCH = "web_fetch"
_FETCHED = "web_fetch_tool_result"


def can_cite(branch: Sequence[Message]) -> bool:
    """Not once the chat holds a document that went without."""
    for message in sendable(branch):
        for index, block in enumerate(message.content):
            is_sent = index not in message.details.get("excluded_blocks", ())
            if is_sent and block.get("kind") == "pdf" and not block.get(NAMED):
                return False
            if (
                (page := fetched_document(block))
                and not _is_cited(page)
                and not message.details.get("foreign")
            ):
                return False
    return not _fetches_as_at_first(branch)


def tool_definitions(definitions: Iterable[Json], branch: Sequence[Message], cites: bool) -> list[Json]:
    if _fetches_as_at_first(branch):
        return list(definitions)
    defaults = {"max_content_tokens": WebFetch.max_content_tokens.default, "citations": {"enabled": cites}}
    return [defaults | each if _is_fetch(each) else each for each in definitions]


def _fetches_as_at_first(branch: Sequence[Message]) -> bool:
    """The first release gave the tool no options."""
    last = next((each.details["tools"] for each in reversed(branch) if "tools" in each.details), [])
    return any(_is_fetch(tool) and "citations" not in tool for tool in last)


def _is_fetch(tool: Json) -> bool:
    return tool.get("name") == _FETCH and "input_schema" not in tool


def fetched_document(block: Block) -> Json | None:
    result = block.get("content") if block.get("type") == _FETCHED else None
    document = result.get("content") if isinstance(result, dict) else None
    return document if isinstance(document, dict) else None


def without_citing(result: Block) -> Block:
    """The same object, unless it is a fetched page that asks for citations."""
    if not (page := fetched_document(result)) or not _is_cited(page):
        return result
    plain = {key: value for key, value in page.items() if key != "citations"}
    return result | {"content": result["content"] | {"content": plain}}


def _is_cited(document: Json) -> bool:
    return isinstance(citations := document.get("citations"), dict) and bool(citations.get("enabled"))
