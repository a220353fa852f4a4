"""Ranks the entries of a list, such as the command palette, by how well they match the typed words."""

import re
from functools import lru_cache

_WORD = re.compile(r"[^\W_]+")
# These words need not match, so that "turn on web search" finds the same as "web search".
_FILLER_WORDS = frozenset(
    _WORD.findall("a an the my to of on off how do i what have you see use set change switch turn show")
)
# The cost of each way in which a typed word can match. A lower total cost is a better match.
_WORD_IN_LABEL, _WORD_IN_KEYWORDS, _START_IN_LABEL, _START_IN_KEYWORDS = 0, 2, 3, 4
_UNMATCHED_FILLER, _PART_OF_A_WORD, _ABBREVIATION = 5, 10, 100


def match_cost(typed: str, label: str, keywords: str = "") -> int | None:
    """Return a number that is lower the better `typed` matches a list entry, or None if it does not match.

    `label` is the entry's visible text, and `keywords` holds other words that should find it. Every typed
    word must match, in any order. A whole word is better than the start of a word.
    """
    query = typed.casefold().strip()
    if not query:
        return 0
    if query in (label.casefold(), keywords.casefold().partition(" ")[0]):
        return -1
    words = _split_words(query)
    if not words:
        return _PART_OF_A_WORD if query in label else None
    total = matched_count = 0
    for word in words:
        cost = _word_cost(word, label, keywords)
        if word in _FILLER_WORDS and not _FILLER_WORDS.issuperset(words):
            total += 0 if cost == _WORD_IN_LABEL else _UNMATCHED_FILLER
        elif cost is None:
            return None
        else:
            total += cost
            matched_count += 1
    return total if matched_count else None


def required_words(typed: str) -> list[str]:
    """Return the typed words that an entry must contain in order to match, in lower case."""
    return [word for word in _split_words(typed) if word not in _FILLER_WORDS]


def _word_cost(word: str, label: str, keywords: str) -> int | None:
    label_words, other_words = _split_words(label), _split_words(keywords)
    if word in label_words:
        return _WORD_IN_LABEL
    if word in other_words:
        return _WORD_IN_KEYWORDS
    if any(other.startswith(word) for other in label_words):
        return _START_IN_LABEL
    if any(other.startswith(word) for other in other_words):
        return _START_IN_KEYWORDS
    # Languages such as Chinese have no spaces, so any part of their text counts.
    if (len(word) > 3 or not word.isascii()) and word in label.casefold():
        return _PART_OF_A_WORD
    if any(_abbreviates(word, name) for name in keywords.casefold().split() if "-" in name):
        return _ABBREVIATION
    return None


def _abbreviates(word: str, name: str) -> bool:
    """Return True if `word` is a short form of a hyphenated name, as "son55" is of "claude-sonnet-5-5"."""
    start = f"-{name}".find(f"-{word[0]}")
    letters = iter(name[start:])  # Each `in` test consumes the iterator, so the letters must be in order.
    return start >= 0 and all(letter in letters for letter in word)


@lru_cache(30_000)
def _split_words(text: str) -> tuple[str, ...]:
    return tuple(_WORD.findall(text.casefold()))
