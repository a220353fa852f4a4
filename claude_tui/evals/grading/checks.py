"""Grade a reply by comparing it with the expected answer."""

import re
import unicodedata
import warnings
from collections.abc import Iterator

from claude_tui.evals.eval_types import Check
from claude_tui.time_limit import call_with_time_limit

_TO_ASCII_PUNCTUATION = str.maketrans("’‘“”−–‐‑", "''\"\"----")
_SCRIPTS_WITHOUT_SPACES = re.compile(
    "[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff\uac00-\ud7af]"
)
_NUMBER_CONTINUES = re.compile(r"[.,/]\d")
_NUMBER_PREFIX = re.compile(r"(\d[.,/]|(?<![\w.])\.|(?<![\w-])-[$€£]?)$")
# When a column has a blank cell, pandas writes its integers like this.
_INTEGER_AS_FLOAT = re.compile(r"^(-?\d+)\.0$")
_EMPHASIS = re.compile(r"\*\*|`|(?<!\w)\*(?=\w)|(?<=\w)\*(?!\w)")
_LONGEST_SEARCH_SECONDS = 1


def passes(reply: str, expected: str, check: Check) -> bool:
    """Return True if the reply matches the expected answer under the given kind of check.

    Raise TimeoutError if a regular expression takes too long to match.
    """
    match check:
        case "exact":
            return unicodedata.normalize("NFC", reply.strip()) == unicodedata.normalize(
                "NFC", expected.strip()
            )
        case "regex":
            return call_with_time_limit(_LONGEST_SEARCH_SECONDS, _matches, expected, reply.strip())
        case "words":
            text, words = _normalize(reply), _normalize(expected)
            spellings = {words, _INTEGER_AS_FLOAT.sub(r"\1", words)}
            return any(
                _contains_words(variant, spelling) for variant in _variants(text) for spelling in spellings
            )


def _matches(pattern: str, text: str) -> bool:
    with warnings.catch_warnings(action="ignore"):  # Python warns of syntax that may change its meaning.
        return re.search(pattern, text) is not None


def _variants(text: str) -> Iterator[str]:
    """Yield two versions of the text: first unchanged, then with emphasis markers and backticks removed."""
    yield text
    yield _EMPHASIS.sub("", text)


def _normalize(text: str) -> str:
    """Normalize case, white space, quotation marks and dashes, so that they do not affect a comparison."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_TO_ASCII_PUNCTUATION)
    return " ".join(text.casefold().split())


def _contains_words(text: str, words: str) -> bool:
    """Return True if `text` contains the phrase `words`, and not only as part of a longer word or number.

    For example, "4" is not found in "4.5", "1,400" or "-4". Also, "toxic" is not found in "non-toxic", and
    "can" is not found in "can't".
    """
    start = text.find(words)
    while start >= 0:
        end = start + len(words)
        before = text[max(0, start - 4) : start]
        after = text[end : end + 3]
        is_part_of_a_word = _is_same_word(words[0], before.rstrip("_")[-1:]) or _is_same_word(
            words[-1], after.lstrip("_")[:1]
        )
        is_part_of_a_number = (words[0].isdecimal() and _NUMBER_PREFIX.search(before)) or (
            words[-1].isdecimal() and _NUMBER_CONTINUES.match(after)
        )
        is_negated = before == "non-" or after.startswith("'t")
        if not (is_part_of_a_word or is_part_of_a_number or is_negated):
            return True
        start = text.find(words, start + 1)
    return False


def _is_same_word(edge: str, neighbor: str) -> bool:
    """Return True if the adjacent characters `edge` and `neighbor` belong to the same word.

    If either one is Chinese, Japanese, Korean or Thai, return False. In those scripts, nothing marks where a
    word ends."""
    are_word_characters = all(char and unicodedata.category(char)[0] in "LMN" for char in (edge, neighbor))
    return are_word_characters and not _SCRIPTS_WITHOUT_SPACES.search(edge + neighbor)
