"""Check that the drawing of a diagram contains every word and every link of its source."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from rich.cells import cell_len

from claude_tui.markdown.mermaid import syntax

_STEP_BY_DIRECTION = {"left": (0, -1), "right": (0, 1), "up": (-1, 0), "down": (1, 0)}
_OPPOSITE = {"left": "right", "right": "left", "up": "down", "down": "up"}
# For each direction, the box-drawing characters whose line extends that way.
_CHARACTERS_WITH_ARM = {
    "left": "─━┄┐┘╮╯┤┬┴",
    "right": "─━┄┌└╭╰├┬┴",
    "up": "│┃┆└┘╰╯├┤┴",
    "down": "│┃┆┌┐╭╮├┤┬",
}
_LINE_CHARACTERS = frozenset("".join(_CHARACTERS_WITH_ARM.values()))
_NODE_STYLE = re.compile(r"nodestyle:(.*?)(?::text)?")

_Position = tuple[int, int]  # A row and a column.


class Stroke(NamedTuple):
    """A piece of text in a drawn diagram, labeled with what it is part of, such as a node or an arrow."""

    text: str
    part: str  # termaid's name for the element, such as "node", "edge", "arrow" or "label".


def has_every_word(rows: list[str], words: Counter[str]) -> bool:
    """Return whether a drawing contains every word in `words`, at least as many times as its count.

    `rows` are the drawing's lines of text. A long word also counts if it is wrapped over several rows."""
    text = "\n".join(rows)
    pieces = [syntax.WORD_PATTERN.findall(row) for row in rows]
    return all(
        text.count(word) >= times or text.count(word) + _count_wrapped(word, pieces) >= times
        for word, times in words.items()
    )


def _count_wrapped(word: str, rows: list[list[str]]) -> int:
    """Count the places where a word starts on one row and continues on the rows below.

    Each row is given as a list of the pieces of text on it.
    """
    return sum(
        _is_continued(word[cut:], rows, number + 1)
        for number, row in enumerate(rows)
        for piece in row
        for cut in range(1, len(word))
        if piece.endswith(word[:cut])
    )


def _is_continued(rest: str, rows: list[list[str]], number: int) -> bool:
    """Return True if a wrapped word continues on row `number` of a drawing.

    `rest` is the part of the word that is still to be found. Each row is a list of pieces of text, and `rest`
    must start where a piece starts. `rest` may wrap again onto later rows.
    """
    if number >= len(rows):
        return False
    for piece in rows[number]:
        if piece.startswith(rest):
            return True
        if rest.startswith(piece) and _is_continued(rest[len(piece) :], rows, number + 1):
            return True
    return False


def has_every_link(rows: Sequence[Sequence[Stroke]], links: Iterable[tuple[str, str]]) -> bool:
    """Return True if a drawn flowchart has a line for each (from, to) pair of node IDs in `links`.

    Every node needs a `style` statement in the flowchart's Mermaid source. The drawing library (termaid)
    records a node's position only if the node has a style.
    """
    cells: dict[_Position, Stroke] = {}
    for y, row in enumerate(rows):
        strokes = (Stroke(character, stroke.part) for stroke in row for character in stroke.text)
        cells_of_row = (stroke for stroke in strokes for _ in range(cell_len(stroke.text)))
        cells.update(((y, x), stroke) for x, stroke in enumerate(cells_of_row))
    positions_by_node: dict[str, list[_Position]] = {}
    for position, cell in cells.items():
        if node := _NODE_STYLE.fullmatch(cell.part):
            positions_by_node.setdefault(node[1], []).append(position)
    reached = {node: _find_reachable_nodes(cells, positions) for node, positions in positions_by_node.items()}
    return all(target in reached.get(source, ()) for source, target in links if source != target)


def _find_reachable_nodes(cells: dict[_Position, Stroke], start: list[_Position]) -> set[str]:
    """Follow the lines that leave one node of a drawn flowchart, and return the IDs of the nodes they reach.

    `cells` holds the drawing's characters, and `start` the positions of that node. A line continues straight
    ahead where it crosses another line or is covered by a label.
    """
    node_ids: set[str] = set()
    pending = [(position, direction) for position in start for direction in _STEP_BY_DIRECTION]
    seen = set(pending)
    while pending:
        position, direction = pending.pop()
        position = _neighbor(position, direction)
        cell = cells.get(position)
        if cell is None:
            continue
        if node := _NODE_STYLE.fullmatch(cell.part):
            node_ids.add(node[1])
        else:
            is_fork = cell.text in "┼╋" and not _is_crossing(cells, position, direction)
            exits = _STEP_BY_DIRECTION if is_fork else _exit_directions(cell, direction)
            steps = {(position, exit_direction) for exit_direction in exits} - seen
            seen |= steps
            pending += steps
    return node_ids


def _is_crossing(cells: dict[_Position, Stroke], junction: _Position, direction: str) -> bool:
    """Return True if two separate lines cross at a `┼` in a flowchart, and False if one line forks there.

    `junction` is the position of the `┼`. `direction` is the direction in which the caller's line enters it.
    """
    # Follow the two side arms. If they lead only to arrowheads, this is a fork. If one of them comes from a
    # node, this is a crossing.
    pending = [
        (junction, side) for side in _STEP_BY_DIRECTION if side not in (direction, _OPPOSITE[direction])
    ]
    seen = set(pending)
    while pending:
        position, heading = pending.pop()
        position = _neighbor(position, heading)
        cell = cells.get(position)
        if cell and cell.part.startswith(("nodestyle", "subgraph")):
            return True
        if cell and cell.part != "arrow":
            steps = {(position, side) for side in _exit_directions(cell, heading)} - seen
            seen |= steps
            pending += steps
    return False


def _neighbor(position: _Position, direction: str) -> _Position:
    return position[0] + _STEP_BY_DIRECTION[direction][0], position[1] + _STEP_BY_DIRECTION[direction][1]


def _exit_directions(cell: Stroke, direction: str) -> list[str]:
    """Return the directions in which a flowchart's line can continue from the character `cell`.

    `direction` is the way that the line was heading when it reached this character.
    """
    if cell.part == "default":
        return []
    if cell.part == "arrow":  # An arrowhead may be on a corner, or where two lines meet.
        return list(_STEP_BY_DIRECTION)
    if cell.text not in _LINE_CHARACTERS or cell.part.startswith("subgraph") or "label" in cell.part:
        return [direction]
    arms = [arm for arm, characters in _CHARACTERS_WITH_ARM.items() if cell.text in characters]
    return arms if _OPPOSITE[direction] in arms else []
