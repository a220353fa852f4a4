import re
import tomllib

import pytest

from claude_tui.config.fields import PROFILE_FIELDS
from tests.support.cli import run_cli
from tests.support.server import API_KEY

BEDROCK = ("--platform", "bedrock", "--region", "eu-west-1")


def profile(*arguments, stdin=b""):
    result = run_cli("profile", *arguments, stdin=stdin)
    assert result.status == 0, result.err
    return result


def saved(bench):
    return tomllib.loads((bench.home / "claude-tui/settings.toml").read_text())


def test_add_change_use_and_remove(bench, ring):
    profile("add", "home", "--base-url", bench.server.url, "--key-stdin", stdin=API_KEY.encode("utf-16"))
    profile("add", "eu", *BEDROCK, "--failover", "home", "--set", "retries=5", "--set", "idle_timeout=1.5")
    profile("add", "eu", "--geo", "eu", "--set", "retries=")
    assert saved(bench)["profiles"]["eu"] == {
        "platform": "bedrock",
        "region": "eu-west-1",
        "idle_timeout": 1.5,
        "failover": ["home"],
        "geo": "eu",
    }
    bench.sent()
    profile("use", "eu")
    assert [(entry["name"], entry["default"]) for entry in profile("list", "--json").json] == [
        ("home", False),
        ("eu", True),
    ]
    profile("remove", "home")
    assert ring.entries == {} and saved(bench)["profiles"]["eu"]["failover"] == []
    profile("remove", "eu")
    assert "No profiles" in profile("list").err


def test_another_source_for_the_key_takes_the_old_one_out_of_the_keyring(bench, ring):
    profile("add", "home", "--base-url", bench.server.url, "--key-stdin", stdin=b"an-old-key")
    profile("add", "home", "--key-command", f"echo {API_KEY}")
    assert ring.entries == {}
    bench.sent()


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (("use", "nobody"), "no profile"),
        (("remove", "nobody"), "no profile"),
        (("add", "a b"), "name"),
        (("add", "main", *BEDROCK), "cannot be sent to another platform"),
        (("add", "main", "--failover", "main"), "itself"),
        (("add", "x", "--failover", "nobody"), "no profile"),
        (("add", "x", "--set", "colour=red"), "no field"),
        (("add", "x", "--set", "headers=blue"), "headers.KEY=VALUE"),
        (("add", "x", "--set", "region.x=y"), "not a table"),
        (("add", "x", "--key-stdin"), "empty"),
        (("add", "x", "--key-stdin", "--key-env", "K"), "only one"),
        (("add", "x", "--auth", "entra"), "does not support the sign-in method entra"),
        (("add", "x", "--base-url", "http://gateway.invalid"), "plain http"),
        (("add", "x", "--platform", "bedrock"), "region"),
        (("add", "x", "--platform", "vertex", "--key-env", "K"), "does not accept API keys"),
        (("add", "x", *BEDROCK, "--auth", "sigv4", "--key-env", "K"), "does not use the key"),
        (("add", "x", *BEDROCK, "--set", "guardrail=g"), "guardrail_version"),
    ],
)
def test_what_could_not_work_is_not_saved(bench, ring, arguments, said):
    bench.connect("anthropic")
    before = saved(bench)
    result = run_cli("profile", *arguments)
    assert result.status == 2 and said in result.err
    assert saved(bench) == before and ring.entries == {}


_SAMPLES = {
    "platform": "bedrock",
    "auth": "key",
    "base_url": "https://gateway.invalid",
    "proxy": "http://proxy.invalid",
    "keyring_entry": "profile:x",
    "guardrail_version": "1",
    "deployment_geo": "eu",
    "geo": "eu",
    "region": "eu-west-1",
    "hosting": "azure",
    "effort": "low",
    "cache": "1h",
    "model": "opus",
}
_TYPED = {
    "thinking=2048": 2048,
    "max_tokens=9000": 9000,
    "retries=5": 5,
    "key_seconds=60": 60,
    "key_header=both": "both",
    "env.AWS_USE_FIPS_ENDPOINT=true": {"AWS_USE_FIPS_ENDPOINT": "true"},
    'extra_body.metadata={"n": 1}': {"metadata": {"n": 1}},
    "idle_timeout=1.5": 1.5,
    "keyring=true": True,
    "fast=true": True,
    "fallback=true": True,
    "allow_http=true": True,
    "guardrail_trace=TRUE": True,
    "tools=files, web_search": ["files", "web_search"],
    "failover=main": ["main"],
    "headers.X-Team=blue=green": {"x-team": "blue=green"},
    "model_ids.claude-opus-4-6=arn:aws:x/y.z": {"claude-opus-4-6": "arn:aws:x/y.z"},
}


def test_every_field_can_be_set_and_removed(bench, ring):
    bench.connect("anthropic")
    expected = {re.split("[.=]", typed)[0]: value for typed, value in _TYPED.items()}
    plain = {
        each.name: _SAMPLES.get(each.name, "word") for each in PROFILE_FIELDS if each.name not in expected
    }
    del plain["token_command"]  # Bedrock would not use it
    assignments = [*_TYPED, *(f"{name}={value}" for name, value in plain.items())]
    profile("add", "x", *(f"--set={each}" for each in assignments))
    assert saved(bench)["profiles"]["x"] == plain | expected
    profile("add", "x", "--set", "headers.x-other=1", "--set", "headers.X-TEAM=", "--set", "model_ids=")
    assert (
        saved(bench)["profiles"]["x"]["headers"] == {"x-other": "1"}
        and "model_ids" not in saved(bench)["profiles"]["x"]
    )
