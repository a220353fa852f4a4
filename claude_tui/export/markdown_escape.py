"""Escape text so that it can be embedded in a Markdown export, which other programs read as CommonMark.

The embedded text must not change how the rest of the document is displayed.
"""

import re
from collections.abc import Iterator, Sequence
from functools import cache

from markdown_it import MarkdownIt

from claude_tui.markdown import block_parser, table_cells
from claude_tui.markdown.blocks import Code, Details, ListItem, PositionedNode, Quote
from claude_tui.markdown.code_fences import wrap_in_fence
from claude_tui.markdown.math import find_formulas
from claude_tui.text import printable

_MAY_NEED_ESCAPING = re.compile("[<|]|```|~~~")
_FENCE = re.compile("`{3,}|~{3,}")
_CODE_SPAN = r"(?<!`)(`+)(?!`).{1,4000}?(?<!`)\1(?!`)"
# This matches a backslash escape, a code span, an autolink or a dollar sign, or else the start of a tag.
_SPECIAL = re.compile(rf"\\.|{_CODE_SPAN}|<https?://[^\s<>]*>|\$|(<)(?=[A-Za-z/!?])", re.DOTALL)
_TAG_START = re.compile(r"<(?=[A-Za-z/!?])")
_TAG_AT_LINE_START = re.compile(r"(?m)^([ \t>]*)<(?!https?://)(?=[A-Za-z/!?])")
_TABLE_DELIMITER_ROW = re.compile(r"(?=.*\|)(?=.*-)[-|: \t>]+")
_UNESCAPED_PIPE = re.compile(r"(?<!\\)\|")
_DETAILS_TAG = re.compile(r"</?(?:details(?: open)?|summary|b|strong)>")
_LIKE_MARKUP = re.compile(r"[*`<\[\\|~$]|\b_|_\b|&#?\w+;|^(?:[ \t#>=+-]|\d+[.)])", re.MULTILINE)


def escape_plain_text(text: str) -> str:
    """Return plain `text` in a form that is safe to insert into a Markdown document.

    If any part of `text` looks like Markdown syntax, wrap all of `text` in a code fence. Otherwise return
    `text` unchanged.
    """
    without_code_spans = re.sub(r"(?<![`\\])`[^`\n]+`(?!`)", "code", text)
    if _LIKE_MARKUP.search(without_code_spans):
        return wrap_in_fence(text, "text")
    return text


def escape_for_embedding(text: str) -> str:
    """Make a model's Markdown safe to insert into a larger Markdown document, and return it.

    An unclosed code block is closed, so that it does not swallow the rest of the document. HTML tags are
    escaped, except for well-formed `<details>` elements.
    """
    if not _MAY_NEED_ESCAPING.search(text):
        return text
    lines = printable(text).split("\n")
    nodes = block_parser.parse("\n".join(lines))
    # Adjust nested fences, so that other Markdown readers find the same code blocks as this app.
    for positioned in _walk(nodes):
        _lengthen_fence(positioned, lines)
    details_lines = _find_safe_details_lines(nodes, lines)
    without_details = ["" if index in details_lines else line for index, line in enumerate(lines)]
    # If a fence is left open, the extra paragraph becomes part of it, and the last token is that fence.
    tokens = _commonmark_parser().parse("\n".join([*without_details, "", "end"]))
    for token in tokens:
        if token.type == "inline" and token.map:
            start, end = token.map
            lines[start:end] = _escape_paragraph(lines[start:end])
    for index in details_lines:
        next_line = "".join(lines[index + 1 : index + 2])
        if index + 1 not in details_lines and next_line.strip():
            lines[index] += "\n"  # CommonMark reads everything up to the next blank line as raw HTML.
    if tokens[-1].type == "fence":
        lines.append(tokens[-1].markup)
    return "\n".join(lines)


def _walk(nodes: Sequence[PositionedNode]) -> Iterator[PositionedNode]:
    """Yield every node, including those nested in list items and block quotes."""
    for positioned in nodes:
        yield positioned
        if isinstance(positioned.node, ListItem | Quote):
            yield from _walk(positioned.node.children)


