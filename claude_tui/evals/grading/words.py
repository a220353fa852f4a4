"""Search a reply for a phrase as whole words, ignoring letter case and Markdown emphasis."""

import re
import unicodedata
from collections.abc import Iterator

from claude_tui.evals.grading.numbers import Number, find_numbers, parse_number, simplify_numbers

_TO_ASCII_PUNCTUATION = str.maketrans("’‘“”−–‐‑", "''\"\"----")
_SCRIPTS_WITHOUT_SPACES = re.compile(
    "[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff\uac00-\ud7af]"
)
_NUMBER_CONTINUES = re.compile(r"[.,/]\d")
_NUMBER_PREFIX = re.compile(r"(\d[.,/]|(?<![\w.])\.|(?<![\w-])-[$€£]?)$")
_EMPHASIS = re.compile(r"\*\*|`|\*(?<!\w\*)(?=\w)|\*(?<=\w\*)(?!\w)")


def contains_words(reply: str, expected: str) -> bool:
    """Return True if the reply contains `expected` as whole words. A bare number is compared by value."""
    if find_words(reply, expected):
        return True
    number = parse_number(expected)
    if number is None or number.text != expected.strip() or re.match(r"0\d|\D*$", number.text):
        return False  # A unit must match as written, and so must a code such as "007".
    text = simplify_numbers(reply)
    return any(
        _is_same_number(found, number) and not re.match(r"[A-Za-z]", text[found.end : found.end + 1])
        for found in find_numbers(text)
    )


def _is_same_number(found: Number, expected: Number) -> bool:
    """Compare two numbers more strictly than `Number.equals`, because `found` can be any number in a reply.

    "2 million" matches 2000000, but "100%" does not match 1. An expected percentage needs its percent sign.
    """
    if not found.equals(expected) or expected.factor < 1 <= found.factor:
        return False
    smaller_factor, larger_factor = sorted([found.factor, expected.factor])
    is_one_scaled_by_a_word = smaller_factor == 1 and larger_factor > 1
    return found.value == expected.value or is_one_scaled_by_a_word


def find_words(reply: str, phrase: str) -> list[int]:
    """Return the positions at which the reply contains `phrase` as whole words, in order.

    The positions are only good for comparing with each other, because the text is normalized first.
    """
    text, words = _normalize(reply), _normalize(phrase)
    if not words:
        return []
    without_emphasis = _EMPHASIS.sub("", text) if "*" in text or "`" in text else text
    return list(_find_all(without_emphasis, words)) or list(_find_all(text, words))


def _normalize(text: str) -> str:
    """Normalize case, white space, quotation marks and dashes, so that they do not affect a comparison."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_TO_ASCII_PUNCTUATION)
    return " ".join(text.casefold().split())


def _find_all(text: str, words: str) -> Iterator[int]:
    """Yield each position of the phrase `words` in `text`, unless it is part of a longer word or number.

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
            yield start
        start = text.find(words, start + 1)


def _is_same_word(edge: str, neighbor: str) -> bool:
    """Return True if the adjacent characters `edge` and `neighbor` belong to the same word.

    If either one is Chinese, Japanese, Korean or Thai, return False. In those scripts, nothing marks where a
    word ends."""
    are_word_characters = all(char and unicodedata.category(char)[0] in "LMN" for char in (edge, neighbor))
    return are_word_characters and not _SCRIPTS_WITHOUT_SPACES.search(edge + neighbor)
