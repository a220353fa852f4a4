"""The account is asked which models it serves, and later runs pay nothing for that."""

import pytest

from tests.support import regions
from tests.support.bench import ARN
from tests.support.cli import run_cli
from tests.support.replies import Failure

DEFAULTS = {
    "us-east-1": "us.anthropic.claude-sonnet-5",
    "eu-west-2": "eu.anthropic.claude-sonnet-5",
    "ap-southeast-1": "global.anthropic.claude-sonnet-5",
    "ap-northeast-1": "jp.anthropic.claude-sonnet-4-6",
    "ca-central-1": "us.anthropic.claude-sonnet-5",
    "sa-east-1": "global.anthropic.claude-sonnet-5",
}
MANTLE = [f"anthropic.claude-{name}" for name in ("haiku-4-5", "opus-4-8", "sonnet-5")]
either_way = pytest.mark.parametrize("lists", [True, False], ids=["listing allowed", "listing denied"])


def account(bench, region, lists=True, **fields):
    bench.aws_keys()
    bench.connect("bedrock", region=region, key_env=None, **fields)
    bench.server.serve(regions.profile_ids(region), lists=lists)


def requests_of(bench, *flags):
    bench.server.requests.clear()
    bench.sent(*flags)
    return [request.model or "list" for request in bench.server.requests]


@either_way
@pytest.mark.parametrize("region", regions.REGIONS)
def test_the_default_works_and_later_runs_go_straight_to_it(bench, region, lists):
    account(bench, region, lists)
    first, expected = bench.ask("--json"), DEFAULTS[region]
    assert (first.status, bench.server.calls[-1].model) == (0, expected), first.err
    assert ("global profile is used" in first.err) == expected.startswith("global.")
    stepped = len(bench.server.calls) > 1
    assert ("is not available for this account" in first.err) == stepped and not (lists and stepped)
    assert expected.endswith(first.json["model"]) and first.json["cost_usd"]
    assert (
        requests_of(bench, "--continue")
        == requests_of(bench)
        == requests_of(bench, "--no-save")
        == [expected]
    )
    assert run_cli("doctor").status == 0


@either_way
@pytest.mark.parametrize("region", regions.REGIONS)
def test_the_doctor_and_each_family_find_their_way_too(bench, region, lists):
    account(bench, region, lists)
    assert f"{DEFAULTS[region]} answered" in run_cli("doctor").out
    prefix = DEFAULTS[region].partition(".")[0]
    assert bench.sent("-m", "haiku").model.startswith(f"{prefix}.anthropic.claude-haiku-4-5")
    assert (
        bench.sent("-m", "opus").model == f"{prefix}.anthropic.claude-opus-{'4-8' if prefix == 'jp' else 5}"
    )


@either_way
def test_mantle(bench, lists):
    bench.connect("bedrock-mantle", base_url=f"{bench.server.url}/anthropic")
    bench.server.serve(MANTLE, lists=lists)
    assert bench.sent().model == MANTLE[2] and requests_of(bench) == [MANTLE[2]]


def test_a_list_that_the_models_command_fetched_is_used(bench):
    bench.connect("bedrock-mantle")
    bench.server.serve(MANTLE)
    assert run_cli("models").status == 0 and requests_of(bench) == [MANTLE[2]]


@either_way
def test_only_the_default_moves_to_another_family(bench, lists):
    bench.connect("bedrock-mantle")
    bench.server.serve(MANTLE[:2], lists=lists)
    assert "the default is Opus 4.8" in bench.ask().err and bench.server.calls[-1].model == MANTLE[1]
    bench.server.calls.clear()
    assert "claude-tui models" in bench.failed("-m", "sonnet")
    assert all("sonnet" in call.model for call in bench.server.calls)


@either_way
@pytest.mark.parametrize("named", ["claude-sonnet-5-5", "us.anthropic.claude-sonnet-5-5", "pinned"])
def test_a_named_model_is_never_swapped(bench, named, lists):
    account(bench, "us-east-1", lists, model_ids={"sonnet": "claude-sonnet-5-5"})
    assert "is not available on this connection" in bench.failed(
        *(() if named == "pinned" else ("-m", named))
    )
    assert [call.model for call in bench.server.calls] == ["us.anthropic.claude-sonnet-5-5"]


def test_a_chat_keeps_the_model_that_answered_and_not_the_one_that_was_guessed(bench):
    account(bench, "us-east-1", lists=False, retries=0)
    bench.server.route("POST", "", lambda request: Failure(500) if len(bench.server.calls) == 1 else None)
    bench.failed()
    assert bench.sent("--continue").model == "us.anthropic.claude-sonnet-5"
    bench.server.serve(["us.anthropic.claude-sonnet-5", "us.anthropic.claude-sonnet-5-5"])
    run_cli("models")
    assert requests_of(bench, "--continue") == ["us.anthropic.claude-sonnet-5"]
    assert requests_of(bench) == ["us.anthropic.claude-sonnet-5-5"]


def test_the_list_is_fetched_again_when_an_id_is_refused_or_missing(bench):
    account(bench, "ap-northeast-1")
    bench.sent()
    bench.server.serve(["jp.anthropic.claude-sonnet-5", "global.anthropic.claude-opus-5"])
    assert requests_of(bench) == [
        "jp.anthropic.claude-sonnet-4-6",
        "list",
        "list",
        "jp.anthropic.claude-sonnet-5",
    ]
    assert "Available geographies: global." in bench.refused("-m", "claude-opus-5")
    bench.server.serve(["jp.anthropic.claude-opus-5", "jp.anthropic.claude-opus-9"])
    assert bench.sent("-m", "claude-opus-5").model == "jp.anthropic.claude-opus-5"
    assert bench.sent("-m", "claude-opus-9").model == "jp.anthropic.claude-opus-9"


