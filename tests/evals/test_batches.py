"""Running an eval as batches."""

import json
from contextlib import closing

import pytest

from claude_tui.config.paths import Paths
from claude_tui.evals import storage
from claude_tui.evals.batches import collect_results
from claude_tui.evals.grading import checks
from claude_tui.platforms import batches_api as api_of_batches
from claude_tui.store.history import open_store
from tests.platforms.test_sdk_parity import essentials
from tests.support.batches import Batches
from tests.support.cli import run_cli
from tests.support.replies import Failure, Reply
from tests.support.sign_ins import SIGN_INS
from tests.support.sums import USAGE, answer, prompt_of, resume, run_eval, sums_csv

BROKEN = Failure(500, "api_error", "Oops")


@pytest.fixture
def batches(sums):
    yield Batches(sums)
    assert not [request for request in sums.requests if "elsewhere" in request.path]


def creations(server):
    return [each for each in server.requests if each.method == "POST" and each.path.endswith("/batches")]


def test_results_are_matched_by_id_and_cost_half(sums, batches):
    live = run_eval("haiku", "sonnet").json
    result = run_eval("haiku", "sonnet", "--batch")
    assert result.status == 0 and len(batches.made) == 1 and "half price" in result.err
    for ours, theirs in zip(result.json["results"], live["results"], strict=True):
        assert (ours["text"], ours["cost_usd"], ours["seconds"]) == (
            theirs["text"],
            theirs["cost_usd"] / 2,
            None,
        )
    assert run_cli("usage", "--json").json["by_day"][0]["cost_usd"] == pytest.approx(live["spent_usd"] * 1.5)


def test_a_geography_goes_with_each_request_and_its_price(bench, sums, batches):
    bench.write("sums.csv", sums_csv(1))
    usage = USAGE | {
        "cache_read_input_tokens": 10_000,
        "server_tool_use": {"web_search_requests": 1, "web_fetch_requests": 0},
    }
    sums.unscripted = lambda body: Reply("11", usage=usage)
    (result,) = run_eval("sonnet", "--batch", "--geo", "us", "--tool", "web_search").json["results"]
    assert batches.requests[0]["params"]["inference_geo"] == "us"
    assert result["cost_usd"] == pytest.approx(0.004 * 1.1 / 2 + 0.01)


@pytest.mark.parametrize(
    "method",
    [name for name in SIGN_INS if name.split()[0] in ("aws", "google-cloud") or name == "anthropic key"],
)
def test_requests_are_the_sdks(bench, method):
    bench.write("sums.csv", sums_csv(1))
    server, make_client = bench.server, SIGN_INS[method](bench)
    batches, server.unscripted = Batches(server), answer
    batches.ends_at_once = False
    run_eval("claude-opus-4-8", "--batch", "--no-wait", "--max-tokens", "500")
    run_cli("eval", "cancel", "last")
    batches.end("msgbatch_0001")
    assert resume().json["summary"][0]["passed"] == 1

    def sent():
        found = [essentials(each) for each in server.requests if "/batches" in each.path]
        server.requests.clear()
        return json.loads(json.dumps(found).replace("0002", "0001"))

    ours = sent()
    message = {"role": "user", "content": [{"type": "text", "text": "What is 1 + 10?"}]}
    params = {"model": "claude-opus-4-8", "max_tokens": 500, "messages": [message]}
    about = batches._about
    with make_client() as client:
        theirs = client.messages.batches
        theirs.list(limit=1)
        made = theirs.create(requests=[{"custom_id": batches.requests[0]["custom_id"], "params": params}])
        theirs.retrieve(made.id)
        theirs.cancel(made.id)
        batches.end(made.id)
        usual = f"{str(client.base_url).rstrip('/')}/v1/messages/batches/{made.id}/results"
        batches._about = lambda batch_id: about(batch_id) | {"results_url": usual}
        assert [each.result.type for each in theirs.results(made.id)] == ["succeeded"]
    assert ours == sent()


@pytest.mark.parametrize("platform", ["bedrock", "bedrock-mantle", "vertex", "foundry"])
def test_a_platform_without_batches_is_refused_first(bench, sums, platform):
    bench.connect("anthropic", "api")
    bench.connect(platform, "cloud")
    result = run_eval("api/sonnet", "cloud/sonnet", "--batch")
    assert (result.status, sums.requests) == (2, []) and "does not support Message Batches" in result.err


@pytest.mark.parametrize(("limit", "value"), [("MAX_REQUESTS", 5), ("MAX_BYTES", 1300)])
def test_it_is_split_at_the_limits(sums, batches, monkeypatch, limit, value):
    monkeypatch.setattr(api_of_batches, limit, value)
    assert run_eval("haiku", "sonnet", "--batch").json["status"] == "complete"
    sizes = [len(each.body["requests"]) if "REQ" in limit else len(each.raw) - 15 for each in creations(sums)]
    assert len(sizes) == 3 and max(sizes) <= value and len(batches.requests) == 12