def _lengthen_fence(positioned: PositionedNode, lines: list[str]) -> None:
    """Lengthen the fences around a code block, so that a fence inside the code cannot end the block early.

    A fence is a line of backticks or tildes. `positioned` is the code block. `lines` holds the lines of the
    whole document, and is changed in place.
    """
    block = positioned.node
    if not isinstance(block, Code) or not block.is_fenced:
        return
    marker = _FENCE.search(lines[positioned.start])
    if not marker:
        return
    if inner_fences := re.findall(rf"(?m)^[ \t]*({marker[0]}+)[ \t]*$", block.text):
        longer_fence = marker[0][0] * (max(map(len, inner_fences)) + 1)
        fence_lines = [positioned.start]
        if block.is_closed:
            fence_lines.append(positioned.end - 1)
        for index in fence_lines:
            lines[index] = _FENCE.sub(longer_fence, lines[index], 1)


def _find_safe_details_lines(nodes: Sequence[PositionedNode], lines: list[str]) -> set[int]:
    """Return the indexes of the lines whose `<details>` and `<summary>` tags need no escaping.

    Return an empty set if the opening and closing tags do not match. Also return an empty set if a line mixes
    these tags with HTML other than `<b>` or `<strong>`.
    """
    indexes: set[int] = set()
    depth = 0
    for positioned in nodes:
        node = positioned.node
        if not isinstance(node, Details):
            continue
        if node.summary is not None:
            depth += 1
        if node.closes:
            depth -= 1
        source = "".join(lines[positioned.start : positioned.end])
        if depth < 0 or "<" in f"{node.summary}{node.text}" or "<" in _DETAILS_TAG.sub("", source):
            return set()
        indexes.update(range(positioned.start, positioned.end))
    return set() if depth else indexes


def _escape_paragraph(lines: list[str]) -> list[str]:
    """Escape the HTML tags in a paragraph's lines.

    If the paragraph ends in a table, also escape the pipes inside that table's cells.
    """
    delimiter_index = next(
        (index for index, line in enumerate(lines) if index and _TABLE_DELIMITER_ROW.fullmatch(line)), None
    )
    lines_before_table = lines if delimiter_index is None else lines[: delimiter_index - 1]
    text = "\n".join(lines_before_table)
    escaped_lines = []
    if text:
        # At the start of a line, CommonMark reads a tag as HTML even inside a code span.
        escaped_lines = _TAG_AT_LINE_START.sub(r"\1\\<", _escape_tags(text)).split("\n")
    if delimiter_index is None:
        return escaped_lines
    column_count = len(table_cells.split_row(lines[delimiter_index].lstrip("> \t")))
    return escaped_lines + [_escape_table_row(line, column_count) for line in lines[delimiter_index - 1 :]]


def _escape_table_row(line: str, column_count: int) -> str:
    """Escape the pipes and HTML tags inside the cells of a table row.

    Other Markdown parsers split a row at every unescaped pipe, and then drop the extra cells.
    """
    row = line.lstrip("> \t")
    cells = table_cells.split_row_to_fit(row.rstrip(), column_count)
    escaped_cells = tuple(
        _escape_tags(_UNESCAPED_PIPE.sub(r"\\|", cell)).replace("\\<br>", "<br>") for cell in cells
    )
    if escaped_cells == cells:
        return line
    prefix = line[: len(line) - len(row)]
    return f"{prefix}| {' | '.join(escaped_cells)} |"


def _escape_tags(text: str) -> str:
    """Escape each `<` that would start an HTML tag. Code spans and autolinks are left unchanged."""
    pieces = []
    position = 0
    while match := _SPECIAL.search(text, position):
        start, end = match.span()
        pieces.append(text[position:start])
        if formula := find_formulas.formula_at(text, start):
            # A backslash would change the formula's meaning, so a space is added after the `<` instead.
            end = formula.end
            pieces.append(_TAG_START.sub("< ", text[start:end]))
        elif match[2]:
            pieces.append("\\<")
        else:
            pieces.append(match[0])
        position = end
    return "".join(pieces) + text[position:]


@cache
def _commonmark_parser() -> MarkdownIt:
    return MarkdownIt("js-default").disable(["inline", "table"])
