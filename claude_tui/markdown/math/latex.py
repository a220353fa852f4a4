"""Parse a LaTeX formula into a tree. The parser is strict: anything unsupported rejects the whole formula."""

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
    spacing_kind,
)

MAX_FORMULA_LENGTH = 2_000
_MAX_DEPTH = 30

_TOKEN = re.compile(r"\s*(\\[A-Za-z]+|\\.|\S)", re.DOTALL)
_NUMBER = re.compile(r"\d+(?:(?:\.|\{,\}|,(?=\d{3}(?!\d)))\d+)*")
_BRACED_WORDS = re.compile(r"\s*\{((?:[^{}\\$]|\\[ ,%$&#_{}])*)\}")
_ROW_SPACING = re.compile(r"\[\s*-?[\d.]+\s*(?:pt|em|ex|mm|cm)\s*\]")
_BETWEEN_WORDS = re.compile(r"(?<=\d)\s+\d|(?<=[A-Za-z]{2})\s+[A-Za-z]|\s+[A-Za-z]{2}")
_ASCII_RELATION = re.compile(r"(?<= )!=|->|<-(?= )")
_TEXT_WITH_MATH = re.compile(r"\s*\{((?:[^{}\\$]*\$(?:[^{}$]|\{[^{}$]*\})+\$)+[^{}\\$]*)\}")
_REST_OF_A_GROUP = re.compile(r"\s*([A-Za-z0-9]+)\s*(?=\})")
_SIZE_COMMAND = re.compile(r"[Bb]igg?[lrm]?")
_END_TOKENS = ("}", "&", "\\\\", "\\end", "\\right", "\\middle", "")
_TEXT_COMMANDS = ("text", "textrm", "textit", "textbf", "texttt", "textsf", "textnormal", "mbox")
_IGNORED_COMMANDS = ("displaystyle", "textstyle", "nonumber", "notag", "nolimits")
_BRACKETS_BY_MATRIX = {
    "matrix": "",
    "smallmatrix": "",
    "pmatrix": "()",
    "bmatrix": "[]",
    "Bmatrix": "{}",
    "vmatrix": "||",
    "Vmatrix": "‖‖",
}
_ALIGNED_ENVIRONMENTS = ("aligned", "align", "split")
_CENTERED_ENVIRONMENTS = ("gathered", "gather", "equation", "multline")
_SYMBOL_BY_ASCII = {"-": "−", "*": "∗"}


class UnsupportedLatexError(Exception):
    """The formula is invalid, or uses LaTeX that this parser does not support."""


@lru_cache(1024)
def parse(latex: str) -> Tree | None:
    """Parse a LaTeX formula into a tree. Return None if it is empty, too long, invalid or unsupported."""
    if len(latex) > MAX_FORMULA_LENGTH:
        return None
    parser = _Parser(latex)
    try:
        tree = parser.parse_rows("c", is_whole_formula=True)
        parser.expect("")
    except UnsupportedLatexError:
        return None
    return None if tree == Group() else tree


