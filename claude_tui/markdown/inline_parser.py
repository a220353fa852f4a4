"""Inline text as runs, each of one kind and style. HTML and entities are text."""

import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Literal, NamedTuple

from claude_tui.markdown import emphasis
from claude_tui.markdown.emphasis import Delimiter
from claude_tui.markdown.math import find_formulas

LONGEST_STYLED = 100_000
_LONGEST_CODE = 2_000

_ADDRESS = r"(?:https?://|mailto:)(?:[^\s<>()]|\([^\s<>()]*\))+"
_SPECIAL = re.compile(r"`+|\*+|_+|~+|!?\[|[$\\<&]|\bhttps?://")
_LINK = re.compile(rf"(!?)\[((?:[^\[\]\n]|\[[^\[\]\n]{{0,200}}\]){{0,500}})\]\(({_ADDRESS})\)", re.IGNORECASE)
_AUTOLINK = re.compile(rf"<({_ADDRESS})>", re.IGNORECASE)
_NOT_IN_A_URL = r"""\s<>"'`()\u3000-\u303f\uff00-\uffef"""
_BARE_URL = re.compile(rf"https?://(?:(?!\*\*)[^{_NOT_IN_A_URL}]|\([^\s<>()]*\))*(?<![.,;:!?*_~\]])")
_FOOTNOTE = re.compile(r"\[\^[\w-]{1,40}\]")
_UNFINISHED_LINK = re.compile(r"\[([^\[\]\n]{0,500})\]\((?:h[^()\s]*)?$")
_IN_A_CELL = re.compile(r"<br ?/?>|&nbsp;|&#124;|\\\|", re.IGNORECASE)  # it has no other way to hold these
_STANDS_FOR = {"<": "\n", "&n": "\xa0", "&#": "|", "\\": "|"}
# A backslash goes only where it plainly guards against markup. In a path, a pattern or a command it stays.
_ESCAPED_PAIR = re.compile(r"((?:\\[*_`~]){1,3})([^\s\\](?:[^\\\n]{0,200}[^\s\\])?)\1(?![\w\\])")
_ESCAPED_PRICE = re.compile(r"\\\$\d")
_ESCAPED_MARKER = re.compile(r"(?m)^(?:\\[#>+-]|\d{1,9}\\[.)])(?= )")


class InlineRun(NamedTuple):
    text: str  # for math, with its delimiters
    kind: Literal["text", "code", "math", "image", "footnote", "address"] = "text"
    styles: tuple[str, ...] = ()  # of "em", "strong" and "s", outermost first
    link: str = ""
    latex: str = ""


@lru_cache(4096)
def runs(source: str, in_a_cell: bool = False) -> tuple[InlineRun, ...]:
    """A link's text can say anything, so it is followed by a run with its address."""
    return _runs(source, in_a_cell, None)


def arriving_runs(source: str) -> tuple[InlineRun, ...]:
    """As it will most likely be once its open emphasis, code or link is complete, so it does not flicker."""
    start = max(source.rfind("\n") + 1, len(source) - _LONGEST_CODE)
    line = _UNFINISHED_LINK.sub(r"\1", source[start:])
    if line.count("`") % 2 and not line.endswith("`"):
        line += "`"
    elif line.count("`") % 2 or line.endswith(("*", "~")):
        line = line.rstrip("*~") if not line.endswith("`") else line[:-1]
    return _runs(source[:start] + line, False, start)


def end_of_code(source: str, start: int, after_opener: int) -> int | None:
    """Where the code span ends that the backticks from `start` open."""
    length = after_opener - start
    closer = re.compile(f"(?<!`)`{{{length}}}(?!`)").search(
        source, after_opener, after_opener + _LONGEST_CODE
    )
    return closer.end() if closer else None