def test_refusals_that_led_nowhere_are_not_remembered(bench):
    account(bench, "us-east-1", lists=False)
    bench.server.served = set()
    assert "us.anthropic.claude-sonnet-5-5 is not available" in bench.failed()
    bench.server.served = None
    assert bench.sent().model == "us.anthropic.claude-sonnet-5-5"


@either_way
@pytest.mark.parametrize(
    ("region", "flags"),
    [
        ("ap-southeast-1", ("--geo", "apac", "-m", "opus")),
        ("ap-northeast-1", ("-m", "claude-sonnet-5")),
        ("eu-west-2", ("-m", "fable")),
    ],
)
def test_global_is_not_used_under_a_geography_or_beside_the_regions_own(bench, region, flags, lists):
    account(bench, region, lists)
    assert "--geo global" in bench.refused(*flags)
    assert bench.sent(*flags[-2:], "--geo", "global").model.startswith("global.")


def test_a_passing_fault_is_not_taken_for_the_accounts_word(bench):
    account(bench, "us-east-1")
    faults = [Failure(503)]
    bench.server.route("GET", "", lambda request: faults.pop() if faults else None)
    bench.sent()
    assert requests_of(bench)[0] == "list"
    bench.server.script(Failure(404, body="nginx: Not Found"))
    assert bench.failed() and requests_of(bench) == [DEFAULTS["us-east-1"]]


def test_a_retired_model_is_the_last_resort_and_is_said_to_be(bench):
    account(bench, "ap-southeast-1")
    assert "past its retirement" in bench.ask("--geo", "apac").err and bench.server.calls[
        -1
    ].model.startswith("apac.")


def test_canada(bench):
    account(bench, "ca-central-1")
    bench.sent("-m", "us.anthropic.claude-opus-4-8")
    assert bench.sent("--continue").model == "us.anthropic.claude-opus-4-8"
    assert bench.sent("--continue", "-m", "haiku").model.startswith("us.")
    assert "us+ca cannot be enforced" in bench.refused("--continue", "-m", "global.anthropic.claude-opus-5")
    assert "--geo us+ca" in bench.refused("--geo", "us")
    assert bench.sent("--geo", "us+ca").model.startswith("us.")
    assert "cannot be enforced" in bench.refused("--geo", "ca")
    bench.env(ANTHROPIC_BEDROCK_REGION_PREFIX="us")
    assert bench.sent().model.startswith("us.")


def test_a_region_uses_whatever_prefix_its_account_lists(bench):
    bench.connect("bedrock", region="me-central-1")
    bench.server.serve(["global.anthropic.claude-sonnet-5", "apac.anthropic.claude-sonnet-4-6"])
    assert bench.sent().model == "apac.anthropic.claude-sonnet-4-6"


def test_london_is_said_to_be_outside_the_eu(bench):
    account(bench, "eu-west-2")
    assert "London" in bench.ask("--geo", "eu").err and "London" not in bench.ask().err


@pytest.mark.parametrize(
    ("platform", "name"), [("foundry", "team-chat"), ("foundry", "claude-haiku-4-5"), ("bedrock", ARN)]
)
def test_a_reply_teaches_what_is_behind_a_deployment_or_an_arn(bench, platform, name):
    bench.connect(platform, model=name)
    bench.server.lists, bench.server.deployments = False, {name: "claude-opus-4-8"}
    first = bench.ask("--json")
    assert "is Opus 4.8" in first.err and first.json["model"] == "claude-opus-4-8"
    bench.server.requests.clear()
    assert bench.sent().body["max_tokens"] == 32_000 and len(bench.server.requests) == 1
    assert bench.sent("--continue").model == name
    assert [m["context"] for m in run_cli("models", "--json").json if m["name"] == name] == [1_000_000]


def test_a_deployment_that_is_given_another_model_is_learnt_again(bench):
    bench.connect("foundry", model="team-chat")
    bench.server.deployments = {"team-chat": "claude-sonnet-5-5"}
    bench.sent()
    assert "thinking" in bench.sent().body
    bench.server.deployments = {"team-chat": "claude-haiku-4-5"}
    bench.server.route("POST", "", lambda request: Failure(400) if "thinking" in request.body else None)
    assert "is Haiku 4.5" in bench.ask().err and len(requests_of(bench)) == 1


def test_what_the_user_declared_is_not_unlearnt(bench):
    bench.connect("foundry", model="team-chat")
    bench.configure(models={"team-chat": {"model": "claude-haiku-4-5", "max_output": 999}})
    bench.server.deployments = {"team-chat": "claude-opus-4-8"}
    assert [bench.sent().body["max_tokens"] for _ in range(2)] == [999, 999]


def test_every_pane_of_a_comparison_finds_its_own(bench):
    account(bench, "ap-southeast-1", lists=False)
    panes = run_cli("compare", "sonnet", "opus", "--prompt", "hi", "--json", "--no-stdin").json
    assert [pane["model"] for pane in panes] == ["claude-sonnet-5", "claude-opus-5"]
    assert len(requests_of(bench) + requests_of(bench, "-m", "opus")) == 2
