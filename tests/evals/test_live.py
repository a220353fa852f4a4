"""Running an eval now."""

import csv
import io
import os
import random
import signal
import subprocess
import threading
import time
from collections import Counter

import pytest

from tests.support.bench import ADDRESSES
from tests.support.cli import COMMAND, run_cli
from tests.support.pages import visible_text
from tests.support.pseudo_terminal import PseudoTerminal
from tests.support.replies import Failure, Reply, tool_use
from tests.support.sums import answer, prompt_of, resume, run_eval, sums_csv

posix = pytest.mark.skipif(os.name != "posix", reason="needs signals")
SONNET_USD = 0.003  # for the usage of each reply


def test_one_line_compares_models(sums):
    result = run_eval("haiku", "sonnet,effort=low", "--repeat", "2")
    assert result.status == 0 and "24 requests, estimated cost $0.06" in result.err
    found = result.json
    assert [(each["row"], each["target"], each["repeat"]) for each in found["results"]] == [
        (row, target, n) for row in range(1, 7) for target in ("haiku", "sonnet,effort=low") for n in (1, 2)
    ]
    assert (
        found["results"][2].items()
        >= {"text": "It is **11**, gladly.", "passed": True, "cost_usd": SONNET_USD, "error": None}.items()
    )
    assert [(each["passed"], each["graded"]) for each in found["summary"]] == [(8, 12), (12, 12)]
    assert (found["status"], found["comparisons"][0]["second_better"]) == ("complete", 2)
    assert run_cli("eval", "show", found["id"][:6], "--json").json == found == resume().json
    assert len(sums.calls) == 24 and b"cache_control" not in sums.calls[0].raw
    assert "Could be chance (p = 0.5)" in run_cli("eval", "show", "last").out
    assert run_cli("sessions", "list", "--json").json == []
    assert run_cli("eval", "delete", "last").status == 2 and len(run_cli("eval", "list", "--json").json) == 1
    assert (
        run_cli("eval", "delete", "last", "--yes").status == 0
        and run_cli("eval", "list", "--json").json == []
    )
    assert run_cli("usage", "--json").json["by_profile"][0]["cost_usd"] == pytest.approx(found["spent_usd"])


@pytest.mark.parametrize("platform", ADDRESSES)
def test_every_platform(bench, sums, platform):
    bench.connect(platform)
    assert run_eval("sonnet", "--judge", "opus", "--rubric", "Polite.").json["summary"][0]["passed"] == 6


def test_presets_and_rows_give_system_prompts(bench, sums):
    long = "Be long. " * 300
    bench.configure(presets={"terse": {"system": "Be terse.", "model": "opus"}, "long": {"system": long}})
    bench.write("sums.csv", "prompt,system\n1,\n2,In French.\n")
    run_eval("haiku", "terse", "haiku,preset=long", "--system", "Usual.", "--jobs", "1")
    assert [
        (call.model.split("-")[1], call.body["system"][0]["text"].replace(long, "L")) for call in sums.calls
    ] == [
        *[("haiku", "Usual."), ("opus", "Be terse."), ("haiku", "L")],
        *[("haiku", "In French."), ("opus", "Be terse.\n\nIn French."), ("haiku", "L\n\nIn French.")],
    ]
    bench.write("sums.csv", sums_csv(2))
    run_eval("long")
    assert (
        sums.calls[-1].raw.count(b"cache_control") == 1
        and "cache_control" in sums.calls[-1].body["system"][0]
    )


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ([], "1 to 8 targets"),
        (["haiku", "haiku"], "named twice"),
        (["haiku", "nope/opus"], "no profile"),
        (["opus", "claude-haiku-4-5,effort=low"], "has no effort"),
        (
            ["opus", "claude-haiku-4-5", "--geo", "us"],
            "claude-haiku-4-5: The geography us cannot be enforced",
        ),
        (["opus", "--judge", "opus"], "needs a rubric"),
        (["opus", "own-model", "--max-cost", "1"], "price of own-model"),
        (["opus", "--max-cost", "nan"], "amount"),
        (["opus", "--template", "{question}"], "no column called question"),
        (["opus", "--batch", "--tool", "files"], "runs on this machine"),
    ],
)
def test_what_cannot_run_sends_and_keeps_nothing(sums, arguments, said):
    result = run_eval(*arguments)
    assert (result.status, sums.requests, run_cli("eval", "list", "--json").json) == (
        2,
        [],
        [],
    ) and said in result.err


