"""Decide whether two mathematical answers differ only in how they are spelled.

No algebra is done here. The optional math-verify package recognizes more answers as equal.
"""

import logging
import re
from importlib.util import find_spec

from claude_tui.errors import UsageError
from claude_tui.evals.grading.numbers import parse_number, simplify_numbers
from claude_tui.install_advice import install_advice
from claude_tui.time_limit import call_with_time_limit

BUILT_IN_GRADER = "built-in"
_MAX_LENGTH = 500
_MAX_NESTING = 8
_MATH_VERIFY_SECONDS = 3
_WRAPPER = re.compile(
    r"\\(?:text(?:bf|it|rm|normal)?|math(?:rm|bf|it)|mbox|operatorname|boxed)[ ]?\{([^{}]{0,200})\}"
)
_NO_MEANING = re.compile(
    r"\\(?:left|right|displaystyle|[bB]igg?[lr]?|q?quad)(?![a-zA-Z])|(?<!\\)\\[!,;: ()\[\]]|\\?\$|\*\*|~"
    r"|\^\{?\\circ\}?|°|\\degree"
)
_ALIASES = {
    "\\dfrac": "\\frac",
    "\\tfrac": "\\frac",
    "bmatrix": "pmatrix",
    "\\leq": "≤",
    "\\geq": "≥",
    "\\le": "≤",
    "\\ge": "≥",
    "<=": "≤",
    ">=": "≥",
    "\\neq": "≠",
    "\\pi": "π",
    "\\infty": "∞",
    "+∞": "∞",
    "\\sqrt": "√",
    "sqrt": "√",
    "\\cup": "∪",
    "\\pm": "±",
    "\\cdot": "*",
    "\\times": "*",
    "×": "*",
    "·": "*",
    "−": "-",
    "²": "^2",
    "³": "^3",
    "\\{": "⟦",
    "\\}": "⟧",
    "\\%": "%",
}
_ARGUMENT = r"(\{[^{}]{0,500}\}|\w)"
_FRACTION = re.compile(r"\\frac" + _ARGUMENT * 2)
_INNER_GROUP = re.compile(r"(?<![}c])\{([^{}]{0,500})\}")
_NEEDLESS_BRACKETS = re.compile(
    r"(?:(?<=[√^_/])|(?<![\w)]))\((√?[\d.]{1,30}|[^\W\d]|(?<!.)[\w.√^-]{1,30}(?=\)/))\)"
)
# The start of an answer such as "x = 5", which means the same as "5".
_VARIABLE = re.compile(r"^[a-zA-Z](?:_\w|\([a-z]\))?(?:=|\\in(?![a-z])|∈)(?=[^=]*$)")


def are_equal(found: str, expected: str) -> bool:
    """Return True if the two answers have the same value, or the same formula in another spelling."""
    if max(len(found), len(expected)) > _MAX_LENGTH:
        return found.split() == expected.split()
    return _are_equal(_remove_decoration(found), _remove_decoration(expected))


def _are_equal(found: str, expected: str) -> bool:
    first, second = (_VARIABLE.sub("", _canonical(text)) for text in (found, expected))
    if first == second or sorted(_terms(first)) == sorted(_terms(second)):
        return bool(first)
    numbers = [parse_number(text.rpartition("=")[2]) for text in (found, expected)]
    if numbers[0] and numbers[1] and "=" not in first + second:
        return numbers[0].equals(numbers[1])
    return _are_equal_lists(found, expected)


def _are_equal_lists(found: str, expected: str) -> bool:
    """Compare answers with several parts. Order matters only inside round or square brackets."""
    (brackets, parts), (expected_brackets, expected_parts) = _split_list(found), _split_list(expected)
    if len(parts) < 2 or len(parts) != len(expected_parts) or brackets != expected_brackets:
        return False
    if brackets:
        return all(map(_are_equal, parts, expected_parts))
    for part in parts:
        match = next((other for other in expected_parts if _are_equal(part, other)), None)
        if match is None:
            return False
        expected_parts.remove(match)
    return True


