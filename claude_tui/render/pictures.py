"""Draws picture previews with half-block characters.

This module does not load pictures. It lists the ones that come into view, and other code loads them.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from claude_tui.attachments.image_preview import Pixels
from claude_tui.render.lines import CursorStop, Line, clip_to_width, decoration, safe_spans
from claude_tui.render.sections import Section

if TYPE_CHECKING:
    from claude_tui.model.parts import Picture


class Previews:
    """A cache of picture previews, with a list of the pictures that still need to be loaded."""

    def __init__(self) -> None:
        self.loaded: dict[Picture, Pixels] = {}
        self.pending: list[Picture] = []

    def pixels(self, picture: Picture) -> Pixels:
        """Return the pixels of a picture's preview. The result is empty until the preview is loaded.

        The first call for a picture adds it to `pending`, the list of pictures to load.
        """
        if picture not in self.loaded:
            self.loaded[picture] = ()
            self.pending.append(picture)
        return self.loaded[picture]


def picture_section(picture: Picture, caption: str, previews: Previews | None, fill: str = "") -> Section:
    """Return the part of a message that shows a picture: a caption, an "open" button and a preview.

    If `previews` is None, the preview is left out. `fill` is the name of the background style.
    """

    def lines(width: int) -> list[Line]:
        title = clip_to_width([*safe_spans(caption, f"{fill} muted")], width - 6)
        button = (decoration("  ", fill), decoration("open", f"{fill} link", "picture"))
        head = Line(
            title + button, fill=fill, cursor_stop=CursorStop(picture.name, kind="picture", picture=picture)
        )
        pixels = previews.pixels(picture) if previews else ()
        return [head, *_draw_pixels(pixels, width, fill)]

    return Section(lines, 600, lambda: caption)


def _draw_pixels(pixels: Pixels, width: int, fill: str) -> list[Line]:
    """Draw pixels as lines of colored text, scaled down to fit in `width` columns.

    Each line shows two rows of pixels. `fill` is the name of the lines' background style.
    """
    step = math.ceil(len(pixels[0]) / max(1, width)) if pixels else 1
    rows = [row[::step] for row in pixels[::step]]
    return [
        Line(
            tuple(decoration("▀", f"{above} {below}", "picture") for above, below in zip(*pair, strict=True)),
            "",
            fill,
        )
        for pair in zip(rows[::2], rows[1::2], strict=False)
    ]