def _runs(source: str, in_a_cell: bool, open_from: int | None) -> tuple[InlineRun, ...]:
    if len(source) > LONGEST_STYLED:
        return (InlineRun(source),)
    tokens = list(_tokens(source, in_a_cell))
    emphasis.pair(source, [each for each in tokens if isinstance(each, Delimiter)], open_from)
    found: list[InlineRun] = []
    styles: tuple[str, ...] = ()
    for token in tokens:
        if isinstance(token, InlineRun):
            run = token._replace(styles=styles + token.styles) if styles else token
        else:
            styles = styles[: len(styles) - token.closes]
            run = InlineRun(source[token.start : token.end], "text", styles)
            styles += tuple(token.opens)
        if found and run.kind == "text" and found[-1][1:] == run[1:]:
            found[-1] = run._replace(text=found[-1].text + run.text)
        elif run.text or run.kind == "image":
            found.append(run)
    return tuple(found)


def _tokens(source: str, in_a_cell: bool) -> Iterator[InlineRun | Delimiter]:
    done = at = 0
    while special := _SPECIAL.search(source, at):
        start, at = special.span()
        if element := _element(source, start, at, in_a_cell):
            yield InlineRun(source[done:start])
            yield from element[0]
            done = at = element[1]
        elif special[0] == "\\":  # it stays, and so does what it stands before
            at += source[at : at + 1] in ("*", "_", "~", "$", "\\")
    yield InlineRun(source[done:])


def _element(
    source: str, start: int, end: int, in_a_cell: bool
) -> tuple[list[InlineRun | Delimiter], int] | None:
    """What starts with the special characters between two offsets, and where it ends."""
    first = source[start]
    if first in "*_~":
        return [Delimiter(first, start, end)], end
    if first == "`":
        after = end_of_code(source, start, end)
        return ([_code(source[end : after - (end - start)], in_a_cell)], after) if after else None
    if in_a_cell and (found := _IN_A_CELL.match(source, start)):
        return [InlineRun(_STANDS_FOR.get(first) or _STANDS_FOR[found[0][:2].lower()])], found.end()
    if first in "$\\":
        if formula := find_formulas.at(source, start):
            is_an_escaped_pipe = in_a_cell and formula.latex.count("\\|") == 1  # a norm has two
            latex = formula.latex.replace("\\|", "|") if is_an_escaped_pipe else formula.latex
            return [InlineRun(source[start : formula.end], "math", latex=latex)], formula.end
        return _escape(source, start) if first == "\\" else None
    if found := _AUTOLINK.match(source, start) or _BARE_URL.match(source, start):
        address = found[found.lastindex or 0]
        return [InlineRun(address, link=address)], found.end()
    if found := _LINK.match(source, start):
        return list(_link(found[2], found[3], bool(found[1]), in_a_cell)), found.end()
    found = _FOOTNOTE.match(source, start)
    return ([InlineRun(found[0], "footnote")], found.end()) if found else None


def _code(text: str, in_a_cell: bool) -> InlineRun:
    is_padded = text.startswith(" ") and text.endswith(" ") and "`" in text
    text = text[1:-1] if is_padded else text
    return InlineRun(text.replace("\\|", "|") if in_a_cell else text, "code")


def _escape(source: str, start: int) -> tuple[list[InlineRun | Delimiter], int] | None:
    starts_a_word = not start or source[start - 1].isspace() or source[start - 1] in "(\"'*~-–"
    if starts_a_word and (found := _ESCAPED_PAIR.match(source, start)):
        return [InlineRun(found[0].replace("\\", ""))], found.end()
    marker = _ESCAPED_MARKER.match(source, source.rfind("\n", max(0, start - 12), start) + 1)
    if ((starts_a_word or source.endswith("US", 0, start)) and _ESCAPED_PRICE.match(source, start)) or (
        marker and marker.end() == start + 2
    ):
        return [InlineRun(source[start + 1])], start + 2
    return None


def _link(label: str, address: str, is_image: bool, in_a_cell: bool) -> Iterator[InlineRun]:
    inside = [InlineRun(label, "image")] if is_image else _runs(label, in_a_cell, None)
    yield from (run._replace(link=address) for run in inside)
    if is_image or label not in (address, address.removeprefix("mailto:")):
        yield InlineRun(address, "address", link=address)
