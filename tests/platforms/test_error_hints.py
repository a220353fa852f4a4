"""Each refusal comes with its cure, in the chat and from the doctor alike, and the cure works."""

import re
import shlex
from typing import NamedTuple

import pytest

from tests.support.bench import CLOUD_KEY
from tests.support.cli import run_cli
from tests.support.replies import Failure, Reply


class Case(NamedTuple):
    """The server gives `failure` for as long as `while_` holds of a request."""

    platform: str
    failure: Failure | None
    hint: str
    follow: object  # takes the bench and the error, and returns flags for the next try
    while_: object = lambda request: True
    fields: dict = {}


def denied(message):
    return Failure(403, "permission_error", message)


def with_flags(*flags):
    return lambda bench, error: flags


def the_flag_that_it_gives(bench, error):
    return re.search(r"(--model|--geo) ([\w-]+)", error).groups()


def a_listed_model(bench, error):
    entries = run_cli("models", "--json").json
    return "--model", next(each["name"] for each in entries if each["listed"] and not each["note"])


def its_command(bench, error):
    bench.connect("bedrock", "NAME")
    (command,) = re.findall(r"`claude-tui (profile add .*?)`", error)
    assert run_cli(*shlex.split(command)).status == 0
    return ()


def changing(**fields):
    return lambda bench, error: bench.profile(**bench.settings["profiles"]["main"] | fields) or ()


def at_the_accounts_end(bench, error):
    """An administrator, a console or time does it. What is shown here is that nothing more is needed."""
    bench.cured = True
    return ()


def is_on_the_api(request):
    return request.platform_shape == "messages"


def with_model(*ids):
    return lambda request: any(each in request.model for each in ids)


def in_region(region):
    return lambda request: request.signed[1] == region


