"""Running a public benchmark's file from the command line."""

import json

import pytest

from tests.support.batches import Batches
from tests.support.cli import run_cli
from tests.support.replies import Reply

ROWS = [{"question": f"What is {n} + 10?", "answer": f"Add them.\n#### {n + 10}"} for n in range(1, 7)]


@pytest.fixture
def run(bench, sums):
    def run(*arguments, rows=ROWS):
        bench.write("test.jsonl", "".join(json.dumps(row) + "\n" for row in rows))
        return run_cli("eval", "run", "test.jsonl", *arguments)

    return run


def test_the_first_row_is_shown_and_each_result_has_its_answer(run, sums):
    result = run("haiku", "--limit", "3", "--json")
    assert "Prompt: question. Answer: answer. Check: answer.\n  Row 1: What is 1 + 10?\n" in result.err
    assert "Expected: 11\n" in result.err and len(sums.calls) == 3
    graded = [(each["extracted"], each["passed"]) for each in result.json["results"]]
    assert graded == [("11", True), ("12", True), ("14", False)] and result.json["grader"] == "built-in"
    assert "Answer found: 14" in run_cli("eval", "export", "last", "--format", "html").out


def test_a_reply_without_an_answer_is_counted_separately(run, sums):
    sums.unscripted = lambda body: Reply("I cannot say.")
    assert "no answer was found in 6 replies" in run("haiku").out
    assert run_cli("eval", "show", "last", "--json").json["summary"][0]["no_answer"] == 6


def test_a_finished_eval_is_graded_again_without_a_request(run, sums):
    sums.unscripted = lambda body: Reply("Not 11. The answer is 12.")
    assert run("haiku", "--check", "words", "--json").json["summary"][0]["passed"] == 2
    result = run_cli("eval", "show", "last", "--check", "answer", "--json")
    assert "1 grade changed" in result.err and result.json["summary"][0]["passed"] == 1
    assert run_cli("eval", "show", "last", "--json").json == result.json and len(sums.calls) == 6


def test_fail_under_sets_the_exit_status(run):
    result = run("haiku", "sonnet", "--fail-under", "70%")
    assert result.status == 1 and "haiku scored 66.67%" in result.err and "sonnet scored" not in result.err
    assert run_cli("eval", "show", "last", "--fail-under", "66").status == 0
    assert run("haiku", "--fail-under", "1", rows=[{"question": "1?"}]).status == 2


def texts_of(body):
    return [(message["role"], message["content"][-1]["text"]) for message in body["messages"]]


def test_turns_are_asked_in_order_and_the_last_reply_is_graded(run, sums):
    sums.unscripted = lambda body: Reply(f"Reply {len(body['messages'])}")
    rows = [{"turns": ["First", "Second"], "answer": 3}]
    [result] = run("haiku", "--json", rows=rows).json["results"]
    assert result["passed"] and result["text"] == "Assistant: Reply 1\n\nUser: Second\n\nAssistant: Reply 3"
    assert texts_of(sums.calls[-1].body) == [("user", "First"), ("assistant", "Reply 1"), ("user", "Second")]
    assert run("haiku", "--batch", rows=rows).status == 2 and len(sums.calls) == 2


@pytest.mark.parametrize("flags", [(), ("--batch",)])
def test_examples_are_sent_as_messages(run, sums, flags):
    Batches(sums)
    bodies = []
    sums.unscripted = lambda body: bodies.append(body) or Reply("4")
    turns = [("user", "1 + 1"), ("assistant", "2"), ("user", "2 + 2")]
    messages = [{"role": role, "content": text} for role, text in [("system", "Add."), *turns]]
    result = run("haiku", "--json", *flags, rows=[{"input": messages, "ideal": "4"}])
    assert result.json["results"][0]["passed"]
    assert texts_of(bodies[-1]) == turns and "Add." in json.dumps(bodies[-1]["system"])
