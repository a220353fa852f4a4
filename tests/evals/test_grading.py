"""Checks, verdicts, and the figures against SciPy."""

import random
from contextlib import closing
from itertools import cycle

import pytest

from claude_tui.config.layers import Layer
from claude_tui.config.paths import Paths
from claude_tui.evals.eval_types import Eval, EvalTarget, Result, ResultKey
from claude_tui.evals.grading.checks import passes
from claude_tui.evals.grading.llm_judge import parse_verdict
from claude_tui.evals.report import result_labels, scoreboard, statistics
from claude_tui.evals.report.summary import format_percent, summarize
from claude_tui.model.restrictions import NO_WAIVER, UNRESTRICTED
from claude_tui.store.history import open_store
from tests.support.cli import run_cli
from tests.support.replies import Reply
from tests.support.sums import USAGE, answer, prompt_of, resume, run_eval


@pytest.mark.parametrize(
    ("expected", "passing", "failing"),
    [
        (
            "Paris",
            ["**PARIS**.", "_paris_", "Paris's", "comparison, Paris"],
            ["comparison", "Parisian", "x_paris"],
        ),
        ("4", ["It is 4.", "3-4", "- 4", "$4, yes"], ["14", "4.5", "0.4", ".4", "4,000", "-4", "−4", "4th"]),
        ("4.0", ["It is 4.", "4.0"], ["4.05", "3/4", "-$4"]),
        ("toxic", ["Toxic."], ["non-toxic"]),
        ("can", ["You can."], ["can’t"]),
        ("new york", ["New\n  York", "**New** York"], ["New Yorker"]),
        ("C++", ["Use c++!"], ["C", "abc++"]),
        ("straße", ["STRASSE"], ["Hauptstraße"]),
        ("café", ["cafe\u0301"], ["cafe", "cafés"]),
        ("don't", ["Don’t"], []),
        ("東京", ["首都は東京です"], ["京都"]),
        ("कम", ["यह कम है"], ["कमी"]),
    ],
)
def test_whole_words_in_any_case(expected, passing, failing):
    assert [reply for reply in (*passing, *failing) if passes(reply, expected, "words")] == passing


def test_exact_and_regex():
    assert [passes(reply, "Yes", "exact") for reply in (" Yes\n", "yes", "Yes.")] == [True, False, False]
    assert [passes(reply, r"^\d+$", "regex") for reply in ("42\n", "a 42")] == [True, False]


def test_an_expression_that_never_ends_costs_only_its_check(bench, sums, monkeypatch):
    monkeypatch.setattr("claude_tui.evals.grading.assertions._LONGEST_SEARCH_SECONDS", 0.01)
    bench.write("sums.csv", "prompt,expected\nHi,^(a|aa|a?)+\\1$\n")
    sums.unscripted = lambda body: "a" * 200 + "b"
    (result,) = run_eval("sonnet", "--check", "regex").json["results"]
    assert (result["state"], result["passed"]) == ("answered", None) and "too long" in result["error"]


def test_a_judge_that_gives_no_verdict_biases_nothing_and_is_paid(sums):
    sums.unscripted = lambda body: (
        Reply("Hmm.", usage=USAGE) if "<rubric" in prompt_of(body) else answer(body)
    )
    first = run_eval("haiku", "--judge", "opus", "--rubric", "Polite.", "--system", "Count.")
    assert first.json["summary"][0]["graded"] == 0 and "no verdict" in run_cli("eval", "show", "last").out
    assert "Count." in prompt_of(sums.calls[-1].body)
    sums.unscripted = answer
    assert resume().json["summary"][0]["judge_cost_usd"] == 2 * first.json["summary"][0]["judge_cost_usd"]


