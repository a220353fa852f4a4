"""Each refusal comes with its cure, in the chat and from the doctor alike."""

import pytest

from tests.support.cli import run_cli
from tests.support.replies import Failure, Reply


def denied(message):
    return Failure(403, "permission_error", message)


@pytest.mark.parametrize(
    ("platform", "model", "failure", "hint"),
    [
        (
            "aws",
            None,
            denied("Outbound web identity federation is disabled for your account"),
            "aws iam enable-outbound",
        ),
        ("aws", None, Failure(404, "not_found_error", "Workspace not found"), "wrkspc_1 is in us-west-2"),
        ("aws", None, denied("The request signature we calculated does not match"), "its own region"),
        (
            "aws",
            None,
            denied("x is not authorized to perform: aws-external-anthropic:CreateInference on workspace/w"),
            "IAM action aws-external-anthropic:CreateInference",
        ),
        ("bedrock", None, denied("Signature expired: 20260101T000000Z is now earlier than"), "clock"),
        ("bedrock", "anthropic.claude-opus-4-8", None, "Use us.anthropic.claude-opus-4-8"),
        (
            "bedrock",
            None,
            denied("You don't have access to the model with the specified model ID."),
            "no access to this model in us-west-2",
        ),
        ("bedrock", "fable", Failure(400, message="The data retention mode is not allowed"), "30-day"),
        ("bedrock", None, Failure(404), "was us.anthropic.claude-sonnet-5-5"),
        ("vertex", None, Failure(404), "Model Garden"),
        ("vertex", None, denied("Permission 'aiplatform.endpoints.predict' denied"), "roles/aiplatform.user"),
        (
            "foundry",
            "team-chat",
            Failure(404, body={"error": {"code": "DeploymentNotFound", "message": "No."}}),
            "no deployment named team-chat",
        ),
        ("anthropic", "claude-3-haiku", Failure(404), "retired on 2026-04-20"),
        ("anthropic", None, Failure(401), "key from TEST_KEY"),
        ("anthropic", None, Failure(402), "billing"),
        ("aws", None, Failure(400, details={"error_code": "inference_geo_required"}), "--geo"),
    ],
)
def test_hint(bench, platform, model, failure, hint):
    bench.connect(platform, model=model)
    bench.server.script(*[failure] * 2 * bool(failure))
    error = bench.failed()
    assert hint in error and "req_test_1" in error
    assert hint in run_cli("doctor", "--json").json["checks"][-1]["cure"]


@pytest.mark.parametrize("platform", ["aws", "bedrock", "bedrock-mantle", "foundry"])
def test_a_first_party_key_is_not_sent_to_a_cloud(bench, platform):
    bench.connect(platform)
    bench.env(TEST_CLOUD_KEY="sk-ant-api03-first-party")
    assert "is a Claude API key" in bench.refused()


def test_a_guardrail_is_signed_and_its_intervention_is_shown(bench):
    bench.aws_keys()
    bench.connect("bedrock", key_env=None, guardrail="gr1", guardrail_version="DRAFT")
    events = Reply("Blocked.").events_for({}, "m")
    events[2]["amazon-bedrock-guardrailAction"] = "INTERVENED"
    events[-1]["amazon-bedrock-guardrailAction"] = "NONE"
    bench.server.script(
        Reply("Blocked.", extra={"amazon-bedrock-guardrailAction": "INTERVENED"}), Reply(events=events)
    )
    assert "guardrail" in bench.ask().err and "guardrail" in bench.ask().err
    assert "x-amzn-bedrock-guardrailidentifier" in bench.server.calls[0].headers["authorization"]
