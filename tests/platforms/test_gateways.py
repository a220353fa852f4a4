"""A company's gateway works, or its fault is named."""

import pytest

from tests.support import replies
from tests.support.bench import CLOUD_KEY
from tests.support.cli import run_cli
from tests.support.framing import SSE
from tests.support.replies import Failure, Reply
from tests.support.server import API_KEY


def test_a_token_that_a_key_in_the_shell_passes_over_is_named(bench):
    bench.env(ANTHROPIC_BASE_URL=bench.server.url, ANTHROPIC_API_KEY=API_KEY, ANTHROPIC_AUTH_TOKEN=CLOUD_KEY)
    for said in (bench.ask().err, run_cli("doctor").out):
        assert "ANTHROPIC_AUTH_TOKEN is ignored" in said and "unset ANTHROPIC_API_KEY" in said
    assert API_KEY in bench.server.calls[0].headers["authorization"]
    bench.env(ANTHROPIC_API_KEY=None)
    assert bench.ask().err == "" and CLOUD_KEY in bench.server.calls[-1].headers["authorization"]


def only_x_api_key(bench, words):
    bench.connect("anthropic")
    bench.server.route(
        "POST", "", lambda r: None if "x-api-key" in r.headers else Failure(401, message=words)
    )


def test_a_gateway_that_asks_for_x_api_key_gets_it(bench):
    only_x_api_key(bench, "x-api-key header is required")
    bench.sent()


def test_the_doctor_finds_out_that_a_silent_one_wants_it(bench):
    only_x_api_key(bench, "Unauthorized")
    assert "The key is valid, but the gateway accepts only the x-api-key header" in run_cli("doctor").out


@pytest.mark.parametrize(("platform", "status"), [("anthropic", 404), ("foundry", 403)])
def test_a_base_url_that_ends_in_v1(bench, platform, status):
    bench.connect(platform, base_url=f"{bench.server.url}/v1")
    bench.server.route("POST", "^/v1/v1", lambda request: (status, {"detail": "Not Found"}))
    result = bench.ask()
    assert result.out == "pong\n" and f"Change the URL to {bench.server.url}." in result.err
    assert run_cli("doctor").status == 0


def test_a_stage_that_is_really_named_v1_is_left_alone(bench):
    bench.connect("anthropic", base_url=f"{bench.server.url}/v1")
    bench.server.route("POST", "^/v1/messages", lambda request: Failure(403))
    assert bench.sent().path == "/v1/v1/messages" and len(bench.server.requests) == 1
    bench.server.served = set()
    assert "is not available on this connection" in bench.failed()


BLOCKS = (replies.thinking("Hm."), "Whole.")


@pytest.mark.parametrize("platform", ["anthropic", "bedrock"])
@pytest.mark.parametrize("manner", ["no last event", "hangs up", "plain JSON", "always SSE"])
def test_a_whole_reply_in_another_manner(bench, platform, manner):
    def answer(request):
        events = Reply(*BLOCKS).events_for(request.body, request.model)
        return {
            "no last event": Reply(events=events[:-1]),
            "hangs up": Reply(events=events, cut_after=len(events) - 1),
            "plain JSON": (200, Reply(*BLOCKS).message_for(request.body, request.model)),
            "always SSE": (200, b"".join(map(SSE.event, events)), {"content-type": SSE.content_type}),
        }[manner]

    bench.connect(platform)
    bench.server.route("POST", "", lambda request: answer(request) if len(bench.server.calls) == 1 else None)
    result = bench.ask("--json")
    assert (result.status, result.json["stop_reason"], result.json["content"][1]["text"]) == (
        0,
        "end_turn",
        "Whole.",
    )
    assert result.json["cost_usd"] and len(bench.sent("--continue").body["messages"][1]["content"]) == 2


@pytest.mark.parametrize(
    ("body", "said"),
    [({"error": {"message": "No quota"}}, "No quota"), ({"choices": []}, "in the Claude API's format")],
)
def test_json_that_is_no_message(bench, body, said):
    bench.connect("anthropic")
    bench.server.route("POST", "", lambda request: (200, body))
    assert said in bench.failed()


@pytest.mark.parametrize(
    ("ran_in", "said"), [("global", "ran in global"), (None, "does not say"), ("us", "")]
)
def test_a_geography_that_the_reply_does_not_confirm(bench, ran_in, said):
    bench.connect("anthropic", geo="us")
    bench.server.script(*[Reply("pong", usage={"inference_geo": ran_in}) for _ in range(2)])
    for output in (bench.ask().err, run_cli("doctor").out):
        assert ("Could not confirm the geography" in output) == bool(said) and said in output


def test_a_long_wait_is_not_sat_out(bench, delays):
    bench.connect("anthropic")
    bench.server.script(*[Failure(429, "rate_limit_error", headers={"retry-after": "7200"})] * 2)
    assert "to wait 2 hours, until " in bench.failed()
    bench.connect("anthropic", failover=["spare"])
    bench.connect("bedrock", "spare")
    assert bench.sent().platform_shape == "invoke" and delays == []


@pytest.mark.parametrize("platform", ["anthropic", "bedrock", "vertex"])
def test_a_profile_adds_fields_to_the_body(bench, platform):
    bench.connect(platform, effort="low")
    assigned = ('extra_body.metadata={"user_id": "u1"}', "extra_body.output_config.new=2")
    assert run_cli("profile", "add", "main", *(f"--set={each}" for each in assigned)).status == 0
    body = bench.sent().body
    assert (body["metadata"], body["output_config"]) == ({"user_id": "u1"}, {"effort": "low", "new": 2})
    assert "accepted" in run_cli("doctor").out and bench.server.refusals == []


@pytest.mark.parametrize(
    "name",
    [
        "messages",
        "system",
        "model",
        "inference_geo",
        "Inference_Geo",
        "stream",
        "amazon-bedrock-guardrailConfig",
    ],
)
def test_but_none_that_overrides_a_restriction_or_the_messages(bench, name):
    bench.connect("anthropic", geo="us", extra_body={name: "global"})
    assert f"extra_body cannot set {name}" in bench.refused()


def test_a_profiles_variables_hold_no_secret(bench):
    bench.connect("bedrock", env={"AWS_SECRET_ACCESS_KEY": "sesame"})
    assert "must not contain secrets" in bench.refused()
