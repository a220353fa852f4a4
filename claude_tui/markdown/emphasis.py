"""Which stars, underscores and tildes are emphasis. Inside a word or beside an operator, none is."""

import re
import unicodedata
from dataclasses import dataclass, field

_STYLES = {"*": "em", "**": "strong", "_": "em", "__": "strong", "~~": "s"}
_MAY_PRECEDE = "([{\"'*_~>-/"
_MAY_BEGIN = "\"'([`$\\*_~<#@"
_MAY_END = ".,;:!?)]\"'`$%*_~>"
_MAY_FOLLOW = re.compile(r"""[\s,;:!?)\]}"'<-]|[.*_~]+(?![\w.*~])|[*_~]*_+\b|/\*|\[\^?\d|$""")
_LIKE_CODE = re.compile(r" [-+*/|&]?= |->|\*| \+ |\w\(.*;")
_LIKE_A_SENTENCE = re.compile(r"[^\W_]+|[^_a-z][^_]*|[^_]*[.!?:]")
_TITLE = re.compile(r"[A-Z][A-Za-z0-9 ]{0,60}")
_PROSE_WITH_AN_EQUATION = re.compile(r"[A-Z][^*;]*")
_AFTER_A_STATISTIC = re.compile(r"\(\d+(, ?\d+)?\)|[=<>] ?\.?\d|²")  # *t*(28), *p*=.03
_END_OF_A_NAME = re.compile(r"[A-Za-z0-9]_+$")
_MOST_OPEN = 16


@dataclass
class Delimiter:
    """A run of one character. What is not used up stays text."""

    character: str
    start: int
    end: int
    opens: list[str] = field(default_factory=list)  # styles, outermost first
    closes: int = 0

    @property
    def length(self) -> int:
        return self.end - self.start


def pair(text: str, delimiters: list[Delimiter], open_from: int | None = None) -> None:
    """From `open_from` on the text is still arriving, and an opener counts without its closer."""
    waiting: list[Delimiter] = []
    for each in delimiters:
        if each.length > 3 or each.character * min(each.length, 2) not in _STYLES:
            continue
        while each.length and (found := _opener_for(text, each, waiting)) is not None:
            opener, used = waiting[found], min(waiting[found].length, each.length, 2)
            opener.opens.insert(0, _STYLES[each.character * used])
            opener.end, each.start, each.closes = opener.end - used, each.start + used, each.closes + 1
            del waiting[found + bool(opener.length) :]
        if not each.closes and _may_open(text, each):
            waiting = [*waiting[-_MOST_OPEN:], each]
    for each in waiting:
        if open_from is not None and each.start >= open_from and each.character != "_":
            while used := min(each.length, 2):
                each.opens.insert(0, _STYLES.get(each.character * used, "s"))
                each.end -= used


def _opener_for(text: str, closer: Delimiter, waiting: list[Delimiter]) -> int | None:
    for index in reversed(range(len(waiting))):
        opener = waiting[index]
        if opener.character == closer.character and (
            opener.length == closer.length or 3 in (opener.length, closer.length)
        ):
            mark = closer.character * min(opener.length, closer.length, 2)
            inside = text[opener.end : closer.start].strip(closer.character)
            if not _may_close(text, closer, mark, inside):
                return None
            if _is_emphasis(mark, inside, text[max(0, opener.start - 2) : opener.start]):
                return index
            del waiting[index]
            return None
    return None


def _may_open(text: str, run: Delimiter) -> bool:
    before, after = text[run.start - 1 : run.start] or " ", text[run.end : run.end + 1] or " "
    if after.isspace() or (before == "/" and text[run.start - 2 : run.start - 1] != "*"):
        return False
    if _END_OF_A_NAME.search(text, max(0, run.start - 3), run.start):
        return False
    is_bold = run.character == "*" and run.length > 1
    if (is_bold or run.character == "~") and (_has_no_spaces(before) or _has_no_spaces(after)):
        return True
    stands_apart = before.isspace() or before in _MAY_PRECEDE or _is_other_punctuation(before)
    if is_bold:
        follows_bold = not before.isalnum() and text.endswith("**", 0, max(0, run.start - 1))
        return (stands_apart or follows_bold or before in ":=") and after not in "),"
    begins_well = (
        after.isalnum() or after in _MAY_BEGIN or not after.isascii() or text.startswith("...", run.end)
    )
    return stands_apart and begins_well


def _may_close(text: str, run: Delimiter, mark: str, inside: str) -> bool:
    before, after = text[run.start - 1], text[run.end : run.end + 1]
    if before.isspace() or before == after == "/":
        return False
    stands_apart = bool(_MAY_FOLLOW.match(text, run.end)) or _is_other_punctuation(after)
    if mark == "**":
        is_a_label = inside.isalnum() or bool(_TITLE.fullmatch(inside))
        touches_well = is_a_label and (after.isalpha() or not after.isalnum())
        return stands_apart or touches_well or before == ":" or any(map(_has_no_spaces, before + after))
    if (mark == "~~" and _has_no_spaces(after)) or (
        len(inside) == 1 and _AFTER_A_STATISTIC.match(text, run.end)
    ):
        return True
    ends_well = before.isalnum() or before in _MAY_END or not before.isascii()
    return (stands_apart and ends_well) or (_has_no_spaces(before) and _is_other_punctuation(before))


def _is_emphasis(mark: str, inside: str, before: str) -> bool:
    if not inside:
        return False
    if mark == "**":
        is_a_glob = inside[0] == "/" and (inside[-1] == "/" or "*" in inside)
        return not is_a_glob and (not before.endswith(("(", ", ")) or _is_balanced(inside))
    if mark == "~~":
        return True
    plain = re.sub(r"`[^`]*`|\$[^$]*\$|(?<!\w)\*\*|\*\*(?!\w)", "", inside[:2000])
    if (
        "\n" in inside
        or (_LIKE_CODE.search(plain) and not _PROSE_WITH_AN_EQUATION.fullmatch(plain))
        or not _is_balanced(plain)
    ):
        return False
    is_a_name = mark == "__" and " " not in inside
    return mark == "*" or (not is_a_name and bool(_LIKE_A_SENTENCE.fullmatch(plain or "x")))


def _is_balanced(text: str) -> bool:
    depth = 0
    for bracket in re.findall("[()]", text):
        if (depth := depth + (1 if bracket == "(" else -1)) < 0:
            return False
    return depth == 0


def _has_no_spaces(character: str) -> bool:
    """In Chinese, Japanese, Korean and Thai, a word's edge shows nowhere."""
    return character >= "\u2e80" or "\u0e00" <= character <= "\u0eff"


def _is_other_punctuation(character: str) -> bool:
    return not character.isascii() and unicodedata.category(character)[0] == "P"
