"""Guessing a legacy code page.

A statistical detector needs more text than a short file has. So each code page is first scored by whether
it spells words that one of its languages could have, and charset-normalizer only settles what remains.
"""

import re
from collections.abc import Iterator
from itertools import pairwise

_SAMPLE_BYTES = 4096
_ENOUGH_FOR_STATISTICS = 24  # bytes beyond ASCII
_HIGH_RUN = re.compile(rb"[\x80-\xff][^\n]{0,400}")
_WORD = re.compile(r"[^\W\d_²³¹¼½¾ªºµ]+")
# Signs that are at home anywhere, and those that are not between two letters.
_SIGN = re.compile(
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

# Each table has its commonest code page first, which wins a tie.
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
_RARE = ("cp850", "mac-roman")  # and made of signs that flatter any bytes
# The two-byte codes of each standard's punctuation, syllables, Cyrillic and everyday ideographs.
_EAST_ASIAN = {
    "cp932": ((0x8140, 0x8396), (0x8440, 0x8491), (0x889F, 0x9872)),
    "gb18030": ((0xA1A1, 0xA1FE), (0xA3A1, 0xA3FE), (0xA7A1, 0xA7F1), (0xB0A1, 0xD7F9)),
    "cp949": ((0xA1A1, 0xA1FE), (0xACA1, 0xACF1), (0xB0A1, 0xC8FE)),
    "cp950": ((0xA140, 0xA1FE), (0xA440, 0xC67E)),
    "euc_jp": ((0xA1A1, 0xA5F6), (0xB0A1, 0xCFD3)),
}


def guess_code_page(data: bytes) -> str | None:
    """The likeliest code page, or None if the bytes read as text in none."""
    sample = b"\n".join(_passages(data))
    scores = dict(_scores(sample))
    top = max(scores.values())
    if top < 0.6:
        # Box drawing, or a language that has no alphabet above; a stray byte does not make text binary.
        return _detect(sample, None) or ("cp1252" if _high_bytes(data) <= 1 + len(data) // 10 else None)
    shortlist = [page for page, score in scores.items() if score >= top - 0.02]
    if "cp1252" in shortlist or len(shortlist) == 1 or _high_bytes(sample) < _ENOUGH_FOR_STATISTICS:
        return shortlist[0]
    return _detect(sample, shortlist) or shortlist[0]


def _passages(data: bytes) -> Iterator[bytes]:
    """The parts that tell code pages apart, however deep in plain ASCII they lie."""
    size = end = 0
    for found in _HIGH_RUN.finditer(data):
        start = max(end, found.start() - 40)
        # A passage that was cut short may end in half a character, so the next starts on a new line.
        if found.start() - end < 2 and end and data[end : end + 1] != b"\n":
            continue
        end = found.end()
        yield data[start:end]
        size += end - start
        if size > _SAMPLE_BYTES:
            return


def _high_bytes(data: bytes) -> int:
    return len(data) - len(data.decode("ascii", "ignore"))


def _scores(sample: bytes) -> Iterator[tuple[str, float]]:
    for page, alphabets in (_LATIN | _OTHER_ALPHABETS).items():
        score = _spelling(sample.decode(page, "replace"), alphabets, latin=page in _LATIN)
        yield page, score * (0.97 if page in _RARE else 1)
    for page in _EAST_ASIAN:
        yield page, _everyday(sample.decode(page, "replace"), page)


def _spelling(text: str, alphabets: tuple[str, ...], *, latin: bool) -> float:
    """The share of the characters beyond ASCII that are usual signs, or letters of well-formed words."""
    words = [(word, _shape(word, latin)) for word in _WORD.findall(text) if not word.isascii()]

    def letters(alphabet: str) -> float:
        known = {char for char in alphabet + alphabet.upper() if not char.isascii()}
        return sum(weight * sum(char in known for char in word) for word, weight in words)

    # A list of names mixes languages, so that counts for nearly as much as one language does.
    spelt = max(*map(letters, alphabets), 0.9 * letters("".join(alphabets)))
    return (spelt + len(_SIGN.findall(text))) / max(1, sum(not char.isascii() for char in text))


def _shape(word: str, latin: bool) -> float:
    plain = sum(char.isascii() for char in word)
    if (plain == 0 and len(word) > 2) if latin else plain > 0:
        return 0
    if re.search("[ςךםןףץة].", word):  # letters that only end a word
        return 0
    if len(word) > 1 and word.isupper():
        return 0.9
    inner_capital = any(
        left.islower() and right.isupper() and not (left + right).isascii() for left, right in pairwise(word)
    )
    if inner_capital or (not latin and word[1:] != word[1:].lower()):
        return 0
    return 0.9 if len(word) > 20 or (latin and plain == 0 and len(word) == 2) else 1


def _everyday(text: str, page: str) -> float:
    """The share of the characters beyond ASCII that are in everyday use."""
    wide = [char for char in text if not char.isascii()]
    codes = [int.from_bytes(char.encode(page, "ignore")) for char in wide]
    usual = sum(any(low <= code <= high for low, high in _EAST_ASIAN[page]) for code in codes)
    # A lone ideograph inside a Latin word is an accented letter that swallowed its neighbour.
    lone = len(re.findall(r"[A-Za-z][^\0-\x7f](?![^\0-\x7f])|(?<![^\0-\x7f])[^\0-\x7f][a-z]", text))
    return (usual - lone) / max(1, len(wide))


def _detect(sample: bytes, among: list[str] | None) -> str | None:
    from charset_normalizer import from_bytes

    wide = ["utf_16", "utf_16_be", "utf_16_le", "utf_32", "utf_32_be", "utf_32_le"]
    best = from_bytes(sample, cp_isolation=among, cp_exclusion=wide, preemptive_behaviour=False).best()
    return best.encoding if best else None
