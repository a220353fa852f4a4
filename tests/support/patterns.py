"""Find every regular expression in the source, and build long inputs that nearly match each one.

Run `python -m tests.support.patterns` to list them.
"""

import ast
import re
import time
from functools import cache
from importlib import import_module
from pathlib import Path
from re import _constants as codes
from re import _parser
from typing import NamedTuple

import claude_tui
from claude_tui.time_limit import call_with_time_limit

SOURCE = Path(claude_tui.__file__).parent
FLAGS_POSITION = {"compile": 1, "match": 2, "fullmatch": 2, "search": 2, "findall": 2, "finditer": 2}
FLAGS_POSITION |= {"split": 3, "sub": 4, "subn": 4}
ANCHORED = {"match", "fullmatch"}
REPEATS = (codes.MAX_REPEAT, codes.MIN_REPEAT, codes.POSSESSIVE_REPEAT)
CATEGORIES = {"DIGIT": r"\d", "SPACE": r"\s", "WORD": r"\w"}
COMMON_CHARACTERS = "a1 \nA-_.\x80中"

# On this many characters a linear pattern takes milliseconds, and a quadratic one many seconds. The limit is
# on processor time, so a busy machine makes no difference.
LONG = 200_000
TIME_LIMIT_SECONDS = 1


class Use(NamedTuple):
    """One call of a function of `re`."""

    name: str  # the module, then the constant or function that holds the call
    module: str
    call: ast.Call
    methods: frozenset[str]

    def compiled(self, variables=None):
        """Raise NameError if the pattern is built at run time from variables that are not given."""
        names = vars(import_module(f"claude_tui.{self.module}")) | (variables or {})
        flags = self.call.args[FLAGS_POSITION[self.call.func.attr] :][:1]
        flags += [each.value for each in self.call.keywords if each.arg == "flags"]
        return re.compile(*(eval(ast.unparse(each), names) for each in (self.call.args[0], *flags)))


@cache
def uses():
    texts = {path: path.read_text("utf-8") for path in sorted(SOURCE.rglob("*.py"))}
    found = []
    for path, text in texts.items():
        if not re.search(r"^\s*import re$", text, re.MULTILINE):
            continue
        module = ".".join(path.relative_to(SOURCE).with_suffix("").parts).removesuffix(".__init__")
        for statement in ast.parse(text).body:
            holder = getattr(statement, "name", None) or ast.unparse(statement).partition(" ")[0]
            for call in filter(_is_call_of_re, ast.walk(statement)):
                methods = {call.func.attr}
                if methods == {"compile"} and holder.isupper():
                    users = text if holder.startswith("_") else "".join(texts.values())
                    methods = set(re.findall(rf"\b{holder}(?:\[\w+\])?\.(\w+)", users)) - {"pattern"}
                found.append(Use(f"{module}:{holder}", module, call, frozenset(methods or {"search"})))
    return found


def _is_call_of_re(node):
    is_method_call = isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute)
    return is_method_call and ast.unparse(node.func.value) == "re" and node.func.attr in FLAGS_POSITION


def slow_input(pattern, methods=frozenset({"search"}), length=LONG):
    """Return the start of an input on which the pattern exceeds the time limit, or None."""
    for prefix, unit, ending in near_misses(pattern):
        for size in (min(length, 2_000), min(length, 20_000), length):
            text = prefix + unit * (size // len(unit)) + ending
            if isinstance(pattern.pattern, bytes):
                text = text.encode("latin-1", "replace")
            began = time.thread_time()
            try:
                call_with_time_limit(TIME_LIMIT_SECONDS, _apply, pattern, methods, text)
            except TimeoutError:
                return f"{prefix!r} + {unit!r} * n + {ending!r}"
            if time.thread_time() - began < size * 2e-7:  # It is too quick for a longer input to matter.
                break
    return None


def _apply(pattern, methods, text):
    for method in methods & ANCHORED:
        getattr(pattern, method)(text)
    if methods - ANCHORED:
        for _ in pattern.finditer(text):
            pass


def near_misses(pattern):
    """Return inputs as a prefix, a unit to repeat, and an ending that spoils the match.

    For each repetition in the pattern, one input reaches it and feeds it. Another repeats the way there too,
    so that a search starts again and again. Each comes with both kinds of line end.
    """
    parsed = _parser.parse(pattern.pattern, pattern.flags)
    signs = (each for each in _literals(parsed) if not each.isalnum())
    alphabet, found = "".join(dict.fromkeys([*COMMON_CHARACTERS, *signs])), {}
    for prefix, unit in _repetitions(parsed, "", alphabet):
        for start, repeated in ((prefix, unit), ("", prefix + unit), (prefix, prefix[-1:] + unit)):
            for ending in ("", "\0!"):
                case = (start, repeated, ending)
                found[case] = found[tuple(each.replace("\n", "\r\n") for each in case)] = None
    return [case for case in found if case[1]]


def _literals(items):
    for item in items:
        if item[0] is codes.LITERAL:
            yield chr(item[1])
        for inside in _children(item):
            yield from _literals(inside)


def _repetitions(items, prefix, alphabet):
    """Yield the text that leads to each long repetition, with each text that it can repeat."""
    for item in items:
        code, value = item
        if code in REPEATS and value[1] > 20:
            yield from ((prefix, unit) for unit in _examples(value[2], alphabet))
        for inside in _children(item):
            yield from _repetitions(inside, prefix, alphabet)
        prefix += _examples([item], alphabet)[0]


def _children(item):
    code, value = item
    if code is codes.BRANCH:
        return value[1]
    if code is codes.ATOMIC_GROUP:
        return [value]
    return [value[-1]] if code in (*REPEATS, codes.SUBPATTERN, codes.ASSERT, codes.ASSERT_NOT) else []


def _examples(items, alphabet):
    """Return texts that match these items: a short one, then variants that differ from it in one item."""
    choices = [_choices(item, alphabet) or [""] for item in items]
    first = [each[0] for each in choices]
    variants = ([*first[:at], other, *first[at + 1 :]] for at, each in enumerate(choices) for other in each)
    return list(dict.fromkeys(map("".join, [first, *variants])))[:60]


def _choices(item, alphabet):
    code, value = item
    if code is codes.LITERAL:
        return [chr(value)]
    if code in (codes.ANY, codes.NOT_LITERAL, codes.IN):
        members = value if code is codes.IN else []
        named = [each for kind, each in members if kind is codes.LITERAL]
        named += [each[0] for kind, each in members if kind is codes.RANGE]
        return [each for each in dict.fromkeys([*alphabet, *map(chr, named)]) if _allows(item, each)]
    if code in REPEATS:
        units = _examples(value[2], alphabet)
        return [units[0] * value[0], *(unit * max(1, value[0]) for unit in units)]
    if code in (codes.ASSERT, codes.ASSERT_NOT):
        return []
    return [text for inside in _children(item) for text in _examples(inside, alphabet)]


def _allows(item, character):
    code, value = item
    if code is codes.IN:
        return any(_allows(each, character) for each in value) != (value[0][0] is codes.NEGATE)
    if code is codes.CATEGORY:
        return bool(re.match(CATEGORIES[str(value).split("_")[-1]], character)) != ("NOT" in str(value))
    if code is codes.RANGE:
        return value[0] <= ord(character) <= value[1]
    if code in (codes.LITERAL, codes.NOT_LITERAL):
        return (ord(character) == value) == (code is codes.LITERAL)
    return code is codes.ANY


if __name__ == "__main__":
    for use in uses():
        print(f"{use.name}:{use.call.lineno}\t{ast.unparse(use.call.args[0])}")
