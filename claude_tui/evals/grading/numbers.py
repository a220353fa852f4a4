"""Find the numbers in a text and compare them by value, however they are written."""

import re
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

_SCALES = {"k": 10**3, " thousand": 10**3, " million": 10**6, " billion": 10**9, " trillion": 10**12}
_NUMBER = re.compile(
    r"""
    (?<![0-9A-Za-z_.^])(?<![0-9][,/:])
    (?P<minus>(?<![\w)\]%-])-(?=[$€£¥₹]?\.?\d))?[$€£¥₹]?
    (?:
        (?:(?P<whole>\d{1,30})[ ](?=\d{1,3}/\d))?
        (?P<top>\d{1,30})[ ]?/[ ]?(?P<bottom>\d{1,30})(?![0-9]|[.,]\d)
      | (?P<grouped>
            [1-9]\d{0,2}(?:(?:,\d\d){0,5}(?:,\d{3}){1,12}|(?:[\u00a0\u2009\u202f']\d{3}|[ ]000){1,12})
            (?:\.\d{1,60})?
        )(?![0-9])
      | (?P<european>(?:[1-9]\d{0,2}(?:\.\d{3}){1,12}|\d{1,30}),\d{1,30})(?![0-9]|,\d)
      | (?P<plain>\d{1,100}(?:\.\d{1,60})?|\.\d{1,60})
        (?:[eE](?P<exponent>[-+]?\d{1,3})|[ ]?[x×*][ ]?10\^\(?(?P<power>-?\d{1,3})\)?)?(?![0-9]|[.,/:]\d)
    )
    (?:[ ]?(?P<percent>%|percent\b)|(?P<scale>k|[ ]thousand|[ ]million|[ ]billion|[ ]trillion)\b)?
    """,
    re.VERBOSE,
)
_LATEX_FRACTION = re.compile(r"(\d?)\\[dt]?frac[ ]?(?:\{(-?\d{1,30})\}|(\d))[ ]?(?:\{(\d{1,30})\}|(\d))")
_LATEX_SPACING = re.compile(r"(?<=\d)(?:\{,\}|,\\!|\\,)[ ]?(?=\d{3})")
_SIMPLER_SPELLINGS = {"−": "-", "\\$": "$", "\\%": "%", "\\times": "×", "½": " 1/2", "¼": " 1/4", "¾": " 3/4"}
_UNIT = re.compile(r"(?:[ ]?(?:[^\W\d_]|[°$€£¥₹/.\"']|\^\d)){0,40}")
_SMALL_WORDS = (
    *("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten", "eleven"),
    *("twelve", "thirteen", "fourteen", "fifteen", "sixteen", "seventeen", "eighteen", "nineteen", "twenty"),
)
_MIN_DECIMALS_FOR_ROUNDING = 4


class Number(NamedTuple):
    """A number in a text."""

    text: str  # The number as it is written, with any sign, currency symbol and percent sign.
    value: Fraction
    start: int = 0
    factor: Fraction = Fraction(1)  # 1/100 for a percentage, or a million for "2 million".
    decimals: int = 0

    @property
    def end(self) -> int:
        return self.start + len(self.text)

    def equals(self, other: "Number") -> bool:
        """Return True if both have the same value.

        "25%" equals both 25 and 0.25, because a question may ask for either. A decimal with at least four
        places also equals a value that rounds to it.
        """
        pairs = [(self.value * self.factor, other.value * other.factor)]
        if 1 in (self.factor, other.factor):
            pairs.append((self.value, other.value))
        places = [each.decimals for each in (self, other) if each.decimals >= _MIN_DECIMALS_FOR_ROUNDING]
        return any(
            first == second
            or any(round(first, count) == second or first == round(second, count) for count in places)
            for first, second in pairs
        )


def simplify_numbers(text: str) -> str:
    """Rewrite the numbers that use LaTeX or Unicode signs in the plain form that `find_numbers` reads."""
    for spelling, simpler in _SIMPLER_SPELLINGS.items():
        text = text.replace(spelling, simpler)
    text = re.sub(r"–(?<![\w%)]–)(?=[$€£]?\d)", "-", text)  # Between two numbers, this dash marks a range.
    if "\\" in text or "{" in text:
        text = _LATEX_SPACING.sub(",", text)
        text = re.sub(r"10\^\{(-?\d{1,3})\}", r"10^\1", text)
        text = _LATEX_FRACTION.sub(
            lambda match: f"{match[1] and match[1] + ' '}{match[2] or match[3]}/{match[4] or match[5]}", text
        )
    return text


def find_numbers(text: str) -> Iterator[Number]:
    """Yield the numbers in a text that has been through `simplify_numbers`."""
    for match in _NUMBER.finditer(text):
        if number := _to_number(match):
            yield number


def last_number_word(text: str) -> str | None:
    """Return the last number that is written as a word. "One" is skipped, because it has other meanings."""
    words = reversed(re.findall(r"[\w-]+", text.lower()))
    return next((word for word in words if word in _SMALL_WORDS and word != "one"), None)


def parse_number(text: str) -> Number | None:
    """Return the number if the text is nothing but one number, perhaps with a currency or a unit."""
    text = simplify_numbers(text).strip()
    if text.lower() in _SMALL_WORDS:
        return Number(text, Fraction(_SMALL_WORDS.index(text.lower())))
    match = _NUMBER.match(text)
    if not match or not _UNIT.fullmatch(text, match.end()):
        return None
    # A single letter after a number is more often a variable than a unit, as in "2x".
    rest = text[match.end() :]
    return None if re.match(r"[^\W\d_gmsL](?![^\W\d_])|.?(π|pi\b|sqrt)", rest) else _to_number(match)


def _to_number(match: re.Match[str]) -> Number | None:
    digits = ""
    if match["top"]:
        if not int(match["bottom"]):
            return None
        value = int(match["whole"] or 0) + Fraction(int(match["top"]), int(match["bottom"]))
    else:
        if match["european"]:
            digits = match["european"].replace(".", "").replace(",", ".")
        else:
            digits = re.sub(r"[^\d.]", "", match["grouped"] or match["plain"])
        value = Fraction(digits) * Fraction(10) ** int(match["exponent"] or match["power"] or 0)
    factor = Fraction(1, 100) if match["percent"] else Fraction(_SCALES.get(match["scale"], 1))
    # Trailing zeros do not count, so that 0.5000 is exactly one half.
    decimals = 0 if match["exponent"] or match["power"] else len(digits.partition(".")[2].rstrip("0"))
    return Number(match[0], -value if match["minus"] else value, match.start(), factor, decimals)
