"""Convert documents that a model gave the user through a tool call into text blocks.

Such a document is the model's answer. It is stored as text so that it is found by search, included in
exports, and sent to the model again when the chat continues.
"""

from typing import Any

from claude_tui.importers.chat_builder import as_text, text_blocks
from claude_tui.json_values import Block, Json, dicts_in
from claude_tui.markdown.code_fences import wrap_in_fence
from claude_tui.text import one_line


def titled_text_blocks(title: str, body: str) -> list[Block]:
    """Return a text block with the body under a bold title, or an empty list if the body is blank."""
    if not body.strip():
        return []
    heading = f"**{one_line(title)}**\n\n" if title.strip() else ""
    return text_blocks(f"\n\n{heading}{body}\n\n")


def document_blocks(title: str, content: str, language: str) -> list[Block]:
    """Return a list with one text block that shows `title`, followed by `content` in a code fence.

    If `content` is empty, return an empty list.
    """
    return titled_text_blocks(title, wrap_in_fence(content, language)) if content else []


def diff_blocks(title: str, old: str, new: str) -> list[Block]:
    """Return a text block that shows the replacement of `old` by `new` as a diff."""
    removed_lines = [f"-{line}" for line in old.splitlines()]
    added_lines = [f"+{line}" for line in new.splitlines()]
    return document_blocks(title, "\n".join(removed_lines + added_lines), "diff")


def question_blocks(arguments: Json) -> list[Block]:
    """Return a text block for each question that a tool call asks the user, with its choices as a list."""
    blocks = []
    for question in dicts_in(arguments.get("questions")):
        lines = [as_text(question.get("question"))]
        options = question.get("options")
        if isinstance(options, list):
            lines += [f"- {choice}" for choice in map(_format_choice, options) if choice]
        blocks += titled_text_blocks("", "\n".join(lines))
    return blocks


def _format_choice(option: Any) -> str:
    parts = [option.get("label"), option.get("description")] if isinstance(option, dict) else [option]
    return ": ".join(filter(None, map(as_text, parts)))


def card_blocks(arguments: Json) -> list[Block]:
    """Return a text block that lists a tool call's `arguments` as nested Markdown bullets.

    This replaces the "cards" that claude.ai draws for some tool calls, such as a recipe or an itinerary.
    """
    fields = {key: value for key, value in arguments.items() if key != "title"}
    return titled_text_blocks(as_text(arguments.get("title")), "\n".join(_format_as_list(fields)))


def _format_as_list(value: Any, label: str = "") -> list[str]:
    """Format a JSON value as the lines of a nested Markdown list. Empty values are omitted."""
    lines = []
    if isinstance(value, dict):
        for key, item in value.items():
            lines += _format_as_list(item, key.replace("_", " "))
    elif isinstance(value, list):
        for number, item in enumerate(value, 1):
            item_label = str(number) if isinstance(item, dict | list) else ""
            lines += _format_as_list(item, item_label)
    elif value in (None, ""):
        return []
    elif label:
        return [f"- {label}: {value}"]
    else:
        return [f"- {value}"]
    if label and lines:
        return [f"- {label}:", *(f"  {line}" for line in lines)]
    return lines
