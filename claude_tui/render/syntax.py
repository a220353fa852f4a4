"""Markdown's block structure as small immutable nodes. Inline text is left as source.

No node depends on its neighbours: list items stand alone, keep the number that was written, and are
spaced as the source spaces them. That is what lets a stream settle a long list item by item.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

from markdown_it import MarkdownIt
from markdown_it.rules_block import StateBlock, table
from markdown_it.rules_block.table import escapedSplit
from markdown_it.token import Token

_MAX_DEPTH = 20

References = dict[str, Any]
"""As markdown-it keeps them, by label."""


@dataclass(frozen=True, slots=True)
class Paragraph:
    text: str


@dataclass(frozen=True, slots=True)
class Heading:
    level: int
    text: str


@dataclass(frozen=True, slots=True)
class Code:
    language: str
    text: str
    fenced: bool = True


@dataclass(frozen=True, slots=True)
class Rule:
    pass


@dataclass(frozen=True, slots=True)
class Table:
    alignments: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]  # the header first


@dataclass(frozen=True, slots=True)
class Quote:
    children: tuple["Placed", ...]


@dataclass(frozen=True, slots=True)
class Item:
    marker: str  # "3." or, for a bullet, ""
    children: tuple["Placed", ...]


Node = Paragraph | Heading | Code | Rule | Table | Quote | Item


@dataclass(frozen=True, slots=True)
class Placed:
    node: Node
    start: int  # source lines
    end: int
    after_blank: bool


@cache
def parser() -> MarkdownIt:
    # Raw HTML is off, so <tags> stay text.
    markdown = MarkdownIt("commonmark", {"html": False, "maxNesting": _MAX_DEPTH + 10})
    markdown.enable(["table", "strikethrough"])
    markdown.block.ruler.before("table", "too_deep", _too_deep)
    markdown.block.ruler.at("table", _table_with_sources, {"alt": ["paragraph", "reference"]})
    return markdown


def parse(source: str) -> tuple[list[Placed], References]:
    """The top-level nodes, and the link references that the source defines."""
    tokens: list[Token] = []
    environment: dict[str, Any] = {}
    parser().block.parse(source, parser(), environment, tokens)
    return _nodes(tokens, 0, source.split("\n"))[0], environment.get("references", {})


def _too_deep(state: StateBlock, line: int, end: int, silent: bool) -> bool:
    """At its own limit markdown-it drops the rest of the document; before that, take lines as they are."""
    if state.level < _MAX_DEPTH:
        return False
    for kind, nesting in (("paragraph_open", 1), ("inline", 0), ("paragraph_close", -1)):
        token = state.push(kind, "p", nesting)  # type: ignore[arg-type]
        token.map, token.content = [line, line + 1], _line_source(state, line)
    state.line = line + 1
    return True


def _table_with_sources(state: StateBlock, line: int, end: int, silent: bool) -> bool:
    """GFM drops the cells that a row has too many, as after a bare | in code. Keep the rows' source."""
    first = len(state.tokens)
    matched = table(state, line, end, silent)
    if matched and not silent:
        state.tokens[first].meta["rows"] = [
            _line_source(state, n) for n in (line, *range(line + 2, state.line))
        ]
    return matched


def _line_source(state: StateBlock, line: int) -> str:
    return state.src[state.bMarks[line] + state.tShift[line] : state.eMarks[line]].strip()


def _nodes(tokens: Sequence[Token], position: int, lines: list[str]) -> tuple[list[Placed], int]:
    """The nodes from `position` to the end of their container, and the position after that."""
    placed: list[Placed] = []
    while position < len(tokens):
        token = tokens[position]
        position += 1
        node: Node
        match token.type:
            case "paragraph_open":
                node, position = Paragraph(tokens[position].content), position + 2
            case "heading_open":
                node, position = Heading(int(token.tag[1]), tokens[position].content), position + 2
            case "fence" | "code_block":
                node = Code(next(iter(token.info.split()), ""), token.content, token.type == "fence")
            case "hr":
                node = Rule()
            case "table_open":
                node, position = _table(tokens, position, token.meta["rows"])
            case "blockquote_open":
                children, position = _nodes(tokens, position, lines)
                node = Quote(tuple(children))
            case "list_item_open":
                children, position = _nodes(tokens, position, lines)
                node = Item(token.info + token.markup if token.info else "", tuple(children))
            case "blockquote_close" | "list_item_close":
                break
            case _:  # a list's own opening and closing
                continue
        start, end = token.map or (0, 0)
        placed.append(Placed(node, start, end, start > 0 and not lines[start - 1].strip(" \t>")))
    return placed, position


def _table(tokens: Sequence[Token], position: int, sources: list[str]) -> tuple[Table, int]:
    alignments = []
    while tokens[position].type != "table_close":
        if tokens[position].type == "th_open":
            alignments.append(str(tokens[position].attrs.get("style", "")).removeprefix("text-align:"))
        position += 1
    return Table(tuple(alignments), tuple(_cells(row, len(alignments)) for row in sources)), position + 1


def _cells(row: str, count: int) -> tuple[str, ...]:
    cells = escapedSplit(row)
    cells = cells[not cells[0] : len(cells) - (not cells[-1])]
    cells[count - 1 :] = ["|".join(cells[count - 1 :])]
    return tuple(cell.strip() for cell in cells + [""] * (count - len(cells)))
