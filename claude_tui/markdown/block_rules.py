"""Our rules for markdown-it's block parser. Each says whether a block starts at a line, and takes it."""

import re
from collections.abc import Callable

from markdown_it.rules_block import StateBlock

from claude_tui.markdown import table_cells
from claude_tui.markdown.blocks import Code, Details, Math, Node, Paragraph, Table
from claude_tui.markdown.math import find_formulas

BlockRule = Callable[[StateBlock, int, int, bool], bool]

MAX_DEPTH = 20
HOLDS_FENCES = ("markdown", "md", "mdx", "text", "txt", "plaintext", "")

_FENCE = re.compile(r"(`{3,}(?=[^`]*$)|~{3,})(.*)")
_DELIMITER_CELL = re.compile(r":?-+:?")
_ALIGNMENTS = {(True, True): "center", (False, True): "right"}
_DISPLAY_OPENER = re.compile(r"\$\$|(?<!\\)\\\[|^\\begin\{(?:equation|align|gather|multline)\*?\}")
_SUMMARY = re.compile(r"<summary>(.*?)</summary>\s*")
_DETAILS = re.compile(r"<details(?: open)?>\s*")
_BOLD_TAGS = re.compile(r"^<(b|strong)>(.*)</\1>$")


def where(pattern: str, rule: BlockRule) -> BlockRule:
    """That rule, for the lines alone that start so."""
    starts = re.compile(pattern).match

    def guarded(state: StateBlock, start: int, end: int, silent: bool) -> bool:
        at = state.bMarks[start] + state.tShift[start]
        return bool(starts(state.src, at, state.eMarks[start])) and rule(state, start, end, silent)

    return guarded


def too_deep(state: StateBlock, start: int, end: int, silent: bool) -> bool:
    """At its own limit markdown-it drops the rest of the document; before that, take lines as they are."""
    return state.level >= MAX_DEPTH and _take(state, Paragraph(_line(state, start)), start, start + 1)


def fence(state: StateBlock, start: int, end: int, silent: bool) -> bool:
    """In a fence of Markdown, a fence with a language opens another, as models mean it to."""
    opening = _FENCE.fullmatch(_line(state, start))
    if not opening or state.is_code_block(start):
        return False
    if silent:
        return True
    marker, info = opening[1], opening[2].strip()
    nests, depth, at = next(iter(info.lower().split()), "") in HOLDS_FENCES, 1, start + 1
    while at < end and not _is_outside(state, at):
        line = _line(state, at)
        if line.startswith(marker) and not state.is_code_block(at):
            rest = line.lstrip(marker[0])
            depth += -1 if not rest else nests and marker[0] not in rest
            if not depth:
                break
        at += 1
    text = state.getLines(start + 1, at, state.sCount[start], True)
    return _take(state, Code(info, text, closed=not depth), start, at + (not depth))


def table(state: StateBlock, start: int, end: int, silent: bool) -> bool:
    if start + 1 >= end or "|" not in (header := _line(state, start)):
        return False
    rule = _line(state, start + 1)
    if not rule.startswith(("|", ":", "-")) or rule.startswith("- ") or _is_outside(state, start + 1):
        return False
    marks = table_cells.split(rule)
    if not all(map(_DELIMITER_CELL.fullmatch, marks)) or "|" not in rule or state.is_code_block(start):
        return False
    if len(titles := table_cells.split(header, len(marks))) != len(marks):
        return False
    if silent:
        return True
    rows, at = [tuple(titles)], start + 2
    while at < end and "|" in _line(state, at) and not _starts_another_block(state, at, end):
        rows.append(table_cells.of_row(_line(state, at), len(marks)))
        at += 1
    alignments = tuple(_ALIGNMENTS.get((mark[0] == ":", mark[-1] == ":"), "") for mark in marks)
    return _take(state, Table(alignments, tuple(rows)), start, at)


