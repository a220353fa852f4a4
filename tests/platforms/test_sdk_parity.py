"""The same chat through claude-tui and through the official SDK."""

import re
import shutil

import anthropic
import pytest

from tests.support import sign_ins
from tests.support.bench import ARN, CLOUD_KEY
from tests.support.sign_ins import SIGN_INS

# Intended: we name ourselves, and send none of the SDK's telemetry.
OWN_HEADERS = re.compile(r"user-agent|x-stainless-.*|accept-encoding|content-length|x-amz-date")
MINTED = re.compile(r"[0-9a-f]{32}")
CHAT = {
    "max_tokens": 500,
    "system": "Be brief.",
    "messages": [{"role": "user", "content": [{"type": "text", "text": "ping"}]}],
}
FLAGS = ("--max-tokens", "500", "--system", "Be brief.", "--cache", "off")
OPUS = {"bedrock": "us.anthropic.claude-opus-4-8", "bedrock-mantle": "anthropic.claude-opus-4-8"}


def essentials(request):
    headers = {
        name: MINTED.sub("*", value)
        for name, value in request.headers.items()
        if not OWN_HEADERS.fullmatch(name)
    }
    if request.signed:  # checked by the server; the signed headers differ with the telemetry
        headers["authorization"] = request.signed
    body = dict(request.fields)
    if isinstance(system := body.get("system"), list):  # intended: a block, so that it can take a cache mark
        body["system"] = system[0]["text"]
    return {"target": request.target, "headers": headers, "body": body}


def grants(bench):
    """What was sent for tokens, without the identity tokens that STS makes afresh."""
    sent = [
        (r.path, r.betas, r.fields or r.form)
        for r in bench.server.requests
        if r.method == "POST" and not r.is_call
    ]
    if "wif-sts" in str(bench.settings):
        sent = [(path, betas, fields | {"assertion": "*"}) for path, betas, fields in sent]
    bench.server.requests.clear()
    return sent


def through_sdk(bench, make_client, model, **more):
    with make_client() as client:
        assert (
            list(client.messages.create(model=model, stream=True, **CHAT, **more))[-1].type == "message_stop"
        )
    return essentials(bench.server.calls[-1])


@pytest.mark.parametrize("method", SIGN_INS)
def test_url_credentials_and_body_are_the_sdks(bench, method):
    bench.env(ANTHROPIC_CUSTOM_HEADERS="X-Team: a: b \nno colon")
    SIGN_INS[method](bench)
    ours, our_grants = essentials(bench.sent("-m", "claude-opus-4-8", *FLAGS)), grants(bench)

    bench.server.spent.clear()
    shutil.rmtree(bench.home / ".config", ignore_errors=True)
    make_client = SIGN_INS[method](bench)
    assert ours == through_sdk(bench, make_client, OPUS.get(method.split()[0], "claude-opus-4-8"))
    assert our_grants == grants(bench)


def test_an_arn_and_betas_on_bedrock(bench):
    bench.env(ANTHROPIC_CUSTOM_HEADERS="anthropic-beta: context-management-2025-06-27")
    make_client = sign_ins.sigv4(bench, "bedrock")
    bench.configure(models={ARN: {"model": "claude-opus-4-8"}})
    ours = essentials(bench.sent("-m", ARN, *FLAGS))
    assert ours == through_sdk(bench, make_client, ARN)
    assert ours["body"]["anthropic_beta"] == ["context-management-2025-06-27"]


@pytest.mark.parametrize(
    ("platform", "model_id", "version"),
    [
        ("bedrock", "us.anthropic.claude-haiku-4-5-20251001-v1:0", "bedrock-2023-05-31"),
        ("bedrock-mantle", "anthropic.claude-haiku-4-5", "2023-06-01"),
    ],
)
def test_intended_older_bedrock_models_get_the_version_that_reaches_them(bench, platform, model_id, version):
    make_client = sign_ins.sigv4(bench, platform)
    ours = bench.sent("-m", "claude-haiku-4-5")
    assert (ours.model, ours.version) == (model_id, version)
    with pytest.raises(anthropic.BadRequestError, match="API version"):
        through_sdk(bench, make_client, model_id)


@pytest.mark.parametrize(
    ("fields", "client", "arguments"),
    [
        ({"platform": "anthropic"}, "Anthropic", {}),
        (
            {"platform": "aws", "region": "eu-west-1", "workspace": "w"},
            "AnthropicAWS",
            {"aws_region": "eu-west-1", "workspace_id": "w"},
        ),
        ({"platform": "bedrock", "region": "eu-west-1"}, "AnthropicBedrock", {"aws_region": "eu-west-1"}),
        (
            {"platform": "bedrock-mantle", "region": "us-east-1"},
            "AnthropicBedrockMantle",
            {"aws_region": "us-east-1"},
        ),
        *[
            (
                {"platform": "vertex", "region": region, "project": "p"},
                "AnthropicVertex",
                {"region": region, "project_id": "p"},
            )
            for region in ("global", "us", "eu", "europe-west1")
        ],
        ({"platform": "foundry", "resource": "acme"}, "AnthropicFoundry", {"resource": "acme"}),
        (
            {"platform": "google-cloud", "project": "p", "workspace": "w"},
            "AnthropicGoogleCloud",
            {"project": "p", "workspace_id": "w"},
        ),
    ],
)
def test_default_hosts_without_connecting(bench, fields, client, arguments):
    bench.env(ANTHROPIC_API_KEY=CLOUD_KEY, ANTHROPIC_FOUNDRY_API_KEY=CLOUD_KEY)
    bench.profile(**fields)
    with bench.app() as app, getattr(anthropic, client)(**arguments) as theirs:
        target = app.target
        assert target.platform.base_url(target.profile, target.route) == str(theirs.base_url).rstrip("/")
