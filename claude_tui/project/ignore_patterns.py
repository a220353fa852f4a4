"""Translate a gitignore pattern into a regular expression that cannot backtrack for long.

The text between two wildcards can always be matched at the first place where it fits, so each such step is an
atomic group. Only the last wildcard has to try other places.
"""

import re
import string

_TOKEN = re.compile(r"\*+|\\.|\[[!^]?+\]?+(?:\[:[a-z]{1,9}:\]|\\.|[^\]\\])*+\]|[^\[\\]", re.DOTALL)
_BRACKET_MEMBER = re.compile(r"\[:([a-z]{1,9}):\]|\\?(.)(?:-\\?(.))?", re.DOTALL)
_CHARACTER_CLASSES = {
    "alnum": "a-zA-Z0-9",
    "alpha": "a-zA-Z",
    "blank": r" \t",
    "cntrl": r"\x00-\x1f\x7f",
    "digit": "0-9",
    "graph": "!-~",
    "lower": "a-z",
    "print": " -~",
    "punct": re.escape(string.punctuation),
    "space": r" \t\n\r",
    "upper": "A-Z",
    "xdigit": "0-9a-fA-F",
}
_MAX_PATTERN_LENGTH = 4096  # No path is longer.


def to_regex(pattern: str) -> str | None:
    """Translate a gitignore pattern into a regular expression for use with `fullmatch`.

    Return None for a malformed pattern, which git also skips.
    """
    if len(pattern) > _MAX_PATTERN_LENGTH:
        return None
    names = _tokenize(pattern.removeprefix("/"))
    if names is None:
        return None
    groups: list[list[str]] = [[]]  # The runs of path components between one `**` and the next.
    for number, tokens in enumerate(names, 1):
        is_double_star = "/" in pattern and len(tokens) == 1 and tokens[0].startswith("**")
        if is_double_star:
            groups.append(["[^/]+"] if number == len(names) else [])
        else:
            groups[-1].append(_component_regex(tokens))
    if len(groups) == 1:
        return "/".join(groups[0])
    pieces = ["".join(f"{name}/" for name in group) for group in groups[:-1]]
    return _join_with_wildcard([*pieces, "/".join(groups[-1])], "(?:[^/]++/)*")


def _tokenize(pattern: str) -> list[list[str]] | None:
    """Split a gitignore pattern at its slashes, and split each part into characters and wildcards.

    For example, "a/*.[ch]" gives [["a"], ["*", ".", "[ch]"]]. Return None if the pattern is malformed.
    """
    names: list[list[str]] = [[]]
    position = 0
    while position < len(pattern):
        token = _TOKEN.match(pattern, position)
        if not token:
            return None
        if token[0] in ("/", "\\/"):
            names.append([])
        else:
            names[-1].append(token[0])
        position = token.end()
    return names


def _component_regex(tokens: list[str]) -> str:
    pieces = [""]
    for token in tokens:
        if token[0] == "*":
            pieces.append("")
        elif token[0] == "[":
            pieces[-1] += _bracket_regex(token[1:-1])
        elif token == "?":
            pieces[-1] += "[^/]"
        else:
            pieces[-1] += re.escape(token[-1])
    return _join_with_wildcard(pieces, "[^/]*")


def _join_with_wildcard(pieces: list[str], wildcard: str) -> str:
    """Join the regular expressions `pieces`, with the regular expression `wildcard` between them.

    Only the last wildcard can backtrack, so a pattern with many wildcards cannot make matching very slow.
    """
    if len(pieces) == 1:
        return pieces[0]
    middle = "".join(f"(?>{wildcard}?{piece})" for piece in pieces[1:-1])
    return f"{pieces[0]}{middle}{wildcard}{pieces[-1]}"


def _bracket_regex(inside: str) -> str:
    is_negated = inside[0] in "!^"
    members = ""
    for class_name, first, last in _BRACKET_MEMBER.findall(inside[is_negated:]):
        if class_name and class_name not in _CHARACTER_CLASSES:
            return "(?!)"
        members += _CHARACTER_CLASSES[class_name] if class_name else re.escape(first)
        if last > first:
            members += f"-{re.escape(last)}"
    return f"[^/{members}]" if is_negated else f"(?!/)[{members}]"