def details(state: StateBlock, start: int, end: int, silent: bool) -> bool:
    text, after, summary = _line(state, start), start + 1, None
    if opening := _DETAILS.match(text):
        text = text[opening.end() :]
        if not text and after < end and _SUMMARY.match(_line(state, after)):
            text, after = _line(state, after), after + 1
        if found := _SUMMARY.match(text):
            summary, text = _BOLD_TAGS.sub(r"\2", found[1].strip()), text[found.end() :]
        elif text:  # a sentence about the tag
            return False
        summary = summary or "Details"
    elif text != "</details>":
        return False
    inside = text.removesuffix("</details>")
    return silent or _take(state, Details(summary, inside.strip(), inside != text), start, after)


def math(state: StateBlock, start: int, end: int, silent: bool) -> bool:
    """One that is not closed ends with its paragraph, and is shown as it is."""
    line = _line(state, start)
    if not (opener := _DISPLAY_OPENER.search(line)):
        return False
    lead, rest = line[: opener.start()], line[opener.end() :]
    closer = {"$$": "$$", "\\[": "\\]"}.get(opener[0]) or opener[0].replace("begin", "end", 1)
    following = _line(state, start + 1) if start + 1 < end else ""
    if not _is_display(lead, rest, closer, following):
        return False
    if silent:
        return True
    lines, at = [rest], start + 1
    while closer not in lines[-1] and at < end and _goes_on(state, at, end, lines, closer):
        lines.append(state.getLines(at, at + 1, min(state.blkIndent, state.sCount[at]), False).rstrip())
        at += 1
    body, closing, trail = "\n".join(lines).partition(closer)
    source = f"{opener[0]}{body}{closing}".rstrip()
    latex = None if not closing else source if closer.startswith("\\end") else body
    return _take(state, Math(source, latex, lead.strip(), trail.strip()), start, at)


def _is_display(lead: str, rest: str, closer: str, following: str) -> bool:
    if lead and (lead.count("`") % 2 or not lead.endswith((" ", ":", "："))):
        return False
    body, closing, trail = rest.partition(closer)
    if closing:
        is_plain_enough = (
            not lead and body.strip() and (closer == "$$" or find_formulas.is_formula_line(body))
        )
        return trail in ("", ".", ",") and bool(is_plain_enough or find_formulas.is_display(body))
    if lead and rest:  # a formula that starts in mid-line and goes on below; not `kill $$ > log`
        return closer == "$$" and find_formulas.is_display(rest) and (rest[0] != " " or "\\" in rest)
    return not lead or find_formulas.is_display(following)


def _goes_on(state: StateBlock, at: int, end: int, lines: list[str], closer: str) -> bool:
    if line := _line(state, at):
        return not _FENCE.fullmatch(line) and not _is_outside(state, at)
    so_far = "".join(lines)
    following = state.skipEmptyLines(at)
    if following >= end or following > at + 1:
        return False
    is_unfinished = not so_far or so_far.count("\\begin") + closer.startswith("\\end") > so_far.count("\\end")
    line = _line(state, following)
    return (
        is_unfinished
        or line == closer
        or (not line.startswith(("$$", "\\[")) and find_formulas.is_display(line))
    )


def _line(state: StateBlock, number: int) -> str:
    return state.src[state.bMarks[number] + state.tShift[number] : state.eMarks[number]].rstrip()


def _is_outside(state: StateBlock, number: int) -> bool:
    """Of the list item that is being read."""
    return state.sCount[number] < state.blkIndent and not state.isEmpty(number)


def _starts_another_block(state: StateBlock, number: int, end: int) -> bool:
    if _is_outside(state, number) or state.is_code_block(number):
        return True
    may = not _line(state, number).startswith("|")
    return may and any(rule(state, number, end, True) for rule in state.md.block.ruler.getRules("blockquote"))


def _take(state: StateBlock, node: Node, start: int, end: int) -> bool:
    token = state.push("node", "", 0)
    token.map, token.meta["node"], state.line = [start, end], node, end
    return True
