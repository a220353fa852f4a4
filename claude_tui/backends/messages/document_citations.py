"""Decide whether a request enables citations for its documents (PDFs and fetched web pages).

The API requires citations to be enabled for all documents of a request or for none. A chat keeps the form
that it was first sent in, because its thinking and its cache depend on every byte.
"""

from collections.abc import Iterable, Sequence

from claude_tui.config.fields import WebFetch
from claude_tui.json_values import Block, Json
from claude_tui.model.message import SENT_WITH_NAME, Message, sendable_messages

_WEB_FETCH_TOOL = "web_fetch"
_WEB_FETCH_RESULT = "web_fetch_tool_result"


def can_cite(branch: Sequence[Message]) -> bool:
    """Return True if citations can be turned on for a chat with the messages in `branch`.

    The API needs citations to be on for all documents or for none. So the result is False if the chat has
    already sent a document with citations off.
    """
    for message in sendable_messages(branch):
        for index, block in enumerate(message.content):
            is_sent = index not in message.details.get("excluded_blocks", ())
            if is_sent and block.get("kind") == "pdf" and not block.get(SENT_WITH_NAME):
                return False
            page = fetched_document(block)
            if page and not _has_citations_enabled(page) and not message.details.get("foreign"):
                return False
    return not _uses_legacy_web_fetch(branch)


def tool_definitions(definitions: Iterable[Json], branch: Sequence[Message], cites: bool) -> list[Json]:
    """Return the tool definitions, with default options added to the web fetch tool.

    The options limit the size of a fetched page. If `cites` is true, they also turn citations on.

    `branch` holds the chat's messages. If the chat's latest request defined the web fetch tool without
    options, no options are added.
    """
    if _uses_legacy_web_fetch(branch):
        # Changing the tool would invalidate the chat's prompt cache and its earlier thinking.
        return list(definitions)
    defaults = {"max_content_tokens": WebFetch.max_content_tokens.default, "citations": {"enabled": cites}}
    return [defaults | tool if _is_web_fetch(tool) else tool for tool in definitions]


def _uses_legacy_web_fetch(branch: Sequence[Message]) -> bool:
    """Return whether the chat's latest request defined the web fetch tool without any options.

    Release 0.1.0 defined the tool that way.
    """
    last_tools = next(
        (message.details["tools"] for message in reversed(branch) if "tools" in message.details), []
    )
    return any(_is_web_fetch(tool) and "citations" not in tool for tool in last_tools)


def _is_web_fetch(tool: Json) -> bool:
    return tool.get("name") == _WEB_FETCH_TOOL and "input_schema" not in tool


def fetched_document(block: Block) -> Json | None:
    """Return the document inside a web fetch result block, or None for any other block."""
    result = block.get("content") if block.get("type") == _WEB_FETCH_RESULT else None
    document = result.get("content") if isinstance(result, dict) else None
    return document if isinstance(document, dict) else None


def without_citations(result: Block) -> Block:
    """Return a web fetch tool result in which citations are turned off for the fetched page.

    If there is nothing to turn off, `result` itself is returned rather than a copy.
    """
    page = fetched_document(result)
    if not page or not _has_citations_enabled(page):
        return result
    plain = {key: value for key, value in page.items() if key != "citations"}
    return result | {"content": result["content"] | {"content": plain}}


def _has_citations_enabled(document: Json) -> bool:
    citations = document.get("citations")
    return isinstance(citations, dict) and bool(citations.get("enabled"))
