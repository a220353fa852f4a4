"""Extract the documents in a claude.ai conversation: artifacts, files, drafts, widgets and cards."""

import re
from pathlib import PurePosixPath

from claude_tui.importers import artifacts
from claude_tui.importers.chat_builder import as_text, try_parse_json
from claude_tui.json_values import Block, Json, dicts_in
from claude_tui.text import one_line

_LANGUAGES = {
    "text/html": "html",
    "text/markdown": "markdown",
    "image/svg+xml": "xml",
    "application/vnd.ant.react": "jsx",
    "application/vnd.ant.mermaid": "mermaid",
}
_FILE_TOOLS = (
    "create_file",
    "file_create",
    "str_replace",
    "str_replace_editor",
    "str_replace_based_edit_tool",
)
_VERSION_SUFFIX = re.compile(r"_v\d+$")


def tool_call_blocks(name: str, arguments: Json) -> list[Block]:
    """Convert a tool call from a claude.ai chat to text content blocks that show what the user saw.

    For example, the user may have seen a document, an edit to a file, or a draft email. Return an empty list
    if the tool call displayed nothing like that.
    """
    tool = _VERSION_SUFFIX.sub("", name.rpartition(":")[2])
    old = as_text(arguments.get("old_str"))
    new = as_text(arguments.get("new_str") or arguments.get("insert_text"))
    if tool == "artifacts":
        full_document = artifact_blocks(arguments, as_text(arguments.get("content")))
        return full_document or artifacts.diff_blocks(_title(arguments), old, new)
    if tool in _FILE_TOOLS:
        path = PurePosixPath(as_text(arguments.get("path")))
        title = path.name or "File"
        content = as_text(arguments.get("file_text") or arguments.get("content"))
        return artifacts.document_blocks(title, content, path.suffix[1:]) or artifacts.diff_blocks(
            title, old, new
        )
    if tool == "message_compose":
        return _draft_blocks(arguments)
    if tool == "show_widget":
        return artifacts.document_blocks(_title(arguments), as_text(arguments.get("widget_code")), "html")
    if tool == "ask_user_input":
        return artifacts.question_blocks(arguments)
    if tool.endswith("_display") and _VERSION_SUFFIX.search(name):
        return artifacts.card_blocks(arguments)
    return []


def artifact_blocks(attributes: Json, content: str) -> list[Block]:
    """Convert a claude.ai artifact (a document) to a list of message content blocks.

    The list has one text block: the title from `attributes`, followed by `content` formatted as code. If
    `content` is empty, the list is empty.
    """
    language = as_text(attributes.get("language")) or _LANGUAGES.get(as_text(attributes.get("type")), "")
    return artifacts.document_blocks(_title(attributes), content, language)


def _title(attributes: Json) -> str:
    return one_line(as_text(attributes.get("title") or attributes.get("id"))) or "Artifact"


def _draft_blocks(arguments: Json) -> list[Block]:
    """Return a text block for each version of a message, such as an email, that the model drafted."""
    variants = arguments.get("variants")
    if isinstance(variants, str):
        variants = try_parse_json(variants)
    blocks = []
    for draft in dicts_in(variants) or [arguments]:
        title_parts = (as_text(arguments.get("summary_title")), as_text(draft.get("label")))
        title = ": ".join(filter(None, title_parts)) or "Draft"
        subject = as_text(draft.get("subject"))
        body = as_text(draft.get("body") or draft.get("variants"))
        if subject:
            body = f"Subject: {subject}\n\n{body}"
        blocks += artifacts.titled_text_blocks(title, body)
    return blocks
