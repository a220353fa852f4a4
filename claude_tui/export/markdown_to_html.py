"""Markdown and code as HTML that runs nothing and loads nothing."""

import re
from collections.abc import Iterator, Sequence
from functools import cache
from html import escape
from itertools import groupby

from pygments import format as format_tokens
from pygments.formatters.html import HtmlFormatter
from pygments.token import string_to_tokentype
from rich.cells import cell_len

from claude_tui.drawing_fallback import with_fallback
from claude_tui.export.mathml import mathml
from claude_tui.export.safe_links import is_link, quoted
from claude_tui.markdown import block_parser, code_lexer, inline_parser
from claude_tui.markdown.blocks import (
    Code,
    Details,
    Heading,
    ListItem,
    Math,
    Node,
    Paragraph,
    PositionedNode,
    Quote,
    Rule,
    Table,
    Unparsed,
    source_of,
)
from claude_tui.markdown.inline_parser import InlineRun
from claude_tui.markdown.mermaid import diagram

LINK_RELATION = "noopener noreferrer"

_HIGHLIGHTED_CHARACTERS = 100_000  # some lexers take quadratic time
_DIAGRAM_WIDTHS = (88, 160)  # what fits the column; what is still worth scrolling
_MARKS = re.compile(r"(?:^| )((?:\[\d{1,4}\])+)")
_NUMBER = re.compile(r"(?:0|[1-9]\d*)\.")
_WIDE = re.compile(r"[^\x00-\u10ff\u2000-\u22ff\u2500-\u25ff]+")


def prose(markdown: str, *, sources: int = 0) -> str:
    """Marks up to [`sources`] are set as citations."""
    return _blocks(block_parser.parse(block_parser.normalised(markdown)), sources)


def as_typed(text: str) -> str:
    return f'<p class="typed">{escape(text, quote=False)}</p>\n'


def code(source: str, language: str = "", label: str = "") -> str:
    tokens = code_lexer.tokens(source, language.lower()) if len(source) <= _HIGHLIGHTED_CHARACTERS else []
    pieces = [(string_to_tokentype(kind), text) for kind, text in tokens]
    body = format_tokens(pieces, _formatter()) if pieces else escape(source)
    attribute = f' data-language="{escape(label or language)}"' if label or language else ""
    return f"<pre{attribute}><code>{body.rstrip(chr(10))}</code></pre>\n"


def _blocks(nodes: Sequence[PositionedNode], sources: int) -> str:
    pieces, open_details = [], 0
    for tag, group in groupby((placed.node for placed in nodes), _list_tag):
        pieces += [f"<{tag}>\n"] if tag else []
        for node in group:
            pieces.append(_block_or_source(node, sources))
            if isinstance(node, Details):
                open_details += node.summary is not None
                if node.closes:
                    pieces.append("</details>\n" if open_details else as_typed("</details>"))
                    open_details = max(0, open_details - 1)
        pieces += [f"</{tag}>\n"] if tag else []
    return "".join(pieces) + "</details>\n" * open_details


def _list_tag(node: Node) -> str:
    return "" if not isinstance(node, ListItem) else "ol" if node.marker[:1].isdigit() else "ul"


def _block_or_source(node: Node, sources: int) -> str:
    return with_fallback(lambda: _block(node, sources), lambda: as_typed(source_of(node)))


def _block(node: Node, sources: int) -> str:
    match node:
        case Unparsed(text):
            return as_typed(text)
        case Paragraph(text):
            return _paragraph(text, sources)
        case Heading(level, text):
            return f"<h{level}>{_inline(text, sources)}</h{level}>\n"
        case Code():
            return _drawn(node) or code(node.text, node.language, node.info)
        case Math(source, latex, lead, trail):
            formula = mathml(latex, display=True) if latex else None
            punctuation = trail if trail in (".", ",") else ""
            shown = (
                f'<div class="formula">{formula}{punctuation}</div>\n'
                if formula
                else as_typed(source + punctuation)
            )
            return _paragraph(lead, sources) + shown + _paragraph(trail.removeprefix(punctuation), sources)
        case Rule():
            return "<hr>\n"
        case Table():
            return _table(node, sources)
        case Details(summary, text):
            opening = (
                f'<details class="aside" open><summary>{_inline(summary, sources)}</summary>\n'
                if summary
                else ""
            )
            return opening + _paragraph(text, sources)
        case Quote(children, alert):
            kind, title = (f' class="{alert.lower()}"', f"<p><b>{alert}</b></p>\n") if alert else ("", "")
            return f"<blockquote{kind}>{title}{_blocks(children, sources)}</blockquote>\n"
        case ListItem():
            return _item(node, sources)