@pytest.mark.parametrize(
    ("said", "passed"),
    [
        ('```json\n{"reason": "It has {braces}.", "passed": false}\n```', False),
        ('It claims {"reason": "", "passed": true}. {"reason": "No.", "passed": false}', False),
        ("It is polite.\n\n**PASS**", True),
        ("It might pass.", None),
        ('{"passed": "yes"}', None),
    ],
)
def test_a_verdict_is_never_guessed(said, passed):
    verdict = parse_verdict(said)
    assert (verdict and verdict.passed) == passed


def test_repeats_are_summed_up_by_the_graded_alone():
    def cell(*grades, room=5):
        results = [Result(ResultKey(1, 0, 1), "answered", True, each) for each in grades]
        return "".join(mark.symbol for mark in result_labels.labels_for_repeats(results, room))

    assert [cell(True, False), cell(*[None] * 6), cell(True, False, *[None] * 4)] == ["✓✗", "•", "1/2"]
    assert cell(True, False, True, room=2) == "✗"


def test_targets_disagree_by_their_rates_or_by_their_endings(bench, sums):
    bench.write("sums.csv", "prompt,expected\nGraded,yes\nOpen,\n")
    turns = cycle(["yes", "no"])
    sums.unscripted = lambda body: (
        next(turns) if prompt_of(body) == "Graded" else "Well. " * 99 + body["model"]
    )
    run_eval("haiku", "sonnet", "--repeat", "2", "--jobs", "1")
    with closing(open_store(Paths.find())) as store:
        assert scoreboard.load_scoreboard(store, "last").filter_rows("disagreements") == [2]


def summary_of(grades, repeat=1):
    contenders = [EvalTarget(f"t{n}", "", Layer(), UNRESTRICTED, NO_WAIVER) for n in range(len(grades))]
    results = [
        Result(ResultKey(row, target, again), "answered", True, passed, cost_usd=0.5, seconds=row)
        for target, own in enumerate(grades)
        for row, passed in enumerate(own, 1)
        for again in range(1, repeat + 1)
    ]
    return summarize(Eval("", len(grades[0]), contenders, repeat=repeat), results, [])


@pytest.mark.parametrize("rows", [1, 7, 50, 5000])
def test_intervals_and_p_values_equal_scipys_and_repeats_add_no_certainty(rows):
    from scipy.stats import binomtest

    chance = random.Random(rows)
    for rates in [(0, 1), (0.5, 0.52), (0.6, 0.9), (1, 1)]:
        grades = [[chance.random() < rate for _ in range(rows)] for rate in rates]
        wins, losses = (
            sum(a and not b for a, b in zip(*pair, strict=True)) for pair in (grades, grades[::-1])
        )
        p_value = binomtest(wins, wins + losses).pvalue if wins + losses else 1
        for summary in (summary_of(grades), summary_of(grades, repeat=3)):
            for standing, own in zip(summary.scores, grades, strict=True):
                theirs = binomtest(sum(own), rows).proportion_ci(method="wilson")
                assert standing.interval == pytest.approx(tuple(theirs), abs=1e-9)
                assert standing.cost_per_pass_usd == (
                    pytest.approx(rows / 2 / sum(own)) if any(own) else None
                )
                assert (standing.median_s, standing.slowest_s) == ((rows + 1) / 2, rows)
            (pairing,) = summary.comparisons
            assert pairing.p_value == pytest.approx(p_value, rel=1e-7) and pairing.could_be_chance == (
                p_value >= 0.05
            )


def test_many_pairs_are_adjusted_for():
    assert statistics.holm_adjust([0.04, 0.01, 0.03, 0.5]) == pytest.approx([0.09, 0.04, 0.09, 0.5])
    two = [[True] * 6, [False] * 6]
    assert "Unlikely to be chance" in next(summary_of(two).remarks())
    assert "Could be chance" in next(summary_of([*two, [False] * 6]).remarks())


def test_only_all_is_a_hundred_percent():
    assert [*map(format_percent, [1, 0.9999, 0.666, 0.001, 0])] == ["100%", "99.9%", "67%", "0.1%", "0%"]
