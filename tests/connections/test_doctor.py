import pytest

from tests.support.bench import ADDRESSES
from tests.support.cli import run_cli
from tests.support.replies import Failure


def last_finding(*flags):
    result = run_cli("doctor", "--json", *flags)
    *earlier, last = result.json["checks"]
    assert result.status == (last["status"] == "failed") and "failed" not in [f["status"] for f in earlier]
    return last["step"], last["status"]


@pytest.mark.parametrize("platform", ADDRESSES)
def test_a_healthy_connection(bench, platform):
    bench.connect(platform)
    result = run_cli("doctor")
    steps = [" ".join(line.split()[:2]) for line in result.out.splitlines()]
    assert steps == [
        "✓ settings",
        "✓ credentials",
        "✓ url",
        "✓ proxy",
        "✓ tls",
        "✓ sign-in",
        "· model",
        "✓ model",
    ]
    assert "billed" in result.out.splitlines()[-2]
    assert [call.body["max_tokens"] for call in bench.server.calls] == [1]
    assert "authorization" not in bench.server.requests[0].headers


def test_it_stops_at_the_first_fault(bench, secure):
    bench.write("claude-tui/settings.toml", "[profiles")
    assert last_finding() == ("settings", "failed")
    bench.connect("aws", key_env=None)
    assert last_finding() == ("credentials", "failed")
    bench.connect("aws", base_url=secure.url)
    assert last_finding() == ("tls", "failed")
    bench.connect("aws")
    assert last_finding("--free") == ("model", "note")
    bench.env(TEST_CLOUD_KEY="a-revoked-key")
    assert last_finding() == ("sign-in", "failed")
    assert not bench.server.calls


@pytest.mark.parametrize(
    ("failure", "finding"),
    [
        (
            Failure(403, message="not authorized to perform: aws-external-anthropic:CountTokens"),
            ("model", "ok"),
        ),
        (Failure(400, message="This model cannot count tokens"), ("model", "ok")),
        (Failure(404, message="Workspace not found"), ("sign-in", "failed")),
    ],
)
def test_the_free_check_stops_it_only_for_what_would_stop_a_chat(bench, failure, finding):
    bench.connect("aws")
    bench.server.route("POST", "/count_tokens$", lambda request: failure)
    assert last_finding() == finding
