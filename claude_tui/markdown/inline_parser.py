"""Parse inline Markdown into runs, which are pieces of text that each have one kind and one style.

HTML tags and entities are treated as ordinary text.
"""

import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Literal, NamedTuple

from claude_tui.markdown import emphasis
from claude_tui.markdown.emphasis import Delimiter
from claude_tui.markdown.math import find_formulas

MAX_STYLED_LENGTH = 100_000
_MAX_CODE_SPAN_LENGTH = 2_000

_URL = r"(?:https?://|mailto:)(?:[^\s<>()]|\([^\s<>()]*\))+"
_SPECIAL = re.compile(r"`+|\*+|_+|~+|!?\[|[$\\<&]|\bhttps?://")
_LINK = re.compile(rf"(!?)\[((?:[^\[\]\n]|\[[^\[\]\n]{{0,200}}\]){{0,500}})\]\(({_URL})\)", re.IGNORECASE)
_AUTOLINK = re.compile(rf"<({_URL})>", re.IGNORECASE)
_NOT_IN_A_URL = r"""\s<>"'`()\u3000-\u303f\uff00-\uffef"""
_BARE_URL = re.compile(rf"https?://(?:(?!\*\*)[^{_NOT_IN_A_URL}]|\([^\s<>()]*\))*(?<![.,;:!?*_~\]])")
_FOOTNOTE = re.compile(r"\[\^[\w-]{1,40}\]")
_UNFINISHED_LINK = re.compile(r"\[([^\[\]\n]{0,500})\]\((?:h[^()\s]*)?$")
# A table cell has no other way to hold a line break, a non-breaking space or a pipe.
_CELL_ESCAPE = re.compile(r"<br ?/?>|&nbsp;|&#124;|\\\|", re.IGNORECASE)
_CHARACTER_BY_ESCAPE_PREFIX = {"<": "\n", "&n": "\xa0", "&#": "|", "\\": "|"}
# A backslash is removed only where it clearly escapes markup. In a path, a pattern or a command it stays.
_ESCAPED_PAIR = re.compile(r"((?:\\[*_`~]){1,3})([^\s\\](?:[^\\\n]{0,200}[^\s\\])?)\1(?![\w\\])")
_ESCAPED_PRICE = re.compile(r"\\\$\d")
_ESCAPED_MARKER = re.compile(r"(?m)^(?:\\[#>+-]|\d{1,9}\\[.)])(?= )")


class InlineRun(NamedTuple):
    """A piece of a paragraph that is formatted the same throughout, such as a bold word or a code span."""

    text: str  # A formula's text includes its delimiters.
    kind: Literal["text", "code", "math", "image", "footnote", "address"] = "text"
    styles: tuple[str, ...] = ()  # Any of "em", "strong" and "s", outermost first.
    link: str = ""
    latex: str = ""


@lru_cache(4096)
def parse_inline(source: str, in_table_cell: bool = False) -> tuple[InlineRun, ...]:
    """Split inline Markdown into pieces wherever the formatting changes: "a **b**" gives "a " and bold "b".

    A link's label can be misleading, so the label is followed by an extra piece that holds the link's URL.
    """
    return _parse(source, in_table_cell, None)


def parse_streaming_inline(source: str) -> tuple[InlineRun, ...]:
    """Parse inline Markdown that is still streaming.

    The last line may end in the middle of emphasis, a code span or a link. That unfinished element is parsed
    as it will most likely look when complete, so that the display does not flicker.
    """
    start = max(source.rfind("\n") + 1, len(source) - _MAX_CODE_SPAN_LENGTH)
    line = _UNFINISHED_LINK.sub(r"\1", source[start:])
    has_unmatched_backtick = line.count("`") % 2 == 1
    if has_unmatched_backtick and line.endswith("`"):
        line = line[:-1]
    elif has_unmatched_backtick:
        line += "`"
    else:
        line = line.rstrip("*~")
    return _parse(source[:start] + line, False, start)


def find_code_span_end(source: str, start: int, after_opener: int) -> int | None:
    """Return the offset just after a code span's closing backticks, or None if there are none.

    The opening backticks are `source[start:after_opener]`.
    """
    length = after_opener - start
    closer = re.compile(f"(?<!`)`{{{length}}}(?!`)").search(
        source, after_opener, after_opener + _MAX_CODE_SPAN_LENGTH
    )
    return closer.end() if closer else None


def _parse(source: str, in_table_cell: bool, streaming_from: int | None) -> tuple[InlineRun, ...]:
    if len(source) > MAX_STYLED_LENGTH:
        return (InlineRun(source),)
    tokens = list(_tokenize(source, in_table_cell))
    emphasis.pair_delimiters(
        source, [token for token in tokens if isinstance(token, Delimiter)], streaming_from
    )
    result: list[InlineRun] = []
    styles: tuple[str, ...] = ()
    for token in tokens:
        if isinstance(token, InlineRun):
            run = token._replace(styles=styles + token.styles) if styles else token
        else:
            styles = styles[: len(styles) - token.closed_count]
            run = InlineRun(source[token.start : token.end], "text", styles)
            styles += tuple(token.opened_styles)
        # Adjacent text runs are joined if all their other fields are equal.
        if result and run.kind == "text" and result[-1][1:] == run[1:]:
            result[-1] = run._replace(text=result[-1].text + run.text)
        elif run.text or run.kind == "image":
            result.append(run)
    return tuple(result)


