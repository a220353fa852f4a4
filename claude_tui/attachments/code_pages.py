"""Guess which legacy code page (an encoding from before Unicode) a text file uses.

A statistical detector needs more text than a short file has. So each code page is first scored by whether it
produces plausible words in one of its languages. The charset-normalizer library only decides the cases that
remain unclear.
"""

import re
from collections.abc import Iterator
from itertools import pairwise

_SAMPLE_BYTES = 4096
_MIN_BYTES_FOR_DETECTOR = 24  # Only non-ASCII bytes count.
_NON_ASCII_PASSAGE = re.compile(rb"[\x80-\xff][^\n]{0,400}")
_WORD = re.compile(r"[^\W\d_²³¹¼½¾ªºµ]+")
# Symbols that are normal anywhere, and symbols that are normal except between two letters.
_COMMON_SYMBOL = re.compile(
    r"[\xa0\xad‘’“”„–—…•·´،؛؟]|(?<![^\W\d])[€£¥¢§©«‹¿¡±×÷¼½¾µ‚№¶†‰]|[€®™°«»›²³¹ªº](?![^\W\d])|°(?=[CF])"
)

_WESTERN = (
    "àâæçéèêëîïôœùûü",  # French
    "äöüßé",  # German
    "áéíñóúü",  # Spanish
    "àáâãçéêíóôõúü",  # Portuguese
    "àçèéìíïòóùúü",  # Italian and Catalan
    "åäæéöøü",  # Nordic
    "áæðéíóöúýþ",  # Icelandic
    "äõöüšž",  # Estonian
)
_CENTRAL = ("ąćęłńóśźż", "áčďéěíňóřšťúůýž", "áäčďéíĺľňóôŕšťúýž", "áéíóöőúüű", "čćđšž", "ăâîşţ")
_CYRILLIC = ("абвгдеёжзийклмнопрстуфхцчшщъыьэюя", "абвгґдеєжзиіїйклмнопрстуфхцчшщьюя")
_OTHER_CYRILLIC = ("абвгдђѓежзѕијклљмнњопрстћќуфхцчџш", "абвгдеёжзійклмнопрстуўфхцчшыьэюя")

# Each table lists its most common code page first, because the first one wins a tie.
_LATIN = {
    "cp1252": _WESTERN,
    "cp1250": _CENTRAL,
    "cp1254": ("âçğıİîöşûü",),
    "iso8859-2": _CENTRAL,
    "cp1257": ("ąčęėįšųūž", "āčēģīķļņšūž"),
    "cp850": _WESTERN,
    "mac-roman": _WESTERN,
}
_OTHER_ALPHABETS = {
    "cp1251": _CYRILLIC + _OTHER_CYRILLIC,
    "cp1253": ("αάβγδεέζηήθιίϊΐκλμνξοόπρσςτυύϋφχψωώ",),
    "cp1255": ("אבגדהוזחטיךכלםמןנסעףפץצקרשת",),
    "cp1256": ("ءآأؤإئابةتثجحخدذرزسشصضطظعغفقكلمنهوىيپچژکگ",),
    "koi8-u": _CYRILLIC,
    "cp866": _CYRILLIC,
}
# These code pages are rare, and their characters give almost any bytes a good score.
_RARE = ("cp850", "mac-roman")
# The two-byte code ranges of each standard's punctuation, syllables, Cyrillic and common ideographs.
_EAST_ASIAN = {
    "cp932": ((0x8140, 0x8396), (0x8440, 0x8491), (0x889F, 0x9872)),
    "gb18030": ((0xA1A1, 0xA1FE), (0xA3A1, 0xA3FE), (0xA7A1, 0xA7F1), (0xB0A1, 0xD7F9)),
    "cp949": ((0xA1A1, 0xA1FE), (0xACA1, 0xACF1), (0xB0A1, 0xC8FE)),
    "cp950": ((0xA140, 0xA1FE), (0xA440, 0xC67E)),
    "euc_jp": ((0xA1A1, 0xA5F6), (0xB0A1, 0xCFD3)),
}


def guess_code_page(data: bytes) -> str | None:
    """Return the most likely pre-Unicode encoding of `data`, such as "cp1252", or None if it is not text."""
    sample = b"\n".join(_non_ascii_passages(data))
    scores = dict(_score_code_pages(sample))
    best_score = max(scores.values())
    if best_score < 0.6:
        # The file may contain box drawing, or a language whose alphabet is not listed above.
        if detected := _detect_statistically(sample, None):
            return detected
        # A few stray bytes do not make a text file binary.
        is_mostly_ascii = _count_non_ascii(data) <= 1 + len(data) // 10
        return "cp1252" if is_mostly_ascii else None
    shortlist = [page for page, score in scores.items() if score >= best_score - 0.02]
    if "cp1252" in shortlist or len(shortlist) == 1 or _count_non_ascii(sample) < _MIN_BYTES_FOR_DETECTOR:
        return shortlist[0]
    return _detect_statistically(sample, shortlist) or shortlist[0]


