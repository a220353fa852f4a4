"""Convert Markdown and source code to HTML that runs no scripts and loads no external resources."""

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
from claude_tui.export.mathml import latex_to_mathml
from claude_tui.export.safe_links import escape_url, is_safe_url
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
    node_to_markdown,
)
from claude_tui.markdown.inline_parser import InlineRun
from claude_tui.markdown.mermaid import diagram

LINK_RELATION = "noopener noreferrer"

_MAX_HIGHLIGHTED_LENGTH = 100_000  # Some lexers take quadratic time.
# The width that fits the page's column, then the largest width that is still worth scrolling.
_DIAGRAM_WIDTHS = (88, 160)
_CITATION_NUMBERS = re.compile(r"(?:^| )((?:\[\d{1,4}\])+)")
_PLAIN_LIST_NUMBER = re.compile(r"(?:0|[1-9]\d*)\.")
_WIDE_CHARACTERS = re.compile(r"[^\x00-\u10ff\u2000-\u22ff\u2500-\u25ff]+")


def render_markdown(markdown: str, *, source_count: int = 0) -> str:
    """Convert Markdown to HTML.

    `source_count` is the number of sources that the text cites. If it is 2, for example, `[1]` and `[2]` are
    shown as superscripts, and `[3]` is ordinary text.
    """
    return _render_blocks(block_parser.parse(block_parser.normalize_source(markdown)), source_count)


def render_plain_text(text: str) -> str:
    """Return an HTML paragraph that shows the text exactly as written, without interpreting Markdown."""
    return f'<p class="typed">{escape(text, quote=False)}</p>\n'


def render_code(source: str, language: str = "", label: str = "") -> str:
    """Return `source` as an HTML code block, with syntax highlighting if possible.

    `label` is the caption of the block. If it is empty, `language` is used as the caption.
    """
    tokens = []
    if len(source) <= _MAX_HIGHLIGHTED_LENGTH:
        tokens = code_lexer.tokenize_code(source, language.lower())
    pieces = [(string_to_tokentype(kind), text) for kind, text in tokens]
    body = format_tokens(pieces, _formatter()) if pieces else escape(source)
    label = label or language
    attribute = f' data-language="{escape(label)}"' if label else ""
    return f"<pre{attribute}><code>{body.rstrip(chr(10))}</code></pre>\n"


def _render_blocks(nodes: Sequence[PositionedNode], source_count: int) -> str:
    """Return the nodes as HTML, grouping adjacent list items and closing any `<details>` left open."""
    pieces = []
    open_details = 0
    for list_tag, group in groupby((positioned.node for positioned in nodes), _list_tag):
        if list_tag:
            pieces.append(f"<{list_tag}>\n")
        for node in group:
            pieces.append(_render_block_or_source(node, source_count))
            if not isinstance(node, Details):
                continue
            if node.summary is not None:
                open_details += 1
            if node.closes and open_details:
                pieces.append("</details>\n")
                open_details -= 1
            elif node.closes:
                pieces.append(render_plain_text("</details>"))
        if list_tag:
            pieces.append(f"</{list_tag}>\n")
    return "".join(pieces) + "</details>\n" * open_details


def _list_tag(node: Node) -> str:
    """Return "ol" or "ul" for a list item, and an empty string for any other node."""
    if not isinstance(node, ListItem):
        return ""
    return "ol" if node.marker[:1].isdigit() else "ul"


def _render_block_or_source(node: Node, source_count: int) -> str:
    """Convert a Markdown block, such as a paragraph or a table, to HTML.

    If the conversion fails, return HTML that shows the block's Markdown source as plain text.
    """
    return with_fallback(
        lambda: _render_block(node, source_count), lambda: render_plain_text(node_to_markdown(node))
    )


def _render_block(node: Node, source_count: int) -> str:
    match node:
        case Unparsed(text):
            return render_plain_text(text)
        case Paragraph(text):
            return _render_paragraph(text, source_count)
        case Heading(level, text):
            return f"<h{level}>{_render_inline(text, source_count)}</h{level}>\n"
        case Code():
            return _render_formula_or_diagram(node) or render_code(node.text, node.language, node.info)
        case Math(source, latex, lead, trail):
            formula = latex_to_mathml(latex, display=True) if latex else None
            punctuation = trail if trail in (".", ",") else ""
            if formula:
                html = f'<div class="formula">{formula}{punctuation}</div>\n'
            else:
                html = render_plain_text(source + punctuation)
            return (
                _render_paragraph(lead, source_count)
                + html
                + _render_paragraph(trail.removeprefix(punctuation), source_count)
            )
        case Rule():
            return "<hr>\n"
        case Table():
            return _render_table(node, source_count)
        case Details(summary, text):
            opening = ""
            if summary:
                summary_html = _render_inline(summary, source_count)
                opening = f'<details class="aside" open><summary>{summary_html}</summary>\n'
            return opening + _render_paragraph(text, source_count)
        case Quote(children, alert):
            attribute = f' class="{alert.lower()}"' if alert else ""
            title = f"<p><b>{alert}</b></p>\n" if alert else ""
            return f"<blockquote{attribute}>{title}{_render_blocks(children, source_count)}</blockquote>\n"
        case ListItem():
            return _render_list_item(node, source_count)


