"""Writes a formula on a single line. Parentheses show the grouping that stacking would normally show."""

import re
import unicodedata
from collections.abc import Iterator, Sequence

from claude_tui.markdown.math import symbols
from claude_tui.markdown.math.formula_tree import (
    Accent,
    Atom,
    Fenced,
    Fraction,
    Group,
    Root,
    Scripts,
    Tree,
    spacing_kind,
)

_SUPERSCRIPTS = dict(
    zip(
        "0123456789+−=()abcdefghijklmnoprstuvwxyzABDEGHIJKLMNOPRTUVWβγδθφχ′∗∘⊤†",
        "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻⁼⁽⁾ᵃᵇᶜᵈᵉᶠᵍʰⁱʲᵏˡᵐⁿᵒᵖʳˢᵗᵘᵛʷˣʸᶻᴬᴮᴰᴱᴳᴴᴵᴶᴷᴸᴹᴺᴼᴾᴿᵀᵁⱽᵂᵝᵞᵟᶿᵠᵡ′*°ᵀ†",
        strict=True,
    )
)
_SUBSCRIPTS = dict(
    zip("0123456789+−=()aehijklmnoprstuvxβγρφχ", "₀₁₂₃₄₅₆₇₈₉₊₋₌₍₎ₐₑₕᵢⱼₖₗₘₙₒₚᵣₛₜᵤᵥₓᵦᵧᵨᵩᵪ", strict=True)
)
_DERIVATIVE = re.compile(r"\(([d∂]\w)\)/\(([d∂]\w)\)")
_RADICALS = {"": "√", "3": "∛", "4": "∜"}
_KINDS_BEFORE_UNARY_SIGN = (None, "binary", "relation", "open", "comma", "big", "name")


class NeedsSeveralLinesError(Exception):
    """Raised when a part of a formula cannot be written on a single line."""


def format_on_one_line(tree: Tree, *, tight: bool = False) -> str | None:
    """Return the formula as a single line of text, or None if it needs several lines.

    If `tight` is set, operators get no spaces around them.
    """
    try:
        return _format_node(tree, tight)
    except NeedsSeveralLinesError:
        return None


def format_as_script(tree: Tree | None, *, raised: bool) -> str | None:
    """Return the formula in Unicode superscript characters if `raised` is true, or else in subscript.

    If Unicode has no such form for one of the characters, return None. If `tree` is None, return an empty
    string.
    """
    text = format_on_one_line(tree, tight=True) if tree else ""
    return None if text is None else _to_script_characters(text, raised)


def _to_script_characters(text: str, raised: bool) -> str | None:
    forms = _SUPERSCRIPTS if raised else _SUBSCRIPTS
    return "".join(forms[character] for character in text) if forms.keys() >= {*text} else None


def items_with_gaps(items: Sequence[Tree], tight: bool) -> Iterator[tuple[str, Tree]]:
    """Yield a (gap, item) pair for each item of a formula.

    The gap is the text to put before the item: a space or an empty string. If `tight` is set, operators get
    no spaces around them.
    """
    previous_kind = None
    is_operator = after_space = False
    for item in items:
        kind = spacing_kind(item)
        if kind == "space":
            after_space = after_space or bool(isinstance(item, Atom) and item.text)
            yield "", item
            continue
        if isinstance(item, Atom) and item.text in ("|", "‖") and kind != "relation":
            kind = "open" if previous_kind in _KINDS_BEFORE_UNARY_SIGN else "close"
        was_operator = is_operator
        is_operator = kind == "relation" or (
            kind == "binary" and previous_kind not in _KINDS_BEFORE_UNARY_SIGN
        )
        opens = kind == "open" or (isinstance(item, Fenced) and item.left != "")
        # A "name" is a function such as sin, and "big" is a large operator such as a sum.
        opens_arguments = opens and previous_kind == "name"
        follows_name = (
            previous_kind in ("name", "big") and not opens_arguments and kind not in ("close", "comma")
        )
        starts_name = kind in ("name", "big") and previous_kind in ("letter", "number", "close", "text")
        is_next_to_operator = (
            not tight
            and (is_operator or was_operator or previous_kind == "comma")
            and not kind == previous_kind == "relation"
        )
        if previous_kind and (follows_name or starts_name or is_next_to_operator) and not after_space:
            yield " ", item
        else:
            yield "", item
        previous_kind = kind
        after_space = isinstance(item, Atom) and item.text.endswith(" ")


def format_accent(accent: Accent) -> str | None:
    r"""Return a symbol with its accent on one line, such as "â" for `\hat a`, or None if impossible."""
    text = format_on_one_line(accent.base)
    mark = symbols.ACCENTS[accent.name][0]
    if not text:
        return None
    is_one_letter = all(map(unicodedata.combining, text[1:]))
    if is_one_letter:
        return unicodedata.normalize("NFC", text + mark)
    if accent.name == "overline" and text.isalnum():
        return unicodedata.normalize("NFC", "".join(character + mark for character in text))
    return None


