"""Parse Markdown into blocks, using markdown-it for lists and quotes and our own rules for the rest.

Link reference definitions and underlined headings are disabled, because a list of sources and a line of `=`
characters are meant to be seen.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from itertools import groupby

from markdown_it import MarkdownIt, rules_block
from markdown_it.token import Token

from claude_tui.drawing_fallback import with_fallback
from claude_tui.markdown import block_rules
from claude_tui.markdown.blocks import (
    Code,
    Heading,
    ListItem,
    Node,
    Paragraph,
    PositionedNode,
    Quote,
    Rule,
    Unparsed,
)

_ALERT = re.compile(r"\[!(NOTE|TIP|IMPORTANT|WARNING|CAUTION)\]\s*", re.IGNORECASE)
_IS_DONE_BY_CHECKBOX = {"[ ] ": False, "[x] ": True, "[X] ": True}
# The kinds of block that a markdown-it rule may interrupt without a blank line in between.
_INTERRUPTS_TEXT = ["paragraph", "blockquote"]
_INTERRUPTS_ANYTHING = [*_INTERRUPTS_TEXT, "list"]


def normalize_source(text: str) -> str:
    """Prepare text for `parse`: convert CRLF to LF, and replace each NUL with a visible symbol."""
    return text.replace("\r\n", "\n").replace("\0", "\u2400")


def has_balanced_fences(opening_line: str, lines: list[str]) -> bool:
    """Return True if every nested Markdown code block that starts in `lines` also ends in `lines`.

    `lines` come from inside an outer code block, whose first line is `opening_line`, such as "```markdown".
    If the result is True, removing `lines` does not change how the rest of the outer block is parsed.
    """
    marker = re.search("`{3,}|~{3,}", opening_line)
    if not marker:
        return True
    fence_lines = [line for line in lines if marker[0] in line]
    if not fence_lines:
        return True
    [first, *_] = parse("\n".join([opening_line, *fence_lines, marker[0]]))
    return isinstance(first.node, Code) and first.node.is_closed and first.end == len(fence_lines) + 2


def parse(source: str) -> list[PositionedNode]:
    """Parse Markdown and return its top-level blocks, such as paragraphs and lists.

    The caller must first clean the text with `normalize_source`. A block that makes the parser fail is
    returned as an `Unparsed` node.
    """
    return with_fallback(lambda: _parse(source), lambda: _parse_around_failures(source))


def _parse_around_failures(source: str) -> list[PositionedNode]:
    """Parse Markdown that made the parser fail, keeping as much of its structure as possible.

    The text is split at blank lines, and each group of lines is parsed separately. Each group that fails
    becomes an `Unparsed` node. Then the whole text is parsed again without the failed groups.
    """
    lines = source.split("\n")
    failed = []
    for is_blank, group in groupby(range(len(lines)), lambda number: not lines[number].strip()):
        numbers = list(group)
        start, end = numbers[0], numbers[-1] + 1
        text = "\n".join(lines[start:end])
        if not is_blank and _try_to_parse(text) is None:
            failed.append(PositionedNode(Unparsed(text), start, end, is_after_blank_line=start > 0))
            lines[start:end] = [""] * (end - start)
    rest = _try_to_parse("\n".join(lines))
    if rest is None:
        return [PositionedNode(Unparsed(source), 0, len(lines), is_after_blank_line=False)]
    return sorted([*rest, *failed], key=lambda positioned: positioned.start)


def _try_to_parse(source: str) -> list[PositionedNode] | None:
    try:
        return _parse(source)
    except Exception:  # The error was already logged when parsing the whole text failed.
        return None


def _parse(source: str) -> list[PositionedNode]:
    tokens: list[Token] = []
    _parser().block.parse(source, _parser(), {}, tokens)
    return _build_nodes(tokens, 0, source.split("\n"))[0]


@cache
def _parser() -> MarkdownIt:
    markdown = MarkdownIt("commonmark", {"html": False, "maxNesting": block_rules.MAX_DEPTH + 10})
    markdown.enable("table").disable(["reference", "lheading", "html_block"])
    rules = markdown.block.ruler
    rules.before("table", "too_deep", block_rules.parse_too_deep_line)
    rules.at("table", block_rules.parse_table, {"alt": ["paragraph"]})
    rules.at("fence", block_rules.parse_fence, {"alt": _INTERRUPTS_ANYTHING})
    # The patterns keep `>= 5` and a Python prompt from being read as a quote, and a cron schedule from being
    # read as a horizontal rule or a list.
    rules.at(
        "blockquote",
        block_rules.only_if_line_matches(r">>?(\s|$)|>[A-Z*]", rules_block.blockquote),
        {"alt": _INTERRUPTS_ANYTHING},
    )
    rules.at(
        "hr",
        block_rules.only_if_line_matches(r"(?!(\* +){3})", rules_block.hr),
        {"alt": _INTERRUPTS_ANYTHING},
    )
    rules.at(
        "list",
        block_rules.only_if_line_matches(r"(?!\* +\* )", rules_block.list_block),
        {"alt": _INTERRUPTS_TEXT},
    )
    rules.at(
        "heading",
        block_rules.only_if_line_matches(r"#+\s+#*[^\s#]", rules_block.heading),
        {"alt": _INTERRUPTS_TEXT},
    )
    rules.before("paragraph", "details", block_rules.parse_details, {"alt": _INTERRUPTS_TEXT})
    rules.before("paragraph", "math", block_rules.parse_math, {"alt": ["paragraph"]})
    return markdown


def _build_nodes(
    tokens: Sequence[Token], position: int, lines: list[str]
) -> tuple[list[PositionedNode], int]:
    """Convert markdown-it's tokens into nodes, from `position` to the end of the enclosing block.

    Return the nodes and the position of the first token after that block.
    """
    nodes: list[PositionedNode] = []
    while position < len(tokens):
        token = tokens[position]
        position += 1
        node: Node
        match token.type:
            case "node":
                node = token.meta["node"]
            case "paragraph_open":
                node = Paragraph(tokens[position].content)
                position += 2
            case "heading_open":
                node = Heading(int(token.tag[1]), tokens[position].content)
                position += 2
            case "code_block":
                node = Code("", token.content, is_fenced=False)
            case "hr":
                node = Rule()
            case "blockquote_open":
                children, position = _build_nodes(tokens, position, lines)
                node = _build_quote(children)
            case "list_item_open":
                children, position = _build_nodes(tokens, position, lines)
                keeps_marker = token.info or token.markup == "+"  # `info` is the item's number.
                marker = token.info + token.markup if keeps_marker else ""
                node = _build_list_item(marker, children)
            case "blockquote_close" | "list_item_close":
                break
            case _:  # These tokens open or close a whole list, which has no node of its own.
                continue
        start, end = token.map or (0, 0)
        is_after_blank = start > 0 and not lines[start - 1].strip(" \t>")
        nodes.append(PositionedNode(node, start, end, is_after_blank))
    return nodes, position


def _build_quote(children: list[PositionedNode]) -> Quote:
    """Build a block quote. If it starts with a marker such as `[!NOTE]`, that becomes its title, "Note"."""
    if alert := _ALERT.match(_leading_text(children)):
        return Quote(_without_prefix(children, alert.end()), alert[1].title())
    return Quote(tuple(children))


def _build_list_item(marker: str, children: list[PositionedNode]) -> ListItem:
    """Build a list item. If it starts with `[x]` or `[ ]`, record that as a checked or unchecked box."""
    is_done = _IS_DONE_BY_CHECKBOX.get(_leading_text(children)[:4])
    if is_done is None:
        return ListItem(marker, tuple(children))
    return ListItem(marker, _without_prefix(children, 4), is_done)


def _leading_text(children: list[PositionedNode]) -> str:
    """Return the text of the first node if that node is a paragraph, or else an empty string."""
    if children and isinstance(children[0].node, Paragraph):
        return children[0].node.text
    return ""


def _without_prefix(children: list[PositionedNode], length: int) -> tuple[PositionedNode, ...]:
    """Return the nodes with `length` characters removed from the start of the first paragraph."""
    rest = _leading_text(children)[length:]
    if not rest:
        return tuple(children[1:])
    return (replace(children[0], node=Paragraph(rest)), *children[1:])