def test_the_judge_is_blind_and_its_cost_apart(bench, sums):
    bench.configure(presets={"mine": {"system": "A telltale prompt.", "model": "sonnet"}})
    result = run_eval("haiku", "mine", "--judge", "opus", "--rubric", "Polite.", "--max-tokens", "50")
    to_the_judge = [call for call in sums.calls if "opus" in call.model]
    assert len(to_the_judge) == 12 and "12 requests to the judge" in result.err
    assert not [
        w for w in (b"haiku", b"sonnet", b"mine", b"telltale") for call in to_the_judge if w in call.raw
    ]
    assert to_the_judge[0].body["max_tokens"] > 50 and "format" in to_the_judge[0].body["output_config"]
    first, second = result.json["results"][:2]
    assert (first["checked"], first["model_judgement"], first["passed"], second["passed"]) == (
        True,
        False,
        False,
        True,
    )
    assert (second["cost_usd"], second["judge_cost_usd"]) == (SONNET_USD, 0.006)
    assert second["model_judgement_reason"] == "It goes by manners."
    assert (
        "the judgment of a model (Opus 5.5 on anthropic) and cost an extra $0.0720"
        in run_cli("eval", "show", "last").out
    )


def test_a_judge_that_fails_is_asked_again_alone(sums):
    sums.script("Hmm.", model="opus")
    result = run_eval("sonnet", "--judge", "opus", "--rubric", "Polite.")
    (unjudged,) = (each for each in result.json["results"] if each["passed"] is None)
    assert result.status == 1 and "no verdict" in unjudged["error"] and "gladly" in unjudged["text"]
    assert resume().json["summary"][0]["passed"] == 6 and len(sums.calls) == 13


def test_restrictions_hold_for_the_judge_and_on_resume(bench, sums):
    bench.connect("anthropic", "api")
    bench.connect("bedrock", "eu", region="eu-west-1", geo="eu")
    refused = run_eval("eu/sonnet", "--judge", "api/opus", "--rubric", "Polite.")
    assert (refused.status, sums.calls) == (2, []) and "The judge api/opus: The geography eu" in refused.err
    assert run_eval("eu/sonnet", "--max-cost", "0.001", "--jobs", "1").status == 1
    bench.connect("bedrock", "eu", region="eu-west-1")
    assert resume("--max-cost", "1").status == 0 and {call.model[:3] for call in sums.calls} == {"eu."}


def test_nothing_starts_past_the_cap(sums):
    result = run_eval("sonnet", "--max-cost", "$0.007", "--jobs", "1")
    assert (len(sums.calls), result.status, result.json["status"]) == (
        3,
        1,
        "incomplete",
    ) and "--max-cost" in result.err
    assert resume().status == 1 and len(sums.calls) == 3
    assert resume("--max-cost", "1").status == 0 and len(sums.calls) == 6


def test_failures_are_kept_apart_and_sent_again(sums):
    sums.script(
        Failure(400, "invalid_request_error", "Not this one"),
        Reply("It is", cut_after=3),
        Reply(stop_reason="refusal"),
    )
    result = run_eval("sonnet", "--jobs", "1")
    assert [(each["passed"], bool(each["error"])) for each in result.json["results"][:4]] == [
        *[(None, True)] * 2,
        (False, False),
        (True, False),
    ]
    assert result.status == 1 and result.json["summary"][0]["pass_rate"] == 0.75
    assert resume().status == 0 and len(sums.calls) == 8


@pytest.mark.parametrize(
    ("failure", "calls"),
    [(Failure(404, "not_found_error", "model: no"), 1), (Failure(400, "invalid_request_error", "no"), 20)],
)
def test_a_target_that_cannot_answer_is_soon_left_alone(bench, sums, failure, calls):
    bench.write("sums.csv", sums_csv(40))
    sums.unscripted = lambda body: failure if "opus" in body["model"] else answer(body)
    result = run_eval("opus", "sonnet", "--jobs", "1")
    assert Counter(call.model.split("-")[1] for call in sums.calls) == {"opus": calls, "sonnet": 40}
    assert result.status == 1 and "opus will get no more requests" in result.err


def test_jobs_run_at_once_and_fewer_when_throttled(bench, sums):
    bench.write("sums.csv", sums_csv(30))
    together, lock, seen = threading.Barrier(8, timeout=20), threading.Lock(), Counter()

    def two_at_a_time(request):
        with lock:
            seen["all"] += 1
            is_early, seen["now"] = seen["all"] <= 8, seen["now"] + 1
            is_refused = seen["now"] > 2
        together.wait() if is_early else time.sleep(0.01)
        with lock:
            seen["now"], seen["refused"] = seen["now"] - 1, seen["refused"] + is_refused
        return Failure(429, "rate_limit_error", "Slow down") if is_refused else None

    sums.route("POST", "/v1/messages$", two_at_a_time)
    assert run_eval("sonnet", "--jobs", "8").json["summary"][0]["passed"] == 30
    assert 6 <= seen["refused"] < 60


def test_a_named_tool_runs_and_counts_as_one_reply(bench, sums):
    bench.write("sums.csv", sums_csv(1))
    sums.script(Reply(tool_use("list_files", {}), stop_reason="tool_use"))
    assert (
        run_eval("sonnet", "--tool", "files").json["results"][0]["passed"]
        and b"sums.csv" in sums.calls[1].raw
    )


