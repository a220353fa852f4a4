"""Text inside a Markdown document, which other programs read as CommonMark. It must not spill out."""

import re
from collections.abc import Iterator, Sequence
from functools import cache

from markdown_it import MarkdownIt

from claude_tui.markdown import block_parser, table_cells
from claude_tui.markdown.blocks import Code, Details, ListItem, PositionedNode, Quote
from claude_tui.markdown.code_fences import fenced
from claude_tui.markdown.math import find_formulas
from claude_tui.text import printable

_MAY_SPILL = re.compile("[<|]|```|~~~")
_FENCE = re.compile("`{3,}|~{3,}")
_CODE_SPAN = r"(?<!`)(`+)(?!`).{1,4000}?(?<!`)\1(?!`)"
# An escape, a code span, an autolink or a dollar; else the start of a tag.
_SPECIAL = re.compile(rf"\\.|{_CODE_SPAN}|<https?://[^\s<>]*>|\$|(<)(?=[A-Za-z/!?])", re.DOTALL)
_TAG_START = re.compile(r"<(?=[A-Za-z/!?])")
_TAG_ON_ITS_LINE = re.compile(r"(?m)^([ \t>]*)<(?!https?://)(?=[A-Za-z/!?])")
_TABLE_RULE = re.compile(r"(?=.*\|)(?=.*-)[-|: \t>]+")
_PIPE = re.compile(r"(?<!\\)\|")
_DETAILS_TAG = re.compile(r"</?(?:details(?: open)?|summary|b|strong)>")
_LIKE_MARKUP = re.compile(r"[*`<\[\\|~$]|\b_|_\b|&#?\w+;|^(?:[ \t#>=+-]|\d+[.)])", re.MULTILINE)


def as_typed(text: str) -> str:
    """In a fence, if a reader would take any of it for markup."""
    is_plain = not _LIKE_MARKUP.search(re.sub(r"(?<![`\\])`[^`\n]+`(?!`)", "code", text))
    return text if is_plain else fenced(text, "text")


def contained(text: str) -> str:
    """With fences that CommonMark reads as we do, none left open, and no raw HTML outside code."""
    if not _MAY_SPILL.search(text):
        return text
    lines = printable(text).split("\n")
    nodes = block_parser.parse("\n".join(lines))
    for placed in _every(nodes):
        _lengthen_fence(placed, lines)
    tags = _details_lines(nodes, lines)
    tokens = _commonmark().parse(
        "\n".join([*("" if at in tags else line for at, line in enumerate(lines)), "", "end"])
    )
    for token in tokens:
        if token.type == "inline" and token.map:
            start, end = token.map
            lines[start:end] = _paragraph(lines[start:end])
    for at in tags:
        if at + 1 not in tags and "".join(lines[at + 1 : at + 2]).strip():
            lines[at] += "\n"  # up to a blank line, all would be raw HTML
    if tokens[-1].type == "fence":
        lines.append(tokens[-1].markup)
    return "\n".join(lines)


def _every(nodes: Sequence[PositionedNode]) -> Iterator[PositionedNode]:
    for placed in nodes:
        yield placed
        if isinstance(placed.node, ListItem | Quote):
            yield from _every(placed.node.children)


def _lengthen_fence(placed: PositionedNode, lines: list[str]) -> None:
    """So that the fences inside it do not close it."""
    block = placed.node
    if not isinstance(block, Code) or not block.fenced or not (marker := _FENCE.search(lines[placed.start])):
        return
    if inner := re.findall(rf"(?m)^[ \t]*({marker[0]}+)[ \t]*$", block.text):
        longer = marker[0][0] * (max(map(len, inner)) + 1)
        for at in (placed.start, placed.end - 1) if block.closed else (placed.start,):
            lines[at] = _FENCE.sub(longer, lines[at], 1)


def _details_lines(nodes: Sequence[PositionedNode], lines: list[str]) -> set[int]:
    """The lines that may keep their tags: none, unless each `<details>` is closed and has no other tag."""
    found: set[int] = set()
    depth = 0
    for placed in nodes:
        if isinstance(node := placed.node, Details):
            depth += (node.summary is not None) - node.closes
            written = "".join(lines[placed.start : placed.end])
            if depth < 0 or "<" in f"{node.summary}{node.text}" or "<" in _DETAILS_TAG.sub("", written):
                return set()
            found.update(range(placed.start, placed.end))
    return set() if depth else found


def _paragraph(lines: list[str]) -> list[str]:
    rule = next((at for at, line in enumerate(lines) if at and _TABLE_RULE.fullmatch(line)), None)
    text = "\n".join(lines if rule is None else lines[: rule - 1])
    # At the start of a line a tag counts even inside a code span.
    safe = _TAG_ON_ITS_LINE.sub(r"\1\\<", _without_tags(text)).split("\n") if text else []
    if rule is None:
        return safe
    columns = len(table_cells.split(lines[rule].lstrip("> \t")))
    return safe + [_table_row(line, columns) for line in lines[rule - 1 :]]


def _table_row(line: str, columns: int) -> str:
    """Other readers split a row at every pipe, and drop the cells that this gives too many."""
    row = line.lstrip("> \t")
    found = table_cells.of_row(row.rstrip(), columns)
    safe = tuple(_without_tags(_PIPE.sub(r"\\|", cell)).replace("\\<br>", "<br>") for cell in found)
    return line if safe == found else f"{line[: len(line) - len(row)]}| {' | '.join(safe)} |"


def _without_tags(prose: str) -> str:
    pieces, at = [], 0
    while found := _SPECIAL.search(prose, at):
        start, end = found.span()
        if formula := find_formulas.at(prose, start):  # a backslash would change it, and a space does not
            pieces += [prose[at:start], _TAG_START.sub("< ", prose[start : (end := formula.end)])]
        else:
            pieces += [prose[at:start], "\\<" if found[2] else found[0]]
        at = end
    return "".join(pieces) + prose[at:]


@cache
def _commonmark() -> MarkdownIt:
    return MarkdownIt("js-default").disable(["inline", "table"])
