"""claude.ai's ways to hand over a document: artifacts, files, drafts, widgets and cards."""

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
_VERSION = re.compile(r"_v\d+$")


def from_call(name: str, arguments: Json) -> list[Block]:
    tool = _VERSION.sub("", name.rpartition(":")[2])
    old, new = (
        text_in(arguments.get("old_str")),
        text_in(arguments.get("new_str") or arguments.get("insert_text")),
    )
    if tool == "artifacts":
        whole = artifact(arguments, text_in(arguments.get("content")))
        return whole or artifacts.change(_title(arguments), old, new)
    if tool in _FILE_TOOLS:
        path = PurePosixPath(text_in(arguments.get("path")))
        title, content = path.name or "File", text_in(arguments.get("file_text") or arguments.get("content"))
        return artifacts.document(title, content, path.suffix[1:]) or artifacts.change(title, old, new)
    if tool == "message_compose":
        return _drafts(arguments)
    if tool == "show_widget":
        return artifacts.document(_title(arguments), text_in(arguments.get("widget_code")), "html")
    if tool == "ask_user_input":
        return artifacts.questions(arguments)
    return artifacts.card(arguments) if tool.endswith("_display") and _VERSION.search(name) else []


def artifact(about: Json, content: str) -> list[Block]:
    language = text_in(about.get("language")) or _LANGUAGES.get(text_in(about.get("type")), "")
    return artifacts.document(_title(about), content, language)


def _title(about: Json) -> str:
    return one_line(text_in(about.get("title") or about.get("id"))) or "Artifact"


def _drafts(arguments: Json) -> list[Block]:
    variants = arguments.get("variants")
    blocks = []
    for draft in objects_in(json_in(variants) if isinstance(variants, str) else variants) or [arguments]:
        names = (text_in(arguments.get("summary_title")), text_in(draft.get("label")))
        subject, body = text_in(draft.get("subject")), text_in(draft.get("body") or draft.get("variants"))
        blocks += artifacts.prose(
            ": ".join(filter(None, names)) or "Draft", f"Subject: {subject}\n\n{body}" if subject else body
        )
    return blocks
