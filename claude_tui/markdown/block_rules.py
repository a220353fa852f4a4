"""Custom rules for markdown-it's block parser.

Each rule returns whether its kind of block starts at the line `start`. If so, the rule also consumes the
block's lines and adds a token for it, unless `silent` is true.
"""

import re
from collections.abc import Callable

from markdown_it.rules_block import StateBlock

from claude_tui.markdown import table_cells
from claude_tui.markdown.blocks import Code, Details, Math, Node, Paragraph, Table
from claude_tui.markdown.math import find_formulas

BlockRule = Callable[[StateBlock, int, int, bool], bool]

MAX_DEPTH = 20
# The languages whose code blocks may contain nested code fences.
_LANGUAGES_WITH_NESTED_FENCES = ("markdown", "md", "mdx", "text", "txt", "plaintext", "")

_FENCE = re.compile(r"(`{3,}(?=[^`]*$)|~{3,})(.*)")
_DELIMITER_CELL = re.compile(r":?-+:?")
# A column's alignment, by whether its `---` cell starts and ends with a colon.
_ALIGNMENTS = {(True, True): "center", (False, True): "right"}
_DISPLAY_OPENER = re.compile(r"\$\$|(?<!\\)\\\[|^\\begin\{(?:equation|align|gather|multline)\*?\}")
_SUMMARY = re.compile(r"<summary>(.*?)</summary>\s*")
_DETAILS = re.compile(r"<details(?: open)?>\s*")
_BOLD_TAGS = re.compile(r"^<(b|strong)>(.*)</\1>$")


def only_if_line_matches(pattern: str, rule: BlockRule) -> BlockRule:
    """Return a version of `rule` that applies only to lines whose start matches `pattern`."""
    match_start = re.compile(pattern).match

    def guarded_rule(state: StateBlock, start: int, end: int, silent: bool) -> bool:
        offset = state.bMarks[start] + state.tShift[start]
        return bool(match_start(state.src, offset, state.eMarks[start])) and rule(state, start, end, silent)

    return guarded_rule


def parse_too_deep_line(state: StateBlock, start: int, end: int, silent: bool) -> bool:
    """Parse a line as a plain paragraph if it is nested `MAX_DEPTH` levels deep or more.

    This keeps markdown-it from reaching its own nesting limit, where it drops the rest of the document.
    """
    if state.level < MAX_DEPTH:
        return False
    return _add_node(state, Paragraph(_get_line(state, start)), start, start + 1)


def parse_fence(state: StateBlock, start: int, end: int, silent: bool) -> bool:
    """If a fenced code block begins at the line `start`, parse it and return True.

    Unlike in CommonMark, a block whose language is Markdown or plain text may contain nested code blocks,
    because models write such blocks. The opening fence of a nested block must name a language.
    """
    opening = _FENCE.fullmatch(_get_line(state, start))
    if not opening or state.is_code_block(start):
        return False
    if silent:
        return True
    marker, info = opening[1], opening[2].strip()
    language = next(iter(info.lower().split()), "")
    allows_nesting = language in _LANGUAGES_WITH_NESTED_FENCES
    depth = 1
    number = start + 1
    while number < end and not _is_outside_list_item(state, number):
        line = _get_line(state, number)
        if line.startswith(marker) and not state.is_code_block(number):
            after_marker = line.lstrip(marker[0])
            if not after_marker:
                depth -= 1
            elif allows_nesting and marker[0] not in after_marker:
                depth += 1
            if depth == 0:
                break
        number += 1
    text = state.getLines(start + 1, number, state.sCount[start], True)
    is_closed = depth == 0
    block_end = number + 1 if is_closed else number
    return _add_node(state, Code(info, text, is_closed=is_closed), start, block_end)


def parse_table(state: StateBlock, start: int, end: int, silent: bool) -> bool:
    """Parse a table, if the line `start` is a header row and the next line is a matching `|---|` row."""
    if start + 1 >= end:
        return False
    header = _get_line(state, start)
    if "|" not in header:
        return False
    delimiter_row = _get_line(state, start + 1)
    if not delimiter_row.startswith(("|", ":", "-")) or delimiter_row.startswith("- "):
        return False
    if _is_outside_list_item(state, start + 1):
        return False
    delimiters = table_cells.split_row(delimiter_row)
    if not all(map(_DELIMITER_CELL.fullmatch, delimiters)):
        return False
    if "|" not in delimiter_row or state.is_code_block(start):
        return False
    titles = table_cells.split_row(header, len(delimiters))
    if len(titles) != len(delimiters):
        return False
    if silent:
        return True
    rows = [tuple(titles)]
    number = start + 2
    while number < end and "|" in _get_line(state, number) and not _starts_another_block(state, number, end):
        rows.append(table_cells.split_row_to_fit(_get_line(state, number), len(delimiters)))
        number += 1
    alignments = tuple(_ALIGNMENTS.get((cell[0] == ":", cell[-1] == ":"), "") for cell in delimiters)
    return _add_node(state, Table(alignments, tuple(rows)), start, number)


