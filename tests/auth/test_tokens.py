"""Tokens that expire: federation, SDK profiles, Google and Entra."""

import json
import os
import time
from types import SimpleNamespace

import pytest

from claude_tui.auth import credential, federation
from tests.support import services, sign_ins
from tests.support.replies import Failure
from tests.support.server import API_KEY, Server

UNAUTHENTICATED = Failure(401, "authentication_error", "The token is revoked")


@pytest.fixture
def clock(monkeypatch):
    ahead = SimpleNamespace(seconds=0)
    for module in (credential, federation):
        monkeypatch.setattr(module, "time", SimpleNamespace(time=lambda: time.time() + ahead.seconds))
    return ahead


def exchanges(server):
    return [request for request in server.requests if request.path.endswith("/token")]


def tokens_used(bench):
    return len({call.headers["authorization"] for call in bench.server.calls})


@pytest.mark.parametrize("with_keyring", [False, True])
def test_the_refresh_rules(bench, clock, with_keyring):
    if with_keyring:
        bench.fixture("ring")
    sign_ins.wif_file(bench)

    def at(seconds_left):
        clock.seconds = 3600 - seconds_left
        return app.say().error, len(exchanges(bench.server))

    with bench.app() as app:
        assert at(3600) == at(200) == (None, 1)
        assert at(100) == at(99) == (None, 2)  # refused, as the file has not rotated; then a pause
        assert at(80) == (None, 3)
        assert "token exchange was denied (401" in at(20)[0].message
        bench.write("jwt", "rotated.identity.token")
        assert at(19) == (None, 5)
    assert tokens_used(bench) == 2


@pytest.mark.parametrize("method", ["anthropic wif-sts", "anthropic SDK user", "vertex ADC", "foundry Entra"])
def test_a_401_is_retried_once_with_a_new_token(bench, method):
    sign_ins.SIGN_INS[method](bench)
    bench.server.script(UNAUTHENTICATED)
    bench.sent()
    assert len(bench.server.calls) == tokens_used(bench) == 2
    bench.server.script(*[UNAUTHENTICATED] * 3)
    assert "revoked" in bench.failed()
    assert len(bench.server.calls) == 4


def test_two_asks_on_one_single_use_token(bench, ring):
    sign_ins.wif_file(bench)
    bench.sent()
    bench.sent()
    assert len(exchanges(bench.server)) == 1
    bench.write("jwt", "rotated.identity.token")
    bench.server.script(UNAUTHENTICATED)
    bench.sent()
    assert tokens_used(bench) == 2  # the kept token is not offered again once refused


def test_without_a_keyring_the_second_ask_says_why(bench):
    sign_ins.wif_file(bench)
    bench.sent()
    assert "without a keyring" in bench.failed()


def test_requests_at_one_time_share_one_exchange(bench):
    sign_ins.wif_file(bench)
    with bench.app() as app:
        assert [turn.error for turn in app.say_together(3)] == [None] * 3
        bench.server.keys.clear()
        bench.write("jwt", "rotated.identity.token")
        assert [turn.error for turn in app.say_together(3)] == [None] * 3
    assert len(exchanges(bench.server)) == 2


@pytest.mark.parametrize("first", ["sdk", "ours"])
def test_an_sdk_profile_shares_its_single_use_token_with_the_sdk(bench, first):
    make_client = sign_ins.sdk_federated(bench)

    def theirs():
        with make_client() as client:
            client.messages.create(
                model="claude-opus-4-8", max_tokens=9, messages=[{"role": "user", "content": "x"}]
            )

    for ask in (theirs, bench.sent) if first == "sdk" else (bench.sent, theirs):
        ask()
    assert len(exchanges(bench.server)) == 1


def test_a_rotated_refresh_token_is_written_back_and_never_goes_to_a_gateway(bench):
    with Server() as issuer:
        issuer.keys = bench.server.keys
        sign_ins.sdk_user(bench, seconds_left=-5, base_url=issuer.url)
        used = bench.sent().headers["authorization"]
        assert (len(exchanges(issuer)), exchanges(bench.server)) == (1, [])
    saved = json.loads((bench.home / ".config/anthropic/credentials/default.json").read_text())
    assert used == f"Bearer {saved['access_token']}" and saved["refresh_token"] != "canary-refresh"


def test_an_sdk_profile_may_keep_its_tokens_elsewhere(bench):
    sign_ins.sdk_user(bench, authentication={"type": "user_oauth", "credentials_path": "~/moved.json"})
    (bench.home / ".config/anthropic/credentials/default.json").rename(bench.home / "moved.json")
    bench.sent()


def sts_refuses(bench, code, when=lambda request: True):
    failure = services.sts_refusal(403, code, "No.").failure
    bench.server.route("POST", "^/$", lambda request: failure if when(request) else None)


def test_sts_is_asked_for_a_shorter_token_when_the_session_ends_soon(bench):
    sign_ins.wif_sts(bench)
    sts_refuses(
        bench, "SessionDurationEscalationException", lambda request: request.form["DurationSeconds"] != "60"
    )
    bench.sent()


def test_expired_aws_credentials_are_looked_up_again_for_sts(bench):
    sign_ins.wif_sts(bench)
    sts_refuses(bench, "ExpiredToken", lambda request: len(bench.server.requests) == 1)
    bench.sent()


