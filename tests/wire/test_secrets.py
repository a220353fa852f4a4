"""Servers repeat secrets in their errors. None may reach a file, a log, an export or the screen."""

import json

import pytest

from tests.support.cli import run_cli
from tests.support.replies import Failure, Reply
from tests.support.server import AWS_SECRET
from tests.support.sign_ins import CANARY, SIGN_INS

CALLS = r"/v1/messages|/model/|Predict$"
ISSUED = [
    "anthropic wif-file",
    "anthropic wif-sts",
    "anthropic SDK user, expired",
    "vertex ADC",
    "foundry Entra",
]


def credentials_in(request):
    names = ("x-amz-security-token", "x-api-key", "authorization")
    return " ".join(request.headers[name] for name in names if name in request.headers)


def assert_hidden(bench, *results, also=()):
    exported = run_cli("export", "last", "--format", "json")
    assert exported.status == 0
    texts = {
        f"output {number}": result.out + result.err for number, result in enumerate([*results, exported])
    }
    texts |= {
        path.name: path.read_bytes().decode("latin-1") for path in (bench.home / "claude-tui").iterdir()
    }
    assert "debug.log" in texts
    minted = [key for key in bench.server.keys if CANARY not in key]
    for place, text in texts.items():
        assert "hit a bug" not in text
        assert [value for value in (CANARY, AWS_SECRET, *minted, *also) if value in text] == [], place


@pytest.mark.parametrize("method", SIGN_INS)
def test_a_credential_that_the_server_echoes(bench, method):
    SIGN_INS[method](bench)
    answers = [
        lambda said: Failure(500, body={"error": f"{'-' * 40}{said}"}),
        lambda said: Reply(error_after=(0, "overloaded_error", said)),
        lambda said: Failure(400, said, f"Refused: {said}", headers={"request-id": said}),
        lambda said: (200, f"<html>{said}</html>"),
    ]
    bench.server.route("POST", CALLS, lambda request: answers.pop(0)(credentials_in(request)))
    first = run_cli("--debug", "ask", "ping")
    bench.server.spent.clear()
    second = run_cli("--debug", "ask", "--continue", "ping")
    assert "[secret]" in first.err and "[secret]" in second.err
    assert_hidden(bench, first, second)


@pytest.mark.parametrize("method", ISSUED)
def test_what_a_token_service_echoes(bench, secure, method):
    SIGN_INS[method](bench)
    assertions = []

    def echo(request):
        assertions.extend(filter(None, [request.fields.get("assertion")]))
        said = f"{request.raw.decode()} {json.dumps(request.form)}"
        return 400, {"error": "invalid_grant", "error_description": said}

    for server in (bench.server, secure):
        server.route("POST", "/token$", echo)
    results = [run_cli("--debug", "ask", "ping"), run_cli("doctor"), run_cli("doctor", "--json")]
    assert [result.status for result in results] == [1, 1, 1]
    assert_hidden(bench, *results, also=assertions)


def test_a_web_identity_token_that_sts_echoes(bench):
    bench.connect("bedrock", key_env=None)
    bench.env(
        AWS_ENDPOINT_URL_STS=bench.server.url,
        AWS_ROLE_ARN="arn:aws:iam::111122223333:role/chat",
        AWS_WEB_IDENTITY_TOKEN_FILE=bench.write("jwt", "canary.web.identity"),
    )
    error = (
        "<ErrorResponse><Error><Code>InvalidIdentityToken</Code><Message>{}</Message></Error></ErrorResponse>"
    )
    bench.server.route("POST", "^/$", lambda request: (400, error.format(request.form["WebIdentityToken"])))
    result = run_cli("--debug", "ask", "ping")
    assert "[secret]" in result.err
    assert_hidden(bench, result)


def test_a_secret_among_the_profiles_headers(bench):
    bench.connect("anthropic", headers={"x-gateway-token": "canary-gateway"})
    bench.server.script(Failure(400, message="Refused: canary-gateway"))
    assert "Refused: [secret]" in bench.failed()
