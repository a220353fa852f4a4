"""Company networks, and addresses or headers that must not be used."""

import socket
import ssl

import pytest

from claude_tui.wire import proxy_and_tls
from tests.support import sign_ins
from tests.support.cli import run_cli
from tests.support.proxies import Proxy
from tests.support.replies import Failure


@pytest.fixture
def federated(bench, secure, authority):
    """STS, the token exchange and the chat, all behind the private CA."""
    sign_ins.wif_sts(bench)
    bench.env(
        ANTHROPIC_BASE_URL=secure.url, AWS_ENDPOINT_URL_STS=secure.url, NODE_EXTRA_CA_CERTS=authority.path
    )
    bench.env(HTTPS_PROXY=None, HTTP_PROXY=None, NO_PROXY=None)


def test_a_private_ca_is_named_and_can_be_trusted(bench, secure, authority, delays):
    bench.connect("anthropic", base_url=secure.url)
    error = bench.failed()
    assert "certificate" in error and "ca_file" in error and not delays
    pem = authority.path.read_text()
    for content in (pem.encode(), ssl.PEM_cert_to_DER_cert(pem), pem.replace("\n", "\r\n").encode("utf-16")):
        (bench.home / "ca").write_bytes(content)
        bench.connect("anthropic", base_url=secure.url, ca_file="~/ca")
        assert bench.ask().status == 0
    bench.write("ca", "not a certificate")
    assert "Could not use the CA file ~/ca" in bench.refused()


@pytest.mark.parametrize("platform", ["vertex", "foundry"])
def test_google_and_entra_tokens_through_a_private_ca(bench, secure, authority, platform):
    if platform == "vertex":
        sign_ins.adc(bench, platform, secure)
    else:
        sign_ins.entra(bench)
    bench.env(REQUESTS_CA_BUNDLE=None)
    error = bench.failed()
    assert "ca_file" in error and "login" not in error
    bench.profile(platform=platform, ca_file=str(authority.path))
    bench.sent()
    assert secure.requests[-1].path.endswith("/token")


@pytest.mark.parametrize(
    ("variable", "scheme"),
    [
        ("HTTPS_PROXY", "http://"),
        ("https_proxy", ""),
        ("HTTPS_PROXY", "https://"),
        ("ALL_PROXY", "socks5://"),
        ("ALL_PROXY", "socks://"),
    ],
)
def test_every_request_takes_the_proxy(bench, secure, authority, federated, variable, scheme):
    tls = authority.context if scheme == "https://" else None
    with Proxy("socks" if "socks" in scheme else "http", secure, tls) as proxy:
        bench.env(**{variable: f"{scheme}{proxy.address}/"})
        assert bench.ask().out.strip() == "pong"
    assert len(proxy.tunnels) == len(secure.requests) == 3


def test_no_proxy_and_the_profiles_own_proxy(bench, secure, authority):
    trusted = {"base_url": secure.url, "ca_file": str(authority.path)}
    with Proxy("http", secure) as proxy:
        bench.connect("anthropic", **trusted)
        bench.env(HTTPS_PROXY=f"http://{proxy.address}", NO_PROXY="example.com, 127.0.0.0/8")
        assert (bench.ask().status, len(proxy.tunnels)) == (0, 0)
        bench.connect("anthropic", proxy=f"http://{proxy.address}", **trusted)
        assert (bench.ask().status, len(proxy.tunnels)) == (0, 1)


def test_a_proxy_that_refuses_is_named_without_its_password(bench, secure):
    bench.connect("anthropic", base_url=secure.url)
    with Proxy("http", bench.server) as proxy:
        bench.env(HTTPS_PROXY=f"http://me:hidden-password@{proxy.address}", NO_PROXY=None)
        error, doctor = bench.failed(), run_cli("doctor").out
    assert "Proxy-Authorization: Basic" in proxy.tunnels[0] and not secure.requests
    assert f"through the proxy http://{proxy.address}" in error and "✗ proxy" in doctor
    assert "hidden-password" not in error + doctor


