"""Rectangles of characters, set beside and above one another."""

from collections.abc import Sequence
from typing import NamedTuple

from claude_tui.render.lines import cells


class Box(NamedTuple):
    rows: tuple[str, ...]  # all equally wide
    baseline: int = 0

    @classmethod
    def of(cls, text: str) -> "Box":
        return cls((text,))

    @property
    def width(self) -> int:
        return cells(self.rows[0])

    @property
    def height(self) -> int:
        return len(self.rows)

    def widened(self, width: int, alignment: str = "c") -> "Box":
        spare = width - self.width
        left = {"l": 0, "c": spare // 2, "r": spare}[alignment]
        return Box(tuple(" " * left + row + " " * (spare - left) for row in self.rows), self.baseline)


def beside(*boxes: Box) -> Box:
    """On one baseline."""
    above = max((box.baseline for box in boxes), default=0)
    below = max((box.height - box.baseline for box in boxes), default=1)
    rows = [""] * (above + below)
    for box in boxes:
        first, blank = above - box.baseline, " " * box.width
        for number in range(len(rows)):
            rows[number] += box.rows[number - first] if 0 <= number - first < box.height else blank
    return Box(tuple(rows), above)


def stacked(boxes: Sequence[Box], main: int, alignment: str = "c") -> Box:
    """The baseline is that of the box at `main`."""
    width = max(box.width for box in boxes)
    rows = tuple(row for box in boxes for row in box.widened(width, alignment).rows)
    return Box(rows, sum(box.height for box in boxes[:main]) + boxes[main].baseline)
