"""A Markdown document that grows. Only its open tail is parsed again."""

import re
from dataclasses import replace

from claude_tui.markdown import block_parser
from claude_tui.markdown.blocks import Code, Heading, ListItem, Node, Paragraph, PositionedNode, Quote, Table
from claude_tui.render.block_layout import lay_out
from claude_tui.render.lines import Line
from claude_tui.render.sections import Section, all_lines

# A last line that could still become a marker, a fence, a tag or a table row. It waits for what follows.
_UNDECIDED_LINE = re.compile(
    r"[ \t>]*(?:[-+*=#_~`|: \t]*|\d{1,9}[.)]? ?|(?:[-+*] |\d+[.)] )?(?:```|~~~).*|\|.*"
    r"|</?(?:d|s|$).*|\[!?[A-Z]*)"
)
_TABLE_START = re.compile(r"(?:^|\n)\|[^\n]*$")
_CARRIED_LINES = 8  # an open fence or table with more settled lines than this is not parsed again


class StreamingDocument:
    """However the text is cut up, the final lines equal those of rendering it whole."""

    def __init__(self) -> None:
        self._reset()

    def _reset(self) -> None:
        self._source = ""
        self._final = False
        self._settled: list[Section] = []
        self._last_settled: Node | None = None
        self._open = ""  # the source that has not settled
        self._open_after_blank = False
        self._carried: Code | Table | None = None  # the settled part of an open fence or table
        self.sections: list[Section] = []

    def update(self, source: str, final: bool = True) -> None:
        """`source` is the whole text so far."""
        if source == self._source and final == self._final:
            return
        if not source.startswith(self._source):
            self._reset()
        source = source if final else source.removesuffix("\r")  # its line feed may be in the next delta
        self._open += block_parser.normalised(source[len(self._source) :])
        self._source, self._final = source, final
        text = self._open if final else _decided(self._open)
        nodes = block_parser.parse(text)
        tail = list(nodes)
        if nodes:
            node = _joined(self._carried, nodes[0].node)
            tail[0] = replace(nodes[0], node=node, after_blank=nodes[0].after_blank or self._open_after_blank)
        if not final:
            lines = self._open.split("\n")
            count = self._settle(nodes, tail, lines)
            if nodes and not count:
                self._carry(nodes, lines)
            tail = tail[count:] if text.endswith("\n\n") else _without_flicker(tail[count:])
        self.sections = self._settled + lay_out(tail, self._last_settled)

    def lines(self, width: int) -> list[Line]:
        return all_lines(self.sections, width)

    def _settle(self, nodes: list[PositionedNode], whole: list[PositionedNode], lines: list[str]) -> int:
        """Retire the nodes that no later text can change, and return how many there were."""
        count = next((n for n in range(len(nodes) - 1, 0, -1) if _can_cut(nodes[n - 1], nodes[n], lines)), 0)
        if count:
            self._settled += lay_out(whole[:count], self._last_settled)
            self._last_settled = whole[count - 1].node
            self._open, self._carried = "\n".join(lines[nodes[count].start :]), None
            self._open_after_blank = nodes[count].after_blank
        return count

    def _carry(self, nodes: list[PositionedNode], lines: list[str]) -> None:
        """Take the finished lines out of a long open fence or table. Its head stays, for the parser."""
        node, start = nodes[0].node, nodes[0].start
        head = start + (2 if isinstance(node, Table) else 1)
        # The last line of the block stays: it may be unfinished, or the closing fence.
        count = min(nodes[0].end, len(lines) - 1) - head - 1
        if count < _CARRIED_LINES:
            return
        finished: Code | Table
        if isinstance(node, Table):
            finished = replace(node, rows=node.rows[: count + 1])
        elif isinstance(node, Code) and node.fenced:
            finished = replace(node, text="\n".join(node.text.split("\n")[:count]) + "\n")
            if not block_parser.is_one_block(lines[start], lines[head : head + count]):
                return
        else:
            return
        joined = _joined(self._carried, finished)
        assert isinstance(joined, Code | Table)
        self._carried, self._open = joined, "\n".join(lines[:head] + lines[head + count :])


def render(source: str, width: int) -> list[Line]:
    document = StreamingDocument()
    document.update(source)
    return document.lines(width)


def _joined(carried: Code | Table | None, node: Node) -> Node:
    if isinstance(carried, Code) and isinstance(node, Code):
        return replace(node, text=carried.text + node.text)
    if isinstance(carried, Table) and isinstance(node, Table):
        return replace(node, rows=carried.rows + node.rows[1:])
    return node


def _can_cut(before: PositionedNode, after: PositionedNode, lines: list[str]) -> bool:
    """Whether parsing from `after` on gives what parsing the whole would, whatever text follows."""
    complete = len(lines) - 1
    if "|" in lines[after.start] and not isinstance(after.node, Table):
        return False  # at the start of a document, this line could head a table
    if not lines[after.start - 1].strip(" \t"):
        return after.start < complete
    # Without a blank line it takes two lines to be sure.
    return before.end == after.start and after.start + 1 < complete


def _decided(text: str) -> str:
    start = text.rfind("\n") + 1
    undecided = len(text) - start < 2000 and _UNDECIDED_LINE.fullmatch(text, start)
    return text[:start] if undecided else text


def _without_flicker(nodes: list[PositionedNode]) -> list[PositionedNode]:
    """The last text as it will most likely look once its syntax is complete."""
    if not nodes:
        return nodes
    node = nodes[-1].node
    if isinstance(node, ListItem | Quote):
        node = replace(node, children=tuple(_without_flicker(list(node.children))))
    elif isinstance(node, Paragraph | Heading):
        header = _TABLE_START.search(node.text, max(0, node.text.rfind("\n")))
        if not (text := node.text[: header.start()] if header else node.text):
            return nodes[:-1]
        node = replace(node, text=text, is_arriving=True)
    return [*nodes[:-1], replace(nodes[-1], node=node)]