@pytest.mark.parametrize(
    ("code", "hint"),
    [
        ("OutboundWebIdentityFederationDisabledException", "aws iam enable-outbound-web-identity-federation"),
        ("AccessDenied", "sts:GetWebIdentityToken"),
    ],
)
def test_sts_refusals(bench, code, hint):
    sign_ins.wif_sts(bench)
    sts_refuses(bench, code)
    assert hint in bench.failed()


@pytest.mark.parametrize("status", [400, 401])
def test_a_denied_exchange(bench, status):
    sign_ins.wif_file(bench)
    bench.server.route("POST", "/token$", lambda request: (status, b""))
    error = bench.failed()
    assert "Claude Console" in error and "req_test_1" in error


@pytest.mark.parametrize("method", ["anthropic wif-file", "vertex ADC", "foundry Entra"])
@pytest.mark.parametrize("body", ["<html>", [], {"access_token": "two\nlines", "expires_in": 3600}])
def test_a_token_service_that_answers_nonsense(bench, secure, method, body):
    sign_ins.SIGN_INS[method](bench)
    for server in (bench.server, secure):
        server.route("POST", "/token$", lambda request: (200, body))
    bench.failed()
    assert not bench.server.calls


def test_entra_with_a_client_secret(bench, secure):
    sign_ins.entra(bench)
    # For the tenant adfs, MSAL does not ask Microsoft's own host about the authority.
    bench.env(
        AZURE_TOKEN_CREDENTIALS="EnvironmentCredential",
        AZURE_TENANT_ID="adfs",
        AZURE_CLIENT_SECRET="canary~secret",
    )
    root = f"{secure.url}/adfs"
    endpoints = {
        "issuer": root,
        "authorization_endpoint": f"{root}/authorize",
        "token_endpoint": f"{root}/token",
    }
    secure.route("GET", "openid-configuration$", lambda request: (200, endpoints))
    bench.sent()
    assert exchanges(secure)[0].form["scope"] == "https://ai.azure.com/.default"
    secure.route(
        "POST",
        "/token$",
        lambda request: (401, {"error": "invalid_client", "error_description": request.raw.decode()}),
    )
    error = bench.failed()
    assert "az login" in error and "canary" not in error


def test_google_reauthentication_needs_no_restart(bench):
    sign_ins.adc(bench, "vertex")
    rapt = 400, {"error": "invalid_grant", "error_description": "reauth related error (invalid_rapt)"}
    bench.server.route(
        "POST", "/token$", lambda request: rapt if "canary" in request.form["refresh_token"] else None
    )
    with bench.app() as app:
        assert "gcloud auth application-default login" in app.say().error.hint
        bench.write(
            "adc.json", (bench.home / "adc.json").read_text().replace("canary-refresh", "new-refresh")
        )
        assert app.say().error is None


def test_the_project_comes_from_google_credentials_if_none_is_named(bench):
    sign_ins.adc(bench, "vertex")
    bench.env(ANTHROPIC_VERTEX_PROJECT_ID=None, CLAUDE_CODE_USE_VERTEX=1)
    assert "/projects/quota-1/" in bench.sent().path


def test_a_token_command_runs_again_when_its_token_is_refused(bench):
    bench.server.keys.add("token-xx")
    command = bench.command("with open('n', 'a') as f: f.write('x')\nprint('token-' + open('n').read())")
    bench.connect("vertex", token_command=command)
    assert bench.sent().headers["authorization"] == "Bearer token-xx"


def test_an_outage_of_googles_token_service_is_not_blamed_on_the_login(bench):
    sign_ins.adc(bench, "vertex")
    bench.server.route("POST", "/token$", lambda request: (503, "Service Unavailable"))
    error = bench.failed()
    assert "answered 503" in error and "gcloud auth" not in error


def entra_outside_kubernetes(bench, credentials, **variables):
    sign_ins.entra(bench)
    bench.env(AZURE_TOKEN_CREDENTIALS=credentials, AZURE_FEDERATED_TOKEN_FILE=None, AZURE_CLIENT_ID=None)
    bench.env(**variables)


@pytest.mark.skipif(os.name != "posix", reason="needs a shell")
def test_the_azure_clis_reason_is_shown_whole(bench):
    reason = f"ERROR: AADSTS50076: {'Due to a configuration change. ' * 20}Use multi-factor authentication."
    program = bench.write("bin/az", f"#!/bin/sh\necho '{reason}' >&2\nexit 1\n")
    program.chmod(0o700)
    entra_outside_kubernetes(bench, "AzureCliCredential", PATH=f"{program.parent}:{os.environ['PATH']}")
    assert "Use multi-factor authentication." in bench.failed()


def test_a_managed_identity_gets_the_profiles_client_id_and_its_retries(bench):
    entra_outside_kubernetes(
        bench, "ManagedIdentityCredential", IDENTITY_ENDPOINT=f"{bench.server.url}/msi", IDENTITY_HEADER="h"
    )
    bench.profile(platform="foundry", base_url=bench.server.url, env={"AZURE_CLIENT_ID": "own-client"})
    token = {"access_token": API_KEY, "expires_on": "4102444800", "resource": "r", "token_type": "Bearer"}
    answers, asked = [(200, token), (503, {"error": "starting"})], []
    bench.server.route("GET", "/msi$", lambda request: asked.append(request.query) or answers.pop())
    bench.sent()
    assert [query.get("client_id") for query in asked] == ["own-client"] * 2