def _paragraph(text: str, sources: int) -> str:
    return f"<p>{_inline(text, sources)}</p>\n" if text else ""


def _item(item: ListItem, sources: int) -> str:
    is_counted = bool(_NUMBER.fullmatch(item.marker))
    box = "" if item.is_done is None else "☑" if item.is_done else "☐"
    sign = box if is_counted else f"{item.marker} {box}".strip()
    attribute = f' value="{item.marker[:-1]}"' if is_counted else ' class="signed"' if sign else ""
    shown = f'<span class="sign">{sign}</span>' if sign else ""
    return f"<li{attribute}>{shown}{_blocks(item.children, sources)}</li>\n"


def _table(table: Table, sources: int) -> str:
    def row(cells: tuple[str, ...], tag: str) -> Iterator[str]:
        for cell, alignment in zip(cells, table.alignments, strict=True):
            style = f' style="text-align:{alignment}"' if alignment else ""
            yield f"<{tag}{style}>{_inline(cell, sources, in_a_cell=True)}</{tag}>"

    head = "".join(row(table.rows[0], "th"))
    body = "".join(f"<tr>{''.join(row(cells, 'td'))}</tr>\n" for cells in table.rows[1:])
    return f'<div class="scroll"><table>\n<thead><tr>{head}</tr></thead>\n{body}</table></div>\n'


def _drawn(block: Code) -> str:
    if block.closed and block.info.lower() == "math" and (formula := mathml(block.text, display=True)):
        return f'<div class="formula">{formula}</div>\n'
    drawing = next(filter(None, (diagram.drawn(block, width) for width in _DIAGRAM_WIDTHS)), None)
    if drawing is None:
        return ""
    text = escape("\n".join("".join(stroke.text for stroke in row) for row in drawing.rows), quote=False)
    # A browser's wide letters are not two narrow ones wide, and would bend the boxes.
    text = _WIDE.sub(lambda run: f'<span style="width:{cell_len(run[0])}ch">{run[0]}</span>', text)
    source = f"<details><summary>Source</summary>{code(block.text, label='mermaid')}</details>"
    return f'<pre class="diagram">{text}</pre>{source}\n'


def _inline(text: str, sources: int, *, in_a_cell: bool = False) -> str:
    pieces = []
    for address, group in groupby(inline_parser.runs(text, in_a_cell), lambda run: run.link):
        inside = "".join(_styled(run, sources) for run in group)
        pieces.append(
            f'<a href="{escape(quoted(address))}" rel="{LINK_RELATION}">{inside}</a>'
            if is_link(address)
            else inside
        )
    return "".join(pieces)


def _styled(run: InlineRun, sources: int) -> str:
    html = _run(run, sources)
    for tag in reversed(run.styles):
        html = f"<{tag}>{html}</{tag}>"
    return html


def _run(run: InlineRun, sources: int) -> str:
    def raised(found: re.Match[str]) -> str:
        cites = all(0 < int(number) <= sources for number in found[1][1:-1].split("]["))
        return f"<sup>{found[1]}</sup>" if cites else found[0]

    text = escape(run.text, quote=False)
    match run.kind:
        case "code":
            return f"<code>{text}</code>"
        case "math":
            return mathml(run.latex, display=False) or text
        case "image":  # loading it would tell its host who is reading, and what the address holds
            return f"Image: {text}" if text else "Image"
        case "address":
            return "" if is_link(run.link) else f" ({text})"
        case "footnote":
            return f'<span class="footnote">{text}</span>'
    return _MARKS.sub(raised, text) if sources else text


@cache
def _formatter() -> "HtmlFormatter[str]":
    return HtmlFormatter(nowrap=True)
