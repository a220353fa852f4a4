"""Extract the documents in a claude.ai conversation: artifacts, files, drafts, widgets and cards."""

import re
from pathlib import PurePosixPath

from claude_tui.importers import artifacts
from claude_tui.importers.chat_builder import json_in, text_in
from claude_tui.json_values import Block, Json, objects_in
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


def from_call(name: str, arguments: Json) -> list[Block]:
    """Return text blocks for the document that a tool call gave the user, or an empty list if none."""
    tool = _VERSION_SUFFIX.sub("", name.rpartition(":")[2])
    old = text_in(arguments.get("old_str"))
    new = text_in(arguments.get("new_str") or arguments.get("insert_text"))
    if tool == "artifacts":
        full_document = artifact(arguments, text_in(arguments.get("content")))
        return full_document or artifacts.change(_title(arguments), old, new)
    if tool in _FILE_TOOLS:
        path = PurePosixPath(text_in(arguments.get("path")))
        title = path.name or "File"
        content = text_in(arguments.get("file_text") or arguments.get("content"))
        return artifacts.document(title, content, path.suffix[1:]) or artifacts.change(title, old, new)
    if tool == "message_compose":
        return _draft_blocks(arguments)
    if tool == "show_widget":
        return artifacts.document(_title(arguments), text_in(arguments.get("widget_code")), "html")
    if tool == "ask_user_input":
        return artifacts.questions(arguments)
    if tool.endswith("_display") and _VERSION_SUFFIX.search(name):
        return artifacts.card(arguments)
    return []


def artifact(attributes: Json, content: str) -> list[Block]:
    """Return a text block with an artifact's title and its content in a code fence."""
    language = text_in(attributes.get("language")) or _LANGUAGES.get(text_in(attributes.get("type")), "")
    return artifacts.document(_title(attributes), content, language)


def _title(attributes: Json) -> str:
    return one_line(text_in(attributes.get("title") or attributes.get("id"))) or "Artifact"


def _draft_blocks(arguments: Json) -> list[Block]:
    """Return a text block for each version of a message, such as an email, that the model drafted."""
    variants = arguments.get("variants")
    if isinstance(variants, str):
        variants = json_in(variants)
    blocks = []
    for draft in objects_in(variants) or [arguments]:
        title_parts = (text_in(arguments.get("summary_title")), text_in(draft.get("label")))
        title = ": ".join(filter(None, title_parts)) or "Draft"
        subject = text_in(draft.get("subject"))
        body = text_in(draft.get("body") or draft.get("variants"))
        if subject:
            body = f"Subject: {subject}\n\n{body}"
        blocks += artifacts.prose(title, body)
    return blocks
