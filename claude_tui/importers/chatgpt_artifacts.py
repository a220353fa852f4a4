"""ChatGPT's ways to hand over a document: the canvas, writing blocks and research reports."""

import json
import re

from claude_tui.importers import artifacts
from claude_tui.importers.chat_builder import object_or_json, text_in
from claude_tui.json_values import Block, Json, object_in, objects_in
from claude_tui.text import unix_newlines, well_formed

CANVAS = "canmore."

_EVERYTHING = re.compile(r"(\(\?[sm]+\))?(\^|\\A)?\(?(\.|\[\\s\\S\])[*+]\)?(\$|\\Z)?")
_ESCAPE = re.compile(r"\\([^A-Za-z0-9]|n)")
_BODY = re.compile(r'"(?:content|replacement)":\s*"')
_JSON_ESCAPE = re.compile(r'\\(["\\/nrt]|u[0-9a-fA-F]{4})')
_LANGUAGES = {"document": "markdown", "": "markdown", "code/react": "jsx", "webview": "html"}
_WRITING = re.compile(r":::writing(?:\{(.*)\})?\s*")
_ATTRIBUTE = re.compile(r'\b(\w{1,20})="((?:[^"\\]|\\.)*)"')
_FENCE = re.compile(r" {0,3}(`{3,}|~{3,})")
_WIDGET_STATE = "The latest state of the widget is:"


def canvas(source: str, about: Json) -> list[Block]:
    """What one call wrote. `about` has the `name` and `type` of the document that is open."""
    arguments = object_or_json(source)
    about = about | arguments
    title, language = text_in(about.get("name")).strip() or "Canvas", _language(about)
    if not arguments:
        return artifacts.document(title, _salvaged(source), language)
    blocks = artifacts.document(title, text_in(arguments.get("content")), language)
    # A pattern is shown and never run, since one can take for ever.
    for update in objects_in(arguments.get("updates")):
        pattern, replacement = text_in(update.get("pattern")), text_in(update.get("replacement"))
        if _EVERYTHING.fullmatch(pattern):
            blocks += artifacts.document(title, replacement, language)
        else:
            blocks += artifacts.change(title, _readable(pattern), replacement)
    comments = (
        f"- “{' '.join(_readable(text_in(each.get('pattern'))).split())}”: {text_in(each.get('comment'))}"
        for each in objects_in(arguments.get("comments"))
    )
    return blocks + artifacts.prose(f"Comments on {title}", "\n".join(comments))


def users_canvases(metadata: Json) -> list[Block]:
    """What the user wrote or pasted into a canvas, and sent with a prompt."""
    blocks = []
    for each in objects_in(object_in(metadata.get("canvas")).get("user_created_textdocs")):
        title = text_in(each.get("title")) or "Canvas"
        blocks += artifacts.document(title, unix_newlines(text_in(each.get("content"))), _language(each))
    return [block | {"text": block["text"].strip()} for block in blocks]


def _language(about: Json) -> str:
    kind = text_in(about.get("type"))
    return _LANGUAGES.get(kind, kind.removeprefix("code/"))


def _salvaged(source: str) -> str:
    """The document in a call that was cut off, or whose JSON the model got wrong."""
    if not (opening := _BODY.search(source)):
        return source.strip()
    body = source[opening.end() :].rstrip()
    closing = body.rstrip("]} \n")
    body = closing[:-1] if closing.endswith('"') and closing != body else body
    return well_formed(_JSON_ESCAPE.sub(lambda found: json.loads(f'"{found[0]}"'), body))


def _readable(pattern: str) -> str:
    return _ESCAPE.sub(lambda found: "\n" if found[1] == "n" else found[1], pattern)


def without_writing_marks(passages: list[str]) -> list[str]:
    """A writing block is a draft between two `:::` lines, the first of which holds its title or subject."""
    cleaned, fence, writing = [], "", False
    for passage in passages:
        lines = []
        for line in passage.split("\n"):
            if not fence and (opening := _WRITING.fullmatch(line)):
                line, writing = _heading(opening[1] or ""), True
            elif not fence and writing and line.strip() == ":::":
                line, writing = "", False
            elif mark := _FENCE.match(line):
                fence = "" if fence and line.strip().startswith(fence) else fence or mark[1]
            lines.append(line)
        cleaned.append("\n".join(lines))
    return cleaned


def _heading(attributes: str) -> str:
    about = {key: value.replace('\\"', '"').strip() for key, value in _ATTRIBUTE.findall(attributes)}
    return "".join(
        f"\n**{value}**\n" if key == "title" else f"\n{key.title()}: {value}\n"
        for key, value in about.items()
        if value and key not in ("id", "variant")
    )


def report_in(message: Json, text: str) -> Json:
    """The message of a research report, which is kept in the state of the widget that shows it."""
    metadata = object_in(message.get("metadata"))
    if metadata.get("is_async_task_result_message"):
        return message
    app = object_in(metadata.get("chatgpt_sdk"))
    states = [app.get("widget_state"), object_in(app.get("tool_response_metadata")).get("venus_widget_state")]
    if text.startswith(_WIDGET_STATE):
        states.append(text.removeprefix(_WIDGET_STATE))
    reports = (object_in(object_or_json(state).get("report_message")) for state in states if state)
    return next(filter(None, reports), {})
