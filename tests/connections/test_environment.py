"""A shell that is set up for Claude Code or the SDK needs nothing more."""

import pytest

from claude_tui.connections.resolve_settings import ChatSettings
from tests.support import sign_ins
from tests.support.bench import CLOUD_KEY
from tests.support.cli import run_cli
from tests.support.server import API_KEY


@pytest.mark.parametrize(
    ("switches", "platform"),
    [
        ("", "anthropic"),
        ("BEDROCK", "bedrock"),
        ("MANTLE", "bedrock-mantle"),
        ("VERTEX", "vertex"),
        ("FOUNDRY", "foundry"),
        ("ANTHROPIC_AWS", "aws"),
        ("ANTHROPIC_GOOGLE_CLOUD", "google-cloud"),
        ("ANTHROPIC_AWS BEDROCK", "bedrock"),
    ],
)
def test_claude_codes_switches_beat_a_first_party_key(bench, switches, platform):
    bench.env(ANTHROPIC_API_KEY=API_KEY, CLAUDE_CODE_USE_VERTEX=0)
    bench.env(**{f"CLAUDE_CODE_USE_{name}": "true" for name in switches.split()})
    with bench.app() as app:
        assert app.core.connections.resolve(ChatSettings()).profile.platform == platform


def test_model_limits_and_caching(bench, api):
    assert b"cache_control" in bench.sent().raw
    bench.env(
        ANTHROPIC_MODEL="claude-haiku-4-5",
        CLAUDE_CODE_MAX_OUTPUT_TOKENS=9000,
        MAX_THINKING_TOKENS=2000,
        DISABLE_PROMPT_CACHING=1,
    )
    sent = bench.sent()
    assert (sent.model, sent.body["max_tokens"], sent.body["thinking"]["budget_tokens"]) == (
        "claude-haiku-4-5",
        9000,
        2000,
    )
    assert b"cache_control" not in sent.raw
    bench.connect("anthropic", model="claude-opus-4-6")
    assert bench.sent().model == "claude-opus-4-6"
    assert bench.sent("-m", "claude-sonnet-4-6").model == "claude-sonnet-4-6"


@pytest.mark.parametrize("alias", ["default", "opusplan", "sonnet[1m]", "Sonnet"])
def test_claude_codes_names_for_sonnet(bench, api, alias):
    bench.env(ANTHROPIC_MODEL=alias)
    assert bench.sent().model == "claude-sonnet-5-5"


def test_a_pinned_family_keeps_its_long_context(bench):
    sign_ins.sigv4(bench, "bedrock")
    bench.env(ANTHROPIC_DEFAULT_SONNET_MODEL="us.anthropic.claude-sonnet-4-5-20250929-v1:0[1m]")
    sent = bench.sent()
    assert (sent.model, sent.betas) == (
        "us.anthropic.claude-sonnet-4-5-20250929-v1:0",
        ["context-1m-2025-08-07"],
    )


def test_the_region_prefix(bench):
    sign_ins.sigv4(bench, "bedrock")
    bench.env(ANTHROPIC_BEDROCK_REGION_PREFIX="global")
    assert bench.sent().model.startswith("global.")


def test_the_order_on_the_claude_api(bench):
    def source():
        with bench.app() as app:
            return app.client.credential.source

    assert "--demo" in bench.refused()
    sign_ins.sdk_user(bench)
    assert source() == "SDK profile default"
    sign_ins.wif_file(bench)
    assert source().startswith("federation")
    bench.env(ANTHROPIC_PROFILE="default")
    assert source() == "SDK profile default"
    bench.env(ANTHROPIC_AUTH_TOKEN="a-token", ANTHROPIC_API_KEY="")
    assert source() == "key from ANTHROPIC_AUTH_TOKEN"
    bench.env(ANTHROPIC_API_KEY=API_KEY)
    assert source() == "key from ANTHROPIC_API_KEY"


@pytest.mark.parametrize("platform", ["bedrock", "vertex", "foundry", "google-cloud"])
def test_a_gateway_that_signs_in_itself(bench, platform):
    name = platform.upper().replace("GOOGLE-CLOUD", "ANTHROPIC_GOOGLE_CLOUD")
    sign_ins.at(bench, platform)
    bench.env(**{f"CLAUDE_CODE_SKIP_{name}_AUTH": 1})
    bench.failed()
    assert "authorization" not in bench.server.calls[-1].headers
    bench.connect(platform)  # the profile's own credential still wins
    bench.sent()


@pytest.mark.parametrize("platform", ["anthropic", "vertex", "google-cloud"])
def test_an_authorization_header_is_a_credential(bench, platform):
    sign_ins.at(bench, platform)
    bench.env(ANTHROPIC_CUSTOM_HEADERS=f"Authorization: Bearer {CLOUD_KEY}")
    assert bench.sent().headers["authorization"] == f"Bearer {CLOUD_KEY}"


def test_a_gateways_token_and_a_key_both_arrive(bench, api):
    bench.env(ANTHROPIC_CUSTOM_HEADERS=f"Authorization: Bearer {CLOUD_KEY}")
    headers = bench.sent().headers
    assert (headers["authorization"], headers["x-api-key"]) == (f"Bearer {CLOUD_KEY}", API_KEY)


def test_foundrys_variables(bench):
    sign_ins.at(bench, "foundry")
    bench.env(ANTHROPIC_FOUNDRY_AUTH_TOKEN=CLOUD_KEY, ANTHROPIC_FOUNDRY_API_KEY="unused-key")
    assert bench.sent().headers["authorization"] == f"Bearer {CLOUD_KEY}"
    bench.env(ANTHROPIC_FOUNDRY_RESOURCE="acme")
    assert "Unset one" in run_cli("models", "--offline").err
