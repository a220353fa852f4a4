"""Decide which asterisks, underscores and tildes in a text are emphasis markers.

Inside a word or next to an operator, these characters stay ordinary text.
"""

import re
import unicodedata
from dataclasses import dataclass, field

_STYLE_BY_MARKER = {"*": "em", "**": "strong", "_": "em", "__": "strong", "~~": "s"}
_ALLOWED_BEFORE_OPENER = "([{\"'*_~>-/"
_ALLOWED_AFTER_OPENER = "\"'([`$\\*_~<#@"
_ALLOWED_BEFORE_CLOSER = ".,;:!?)]\"'`$%*_~>"
_ALLOWED_AFTER_CLOSER = re.compile(r"""[\s,;:!?)\]}"'<-]|[.*_~]+(?![\w.*~])|[*_~]*_+\b|/\*|\[\^?\d|$""")
_LIKE_CODE = re.compile(r" [-+*/|&]?= |->|\*| \+ |\w\(.*;")
_LIKE_A_SENTENCE = re.compile(r"[^\W_]+|[^_a-z][^_]*|[^_]*[.!?:]")
_TITLE = re.compile(r"[A-Z][A-Za-z0-9 ]{0,60}")
_PROSE_WITH_AN_EQUATION = re.compile(r"[A-Z][^*;]*")
_AFTER_A_STATISTIC = re.compile(r"\(\d+(, ?\d+)?\)|[=<>] ?\.?\d|²")  # As in *t*(28) or *p*=.03.
_END_OF_IDENTIFIER = re.compile(r"[A-Za-z0-9]_+$")
_MAX_OPENERS = 16


@dataclass
class Delimiter:
    """A run of asterisks, underscores or tildes, such as `**`, that may open or close emphasis.

    At first, `text[start:end]` is the whole run. That range shrinks as its characters are used to open or
    close emphasis. Any characters that remain are shown as ordinary text.
    """

    character: str
    start: int
    end: int
    opened_styles: list[str] = field(default_factory=list)  # The styles that start here, outermost first.
    closed_count: int = 0  # The number of styles that end here.

    @property
    def length(self) -> int:
        return self.end - self.start


def pair_delimiters(text: str, delimiters: list[Delimiter], streaming_from: int | None = None) -> None:
    """Match opening emphasis markers, such as `**`, with closing ones. This updates `delimiters` in place.

    If `text` is still arriving, pass the offset of its unfinished part as `streaming_from`. An unclosed `*`,
    `**` or `~~` in that part still starts emphasis, because its closing marker may arrive later.
    """
    openers: list[Delimiter] = []
    for delimiter in delimiters:
        if delimiter.length > 3 or delimiter.character * min(delimiter.length, 2) not in _STYLE_BY_MARKER:
            continue
        while delimiter.length:
            index = _find_opener(text, delimiter, openers)
            if index is None:
                break
            opener = openers[index]
            used = min(opener.length, delimiter.length, 2)
            opener.opened_styles.insert(0, _STYLE_BY_MARKER[delimiter.character * used])
            opener.end -= used
            delimiter.start += used
            delimiter.closed_count += 1
            # Later openers can no longer be closed. This one stays only if it has characters left.
            keep_count = index + 1 if opener.length else index
            del openers[keep_count:]
        if not delimiter.closed_count and _can_open(text, delimiter):
            openers = [*openers[-_MAX_OPENERS:], delimiter]
    for opener in openers:
        if streaming_from is not None and opener.start >= streaming_from and opener.character != "_":
            while used := min(opener.length, 2):
                opener.opened_styles.insert(0, _STYLE_BY_MARKER.get(opener.character * used, "s"))
                opener.end -= used


def _find_opener(text: str, closer: Delimiter, openers: list[Delimiter]) -> int | None:
    """Return the index of the marker in `openers` that pairs with the closing marker `closer`, or None.

    This may change `openers`: a marker that turns out not to start emphasis, like the first `__` in
    `__init__`, is removed.
    """
    for index in reversed(range(len(openers))):
        opener = openers[index]
        if opener.character == closer.character and (
            opener.length == closer.length or 3 in (opener.length, closer.length)
        ):
            mark = closer.character * min(opener.length, closer.length, 2)
            inside = text[opener.end : closer.start].strip(closer.character)
            if not _can_close(text, closer, mark, inside):
                return None
            if _is_emphasis(mark, inside, text[max(0, opener.start - 2) : opener.start]):
                return index
            del openers[index]
            return None
    return None


