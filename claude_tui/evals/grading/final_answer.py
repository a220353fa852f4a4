"""Find the answer that a reply ends on, when it should be a number, a choice, a label, a formula or a phrase.

A stated answer always comes first. Without one, each function falls back on the way that such an answer is
usually written, such as in bold type in the last paragraph.
"""

import re
from collections.abc import Sequence
from string import ascii_uppercase

from claude_tui.evals.grading import formulas
from claude_tui.evals.grading.numbers import (
    Number,
    find_numbers,
    last_number_word,
    parse_number,
    simplify_numbers,
)
from claude_tui.evals.grading.statements import Statement
from claude_tui.evals.grading.words import find_words

_ENDING_LENGTH = 3000
_BOLD = re.compile(r"\*\*([^*\n]{1,300})\*\*")
_HEADING = re.compile(r"(?:step|case|part|option|day|year|week) \d|\d{1,2}[.)] |.*:$", re.IGNORECASE)
_AFTERTHOUGHT = re.compile(
    r"^[#*_( ]{0,9}(?:(?:let me |let's |to |we can |quick )?"
    r"(?:check|verify|verification|double.check)|note|let me know|would you like)\b",
    re.IGNORECASE | re.MULTILINE,
)
_LIST_NUMBER = re.compile(r"^[ ]{0,9}\d{1,2}[.)] (?=\S)", re.MULTILINE)
# The rest of a sentence that gives a reason or a contrast, and so mentions things that are not the answer.
_REASON = re.compile(
    r"(?<=[\w*)%]),? (?:because|since|although|even though|whereas|unlike|during|by \w{2,20}ing)\b"
    r"(?:[^.,=\n]|[.,]\d){0,300}(?=[.\n]|$)"
)
_STARTS_AS_FORMULA = re.compile(
    r"\$?-?[\d.]{1,30} ?(?:[π√]|\\(?:pi|sqrt)|\^(?!\{?\\circ)|[-+] ?(?:√|\\sqrt))"
)
_ASIDE = re.compile(r" \([^()]{1,200}\)")
_MARKUP = re.compile(r"\\(?:text\w{0,2}|math\w{2}|boxed)|\\[()\[\]]|[*_`{}]")
_INLINE_MATH = re.compile(r"\$\$?([^$]{1,500})\$|\\[(\[](.{1,500}?)\\[)\]]", re.DOTALL)
_STARTS_WITH_LETTER = re.compile(
    r"""[\s:"'$#>-]{0,9}(?i:(?:option|choice|letter)[ ])?
    (?:[(\[](?P<enclosed>[A-Za-z])[)\]]
      | (?P<marked>[A-Za-z])(?:\)|[.:$"']{0,2}[ ]{0,9}$)
      | (?P<bare>[A-Z])(?![\w'’/-]))""",
    re.VERBOSE,
)
_ANOTHER_LETTER = re.compile(r"[ ]?(?:,|and|or|&)[ ]?\(?([A-Z])\)?(?=[.,]|$| and| or)")
_CALLED_CORRECT = re.compile(
    r"(?<![\w'’])\(?([A-Z])\)?(?: \([^()]{1,100}\))?"
    r" is (?:the )?(?:correct|right|best|most \w{1,20} (?:answer|option))"
)
_CALLED_THE_ONE = re.compile(r"\bis:?\s{1,3}\(?([A-Z])[.)](?= \w)")
_NO_BEFORE_NOUN = re.compile(
    r"\bno (?!because|since|as\b|and|it\b|th(?:is|ere|ey|at|e)\b|s?he\b)(?=[a-z])", re.IGNORECASE
)
_LABEL_END = re.compile(r"[,.!:;\n—–(]| - | (?:it|this|there|they|because)\b")
_NAMED_LETTER = re.compile(r"(?<!\w)\(([A-Z])\)|\b(?:[Oo]ption|[Cc]hoice) ([A-Z])\b")
# "A" and "I" are also words, so they count only if no word follows.
_LONE_LETTER = re.compile(r"(?<![\w'’°.=/-])(?:[B-HJ-Z]|[AI](?! [a-z]))(?![\w'’(/-]|\.\w| ?=)")


def _ending(reply: str) -> str:
    """Return the last part of a reply, without a closing note or check that follows the answer."""
    ending = reply[-_ENDING_LENGTH:]
    afterthought = _AFTERTHOUGHT.search(ending)
    if afterthought:
        before, after = ending[: afterthought.start()].strip(), ending[afterthought.end() :].strip()
        is_last_paragraph = "\n\n" not in after and re.search(r"\d", before.rpartition("\n")[2])
        if (_bold_texts(before) or is_last_paragraph) and not _bold_texts(after):
            return before
    return ending.strip()


