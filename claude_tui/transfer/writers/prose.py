"""Markdown and code as HTML that runs nothing and loads nothing."""

import re
from collections.abc import Sequence
from functools import cache, lru_cache
from html import escape

from markdown_it import MarkdownIt
from markdown_it.renderer import RendererHTML
from markdown_it.token import Token
from markdown_it.utils import EnvType, OptionsDict
from pygments import highlight
from pygments.formatters.html import HtmlFormatter
from pygments.lexer import Lexer
from pygments.lexers import get_lexer_by_name
from pygments.util import ClassNotFound

from claude_tui.transfer.writers.links import is_link

LINK_RELATION = "noopener noreferrer"

_HIGHLIGHTED_CHARACTERS = 100_000  # some lexers take quadratic time
_MARKS = re.compile(r"(?:^| )((?:\[\d{1,4}\])+)")


def prose(markdown: str, *, typed: bool = False, sources: int = 0) -> str:
    """In `typed` text every line break counts. Marks up to [`sources`] are set as citations."""
    html: str = _parser(typed).render(markdown, {"sources": sources})
    return html


def code(source: str, language: str = "") -> str:
    lexer = _lexer(language.lower()) if language and len(source) <= _HIGHLIGHTED_CHARACTERS else None
    body = highlight(source, lexer, _formatter()) if lexer else escape(source)
    label = f' data-language="{escape(language[:24])}"' if language else ""
    return f"<pre{label}><code>{body.rstrip()}</code></pre>\n"


class _Renderer(RendererHTML):
    def fence(self, tokens: Sequence[Token], idx: int, options: OptionsDict, env: EnvType) -> str:
        return code(tokens[idx].content, next(iter(tokens[idx].info.split()), ""))

    def link_open(self, tokens: Sequence[Token], idx: int, options: OptionsDict, env: EnvType) -> str:
        return f'<a href="{escape(str(tokens[idx].attrs["href"]))}" rel="{LINK_RELATION}">'

    def image(self, tokens: Sequence[Token], idx: int, options: OptionsDict, env: EnvType) -> str:
        """A link instead: loading it would tell its host who is reading, and what the address holds."""
        label = escape(f"Image: {tokens[idx].content}" if tokens[idx].content else "Image")
        address = str(tokens[idx].attrs["src"])
        return f'<a href="{escape(address)}" rel="{LINK_RELATION}">{label}</a>' if address else label

    def text(self, tokens: Sequence[Token], idx: int, options: OptionsDict, env: EnvType) -> str:
        def raised(found: re.Match[str]) -> str:
            cites = all(0 < int(number) <= env["sources"] for number in found[1][1:-1].split("]["))
            return f"<sup>{found[1]}</sup>" if cites else found[0]

        text = escape(tokens[idx].content, quote=False)
        return _MARKS.sub(raised, text) if env["sources"] else text

    def table_open(self, tokens: Sequence[Token], idx: int, options: OptionsDict, env: EnvType) -> str:
        return '<div class="scroll"><table>\n'

    def table_close(self, tokens: Sequence[Token], idx: int, options: OptionsDict, env: EnvType) -> str:
        return "</table></div>\n"


class _Parser(MarkdownIt):
    def validateLink(self, url: str) -> bool:
        return is_link(url)


@cache
def _parser(typed: bool) -> MarkdownIt:
    return _Parser("js-default", {"html": False, "breaks": typed}, renderer_cls=_Renderer)


@cache
def _formatter() -> "HtmlFormatter[str]":
    return HtmlFormatter(nowrap=True)


@lru_cache(256)
def _lexer(language: str) -> Lexer | None:
    try:
        return get_lexer_by_name(language, stripnl=False)
    except ClassNotFound:
        return None
