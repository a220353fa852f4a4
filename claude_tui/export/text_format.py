"""Plain text. Lines are not wrapped, so that code can be copied."""

from collections.abc import Iterable, Iterator
from textwrap import indent

from claude_tui.export.export_options import ExportOptions
from claude_tui.export.outline import Outline, outline
from claude_tui.export.turns import ExportedTurn, Round
from claude_tui.model.parts import AttachmentPart, CitedSource, OtherPart, Part, TextPart, Thinking, ToolCall
from claude_tui.model.session import Chat
from claude_tui.text import one_line, printable

_WIDTH = 72


def write(chats: Iterable[Chat], options: ExportOptions) -> Iterator[str]:
    for number, chat in enumerate(chats):
        if number:
            yield "\n\n"
        yield printable("\n\n".join(_chat(outline(chat), options))) + "\n"


def _chat(chat: Outline, options: ExportOptions) -> Iterator[str]:
    yield "\n".join(["=" * _WIDTH, chat.title, " · ".join(chat.facts), "=" * _WIDTH])
    if chat.system:
        yield _aside("System prompt", chat.system)
    for entry in chat.entries:
        if isinstance(entry, ExportedTurn):
            yield from _turn(entry, entry.speaker, options)
            continue
        yield _heading("Comparison")
        yield _table([list(Round.HEADINGS), *entry.rows()])
        for pane in entry.panes:
            for turn in pane.speeches:
                name = pane.label if turn.kind == "reply" else f"{turn.speaker}, to {pane.label}"
                yield from _turn(turn, name, options)


def _turn(turn: ExportedTurn, name: str, options: ExportOptions) -> Iterator[str]:
    yield _heading(f"{name} · {turn.time}")
    yield from map(_part, turn.shown(options))
    if placeholder := turn.placeholder(options):
        yield f"[{placeholder}]"
    if turn.sources:
        yield "\n".join(["Sources:", *map(_source, turn.sources)])
    if turn.ending:
        yield f"[{turn.ending.what}]"
    if turn.facts:
        yield f"({' · '.join(turn.facts)})"


def _part(part: Part) -> str:
    match part:
        case TextPart():
            return part.text
        case Thinking():
            return _aside("Thinking", part.text)
        case ToolCall():
            return _aside(part.summary, part.input + (f"\n\nResult:\n{part.output}" if part.output else ""))
        case AttachmentPart():
            return f"[Attached: {part.summary}]"
        case OtherPart():
            return _aside(part.summary, part.body)


def _source(source: CitedSource) -> str:
    address = f" <{one_line(source.url, 2000)}>" if source.url not in ("", source.title) else ""
    return f"  [{source.number}] {source.title}{address}"


def _heading(text: str) -> str:
    return f"--- {text} ---".ljust(_WIDTH, "-")


def _aside(heading: str, body: str) -> str:
    return f"[{heading}]\n{indent(printable(body).strip(), '    ')}".rstrip()


def _table(rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