def _can_open(text: str, run: Delimiter) -> bool:
    """Return whether the characters around a delimiter allow it to start emphasis."""
    before = text[run.start - 1 : run.start] or " "
    after = text[run.end : run.end + 1] or " "
    if after.isspace() or (before == "/" and text[run.start - 2 : run.start - 1] != "*"):
        return False
    if _END_OF_IDENTIFIER.search(text, max(0, run.start - 3), run.start):
        return False
    is_bold = run.character == "*" and run.length > 1
    if (is_bold or run.character == "~") and (_is_unspaced_script(before) or _is_unspaced_script(after)):
        return True
    is_at_word_start = (
        before.isspace() or before in _ALLOWED_BEFORE_OPENER or _is_non_ascii_punctuation(before)
    )
    if is_bold:
        follows_bold = not before.isalnum() and text.endswith("**", 0, max(0, run.start - 1))
        return (is_at_word_start or follows_bold or before in ":=") and after not in "),"
    has_valid_first_character = (
        after.isalnum()
        or after in _ALLOWED_AFTER_OPENER
        or not after.isascii()
        or text.startswith("...", run.end)
    )
    return is_at_word_start and has_valid_first_character


def _can_close(text: str, run: Delimiter, mark: str, inside: str) -> bool:
    """Return whether the characters around a delimiter allow it to end emphasis.

    `mark` is the marker being closed, such as `**`, and `inside` is the text that would be emphasized.
    """
    before, after = text[run.start - 1], text[run.end : run.end + 1]
    if before.isspace() or before == after == "/":
        return False
    is_at_word_end = bool(_ALLOWED_AFTER_CLOSER.match(text, run.end)) or _is_non_ascii_punctuation(after)
    if mark == "**":
        is_label = inside.isalnum() or bool(_TITLE.fullmatch(inside))
        is_attached_label = is_label and (after.isalpha() or not after.isalnum())
        if is_at_word_end or is_attached_label or before == ":":
            return True
        return any(map(_is_unspaced_script, before + after))
    if mark == "~~" and _is_unspaced_script(after):
        return True
    if len(inside) == 1 and _AFTER_A_STATISTIC.match(text, run.end):
        return True
    has_valid_last_character = before.isalnum() or before in _ALLOWED_BEFORE_CLOSER or not before.isascii()
    if is_at_word_end and has_valid_last_character:
        return True
    return _is_unspaced_script(before) and _is_non_ascii_punctuation(before)


def _is_emphasis(mark: str, inside: str, before: str) -> bool:
    """Return True if a pair of markers, such as `**`, probably means emphasis.

    Return False if the markers look like part of code, such as `f(**kwargs)`, or of a file name pattern.
    `mark` is the marker, and `inside` is the text between the pair. `before` holds the two characters before
    the opening marker.
    """
    if not inside:
        return False
    if mark == "**":
        is_a_glob = inside[0] == "/" and (inside[-1] == "/" or "*" in inside)
        return not is_a_glob and (not before.endswith(("(", ", ")) or _has_balanced_parentheses(inside))
    if mark == "~~":
        return True
    plain = re.sub(r"`[^`]*`|\$[^$]*\$|(?<!\w)\*\*|\*\*(?!\w)", "", inside[:2000])
    if "\n" in inside:
        return False
    if _LIKE_CODE.search(plain) and not _PROSE_WITH_AN_EQUATION.fullmatch(plain):
        return False
    if not _has_balanced_parentheses(plain):
        return False
    if mark == "*":
        return True
    is_identifier = mark == "__" and " " not in inside  # As in __init__.
    return not is_identifier and bool(_LIKE_A_SENTENCE.fullmatch(plain or "x"))


def _has_balanced_parentheses(text: str) -> bool:
    depth = 0
    for bracket in re.findall("[()]", text):
        depth += 1 if bracket == "(" else -1
        if depth < 0:
            return False
    return depth == 0


def _is_unspaced_script(character: str) -> bool:
    """Return whether a character is from a script in which spaces do not mark where words end.

    This covers Chinese, Japanese, Korean and Thai.
    """
    return character >= "\u2e80" or "\u0e00" <= character <= "\u0eff"


def _is_non_ascii_punctuation(character: str) -> bool:
    return not character.isascii() and unicodedata.category(character)[0] == "P"
