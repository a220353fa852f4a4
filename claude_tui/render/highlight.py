"""Highlights code in chunks, so that only the last chunk of a growing code block is lexed again.

A chunk ends only where no string or comment is open. The end of a chunk depends only on the text before it,
so a block that was streamed looks the same as a block that was rendered all at once.
"""

import re
from collections.abc import Iterator
from functools import cache, lru_cache
from typing import NamedTuple

from claude_tui.markdown import code_lexer
from claude_tui.render.lines import Line, Span, decoration, safe_spans, wrap

_MIN_CHUNK_LENGTH = 400
_LONG_CHUNK_LENGTH = 4_000  # A chunk that is longer than this may end inside an indented block.
_MAX_CHUNK_LENGTH = 40_000
_MAX_LINE_LENGTH = 2_000
_MAX_HIGHLIGHTED_LENGTH = 250_000
_TOP_LEVEL_LINE = re.compile(r"\n(?=[A-Za-z@])")
_ANY_LINE = re.compile(r"\n(?=.)", re.DOTALL)
_HEREDOC = re.compile(r"<<[-~]?['\"]?([A-Za-z_]\w*)")
_FIRST_WORD = re.compile(r"^[ \t]*(\w+)", re.MULTILINE)
_COMMENT_DELIMITERS = (("/*", "*/"), ("<!--", "-->"), ("{-", "-}"), ("--[[", "]]"))
_ROLES_BY_TOKEN_TYPE = (
    ("Token.Comment", "comment"),
    ("Token.Literal.String", "string"),
    ("Token.Literal.Number", "number"),
    ("Token.Keyword.Type", "type"),
    ("Token.Keyword.Constant", "number"),
    ("Token.Keyword", "keyword"),
    ("Token.Operator.Word", "keyword"),
    ("Token.Name.Function", "function"),
    ("Token.Name.Decorator", "function"),
    ("Token.Name.Attribute", "function"),
    ("Token.Name.Class", "type"),
    ("Token.Name.Builtin", "type"),
    ("Token.Name.Exception", "type"),
    ("Token.Name.Variable", "type"),
    ("Token.Name.Tag", "keyword"),
    ("Token.Generic.Inserted", "success"),
    ("Token.Generic.Deleted", "error"),
    ("Token.Generic.Heading", "keyword"),
    ("Token.Generic.Subheading", "function"),
    ("Token.Generic.Prompt", "comment"),
)
_MARGIN, _WRAPPED_MARGIN = (decoration("  ", "code"),), (decoration("↪ ", "code muted"),)


class _Chunk(NamedTuple):
    """A few consecutive lines of code, with their syntax highlighting."""

    spans: list[Span]
    ends_cleanly: bool  # True if no string or comment is open at the end of the chunk.


def split_into_chunks(code: str, language: str) -> Iterator[tuple[str, str]]:
    """Split code into groups of lines that can be highlighted separately. Yield (text, language) for each.

    `code` must not end with a newline. In very long code, the later groups get the language "", which turns
    highlighting off.
    """
    start = 0
    while start <= len(code):
        chunk_language = language.lower() if start < _MAX_HIGHLIGHTED_LENGTH else ""
        for end in _possible_ends(code, start):
            if end == len(code) or _lex_chunk(code[start:end], chunk_language).ends_cleanly:
                break
            if end - start > _MAX_CHUNK_LENGTH:
                break
        yield code[start:end], chunk_language
        start = end + 1


def code_lines(code: str, language: str, width: int) -> list[Line]:
    """Return the code as highlighted lines, wrapped to `width`."""
    return [line for chunk in split_into_chunks(code, language) for line in chunk_lines(*chunk, width)]


def _possible_ends(code: str, start: int) -> Iterator[int]:
    """Yield the offsets in `code` at which a chunk that begins at `start` could end, nearest first.

    A chunk is a run of lines that is highlighted as one unit.
    """
    size = _MIN_CHUNK_LENGTH
    while start + size < len(code):
        line_break = _TOP_LEVEL_LINE.search(code, start + size, start + _LONG_CHUNK_LENGTH)
        if line_break is None:
            line_break = _ANY_LINE.search(code, start + max(size, _LONG_CHUNK_LENGTH))
        if line_break is None:
            break
        yield line_break.start()
        size = (line_break.start() - start) * 3 // 2
    yield len(code)


@lru_cache(1024)
def chunk_lines(code: str, language: str, width: int) -> list[Line]:
    """Highlight one piece of code from `split_into_chunks`, and return its lines wrapped to `width`.

    An arrow in the margin shows where a long line has been wrapped.
    """
    rows = wrap(_lex_chunk(code, language).spans, width - 3)
    return [
        Line((_MARGIN if row.separator == "\n" else _WRAPPED_MARGIN) + row.spans, row.separator, "code")
        for row in rows
    ]


@lru_cache(1024)
def _lex_chunk(code: str, language: str) -> _Chunk:
    has_long_lines = max(map(len, code.split("\n"))) > _MAX_LINE_LENGTH
    pieces: list[list[str]] = []  # Pairs of a style role and its text.
    ends_cleanly = True
    tokens = () if has_long_lines else code_lexer.tokenize_code(code + "\n", language)
    for kind, text in tokens:
        role = _role_for_token(kind)
        ends_cleanly &= role != "unlexed"
        if pieces and (pieces[-1][0] == role or (text == " " and pieces[-1][0] != "string")):
            pieces[-1][1] += text
        elif text:
            pieces.append([role, text])
    if not pieces:
        pieces = [["", code + "\n"]]
    elif pieces[-1][0] == "string" or _leaves_something_open(code):
        ends_cleanly = False
    pieces[-1][1] = pieces[-1][1][:-1]
    return _Chunk([span for role, text in pieces for span in safe_spans(text, f"code {role}")], ends_cleanly)


def _leaves_something_open(code: str) -> bool:
    """Return True if the code ends inside a block comment or a here-document.

    The syntax highlighter's lexer cannot report this. It recognizes a comment or a here-document only when
    the end is present too. Without the end, it reads the opening characters as operators.
    """
    if any(code.rfind(opening) > code.rfind(closing) for opening, closing in _COMMENT_DELIMITERS):
        return True
    if "<<" not in code:
        return False
    last_line_starting_with = {match[1]: match.start() for match in _FIRST_WORD.finditer(code)}
    return any(last_line_starting_with.get(match[1], -1) < match.end() for match in _HEREDOC.finditer(code))


@cache
def _role_for_token(kind: str) -> str:
    if kind == "Token.Error":
        return "unlexed"
    return next((role for prefix, role in _ROLES_BY_TOKEN_TYPE if kind.startswith(prefix)), "")


def file_suffix(language: str) -> str:
    """Return the usual file extension for a language, such as ".py", or ".txt" if none is known."""
    patterns = code_lexer.file_patterns_by_language().get(language.lower(), ())
    return next((pattern[1:] for pattern in patterns if re.fullmatch(r"\*\.\w+", pattern)), ".txt")
