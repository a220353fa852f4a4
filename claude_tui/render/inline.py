"""Inline Markdown as spans."""

import re
from collections.abc import Iterator
from functools import lru_cache

from markdown_it.token import Token

from claude_tui.render.lines import Span, Spans, shown
from claude_tui.render.syntax import parser

References = tuple[tuple[str, str], ...]
"""Link labels with their addresses."""

_SEGMENT = 1000
_LONGEST_SEGMENT = 4000
_LONGEST_STYLED = 100_000
_MARKUP = re.compile(r"[*_`\[\]<&\\~]| \n|\n[ \t]|://")
_BARE_URL = re.compile(r"""(https?://(?:[^\s<>"'`()]|\([^\s<>()]*\))*[^\s<>"'`().,;:!?*_\]])""")
_LINE_BREAK_TAG = re.compile(r"<br ?/?>", re.IGNORECASE)
_SPACE = re.compile(r"(?<=\S)[ \n](?=\S)")
_DELIMITER = re.compile(r"\\.|`+|\*+|~~")
_UNFINISHED_LINK = re.compile(r"!?\[([^\[\]]*)\]\([^()\s]*$")


def spans(source: str, references: References = ()) -> Spans:
    """A long paragraph is parsed in segments, so that only the last is parsed again as it grows."""
    if len(source) > _LONGEST_STYLED:
        return tuple(shown(source))
    found: list[Span] = []
    for segment in _segments(source):
        found += _segment_spans(segment, references if "[" in segment else ())
    return tuple(found)


def cell_spans(source: str, references: References) -> Spans:
    """A table cell has no other way to break a line than <br>."""
    return spans(source if "`" in source else _LINE_BREAK_TAG.sub("\n", source), references)


def closed(source: str) -> str:
    """Text that is still arriving, with its open emphasis, code or link completed, so it does not flicker."""
    start = max(source.rfind("\n") + 1, len(source) - _SEGMENT)
    line = _UNFINISHED_LINK.sub(r"\1", source[start:])
    opened = _open_delimiters(line)
    while opened and not line[opened[-1].end() :].strip():  # nothing is inside it yet
        line = line[: opened.pop().start()]
    if opened and not opened[-1][0].startswith("`"):
        line = line.rstrip()
    return source[:start] + line + "".join(delimiter[0] for delimiter in reversed(opened))


def _open_delimiters(text: str) -> list[re.Match[str]]:
    opened: list[re.Match[str]] = []
    for found in _DELIMITER.finditer(text):
        run, innermost = found[0], opened[-1][0] if opened else ""
        before, after = text[found.start() - 1 : found.start()], text[found.end() : found.end() + 1]
        if innermost.startswith("`"):
            opened = opened[:-1] if run == innermost else opened
        elif run.startswith("`"):
            opened.append(found)
        elif run.startswith("\\"):
            continue
        elif innermost[:1] == run[0] and before.strip() and (len(run) >= len(innermost) or after):
            left = len(run)
            while opened and opened[-1][0][0] == run[0] and left >= len(opened[-1][0]):
                left -= len(opened.pop()[0])
        elif not after or (not after.isspace() and not before.isalnum()):
            opened.append(found)
    return opened


def _segments(source: str) -> Iterator[str]:
    start = 0
    while len(source) - start > _LONGEST_SEGMENT // 2:
        end = start + _cut(source[start : start + _LONGEST_SEGMENT])
        yield source[start:end]
        start = end
    yield source[start:]


@lru_cache(256)
def _cut(window: str) -> int:
    """The length of the first segment: up to a space at which no inline element is open."""
    position = _SEGMENT
    while space := _SPACE.search(window, position):
        head = window[: space.end()]
        balanced = head.count("[") <= head.count("]") and head.count("](") <= head.count(")")
        if balanced and head.count(" _") <= len(re.findall(r"_\W", head)) and not _open_delimiters(head):
            return space.end()
        position = space.end() + 100
    return len(window)


@lru_cache(4096)
def _segment_spans(source: str, references: References) -> Spans:
    if not _MARKUP.search(source):
        return tuple(shown(source))
    tokens: list[Token] = []
    environment = {"references": {label: {"href": href, "title": ""} for label, href in references}}
    parser().inline.parse(source, parser(), environment, tokens)
    found: list[Span] = []
    styles: list[str] = []
    link, link_start = "", 0
    for token in tokens:
        kind, style, action = token.type, " ".join(styles), f"link:{link}" if link else ""
        if kind == "link_open":
            link, link_start = str(token.attrs["href"]), len(found)
            styles.append("link")
        elif kind == "link_close":
            styles.pop()
            found += _address("".join(span.text for span in found[link_start:]), link)
            link = ""
        elif token.nesting == 1:
            styles.append(token.tag)
        elif token.nesting == -1:
            styles.pop()
        elif kind == "code_inline":
            found += shown(token.content, f"{style} literal", action)
        elif kind == "image":
            found += shown(f"[image: {token.content}]", "link", f"link:{token.attrs['src']}")
            found += _address("", str(token.attrs["src"]))
        elif kind in ("softbreak", "hardbreak"):
            found.append(Span("\n"))
        elif link or "://" not in token.content:
            found += shown(token.content, style, action)
        else:
            for number, piece in enumerate(_BARE_URL.split(token.content)):
                found += shown(piece, f"{style} link", f"link:{piece}") if number % 2 else shown(piece, style)
    return tuple(found)


def _address(label: str, address: str) -> Iterator[Span]:
    """A link's text can say anything, so its address is shown too."""
    if address and label not in (address, address.removeprefix("mailto:")):
        yield from shown(f" ({address})", "muted", f"link:{address}")