class _Parser:
    """A recursive descent parser for one formula. It raises `UnsupportedLatexError` on any error."""

    def __init__(self, source: str) -> None:
        self._source = source
        self._position = 0
        self._depth = 0
        self._font: str | None = None  # The current alphabet, as a value of `symbols.FONTS`.

    def peek(self) -> str:
        """Return the next token without consuming it, or an empty string at the end of the formula."""
        match = _TOKEN.match(self._source, self._position)
        return match[1] if match else ""

    def take(self) -> str:
        """Consume and return the next token, or return an empty string at the end of the formula."""
        match = _TOKEN.match(self._source, self._position)
        if not match:
            return ""
        self._position = match.end()
        return match[1]

    def accept(self, token: str) -> bool:
        """Consume the next token if it equals `token`, and return whether it did."""
        return self.peek() == token and bool(self.take())

    def expect(self, token: str) -> None:
        """Consume the next token, and raise `UnsupportedLatexError` unless it equals `token`."""
        if self.take() != token:
            raise UnsupportedLatexError

    def parse_rows(self, alignments: str, *, is_whole_formula: bool = False) -> Tree:
        r"""Parse a table into a `Grid`. In LaTeX, `&` separates the cells and `\\` separates the rows.

        `alignments` has a letter for each column: l (left), c (center) or r (right). The letters are repeated
        if there are too few.

        Pass `is_whole_formula=True` when parsing the entire formula rather than, say, a matrix inside it. A
        formula with only one cell is then returned without a `Grid`.
        """
        rows: list[list[Tree]] = [[]]
        horizontal_lines = []
        while True:
            while not rows[-1] and self.accept("\\hline"):
                horizontal_lines.append(len(rows) - 1)
            rows[-1].append(self._parse_sequence())
            if self.accept("\\\\"):
                if spacing := _ROW_SPACING.match(self._source, self._position):
                    self._position = spacing.end()
                rows.append([])
            elif not self.accept("&"):
                break
        if len(rows) > 1 and rows[-1] == [Group()]:
            rows.pop()
        column_count = max(map(len, rows))
        if is_whole_formula and len(rows) == column_count == 1 and not horizontal_lines:
            return rows[0][0]
        # A whole formula with several columns is laid out as aligned equations.
        is_equations = alignments == "rl" or (is_whole_formula and column_count > 1)
        if is_equations:
            alignments = "rl"
        padded_rows = tuple((*row, *[Group()] * (column_count - len(row))) for row in rows)
        column_alignments = (alignments * column_count)[:column_count]
        return Grid(padded_rows, column_alignments, is_equations, (), tuple(horizontal_lines))

    def _parse_sequence(self, until: str = "") -> Tree:
        """Parse items up to the end of the current group or cell, or up to the token `until`."""
        items: list[Tree] = []
        while True:
            token = self.peek()
            if token in _END_TOKENS or token == until:
                break
            base = Group() if token in ("^", "_") else self._parse_item()
            item = self._parse_scripts(base)
            if item != Group():
                items.append(item)
            if token.isalnum() and _BETWEEN_WORDS.match(self._source, self._position):
                # TeX would join the two words or numbers, which the writer did not intend.
                items.append(Atom(" ", "space"))
        return items[0] if len(items) == 1 else Group(tuple(items))

    def _parse_scripts(self, base: Tree) -> Tree:
        """Parse any subscript, superscript and primes that follow `base`, and attach them to it."""
        are_limits = self.accept("\\limits") or _has_limits(base)
        scripts: dict[str, Tree] = {}
        primes = ""
        while (token := self.peek()) in ("^", "_", "'"):
            self.take()
            if token in scripts or (token == "'" and "^" in scripts):
                raise UnsupportedLatexError
            if token == "'":
                primes += "′"
            else:
                scripts[token] = self._parse_argument()
        above = scripts.get("^")
        if primes:
            above = Group((Atom(primes, "letter"), above)) if above else Atom(primes, "letter")
        if not scripts and not primes:
            return base
        return Scripts(base, scripts.get("_"), above, are_limits)

    def _parse_argument(self) -> Tree:
        r"""Parse one argument, such as the `{x}` in `\sqrt{x}` or the `2` in `x^2`."""
        if self.peek() in (*_END_TOKENS, "^", "_"):
            raise UnsupportedLatexError
        if self.peek().isdigit():
            # As in TeX, the argument is a single digit. `x^10` is rejected, as it hardly means x¹ and then 0.
            digit = self.take()
            is_script = self._source[self._position - 2 : self._position - 1] in ("^", "_")
            if is_script and self._source[self._position : self._position + 1].isdigit():
                raise UnsupportedLatexError
            return self._build_atom(digit)
        return self._parse_item()

    def _parse_item(self) -> Tree:
        """Parse one item: a group in braces, a number, a command or a single character."""
        self._depth += 1
        if self._depth > _MAX_DEPTH:
            raise UnsupportedLatexError
        token = self.take()
        if not token:  # A command such as \not stands at the end, without its operand.
            raise UnsupportedLatexError
        number = _NUMBER.match(self._source, self._position - 1) if token.isdigit() else None
        if token == "{":
            item = self._parse_sequence()
            self.expect("}")
        elif number:
            self._position = number.end()
            item = self._build_atom(number[0].replace("{,}", ","))
        elif token.startswith("\\"):
            item = self._parse_command(token[1:])
        else:
            item = self._build_atom(token)
        self._depth -= 1
        return item

    def _build_atom(self, text: str) -> Atom:
        r"""Return an `Atom` for `text`, the character or number that the parser has just read.

        Inside a font command such as `\mathbb`, letters and digits are converted to that font.
        """
        is_percent = text == "%" and self._source[self._position - 2 : self._position - 1].isdigit()
        if text in ("#", "$", "%", "`") and not is_percent:
            raise UnsupportedLatexError
        # Operators such as `!=` are kept whole. TeX would space the `!` as a factorial.
        if relation := _ASCII_RELATION.match(self._source, self._position - 1):
            self._position = relation.end()
            return Atom(relation[0], "relation")
        if text == "~":
            return Atom(" ", "space")
        text = _SYMBOL_BY_ASCII.get(text, text)
        if self._font and text[0].isalnum():
            return Atom("".join(_apply_font(character, self._font) for character in text), "letter")
        if text[0].isdigit():
            return Atom(text, "number")
        default_kind: symbols.Kind = "text" if self._font == "" else "letter"
        return Atom(text, symbols.KIND_BY_CHARACTER.get(text, default_kind))

    def _parse_braced_text(self) -> str:
        """Parse plain text in braces, and return it with escapes removed and whitespace collapsed."""
        match = _BRACED_WORDS.match(self._source, self._position)
        if not match:
            raise UnsupportedLatexError
        self._position = match.end()
        return re.sub(r"\\(.)", r"\1", re.sub(r"\\,|[\s~]+", " ", match[1]))

    def _parse_text_argument(self, is_bold: bool) -> Tree:
        r"""Parse the argument of a command such as `\text`, which may contain `$…$` formulas."""
        if match := _TEXT_WITH_MATH.match(self._source, self._position):
            self._position = match.end()
            pieces = match[1].split("$")  # Text and formulas alternate.
            items = [parse(piece) if index % 2 else Atom(piece, "text") for index, piece in enumerate(pieces)]
            if None in items:
                raise UnsupportedLatexError
            return Group(tuple(item for item in items if item))
        words = self._parse_braced_text()
        is_vector = is_bold and len(words) == 1 and words.isascii()
        if is_vector:
            return Atom(_apply_font(words, "BOLD"), "letter")
        return Atom(words, "text")

    def _parse_command(self, name: str) -> Tree:
        """Parse the command `name`, which was just consumed, together with its arguments."""
        if name in symbols.SYMBOLS:
            text, kind = symbols.SYMBOLS[name]
            if self._font and text.isalpha():
                text = _apply_font(text, self._font)
            return Atom(text, kind)
        if name in symbols.FUNCTION_NAMES:
            return Atom(name, "name")
        if name in symbols.SPACE_WIDTHS:
            return Atom(" " * symbols.SPACE_WIDTHS[name], "space")
        if name in symbols.ACCENTS:
            base = self._parse_argument()
            if isinstance(base, Scripts) and isinstance(base.base, Atom) and base.above is None:
                # The subscript is part of the variable's name, so the accent goes on the letter alone.
                return base._replace(base=Accent(base.base, name))
            return Accent(base, name)
        if name in symbols.FONTS:
            outer_font = self._font
            self._font = symbols.FONTS[name]
            styled = self._parse_argument()
            self._font = outer_font
            return styled
        if name in _TEXT_COMMANDS:
            return self._parse_text_argument(is_bold=name == "textbf")
        if name in _IGNORED_COMMANDS:
            return Group()
        if _SIZE_COMMAND.fullmatch(name):
            return self._parse_item()
        return self._parse_structure(name)

    def _parse_structure(self, name: str) -> Tree:
        r"""Parse a command that has its own syntax, such as `\frac`, `\sqrt` or `\begin`."""
        match name:
            case "frac" | "dfrac" | "tfrac" | "cfrac":
                return Fraction(self._parse_argument(), self._parse_argument())
            case "binom" | "dbinom" | "tbinom":
                return Fenced(
                    "(", Fraction(self._parse_argument(), self._parse_argument(), has_bar=False), ")"
                )
            case "sqrt":
                degree = self._parse_optional_argument()
                return Root(self._parse_argument(), degree)
            case "left":
                return self._parse_left_right()
            case "begin":
                return self._parse_environment()
            case "operatorname":
                self.accept("*")
                return Atom(self._parse_braced_text(), "name")
            case "color" | "textcolor" | "label" | "hspace":  # These do not affect the formula's meaning.
                self._parse_braced_text()
                return Atom(" ", "space") if name == "hspace" else Group()
            case "rm" | "bf" if match := _REST_OF_A_GROUP.match(self._source, self._position):
                self._position = match.end()
                letters = match[1]
                if name == "bf":
                    letters = "".join(_apply_font(letter, "BOLD") for letter in letters)
                return Atom(letters, "text")
            case "ket":
                return Fenced("|", self._parse_argument(), "⟩")
            case "bra":
                return Fenced("⟨", self._parse_argument(), "|")
            case "boxed":
                return Boxed(self._parse_argument())
            case "underbrace" | "overbrace":
                return Braced(self._parse_argument(), name == "underbrace")
            case "overset" | "stackrel" | "underset":
                script, base = self._parse_argument(), self._parse_argument()
                if name == "underset":
                    return Scripts(base, script, None, are_limits=True)
                return Scripts(base, None, script, are_limits=True)
            case "xrightarrow" | "xleftarrow":
                symbol = "⟶" if name == "xrightarrow" else "⟵"
                arrow = Atom(symbol, "relation")
                return Scripts(
                    arrow, self._parse_optional_argument(), self._parse_argument(), are_limits=True
                )
            case "substack":
                self.expect("{")
                stack = self.parse_rows("c")
                self.expect("}")
                return stack
            case "not":
                negated = self._parse_item()
                if isinstance(negated, Atom) and negated.kind == "relation":
                    return Atom(unicodedata.normalize("NFC", negated.text + "\u0338"), "relation")
            case "bmod" | "mod":
                return Atom("mod", "relation")
            case "pmod":
                modulus = Group((Atom("mod ", "text"), self._parse_argument()))
                return Group((Atom(" ", "space"), Fenced("(", modulus, ")")))
            case "tag":
                return Atom(f"    ({self._parse_braced_text()})", "text")
        raise UnsupportedLatexError

    def _parse_optional_argument(self) -> Tree | None:
        """Parse an optional argument in square brackets, or return None if there is none."""
        if not self.accept("["):
            return None
        inside = self._parse_sequence("]")
        self.expect("]")
        return inside

    def _parse_left_right(self) -> Fenced:
        r"""Parse everything from just after `\left` to the bracket that follows `\right`."""
        left = self._parse_delimiter()
        items = [self._parse_sequence()]
        while self.accept("\\middle"):
            items += [Atom(self._parse_delimiter(), "relation"), self._parse_sequence()]
        self.expect("\\right")
        body = items[0] if len(items) == 1 else Group(tuple(items))
        return Fenced(left, body, self._parse_delimiter())

    def _parse_delimiter(self) -> str:
        r"""Parse and return the bracket after `\left`, `\middle` or `\right`.

        For `.`, which means "no bracket" in LaTeX, return an empty string.
        """
        token = self.take()
        text = symbols.SYMBOLS.get(token[1:], ("?",))[0] if token.startswith("\\") else token
        text = {"<": "⟨", ">": "⟩"}.get(text, text)
        if len(text) != 1 or text not in ".()[]{}|‖⟨⟩⌊⌋⌈⌉":
            raise UnsupportedLatexError
        return text.strip(".")

    def _parse_environment(self) -> Tree:
        r"""Parse an environment such as a matrix, from just after `\begin` through the matching `\end`."""
        full_name = self._parse_braced_text()
        name = full_name.removesuffix("*")
        tree: Tree
        if name in _BRACKETS_BY_MATRIX:
            tree = self.parse_rows("c")
            if brackets := _BRACKETS_BY_MATRIX[name]:
                tree = Fenced(brackets[0], tree, brackets[1])
        elif name in ("cases", "dcases"):
            tree = Fenced("{", self.parse_rows("l"), "")
        elif name == "array":
            tree = self._parse_array()
        elif name in _ALIGNED_ENVIRONMENTS:
            tree = self.parse_rows("rl")
        elif name in _CENTERED_ENVIRONMENTS:
            tree = self.parse_rows("c", is_whole_formula=True)
        else:
            raise UnsupportedLatexError
        self.expect("\\end")
        if self._parse_braced_text() != full_name:
            raise UnsupportedLatexError
        return tree

    def _parse_array(self) -> Tree:
        """Parse the column specification of an `array` environment, such as `{l|cc}`, and its rows."""
        columns = self._parse_braced_text().replace(" ", "")
        if not re.fullmatch(r"\|?(?:[lcr]\|?)+", columns):
            raise UnsupportedLatexError
        grid = self.parse_rows(columns.replace("|", "") + "l")
        bars = (len(columns[:index].replace("|", "")) for index, mark in enumerate(columns) if mark == "|")
        return grid._replace(vertical_lines=tuple(bars)) if isinstance(grid, Grid) else grid


def _has_limits(base: Tree) -> bool:
    """Return whether subscripts go under `base` and superscripts over it by default, as for a sum."""
    if isinstance(base, Atom):
        is_sum = base.kind == "big" and base.text not in symbols.INTEGRALS
        return is_sum or (
            spacing_kind(base) == "name" and base.text.replace(" ", "") in symbols.NAMES_WITH_LIMITS
        )
    return isinstance(base, Braced)


def _apply_font(character: str, font: str) -> str:
    """Return a letter or digit in a Unicode math font: "R" in the font "DOUBLE-STRUCK" is "ℝ".

    Raise `UnsupportedLatexError` if the font does not have the character.
    """
    if not character.isalnum():
        return character
    base_name = re.sub(r"^(LATIN|GREEK) | LETTER|LUNATE ", "", unicodedata.name(character, ""))
    # A few letters, such as ℝ, are older than Unicode's math fonts and have the second kind of name.
    for name in (
        f"MATHEMATICAL {font} {base_name}",
        f"{font.replace('FRAKTUR', 'BLACK-LETTER')} {base_name}",
    ):
        try:
            return unicodedata.lookup(name)
        except KeyError:
            continue
    raise UnsupportedLatexError
