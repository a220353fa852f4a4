"""Styled text as rows of cells that are quick to compare.

A row is two strings with one character for each cell: what is in it, and its pen. A pen, and a grapheme whose
width terminals disagree on, each stand as one character that a table explains.
"""

import re
import unicodedata
from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

from rich.cells import cell_len, split_graphemes
from rich.color import Color, ColorSystem
from rich.segment import Segment
from rich.style import Style

REST = "\0"  # the further cells of a wide character
_FIRST_STAND_IN = 0xF0000
DOUBTFUL = re.compile(f"[{chr(_FIRST_STAND_IN)}-\U0010ffff]")
_MOST_ENTRIES = 50_000
_ATTRIBUTES = {"bold": "1", "dim": "2", "italic": "3", "underline": "4", "reverse": "7", "strike": "9"}
_PLAIN = re.compile(r"[ -~·•…\u2500-\u259f]*")
_CERTAINLY_WIDE = (
    *(("\u3000", "\u3029"), ("\u3041", "\u3096"), ("\u30a0", "\u30ff")),  # CJK punctuation and kana
    *(("\u4e00", "\u9fa5"), ("\uac00", "\ud7a3"), ("\uff01", "\uff60")),  # Han, Hangul and full-width forms
)


class Row(NamedTuple):
    text: str
    pens: str


class CellStyle(NamedTuple):
    attributes: tuple[str, ...] = ()
    ink: str = "39"
    paper: str = "49"


class Alphabet:
    def __init__(self, colors: ColorSystem | None) -> None:
        self._colors = colors
        self.pens: list[CellStyle] = [CellStyle()]
        self.graphemes: dict[int, str] = {ord(REST): ""}  # for str.translate
        self._pen_of: dict[Style | CellStyle | None, str] = {None: "\0", CellStyle(): "\0"}
        self._stand_ins: dict[str, str] = {}

    @property
    def is_full(self) -> bool:
        return max(len(self._pen_of), len(self._stand_ins)) > _MOST_ENTRIES

    def row(self, segments: Iterable[Segment]) -> Row:
        text, pens = "", ""
        for words, style, _ in segments:
            text += words
            pens += (self._pen_of.get(style) or self._new_pen(style)) * len(words)
        if _PLAIN.fullmatch(text):
            return Row(text, pens)
        cells, cell_pens = [], []
        for start, end, width in split_graphemes(text)[0]:
            cells.append((self._cell(text[start:end]) + REST * (width - 1))[:width])
            cell_pens.append(pens[start] * width)
        return Row("".join(cells), "".join(cell_pens))

    def _cell(self, grapheme: str) -> str:
        if len(grapheme) == 1 and _has_a_certain_width(grapheme):
            return grapheme
        if grapheme not in self._stand_ins:
            self._stand_ins[grapheme] = stand_in = chr(_FIRST_STAND_IN + len(self._stand_ins))
            self.graphemes[ord(stand_in)] = grapheme
        return self._stand_ins[grapheme]

    def _new_pen(self, style: Style | None) -> str:
        style = style or Style()
        attributes = tuple(code for name, code in _ATTRIBUTES.items() if getattr(style, name))
        pen = CellStyle(
            attributes, self._code(style.color, True) or "39", self._code(style.bgcolor, False) or "49"
        )
        if pen not in self._pen_of:
            self._pen_of[pen] = chr(len(self.pens))
            self.pens.append(pen)
        self._pen_of[style] = self._pen_of[pen]
        return self._pen_of[pen]

    def _code(self, color: Color | None, is_ink: bool) -> str:
        return (
            ";".join(color.downgrade(self._colors).get_ansi_codes(is_ink)) if color and self._colors else ""
        )


@cache
def _has_a_certain_width(character: str) -> bool:
    """Not emoji, marks, joined or right-to-left scripts, or what is newer than most terminals."""
    if any(first <= character <= last for first, last in _CERTAINLY_WIDE):
        return True
    is_old_and_apart = character < "\u0530" or "\u1d00" <= character < "\u2c00"
    return is_old_and_apart and unicodedata.category(character)[0] not in "CM" and cell_len(character) == 1


def spliced(row: Row, x: int, part: Row) -> Row:
    """Half of a wide character that is left over becomes a space."""
    width, end = len(row.text), x + len(part.text)
    before, after = row.text[:x], row.text[end:]
    if row.text.startswith(REST, x):
        before = before.rstrip(REST)[:-1].ljust(x)
    if after.startswith(REST):
        after = after.lstrip(REST).rjust(len(after))
    return Row((before + part.text + after)[:width], (row.pens[:x] + part.pens + row.pens[end:])[:width])