def _is_single_unit(tree: Tree, text: str) -> bool:
    """Return True if a part of a formula needs no parentheses as an operand, as with `x` or `12`.

    `tree` is that part of the formula, and `text` is the same part written on one line.
    """
    match tree:
        case Atom(_, kind):
            return kind in ("letter", "number") or (kind == "text" and text.isalnum())
        case Scripts(base):
            if not isinstance(base, Atom | Accent | Fenced):
                return False
            base_text = base.text if isinstance(base, Atom) else ""
            return _is_single_unit(base, base_text) and "^" not in text and "_" not in text
    return isinstance(tree, Accent | Fenced)


def _format_node(tree: Tree, tight: bool, before: Tree | None = None, after: Tree | None = None) -> str:
    """Return part of a formula as one line of text. Raise `NeedsSeveralLinesError` if that is impossible.

    If `tight` is true, operators get no spaces around them. `before` and `after` are the neighboring parts,
    which are used to decide whether parentheses are needed.
    """
    match tree:
        case Atom(text):
            return text
        case Group(items):
            neighbors = [before, *items, after]
            pieces = enumerate(items_with_gaps(items, tight))
            return "".join(
                gap + _format_node(item, tight, neighbors[i], neighbors[i + 2]) for i, (gap, item) in pieces
            )
        case Fraction(_, _, True):
            return _format_fraction(tree, tight, before, after)
        case Fenced("(", Fraction(above, below, False), ")"):
            return f"({_format_operand(above, tight)} choose {_format_operand(below, tight)})"
        case Root(body, degree):
            index = _format_node(degree, True) if degree else ""
            inside = _format_node(body, tight)
            sign = _RADICALS.get(index) or f"{_require_text(_to_script_characters(index, raised=True))}√"
            is_plain = isinstance(body, Atom) and _is_single_unit(body, inside) and _ends_a_term(after)
            text = sign + (inside if is_plain else f"({inside})")
            return f"({text})" if index not in _RADICALS and not _starts_a_term(before) else text
        case Scripts():
            return _format_scripts(tree, tight, after)
        case Accent():
            return _require_text(format_accent(tree))
        case Fenced(left, body, right) if left and right:
            return left + _format_node(body, tight) + right
    raise NeedsSeveralLinesError


def _format_fraction(tree: Fraction, tight: bool, before: Tree | None, after: Tree | None) -> str:
    above, below = _format_operand(tree.above, tight), _format_operand(tree.below, tight)
    if isinstance(before, Atom) and (before.text + above + below).isdecimal():  # This is a mixed number.
        numerator = _require_text(_to_script_characters(above, raised=True))
        denominator = _require_text(_to_script_characters(below, raised=False))
        return f"{numerator}⁄{denominator}"
    text = f"{above}/{below}"
    if derivative := _DERIVATIVE.fullmatch(text):
        text = derivative.expand(r"\1/\2")
    return text if _starts_a_term(before) and _ends_a_term(after) else f"({text})"


def _format_scripts(tree: Scripts, tight: bool, after: Tree | None) -> str:
    if tree.are_limits and spacing_kind(tree.base) not in ("big", "name"):
        raise NeedsSeveralLinesError
    needs_parentheses = isinstance(tree.base, Fraction | Root | Scripts)
    text = (
        f"({_format_node(tree.base, tight)})"
        if needs_parentheses
        else _format_node(tree.base, tight, None, tree)
    )
    for script, sign in ((tree.below, "_"), (tree.above, "^")):
        script_text = _format_node(script, True) if script else ""
        if (unicode_form := _to_script_characters(script_text, raised=sign == "^")) is not None:
            text += unicode_form
        else:
            is_last = sign == "^" or not tree.above
            ends_there = (
                _ends_a_term(after) or spacing_kind(after or tree) == "open" or spacing_kind(tree) == "big"
            )
            stands_alone = len(script_text) == 1 and is_last and ends_there
            text += sign + (script_text if stands_alone else f"({script_text})")
    return text


def _format_operand(tree: Tree, tight: bool) -> str:
    """Return part of a formula as one line of text, adding parentheses if an operand would need them.

    For example, `a+b` gets parentheses, but `x` and `12` do not.
    """
    text = _format_node(tree, tight)
    return text if _is_single_unit(tree, text) or isinstance(tree, Root) else f"({text})"


def _starts_a_term(before: Tree | None) -> bool:
    return _separates_terms(before) or (isinstance(before, Atom) and before.text in ("(", "[", "{"))


def _ends_a_term(after: Tree | None) -> bool:
    base = after.base if isinstance(after, Scripts) else after
    return _separates_terms(after) or (isinstance(base, Atom) and base.text in (")", "]", "}"))


def _separates_terms(neighbor: Tree | None) -> bool:
    """Return True if `neighbor` is None, or is a symbol that separates a formula's terms, such as + or =."""
    if neighbor is None or spacing_kind(neighbor) == "relation" or spacing_kind(neighbor) == "comma":
        return True
    return isinstance(neighbor, Atom) and neighbor.text in ("+", "−", "±", ".")


def _require_text(text: str | None) -> str:
    if text is None:
        raise NeedsSeveralLinesError
    return text
