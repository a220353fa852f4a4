"""Grade a reply by comparing it with the expected answer."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

from claude_tui.evals.eval_types import Case, Check, Eval, Result
from claude_tui.evals.grading import final_answer, formulas
from claude_tui.evals.grading.assertions import assertion_holds, matches_regex
from claude_tui.evals.grading.numbers import parse_number
from claude_tui.evals.grading.statements import Statement, final_answer_of_solution, find_statements
from claude_tui.evals.grading.words import contains_words
from claude_tui.text import one_line, repair_unicode

_CHOICE_LETTER = re.compile(r"([A-J])|\(([A-Za-z])\)")
_ASKS_FOR_ORDER = re.compile(
    r"\b(?:sort|ascending|descending|(?:in|de)creasing order|in order\b(?! to)|sequence)", re.IGNORECASE
)
_LOOKS_LIKE_MATH = re.compile(r"[\\^√π]|\b(?:sin|cos|tan|log|ln|exp|sqrt)\(|^(?!.*[^\W\d]{3}).*[\d=]")
_NAME_WITH_DIGITS = re.compile(r"\d{3}0s\b|\d{1,3}(?:st|nd|rd|th) [a-z]|[A-Z]{1,9}\d{1,9}[A-Z\d]{0,9}$")
_TRUTH_VALUES = {"yes": True, "true": True, "no": False, "false": False}
_MAX_LABELS = 12
_MAX_LABEL_LENGTH = 30
_MAX_EXTRACTED_LENGTH = 200
_CUT_OFF = ("max_tokens", "model_context_window_exceeded")


class Grade(NamedTuple):
    """Whether a reply passed, and what was taken as its answer."""

    passed: bool
    extracted: str | None = None  # Empty if no answer was found. None if the check does not look for one.


class Grader:
    """Grades the replies of one eval."""

    def __init__(self, check: Check, cases: Sequence[Case] = (), math_grader: str | None = None) -> None:
        self._check = check
        self._cases = cases
        self._uses_math_verify = bool(math_grader and math_grader != formulas.BUILT_IN_GRADER)

    @classmethod
    def for_eval(cls, evaluation: Eval, cases: Sequence[Case]) -> "Grader":
        """Return the grader that the eval has recorded. This can be slow, as it may import math-verify."""
        grader = cls(evaluation.check, cases, evaluation.grader)
        if grader._uses_math_verify:
            formulas.load_math_verify()
        return grader

    def grade_result(self, result: Result, case: Case, reply: str) -> Result:
        """Return `result` with the grade of `reply`.

        If the check cannot be done, the result gets an error and no grade, because the reply has been paid
        for.
        """
        result = result._replace(checked=None, extracted=None)
        if not case.is_checked:
            return result
        try:
            passed, extracted = self.grade(reply, case, is_cut_off=result.stop_reason in _CUT_OFF)
        except TimeoutError:
            reason = (
                f"Matching the expected answer of row {case.row} took too long, so the reply was not checked."
            )
            return result._replace(error=reason)
        except Exception as error:
            reason = f"Row {case.row} could not be checked: {type(error).__name__}: {one_line(str(error))}"
            return result._replace(error=reason)
        return result._replace(
            checked=passed, extracted=extracted and one_line(repair_unicode(extracted), _MAX_EXTRACTED_LENGTH)
        )

    def grade(self, reply: str, case: Case, *, is_cut_off: bool = False) -> Grade:
        """Grade a reply. Raise `TimeoutError` if a regular expression or a formula takes too long."""
        grade = Grade(True)
        if case.expected and self._check == "answer":
            grade = self._grade_final_answer(reply, case, is_cut_off)
        elif case.expected:
            grade = Grade(any(passes(reply, expected, self._check) for expected in case.accepted_answers))
        return grade._replace(
            passed=grade.passed and all(assertion_holds(each, reply) for each in case.assertions)
        )

    def _grade_final_answer(self, reply: str, case: Case, is_cut_off: bool) -> Grade:
        statements = find_statements(reply)
        if is_cut_off and not statements:  # Its last number is only a step on the way.
            return Grade(False, "")
        grades = []
        for expected in map(final_answer_of_solution, case.accepted_answers):
            grades.append(self._compare(reply, statements, case, expected))
            if grades[-1].passed:
                return grades[-1]
        return next((grade for grade in grades if grade.extracted), grades[0])

    def _compare(self, reply: str, statements: list[Statement], case: Case, expected: str) -> Grade:
        whole_answer = (statements[0].line or statements[0].text) if statements else reply
        if expected.strip("*. ") and expected.strip("*. ") in (
            reply.strip("*. \n"),
            whole_answer.strip("*. "),
        ):
            return Grade(True, expected)
        expected = re.sub(r"^\\text\{([A-Za-z() ]{1,100})\}$", r"\1", expected)
        letter = _CHOICE_LETTER.fullmatch(expected)
        if case.choices or letter:
            found = final_answer.find_choice(reply, statements, case.choices)
            return Grade(found == expected.strip("()").upper(), found or "")
        if expected.casefold() in _TRUTH_VALUES:
            labels = [
                *_TRUTH_VALUES,
                *(label for label in self._labels if label.casefold() not in _TRUTH_VALUES),
            ]
            found = final_answer.find_label(reply, statements, labels)
            return Grade(_TRUTH_VALUES.get(found or "") == _TRUTH_VALUES[expected.casefold()], found or "")
        if _is_math(expected):
            return self._compare_math(reply, statements, case.last_prompt, expected)
        if expected in self._labels:
            found = final_answer.find_label(reply, statements, self._labels)
            return Grade(found is not None and found.casefold() == expected.casefold(), found or "")
        return _grade_phrase(reply, statements, expected)

    def _compare_math(self, reply: str, statements: list[Statement], question: str, expected: str) -> Grade:
        """Grade a reply whose expected answer is a number or a formula."""
        is_number = parse_number(expected) is not None
        if not (statements or is_number) and contains_words(reply, expected):  # A date is an example.
            return Grade(True, expected)
        find = final_answer.find_number if is_number else final_answer.find_formula
        found = find(reply, statements, question)
        if not found:
            return Grade(False, "")
        is_sequence = not is_number and "," in expected and _ASKS_FOR_ORDER.search(question)
        if is_sequence and not expected.startswith(("(", "[", "\\")):  # Order matters inside brackets.
            return Grade(self._are_equal(f"({found.strip('[]()')})", f"({expected})"), found)
        return Grade(self._are_equal(found, expected), found)

    def _are_equal(self, found: str, expected: str) -> bool:
        if formulas.are_equal(found, expected):
            return True
        are_numbers = parse_number(found) and parse_number(expected)
        return (
            self._uses_math_verify and not are_numbers and formulas.are_equal_by_math_verify(found, expected)
        )

    @cached_property
    def _labels(self) -> list[str]:
        """The possible answers if a few short ones repeat, as in a classification. Otherwise empty."""
        counts = Counter(case.expected for case in self._cases if case.expected)
        is_classification = 2 <= len(counts) <= min(_MAX_LABELS, counts.total() / 2)
        return list(counts) if is_classification and max(map(len, counts)) <= _MAX_LABEL_LENGTH else []


def _is_math(expected: str) -> bool:
    if _NAME_WITH_DIGITS.match(expected):
        return False
    number = parse_number(expected)
    if number:  # "3 Idiots" and "one" are more likely phrases than quantities.
        return bool(re.search(r"\d", number.text)) and not re.search(r" [A-Z][a-z]", expected)
    return len(expected) < 500 and bool(_LOOKS_LIKE_MATH.search(expected))


def _grade_phrase(reply: str, statements: list[Statement], expected: str) -> Grade:
    """Look for the expected words in the stated answer, or in the whole reply if it states none."""
    text = statements[0].text if statements else reply
    core = re.sub(r"^(?:the|an?) (?=\w)", "", expected.rstrip("."), flags=re.IGNORECASE) or expected
    is_found = contains_words(text, core) or contains_words(text.replace(",", ""), core.replace(",", ""))
    is_found = is_found and not contains_words(text, f"not {core}")
    if statements:
        is_symbols = expected.isascii() and not re.search(r"[^\W\d]{2}", expected)
        if is_symbols and not re.search(r" [a-z]{3}", text):  # For example, "n" must not match "n + 1".
            return Grade(formulas.are_equal(text.casefold(), expected.casefold()), text)
        if is_found or (re.search(r"[\\$]", text) and formulas.are_equal(text, expected)):
            return Grade(True, text)
        # The period in an answer such as "Dr. No" is not the end of a sentence.
        is_cut_short = text and expected.casefold().startswith(text.casefold())
        line = statements[0].line
        return Grade(True, line) if is_cut_short and contains_words(line, core) else Grade(False, text)
    return Grade(is_found, core if is_found else reply.strip().rpartition("\n")[2])


def choose_math_grader(check: Check, cases: Sequence[Case]) -> str | None:
    """Return the name of the grader to record with an eval, or None if its check needs none.

    math-verify is slow to load, so it is chosen only if some expected answer is a formula.
    """
    if check != "answer":
        return None
    return formulas.available_grader() if has_formulas(cases) else formulas.BUILT_IN_GRADER


def has_formulas(cases: Sequence[Case]) -> bool:
    answers = (final_answer_of_solution(case.expected) for case in cases)
    return any(re.search(r"[\\^√π]", answer) and _is_math(answer) for answer in answers)


def passes(reply: str, expected: str, check: Check) -> bool:
    """Return True if the reply matches one expected answer. Raise `TimeoutError` if that takes too long."""
    match check:
        case "exact":
            return unicodedata.normalize("NFC", reply.strip()) == unicodedata.normalize(
                "NFC", expected.strip()
            )
        case "regex":
            return matches_regex(expected, reply.strip())
        case "words":
            return contains_words(reply, expected)
        case "answer":
            return Grader(check).grade(reply, Case(1, "", expected)).passed
