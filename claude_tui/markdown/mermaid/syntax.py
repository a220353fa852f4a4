"""Validate the source of a Mermaid diagram, and list the words that its drawing must contain.

This is needed because termaid, the drawing library, accepts nearly any input without reporting an error.
"""

import html
import re
from collections import Counter
from collections.abc import Iterator

_PREAMBLE = re.compile(r"\A---\n.*?\n---\n|%%\{.*?\}%%|^\s*%%[^\n]*", re.DOTALL | re.MULTILINE)
_STYLING_STATEMENT = re.compile(r"(?:classDef|style|linkStyle|click|direction|rect)\s|accTitle|accDescr")
_ID = r"\w+(?:[.-]\w+)*"
_LABEL = r'(?:\s*"[^"]*"\s*|[^"\[\]{}\n]*?)'
_SHAPES = "((( ))),(( )),([ ]),[[ ]],[( )],{{ }},[/ /],[\\ \\],[/ \\],[\\ /],[ ],( ),{ },> ]"
_SHAPE = "|".join(f"({_LABEL})".join(map(re.escape, shape.split())) for shape in _SHAPES.split(","))
_NODE = re.compile(rf"\s*({_ID})(?:{_SHAPE})?(?::::[\w-]+)?\s*")
_LINK = re.compile(
    r'&|[<ox]?(?:-{2,}[->ox]|={2,}[=>ox]|-\.+-[>ox]?|~{3,})(?:\s*\|("[^"]*"|[^|]*)\|)?'
    r"|<?(?:--(.+?)-{2,}[->ox]|==(.+?)={2,}[=>ox]|-\.(.+?)\.-[>ox]?)"
)
_STATEMENT = re.compile(r'(?:"[^"]*"|\[[^\]\n]*\]|\|[^|\n]*\||[&#]\w+;|[^;\n])+')
_SUBGRAPH = re.compile(rf"subgraph\s+(?:{_ID}\s*\[(.*)\]|(.*))")
_SEQUENCE_LINE = re.compile(
    r"(?:create\s+)?(?:participant|actor)\s+(?:.+?\s+as\s+)?(.+)"
    r"|[^:]+?(?:<<)?--?(?:>>|[>x)])[^:>]+:(.*)"
    r"|note\s+(?:left of|right of|over)\s[^:]+:(.*)"
    r"|(?:loop|alt|else|opt|par|and|critical|option|break|title:?)(?:\s(.*))?"
    r"|(?:activate|deactivate|destroy|autonumber|box|rect|end)(?:\s.*)?",
    re.IGNORECASE,
)
_OPENS_A_BLOCK = re.compile(r"(?:subgraph|loop|alt|opt|par|critical|break|box|rect)(?:\s|$)")
# Bar and line charts are omitted: termaid can hide one bar behind another, and checking the words would not
# detect that.
_OTHER_KINDS = (
    "stateDiagram",
    "classDiagram",
    "erDiagram",
    "mindmap",
    "timeline",
    "gitGraph",
    "pie",
    "gantt",
)
# The text that is not drawn in those other kinds of diagram: keywords, and IDs that a label replaces.
_NOT_DRAWN = re.compile(
    r"^(?:class\s+[\w,]+\s+\w+$|(?:dateFormat|axisFormat|todayMarker|tickInterval|checkout|switch)\s.*)"
    r"|^(?:state|class|title|section|namespace|end note|note(?:\s+(?:left of|right of|for))?)\b"
    r"|^(?:commit|branch|merge)\b|\b(?:id|tag):|\btype:\s*\w+|::icon\(.*|:::\w+"
    r'|(?<=")\s+as\s+\w+|[|}o*<]{0,2}(?:--|\.\.)[|{o*>]{0,2}'
)
_ALIAS = re.compile(
    r'"\s+as\s+(\w+)|^\s*(\w+)(?:\(\(|\)\)|\[|\{\{)|^\s*state\s+(\w+)\s+<<(\w+)', re.MULTILINE
)
_MARKUP = re.compile(r'</?(?:br|b|i|em|strong)\s*/?>|\\n|["`]|\*\*|\bfa:fa-[\w-]+', re.IGNORECASE)
# A run of ASCII characters, or any other single character, because other scripts may wrap anywhere.
WORD_PATTERN = re.compile(r"[!-~]+|\S")


class MalformedDiagramError(Exception):
    """The Mermaid source is invalid, or is a kind of diagram that is not supported."""


def strip_comments(source: str) -> str:
    """Return Mermaid source without its front matter, directives and comments."""
    return _PREAMBLE.sub("", source).strip()


