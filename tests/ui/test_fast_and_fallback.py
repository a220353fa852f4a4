"""Fast mode and refusal fallbacks, in `ask`, comparisons and the app."""

import anthropic
import pytest

from tests.support.app import running
from tests.support.cli import run_cli
from tests.support.replies import Failure, Reply, tool_use
from tests.support.server import API_KEY

USAGE = {"input_tokens": 1000, "output_tokens": 100}


def fallback_reply():
    attempts = [
        {"type": "message", "model": "claude-sonnet-5-5", "input_tokens": 1000, "output_tokens": 0},
        {"type": "fallback_message", "model": "claude-opus-4-8", **USAGE},
    ]
    return Reply("Here you are.", usage=USAGE | {"iterations": attempts})


@pytest.mark.parametrize(
    ("flag", "model", "fields"),
    [
        ("--fast", "claude-opus-5-5", {"speed": "fast"}),
        ("--fast", "claude-opus-5", {"speed": "fast", "betas": ["fast-mode-2026-02-01"]}),
        (
            "--fallback",
            "claude-opus-5",
            {"fallbacks": "default", "betas": ["server-side-fallback-2026-07-01"]},
        ),
    ],
)
def test_the_request_equals_the_sdks(bench, api, flag, model, fields):
    plain, ours = bench.sent("-m", model).body, bench.sent("-m", model, flag)
    with anthropic.Anthropic(api_key=API_KEY, base_url=api.url) as client:
        list(client.beta.messages.create(**plain, **fields))
    assert (ours.body, ours.betas) == (api.calls[-1].body, api.calls[-1].betas)


@pytest.mark.parametrize(
    ("platform", "flags", "reason"),
    [
        ("anthropic", "--fast -m sonnet", "Sonnet 5.5 does not support fast mode"),
        ("vertex", "--fast -m opus", "Opus 5.5 does not support fast mode on"),
        ("foundry", "--fast -m opus", "claude-opus-5-5-fast"),
        ("foundry", "--no-fast -m claude-opus-5-5-fast", "always fast"),
        ("aws", "--fallback", "does not support refusal fallbacks"),
    ],
)
def test_a_missing_feature_is_explained(bench, platform, flags, reason):
    bench.connect(platform)
    assert reason in bench.refused(*flags.split())


def test_a_reply_is_priced_by_the_speed_that_it_reports(bench, api):
    api.script(*(Reply("pong", usage=USAGE | {"speed": speed}) for speed in ("fast", "standard")))
    assert [bench.ask("-m", "opus", "--fast", "--json").json["cost_usd"] for _ in "ab"] == [0.012, 0.006]
    assert "standard speed" in run_cli("export", "last").out


def test_the_model_that_answered_is_named(bench, api):
    api.script(fallback_reply())
    result = bench.ask("--fallback", "--json")
    assert (
        result.json["model"] == "claude-opus-4-8" and "Opus 4.8 answered in place of Sonnet 5.5" in result.err
    )
    assert "Opus 4.8 · fallback" in run_cli("export", "last").out


def test_a_call_from_the_refused_attempt_is_not_run(bench, api):
    switch = {"type": "fallback", "from": {"model": "claude-sonnet-5-5"}, "to": {"model": "claude-opus-4-8"}}
    calls = [tool_use("past_chats", {"query": query}) for query in ("refused", "kept")]
    api.script(Reply(calls[0], switch, calls[1], stop_reason="tool_use"))
    printed = bench.ask("--fallback", "--tool", "past_chats").err
    assert '"kept"' in printed and '"refused"' not in printed


def test_a_cut_reply_names_the_model_that_began_it(bench, api):
    api.deployments["claude-sonnet-5-5"] = "claude-opus-4-8"
    api.script(Reply("Here you are.", cut_after=3))
    assert bench.ask("--fallback", "--json").json["model"] == "claude-opus-4-8"


def test_each_attempt_is_priced_at_its_own_speed(bench, api):
    attempts = [
        {"type": "message", "model": "claude-opus-5-5"},
        {"type": "fallback_message", "model": "claude-opus-4-8"},
    ]
    api.script(
        Reply("pong", usage=USAGE | {"speed": "standard", "iterations": [each | USAGE for each in attempts]})
    )
    assert bench.ask("-m", "opus", "--fast", "--fallback", "--json").json["cost_usd"] == 0.012 + 0.0075


def test_comparisons_and_evals_can_be_fast_but_never_fall_back(bench, api):
    bench.connect("anthropic", fallback=True)
    assert "fallbacks" in bench.sent().body
    bench.write("cases.txt", "ping\n")
    assert run_cli("compare", "opus,fast", "opus", "--prompt", "ping").status == 0
    assert run_cli("eval", "run", "cases.txt", "opus,fast").status == 0
    assert not any("fallbacks" in call.body for call in api.calls[1:])
    assert sorted(call.body.get("speed", "") for call in api.calls[1:]) == ["", "fast", "fast"]
    assert "batches do not support fast" in run_cli("eval", "run", "cases.txt", "opus,fast", "--batch").err


@pytest.mark.anyio
async def test_one_key_retries_at_standard_speed_or_with_a_fallback(bench, api):
    bench.connect("anthropic", model="opus", retries=0)
    async with running() as ui:
        await ui.enter("/fast")
        await ui.sees("fast, 2× price")
        api.script(Failure(429, "rate_limit_error"), Reply(stop_reason="refusal"), fallback_reply())
        await ui.enter("hello")
        await ui.sees("Fast mode is at its limit")
        await ui.press("f8")
        await ui.sees("turns on the fallback")
        await ui.press("f8")
        await ui.sees("Here you are.", "Opus 4.8 · fallback")
    sent = [(call.body.get("speed"), call.body.get("fallbacks")) for call in api.calls]
    assert sent == [("fast", None), (None, None), (None, "default")]