def parse_details(state: StateBlock, start: int, end: int, silent: bool) -> bool:
    """Parse a line that opens or closes an HTML `<details>` element, together with its `<summary>`."""
    text = _get_line(state, start)
    block_end = start + 1
    summary = None
    if opening := _DETAILS.match(text):
        text = text[opening.end() :]
        if not text and block_end < end and _SUMMARY.match(_get_line(state, block_end)):
            text = _get_line(state, block_end)
            block_end += 1
        if match := _SUMMARY.match(text):
            summary = _BOLD_TAGS.sub(r"\2", match[1].strip())
            text = text[match.end() :]
        elif text:  # The line is a sentence about the tag.
            return False
        summary = summary or "Details"
    elif text != "</details>":
        return False
    if silent:
        return True
    inside = text.removesuffix("</details>")
    return _add_node(state, Details(summary, inside.strip(), inside != text), start, block_end)


def parse_math(state: StateBlock, start: int, end: int, silent: bool) -> bool:
    """Parse a display formula such as `$$…$$`, if one begins on the line `start`.

    A formula that is never closed ends with its paragraph, and is shown as source text.
    """
    line = _get_line(state, start)
    opener = _DISPLAY_OPENER.search(line)
    if not opener:
        return False
    text_before, rest = line[: opener.start()], line[opener.end() :]
    closer = {"$$": "$$", "\\[": "\\]"}.get(opener[0]) or opener[0].replace("begin", "end", 1)
    next_line = _get_line(state, start + 1) if start + 1 < end else ""
    if not _is_display_formula(text_before, rest, closer, next_line):
        return False
    if silent:
        return True
    lines = [rest]
    number = start + 1
    while closer not in lines[-1] and number < end and _is_part_of_formula(state, number, end, lines, closer):
        indent = min(state.blkIndent, state.sCount[number])
        lines.append(state.getLines(number, number + 1, indent, False).rstrip())
        number += 1
    body, closing, text_after = "\n".join(lines).partition(closer)
    source = f"{opener[0]}{body}{closing}".rstrip()
    if not closing:
        latex = None
    elif closer.startswith("\\end"):
        latex = source
    else:
        latex = body
    return _add_node(state, Math(source, latex, text_before.strip(), text_after.strip()), start, number)


def _is_display_formula(text_before: str, rest: str, closer: str, next_line: str) -> bool:
    """Return whether a delimiter such as `$$` really starts a formula that is shown on lines of its own.

    `text_before` and `rest` are the text before and after the delimiter on its line. `closer` is the
    delimiter that would end the formula.
    """
    if text_before and (text_before.count("`") % 2 or not text_before.endswith((" ", ":", "："))):
        return False
    body, closing, text_after = rest.partition(closer)
    if closing:
        is_formula_on_own_line = (
            not text_before and body.strip() and (closer == "$$" or find_formulas.is_formula_line(body))
        )
        return text_after in ("", ".", ",") and bool(
            is_formula_on_own_line or find_formulas.is_display_math(body)
        )
    if text_before and rest:
        # Accept a formula that starts in the middle of a line and continues below, but not `kill $$ > log`.
        return closer == "$$" and find_formulas.is_display_math(rest) and (rest[0] != " " or "\\" in rest)
    return not text_before or find_formulas.is_display_math(next_line)


def _is_part_of_formula(state: StateBlock, number: int, end: int, lines: list[str], closer: str) -> bool:
    """Return True if line `number` continues a formula that has not been closed yet.

    `lines` holds the formula so far, and `closer` is the delimiter that would end the formula.
    """
    if line := _get_line(state, number):
        return not _FENCE.fullmatch(line) and not _is_outside_list_item(state, number)
    # A blank line continues the formula only if the next line also seems to belong to the formula.
    so_far = "".join(lines)
    next_number = state.skipEmptyLines(number)
    if next_number >= end or next_number > number + 1:
        return False
    begin_count = so_far.count("\\begin")
    if closer.startswith("\\end"):  # The opening delimiter was itself a `\begin`.
        begin_count += 1
    is_unfinished = not so_far or begin_count > so_far.count("\\end")
    next_line = _get_line(state, next_number)
    if is_unfinished or next_line == closer:
        return True
    return not next_line.startswith(("$$", "\\[")) and find_formulas.is_display_math(next_line)


def _get_line(state: StateBlock, number: int) -> str:
    """Return the text of a line without its indentation and trailing whitespace."""
    return state.src[state.bMarks[number] + state.tShift[number] : state.eMarks[number]].rstrip()


def _is_outside_list_item(state: StateBlock, number: int) -> bool:
    """Return whether a line is indented too little to belong to the list item that is being parsed."""
    return state.sCount[number] < state.blkIndent and not state.isEmpty(number)


def _starts_another_block(state: StateBlock, number: int, end: int) -> bool:
    if _is_outside_list_item(state, number) or state.is_code_block(number):
        return True
    if _get_line(state, number).startswith("|"):
        return False
    return any(rule(state, number, end, True) for rule in state.md.block.ruler.getRules("blockquote"))


def _add_node(state: StateBlock, node: Node, start: int, end: int) -> bool:
    """Add `node` to the parser's output for the lines `start` to `end` (exclusive), and move past them.

    Always return True, so that a parsing rule can return this result to report a match.
    """
    token = state.push("node", "", 0)
    token.map = [start, end]
    token.meta["node"] = node
    state.line = end
    return True