def _non_ascii_passages(data: bytes) -> Iterator[bytes]:
    """Yield the passages of `data` that surround non-ASCII bytes, up to about `_SAMPLE_BYTES` in total.

    ASCII text is the same in every code page, so only these passages help to identify the code page. A sample
    from the start of `data` could miss them.
    """
    size = end = 0
    for match in _NON_ASCII_PASSAGE.finditer(data):
        start = max(end, match.start() - 40)
        # A passage that was cut short may end in half a character, so the next starts on a new line.
        if match.start() - end < 2 and end and data[end : end + 1] != b"\n":
            continue
        end = match.end()
        yield data[start:end]
        size += end - start
        if size > _SAMPLE_BYTES:
            return


def _count_non_ascii(data: bytes) -> int:
    return len(data) - len(data.decode("ascii", "ignore"))


def _score_code_pages(sample: bytes) -> Iterator[tuple[str, float]]:
    for page, alphabets in (_LATIN | _OTHER_ALPHABETS).items():
        score = _spelling_score(sample.decode(page, "replace"), alphabets, latin=page in _LATIN)
        if page in _RARE:
            score *= 0.97
        yield page, score
    for page in _EAST_ASIAN:
        yield page, _east_asian_score(sample.decode(page, "replace"), page)


def _spelling_score(text: str, alphabets: tuple[str, ...], *, latin: bool) -> float:
    """Score from 0 to 1 how likely it is that `text` was decoded with the right encoding.

    `alphabets` has one string of letters for each language that `text` may be in. Pass `latin=True` if those
    languages use the Latin script.
    """
    words = [(word, _word_weight(word, latin)) for word in _WORD.findall(text) if not word.isascii()]

    def count_letters(alphabet: str) -> float:
        known = {char for char in alphabet + alphabet.upper() if not char.isascii()}
        return sum(weight * sum(char in known for char in word) for word, weight in words)

    # A list of names mixes languages, so a mix scores nearly as well as a single language.
    letter_count = max(*map(count_letters, alphabets), 0.9 * count_letters("".join(alphabets)))
    # The score is the fraction of the non-ASCII characters that look right: letters in plausible words,
    # and common symbols.
    return (letter_count + len(_COMMON_SYMBOL.findall(text))) / max(
        1, sum(not char.isascii() for char in text)
    )


def _word_weight(word: str, latin: bool) -> float:
    """Return a score from 0 to 1 for how much `word` looks like a correctly decoded word.

    The score depends on the word's length, its capital letters, and its mix of ASCII and other letters.
    `latin` says whether the word is expected to be in a Latin alphabet.
    """
    ascii_count = sum(char.isascii() for char in word)
    if latin and ascii_count == 0 and len(word) > 2:
        return 0
    if not latin and ascii_count > 0:
        return 0
    if re.search("[ςךםןףץة].", word):  # These letters occur only at the end of a word.
        return 0
    if len(word) > 1 and word.isupper():
        return 0.9
    has_inner_capital = any(
        left.islower() and right.isupper() and not (left + right).isascii() for left, right in pairwise(word)
    )
    if has_inner_capital or (not latin and word[1:] != word[1:].lower()):
        return 0
    is_unusual = len(word) > 20 or (latin and ascii_count == 0 and len(word) == 2)
    return 0.9 if is_unusual else 1


def _east_asian_score(text: str, page: str) -> float:
    """Score how likely it is that the East Asian encoding `page` was the right one for decoding `text`.

    The score is the fraction of the non-ASCII characters that are common in that encoding. A single non-ASCII
    character inside a Latin word lowers the score.
    """
    non_ascii = [char for char in text if not char.isascii()]
    codes = [int.from_bytes(char.encode(page, "ignore")) for char in non_ascii]
    common_count = sum(any(low <= code <= high for low, high in _EAST_ASIAN[page]) for code in codes)
    # A lone ideograph in a Latin word is really an accented letter that was decoded together with the next
    # byte.
    lone_count = len(re.findall(r"[A-Za-z][^\0-\x7f](?![^\0-\x7f])|(?<![^\0-\x7f])[^\0-\x7f][a-z]", text))
    return (common_count - lone_count) / max(1, len(non_ascii))


def _detect_statistically(sample: bytes, candidates: list[str] | None) -> str | None:
    from charset_normalizer import from_bytes

    wide_encodings = ["utf_16", "utf_16_be", "utf_16_le", "utf_32", "utf_32_be", "utf_32_le"]
    best = from_bytes(
        sample, cp_isolation=candidates, cp_exclusion=wide_encodings, preemptive_behaviour=False
    ).best()
    return best.encoding if best else None
