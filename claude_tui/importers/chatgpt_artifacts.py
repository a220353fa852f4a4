"""Extract the documents in a ChatGPT conversation: canvases, writing blocks and research reports."""

import json
import re

from claude_tui.importers import artifacts
from claude_tui.importers.chat_builder import as_json_object, as_text
from claude_tui.json_values import Block, Json, as_dict, dicts_in
from claude_tui.text import repair_unicode, unix_newlines

CANVAS_TOOL_PREFIX = "canmore."  # The prefix of the names of ChatGPT's canvas tools.

_WHOLE_DOCUMENT_PATTERN = re.compile(r"(\(\?[sm]+\))?(\^|\\A)?\(?(\.|\[\\s\\S\])[*+]\)?(\$|\\Z)?")
_ESCAPE = re.compile(r"\\([^A-Za-z0-9]|n)")
_BODY = re.compile(r'"(?:content|replacement)":\s*"')
_JSON_ESCAPE = re.compile(r'\\(["\\/nrt]|u[0-9a-fA-F]{4})')
_LANGUAGES = {"document": "markdown", "": "markdown", "code/react": "jsx", "webview": "html"}
_WRITING = re.compile(r":::writing(?:\{(.*)\})?\s*")
_ATTRIBUTE = re.compile(r'\b(\w{1,20})="((?:[^"\\]|\\.)*)"')
_FENCE = re.compile(r" {0,3}(`{3,}|~{3,})")
_WIDGET_STATE_PREFIX = "The latest state of the widget is:"


def canvas_call_blocks(source: str, document_info: Json) -> list[Block]:
    """Convert a tool call to ChatGPT's document editor (the canvas) into text blocks.

    The blocks show the document, edits or comments that ChatGPT wrote. `source` holds the call's arguments as
    JSON text. `document_info` supplies the document's `name` and `type` if `source` lacks them.
    """
    arguments = as_json_object(source)
    document_info = document_info | arguments
    title = as_text(document_info.get("name")).strip() or "Canvas"
    language = _language(document_info)
    if not arguments:
        return artifacts.document_blocks(title, _recover_document(source), language)
    blocks = artifacts.document_blocks(title, as_text(arguments.get("content")), language)
    # An edit's regular expression is only displayed. It is never run, because it could take forever.
    for update in dicts_in(arguments.get("updates")):
        pattern, replacement = as_text(update.get("pattern")), as_text(update.get("replacement"))
        if _WHOLE_DOCUMENT_PATTERN.fullmatch(pattern):
            blocks += artifacts.document_blocks(title, replacement, language)
        else:
            blocks += artifacts.diff_blocks(title, _unescape_pattern(pattern), replacement)
    comments = []
    for comment in dicts_in(arguments.get("comments")):
        passage = " ".join(_unescape_pattern(as_text(comment.get("pattern"))).split())
        comments.append(f"- “{passage}”: {as_text(comment.get('comment'))}")
    return blocks + artifacts.titled_text_blocks(f"Comments on {title}", "\n".join(comments))


def user_canvas_blocks(metadata: Json) -> list[Block]:
    """Return text blocks for the documents that the user sent with a ChatGPT prompt.

    These documents were written in the canvas, which is ChatGPT's document editor. `metadata` is the prompt's
    metadata.
    """
    blocks = []
    for textdoc in dicts_in(as_dict(metadata.get("canvas")).get("user_created_textdocs")):
        title = as_text(textdoc.get("title")) or "Canvas"
        blocks += artifacts.document_blocks(
            title, unix_newlines(as_text(textdoc.get("content"))), _language(textdoc)
        )
    return [block | {"text": block["text"].strip()} for block in blocks]


def _language(document_info: Json) -> str:
    kind = as_text(document_info.get("type"))
    return _LANGUAGES.get(kind, kind.removeprefix("code/"))


def _recover_document(source: str) -> str:
    """Extract a document's text from `source`, which is truncated or invalid JSON.

    `source` holds the arguments of a call to ChatGPT's canvas (document editor) tool.
    """
    opening = _BODY.search(source)
    if not opening:
        return source.strip()
    body = source[opening.end() :].rstrip()
    without_brackets = body.rstrip("]} \n")
    if without_brackets.endswith('"') and without_brackets != body:
        body = without_brackets[:-1]
    return repair_unicode(_JSON_ESCAPE.sub(lambda match: json.loads(f'"{match[0]}"'), body))


def _unescape_pattern(pattern: str) -> str:
    """Remove the backslash escapes from a regular expression, so that it reads like the text it matches."""
    return _ESCAPE.sub(lambda match: "\n" if match[1] == "n" else match[1], pattern)


def strip_writing_markers(passages: list[str]) -> list[str]:
    """Remove the markers that ChatGPT puts around a draft, such as an email, in a reply.

    `passages` is the reply's text in consecutive pieces. Return the same pieces without the markers.

    The opening marker, such as `:::writing{title="Hi"}`, becomes a heading. The closing marker, `:::`,
    becomes an empty line. Markers inside code fences are kept.
    """
    cleaned = []
    open_fence = ""
    is_in_writing_block = False
    for passage in passages:
        lines = []
        for line in passage.split("\n"):
            opening = None if open_fence else _WRITING.fullmatch(line)
            if opening:
                line = _format_heading(opening[1] or "")
                is_in_writing_block = True
            elif not open_fence and is_in_writing_block and line.strip() == ":::":
                line = ""
                is_in_writing_block = False
            elif fence := _FENCE.match(line):
                if not open_fence:
                    open_fence = fence[1]
                elif line.strip().startswith(open_fence):
                    open_fence = ""
            lines.append(line)
        cleaned.append("\n".join(lines))
    return cleaned


def _format_heading(attributes: str) -> str:
    """Format the attributes of a ChatGPT writing block as lines of Markdown.

    A writing block is a draft, such as an email. Its attributes include its title or subject.
    """
    values = {key: value.replace('\\"', '"').strip() for key, value in _ATTRIBUTE.findall(attributes)}
    lines = []
    for key, value in values.items():
        if not value or key in ("id", "variant"):
            continue
        if key == "title":
            lines.append(f"\n**{value}**\n")
        else:
            lines.append(f"\n{key.title()}: {value}\n")
    return "".join(lines)


def find_research_report(message: Json, text: str) -> Json:
    """Find the research report in the ChatGPT message `message`, whose text is `text`.

    The report is itself a ChatGPT message: either `message` or one nested inside it. Return that message, or
    `{}` if there is no report.
    """
    metadata = as_dict(message.get("metadata"))
    if metadata.get("is_async_task_result_message"):
        return message
    # Otherwise the report is in the saved state of the widget that shows it, in the metadata or the text.
    app = as_dict(metadata.get("chatgpt_sdk"))
    states = [app.get("widget_state"), as_dict(app.get("tool_response_metadata")).get("venus_widget_state")]
    if text.startswith(_WIDGET_STATE_PREFIX):
        states.append(text.removeprefix(_WIDGET_STATE_PREFIX))
    reports = (as_dict(as_json_object(state).get("report_message")) for state in states if state)
    return next(filter(None, reports), {})