def test_the_laptop_can_be_closed_and_failures_stay_until_asked_for_again(sums, batches):
    batches.ends_at_once = False
    result = run_eval("sonnet", "--batch", "--no-wait", "--judge", "opus", "--rubric", "Polite.")
    assert (result.status, result.json["status"], resume("--no-wait").json["results"]) == (0, "waiting", [])
    assert "Cancel them first" in run_cli("eval", "delete", "last", "--yes").err
    batches.ends_at_once = True
    batches.fate = lambda request: "expired" if prompt_of(request["params"]) == "What is 1 + 10?" else None
    sums.unscripted = lambda body: BROKEN if prompt_of(body) == "What is 2 + 10?" else answer(body)
    result = resume()
    assert [(each["state"], each["passed"], each["cost_usd"]) for each in result.json["results"][:3]] == [
        ("expired", None, None),
        ("errored", None, None),
        ("answered", True, 0.0015),
    ]
    assert result.status == 1 and result.json["results"][1]["error"] == "api_error: Oops"
    batches.fate, sums.unscripted = lambda request: None, answer
    assert resume().json["summary"][0]["passed"] == 6 and [*map(len, batches.made.values())] == [6, 4, 2, 2]
    assert not sums.calls


def test_cancel_keeps_what_was_answered_and_sends_no_more(sums, batches):
    batches.ends_at_once = False
    run_eval("sonnet", "--batch", "--no-wait", "--judge", "opus", "--rubric", "Polite.")
    assert run_cli("eval", "cancel", "last").status == 0 and batches.canceled == {"msgbatch_0001"}
    batches.ends_at_once, batches.fate = True, lambda request: None if "is 1 " in str(request) else "canceled"
    found = resume().json
    assert [each["state"] for each in found["results"]] == ["answered", *["canceled"] * 5]
    assert (found["status"], found["spent_usd"], len(batches.made)) == ("cancelled", 0.0015, 1)


@pytest.mark.parametrize(
    "fault", [BROKEN, "hang up", (200, "<html>"), Failure(529, "overloaded_error", "Busy")]
)
def test_an_unclear_failure_never_makes_a_second(sums, batches, fault):
    batches.add(strangers := [{"custom_id": f"theirs{n}", "params": {"model": "x"}} for n in range(6)])
    batches.faults, sums.page_size = [(True, fault)], 1
    sums.route(
        "GET",
        "/batches$",
        lambda request: (len(batches.made) == 2 and batches.add(strangers) and None) or None,
    )
    result = run_eval("sonnet", "--batch")
    assert (result.status, result.json["summary"][0]["passed"], len(creations(sums))) == (0, 6, 1)
    assert len(batches.made) == 3 and not [each for each in sums.requests if "0001/results" in each.path]


def test_one_that_never_appears_is_sent_only_by_a_later_resume(sums, batches, monkeypatch):
    batches.faults = [(False, BROKEN)]
    result = run_eval("sonnet", "--batch")
    assert (result.status, len(creations(sums))) == (
        1,
        1,
    ) and "has not appeared in the account's list" in result.err
    assert resume("--no-wait").json["status"] == "waiting" and len(creations(sums)) == 1
    monkeypatch.setattr(collect_results, "SECONDS_TO_APPEAR", 0)
    assert resume().json["status"] == "complete" and len(batches.made) == 1


def test_without_the_list_it_is_not_sent_again(bench, sums, batches, monkeypatch):
    bench.connect("aws")
    monkeypatch.setattr(collect_results, "SECONDS_TO_APPEAR", 0)
    sums.route("GET", "/batches$", lambda request: Failure(403, "permission_error", "Denied"))
    batches.faults = [(True, BROKEN)]
    for result in (run_eval("sonnet", "--batch"), resume()):
        assert (result.status, len(creations(sums))) == (1, 1) and "ListBatchInferences" in result.err


def test_a_clear_refusal_is_tried_again(sums, batches):
    batches.faults = [
        (False, Failure(429, "rate_limit_error", "Wait")),
        (False, Failure(400, "invalid_request_error", "No")),
    ]
    assert run_eval("sonnet", "--batch").json["status"] == "incomplete" and len(creations(sums)) == 2
    assert resume().json["status"] == "complete" and len(batches.made) == 1


