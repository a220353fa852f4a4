"""Check that a drawn diagram still says what its source says: every word, and every link."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from rich.cells import cell_len

from claude_tui.markdown.mermaid import syntax

_STEPS = {"left": (0, -1), "right": (0, 1), "up": (-1, 0), "down": (1, 0)}
_OPPOSITE = {"left": "right", "right": "left", "up": "down", "down": "up"}
_CHARACTERS_WITH_ARM = {
    "left": "─━┄┐┘╮╯┤┬┴",
    "right": "─━┄┌└╭╰├┬┴",
    "up": "│┃┆└┘╰╯├┤┴",
    "down": "│┃┆┌┐╭╮├┤┬",
}
_LINE_CHARACTERS = frozenset("".join(_CHARACTERS_WITH_ARM.values()))
_NODE_STYLE = re.compile(r"nodestyle:(.*?)(?::text)?")

_Position = tuple[int, int]


class Stroke(NamedTuple):
    """A run of characters in a drawing that all belong to the same kind of part."""

    text: str
    part: str  # as termaid names it: "node", "edge", "arrow", "label", ...


def has_every_word(rows: list[str], words: Counter[str]) -> bool:
    """Return whether each word appears often enough. A long word may be wrapped over several rows."""
    text, pieces = "\n".join(rows), [syntax.PIECE.findall(row) for row in rows]
    return all(
        text.count(word) >= times or text.count(word) + _times_wrapped(word, pieces) >= times
        for word, times in words.items()
    )


def _times_wrapped(word: str, rows: list[list[str]]) -> int:
    return sum(
        _continues(word[cut:], rows, number + 1)
        for number, row in enumerate(rows)
        for piece in row
        for cut in range(1, len(word))
        if piece.endswith(word[:cut])
    )


def _continues(rest: str, rows: list[list[str]], number: int) -> bool:
    return number < len(rows) and any(
        piece.startswith(rest)
        or (rest.startswith(piece) and _continues(rest[len(piece) :], rows, number + 1))
        for piece in rows[number]
    )


def has_every_link(rows: Sequence[Sequence[Stroke]], links: Iterable[tuple[str, str]]) -> bool:
    """Return whether a reader who follows the lines gets from each link's source to its target.

    Every node must have a `style` line in the source, which makes termaid mark its cells with its ID.
    """
    cells: dict[_Position, Stroke] = {}
    for y, row in enumerate(rows):
        strokes = (Stroke(each, stroke.part) for stroke in row for each in stroke.text)
        cells_of_row = (stroke for stroke in strokes for _ in range(cell_len(stroke.text)))
        cells.update(((y, x), stroke) for x, stroke in enumerate(cells_of_row))
    starts: dict[str, list[_Position]] = {}
    for position, cell in cells.items():
        if node := _NODE_STYLE.fullmatch(cell.part):
            starts.setdefault(node[1], []).append(position)
    reached = {node: _nodes_reached(cells, positions) for node, positions in starts.items()}
    return all(target in reached.get(source, ()) for source, target in links if source != target)


def _nodes_reached(cells: dict[_Position, Stroke], start: list[_Position]) -> set[str]:
    """Follow every line that leaves a node. At a crossing, and under a label, a line goes straight on."""
    found: set[str] = set()
    pending = [(position, direction) for position in start for direction in _STEPS]
    seen = set(pending)
    while pending:
        position, direction = pending.pop()
        position = _next_to(position, direction)
        cell = cells.get(position)
        if cell and (node := _NODE_STYLE.fullmatch(cell.part)):
            found.add(node[1])
        elif cell:
            is_fork = cell.text in "┼╋" and not _is_crossed(cells, position, direction)
            steps = {(position, each) for each in (_STEPS if is_fork else _ways_on(cell, direction))} - seen
            seen |= steps
            pending += steps
    return found


def _is_crossed(cells: dict[_Position, Stroke], junction: _Position, direction: str) -> bool:
    """Return whether the line across this one comes from a node. One with only arrowheads is a fork."""
    pending = [(junction, each) for each in _STEPS if each not in (direction, _OPPOSITE[direction])]
    seen = set(pending)
    while pending:
        position, heading = pending.pop()
        cell = cells.get(position := _next_to(position, heading))
        if cell and cell.part.startswith(("nodestyle", "subgraph")):
            return True
        if cell and cell.part != "arrow":
            steps = {(position, each) for each in _ways_on(cell, heading)} - seen
            seen |= steps
            pending += steps
    return False


def _next_to(position: _Position, direction: str) -> _Position:
    return position[0] + _STEPS[direction][0], position[1] + _STEPS[direction][1]


def _ways_on(cell: Stroke, direction: str) -> list[str]:
    if cell.part == "default":
        return []
    if cell.part == "arrow":  # An arrowhead may stand on a corner, or where two lines meet.
        return list(_STEPS)
    if cell.text not in _LINE_CHARACTERS or cell.part.startswith("subgraph") or "label" in cell.part:
        return [direction]
    arms = [arm for arm, characters in _CHARACTERS_WITH_ARM.items() if cell.text in characters]
    return arms if _OPPOSITE[direction] in arms else []
