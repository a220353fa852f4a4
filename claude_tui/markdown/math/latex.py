"""LaTeX's mathematics to a tree. It is strict: one thing that it does not know, and there is no tree."""

import re
import unicodedata
from functools import lru_cache

from claude_tui.markdown.math import symbols
from claude_tui.markdown.math.formula_tree import (
    Accent,
    Atom,
    Boxed,
    Braced,
    Fenced,
    Fraction,
    Grid,
    Group,
    Root,
    Scripts,
    Tree,
    kind_of,
)

LONGEST = 2_000
_DEEPEST = 30

_TOKEN = re.compile(r"\s*(\\[A-Za-z]+|\\.|\S)", re.DOTALL)
_NUMBER = re.compile(r"\d+(?:(?:\.|\{,\}|,(?=\d{3}(?!\d)))\d+)*")
_BRACED_WORDS = re.compile(r"\s*\{((?:[^{}\\$]|\\[ ,%$&#_{}])*)\}")
_ROW_SPACING = re.compile(r"\[\s*-?[\d.]+\s*(?:pt|em|ex|mm|cm)\s*\]")
_BETWEEN_WORDS = re.compile(r"(?<=\d)\s+\d|(?<=[A-Za-z]{2})\s+[A-Za-z]|\s+[A-Za-z]{2}")
_TYPED_RELATION = re.compile(r"(?<= )!=|->|<-(?= )")
_TEXT_WITH_MATH = re.compile(r"\s*\{((?:[^{}\\$]*\$(?:[^{}$]|\{[^{}$]*\})+\$)+[^{}\\$]*)\}")
_REST_OF_A_GROUP = re.compile(r"\s*([A-Za-z0-9]+)\s*(?=\})")
_SIZE = re.compile(r"[Bb]igg?[lrm]?")
_ENDS = ("}", "&", "\\\\", "\\end", "\\right", "\\middle", "")
_TEXTS = ("text", "textrm", "textit", "textbf", "texttt", "textsf", "textnormal", "mbox")
_WITHOUT_EFFECT = ("displaystyle", "textstyle", "nonumber", "notag", "nolimits")
_MATRICES = {
    "matrix": "",
    "smallmatrix": "",
    "pmatrix": "()",
    "bmatrix": "[]",
    "Bmatrix": "{}",
    "vmatrix": "||",
    "Vmatrix": "‖‖",
}
_EQUATIONS = ("aligned", "align", "split")
_STACKS = ("gathered", "gather", "equation", "multline")
_TYPED = {"-": "−", "*": "∗"}


class UnsupportedLatexError(Exception):
    pass


@lru_cache(1024)
def parse(latex: str) -> Tree | None:
    if len(latex) > LONGEST:
        return None
    reader = _Reader(latex)
    try:
        tree = reader.rows("c", or_equations=True)
        reader.expect("")
    except UnsupportedLatexError:
        return None
    return None if tree == Group() else tree


