"""Export chats as Markdown.

Messages keep their original text, escaped where needed so that it cannot affect the surrounding document.
"""

import re
from collections.abc import Iterable, Iterator

from claude_tui.drawing_fallback import with_fallback
from claude_tui.export.export_options import ExportOptions
from claude_tui.export.markdown_escape import escape_for_embedding, escape_plain_text
from claude_tui.export.outline import Outline, build_outline
from claude_tui.export.safe_links import escape_url, is_safe_url
from claude_tui.export.turns import ExportedTurn, Round
from claude_tui.markdown.code_fences import wrap_in_fence
from claude_tui.model.parts import (
    AttachmentPart,
    CitedSource,
    OtherPart,
    Part,
    TextPart,
    Thinking,
    ToolCall,
    part_as_plain_text,
)
from claude_tui.model.session import Chat
from claude_tui.text import one_line, printable

_MARKUP_CHARACTER = re.compile(r"[\\`*\[\]<|~]|(?<![^\W_])_|_(?![^\W_])|&(?=#?\w+;)|#$")


def write(chats: Iterable[Chat], options: ExportOptions) -> Iterator[str]:
    """Yield each chat as Markdown, with a horizontal rule between chats."""
    for number, chat in enumerate(chats):
        if number:
            yield "\n---\n\n"
        yield printable("\n\n".join(_render_chat(build_outline(chat), options))) + "\n"


def _render_chat(chat: Outline, options: ExportOptions) -> Iterator[str]:
    yield f"# {_escape_markup(chat.title)}"
    yield _render_metadata(chat.metadata)
    if chat.system_prompt:
        yield _render_quote("System prompt", escape_plain_text(chat.system_prompt))
    for entry in chat.entries:
        if isinstance(entry, Round):
            yield from _render_round(entry, options)
        else:
            yield f"## {entry.speaker}"
            yield from _render_turn(entry, options)


def _render_round(answers: Round, options: ExportOptions) -> Iterator[str]:
    """Yield Markdown for the answers that several models gave to one prompt in a side-by-side comparison.

    A table of statistics comes first, followed by each model's answer.
    """
    yield "## Comparison"
    delimiter_row = ["---", *["---:"] * (len(Round.HEADINGS) - 2), "---"]
    body_rows = [[_escape_markup(cell) for cell in row] for row in answers.table_rows()]
    rows = [Round.HEADINGS, delimiter_row, *body_rows]
    yield "\n".join(f"| {' | '.join(row)} |" for row in rows)
    for pane in answers.panes:
        yield f"### {_escape_markup(pane.label)}"
        for turn in pane.turns:
            if turn.kind != "reply":
                yield f"**{turn.speaker}**"
            yield from _render_turn(turn, options)


def _render_turn(turn: ExportedTurn, options: ExportOptions) -> Iterator[str]:
    yield _render_metadata([turn.time, *turn.metadata])
    yield from (_render_part_or_source(part, turn.kind == "prompt") for part in turn.visible_parts(options))
    if placeholder := turn.placeholder(options):
        yield f"*{placeholder}*"
    if turn.sources:
        yield "**Sources**\n\n" + "\n".join(map(_render_citation, turn.sources))
    if turn.early_end:
        yield f"> **{_escape_markup(one_line(turn.early_end.reason, 2000))}**"


def _render_part_or_source(part: Part, is_prompt: bool) -> str:
    """Convert one part of a message, such as a tool call, to Markdown.

    If the conversion fails, return the part's plain text in a code block.
    """
    return with_fallback(
        lambda: _render_part(part, is_prompt), lambda: wrap_in_fence(part_as_plain_text(part), "text")
    )


def _render_part(part: Part, is_prompt: bool) -> str:
    match part:
        case TextPart():
            return escape_plain_text(part.text) if is_prompt else escape_for_embedding(part.text)
        case Thinking():
            return _render_quote("Thinking", escape_for_embedding(part.text.strip()))
        case ToolCall():
            tool_input = wrap_in_fence(part.input, part.language)
            tool_output = wrap_in_fence(part.output) if part.output else ""
            return _render_quote(part.summary, tool_input, tool_output)
        case AttachmentPart():
            return f"**Attached:** {_escape_markup(part.summary)}"
        case OtherPart():
            body = wrap_in_fence(part.body) if part.body else ""
            return _render_quote(part.summary, body)


def _render_citation(source: CitedSource) -> str:
    title = _escape_markup(source.title)
    if is_safe_url(source.url):
        return f"{source.number}. [{title}]({escape_url(source.url)})"
    return f"{source.number}. {title}"


def _render_metadata(facts: list[str]) -> str:
    return f"*{_escape_markup(' · '.join(facts))}*"


def _render_quote(heading: str, *bodies: str) -> str:
    """Return a block quote with a bold heading, followed by each of the `bodies` that is not empty."""
    text = "\n\n".join(filter(None, [f"**{_escape_markup(heading)}**", *bodies]))
    return "\n".join(f"> {line}" if line else ">" for line in printable(text).split("\n"))


def _escape_markup(text: str) -> str:
    """Add backslashes to a line of text so that none of its characters is read as Markdown."""
    return _MARKUP_CHARACTER.sub(r"\\\g<0>", text)
