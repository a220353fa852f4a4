"""Text to blocks. markdown-it finds the containers, and our own rules the rest.

Link definitions and underlined headings are off: a source list and a line of `=` are meant to be seen.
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
_TASKS = {"[ ] ": False, "[x] ": True, "[X] ": True}
_ENDS_TEXT = ["paragraph", "blockquote"]
_ENDS_ANYTHING = [*_ENDS_TEXT, "list"]


def normalised(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\0", "\u2400")


def is_one_block(opening: str, lines: list[str]) -> bool:
    """Whether those lines of a fence close each fence that they open, so it reads alike without them."""
    marker = re.search("`{3,}|~{3,}", opening)
    fences = [line for line in lines if marker and marker[0] in line]
    if not marker or not fences:
        return True
    [first, *_] = parse("\n".join([opening, *fences, marker[0]]))
    return isinstance(first.node, Code) and first.node.closed and first.end == len(fences) + 2


def parse(source: str) -> list[PositionedNode]:
    """Return the top-level nodes of `normalised` text. A block that the parser fails on is `Unparsed`."""
    return with_fallback(lambda: _parse(source), lambda: _parse_around_failures(source))


def _parse_around_failures(source: str) -> list[PositionedNode]:
    """Find the stretches between blank lines that fail by themselves, and parse the text without them."""
    lines, failed = source.split("\n"), []
    for is_blank, group in groupby(range(len(lines)), lambda number: not lines[number].strip()):
        numbers = list(group)
        start, end = numbers[0], numbers[-1] + 1
        text = "\n".join(lines[start:end])
        if not is_blank and _try_to_parse(text) is None:
            failed.append(PositionedNode(Unparsed(text), start, end, after_blank=start > 0))
            lines[start:end] = [""] * (end - start)
    if (rest := _try_to_parse("\n".join(lines))) is None:
        return [PositionedNode(Unparsed(source), 0, len(lines), after_blank=False)]
    return sorted([*rest, *failed], key=lambda placed: placed.start)


def _try_to_parse(source: str) -> list[PositionedNode] | None:
    try:
        return _parse(source)
    except Exception:  # It has been logged already, when the whole text failed.
        return None


def _parse(source: str) -> list[PositionedNode]:
    tokens: list[Token] = []
    _parser().block.parse(source, _parser(), {}, tokens)
    return _nodes(tokens, 0, source.split("\n"))[0]


@cache
def _parser() -> MarkdownIt:
    markdown = MarkdownIt("commonmark", {"html": False, "maxNesting": block_rules.MAX_DEPTH + 10})
    markdown.enable("table").disable(["reference", "lheading", "html_block"])
    rules = markdown.block.ruler
    rules.before("table", "too_deep", block_rules.too_deep)
    rules.at("table", block_rules.table, {"alt": ["paragraph"]})
    rules.at("fence", block_rules.fence, {"alt": _ENDS_ANYTHING})
    # Not `>= 5` or a Python prompt; not a schedule for cron.
    rules.at(
        "blockquote", block_rules.where(r">>?(\s|$)|>[A-Z*]", rules_block.blockquote), {"alt": _ENDS_ANYTHING}
    )
    rules.at("hr", block_rules.where(r"(?!(\* +){3})", rules_block.hr), {"alt": _ENDS_ANYTHING})
    rules.at("list", block_rules.where(r"(?!\* +\* )", rules_block.list_block), {"alt": _ENDS_TEXT})
    rules.at("heading", block_rules.where(r"#+\s+#*[^\s#]", rules_block.heading), {"alt": _ENDS_TEXT})
    rules.before("paragraph", "details", block_rules.details, {"alt": _ENDS_TEXT})
    rules.before("paragraph", "math", block_rules.math, {"alt": ["paragraph"]})
    return markdown


def _nodes(tokens: Sequence[Token], position: int, lines: list[str]) -> tuple[list[PositionedNode], int]:
    """The nodes from `position` to the end of their container, and the position after that."""
    placed: list[PositionedNode] = []
    while position < len(tokens):
        token = tokens[position]
        position += 1
        node: Node
        match token.type:
            case "node":
                node = token.meta["node"]
            case "paragraph_open":
                node, position = Paragraph(tokens[position].content), position + 2
            case "heading_open":
                node, position = Heading(int(token.tag[1]), tokens[position].content), position + 2
            case "code_block":
                node = Code("", token.content, fenced=False)
            case "hr":
                node = Rule()
            case "blockquote_open":
                children, position = _nodes(tokens, position, lines)
                node = _quote(children)
            case "list_item_open":
                children, position = _nodes(tokens, position, lines)
                node = _item(token.info + token.markup if token.info or token.markup == "+" else "", children)
            case "blockquote_close" | "list_item_close":
                break
            case _:  # a list's own opening and closing
                continue
        start, end = token.map or (0, 0)
        placed.append(PositionedNode(node, start, end, start > 0 and not lines[start - 1].strip(" \t>")))
    return placed, position


def _quote(children: list[PositionedNode]) -> Quote:
    if alert := _ALERT.match(_opening_text(children)):
        return Quote(_without_start(children, alert.end()), alert[1].title())
    return Quote(tuple(children))


def _item(marker: str, children: list[PositionedNode]) -> ListItem:
    is_done = _TASKS.get(_opening_text(children)[:4])
    return ListItem(marker, tuple(children) if is_done is None else _without_start(children, 4), is_done)


def _opening_text(children: list[PositionedNode]) -> str:
    return children[0].node.text if children and isinstance(children[0].node, Paragraph) else ""


def _without_start(children: list[PositionedNode], length: int) -> tuple[PositionedNode, ...]:
    rest = _opening_text(children)[length:]
    return (replace(children[0], node=Paragraph(rest)), *children[1:]) if rest else tuple(children[1:])