class _Reader:
    def __init__(self, source: str) -> None:
        self._source, self._at, self._depth = source, 0, 0
        self._font: str | None = None

    def peek(self) -> str:
        found = _TOKEN.match(self._source, self._at)
        return found[1] if found else ""

    def take(self) -> str:
        if not (found := _TOKEN.match(self._source, self._at)):
            return ""
        self._at = found.end()
        return found[1]

    def accept(self, token: str) -> bool:
        return self.peek() == token and bool(self.take())

    def expect(self, token: str) -> None:
        if self.take() != token:
            raise UnsupportedLatexError

    def rows(self, alignments: str, *, or_equations: bool = False) -> Tree:
        """`alignments` repeats. With `or_equations`, one cell is just itself, and `&` aligns equations."""
        rows: list[list[Tree]] = [[]]
        lines = []
        while True:
            while not rows[-1] and self.accept("\\hline"):
                lines.append(len(rows) - 1)
            rows[-1].append(self._sequence())
            if self.accept("\\\\"):
                spacing = _ROW_SPACING.match(self._source, self._at)
                self._at = spacing.end() if spacing else self._at
                rows.append([])
            elif not self.accept("&"):
                break
        if len(rows) > 1 and rows[-1] == [Group()]:
            rows.pop()
        columns = max(map(len, rows))
        if or_equations and len(rows) == columns == 1 and not lines:
            return rows[0][0]
        is_equations = alignments == "rl" or (or_equations and columns > 1)
        padded = tuple((*row, *[Group()] * (columns - len(row))) for row in rows)
        return Grid(
            padded,
            (("rl" if is_equations else alignments) * columns)[:columns],
            is_equations,
            (),
            tuple(lines),
        )

    def _sequence(self, until: str = "") -> Tree:
        items: list[Tree] = []
        while (token := self.peek()) not in _ENDS and token != until:
            item = self._with_scripts(Group() if token in ("^", "_") else self._item())
            items += [] if item == Group() else [item]
            if token.isalnum() and _BETWEEN_WORDS.match(self._source, self._at):
                items.append(Atom(" ", "space"))  # TeX would run the two together, which was not meant
        return items[0] if len(items) == 1 else Group(tuple(items))

    def _with_scripts(self, base: Tree) -> Tree:
        are_limits = self.accept("\\limits") or _takes_limits(base)
        scripts: dict[str, Tree] = {}
        primes = ""
        while (token := self.peek()) in ("^", "_", "'"):
            self.take()
            if token in scripts or (token == "'" and "^" in scripts):
                raise UnsupportedLatexError
            if token == "'":
                primes += "′"
            else:
                scripts[token] = self._argument()
        above = scripts.get("^")
        if primes:
            above = Group((Atom(primes, "letter"), above)) if above else Atom(primes, "letter")
        return Scripts(base, scripts.get("_"), above, are_limits) if scripts or primes else base

    def _argument(self) -> Tree:
        if self.peek() in (*_ENDS, "^", "_"):
            raise UnsupportedLatexError
        if self.peek().isdigit():  # one digit alone, as in TeX; but `x^10` was hardly meant so
            digit, is_script = self.take(), self._source[self._at - 2 : self._at - 1] in ("^", "_")
            if is_script and self._source[self._at : self._at + 1].isdigit():
                raise UnsupportedLatexError
            return self._character(digit)
        return self._item()

    def _item(self) -> Tree:
        self._depth += 1
        if self._depth > _DEEPEST:
            raise UnsupportedLatexError
        if not (token := self.take()):  # A command such as \not stands at the end, without its operand.
            raise UnsupportedLatexError
        if token == "{":
            item = self._sequence()
            self.expect("}")
        elif token.isdigit() and (number := _NUMBER.match(self._source, self._at - 1)):
            self._at, item = number.end(), self._character(number[0].replace("{,}", ","))
        else:
            item = self._command(token[1:]) if token.startswith("\\") else self._character(token)
        self._depth -= 1
        return item

    def _character(self, text: str) -> Atom:
        is_percent = text == "%" and self._source[self._at - 2 : self._at - 1].isdigit()
        if text in ("#", "$", "%", "`") and not is_percent:
            raise UnsupportedLatexError
        if typed := _TYPED_RELATION.match(self._source, self._at - 1):  # TeX would space `!=` as a factorial
            self._at = typed.end()
            return Atom(typed[0], "relation")
        if text == "~":
            return Atom(" ", "space")
        text = _TYPED.get(text, text)
        if self._font and text[0].isalnum():
            return Atom("".join(_in_font(each, self._font) for each in text), "letter")
        if text[0].isdigit():
            return Atom(text, "number")
        return Atom(text, symbols.KIND_OF.get(text, "text" if self._font == "" else "letter"))

    def _words(self) -> str:
        if not (found := _BRACED_WORDS.match(self._source, self._at)):
            raise UnsupportedLatexError
        self._at = found.end()
        return re.sub(r"\\(.)", r"\1", re.sub(r"\\,|[\s~]+", " ", found[1]))

    def _text(self, is_bold: bool) -> Tree:
        if found := _TEXT_WITH_MATH.match(self._source, self._at):
            self._at, pieces = found.end(), enumerate(found[1].split("$"))
            items = [parse(each) if number % 2 else Atom(each, "text") for number, each in pieces]
            if None in items:
                raise UnsupportedLatexError
            return Group(tuple(item for item in items if item))
        words = self._words()
        is_a_vector = is_bold and len(words) == 1 and words.isascii()
        return Atom(_in_font(words, "BOLD"), "letter") if is_a_vector else Atom(words, "text")

    def _command(self, name: str) -> Tree:
        if name in symbols.SYMBOLS:
            text, kind = symbols.SYMBOLS[name]
            return Atom(_in_font(text, self._font) if self._font and text.isalpha() else text, kind)
        if name in symbols.NAMES:
            return Atom(name, "name")
        if name in symbols.SPACES:
            return Atom(" " * symbols.SPACES[name], "space")
        if name in symbols.ACCENTS:
            base = self._argument()
            if isinstance(base, Scripts) and isinstance(base.base, Atom) and base.above is None:
                return base._replace(base=Accent(base.base, name))  # the index is part of the name
            return Accent(base, name)
        if name in symbols.FONTS:
            outer, self._font = self._font, symbols.FONTS[name]
            styled, self._font = self._argument(), outer
            return styled
        if name in _TEXTS:
            return self._text(is_bold=name == "textbf")
        if name in _WITHOUT_EFFECT:
            return Group()
        if _SIZE.fullmatch(name):
            return self._item()
        return self._structure(name)

    def _structure(self, name: str) -> Tree:
        match name:
            case "frac" | "dfrac" | "tfrac" | "cfrac":
                return Fraction(self._argument(), self._argument())
            case "binom" | "dbinom" | "tbinom":
                return Fenced("(", Fraction(self._argument(), self._argument(), has_bar=False), ")")
            case "sqrt":
                degree = self._optional()
                return Root(self._argument(), degree)
            case "left":
                return self._fenced()
            case "begin":
                return self._environment()
            case "operatorname":
                self.accept("*")
                return Atom(self._words(), "name")
            case "color" | "textcolor" | "label" | "hspace":  # they say nothing of the value
                self._words()
                return Atom(" ", "space") if name == "hspace" else Group()
            case "rm" | "bf" if found := _REST_OF_A_GROUP.match(self._source, self._at):
                self._at, letters = found.end(), found[1]
                return Atom(
                    letters if name == "rm" else "".join(_in_font(each, "BOLD") for each in letters), "text"
                )
            case "ket":
                return Fenced("|", self._argument(), "⟩")
            case "bra":
                return Fenced("⟨", self._argument(), "|")
            case "boxed":
                return Boxed(self._argument())
            case "underbrace" | "overbrace":
                return Braced(self._argument(), name == "underbrace")
            case "overset" | "stackrel" | "underset":
                script, base = self._argument(), self._argument()
                below, above = (script, None) if name == "underset" else (None, script)
                return Scripts(base, below, above, are_limits=True)
            case "xrightarrow" | "xleftarrow":
                arrow = Atom("⟶" if name == "xrightarrow" else "⟵", "relation")
                return Scripts(arrow, self._optional(), self._argument(), are_limits=True)
            case "substack":
                self.expect("{")
                stack = self.rows("c")
                self.expect("}")
                return stack
            case "not" if isinstance(negated := self._item(), Atom) and negated.kind == "relation":
                return Atom(unicodedata.normalize("NFC", negated.text + "\u0338"), "relation")
            case "bmod" | "mod":
                return Atom("mod", "relation")
            case "pmod":
                return Group(
                    (Atom(" ", "space"), Fenced("(", Group((Atom("mod ", "text"), self._argument())), ")"))
                )
            case "tag":
                return Atom(f"    ({self._words()})", "text")
        raise UnsupportedLatexError

    def _optional(self) -> Tree | None:
        if not self.accept("["):
            return None
        inside = self._sequence("]")
        self.expect("]")
        return inside

    def _fenced(self) -> Fenced:
        left, items = self._delimiter(), [self._sequence()]
        while self.accept("\\middle"):
            items += [Atom(self._delimiter(), "relation"), self._sequence()]
        self.expect("\\right")
        return Fenced(left, items[0] if len(items) == 1 else Group(tuple(items)), self._delimiter())

    def _delimiter(self) -> str:
        token = self.take()
        text = symbols.SYMBOLS.get(token[1:], ("?",))[0] if token.startswith("\\") else token
        text = {"<": "⟨", ">": "⟩"}.get(text, text)
        if len(text) != 1 or text not in ".()[]{}|‖⟨⟩⌊⌋⌈⌉":
            raise UnsupportedLatexError
        return text.strip(".")

    def _environment(self) -> Tree:
        written = self._words()
        name = written.removesuffix("*")
        tree: Tree
        if name in _MATRICES:
            fences = _MATRICES[name]
            tree = Fenced(fences[0], self.rows("c"), fences[1]) if fences else self.rows("c")
        elif name in ("cases", "dcases"):
            tree = Fenced("{", self.rows("l"), "")
        elif name == "array":
            tree = self._array()
        elif name in (*_EQUATIONS, *_STACKS):
            tree = self.rows("rl") if name in _EQUATIONS else self.rows("c", or_equations=True)
        else:
            raise UnsupportedLatexError
        self.expect("\\end")
        if self._words() != written:
            raise UnsupportedLatexError
        return tree

    def _array(self) -> Tree:
        columns = self._words().replace(" ", "")
        if not re.fullmatch(r"\|?(?:[lcr]\|?)+", columns):
            raise UnsupportedLatexError
        grid = self.rows(columns.replace("|", "") + "l")
        bars = (len(columns[:at].replace("|", "")) for at, mark in enumerate(columns) if mark == "|")
        return grid._replace(bars=tuple(bars)) if isinstance(grid, Grid) else grid


def _takes_limits(base: Tree) -> bool:
    if isinstance(base, Atom):
        is_sum = base.kind == "big" and base.text not in symbols.INTEGRALS
        return is_sum or (kind_of(base) == "name" and base.text.replace(" ", "") in symbols.NAMES_WITH_LIMITS)
    return isinstance(base, Braced)


def _in_font(character: str, font: str) -> str:
    """Unicode had a few of these, such as ℝ, before it had the alphabets, and named them otherwise."""
    if not character.isalnum():
        return character
    plain = re.sub(r"^(LATIN|GREEK) | LETTER|LUNATE ", "", unicodedata.name(character, ""))
    for name in (f"MATHEMATICAL {font} {plain}", f"{font.replace('FRAKTUR', 'BLACK-LETTER')} {plain}"):
        try:
            return unicodedata.lookup(name)
        except KeyError:
            continue
    raise UnsupportedLatexError