SIGNED = {"key_env": None}
NO_FEDERATION = denied("Outbound web identity federation is disabled for your account")
NO_ACTION = denied("x is not authorized to perform: aws-external-anthropic:CreateInference on workspace/w")
NO_DEPLOYMENT = Failure(404, body={"error": {"code": "DeploymentNotFound", "message": "No."}})
OWN_LIMIT = Failure(400, "invalid_request_error", "You have reached your specified API usage limits.")
CASES = [
    Case("aws", NO_FEDERATION, "aws iam enable-outbound", at_the_accounts_end),
    Case("aws", NO_ACTION, "IAM action aws-external-anthropic:CreateInference", at_the_accounts_end),
    Case(
        "aws",
        Failure(404, "not_found_error", "Workspace not found"),
        "wrkspc_1 is in us-west-2",
        with_flags("--region", "us-east-1"),
        in_region("us-west-2"),
        SIGNED,
    ),
    Case(
        "aws",
        denied("The request signature we calculated does not match"),
        "its own region",
        with_flags("--region", "us-east-1"),
        in_region("us-west-2"),
        SIGNED,
    ),
    Case(
        "aws",
        Failure(400, details={"error_code": "inference_geo_required"}),
        "--geo",
        the_flag_that_it_gives,
        lambda r: "inference_geo" not in r.body,
    ),
    Case(
        "bedrock",
        denied("Signature expired: 20260101T000000Z is now earlier than"),
        "clock",
        at_the_accounts_end,
    ),
    Case("bedrock", denied("AccessDenied"), "bedrock:InvokeModelWithResponseStream", at_the_accounts_end),
    Case(
        "bedrock",
        None,
        "--model claude-opus-4-8",
        the_flag_that_it_gives,
        fields={"model": "anthropic.claude-opus-4-8"},
    ),
    Case(
        "bedrock",
        denied("You don't have access to the model"),
        "no access to this model in us-west-2",
        at_the_accounts_end,
    ),
    Case(
        "bedrock",
        Failure(400, message="The data retention mode is not allowed"),
        "30-day",
        at_the_accounts_end,
    ),
    Case(
        "bedrock",
        Failure(404),
        "us.anthropic.claude-opus-5 is not available",
        a_listed_model,
        with_model("opus-5"),
        {"model": "claude-opus-5"},
    ),
    Case("vertex", Failure(404), "Model Garden", at_the_accounts_end),
    Case(
        "vertex",
        denied("Permission 'aiplatform.endpoints.predict' denied"),
        "roles/aiplatform.user",
        at_the_accounts_end,
    ),
    Case("vertex", denied("SERVICE_DISABLED"), "Enable the API for the project proj-1", at_the_accounts_end),
    Case("google-cloud", denied("No."), "has permission to call Claude in the project", at_the_accounts_end),
    Case("foundry", denied("No."), "Foundry User", at_the_accounts_end),
    Case(
        "foundry",
        NO_DEPLOYMENT,
        "no deployment named claude-sonnet-5-5",
        with_flags("--model", "team-chat"),
        with_model("sonnet"),
    ),
    Case(
        "anthropic",
        Failure(404),
        "retired on 2026-04-20",
        a_listed_model,
        with_model("haiku"),
        {"model": "claude-3-haiku"},
    ),
    Case(
        "anthropic",
        Failure(400, message="Invalid model name passed in"),
        "mine is not available on this connection",
        a_listed_model,
        with_model("mine"),
        {"model": "mine"},
    ),
    Case(
        "anthropic",
        Failure(404, body="Not Found"),
        "Check the base URL",
        lambda b, _: ("--base-url", f"{b.server.url}/anthropic"),
        lambda r: "anthropic" not in r.path,
    ),
    Case(
        "anthropic",
        Failure(302),
        "Check the base URL",
        lambda b, _: ("--base-url", f"{b.server.url}/anthropic"),
        lambda r: "anthropic" not in r.path,
    ),
    Case(
        "anthropic",
        Failure(401),
        "key from TEST_KEY",
        lambda b, _: b.env(TEST_KEY=CLOUD_KEY) or (),
        lambda r: CLOUD_KEY not in r.headers["authorization"],
    ),
    Case("anthropic", Failure(401), "x-api-key", its_command, lambda r: "x-api-key" not in r.headers),
    Case(
        "anthropic",
        Failure(400, message="anthropic-workspace-id is required"),
        "--workspace",
        with_flags("--workspace", "w"),
        lambda r: "anthropic-workspace-id" not in r.headers,
    ),
    Case(
        "anthropic",
        Failure(400, "no_db_connection", "No connected db."),
        "does not recognize this key",
        lambda b, _: b.env(TEST_KEY=CLOUD_KEY) or (),
        lambda r: CLOUD_KEY not in r.headers["authorization"],
    ),
    Case("anthropic", Failure(402), "billing", at_the_accounts_end),
    Case("anthropic", OWN_LIMIT, "spend limit", at_the_accounts_end),
    Case("anthropic", Failure(429), "rate limit", its_command, is_on_the_api),
    Case("anthropic", Failure(429, headers={"retry-after": "900"}), "15 minutes", its_command, is_on_the_api),
    Case("anthropic", Failure(529), "busy", its_command, is_on_the_api),
    Case(
        "anthropic",
        None,
        "The rejected field comes from the profile's extra_body",
        its_command,
        fields={"extra_body": {"novel": 1}},
    ),
    Case(
        "anthropic",
        None,
        "Remove the rejected beta",
        changing(headers=None),
        fields={"headers": {"anthropic-beta": "novel"}},
    ),
]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.hint)
def test_a_hint_is_given_and_followed(bench, case):
    def fail(request):
        return case.failure if request.is_call and not bench.cured and case.while_(request) else None

    bench.cured = False
    bench.aws_keys()
    bench.connect(case.platform, **case.fields)
    bench.server.serve(["us.anthropic.claude-sonnet-5" if case.platform == "bedrock" else "claude-opus-4-8"])
    bench.server.served = None
    bench.server.route("POST", "", fail)
    error = bench.failed()
    assert case.hint in error and "req_test_" in error and "doctor" not in error
    assert case.hint in run_cli("doctor", "--json").json["checks"][-1]["cure"]
    assert bench.ask("--continue", *case.follow(bench, error)).out == "pong\n"


def test_the_doctor_never_advises_the_doctor(bench):
    bench.connect("anthropic")
    bench.server.refuses = lambda block: True
    assert "`claude-tui doctor`" in bench.failed()
    cure = run_cli("doctor", "--json").json["checks"][-1]["cure"]
    assert "Even a minimal request" in cure and "doctor" not in cure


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