def _render_paragraph(text: str, source_count: int) -> str:
    return f"<p>{_render_inline(text, source_count)}</p>\n" if text else ""


def _render_list_item(item: ListItem, source_count: int) -> str:
    """Return a list item as HTML, keeping the number or marker that it has in the source."""
    checkbox = ""
    if item.is_done is not None:
        checkbox = "☑" if item.is_done else "☐"
    if _PLAIN_LIST_NUMBER.fullmatch(item.marker):  # The browser can draw this number itself.
        sign = checkbox
        attribute = f' value="{item.marker[:-1]}"'
    else:
        sign = f"{item.marker} {checkbox}".strip()
        attribute = ' class="signed"' if sign else ""
    sign_html = f'<span class="sign">{sign}</span>' if sign else ""
    return f"<li{attribute}>{sign_html}{_render_blocks(item.children, source_count)}</li>\n"


def _render_table(table: Table, source_count: int) -> str:
    def render_cells(cells: tuple[str, ...], tag: str) -> Iterator[str]:
        for cell, alignment in zip(cells, table.alignments, strict=True):
            style = f' style="text-align:{alignment}"' if alignment else ""
            yield f"<{tag}{style}>{_render_inline(cell, source_count, in_table_cell=True)}</{tag}>"

    head = "".join(render_cells(table.rows[0], "th"))
    body = "".join(f"<tr>{''.join(render_cells(cells, 'td'))}</tr>\n" for cells in table.rows[1:])
    return f'<div class="scroll"><table>\n<thead><tr>{head}</tr></thead>\n{body}</table></div>\n'


def _render_formula_or_diagram(block: Code) -> str:
    """Return a `math` or `mermaid` code block as a formula or a diagram in HTML.

    The result is an empty string for any other code block, and for one that cannot be drawn.
    """
    is_formula = block.is_closed and block.info.lower() == "math"
    formula = latex_to_mathml(block.text, display=True) if is_formula else None
    if formula:
        return f'<div class="formula">{formula}</div>\n'
    drawing = next(filter(None, (diagram.draw_diagram(block, width) for width in _DIAGRAM_WIDTHS)), None)
    if drawing is None:
        return ""
    text = escape("\n".join("".join(stroke.text for stroke in row) for row in drawing.rows), quote=False)
    # In a browser, a wide character is not exactly as wide as two narrow ones, which would misalign the
    # boxes.
    text = _WIDE_CHARACTERS.sub(lambda run: f'<span style="width:{cell_len(run[0])}ch">{run[0]}</span>', text)
    source = f"<details><summary>Source</summary>{render_code(block.text, label='mermaid')}</details>"
    return f'<pre class="diagram">{text}</pre>{source}\n'


def _render_inline(text: str, source_count: int, *, in_table_cell: bool = False) -> str:
    pieces = []
    for url, group in groupby(inline_parser.parse_inline(text, in_table_cell), lambda run: run.link):
        inside = "".join(_render_styled_run(run, source_count) for run in group)
        if is_safe_url(url):
            pieces.append(f'<a href="{escape(escape_url(url))}" rel="{LINK_RELATION}">{inside}</a>')
        else:
            pieces.append(inside)
    return "".join(pieces)


def _render_styled_run(run: InlineRun, source_count: int) -> str:
    html = _render_run(run, source_count)
    for tag in reversed(run.styles):
        html = f"<{tag}>{html}</{tag}>"
    return html


def _render_run(run: InlineRun, source_count: int) -> str:
    """Return a piece of inline text as HTML. The caller adds any emphasis or link around it.

    `source_count` is the number of cited sources. A citation such as `[2]` becomes a superscript if there is
    a source with that number.
    """

    def superscript_citations(match: re.Match[str]) -> str:
        are_citations = all(0 < int(number) <= source_count for number in match[1][1:-1].split("]["))
        return f"<sup>{match[1]}</sup>" if are_citations else match[0]

    text = escape(run.text, quote=False)
    match run.kind:
        case "code":
            return f"<code>{text}</code>"
        case "math":
            return latex_to_mathml(run.latex, display=False) or text
        case "image":
            # Loading the image would reveal the reader, and any data in the URL, to the image's host.
            return f"Image: {text}" if text else "Image"
        case "address":
            return "" if is_safe_url(run.link) else f" ({text})"
        case "footnote":
            return f'<span class="footnote">{text}</span>'
    return _CITATION_NUMBERS.sub(superscript_citations, text) if source_count else text


@cache
def _formatter() -> "HtmlFormatter[str]":
    return HtmlFormatter(nowrap=True)
