"""Split code into Pygments tokens, for the screen and for HTML exports."""

from collections import Counter
from functools import cache, lru_cache
from typing import TYPE_CHECKING

from claude_tui.drawing_fallback import with_fallback
from claude_tui.time_limit import call_with_time_limit

if TYPE_CHECKING:
    from pygments.lexer import Lexer

# Some lexers take minutes on a few hundred unusual characters.
_BASE_SECONDS = 0.4
_SECONDS_PER_CHARACTER = 1e-5
# A streaming block is lexed again for every frame, so a language that keeps timing out is switched off.
_MAX_TIMEOUTS = 3

_timeouts: Counter[str] = Counter()


def tokenize_code(code: str, language: str) -> list[tuple[str, str]]:
    """Split code into pairs of a token type, such as "Token.Keyword", and the token's text.

    The list is empty if the code cannot be highlighted: the language is unknown, or its lexer fails, loses
    text or takes too long.
    """
    if not language or language not in file_patterns_by_language() or _timeouts[language] >= _MAX_TIMEOUTS:
        return []
    pairs: list[tuple[str, str]] = with_fallback(lambda: _lex_with_time_limit(code, language), list)
    return pairs if "".join(text for _, text in pairs) == code else []


def _lex_with_time_limit(code: str, language: str) -> list[tuple[str, str]]:
    _get_lexer(language)  # Loading the lexer must not be interrupted by the time limit.
    try:
        return call_with_time_limit(_BASE_SECONDS + len(code) * _SECONDS_PER_CHARACTER, _lex, code, language)
    except TimeoutError:
        _timeouts[language] += 1
        return []


def _lex(code: str, language: str) -> list[tuple[str, str]]:
    return [
        (_token_type_name(kind), text) for _, kind, text in _get_lexer(language).get_tokens_unprocessed(code)
    ]


@cache
def _token_type_name(token_type: tuple[str, ...]) -> str:
    return str(token_type)


@lru_cache(64)
def _get_lexer(language: str) -> "Lexer":
    from pygments.lexers import get_lexer_by_name

    return get_lexer_by_name(language, startinline=True, handlecodeblocks=False)


@cache
def file_patterns_by_language() -> dict[str, tuple[str, ...]]:
    """Map each language name that Pygments knows to its file patterns, such as "rust" to ("*.rs", ...).

    Check that a language is in the result before asking Pygments for its lexer. For an unknown language,
    Pygments scans every installed package, which is slow.
    """
    from pygments.lexers import get_all_lexers

    return {alias: patterns for _, aliases, patterns, _ in get_all_lexers(plugins=False) for alias in aliases}