def _bold_texts(text: str) -> list[str]:
    """Return the passages in bold type that are not headings, starting with the last."""
    return [match[1] for match in _BOLD.finditer(text) if not _HEADING.match(match[1])][::-1]


def find_number(reply: str, statements: Sequence[Statement], question: str) -> str | None:
    """Return the number that the reply gives as its answer, or a formula if it states one instead."""
    for statement in statements:
        text = _plain(statement.text)
        if statement.is_delimited and not re.search(r"[^\W\d]{2,20} [^\W\d]{2}| [a-z]{3}", text):
            return statement.text
        if _STARTS_AS_FORMULA.match(statement.text.strip("*")) and "=" not in text:
            return find_formula(reply, [statement], question)
        if (
            statement.is_delimited
            or parse_number(text.rstrip("."))
            or re.match(r"[-$€£¥₹~≈ ]{0,4}\.?\d", text)
        ):
            number = _number_in_sentence(statement.text, question)
            return number or statement.text
    for statement in statements:
        is_first_step = "=" in statement.text and "=" in statement.line[len(statement.text) :]
        if number := _number_in_sentence(statement.line if is_first_step else statement.text, question):
            return number
    if parse_number(_plain(reply[:100]).rstrip(".")) and len(reply) < 100:
        return _plain(reply).rstrip(".")
    ending = _LIST_NUMBER.sub("", _ending(reply))
    lines = [line for line in ending.split("\n") if any(find_numbers(_plain(line)))]
    if not lines:
        return last_number_word(ending.rpartition("\n")[2])
    first_line = reply.lstrip().partition("\n")[0].strip()
    if _BOLD.fullmatch(first_line) and parse_number(_plain(first_line)):
        return _plain(first_line)
    # A reply may open with its answer in bold, and explain it afterwards.
    bold_lines = [
        line for line in lines if any(any(find_numbers(_plain(each))) for each in _bold_texts(line))
    ]
    is_only_bold = len(bold_lines) == 1 and reply.lstrip().startswith(bold_lines[0].strip())
    last_line = bold_lines[0] if is_only_bold else lines[-1]
    return _number_in_sentence(last_line, question, may_lead=False)


def _plain(text: str) -> str:
    return _MARKUP.sub("", simplify_numbers(text)).strip()


def _number_in_sentence(sentence: str, question: str, *, may_lead: bool = True) -> str | None:
    """Return the number that a sentence gives as its result. With `may_lead`, it can come first."""
    if re.search(r"\d", without_reason := _REASON.sub("", sentence)):
        sentence = without_reason
    for passage in (*_bold_texts(sentence), _ASIDE.sub("", sentence), sentence):
        before, equals, text = _plain(passage).rpartition("=")
        numbers = list(find_numbers(text)) or list(find_numbers(before))
        if len(numbers) == 2 and "%" in numbers[1].text and numbers[0].equals(numbers[1]):
            return numbers[1].text  # In "0.7, or 70%", the percentage matches either way of asking.
        if len(numbers) == 1 or (
            numbers and (equals or may_lead) and not text[: numbers[0].start].strip("$ ≈")
        ):
            return numbers[0].text
        if numbers:
            return _last_new_number(numbers, question).text
    return None


def _last_new_number(numbers: Sequence[Number], question: str) -> Number:
    """Return the last number that does not merely repeat the question, as 3 does in "$18 for the 3 days"."""
    given = {number.value for number in find_numbers(simplify_numbers(question[-_ENDING_LENGTH:]))}
    return next((number for number in reversed(numbers) if number.value not in given), numbers[-1])


def find_formula(reply: str, statements: Sequence[Statement], question: str) -> str | None:
    """Return the formula that the reply gives as its answer."""
    if delimited := next((statement.text for statement in statements if statement.is_delimited), None):
        return delimited
    passage = statements[0].text if statements else _ending(reply).rpartition("\n\n")[2]
    bold = _bold_texts(passage)
    passage = bold[0] if bold else passage
    if inline := _INLINE_MATH.findall(passage):
        passage = "".join(inline[0 if statements else -1]).strip()
    elif not (statements or bold) and (len(passage) > 100 or re.search(r"[^\W\d]{3} [^\W\d]{2}", passage)):
        return find_number(reply, statements, question)
    return passage.strip(". ") or None