def started(*arguments):
    return subprocess.Popen(
        [*COMMAND, "eval", *arguments], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )


def until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)


@posix
@pytest.mark.parametrize("seed", range(int(os.environ.get("KILL_SEEDS", 1))))
def test_random_kills_repeat_only_what_was_in_flight(bench, sums, seed):
    chance, jobs, arguments = (
        random.Random(seed),
        3,
        ("run", "sums.csv", "haiku", "sonnet", "--judge", "opus", "--rubric", "Polite."),
    )
    bench.write("sums.csv", sums_csv(40))
    kept = set()
    for ending in (signal.SIGKILL, signal.SIGINT, signal.SIGKILL, signal.SIGKILL):
        before, goal = len(sums.calls), len(sums.calls) + chance.randrange(1, 25)
        with started(*arguments, "--jobs", str(jobs)) as process:
            until(lambda goal=goal: len(sums.calls) >= goal)
            time.sleep(chance.random() / 100)
            process.send_signal(ending)
        assert process.returncode == (130 if ending == signal.SIGINT else -ending)
        assert not kept & {(prompt_of(call.body), call.model.split("-")[1]) for call in sums.calls[before:]}
        results = run_cli("eval", "show", "last", "--json").json["results"]
        kept, arguments = {(each["prompt"], each["target"]) for each in results}, ("resume", "last")
    assert [each["graded"] for each in resume().json["summary"]] == [40, 40]
    assert 160 <= len(sums.calls) <= 160 + 4 * jobs


@posix
def test_a_run_is_in_one_program_at_a_time_and_another_can_cancel_it(sums):
    sums.script("It is 11.", held := Reply("It is never finished.", hold_after=3))
    with started("run", "sums.csv", "sonnet", "--jobs", "1") as process:
        assert held.holding.wait(30)
        assert run_cli("eval", "list", "--json").json[0].items() >= {"status": "running", "done": 1}.items()
        assert "already running" in resume().err and run_cli("eval", "delete", "last", "--yes").status == 2
        assert run_cli("eval", "cancel", "last").status == 0 and process.wait(30) == 1
    assert run_cli("eval", "list", "--json").json[0]["status"] == "cancelled"
    assert run_cli("usage", "--json").json["by_day"][0]["incomplete_replies"] == 1
    assert resume().json["status"] == "complete" and len(sums.calls) == 7


@posix
def test_a_terminal_gets_a_progress_bar(sums):
    sums.script(*["11"] * 4, held := Reply("12", hold_after=1))
    with PseudoTerminal([*COMMAND, "eval", "run", "sums.csv", "sonnet", "--jobs", "1"]) as terminal:
        terminal.expect("░ 4/6 · $")
        terminal.expect("left")
        held.release()
        assert terminal.exit_status() == 0 and not any("░" in row for row in terminal.rows)


def test_exports_hold_everything_and_nothing_takes_effect(bench, sums, home):
    replies = ["=HYPERLINK(1)", " +1;=2", "＠a", "-4", "<script>x</script> \x1b[2J **bold**", 'a\n,"b"']
    sums.script(*replies)
    bench.write("sums.csv", "prompt,expected\n" + "".join(f"@<b>{n},bold\n" for n in range(6)))
    shown = run_eval("sonnet", "--jobs", "1").out
    for name in ("a.csv", "a.json", "a.html"):
        assert run_cli("eval", "export", "last", "-o", name).status == 0
    assert "--force" in run_cli("eval", "export", "last", "-o", "a.csv").err
    assert (home / "a.json").read_text("utf-8") == shown
    rows = list(csv.DictReader(io.StringIO((home / "a.csv").read_text("utf-8-sig"))))
    assert [row["text"] for row in rows] == [
        *(f"'{each}" for each in replies[:4]),
        replies[4].replace("\x1b", "␛"),
        replies[5],
    ]
    assert (rows[0]["prompt"], rows[4]["passed"]) == ("'@<b>0", "true")
    page = (home / "a.html").read_text("utf-8")
    assert not [
        each for each in ("<script", "<b>0", "http", "\x1b") if each in page.replace("http-equiv", "")
    ]
    assert all(
        words in visible_text(page) for words in ("<script>x", "Failures (5)", "Cost of 1,000 replies", "17%")
    )


def test_the_demo_needs_no_account_and_keeps_nothing():
    result = run_cli("eval", "run", "--demo", "--json", "--judge", "opus", "--rubric", "Sure of itself.")
    assert result.status == 0 and "scripted" in result.err and len(result.json["results"]) == 48
    assert all("scripted" in each["target"] and 0 < each["passed"] <= 16 for each in result.json["summary"])
    assert run_cli("eval", "list", "--json").json == []