def _split_list(text: str) -> tuple[str, list[str]]:
    text = re.sub(r",? (?:and|or) ", ",", text).strip().removeprefix("\\{").removesuffix("\\}")
    inner = (
        _split_outside_brackets(text[1:-1], ",") if text[:1] in ("(", "[") and text[-1:] in (")", "]") else []
    )
    parts = _split_outside_brackets(text, ",")
    if len(parts) == 1 and len(inner) > 1:
        return text[0] + text[-1], [part.lstrip(", ") for part in inner]
    return "", [part.lstrip(", ") for part in parts]


def _terms(formula: str) -> list[str]:
    """Return the terms of a sum, each with its sign. A formula with a relation or a list is one term."""
    if re.search("[=<>≤≥≠,&]", formula):
        return [formula]
    return [term.removeprefix("+") for term in _split_outside_brackets(formula, "+-")]


def _split_outside_brackets(text: str, separators: str) -> list[str]:
    """Split `text` before each separator that is not inside brackets, and keep the separator."""
    parts, depth = [""], 0
    for character in text:
        depth += (character in "([{⟦") - (character in ")]}⟧")
        if character in separators and not depth and parts[-1] and parts[-1][-1] not in "^*/":
            parts.append("")
        parts[-1] += character
    return parts


def _remove_decoration(text: str) -> str:
    text = simplify_numbers(text) if "frac" not in text else text.replace(",\\!", ",").replace("{,}", ",")
    text = re.sub(r"(?<=[\w})]) ?(?:≈|\\approx) ?[\d.]+\**$|\\text\{ ?(?:square )?units\}$", "", text)
    for _ in range(2):  # One wrapper may be inside another.
        text = _WRAPPER.sub(r" \1", text)
    return " ".join(_NO_MEANING.sub("", text).split()).rstrip(".")


def _canonical(text: str) -> str:
    """Return a formula as one line without spaces, in which each construct has only one spelling."""
    for spelling, usual in _ALIASES.items():
        text = text.replace(spelling, usual)
    text = re.sub(r"\bpi\b|(?<=\d)pi\b", "π", text).replace(" ", "")
    for _ in range(_MAX_NESTING):
        text = _FRACTION.sub(lambda match: f"({match[1].strip('{}')})/({match[2].strip('{}')})", text)
        text = _INNER_GROUP.sub(r"(\1)", text)
    text = _NEEDLESS_BRACKETS.sub(r"\1", _NEEDLESS_BRACKETS.sub(r"\1", text))
    text = re.sub(r"(?<=[+,(=&\\-])\(([\w.√^]{1,30})\)/|^(-?)\(([\w.√^]{1,30})\)/", r"\2\1\3/", text)
    return re.sub(r"\*(?!\d)", "", text)


def available_grader() -> str:
    """Return the name of the best grader for formulas that is installed, such as "math-verify 0.9.0"."""
    if find_spec("math_verify") is None:
        return BUILT_IN_GRADER
    from importlib.metadata import version

    return f"math-verify {version('math-verify')}"


def load_math_verify() -> None:
    """Import math-verify and warm up its parser, which must not count toward any answer's time limit."""
    if find_spec("math_verify") is None:
        raise UsageError(
            "This eval is graded with math-verify, which is not installed.", install_advice("math-verify")
        )
    _verify("x", "x")


def are_equal_by_math_verify(found: str, expected: str) -> bool:
    """Return whether math-verify finds the answers equal. Raise `TimeoutError` if that takes too long."""
    if max(len(found), len(expected)) > _MAX_LENGTH:
        return False
    return call_with_time_limit(_MATH_VERIFY_SECONDS, _verify, found, expected)


def _verify(found: str, expected: str) -> bool:
    from math_verify import LatexExtractionConfig, parse, verify

    logging.getLogger("math_verify").setLevel(logging.CRITICAL)
    # Its own time limits are turned off, because they work only on the main thread and not on Windows.
    first, second = (
        parse(f"\\boxed{{{text.strip('$')}}}", [LatexExtractionConfig()], parsing_timeout=0)
        for text in (expected, found)
    )
    return bool(verify(first, second, timeout_seconds=None))
