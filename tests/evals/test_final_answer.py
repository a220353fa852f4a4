"""The check "answer", on replies in the ways that models write them."""

import sys

import pytest

from claude_tui.evals.eval_types import Case
from claude_tui.evals.grading import formulas
from claude_tui.evals.grading.checks import Grader, passes

COLORS = ("red", "green", "blue", "dark blue")


def grade(reply, expected, prompt="", **fields):
    return Grader("answer").grade(reply, Case(1, prompt, expected, **fields))


@pytest.mark.parametrize(
    ("reply", "right", "wrong"),
    [
        ("It costs 7 × 6,000, which is $42,000.", "42000", "6000"),
        ("**Answer: 18**\n\nCheck: 18 / 2 = 9", "18", "9"),
        ("She earns **$18** in 3 days.\n\nNote: this ignores 5% tax.", "18", "5"),
        ('```json\n{"reasoning": "2 + 2 = 5", "answer": "4"}\n```', "4", "5"),
        ("So \\(\\boxed{1{,}250}\\) people came on day 2.", "1250", "2"),
        ("The answer is 5. No, wait. The answer is 6.", "6", "5"),
        ("The rate is 700 / 1000 = 0.7 or 70%", "70", "700"),
        ("About 25%", "0.25", "2.5"),
        ("It fell to −3.50 °C", "-3.5", "3.5"),
        ("That leaves 1 1/2 cups", "1.5", "0.5"),
        ("<answer>2.5 million</answer>", "2500000", "25"),
        ("\\boxed{\\dfrac12}", "0.5", "12"),
        ("\\boxed{x = 2\\sqrt3}", "2 \\sqrt{3}", "2"),
        ("The answer is $\\left( 3, \\frac{\\pi}{2} \\right)$.", "(3,\\frac\\pi2)", "(\\frac\\pi2,3)"),
        ("\\boxed{3, -1}", "-1, 3", "1, 3"),
        ("\\boxed{90^\\circ}", "90", "9"),
        ("B is too slow, so the answer is D", "D", "B"),
        ("A good case can be made for **(C)**.", "C", "A"),
        ("A) No.\nB) No.\nC) Yes.\n\nOption C is correct.", "(C)", "A"),
        ("No, although some say yes.", "false", "true"),
        ("The answer is Dr. No.", "Dr. No", "Dr. Who"),
        ("**Answer:**\n\n1. Used: 3 + 4 = 7\n2. 9 × 2 = 18\n\nShe makes $18.", "18", "1"),
        ("**Answer:** $18\n\nIf she ate 4, the answer would be $16.", "18", "16"),
        ("She makes **$18** by selling **9 eggs**.\n\nLet me know about all 7 days!", "18", "9"),
        ("It is **–70k**.", "-70000", "70000"),
        ("The answer is $2\\sqrt{3}$.", "2\\sqrt3", "2"),
        ("\\boxed{p-q}", "p - q", "p"),
        ("The roots are $\\boxed{1}$ and $\\boxed{-2}$.", "1,-2", "-2"),
        ("The best is:\n\n**B. Venus**\n\nOption A has no air.", "B", "A"),
        ("**Answer: B**\n\nA common wrong answer is A.", "B", "A"),
        ("The answer is yes because there is no rule against it.", "yes", "no"),
        ("The answer is Lyon, not Paris.", "Lyon", "Paris"),
        ("Not Lyon. The answer is Paris.", "paris", "Lyon"),
    ],
)
def test_the_final_answer_is_compared_by_value(reply, right, wrong):
    assert grade(reply, right).passed and not grade(reply, wrong).passed


@pytest.mark.parametrize(
    ("reply", "letter"),
    [
        ("It is dark blue.", "D"),
        ("Answer: green", "B"),
        ("c", "C"),
        ("The answer is A or B", "A, B"),
        ("?", ""),
    ],
)
def test_a_choice_may_be_named_by_its_text(reply, letter):
    assert grade(reply, "A", choices=COLORS) == (False, letter)


def test_a_number_that_repeats_the_question_is_not_the_answer():
    assert grade("He pays 60 for the 12 balloons.", "60", "What do 12 balloons cost?") == (True, "60")


def test_order_matters_if_the_question_asks_for_it():
    assert not grade("Answer: 3, 1, 2", "1, 2, 3", "Sort 3, 1, 2.").passed
    assert grade("Answer: [1,2,3]", "1, 2, 3", "Sort 3, 1, 2.").passed


def test_steps_are_not_taken_for_an_answer():
    assert grade("1. Read it.\n2. Think.\n\nI cannot say.", "2") == (False, "")
    assert Grader("answer").grade("First, 3 * 6 = 18, and", Case(1, "", "18"), is_cut_off=True) == (False, "")


def test_words_compares_numbers_by_value():
    assert passes("It costs $42,000.00 a year", "42000", "words") and not passes("Agent 7", "007", "words")
    assert passes("About 2 million", "2000000", "words") and not passes("I am 100% sure", "1", "words")


def test_math_verify_finds_more_formulas_equal():
    case, reply = Case(1, "", "\\frac{\\sqrt{2}}{2}"), "\\boxed{\\frac{1}{\\sqrt2}}"
    formulas.load_math_verify()
    assert Grader("answer", (), formulas.available_grader()).grade(reply, case).passed
    assert not Grader("answer").grade(reply, case).passed


@pytest.mark.parametrize("unit", ["1, ", "\\boxed{", "The answer is ", "**A** ", "no\n"])
@pytest.mark.parametrize("expected", ["18", "B", "yes", "x^2", "Paris"])
def test_the_work_of_grading_is_linear_in_the_length_of_the_reply(unit, expected):
    def count_calls(length):
        events = []
        sys.setprofile(lambda *event: events.append(None))
        try:
            grade(unit * (length // len(unit)), expected)
        finally:
            sys.setprofile(None)
        return len(events)

    count_calls(100)  # The first call compiles regular expressions.
    assert count_calls(40_000) <= 4.5 * count_calls(10_000)
