"""Telling a formula in running text from a price, a shell variable or a regular expression."""

import re
from typing import NamedTuple

_DELIMITED = {
    "$$": re.compile(r"\$\$((?:[^$`\\]|\\.){1,2000})\$\$", re.DOTALL),
    "$": re.compile(r"\$((?:[^$`\\\n]|\\.){1,500})\$"),
    "\\(": re.compile(r"\\\(((?:[^`\\]|\\[^()]){1,500})\\\)"),
    "\\[": re.compile(r"\\\[((?:[^`\\]|\\[^\]]){1,2000})\\\]"),
}
_SURELY_MATH = re.compile(r"\\[A-Za-z]{2}|\w\^|\^\{|_\{")
_LIKE_MATH = re.compile(r"\\[A-Za-z|,]|[\^_=+<>]")
_WORDS_IN_TEXT = re.compile(r"\\(?:text|math|operator|mbox|begin|end)\w*\*?\s*\{[^{}]*\}|\\[A-Za-z]+")
_PROSE = re.compile(r"\b[A-Za-z]{3,} [A-Za-z]{3,}\b|\s(?:and|or|to|the|is|of|in|for|per|vs)\b")
_LIKE_A_PATTERN = re.compile(r"\.[*+]|\w-\w\][*+]|^\s*-[a-z]{2,} |^[A-Za-z ]*[a-z]{3}[A-Za-z ]*$|\\\|.*\w{3}")
_GOES_ON_AS_A_PATTERN = re.compile(r"\\[{+]|\S{0,60}\\[1-9]")
_LIKE_A_VARIABLE = re.compile(
    r"^[?!#@\"]|^(?![A-Z]{4,5}$)[A-Z][A-Z_]{3,}(?![A-Za-z{])|.[,/:;\"]$|[^\s]=$|[^\^_][-+*]$|[\u2e80-\uffff]"
)
_IN_A_WORD = re.compile(r"\\[A-Za-z]{2}|[_^][\w{+-]")  # as in CO$_2$ and $\mu$m
_ARITHMETIC = re.compile(r"\d[a-z]\b|\b(?:[a-z]|\d) [-*/] (?:[a-z]\b|\d)")
_PLAIN_EQUATION = re.compile(r"(?!.*[A-Za-z]{3}).+=.+")
_JOINED_BEFORE = re.compile(r"[A-Za-z0-9$\\]")
_JOINED_AFTER = re.compile(r"(?!(?:th|st|nd|rd|s)\b)[A-Za-z0-9_{$]")


class Formula(NamedTuple):
    latex: str
    end: int


def at(text: str, start: int) -> Formula | None:
    opener = text[start : start + 2] if text[start : start + 2] in _DELIMITED else text[start]
    if opener not in _DELIMITED or not (found := _DELIMITED[opener].match(text, start)):
        return None
    latex, end = found[1], found.end()
    may_touch = _IN_A_WORD.match(latex)
    is_joined = start and _JOINED_BEFORE.match(text, start - 1)
    if not latex.strip() or (is_joined and not may_touch and not _SURELY_MATH.search(latex)):
        return None
    if opener == "$":
        runs_on = _JOINED_AFTER.match(text, end) or (latex[0] == "(" and text.startswith("(", end))
        is_math = _is_between_dollars(latex) and bool(may_touch or not runs_on)
    elif opener == "\\(":
        is_in_a_pattern = text[start - 1 : start] in ("/", "^") or _GOES_ON_AS_A_PATTERN.match(text, end)
        is_math = bool(_SURELY_MATH.search(latex)) or not (is_in_a_pattern or _LIKE_A_PATTERN.search(latex))
    else:
        is_plain_formula = (
            latex == latex.strip() if opener == "$$" else _is_padded(latex)
        ) and not _is_prose(latex)
        is_math = is_display(latex) or is_plain_formula
    return Formula(latex, end) if is_math else None


def is_display(latex: str) -> bool:
    """`\\[1\\]` is a bracket that was escaped, and `$$` alone a process's ID."""
    return bool(_SURELY_MATH.search(latex) or (_LIKE_MATH.search(latex) and not _is_prose(latex)))


def is_formula_line(latex: str) -> bool:
    """Return whether `\\[…\\]`, alone on a line, is math and not text in escaped brackets."""
    return "(" in latex or (not _is_prose(latex) and (_is_padded(latex) or bool(_ARITHMETIC.search(latex))))


def _is_padded(latex: str) -> bool:
    return latex[0].isspace() and latex[-1].isspace()


def _is_between_dollars(latex: str) -> bool:
    if latex != latex.strip():
        is_like_math = _SURELY_MATH.search(latex) or _PLAIN_EQUATION.fullmatch(latex)
        return _is_padded(latex) and bool(is_like_math) and not _is_prose(latex)
    is_balanced = sum(map(latex.count, "([")) == sum(map(latex.count, ")]"))
    is_plausible = is_balanced and not _is_prose(latex) and not _LIKE_A_VARIABLE.search(latex)
    return is_plausible or bool(_SURELY_MATH.search(latex))


def _is_prose(latex: str) -> bool:
    return bool(_PROSE.search(_WORDS_IN_TEXT.sub(";", latex)))
