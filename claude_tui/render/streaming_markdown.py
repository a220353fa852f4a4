"""Renders Markdown as it streams in. Only the unfinished end of the document is parsed again."""

import re
from dataclasses import replace

from claude_tui.markdown import block_parser
from claude_tui.markdown.blocks import Code, Heading, ListItem, Node, Paragraph, PositionedNode, Quote, Table
from claude_tui.render.block_layout import lay_out
from claude_tui.render.lines import Line
from claude_tui.render.sections import Section, all_lines

# Matches a last line that could still become a list marker, a code fence, a tag or a table row. Such a line
# is not shown until more text arrives.
_UNDECIDED_LINE = re.compile(
    r"[ \t>]*(?:[-+*=#_~`|: \t]*|\d{1,9}[.)]? ?|(?:[-+*] |\d+[.)] )?(?:```|~~~).*|\|.*"
    r"|</?(?:d|s|$).*|\[!?[A-Z]*)"
)
_TABLE_START = re.compile(r"(?:^|\n)\|[^\n]*$")
# When an unfinished code block or table has this many finished lines, they are not parsed again.
_MIN_LINES_TO_SET_ASIDE = 8


class StreamingDocument:
    """A Markdown document that is rendered incrementally as its text arrives.

    The finished document looks the same as if the whole text had been rendered at once. It does not matter
    how the text was split into chunks.
    """

    def __init__(self) -> None:
        self._reset()

    def _reset(self) -> None:
        self._source = ""
        self._is_final = False
        self._finished_sections: list[Section] = []
        self._last_finished_node: Node | None = None
        self._open_source = ""  # The source of the blocks that later text could still change.
        self._open_after_blank = False
        # The finished lines of an unfinished code block or table, which are no longer parsed.
        self._set_aside: Code | Table | None = None
        self.sections: list[Section] = []

    def update(self, source: str, final: bool = True) -> None:
        """Render `source` into `self.sections`. `source` is all the Markdown received so far.

        Pass `final=False` while more text may still arrive.
        """
        if source == self._source and final == self._is_final:
            return
        if not source.startswith(self._source):
            self._reset()
        if not final:
            # The line feed that follows a carriage return may arrive with the next piece of text.
            source = source.removesuffix("\r")
        self._open_source += block_parser.normalize_source(source[len(self._source) :])
        self._source, self._is_final = source, final
        text = self._open_source if final else _drop_undecided_line(self._open_source)
        nodes = block_parser.parse(text)
        tail = list(nodes)
        if nodes:
            node = _restore_set_aside(self._set_aside, nodes[0].node)
            tail[0] = replace(
                nodes[0],
                node=node,
                is_after_blank_line=nodes[0].is_after_blank_line or self._open_after_blank,
            )
        if not final:
            lines = self._open_source.split("\n")
            count = self._finalize_blocks(nodes, tail, lines)
            if nodes and not count:
                self._set_aside_finished_lines(nodes, lines)
            tail = tail[count:]
            if not text.endswith("\n\n"):
                tail = _without_flicker(tail)
        self.sections = self._finished_sections + lay_out(tail, self._last_finished_node)

    def lines(self, width: int) -> list[Line]:
        return all_lines(self.sections, width)

    def _finalize_blocks(
        self, nodes: list[PositionedNode], full_nodes: list[PositionedNode], lines: list[str]
    ) -> int:
        """Lay out the finished Markdown blocks at the start of `nodes`, and return how many there are.

        A block is finished if no text that arrives later can change it. Finished blocks are never parsed
        again. `nodes` is the result of parsing `lines`.
        """
        count = 0
        for index in range(len(nodes) - 1, 0, -1):
            if _can_split_between(nodes[index - 1], nodes[index], lines):
                count = index
                break
        if count:
            # `full_nodes` is `nodes` plus any lines that `_set_aside_finished_lines` removed to speed up
            # parsing.
            self._finished_sections += lay_out(full_nodes[:count], self._last_finished_node)
            self._last_finished_node = full_nodes[count - 1].node
            self._open_source = "\n".join(lines[nodes[count].start :])
            self._set_aside = None
            self._open_after_blank = nodes[count].is_after_blank_line
        return count

    def _set_aside_finished_lines(self, nodes: list[PositionedNode], lines: list[str]) -> None:
        """Avoid parsing the finished lines of a long code block or table again while it is still arriving.

        The finished lines are removed from the text that is parsed on each update, and are saved separately.
        The opening fence or the table header is not removed, so that the parser still recognizes the block.
        """
        node, start = nodes[0].node, nodes[0].start
        header_line_count = 2 if isinstance(node, Table) else 1
        body_start = start + header_line_count
        # Keep the last line of the block, because it may be unfinished or be the closing fence.
        count = min(nodes[0].end, len(lines) - 1) - body_start - 1
        if count < _MIN_LINES_TO_SET_ASIDE:
            return
        finished: Code | Table
        if isinstance(node, Table):
            finished = replace(node, rows=node.rows[: count + 1])
        elif isinstance(node, Code) and node.is_fenced:
            finished = replace(node, text="\n".join(node.text.split("\n")[:count]) + "\n")
            if not block_parser.has_balanced_fences(lines[start], lines[body_start : body_start + count]):
                return
        else:
            return
        joined = _restore_set_aside(self._set_aside, finished)
        assert isinstance(joined, Code | Table)
        self._set_aside = joined
        self._open_source = "\n".join(lines[:body_start] + lines[body_start + count :])


