"""The stand-in server, checked against the official SDK and botocore."""

import ssl
import sys
from types import SimpleNamespace

import anthropic
import botocore.session
import httpx
import pytest
from botocore.credentials import Credentials
from botocore.eventstream import ChecksumMismatch

from tests.support.replies import Failure, Reply, citation, code_run, text, thinking, tool_use, web_search
from tests.support.rules import sign_thinking, violation
from tests.support.server import API_KEY, AWS_KEY_ID, AWS_SECRET, Server
from tests.support.tls import private_ca

MODEL = "claude-opus-5-5"
ARN = "arn:aws:bedrock:us-east-1:123456789012:application-inference-profile/abc"
AWS = {"aws_access_key": AWS_KEY_ID, "aws_secret_key": AWS_SECRET, "aws_region": "us-east-1"}
GOOGLE = {"project": "p", "workspace_id": "w", "token_provider": lambda: API_KEY}
PLATFORMS = {
    "api": (anthropic.Anthropic, {"api_key": API_KEY}, MODEL),
    "aws": (anthropic.AnthropicAWS, AWS | {"workspace_id": "w"}, MODEL),
    "mantle": (anthropic.AnthropicBedrockMantle, AWS, f"anthropic.{MODEL}"),
    "invoke": (anthropic.AnthropicBedrock, AWS, f"us.anthropic.{MODEL}"),
    "invoke-arn": (anthropic.AnthropicBedrock, AWS, ARN),
    "vertex": (
        anthropic.AnthropicVertex,
        {"region": "us", "project_id": "p", "access_token": API_KEY},
        MODEL,
    ),
    "foundry": (anthropic.AnthropicFoundry, {"api_key": API_KEY}, "my-deployment"),
    "gcloud": (anthropic.AnthropicGoogleCloud, GOOGLE, MODEL),
}
TOOLS = [{"name": "add", "input_schema": {"type": "object"}}]
SOURCE = ("Title", "https://example.com/")
CALL = tool_use("add", {"a": 1}, "toolu_a")
RESULT = {"type": "tool_result", "tool_use_id": "toolu_a", "content": "1"}


def turns(*contents):
    return [{"role": ("user", "assistant")[i % 2], "content": content} for i, content in enumerate(contents)]


def body(*contents, **parameters):
    return {"max_tokens": 2000, "messages": turns(*contents or ["Hi"]), **parameters}


@pytest.fixture(autouse=True)
def boto3(monkeypatch):
    """The SDK signs with botocore and wants boto3 only to hold the keys, which is not worth a dependency."""

    def session(region_name, aws_access_key_id, aws_secret_access_key, **_):
        credentials = Credentials(aws_access_key_id, aws_secret_access_key)
        return SimpleNamespace(region_name=region_name, get_credentials=lambda: credentials)

    monkeypatch.setitem(sys.modules, "boto3", SimpleNamespace(Session=session))


@pytest.fixture
def server():
    with Server() as running:
        yield running


def connect(server, platform, **changes):
    client, options, _ = PLATFORMS[platform]
    return client(base_url=f"{server.url}/base", max_retries=0, **options | changes)


def ask(server, platform, request=None, **changes):
    with (
        connect(server, platform, **changes) as client,
        client.messages.stream(model=PLATFORMS[platform][2], **request or body()) as stream,
    ):
        return stream.get_final_message()


@pytest.mark.parametrize("platform", PLATFORMS)
def test_the_sdk_streams_and_replays_a_turn(server, platform):
    server.script(Reply(thinking("Hmm."), "One\u2028two " * 9, CALL, stop_reason="tool_use"))
    options = {"tools": TOOLS, "thinking": {"type": "adaptive", "display": "summarized"}}
    first = ask(server, platform, body(**options)).content
    assert (first[0].thinking, first[1].text, first[2].input) == ("Hmm.", "One\u2028two " * 9, {"a": 1})
    assert ask(server, platform, body("Hi", first, [RESULT], **options)).content[0].text == "pong"
    assert [call.model for call in server.calls] == [PLATFORMS[platform][2]] * 2


def test_server_tools_and_hidden_thinking(server):
    cited = text("So.", [citation(*SOURCE)])
    server.script(Reply(thinking("Hmm."), web_search("q", [SOURCE]), code_run("ls", "a", ["f"]), cited))
    tools = [{"type": "web_search_20250305", "name": "web_search"}]
    content = ask(server, "api", body(tools=tools)).content
    assert (content[0].thinking, content[-1].citations[0].url) == ("", SOURCE[1])
    ask(server, "api", body("Hi", content, "More", tools=tools))


@pytest.mark.parametrize(
    ("platform", "changes", "status"),
    [
        ("api", {"api_key": "wrong"}, 401),
        ("invoke", {"aws_secret_key": "wrong"}, 403),
        ("aws", {"aws_access_key": "unknown"}, 403),
    ],
)
def test_wrong_credentials_are_refused(server, platform, changes, status):
    with pytest.raises(anthropic.APIStatusError) as caught:
        ask(server, platform, **changes)
    assert (caught.value.status_code, len(server.refusals)) == (status, 1)


@pytest.mark.parametrize("platform", ["api", "invoke", "vertex"])
def test_scripted_faults(server, platform):
    server.script(
        Failure(429, "rate_limit_error", "Slow down"),
        Reply("Hello", error_after=(2, "overloaded_error", "Busy")),
        Reply("Hello", corrupt_at=2),
        Reply("Hello", cut_after=2),
    )
    for expected in ("Slow down", "Busy"):
        with pytest.raises(Exception, match=expected):
            ask(server, platform)
    with pytest.raises((ValueError, ChecksumMismatch)):
        ask(server, platform)
    with pytest.raises(Exception, match=r"incomplete chunked read|Connection error"):
        ask(server, platform)
    assert not server.refusals