def _tokenize(source: str, in_table_cell: bool) -> Iterator[InlineRun | Delimiter]:
    """Split inline Markdown into pieces of text and emphasis delimiters, such as `**`.

    The opening delimiters are not yet matched with the closing ones.
    """
    text_start = position = 0
    while special := _SPECIAL.search(source, position):
        start, position = special.span()
        if element := _parse_element(source, start, position, in_table_cell):
            tokens, position = element
            yield InlineRun(source[text_start:start])
            yield from tokens
            text_start = position
        elif special[0] == "\\" and source[position : position + 1] in ("*", "_", "~", "$", "\\"):
            position += 1  # Both the backslash and the character after it stay as text.
    yield InlineRun(source[text_start:])


def _parse_element(
    source: str, start: int, end: int, in_table_cell: bool
) -> tuple[list[InlineRun | Delimiter], int] | None:
    """Parse one inline Markdown element, such as a link or a code span.

    `source[start:end]` is the element's opening marker, such as a backtick. Return `(tokens, offset after the
    element)`, or None if the marker turns out to be ordinary text.
    """
    first = source[start]
    if first in "*_~":
        return [Delimiter(first, start, end)], end
    if first == "`":
        code_end = find_code_span_end(source, start, end)
        if not code_end:
            return None
        backtick_count = end - start
        return [_build_code_run(source[end : code_end - backtick_count], in_table_cell)], code_end
    match = _CELL_ESCAPE.match(source, start) if in_table_cell else None
    if match:
        character = (
            _CHARACTER_BY_ESCAPE_PREFIX.get(first) or _CHARACTER_BY_ESCAPE_PREFIX[match[0][:2].lower()]
        )
        return [InlineRun(character)], match.end()
    if first in "$\\":
        if formula := find_formulas.formula_at(source, start):
            # A single `\|` is an escaped pipe, whereas a mathematical norm has two.
            is_escaped_pipe = in_table_cell and formula.latex.count("\\|") == 1
            latex = formula.latex.replace("\\|", "|") if is_escaped_pipe else formula.latex
            return [InlineRun(source[start : formula.end], "math", latex=latex)], formula.end
        return _parse_escape(source, start) if first == "\\" else None
    if match := _AUTOLINK.match(source, start) or _BARE_URL.match(source, start):
        url = match[match.lastindex or 0]
        return [InlineRun(url, link=url)], match.end()
    if match := _LINK.match(source, start):
        return list(_build_link_runs(match[2], match[3], bool(match[1]), in_table_cell)), match.end()
    if match := _FOOTNOTE.match(source, start):
        return [InlineRun(match[0], "footnote")], match.end()
    return None


def _build_code_run(text: str, in_table_cell: bool) -> InlineRun:
    is_padded = text.startswith(" ") and text.endswith(" ") and "`" in text
    if is_padded:
        text = text[1:-1]
    if in_table_cell:
        text = text.replace("\\|", "|")
    return InlineRun(text, "code")


def _parse_escape(source: str, start: int) -> tuple[list[InlineRun | Delimiter], int] | None:
    r"""Parse the Markdown backslash escape at index `start`, such as `\*a\*`, `\$5` or `\# a`.

    Return `([unescaped text], index after the escape)`. Return None if the backslash may be ordinary text, as
    in a Windows path.
    """
    # Only these are unescaped: a pair of emphasis markers, a price's `$`, and a marker that begins a line.
    is_at_word_start = not start or source[start - 1].isspace() or source[start - 1] in "(\"'*~-–"
    pair = _ESCAPED_PAIR.match(source, start) if is_at_word_start else None
    if pair:
        return [InlineRun(pair[0].replace("\\", ""))], pair.end()
    line_start = source.rfind("\n", max(0, start - 12), start) + 1
    marker = _ESCAPED_MARKER.match(source, line_start)
    is_price = (is_at_word_start or source.endswith("US", 0, start)) and _ESCAPED_PRICE.match(source, start)
    if is_price or (marker and marker.end() == start + 2):
        return [InlineRun(source[start + 1])], start + 2
    return None


def _build_link_runs(label: str, url: str, is_image: bool, in_table_cell: bool) -> Iterator[InlineRun]:
    """Yield the pieces of text for a link or an image: first the label, then the URL.

    The URL is not yielded if a link's label is that same URL.
    """
    label_runs = [InlineRun(label, "image")] if is_image else _parse(label, in_table_cell, None)
    yield from (run._replace(link=url) for run in label_runs)
    if is_image or label not in (url, url.removeprefix("mailto:")):
        yield InlineRun(url, "address", link=url)
