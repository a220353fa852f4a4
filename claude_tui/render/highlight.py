"""Highlighted code, in chunks, so that a growing block is lexed only from its last chunk on.

A chunk ends only where no string or comment is open. Where it ends depends on nothing but the text up to
there, so a block that was streamed looks the same as one that was rendered whole.
"""

import re
from collections.abc import Iterator
from functools import cache, lru_cache
from typing import NamedTuple

from claude_tui.markdown import code_lexer
from claude_tui.render.lines import Line, Span, decor, safe_spans, wrap

_CHUNK = 400
_LONG_CHUNK = 4_000  # from here on a chunk may end inside an indented block
_LONGEST_CHUNK = 40_000
_LONGEST_LINE = 2_000
_LONGEST_HIGHLIGHTED = 250_000
_TOP_LEVEL_LINE = re.compile(r"\n(?=[A-Za-z@])")
_ANY_LINE = re.compile(r"\n(?=.)", re.DOTALL)
_HEREDOC = re.compile(r"<<[-~]?['\"]?([A-Za-z_]\w*)")
_FIRST_WORD = re.compile(r"^[ \t]*(\w+)", re.MULTILINE)
_BRACKETS = (("/*", "*/"), ("<!--", "-->"), ("{-", "-}"), ("--[[", "]]"))
_ROLES = (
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
_MARGIN, _WRAPPED_MARGIN = (decor("  ", "code"),), (decor("↪ ", "code muted"),)


class _Chunk(NamedTuple):
    spans: list[Span]
    at_rest: bool  # nothing is open at its end


def chunks(code: str, language: str) -> Iterator[tuple[str, str]]:
    """Each with the language to highlight it in. `code` has no final newline."""
    start = 0
    while start <= len(code):
        used = language.lower() if start < _LONGEST_HIGHLIGHTED else ""
        for end in _possible_ends(code, start):
            if end == len(code) or _lexed(code[start:end], used).at_rest or end - start > _LONGEST_CHUNK:
                break
        yield code[start:end], used
        start = end + 1


def code_lines(code: str, language: str, width: int) -> list[Line]:
    return [line for chunk in chunks(code, language) for line in chunk_lines(*chunk, width)]


def _possible_ends(code: str, start: int) -> Iterator[int]:
    size = _CHUNK
    while start + size < len(code):
        found = _TOP_LEVEL_LINE.search(code, start + size, start + _LONG_CHUNK) or _ANY_LINE.search(
            code, start + max(size, _LONG_CHUNK)
        )
        if found is None:
            break
        yield found.start()
        size = (found.start() - start) * 3 // 2
    yield len(code)


@lru_cache(1024)
def chunk_lines(code: str, language: str, width: int) -> list[Line]:
    rows = wrap(_lexed(code, language).spans, width - 3)
    return [
        Line((_MARGIN if row.joint == "\n" else _WRAPPED_MARGIN) + row.spans, row.joint, "code")
        for row in rows
    ]


@lru_cache(1024)
def _lexed(code: str, language: str) -> _Chunk:
    has_long_lines = max(map(len, code.split("\n"))) > _LONGEST_LINE
    pieces: list[list[str]] = []  # role and text
    at_rest = True
    for kind, text in () if has_long_lines else code_lexer.tokens(code + "\n", language):
        role = _role(kind)
        at_rest &= role != "unlexed"
        if pieces and (pieces[-1][0] == role or (text == " " and pieces[-1][0] != "string")):
            pieces[-1][1] += text
        elif text:
            pieces.append([role, text])
    if not pieces:
        pieces = [["", code + "\n"]]
    elif pieces[-1][0] == "string" or _leaves_something_open(code):
        at_rest = False
    pieces[-1][1] = pieces[-1][1][:-1]
    return _Chunk([span for role, text in pieces for span in safe_spans(text, f"code {role}")], at_rest)


def _leaves_something_open(code: str) -> bool:
    """Lexers match these with one pattern each, and take an unclosed one for operators."""
    if any(code.rfind(opening) > code.rfind(closing) for opening, closing in _BRACKETS):
        return True
    if "<<" not in code:
        return False
    last_line_starting_with = {found[1]: found.start() for found in _FIRST_WORD.finditer(code)}
    return any(last_line_starting_with.get(found[1], -1) < found.end() for found in _HEREDOC.finditer(code))


@cache
def _role(kind: str) -> str:
    if kind == "Token.Error":
        return "unlexed"
    return next((role for prefix, role in _ROLES if kind.startswith(prefix)), "")


def file_suffix(language: str) -> str:
    patterns = code_lexer.languages().get(language.lower(), ())
    return next((pattern[1:] for pattern in patterns if re.fullmatch(r"\*\.\w+", pattern)), ".txt")
