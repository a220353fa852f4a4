"""The block structure of Markdown, as small immutable nodes. Inline text is left unparsed.

No node depends on its neighbors: each list item is a separate node, keeps the number that was written, and is
spaced as in the source. So while a reply streams, the finished items of a long list need not be parsed again.
"""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Paragraph:
    """A paragraph of text, with its inline Markdown not yet parsed."""

    text: str
    is_streaming: bool = False  # True while the text is still streaming.


@dataclass(frozen=True, slots=True)
class Heading:
    """A heading, with a level from 1 to 6."""

    level: int
    text: str
    is_streaming: bool = False  # True while the text is still streaming.


@dataclass(frozen=True, slots=True)
class Code:
    """A code block, either between fences or indented."""

    info: str  # The text after the opening fence, which usually names the language.
    text: str
    is_fenced: bool = True
    is_closed: bool = True  # False if the closing fence is missing.

    @property
    def language(self) -> str:
        return next(iter(self.info.split()), "")


@dataclass(frozen=True, slots=True)
class Math:
    """A display formula, which is a LaTeX formula shown on lines of its own."""

    source: str  # The formula as it was written, with its delimiters.
    latex: str | None  # The LaTeX to parse, or None if the closing delimiter is missing.
    text_before: str = ""  # The text before the formula on its first line.
    text_after: str = ""  # The text after the formula on its last line.


@dataclass(frozen=True, slots=True)
class Rule:
    """A horizontal line."""


@dataclass(frozen=True, slots=True)
class Table:
    """A table, with the Markdown source of each cell."""

    alignments: tuple[str, ...]  # "center", "right" or "" for each column.
    rows: tuple[tuple[str, ...], ...]  # The first row is the header.


@dataclass(frozen=True, slots=True)
class Details:
    """A line that opens an HTML `<details>` element, closes one, or does both.

    The blocks between the opening and closing lines are siblings of this node, not its children.
    """

    summary: str | None  # None if the line does not open an element.
    text: str = ""
    closes: bool = False


@dataclass(frozen=True, slots=True)
class Quote:
    """A block quote, or an alert such as `> [!WARNING]`."""

    children: tuple["PositionedNode", ...]
    alert: str = ""  # The alert's title, such as "Warning". Empty for an ordinary quote.


@dataclass(frozen=True, slots=True)
class ListItem:
    """An item of a bulleted or numbered list. The Markdown tree has no node for the list as a whole."""

    marker: str  # A number such as "3.", or "+", which may be meant as a plus sign. Empty for other bullets.
    children: tuple["PositionedNode", ...]
    is_done: bool | None = None  # Whether the item's checkbox is ticked, or None if it has no checkbox.


@dataclass(frozen=True, slots=True)
class Unparsed:
    """Source text on which the parser failed. It is shown as it was written."""

    text: str


Node = Paragraph | Heading | Code | Math | Rule | Table | Details | Quote | ListItem | Unparsed


@dataclass(frozen=True, slots=True)
class PositionedNode:
    """A parsed Markdown element, such as a paragraph, with the range of source lines that it came from."""

    node: Node
    start: int  # The index of the first line.
    end: int  # The index after the last line.
    is_after_blank_line: bool  # True if a blank line comes just before the block.


def node_to_markdown(node: Node) -> str:
    """Return a node's full text as Markdown. This text is shown when the node cannot be rendered."""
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
            return rows_to_markdown(rows)
        case Details(summary, text):
            return f"{summary or ''}\n{text}".strip()
        case Quote(children, label) | ListItem(label, children):
            inside = "\n".join(node_to_markdown(child.node) for child in children)
            return f"{label} {inside}".strip()


def rows_to_markdown(rows: Iterable[tuple[str, ...]]) -> str:
    """Return table rows as Markdown, one line for each row."""
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)
