"""What a Mermaid source says, and whether it is well formed. termaid draws nearly anything without a word."""

import html
import re
from collections import Counter
from collections.abc import Iterator

_PREAMBLE = re.compile(r"\A---\n.*?\n---\n|%%\{.*?\}%%|^\s*%%[^\n]*", re.DOTALL | re.MULTILINE)
_LOOKS = re.compile(r"(?:classDef|style|linkStyle|click|direction|rect)\s|accTitle|accDescr")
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
# Charts of numbers are left out: termaid hides a bar behind another, and no check of words would tell.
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
# In the other kinds: keywords, and the IDs that a label stands in for.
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
PIECE = re.compile(r"[!-~]+|\S")  # other scripts may wrap anywhere


class MalformedDiagramError(Exception):
    pass


def without_comments(source: str) -> str:
    return _PREAMBLE.sub("", source).strip()


def words(source: str) -> Counter[str]:
    """What a drawing must hold, and how often at least. Raises `MalformedDiagramError`."""
    header, _, body = without_comments(source).partition("\n")
    if found := re.fullmatch(r"(?:graph|flowchart)(?:\s+(?:TD|TB|BT|LR|RL))?\s*(?:;(.*))?", header):
        labels = list(_flowchart_labels(_balanced(_STATEMENT.findall(f"{found[1] or ''}\n{body}"))))
    elif header.strip() == "sequenceDiagram":
        labels = list(_sequence_labels(_balanced(body.split("\n"))))
    elif header.startswith(_OTHER_KINDS) and "excludes" not in body:
        return Counter(_other_words(header, body))
    else:
        raise MalformedDiagramError
    return Counter(piece for label in labels for piece in PIECE.findall(_as_shown(label)))


def _as_shown(label: str) -> str:
    return html.unescape(re.sub(r"(?<!&)#(\d+;)|#([a-z]+;)", _entity, _MARKUP.sub(" ", label)))


def _entity(found: re.Match[str]) -> str:
    return f"&#{found[1]}" if found[1] else f"&{found[2]}"


def _balanced(statements: list[str]) -> list[str]:
    lines, depth = [line for each in statements if (line := each.strip())], 0
    for line in lines:
        depth += bool(_OPENS_A_BLOCK.match(line)) - (line == "end")
        if depth < 0:
            raise MalformedDiagramError
    if depth:
        raise MalformedDiagramError
    return lines


def _flowchart_labels(statements: list[str]) -> Iterator[str]:
    nodes: dict[str, str] = {}
    for statement in statements:
        if subgraph := _SUBGRAPH.fullmatch(statement):
            nodes[statement.split()[1].partition("[")[0]] = subgraph[1] or subgraph[2] or ""
        elif statement != "end" and not _LOOKS.match(statement) and not statement.startswith("class "):
            yield from _chain(statement, nodes)
    yield from nodes.values()


def _chain(statement: str, nodes: dict[str, str]) -> Iterator[str]:
    """The labels of its links. Those of its nodes go into `nodes`, where the last one counts."""
    at = 0
    while node := _NODE.match(statement, at):
        nodes[node[1]] = next(filter(None, node.groups()[1:]), nodes.get(node[1], node[1]))
        if node.end() == len(statement):
            return
        if not (link := _LINK.match(statement, node.end())):
            break
        yield from filter(None, link.groups())
        at = link.end()
    raise MalformedDiagramError


def _sequence_labels(lines: list[str]) -> Iterator[str]:
    for line in lines:
        if not (found := _SEQUENCE_LINE.fullmatch(line)):
            raise MalformedDiagramError
        yield from filter(None, found.groups())


def _other_words(header: str, body: str) -> set[str]:
    """A line that termaid passes over shows as words that are missing."""
    shapes = re.sub(r"[|o]\{|\}[|o]", "", body)
    if shapes.count("{") != shapes.count("}") or re.search(r"-->\s*$|^\s*-->", body, re.MULTILINE):
        raise MalformedDiagramError
    lines = [header.partition("title")[2], *(line.strip() for line in body.split("\n"))]
    if header.startswith(("gantt", "pie")):  # what follows the colon is drawn to scale
        lines = [line.partition(":")[0] for line in lines]
    text = " ".join(_NOT_DRAWN.sub(" ", line) for line in lines if not _LOOKS.match(line))
    aliases = {name for names in _ALIAS.findall(body) for name in names}
    return set(re.findall(r"[A-Za-z0-9]+|[^\W_]", _as_shown(text))) - aliases
