"""Export chats as plain text. Lines are not wrapped, so that code can be copied."""

from collections.abc import Iterable, Iterator
from textwrap import indent

from claude_tui.export.export_options import ExportOptions
from claude_tui.export.outline import Outline, build_outline
from claude_tui.export.turns import ExportedTurn, Round
from claude_tui.model.parts import AttachmentPart, CitedSource, OtherPart, Part, TextPart, Thinking, ToolCall
from claude_tui.model.session import Chat
from claude_tui.text import one_line, printable

_HEADING_WIDTH = 72


def write(chats: Iterable[Chat], options: ExportOptions) -> Iterator[str]:
    """Yield each chat as plain text, with blank lines between chats."""
    for number, chat in enumerate(chats):
        if number:
            yield "\n\n"
        yield printable("\n\n".join(_render_chat(build_outline(chat), options))) + "\n"


def _render_chat(chat: Outline, options: ExportOptions) -> Iterator[str]:
    yield "\n".join(["=" * _HEADING_WIDTH, chat.title, " · ".join(chat.metadata), "=" * _HEADING_WIDTH])
    if chat.system_prompt:
        yield _render_indented("System prompt", chat.system_prompt)
    for entry in chat.entries:
        if isinstance(entry, ExportedTurn):
            yield from _render_turn(entry, entry.speaker, options)
            continue
        yield _render_heading("Comparison")
        yield _render_table([list(Round.HEADINGS), *entry.table_rows()])
        for pane in entry.panes:
            for turn in pane.turns:
                name = pane.label if turn.kind == "reply" else f"{turn.speaker}, to {pane.label}"
                yield from _render_turn(turn, name, options)


def _render_turn(turn: ExportedTurn, name: str, options: ExportOptions) -> Iterator[str]:
    yield _render_heading(f"{name} · {turn.time}")
    yield from map(_render_part, turn.visible_parts(options))
    if placeholder := turn.placeholder(options):
        yield f"[{placeholder}]"
    if turn.sources:
        yield "\n".join(["Sources:", *map(_render_citation, turn.sources)])
    if turn.early_end:
        yield f"[{turn.early_end.reason}]"
    if turn.metadata:
        yield f"({' · '.join(turn.metadata)})"


def _render_part(part: Part) -> str:
    match part:
        case TextPart():
            return part.text
        case Thinking():
            return _render_indented("Thinking", part.text)
        case ToolCall():
            body = part.input
            if part.output:
                body += f"\n\nResult:\n{part.output}"
            return _render_indented(part.summary, body)
        case AttachmentPart():
            return f"[Attached: {part.summary}]"
        case OtherPart():
            return _render_indented(part.summary, part.body)


def _render_citation(source: CitedSource) -> str:
    address = f" <{one_line(source.url, 2000)}>" if source.url not in ("", source.title) else ""
    return f"  [{source.number}] {source.title}{address}"


def _render_heading(text: str) -> str:
    return f"--- {text} ---".ljust(_HEADING_WIDTH, "-")


def _render_indented(heading: str, body: str) -> str:
    """Return a heading in square brackets, with the body indented below it."""
    return f"[{heading}]\n{indent(printable(body).strip(), '    ')}".rstrip()


def _render_table(rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