def render(source: str, width: int) -> list[Line]:
    """Render a complete Markdown text as lines that fit in `width`."""
    document = StreamingDocument()
    document.update(source)
    return document.lines(width)


def _restore_set_aside(set_aside: Code | Table | None, node: Node) -> Node:
    """Return `node` with the code lines or table rows of `set_aside` inserted at its start.

    `set_aside` is the finished first part of the same block, which was saved to avoid parsing it again.
    """
    if isinstance(set_aside, Code) and isinstance(node, Code):
        return replace(node, text=set_aside.text + node.text)
    if isinstance(set_aside, Table) and isinstance(node, Table):
        return replace(node, rows=set_aside.rows + node.rows[1:])
    return node


def _can_split_between(before: PositionedNode, after: PositionedNode, lines: list[str]) -> bool:
    """Return True if the Markdown in `lines` can be split between the blocks `before` and `after`.

    A split is allowed only if parsing the two halves separately gives the same result as parsing the whole
    text. This must remain true for any text that arrives later.
    """
    complete_line_count = len(lines) - 1
    if "|" in lines[after.start] and not isinstance(after.node, Table):
        return False  # At the start of a document, this line could become the header of a table.
    if not lines[after.start - 1].strip(" \t"):
        return after.start < complete_line_count
    # Without a blank line between the blocks, two complete lines are needed to be sure.
    return before.end == after.start and after.start + 1 < complete_line_count


def _drop_undecided_line(text: str) -> str:
    """Return `text` without its last line if it is too early to tell what kind of Markdown that line is.

    `text` is still arriving. For example, two backticks may become a code fence when the next character
    comes.
    """
    start = text.rfind("\n") + 1
    undecided = len(text) - start < 2000 and _UNDECIDED_LINE.fullmatch(text, start)
    return text[:start] if undecided else text


def _without_flicker(nodes: list[PositionedNode]) -> list[PositionedNode]:
    """Return `nodes` with the last Markdown block adjusted, because that block is still arriving.

    The block is changed to look as it probably will when it is complete. This avoids flicker.
    """
    if not nodes:
        return nodes
    node = nodes[-1].node
    if isinstance(node, ListItem | Quote):
        node = replace(node, children=tuple(_without_flicker(list(node.children))))
    elif isinstance(node, Paragraph | Heading):
        header = _TABLE_START.search(node.text, max(0, node.text.rfind("\n")))
        text = node.text[: header.start()] if header else node.text
        if not text:
            return nodes[:-1]
        node = replace(node, text=text, is_streaming=True)
    return [*nodes[:-1], replace(nodes[-1], node=node)]
