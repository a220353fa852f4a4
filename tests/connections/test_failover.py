import pytest

from tests.support.bench import ARN
from tests.support.cli import run_cli
from tests.support.replies import Failure, Reply

OVERLOADED = Failure(529, "overloaded_error", "Overloaded")
SPENT = Failure(429, "rate_limit_error", details={"error_code": "enforced_spend_limit_reached"})
GUARDED = {"guardrail": "gr1", "guardrail_version": "1"}


@pytest.mark.parametrize(
    "fault", [OVERLOADED, Failure(429), Reply(error_after=(1, "overloaded_error", "Overloaded"))]
)
def test_the_model_is_translated_and_the_switch_is_shown_and_stored(bench, fault):
    bench.connect("anthropic", failover=["spare"], retries=1, geo="us", model="claude-opus-4-6")
    bench.connect("bedrock", "spare", model="haiku")
    bench.server.script(fault, fault)
    result = bench.ask("--json")
    assert [call.model for call in bench.server.calls] == ["claude-opus-4-6"] * 2 + [
        "us.anthropic.claude-opus-4-6-v1"
    ]
    assert result.json["platform"] == "bedrock" and "Failed over to spare" in result.err
    assert "Failed over to spare" in run_cli("export", "last", "--format", "json").out
    assert bench.sent("--continue").platform_shape == "messages"


@pytest.mark.parametrize(
    "fault",
    [Failure(400), Failure(401), SPENT, Reply("half", error_after=(3, "overloaded_error", "Overloaded"))],
)
def test_what_is_no_reason_to_fail_over(bench, fault):
    bench.connect("anthropic", failover=["spare"])
    bench.connect("bedrock", "spare")
    bench.server.script(fault)
    bench.failed()
    assert len(bench.server.calls) == 1


@pytest.mark.parametrize(
    ("platform", "fields", "spare", "spare_fields", "reason"),
    [
        ("anthropic", {"geo": "us"}, "foundry", {}, "geography us cannot be enforced"),
        ("anthropic", {"geo": "us"}, "bedrock", {"geo": "eu", "region": "eu-west-1"}, "restricted to us"),
        (
            "bedrock",
            {"region": "eu-west-1", "model": "eu.anthropic.claude-opus-4-8"},
            "anthropic",
            {},
            "geography eu",
        ),
        ("bedrock", GUARDED, "anthropic", {}, "guardrail gr1"),
        ("bedrock", GUARDED, "bedrock", GUARDED | {"guardrail_version": "2"}, "guardrail gr1"),
        ("anthropic", {"tools": ["web_search"]}, "bedrock", {}, "web_search"),
        ("anthropic", {"model": "claude-opus-4-6"}, "bedrock-mantle", {}, "is not available on"),
        ("bedrock", {"model": ARN}, "anthropic", {}, "which model"),
        ("bedrock", {"model": "claude-sonnet-4-5[1m]"}, "vertex", {}, "does not support a 1M context"),
    ],
)
def test_a_profile_that_would_lose_something_is_skipped(bench, platform, fields, spare, spare_fields, reason):
    bench.connect(platform, failover=["main", "gone", "spare", "twin"], retries=0, **fields)
    bench.connect(spare, "spare", **spare_fields)
    bench.connect(platform, "twin", **fields)
    bench.server.script(OVERLOADED)
    result = bench.ask()
    assert result.status == 0 and "Failed over to twin" in result.err
    assert reason in next(line for line in result.err.splitlines() if "skipped spare" in line)
    first, second = bench.server.calls
    assert (first.path, first.raw, first.headers) == (second.path, second.raw, second.headers)


def test_a_spare_that_cannot_sign_in_gives_way_to_the_next(bench):
    bench.connect("anthropic", failover=["broken", "spare"], retries=0)
    bench.connect("aws", "broken", key_env="UNSET")
    bench.connect("vertex", "spare")
    bench.server.script(OVERLOADED)
    assert bench.sent().platform_shape == "vertex"
