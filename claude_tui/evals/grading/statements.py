"""Find the places where a reply states its answer, such as a box, a JSON field or "The answer is".

Every pattern has a bounded length, so the time is linear in the length of the reply.
"""

import json
import re
from collections import deque
from contextlib import suppress
from typing import NamedTuple

_MAX_STATEMENTS = 20
_MAX_LENGTH = 1000
_STATEMENT = re.compile(
    r"""
    (?P<boxed>\\(?:boxed|fbox)[ ]?\{)
  | (?P<json>["'](?:(?:final[_ ]?|correct[_ ]?)?answer|result|choice)["'][ ]?:\s{0,9})
  | (?P<tag><(?:final_)?answer>)
  | (?P<hashes>^\#\#\#\#[ ](?=[-$]{0,2}[\d.,/]{1,30}[ ]{0,9}$))
  | (?P<phrase>
        (?<!wrong[ ])(?<!incorrect[ ])\b(?:answer|(?:correct|best|right)[ ](?:choice|option))
        (?:[ ]to[ ][^.:\n]{1,80}?(?=[ ]is\b))?[*_]{0,3}
        (?:[ ](?:is|would[ ]be|should[ ]be|must[ ]be|will[ ]be)\b
            (?![ ](?:not|based|found|derived|supported|consistent|reasonable|(?:in)?correct|wrong|valid)\b)
            (?:[ ](?:therefore|thus|then|indeed|simply|approximately|about|clearly))?[*_]{0,3}:?
          | [ ]?[:：=]
        )
      | 答案[是为：:]{1,2}
      | ^[#* ]{1,9}(?:final[ ])?answer[* ]{0,9}$
    )
    """,
    re.IGNORECASE | re.MULTILINE | re.VERBOSE,
)
_JSON_VALUE = re.compile(r""""((?:[^"\\]|\\.){0,1000})"|'([^']{0,1000})'|(\[[^]]{0,1000}]|[^,}\n]{1,100})""")
_SENTENCE_END = re.compile(r"\n|(?:(?<=[\w)*$%]{2}[.!])|(?<=\d[.!]))[*]{0,2} |(?<=[.!]\*\*) ")
_CONDITION = re.compile(
    r"(?:^|[.!] |\n)[(*]{0,3}(?:note:? )?(?:if|had|without)\b[^.\n]{0,200} would be$", re.IGNORECASE
)
_BOX_AND_ANOTHER = re.compile(
    r"(\\boxed\{(?:[^{}]|\{[^{}]{0,50}\}){1,100})\}(?:\$|\\\))?(?:,|,? and|,? or) (?:\$|\\\()?\\boxed\{"
)


class Statement(NamedTuple):
    """A piece of a reply that is presented as the answer."""

    text: str
    is_delimited: bool  # True if the text is the answer and nothing else, as in a box or a JSON field.
    line: str = ""  # The text up to the end of its line, if it was cut at the end of a sentence.


def find_statements(reply: str) -> list[Statement]:
    """Return the reply's last statements of an answer, starting with the very last."""
    reply = _join_boxes(reply)
    matches = deque(_STATEMENT.finditer(reply), _MAX_STATEMENTS)
    statements = (
        _read_statement(match.lastgroup, reply[match.end() : match.end() + _MAX_LENGTH])
        for match in reversed(matches)
        if not _CONDITION.search(reply[max(0, match.end() - 250) : match.end()])
    )
    return [statement for statement in statements if statement.text.strip()]


def _join_boxes(text: str) -> str:
    """Turn neighboring boxes, such as those of an equation's two roots, into one box with a list."""
    for _ in range(3):
        text = _BOX_AND_ANOTHER.sub(r"\1, ", text)
    return text


def _introduces_working(rest: str) -> bool:
    """Return True if the text after "Answer:" starts on a new line, and is a solution of several steps."""
    same_line, *lines = [line.strip("* ") for line in rest.split("\n")]
    lines = list(filter(None, lines))
    if same_line or len(lines) < 2 or lines[0].startswith(("\\[", "$$")):
        return False
    starts_a_list = re.match(r"\(?[1A][.):]", lines[0]) and any(re.match(r"\(?[2B][.):]", x) for x in lines)
    is_sentence = lines[0].endswith((".", ":")) and " " in lines[0] and not re.match(r"\(?[A-Z]\W", lines[0])
    return bool(starts_a_list or is_sentence or re.match(r"Step |[-#]+ ", lines[0]))


def _read_statement(kind: str | None, rest: str) -> Statement:
    if kind == "boxed":
        return Statement(_until_closing_brace(rest).strip(), True)
    if kind == "tag":
        return Statement(rest.partition("</")[0].strip(), True)
    if kind == "json":
        value = _JSON_VALUE.match(rest)
        text = (value[1] or value[2] or value[3] or "") if value else ""
        # LaTeX is often written without JSON's escapes, and must not be read as a tab or a form feed.
        if not re.search(r"(?<!\\)\\(?:frac|text|times|boxed|begin|right|neq|theta)", text):
            with suppress(ValueError):
                text = json.loads(f'"{text}"', strict=False)
        return Statement(text.strip(), True)
    if kind == "phrase" and _introduces_working(rest):
        return Statement("", False)
    rest = re.sub(r"^\*{1,3}(?=\s)", "", rest).lstrip()
    if rest.startswith(("\\[", "$$")):  # A displayed formula may span several lines.
        return Statement(re.split(r"\\]|\$\$", rest[2:])[0].strip(), True)
    bold = re.match(r"\*\*[^*\n]{1,300}\*\*", rest)  # A period in bold type does not end the answer.
    end = _SENTENCE_END.search(rest, bold.end() - 1 if bold else 0)
    return Statement(rest[: end.start() if end else None].strip(), kind == "hashes", rest.partition("\n")[0])


def _until_closing_brace(text: str) -> str:
    depth = 1
    for brace in re.finditer(r"\\.|[{}]", text):
        depth += (brace[0] == "{") - (brace[0] == "}")
        if not depth:
            return text[: brace.start()]
    return ""


def final_answer_of_solution(solution: str) -> str:
    """Return the `#### 18` or `\\boxed{18}` answer of a worked solution, or else the whole text."""
    before, hashes, last = solution.rpartition("#### ")
    if hashes and "\n" not in last.strip() and (not before or before[-1].isspace()):
        return last.strip()
    solution = _join_boxes(solution)
    boxes = deque(re.finditer(r"\\(?:boxed|fbox)[ ]?(?:\{|(\w{1,30}))", solution), 1)
    if not boxes:
        return solution
    return boxes[0][1] or _until_closing_brace(solution[boxes[0].end() :]).strip() or solution