def test_results_that_are_cut_short_are_fetched_again_and_paid_for_once(sums, batches):
    cuts = [0.5, None]

    def cut_short(request):
        lines = batches._results("msgbatch_0001")[1]
        if cuts:
            return 200, lines[: len(lines) // 2 + 9] if cuts.pop() else lines.partition("\n")[0]

    sums.route("GET", "/results$", cut_short)
    found = run_eval("sonnet", "--batch").json
    assert (found["status"], found["spent_usd"], cuts) == ("complete", 0.009, [])


def test_under_a_cap_a_batch_holds_what_should_fit(bench, sums, batches):
    bench.write("sums.csv", sums_csv(100))
    found = run_eval("sonnet", "--batch", "--max-cost", "0.03").json
    assert len(batches.requests) == 20 and found["spent_usd"] == pytest.approx(0.03)


def test_a_cap_allows_for_long_replies_until_it_has_seen_some(bench, sums, batches):
    bench.write("sums.csv", sums_csv(100))
    sums.unscripted = lambda body: Reply("11", usage=USAGE | {"output_tokens": 8000})
    assert 1 <= run_eval("opus", "--batch", "--max-cost", "1").json["spent_usd"] < 1.1


@pytest.mark.parametrize(
    "fault", [Failure(403, "permission_error", "No"), Failure(404, "not_found_error", "No"), None]
)
def test_a_batch_that_cannot_be_stopped_stays_on_record(sums, batches, fault):
    batches.ends_at_once, batches.faults = False, [] if fault else [(True, BROKEN)]
    sums.route("GET", "/batches$", lambda request: (200, {"data": []}))
    sums.route("POST", "/cancel$", lambda request: fault)
    run_eval("sonnet", "--batch", "--no-wait")
    assert "could not be canceled" in run_cli("eval", "cancel", "last").err
    assert run_cli("eval", "list", "--json").json[0]["status"] == "waiting"
    assert run_cli("eval", "delete", "last", "--yes").status == 2
    resume("--no-wait")
    assert len(batches.made) == 1
    assert (
        run_cli("eval", "cancel", "last", "--forget").status
        == run_cli("eval", "delete", "last", "--yes").status
        == 0
    )


def test_a_cancel_during_the_upload_is_carried_out_by_the_sender(sums, batches):
    def cancel_meanwhile(request):
        with closing(open_store(Paths.find())) as store:
            storage.set_cancelled(store, storage.find_eval(store, "last").id, True)

    batches.ends_at_once = False
    sums.route("POST", "/batches$", cancel_meanwhile)
    assert run_eval("sonnet", "--batch", "--no-wait").json["status"] == "cancelled" and batches.canceled


def test_a_later_restriction_bars_sending_but_not_collecting(bench, sums, batches):
    bench.connect("anthropic", "api")
    batches.fate = lambda request: "expired" if "is 1 " in str(request) else None
    run_eval("api/claude-haiku-4-5", "--batch", "--no-wait")
    assert run_cli("profile", "add", "api", "--geo", "us").status == 0
    assert resume().json["done"] == 5 and "cannot be enforced" in resume().err and len(batches.made) == 1


def test_a_result_that_does_not_name_its_tier_still_costs_half(bench, sums, batches):
    bench.write("sums.csv", sums_csv(1))
    full_price = run_eval("sonnet").json["spent_usd"]
    sums.unscripted = lambda body: Reply("11", usage=USAGE | {"service_tier": None})
    assert run_eval("sonnet", "--batch").json["spent_usd"] == full_price / 2


def test_a_judges_results_that_are_read_twice_are_counted_once(sums, batches):
    arguments = ("sonnet", "--batch", "--judge", "opus", "--rubric", "Polite.")
    expected = run_eval(*arguments).json
    cuts = []

    def cut_short(request):
        if not cuts:
            cuts.append(request)
            return 200, "".join(json.dumps(line) + "\n" for line in batches.ended["msgbatch_0004"][:4])
        return None

    sums.route("GET", "msgbatch_0004/results$", cut_short)
    result = run_eval(*arguments).json
    assert cuts and result["spent_usd"] == expected["spent_usd"] and result["summary"] == expected["summary"]


def test_a_paused_reply_is_not_graded(bench, sums, batches):
    bench.write("sums.csv", sums_csv(1))
    sums.unscripted = lambda body: Reply("Let me look.", stop_reason="pause_turn")
    result = run_eval("sonnet", "--batch", "--judge", "opus", "--rubric", "Polite.")
    assert result.json["summary"][0]["graded"] == 0 and "not graded" in result.err and len(batches.made) == 1


def test_a_new_batch_that_is_not_found_at_first_is_looked_for_again(sums, batches):
    misses = [Failure(404, "not_found_error", "No such batch")] * 3
    sums.route("GET", r"batches/msgbatch_\d+$", lambda request: misses.pop() if misses else None)
    assert run_eval("sonnet", "--batch").json["summary"][0]["passed"] == 6 and not misses


@pytest.mark.parametrize("how", [(), ("--batch",)])
def test_an_expected_pattern_means_what_it_means_in_python(bench, sums, batches, how):
    bench.write("sums.csv", "prompt,expected\n" + r"Derive,\\frac{d}{dx}" + "\n")
    sums.unscripted = lambda body: r"It is \frac{d}{dx} f."
    assert run_eval("sonnet", "--check", "regex", *how).json["summary"][0]["passed"] == 1


@pytest.mark.parametrize("how", [(), ("--batch",)])
def test_an_error_in_grading_spoils_only_its_row(sums, batches, monkeypatch, how):
    monkeypatch.setattr(checks, "passes", lambda reply, expected, check: 1 / (int(expected) - 12) != 0)
    result = run_eval("sonnet", *how)
    assert result.json["summary"][0]["graded"] == 5 and "Row 2 could not be checked" in result.err
    assert all(each["text"] and each["cost_usd"] for each in result.json["results"])
