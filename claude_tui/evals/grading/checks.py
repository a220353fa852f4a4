"""Grading a reply against what was expected."""

import re
import unicodedata
import warnings
from collections.abc import Iterator

from claude_tui.evals.eval_types import Check
from claude_tui.time_limit import call_with_time_limit

_PLAIN_MARKS = str.maketrans("’‘“”−–‐‑", "''\"\"----")
_WITHOUT_SPACES = re.compile(
    "[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff\uac00-\ud7af]"
)
_NUMBER_GOES_ON = re.compile(r"[.,/]\d")
_NUMBER_BEGAN = re.compile(r"(\d[.,/]|(?<![\w.])\.|(?<![\w-])-[$€£]?)$")
_A_WHOLE_NUMBER = re.compile(r"^(-?\d+)\.0$")  # as pandas writes it in a column with a blank
_EMPHASIS = re.compile(r"\*\*|`|(?<!\w)\*(?=\w)|(?<=\w)\*(?!\w)")
_LONGEST_SEARCH_SECONDS = 1


def passes(reply: str, expected: str, check: Check) -> bool:
    """Raises TimeoutError for an expression that backtracks without end."""
    match check:
        case "exact":
            return unicodedata.normalize("NFC", reply.strip()) == unicodedata.normalize(
                "NFC", expected.strip()
            )
        case "regex":
            return call_with_time_limit(_LONGEST_SEARCH_SECONDS, _matches, expected, reply.strip())
        case "words":
            text, words = _folded(reply), _folded(expected)
            spellings = {words, _A_WHOLE_NUMBER.sub(r"\1", words)}
            return any(_holds_the_words(one, other) for one in _readings(text) for other in spellings)


def _matches(pattern: str, text: str) -> bool:
    with warnings.catch_warnings(action="ignore"):  # Python warns of syntax that may change its meaning.
        return re.search(pattern, text) is not None


def _readings(text: str) -> Iterator[str]:
    yield text
    yield _EMPHASIS.sub("", text)


def _folded(text: str) -> str:
    text = text if text.isascii() else unicodedata.normalize("NFC", text).translate(_PLAIN_MARKS)
    return " ".join(text.casefold().split())


def _holds_the_words(text: str, words: str) -> bool:
    """A number is one word: 4 is not in 4.5, 1,400 or -4."""
    start = text.find(words)
    while start >= 0:
        before, after = text[max(0, start - 4) : start], text[start + len(words) : start + len(words) + 3]
        runs_on = _joins(words[0], before.rstrip("_")[-1:]) or _joins(words[-1], after.lstrip("_")[:1])
        is_part_of_a_number = (words[0].isdecimal() and _NUMBER_BEGAN.search(before)) or (
            words[-1].isdecimal() and _NUMBER_GOES_ON.match(after)
        )
        is_negated = before == "non-" or after.startswith("'t")
        if not (runs_on or is_part_of_a_number or is_negated):
            return True
        start = text.find(words, start + 1)
    return False


def _joins(edge: str, neighbour: str) -> bool:
    """In Chinese, Japanese, Korean or Thai, nothing marks where a word ends."""
    in_words = all(each and unicodedata.category(each)[0] in "LMN" for each in (edge, neighbour))
    return in_words and not _WITHOUT_SPACES.search(edge + neighbour)
