"""What a model hands the user through a tool.

As text, because it is the answer: it must be found by search, exported and replayed.
"""

from typing import Any

from claude_tui.importers.chat_builder import text_blocks, text_in
from claude_tui.json_values import Block, Json, objects_in
from claude_tui.markdown.code_fences import fenced
from claude_tui.text import one_line


def prose(title: str, body: str) -> list[Block]:
    heading = f"**{one_line(title)}**\n\n" if title.strip() else ""
    return text_blocks(f"\n\n{heading}{body}\n\n") if body.strip() else []


def document(title: str, content: str, language: str) -> list[Block]:
    return prose(title, fenced(content, language)) if content else []


def change(title: str, old: str, new: str) -> list[Block]:
    lines = (sign + line for sign, text in (("-", old), ("+", new)) for line in text.splitlines())
    return document(title, "\n".join(lines), "diff")


def questions(arguments: Json) -> list[Block]:
    blocks = []
    for each in objects_in(arguments.get("questions")):
        options = each.get("options")
        choices = (
            [f"- {words}" for words in map(_choice, options) if words] if isinstance(options, list) else []
        )
        blocks += prose("", "\n".join([text_in(each.get("question")), *choices]))
    return blocks


def _choice(option: Any) -> str:
    parts = [option.get("label"), option.get("description")] if isinstance(option, dict) else [option]
    return ": ".join(filter(None, map(text_in, parts)))


def card(arguments: Json) -> list[Block]:
    """A recipe, an itinerary or the like, whose fields become a nested list."""
    fields = {key: value for key, value in arguments.items() if key != "title"}
    return prose(text_in(arguments.get("title")), "\n".join(_outline(fields)))


def _outline(value: Any, label: str = "") -> list[str]:
    if isinstance(value, dict):
        lines = [line for key, item in value.items() for line in _outline(item, key.replace("_", " "))]
    elif isinstance(value, list):
        lines = [
            line
            for number, item in enumerate(value, 1)
            for line in _outline(item, str(number) if isinstance(item, dict | list) else "")
        ]
    else:
        return [] if value in (None, "") else [f"- {label}: {value}" if label else f"- {value}"]
    return [f"- {label}:", *(f"  {line}" for line in lines)] if label and lines else lines