def required_words(source: str) -> Counter[str]:
    """Return the words that a drawing of the Mermaid `source` must contain, each with its minimum count.

    If `source` is invalid or is an unsupported kind of diagram, raise `MalformedDiagramError`.
    """
    header, _, body = strip_comments(source).partition("\n")
    if match := re.fullmatch(r"(?:graph|flowchart)(?:\s+(?:TD|TB|BT|LR|RL))?\s*(?:;(.*))?", header):
        rest_of_header = match[1] or ""
        statements = _STATEMENT.findall(f"{rest_of_header}\n{body}")
        labels = list(_flowchart_labels(_validate_nesting(statements)))
    elif header.strip() == "sequenceDiagram":
        labels = list(_sequence_labels(_validate_nesting(body.split("\n"))))
    elif header.startswith(_OTHER_KINDS) and "excludes" not in body:
        return Counter(_words_in_other_diagram(header, body))
    else:
        raise MalformedDiagramError
    return Counter(piece for label in labels for piece in WORD_PATTERN.findall(_displayed_text(label)))


def _displayed_text(label: str) -> str:
    """Return a label as it should be drawn, with its markup removed and its entities decoded."""
    return html.unescape(re.sub(r"(?<!&)#(\d+;)|#([a-z]+;)", _to_html_entity, _MARKUP.sub(" ", label)))


def _to_html_entity(match: re.Match[str]) -> str:
    """Convert a Mermaid entity such as `#35;` or `#quot;` to the matching HTML entity."""
    return f"&#{match[1]}" if match[1] else f"&{match[2]}"


def _validate_nesting(statements: list[str]) -> list[str]:
    """Check that each Mermaid block, such as a `subgraph`, has exactly one `end`.

    Raise `MalformedDiagramError` if not. Otherwise return the statements, stripped and without blank ones.
    """
    lines = [statement.strip() for statement in statements if statement.strip()]
    depth = 0
    for line in lines:
        if _OPENS_A_BLOCK.match(line):
            depth += 1
        elif line == "end":
            depth -= 1
        if depth < 0:
            raise MalformedDiagramError
    if depth:
        raise MalformedDiagramError
    return lines


def _flowchart_labels(statements: list[str]) -> Iterator[str]:
    node_labels: dict[str, str] = {}
    for statement in statements:
        if subgraph := _SUBGRAPH.fullmatch(statement):
            subgraph_id = statement.split()[1].partition("[")[0]
            node_labels[subgraph_id] = subgraph[1] or subgraph[2] or ""
        elif (
            statement != "end"
            and not _STYLING_STATEMENT.match(statement)
            and not statement.startswith("class ")
        ):
            yield from _parse_chain(statement, node_labels)
    yield from node_labels.values()


def _parse_chain(statement: str, node_labels: dict[str, str]) -> Iterator[str]:
    """Parse a flowchart statement such as `A -- yes --> B`, and yield each arrow's label (here "yes").

    Also store each node's label in `node_labels`, under the node's ID. A new label replaces an earlier one.
    """
    position = 0
    while node := _NODE.match(statement, position):
        node_id, *shape_labels = node.groups()
        node_labels[node_id] = next(filter(None, shape_labels), node_labels.get(node_id, node_id))
        if node.end() == len(statement):
            return
        link = _LINK.match(statement, node.end())
        if not link:
            break
        yield from filter(None, link.groups())
        position = link.end()
    raise MalformedDiagramError


def _sequence_labels(lines: list[str]) -> Iterator[str]:
    for line in lines:
        match = _SEQUENCE_LINE.fullmatch(line)
        if not match:
            raise MalformedDiagramError
        yield from filter(None, match.groups())


def _words_in_other_diagram(header: str, body: str) -> set[str]:
    """Return the words that a drawing of this Mermaid diagram must contain.

    This handles every supported kind of diagram except flowcharts and sequence diagrams.

    The drawing library, termaid, may silently skip a line of the source. A word that is missing from the
    drawing shows that a line was skipped.
    """
    without_relation_marks = re.sub(r"[|o]\{|\}[|o]", "", body)
    if without_relation_marks.count("{") != without_relation_marks.count("}") or re.search(
        r"-->\s*$|^\s*-->", body, re.MULTILINE
    ):
        raise MalformedDiagramError
    lines = [header.partition("title")[2], *(line.strip() for line in body.split("\n"))]
    if header.startswith(("gantt", "pie")):  # Values after the colon are drawn to scale, not as text.
        lines = [line.partition(":")[0] for line in lines]
    text = " ".join(_NOT_DRAWN.sub(" ", line) for line in lines if not _STYLING_STATEMENT.match(line))
    aliases = {name for names in _ALIAS.findall(body) for name in names}
    return set(re.findall(r"[A-Za-z0-9]+|[^\W_]", _displayed_text(text))) - aliases
