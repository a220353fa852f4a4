"""Markdown. What was said stays as it was written, but cannot spill into the document around it."""

import re
from collections.abc import Iterable, Iterator

from claude_tui.drawing_fallback import with_fallback
from claude_tui.export.export_options import ExportOptions
from claude_tui.export.markdown_escape import as_typed, contained
from claude_tui.export.outline import Outline, outline
from claude_tui.export.safe_links import is_link, quoted
from claude_tui.export.turns import ExportedTurn, Round
from claude_tui.markdown.code_fences import fenced
from claude_tui.model.parts import (
    AttachmentPart,
    CitedSource,
    OtherPart,
    Part,
    TextPart,
    Thinking,
    ToolCall,
    source_of,
)
from claude_tui.model.session import Chat
from claude_tui.text import one_line, printable

_SPECIAL = re.compile(r"[\\`*\[\]<|~]|(?<![^\W_])_|_(?![^\W_])|&(?=#?\w+;)|#$")


def write(chats: Iterable[Chat], options: ExportOptions) -> Iterator[str]:
    for number, chat in enumerate(chats):
        if number:
            yield "\n---\n\n"
        yield printable("\n\n".join(_chat(outline(chat), options))) + "\n"


def _chat(chat: Outline, options: ExportOptions) -> Iterator[str]:
    yield f"# {_literal(chat.title)}"
    yield _facts(chat.facts)
    if chat.system:
        yield _quote("System prompt", as_typed(chat.system))
    for entry in chat.entries:
        if isinstance(entry, Round):
            yield from _round(entry, options)
        else:
            yield f"## {entry.speaker}"
            yield from _turn(entry, options)


def _round(answers: Round, options: ExportOptions) -> Iterator[str]:
    yield "## Comparison"
    rule = ["---", *["---:"] * (len(Round.HEADINGS) - 2), "---"]
    rows = [Round.HEADINGS, rule, *([_literal(cell) for cell in row] for row in answers.rows())]
    yield "\n".join(f"| {' | '.join(row)} |" for row in rows)
    for pane in answers.panes:
        yield f"### {_literal(pane.label)}"
        for turn in pane.speeches:
            if turn.kind != "reply":
                yield f"**{turn.speaker}**"
            yield from _turn(turn, options)


def _turn(turn: ExportedTurn, options: ExportOptions) -> Iterator[str]:
    yield _facts([turn.time, *turn.facts])
    yield from (_part_or_source(part, turn.kind == "prompt") for part in turn.shown(options))
    if placeholder := turn.placeholder(options):
        yield f"*{placeholder}*"
    if turn.sources:
        yield "**Sources**\n\n" + "\n".join(map(_source, turn.sources))
    if turn.ending:
        yield f"> **{_literal(one_line(turn.ending.what, 2000))}**"


def _part_or_source(part: Part, is_typed: bool) -> str:
    return with_fallback(lambda: _part(part, is_typed), lambda: fenced(source_of(part), "text"))


def _part(part: Part, is_typed: bool) -> str:
    match part:
        case TextPart():
            return as_typed(part.text) if is_typed else contained(part.text)
        case Thinking():
            return _quote("Thinking", contained(part.text.strip()))
        case ToolCall():
            return _quote(
                part.summary, fenced(part.input, part.language), fenced(part.output) if part.output else ""
            )
        case AttachmentPart():
            return f"**Attached:** {_literal(part.summary)}"
        case OtherPart():
            return _quote(part.summary, fenced(part.body) if part.body else "")


def _source(source: CitedSource) -> str:
    title = _literal(source.title)
    return f"{source.number}. " + (f"[{title}]({quoted(source.url)})" if is_link(source.url) else title)


def _facts(facts: list[str]) -> str:
    return f"*{_literal(' · '.join(facts))}*"


def _quote(heading: str, *bodies: str) -> str:
    text = "\n\n".join(filter(None, [f"**{_literal(heading)}**", *bodies]))
    return "\n".join(f"> {line}" if line else ">" for line in printable(text).split("\n"))


def _literal(text: str) -> str:
    return _SPECIAL.sub(r"\\\g<0>", text)
