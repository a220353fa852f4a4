"""Read the choices of a multiple-choice row, and work out which of them its answer means."""

import re
from collections.abc import Sequence
from string import ascii_uppercase
from typing import Any, Literal, NamedTuple, get_args

from claude_tui.evals.dataset.data_rows import MISSING, DataRow, NumberText, RowError
from claude_tui.text import one_line

# How a file refers to the correct choice, in the order in which the forms are tried. An index counts from 0,
# and a position from 1.
AnswerForm = Literal["label", "index", "text", "position"]
_LETTER_MARK = re.compile(r"(?<![^\s,;|'\"])\(?([A-Za-z]) ?[).:]\s{0,9}")


class Choices(NamedTuple):
    """The choices of one row. The model sees them as A, B and so on, whatever the file's labels are."""

    texts: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()  # The file's own labels, or the letters if it has none.

    def as_lines(self) -> str:
        return "\n".join(
            f"{letter}. {text}" for letter, text in zip(ascii_uppercase, self.texts, strict=False)
        )

    def letter_for(self, answer: str, form: AnswerForm) -> str | None:
        """Return the letter of the choice that `answer` refers to in the given form, or None."""
        if form in ("index", "position"):
            index = (
                int(float(answer)) - (form == "position") if re.fullmatch(r"\d{1,2}(\.0)?", answer) else -1
            )
            return ascii_uppercase[index] if 0 <= index < len(self.texts) else None
        if form == "label":
            # "B. Paris" means choice B, but "E. coli" may be the text of any choice.
            marked = None if answer in self.texts else _LETTER_MARK.match(answer)
            wanted, candidates = marked[1] if marked else answer.strip("(). "), self.labels
        else:
            wanted, candidates = answer, self.texts
        folded = [candidate.casefold() for candidate in candidates]
        if wanted in candidates:
            return ascii_uppercase[candidates.index(wanted)]
        return ascii_uppercase[folded.index(wanted.casefold())] if wanted.casefold() in folded else None


def read_choices(row: DataRow, columns: Sequence[str]) -> Choices:
    """Return the row's choices. `columns` is either one column with all of them, or one column for each."""
    if len(columns) > 1:
        pairs = [(letter, row.text(column)) for letter, column in zip(ascii_uppercase, columns, strict=False)]
        while pairs and not pairs[-1][1]:  # Some questions have fewer choices than others.
            pairs.pop()
    else:
        pairs = _labeled_choices(row, columns[0])
    if len(pairs) == 1 or len(pairs) > len(ascii_uppercase):
        raise RowError(
            row.line,
            f"a question needs 2 to 26 choices, but {', '.join(columns)} has {len(pairs)}.",
            "Write them as a list, one on each line, or as: A) red B) green",
        )
    return Choices(tuple(text for _, text in pairs), tuple(label for label, _ in pairs))


def _labeled_choices(row: DataRow, column: str) -> list[tuple[str, str]]:
    value = row.structured(column)
    items: list[tuple[Any, Any]]
    if isinstance(value, dict) and isinstance(value.get("text"), list):
        labels = value.get("label")
        has_labels = isinstance(labels, list) and len(labels) == len(value["text"])
        items = list(
            zip(value["label"] if has_labels else ascii_uppercase + "?", value["text"], strict=False)
        )
    elif isinstance(value, dict):
        items = [(label, text) for label, text in value.items() if text is not None]
    elif (
        isinstance(value, list) and value and all(isinstance(item, dict) and "text" in item for item in value)
    ):
        items = [
            (item.get("label", letter), item["text"])
            for letter, item in zip(ascii_uppercase + "?", value, strict=False)
        ]
    else:
        if isinstance(value, list):
            texts = _without_letters([row.as_text(item, column) for item in value])
        else:
            texts = [] if value is MISSING else _split_text(row.text(column))
        items = list(zip(ascii_uppercase + "?", texts, strict=False))
    return [(row.as_text(label, column), row.as_text(text, column)) for label, text in items]


def _without_letters(texts: list[str]) -> list[str]:
    """Remove the marks "A)", "B)" and so on, if every choice starts with its own."""
    marks = [_LETTER_MARK.match(text) for text in texts]
    if "".join(mark[1].upper() for mark in marks if mark) != ascii_uppercase[: len(texts)]:
        return texts
    return [text[mark.end() :] for text, mark in zip(texts, marks, strict=True) if mark]


def _split_text(text: str) -> list[str]:
    """Split a text such as "a) red, b) green", or one with a choice on each line or between separators."""
    all_marks = list(_LETTER_MARK.finditer(text))
    line_marks = [mark for mark in all_marks if mark.start() == 0 or text[mark.start() - 1] == "\n"]
    for marks, padding in ((line_marks, " \n"), (all_marks, ",;| \n")):
        if len(marks := _in_alphabet_order(marks)) > 1 and marks[0].start() == 0:
            ends = [*(mark.start() for mark in marks[1:]), len(text)]
            return [text[mark.end() : end].strip(padding) for mark, end in zip(marks, ends, strict=True)]
    separator = next((each for each in ("\n", "|", ";", ", ", ",") if each in text), "\n")
    return [part.strip() for part in text.split(separator) if part.strip()]


def _in_alphabet_order(marks: Sequence[re.Match[str]]) -> list[re.Match[str]]:
    """Return the first mark with the letter A, then the next one with B, and so on."""
    kept: list[re.Match[str]] = []
    for mark in marks:
        is_next_letter = mark[1].upper() == ascii_uppercase[len(kept) : len(kept) + 1]
        if is_next_letter and (not kept or mark[1].isupper() == kept[0][1].isupper()):
            kept.append(mark)
    return kept


def usable_answer_forms(rows: Sequence[tuple[Choices, Sequence[str]]], has_numbers: bool) -> list[AnswerForm]:
    """Return the forms in which the answers can refer to their choices, judging by all the rows together.

    Each row is its choices and its answers. One row is not enough: with the choices 1, 2 and 3, the answer 2
    may be a text or an index. `has_numbers` says whether the file marks the answers as numbers.
    """
    pairs = [(choices, answer) for choices, answers in rows if choices.texts for answer in answers]
    forms: tuple[AnswerForm, ...] = get_args(AnswerForm)
    misses = {
        form: sum(choices.letter_for(answer, form) is None for choices, answer in pairs) for form in forms
    }
    best = [form for form in forms if misses[form] == min(misses.values())]
    if best[:2] == ["index", "text"] and not has_numbers:
        return best[:2]
    return best[:1]


def answer_letter(row: DataRow, choices: Choices, answer: str, forms: Sequence[AnswerForm]) -> str:
    """Return the letter of the choice that `answer` means. Raise `RowError` if that is not clear."""
    letters = sorted({letter for form in forms if (letter := choices.letter_for(answer, form))})
    if len(letters) > 1:
        raise RowError(
            row.line,
            f"the answer {one_line(answer, 40)} could be an index or a choice's text, so it could "
            f"be {' or '.join(letters)}.",
            "Write the answers as letters, and name that column with --expected.",
        )
    # A file may mix letters and texts, but a stray number is not taken for an index.
    letter = next(iter(letters), None) or choices.letter_for(answer, "label")
    if letter is None and not ("index" in forms and answer.isdecimal()):
        letter = choices.letter_for(answer, "text")
    if letter is None:
        raise RowError(
            row.line,
            f"the answer {one_line(answer, 40)} is not one of the {len(choices.texts)} choices.",
            "It must be a letter, an index that counts from 0, or a choice's text.",
        )
    return letter


def is_number(value: Any) -> bool:
    return isinstance(value, NumberText) or type(value) in (int, float)