def find_choice(reply: str, statements: Sequence[Statement], choices: Sequence[str]) -> str | None:
    """Return the letter that the reply chooses, or several joined by commas if it does not settle on one.

    `choices` holds the text of each choice. It is empty if only the prompt's own text lists them.
    """
    letters = ascii_uppercase[: len(choices)] or ascii_uppercase
    for statement in statements:
        if stated := _stated_choice(_MARKUP.sub("", statement.text), choices, letters):
            return stated
    ending = _MARKUP.sub("", _ending(reply))
    first_line, _, other_lines = _MARKUP.sub("", reply[:_ENDING_LENGTH]).strip().partition("\n")
    opening = re.match(r"[# ]{0,9}\(?([A-Za-z])(?:[).:](?:\s|$)| [-–—] |$)", first_line)
    goes_through_all = (
        opening and opening[1] in "Aa" and re.search(r"(?m)^[#\- ]{0,9}\(?[Bb][).:]", other_lines)
    )
    last_paragraph = _ending(reply).rpartition("\n\n")[2]
    bold = [_stated_choice(text, choices, letters) for text in _bold_texts(last_paragraph)]
    all_bold = {_stated_choice(text, choices, letters) for text in _bold_texts(_ending(reply))} - {None}
    candidates = [
        *reversed(_CALLED_CORRECT.findall(ending)),
        *(bold if len(set(bold)) == 1 else ()),
        opening[1].upper() if opening and not goes_through_all else None,
        *(
            _stated_choice(text, choices, letters)
            for text in _bold_texts(reply[:_ENDING_LENGTH].strip().partition("\n")[0])
        ),
        *(all_bold if len(all_bold) == 1 else ()),
        *reversed(_CALLED_THE_ONE.findall(ending)),
        *("".join(groups) for groups in reversed(_NAMED_LETTER.findall(ending))),
        _choice_named_in(last_paragraph, choices),
        *reversed(_LONE_LETTER.findall(ending)),
    ]
    return next((found for found in candidates if found and found[0] in letters), None)


def _stated_choice(text: str, choices: Sequence[str], letters: str) -> str | None:
    start = _STARTS_WITH_LETTER.match(text)
    letter = start[start.lastgroup or 0].upper() if start else "?"
    may_be_a_word = (
        start
        and start["bare"] in ("A", "I")
        and re.match(r" (?!because|since|as\b|and|or)[a-z]", text[start.end() :])
    )
    if start and letter in letters and not may_be_a_word:
        another = _ANOTHER_LETTER.match(text, start.end())
        return f"{letter}, {another[1]}" if another else letter
    named = _NAMED_LETTER.search(text)
    if named and (named[1] or named[2]) in letters:
        return named[1] or named[2]
    same = [
        letters[index]
        for index, choice in enumerate(choices)
        if formulas.are_equal(text.casefold(), choice.casefold())
    ]
    return same[0] if len(same) == 1 else _choice_named_in(text, choices)


def _choice_named_in(text: str, choices: Sequence[str]) -> str | None:
    label = _last_label(text, choices)
    return ascii_uppercase[choices.index(label)] if label else None


def _last_label(text: str, labels: Sequence[str]) -> str | None:
    """Return the last label in the text that has no "not" before it. The longest of a tie wins."""
    text = _REASON.sub("", text)
    if "no" in labels:  # In "there is no rule", it is not an answer.
        text = _NO_BEFORE_NOUN.sub("", text)
    ends = {}
    for label in labels:
        negated = {position + len("not ") for position in find_words(text, f"not {label}")}
        if positions := [
            position for position in find_words(text, label.rstrip(".")) if position not in negated
        ]:
            ends[label] = (positions[-1] + len(label.rstrip(".")), len(label))
    return max(ends, key=ends.__getitem__, default=None)


def find_label(reply: str, statements: Sequence[Statement], labels: Sequence[str]) -> str | None:
    """Return the one of `labels`, such as "yes" and "no", that the reply gives as its answer."""

    def leading_label(text: str) -> str | None:
        first_words = _LABEL_END.split(_MARKUP.sub("", text[:300]).strip("\"'# "), maxsplit=1)[0]
        return next(
            (label for label in labels if label.casefold() == first_words.strip("\"' ").casefold()), None
        )

    stated = (leading_label(each.text) or _last_label(each.text, labels) for each in statements)
    bold = map(leading_label, _bold_texts(_ending(reply)))
    return (
        next(filter(None, stated), None)
        or next(filter(None, bold), None)
        or leading_label(reply.lstrip())
        or _last_label(_ending(reply), labels)
    )
