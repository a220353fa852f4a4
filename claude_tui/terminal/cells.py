"""Represent styled text as rows of terminal cells that are quick to compare.

A row is two strings, each with one character per cell. The first holds the cell's content and the second its
style. Each style is encoded as one character, and so is each grapheme whose width differs between terminals.
Lookup tables translate those characters back.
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

CONTINUATION = "\0"  # Fills the cells of a wide character after its first.
_FIRST_PLACEHOLDER = 0xF0000
# Matches the placeholder for a grapheme whose width differs between terminals.
UNCERTAIN_WIDTH = re.compile(f"[{chr(_FIRST_PLACEHOLDER)}-\U0010ffff]")
_PICTOGRAPH = (
    "[\u00a9\u00ae\u203c-\u2bff\U0001f000-\U0001faff][\ufe0f\U0001f3fb-\U0001f3ff\U000e0020-\U000e007f]{0,8}"
)
# A regular expression for one emoji: a flag, a keycap, or pictographs that are joined into one.
EMOJI = f"[\U0001f1e6-\U0001f1ff]{{2}}|[0-9#*]\ufe0f?\u20e3|{_PICTOGRAPH}(?:\u200d{_PICTOGRAPH}){{0,8}}"
_MAX_ENTRIES = 50_000
_ATTRIBUTES = {"bold": "1", "dim": "2", "italic": "3", "underline": "4", "reverse": "7", "strike": "9"}
_PLAIN = re.compile(r"[ -~·•…\u2500-\u259f]*")
_CERTAINLY_WIDE = (
    *(("\u3000", "\u3029"), ("\u3041", "\u3096"), ("\u30a0", "\u30ff")),  # CJK punctuation and kana.
    *(("\u4e00", "\u9fa5"), ("\uac00", "\ud7a3"), ("\uff01", "\uff60")),  # Han, Hangul and full-width forms.
)


class Row(NamedTuple):
    """One line of the terminal screen.

    `text[i]` is the character in cell `i`, and `styles[i]` is a one-character code for that cell's style.
    """

    text: str
    styles: str


class CellStyle(NamedTuple):
    """The ANSI codes for a cell's attributes, such as bold, and for its two colors."""

    attributes: tuple[str, ...] = ()
    foreground: str = "39"
    background: str = "49"


class CellEncoder:
    """Converts styled text to `Row` objects, which store one character and one style code per terminal cell.

    Some symbols, such as emoji, have several code points or an uncertain width. A row stores a placeholder
    character for each of them. To decode a row, look up placeholders in `self.graphemes` and style codes in
    `self.styles`.
    """

    def __init__(self, colors: ColorSystem | None) -> None:
        self._colors = colors
        self.styles: list[CellStyle] = [CellStyle()]
        self.graphemes: dict[int, str] = {ord(CONTINUATION): ""}  # A table for str.translate.
        self._style_codes: dict[Style | CellStyle | None, str] = {None: "\0", CellStyle(): "\0"}
        self._placeholders: dict[str, str] = {}

    @property
    def is_full(self) -> bool:
        """True if the encoder's lookup tables have grown so large that a new encoder should replace it."""
        return max(len(self._style_codes), len(self._placeholders)) > _MAX_ENTRIES

    def encode_row(self, segments: Iterable[Segment]) -> Row:
        """Convert one line of Rich segments to a row of cells."""
        text, styles = "", ""
        for segment_text, style, _ in segments:
            text += segment_text
            styles += (self._style_codes.get(style) or self._register_style(style)) * len(segment_text)
        if _PLAIN.fullmatch(text):
            return Row(text, styles)
        cells, cell_styles = [], []
        for start, end, width in split_graphemes(text)[0]:
            cells.append((self._encode_grapheme(text[start:end]) + CONTINUATION * (width - 1))[:width])
            cell_styles.append(styles[start] * width)
        return Row("".join(cells), "".join(cell_styles))

    def _encode_grapheme(self, grapheme: str) -> str:
        if len(grapheme) == 1 and _has_a_certain_width(grapheme):
            return grapheme
        if grapheme not in self._placeholders:
            self._placeholders[grapheme] = placeholder = chr(_FIRST_PLACEHOLDER + len(self._placeholders))
            self.graphemes[ord(placeholder)] = grapheme
        return self._placeholders[grapheme]

    def _register_style(self, style: Style | None) -> str:
        """Assign a one-character code to `style`, and return it. Styles that look the same share a code."""
        style = style or Style()
        attributes = tuple(code for name, code in _ATTRIBUTES.items() if getattr(style, name))
        foreground = self._color_code(style.color, True) or "39"
        background = self._color_code(style.bgcolor, False) or "49"
        cell_style = CellStyle(attributes, foreground, background)
        if cell_style not in self._style_codes:
            self._style_codes[cell_style] = chr(len(self.styles))
            self.styles.append(cell_style)
        self._style_codes[style] = self._style_codes[cell_style]
        return self._style_codes[cell_style]

    def _color_code(self, color: Color | None, is_foreground: bool) -> str:
        if not color or not self._colors:
            return ""
        return ";".join(color.downgrade(self._colors).get_ansi_codes(is_foreground))


@cache
def _has_a_certain_width(character: str) -> bool:
    """Return True if all terminals agree on the width of the character.

    They disagree on emoji, combining marks, joined or right-to-left scripts, and recently added characters.
    """
    if any(first <= character <= last for first, last in _CERTAINLY_WIDE):
        return True
    is_old_simple_script = character < "\u0530" or "\u1d00" <= character < "\u2c00"
    return (
        is_old_simple_script and unicodedata.category(character)[0] not in "CM" and cell_len(character) == 1
    )


def splice_row(row: Row, x: int, part: Row) -> Row:
    """Return a copy of `row` with `part` written over it, starting at column `x`.

    If only half of a wide character is overwritten, the other half becomes a space.
    """
    width = len(row.text)
    end = x + len(part.text)
    before, after = row.text[:x], row.text[end:]
    if row.text.startswith(CONTINUATION, x):
        before = before.rstrip(CONTINUATION)[:-1].ljust(x)
    if after.startswith(CONTINUATION):
        after = after.lstrip(CONTINUATION).rjust(len(after))
    text = before + part.text + after
    styles = row.styles[:x] + part.styles + row.styles[end:]
    return Row(text[:width], styles[:width])
