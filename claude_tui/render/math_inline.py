"""A formula on one line. Where height would have shown the grouping, parentheses do."""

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
    kind_of,
)

_RAISED = dict(
    zip(
        "0123456789+−=()abcdefghijklmnoprstuvwxyzABDEGHIJKLMNOPRTUVWβγδθφχ′∗∘⊤†",
        "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻⁼⁽⁾ᵃᵇᶜᵈᵉᶠᵍʰⁱʲᵏˡᵐⁿᵒᵖʳˢᵗᵘᵛʷˣʸᶻᴬᴮᴰᴱᴳᴴᴵᴶᴷᴸᴹᴺᴼᴾᴿᵀᵁⱽᵂᵝᵞᵟᶿᵠᵡ′*°ᵀ†",
        strict=True,
    )
)
_LOWERED = dict(
    zip("0123456789+−=()aehijklmnoprstuvxβγρφχ", "₀₁₂₃₄₅₆₇₈₉₊₋₌₍₎ₐₑₕᵢⱼₖₗₘₙₒₚᵣₛₜᵤᵥₓᵦᵧᵨᵩᵪ", strict=True)
)
_DERIVATIVE = re.compile(r"\(([d∂]\w)\)/\(([d∂]\w)\)")
_RADICALS = {"": "√", "3": "∛", "4": "∜"}
_BEFORE_A_SIGN = (None, "binary", "relation", "open", "comma", "big", "name")


class NeedsSeveralLinesError(Exception):
    pass


def one_line(tree: Tree, *, tight: bool = False) -> str | None:
    try:
        return _line(tree, tight)
    except NeedsSeveralLinesError:
        return None


def small(tree: Tree | None, *, raised: bool) -> str | None:
    """In Unicode's raised or lowered characters, if it has them all."""
    text = one_line(tree, tight=True) if tree else ""
    return None if text is None else _small(text, raised)


def _small(text: str, raised: bool) -> str | None:
    forms = _RAISED if raised else _LOWERED
    return "".join(forms[each] for each in text) if forms.keys() >= {*text} else None


def spaced(items: Sequence[Tree], tight: bool) -> Iterator[tuple[str, Tree]]:
    """Each with the gap before it."""
    before, is_operator, after_space = None, False, False
    for item in items:
        kind = kind_of(item)
        if kind == "space":
            after_space = after_space or bool(isinstance(item, Atom) and item.text)
            yield "", item
            continue
        if isinstance(item, Atom) and item.text in ("|", "‖") and kind != "relation":
            kind = "open" if before in _BEFORE_A_SIGN else "close"
        was_operator = is_operator
        is_operator = kind == "relation" or (kind == "binary" and before not in _BEFORE_A_SIGN)
        opens = kind == "open" or (isinstance(item, Fenced) and item.left != "")
        by_a_name = (
            before in ("name", "big") and not (opens and before == "name") and kind not in ("close", "comma")
        ) or (kind in ("name", "big") and before in ("letter", "number", "close", "text"))
        around = (
            not tight
            and (is_operator or was_operator or before == "comma")
            and not kind == before == "relation"
        )
        yield " " if before and (by_a_name or around) and not after_space else "", item
        before, after_space = kind, isinstance(item, Atom) and item.text.endswith(" ")


def accented(accent: Accent) -> str | None:
    text, mark = one_line(accent.base), symbols.ACCENTS[accent.name][0]
    is_one_letter = text and all(map(unicodedata.combining, text[1:]))
    if text and (is_one_letter or (accent.name == "overline" and text.isalnum())):
        return unicodedata.normalize(
            "NFC", text + mark if is_one_letter else "".join(each + mark for each in text)
        )
    return None


def _is_one_thing(tree: Tree, text: str) -> bool:
    """So that it needs no parentheses. `text` is its line."""
    match tree:
        case Atom(_, kind):
            return kind in ("letter", "number") or (kind == "text" and text.isalnum())
        case Scripts(base):
            return (
                isinstance(base, Atom | Accent | Fenced)
                and _is_one_thing(base, base.text if isinstance(base, Atom) else "")
                and not {*text} & {"^", "_"}
            )
    return isinstance(tree, Accent | Fenced)


