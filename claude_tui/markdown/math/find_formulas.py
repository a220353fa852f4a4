"""Distinguish a LaTeX formula in ordinary text from a price, a shell variable or a regular expression."""

import re
from typing import NamedTuple

_PATTERN_BY_OPENER = {
    "$$": re.compile(r"\$\$((?:[^$`\\]|\\.){1,2000})\$\$", re.DOTALL),
    "$": re.compile(r"\$((?:[^$`\\\n]|\\.){1,500})\$"),
    "\\(": re.compile(r"\\\(((?:[^`\\]|\\[^()]){1,500})\\\)"),
    "\\[": re.compile(r"\\\[((?:[^`\\]|\\[^\]]){1,2000})\\\]"),
}
_SURELY_MATH = re.compile(r"\\[A-Za-z]{2}|\w\^|\^\{|_\{")
_LIKE_MATH = re.compile(r"\\[A-Za-z|,]|[\^_=+<>]")
_COMMAND_WITH_TEXT = re.compile(r"\\(?:text|math|operator|mbox|begin|end)\w*\*?\s*\{[^{}]*\}|\\[A-Za-z]+")
_PROSE = re.compile(r"\b[A-Za-z]{3,} [A-Za-z]{3,}\b|\s(?:and|or|to|the|is|of|in|for|per|vs)\b")
_LIKE_A_PATTERN = re.compile(r"\.[*+]|\w-\w\][*+]|^\s*-[a-z]{2,} |^[A-Za-z ]*[a-z]{3}[A-Za-z ]*$|\\\|.*\w{3}")
_REGEX_CONTINUATION = re.compile(r"\\[{+]|\S{0,60}\\[1-9]")
_LIKE_A_VARIABLE = re.compile(
    r"^[?!#@\"]|^(?![A-Z]{4,5}$)[A-Z][A-Z_]{3,}(?![A-Za-z{])|.[,/:;\"]$|[^\s]=$|[^\^_][-+*]$|[\u2e80-\uffff]"
)
_IN_A_WORD = re.compile(r"\\[A-Za-z]{2}|[_^][\w{+-]")  # As in CO$_2$ and $\mu$m.
_ARITHMETIC = re.compile(r"\d[a-z]\b|\b(?:[a-z]|\d) [-*/] (?:[a-z]\b|\d)")
_PLAIN_EQUATION = re.compile(r"(?!.*[A-Za-z]{3}).+=.+")
_JOINED_BEFORE = re.compile(r"[A-Za-z0-9$\\]")
_JOINED_AFTER = re.compile(r"(?!(?:th|st|nd|rd|s)\b)[A-Za-z0-9_{$]")


class Formula(NamedTuple):
    """A formula that was found in a text."""

    latex: str  # The formula without its delimiters.
    end: int  # The offset after the closing delimiter.


def formula_at(text: str, start: int) -> Formula | None:
    """Return the formula whose opening delimiter is at the offset `start`, or None if there is none."""
    opener = text[start : start + 2]
    if opener not in _PATTERN_BY_OPENER:
        opener = text[start]
    if opener not in _PATTERN_BY_OPENER:
        return None
    match = _PATTERN_BY_OPENER[opener].match(text, start)
    if not match:
        return None
    latex, end = match[1], match.end()
    can_be_in_word = _IN_A_WORD.match(latex)
    follows_word = start and _JOINED_BEFORE.match(text, start - 1)
    if not latex.strip() or (follows_word and not can_be_in_word and not _SURELY_MATH.search(latex)):
        return None
    if opener == "$":
        precedes_word = _JOINED_AFTER.match(text, end) or (latex[0] == "(" and text.startswith("(", end))
        is_math = _is_inline_math(latex) and bool(can_be_in_word or not precedes_word)
    elif opener == "\\(":
        is_in_regex = text[start - 1 : start] in ("/", "^") or _REGEX_CONTINUATION.match(text, end)
        is_math = bool(_SURELY_MATH.search(latex)) or not (is_in_regex or _LIKE_A_PATTERN.search(latex))
    else:
        has_usual_spacing = latex == latex.strip() if opener == "$$" else _is_padded(latex)
        is_plain_formula = has_usual_spacing and not _is_prose(latex)
        is_math = is_display_math(latex) or is_plain_formula
    return Formula(latex, end) if is_math else None


def is_display_math(latex: str) -> bool:
    r"""Return whether the text inside `$$…$$` or `\[…\]` looks like math.

    The delimiters alone do not prove it: `\[1\]` is just "[1]", and in a shell `$$` is the process ID.
    """
    return bool(_SURELY_MATH.search(latex) or (_LIKE_MATH.search(latex) and not _is_prose(latex)))


def is_formula_line(latex: str) -> bool:
    r"""Return True if `latex`, the text inside a `\[…\]` that is alone on its line, looks like math.

    The brackets alone do not prove it, because Markdown also uses `\[1\]` to write a plain "[1]".
    """
    return "(" in latex or (not _is_prose(latex) and (_is_padded(latex) or bool(_ARITHMETIC.search(latex))))


def _is_padded(latex: str) -> bool:
    return latex[0].isspace() and latex[-1].isspace()


def _is_inline_math(latex: str) -> bool:
    """Return whether the text between two single dollar signs is math, not prices or shell variables."""
    if latex != latex.strip():
        is_like_math = _SURELY_MATH.search(latex) or _PLAIN_EQUATION.fullmatch(latex)
        return _is_padded(latex) and bool(is_like_math) and not _is_prose(latex)
    is_balanced = sum(map(latex.count, "([")) == sum(map(latex.count, ")]"))
    is_plausible = is_balanced and not _is_prose(latex) and not _LIKE_A_VARIABLE.search(latex)
    return is_plausible or bool(_SURELY_MATH.search(latex))


def _is_prose(latex: str) -> bool:
    """Return True if the text looks like ordinary language, such as "5 and 10", rather than math.

    LaTeX commands are ignored, and so are the words inside a command that holds text.
    """
    return bool(_PROSE.search(_COMMAND_WITH_TEXT.sub(";", latex)))