@pytest.mark.parametrize("for_a_token", [False, True])
def test_a_socks_proxy_that_never_answers(bench, secure, federated, monkeypatch, for_a_token):
    monkeypatch.setattr(proxy_and_tls, "CONNECT_SECONDS", 0.1)
    if for_a_token:
        bench.profile(
            platform="anthropic", auth="wif-file", token_file=str(bench.write("jwt", "a.b.c")), retries=0
        )
    else:
        bench.connect("anthropic", base_url=secure.url, retries=0)
    with Proxy("silent", secure) as proxy:
        bench.env(ALL_PROXY=f"socks://{proxy.address}")
        assert "through the proxy socks5://" in bench.failed()


def test_a_proxy_that_cannot_be_used_is_never_bypassed(bench):
    bench.connect("anthropic")
    bench.env(HTTP_PROXY=bench.server.url.replace("http", "socks4"), NO_PROXY=None)
    assert "HTTP_PROXY" in bench.refused()


def test_nothing_listens(bench, delays):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        bench.connect("anthropic", base_url=f"http://127.0.0.1:{unused.getsockname()[1]}")
        assert "Could not reach 127.0.0.1" in bench.failed()
        assert "✗ network" in run_cli("doctor").out
    assert len(delays) == 2


def test_a_redirect_is_not_followed(bench):
    bench.connect("anthropic")
    bench.server.script(Failure(307, headers={"location": f"{bench.server.url}/elsewhere"}))
    assert "Redirects" in bench.failed() and len(bench.server.requests) == 1


@pytest.mark.parametrize(
    ("platform", "flag"),
    [
        ("bedrock", "--region"),
        ("vertex", "--region"),
        ("foundry", "--resource"),
        ("aws", "--workspace"),
        ("vertex", "--project"),
    ],
)
def test_a_value_that_could_change_the_host_or_split_a_header(bench, platform, flag):
    bench.connect(platform)
    for value in ("a.invalid/", "a@b", "a#", "a?b", "a\r\nx: y", "../a", "a b", "ａ"):
        assert flag in bench.refused(flag, value)


def test_the_same_from_variables_and_aws_files(bench):
    bench.connect("bedrock", region=None)
    bench.write(".aws/config", "[default]\nregion = a.invalid/\n")
    assert "The region of the AWS profile default" in bench.refused()
    bench.env(AWS_REGION="a.invalid/")
    assert "AWS_REGION" in bench.refused()


@pytest.mark.parametrize(
    "line",
    [
        "X-A: b\rX-C: d",
        "X A: b",
        "X-A: é",
        "Host: a.invalid",
        "Content-Length: 1",
        "Transfer-Encoding: chunked",
    ],
)
def test_hostile_custom_headers(bench, line):
    bench.connect("anthropic")
    bench.env(ANTHROPIC_CUSTOM_HEADERS=line)
    assert "ANTHROPIC_CUSTOM_HEADERS" in bench.refused()


def test_a_model_id_cannot_leave_its_place_in_the_path(bench):
    bench.connect("vertex")
    assert bench.sent("-m", "../x?y#z").path.endswith("/models/..%2Fx%3Fy%23z:streamRawPredict")
    bench.refused("-m", "..")


@pytest.mark.parametrize(
    ("fields", "said"),
    [
        ({"platform": "anthropic", "base_url": "http://gateway.invalid"}, "plain http"),
        (
            {"platform": "foundry", "base_url": "https://acme.services.ai.azure.com/api/projects/p"},
            "not Foundry's endpoint for Claude",
        ),
        (
            {"platform": "foundry", "resource": "acme", "headers": {"x-api-key": "sk-ant-api03-x"}},
            "contains a Claude API key",
        ),
        (
            {"platform": "bedrock-mantle", "region": "us-east-1", "guardrail": "g", "guardrail_version": "1"},
            "does not support guardrails",
        ),
        ({"platform": "aws", "region": "us-east-1"}, "needs a workspace ID"),
    ],
)
def test_connections_that_are_refused_as_they_are_set_up(bench, fields, said):
    bench.profile(**fields)
    assert said in run_cli("profile", "list", "--json").json[0]["credential"]
