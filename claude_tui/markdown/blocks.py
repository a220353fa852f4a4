"""The block structure as small immutable nodes. Inline text is left as source.

No node depends on its neighbours: list items stand alone, keep the number that was written, and are
spaced as the source spaces them. That is what lets a stream settle a long list item by item.
"""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Paragraph:
    text: str
    is_arriving: bool = False


@dataclass(frozen=True, slots=True)
class Heading:
    level: int
    text: str
    is_arriving: bool = False


@dataclass(frozen=True, slots=True)
class Code:
    info: str  # all that follows the opening fence
    text: str
    fenced: bool = True
    closed: bool = True

    @property
    def language(self) -> str:
        return next(iter(self.info.split()), "")


@dataclass(frozen=True, slots=True)
class Math:
    source: str  # as written, with its delimiters
    latex: str | None  # None until it is closed
    lead: str = ""  # text before it on its first line
    trail: str = ""


@dataclass(frozen=True, slots=True)
class Rule:
    pass


@dataclass(frozen=True, slots=True)
class Table:
    alignments: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]  # the header first


@dataclass(frozen=True, slots=True)
class Details:
    """A line that opens or closes `<details>`, or does both. What lies between is its neighbours."""

    summary: str | None  # None if it opens nothing
    text: str = ""
    closes: bool = False


@dataclass(frozen=True, slots=True)
class Quote:
    children: tuple["PositionedNode", ...]
    alert: str = ""  # such as "Warning"


@dataclass(frozen=True, slots=True)
class ListItem:
    marker: str  # "3.", or "+", which may be a sign; empty for a bullet
    children: tuple["PositionedNode", ...]
    is_done: bool | None = None  # None unless it is a task


@dataclass(frozen=True, slots=True)
class Unparsed:
    """Source text on which the parser failed. It is shown as it was written."""

    text: str


Node = Paragraph | Heading | Code | Math | Rule | Table | Details | Quote | ListItem | Unparsed


@dataclass(frozen=True, slots=True)
class PositionedNode:
    node: Node
    start: int  # source lines
    end: int
    after_blank: bool


def source_of(node: Node) -> str:
    """Return Markdown with all of the node's text, to show in its place if it cannot be drawn."""
    match node:
        case Paragraph(text) | Unparsed(text):
            return text
        case Heading(level, text):
            return f"{'#' * level} {text}"
        case Code(info, text):
            return f"```{info}\n{text}```"
        case Math(source, _, lead, trail):
            return f"{lead} {source} {trail}".strip()
        case Rule():
            return "---"
        case Table(_, rows):
            return source_of_rows(rows)
        case Details(summary, text):
            return f"{summary or ''}\n{text}".strip()
        case Quote(children, label) | ListItem(label, children):
            inside = "\n".join(source_of(child.node) for child in children)
            return f"{label} {inside}".strip()


def source_of_rows(rows: Iterable[tuple[str, ...]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)