def _line(tree: Tree, tight: bool, before: Tree | None = None, after: Tree | None = None) -> str:
    match tree:
        case Atom(text):
            return text
        case Group(items):
            near = [before, *items, after]
            pieces = enumerate(spaced(items, tight))
            return "".join(gap + _line(item, tight, near[at], near[at + 2]) for at, (gap, item) in pieces)
        case Fraction(_, _, True):
            return _fraction(tree, tight, before, after)
        case Fenced("(", Fraction(above, below, False), ")"):
            return f"({_enclosed(above, tight)} choose {_enclosed(below, tight)})"
        case Root(body, degree):
            index, inside = _line(degree, True) if degree else "", _line(body, tight)
            sign = _RADICALS.get(index) or f"{_required(_small(index, raised=True))}√"
            is_plain = isinstance(body, Atom) and _is_one_thing(body, inside) and _ends_a_term(after)
            text = sign + (inside if is_plain else f"({inside})")
            return f"({text})" if index not in _RADICALS and not _starts_a_term(before) else text
        case Scripts():
            return _scripts(tree, tight, after)
        case Accent():
            return _required(accented(tree))
        case Fenced(left, body, right) if left and right:
            return left + _line(body, tight) + right
    raise NeedsSeveralLinesError


def _fraction(tree: Fraction, tight: bool, before: Tree | None, after: Tree | None) -> str:
    above, below = _enclosed(tree.above, tight), _enclosed(tree.below, tight)
    if isinstance(before, Atom) and (before.text + above + below).isdecimal():  # a mixed number
        return f"{_required(_small(above, True))}⁄{_required(_small(below, False))}"
    text = f"{above}/{below}"
    text = derivative.expand(r"\1/\2") if (derivative := _DERIVATIVE.fullmatch(text)) else text
    return text if _starts_a_term(before) and _ends_a_term(after) else f"({text})"


def _scripts(tree: Scripts, tight: bool, after: Tree | None) -> str:
    if tree.are_limits and kind_of(tree.base) not in ("big", "name"):
        raise NeedsSeveralLinesError
    needs_parentheses = isinstance(tree.base, Fraction | Root | Scripts)
    text = f"({_line(tree.base, tight)})" if needs_parentheses else _line(tree.base, tight, None, tree)
    for script, sign in ((tree.below, "_"), (tree.above, "^")):
        written = _line(script, True) if script else ""
        if (form := _small(written, raised=sign == "^")) is not None:
            text += form
        else:
            is_last = sign == "^" or not tree.above
            ends_there = _ends_a_term(after) or kind_of(after or tree) == "open" or kind_of(tree) == "big"
            stands_alone = len(written) == 1 and is_last and ends_there
            text += sign + (written if stands_alone else f"({written})")
    return text


def _enclosed(tree: Tree, tight: bool) -> str:
    text = _line(tree, tight)
    return text if _is_one_thing(tree, text) or isinstance(tree, Root) else f"({text})"


def _starts_a_term(before: Tree | None) -> bool:
    return _is_apart(before) or (isinstance(before, Atom) and before.text in ("(", "[", "{"))


def _ends_a_term(after: Tree | None) -> bool:
    base = after.base if isinstance(after, Scripts) else after
    return _is_apart(after) or (isinstance(base, Atom) and base.text in (")", "]", "}"))


def _is_apart(neighbour: Tree | None) -> bool:
    if neighbour is None or kind_of(neighbour) == "relation" or kind_of(neighbour) == "comma":
        return True
    return isinstance(neighbour, Atom) and neighbour.text in ("+", "−", "±", ".")


def _required(text: str | None) -> str:
    if text is None:
        raise NeedsSeveralLinesError
    return text