def test_a_held_reply_goes_on_when_released(server):
    server.script(reply := Reply("Hello", hold_after=2))
    with connect(server, "api") as client:
        stream = client.messages.create(model=MODEL, stream=True, **body())
        assert reply.holding.wait(5) and not reply.finished.is_set()
        reply.release()
        assert len(list(stream)) == reply.event_count()


def test_listing_counting_and_files(server):
    server.models = [{"id": f"model-{n}"} for n in range(25)]
    server.files["made"] = ("a.txt", b"made")
    with connect(server, "api") as api, connect(server, "vertex") as vertex:
        assert len(list(api.models.list())) == 25
        for client in (api, vertex):
            assert client.messages.count_tokens(model=MODEL, messages=turns("Hi")).input_tokens
        assert server.files[api.files.upload(file=("b.bin", b"\r\n\0")).id] == ("b.bin", b"\r\n\0")
        assert api.files.download("made").read() == b"made"


def aws_client(server, service):
    return botocore.session.Session().create_client(
        service,
        "us-east-1",
        endpoint_url=server.url,
        aws_access_key_id=AWS_KEY_ID,
        aws_secret_access_key=AWS_SECRET,
    )


def test_inference_profiles_page_under_a_signed_query(server):
    server.inference_profiles = [{"inferenceProfileId": str(n)} for n in range(25)]
    pages = aws_client(server, "bedrock").get_paginator("list_inference_profiles").paginate()
    assert [len(page["inferenceProfileSummaries"]) for page in pages] == [20, 5]


def test_an_identity_token_is_exchanged_once(server):
    issued = aws_client(server, "sts").get_web_identity_token(Audience=["a"], SigningAlgorithm="RS256")
    grant = {
        "grant_type": "urn:ietf:params:oauth:grant-type:jwt-bearer",
        "assertion": issued["WebIdentityToken"],
        "federation_rule_id": "r",
        "organization_id": "o",
    }
    headers = {"anthropic-beta": "oauth-2025-04-20,oidc-federation-2026-04-01"}
    first, second = (httpx.post(f"{server.url}/v1/oauth/token", json=grant, headers=headers) for _ in "12")
    assert first.json()["access_token"] in server.keys
    assert (second.status_code, second.content) == (401, b"")


def test_tls_needs_the_private_authority(tmp_path):
    ca_path, context = private_ca(tmp_path)
    with Server(tls=context) as server:
        with pytest.raises(httpx.ConnectError):
            httpx.get(server.url)
        assert httpx.get(server.url, verify=ssl.create_default_context(cafile=ca_path)).status_code == 404


def test_nothing_is_forwarded(server):
    assert httpx.get(f"{server.url}/a", proxy=server.url, trust_env=False).status_code == 403
    assert [request.target for request in server.proxied] == [f"{server.url}/a"]


@pytest.mark.parametrize(
    ("request_body", "reason"),
    [
        (body(" \n"), "non-whitespace"),
        (body([]), "non-empty"),
        (body("\ud800"), "surrogate"),
        (body("Hi", "Well"), "prefill"),
        (body([{"type": "video"}]), "block type"),
        (body("Hi", [CALL], "Next", tools=TOOLS), "without `tool_result`"),
        (body([RESULT], tools=TOOLS), "unexpected `tool_use_id`"),
        (body("Hi", [CALL], [text("Here"), RESULT], tools=TOOLS), "must come before"),
        (body("Hi", [CALL], [RESULT]), "need `tools`"),
        (body("Hi", web_search("q")[:1], "Next", tools=TOOLS), "without a result"),
        (body("Hi", [text("So.", [citation(*SOURCE)])], "Next"), "source of a citation"),
        (body("Hi", [thinking("Hmm.")], "Next"), "signature"),
        (body([text("a") | {"cache_control": {"type": "ephemeral"}}] * 5), "maximum of 4"),
        (body(thinking={"type": "disabled"}), "thinking.type"),
        (body(max_tokens=128_001), "max_tokens"),
        (body(container={"skills": [{"type": "anthropic", "skill_id": "pdf"}]}), "code execution"),
        (body(colour="red"), "Extra inputs"),
    ],
)
def test_rules(request_body, reason):
    assert reason in violation(request_body, MODEL)


def test_invoke_rules():
    haiku = "anthropic.claude-haiku-4-5-20251001-v1:0"
    assert violation(body(), f"us.{haiku}", "invoke") is None
    assert "on-demand" in violation(body(), haiku, "invoke")
    assert "API version" in violation(body(), f"us.{haiku}", "invoke", version="2026-10-21")
    assert "stream" in violation(body(stream=True), f"us.{haiku}", "invoke")


def test_thinking_is_bound_to_what_came_before():
    first = sign_thinking([thinking("One."), text("A")], body("Hi"))
    second = sign_thinking([thinking("Two."), text("B")], body("Hi", first, "2"))
    third = sign_thinking([thinking("Three."), text("C")], body("Hi", first, "2", second, "3"))
    respelled = [text("Hi") | {"cache_control": {"type": "ephemeral"}}]
    assert violation(body(respelled, first[1:], "2", second, "3", third, "4"), MODEL) is None
    assert "different conversation" in violation(body("Hi", first, "2", second[1:], "3", third, "4"), MODEL)
    assert "different conversation" in violation(body("Edited", first, "2"), MODEL)
    assert violation(body("Edited", first, "2"), "claude-opus-4-8") is None
    assert "signature" in violation(body("Hi", [first[0] | {"thinking": "Altered."}], "2"), "claude-opus-4-8")
