"""Pictures in half blocks. They are loaded elsewhere, and only once they come into view."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from claude_tui.attachments.image_preview import Pixels
from claude_tui.render.lines import CursorStop, Line, clipped, decor, safe_spans
from claude_tui.render.sections import Section

if TYPE_CHECKING:
    from claude_tui.model.parts import Picture


class Previews:
    def __init__(self) -> None:
        self.loaded: dict[Picture, Pixels] = {}
        self.wanted: list[Picture] = []

    def pixels(self, picture: Picture) -> Pixels:
        if picture not in self.loaded:
            self.loaded[picture] = ()
            self.wanted.append(picture)
        return self.loaded[picture]


def picture_section(picture: Picture, caption: str, previews: Previews | None, fill: str = "") -> Section:
    def lines(width: int) -> list[Line]:
        title = clipped([*safe_spans(caption, f"{fill} muted")], width - 6)
        button = (decor("  ", fill), decor("open", f"{fill} link", "picture"))
        head = Line(title + button, fill=fill, mark=CursorStop(picture.name, kind="picture", picture=picture))
        return [head, *_half_blocks(previews.pixels(picture) if previews else (), width, fill)]

    return Section(lines, 600, lambda: caption)


def _half_blocks(pixels: Pixels, width: int, fill: str) -> list[Line]:
    step = math.ceil(len(pixels[0]) / max(1, width)) if pixels else 1
    rows = [row[::step] for row in pixels[::step]]
    return [
        Line(
            tuple(decor("▀", f"{above} {below}", "picture") for above, below in zip(*pair, strict=True)),
            "",
            fill,
        )
        for pair in zip(rows[::2], rows[1::2], strict=False)
    ]
