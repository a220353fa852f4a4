"""The catalog, its prices, and the `models` command."""

import genai_prices
import pytest

from claude_tui import catalog
from claude_tui.model.cost import cost_usd
from claude_tui.platforms import PLATFORMS
from claude_tui.platforms.model_routing import find_route
from tests.support import models as served
from tests.support.bench import ADDRESSES, ARN, profile_of
from tests.support.cli import run_cli
from tests.support.replies import Failure, Reply

USAGE = {
    "input_tokens": 1000,
    "output_tokens": 2000,
    "cache_read_input_tokens": 30_000,
    "cache_creation_input_tokens": 5000,
    "cache_creation": {"ephemeral_5m_input_tokens": 4000, "ephemeral_1h_input_tokens": 1000},
}


def route(platform, name, geo=None):
    return find_route(PLATFORMS[platform], profile_of(platform, **ADDRESSES[platform]), name, geo, {})


def oracle(usage, model_id, provider="anthropic"):
    read, written = usage.get("cache_read_input_tokens", 0), usage.get("cache_creation_input_tokens", 0)
    theirs = genai_prices.Usage(
        input_tokens=usage["input_tokens"] + read + written,
        output_tokens=usage["output_tokens"],
        cache_read_tokens=read,
        cache_write_tokens=written,
        cache_write_1h_tokens=usage.get("cache_creation", {}).get("ephemeral_1h_input_tokens", 0),
        web_searches=usage.get("server_tool_use", {}).get("web_search_requests", 0),
    )
    return pytest.approx(float(genai_prices.calc_price(theirs, model_id, provider_id=provider).total_price))


@pytest.mark.parametrize(
    ("platform", "name", "model_id"),
    [
        ("anthropic", None, "claude-sonnet-5-5"),
        ("anthropic", "claude-opus-4-1", "claude-opus-4-1-20250805"),
        ("anthropic", "claude-haiku-4-5-20251001", "claude-haiku-4-5-20251001"),
        ("aws", "opus", "claude-opus-5-5"),
        ("bedrock", None, "us.anthropic.claude-sonnet-5-5"),
        ("bedrock", "claude-opus-4-6", "us.anthropic.claude-opus-4-6-v1"),
        ("bedrock", "claude-sonnet-4-6", "us.anthropic.claude-sonnet-4-6"),
        ("bedrock", "claude-opus-4-5", "us.anthropic.claude-opus-4-5-20251101-v1:0"),
        ("bedrock", "claude-haiku-4-5-20251001", "us.anthropic.claude-haiku-4-5-20251001-v1:0"),
        ("bedrock-mantle", "fable", "anthropic.claude-fable-5-1"),
        ("vertex", "claude-haiku-4-5", "claude-haiku-4-5@20251001"),
        ("vertex", "claude-sonnet-4-6", "claude-sonnet-4-6"),
        ("foundry", "my-deployment", "my-deployment"),
        ("google-cloud", "haiku", "claude-haiku-5-5"),
    ],
)
def test_ids(platform, name, model_id):
    assert route(platform, name).model_id == model_id


def test_every_id_leads_back_to_its_model_and_abilities_are_the_servers():
    for model in catalog.all_models().values():
        for platform in set(PLATFORMS) - set(model.absent) - (set() if model.prefixes else {"bedrock"}):
            assert catalog.find_by_id(route(platform, model.name).model_id) == model
        theirs = served.find(model.name)
        assert model.efforts == theirs.efforts and model.max_output <= theirs.max_tokens
        assert ("adaptive" in model.thinking, "budget" in model.thinking) == (
            "adaptive" in theirs.thinking,
            "enabled" in theirs.thinking,
        )


def test_a_model_that_the_platform_lacks(bench):
    bench.connect("bedrock-mantle")
    assert "The bedrock platform has more models" in bench.refused("-m", "claude-opus-4-6")
    bench.connect("vertex", region="us-east5")
    assert "needs the region global, us or eu" in bench.refused("-m", "claude-opus-4-7")
    assert bench.sent().model == "claude-sonnet-4-6"


@pytest.mark.parametrize("name", catalog.all_models())
def test_prices_are_those_of_genai_prices(name):
    model = catalog.all_models()[name]
    twin = name.replace("mythos", "fable")  # priced alike; genai-prices lacks most of Mythos
    assert cost_usd(USAGE, model) == oracle(USAGE, f"{name}-{model.date}" if model.date else twin)


@pytest.mark.parametrize(
    ("name", "usage"),
    [
        ("claude-haiku-5-5", {"input_tokens": 100_000, "output_tokens": 10}),
        ("claude-haiku-5-5", USAGE | {"input_tokens": 65_001}),
        ("claude-opus-4-8", USAGE | {"input_tokens": 500_000}),
        ("claude-sonnet-4-6", USAGE | {"server_tool_use": {"web_search_requests": 3}}),
    ],
)
def test_long_prompts_and_searches(name, usage):
    assert cost_usd(usage, catalog.all_models()[name]) == oracle(usage, name)


@pytest.mark.parametrize("geo", ["global", "us"])
def test_bedrocks_regional_premium(geo):
    found, usage = route("bedrock", "claude-sonnet-4-6", geo), {"input_tokens": 1000, "output_tokens": 100}
    assert cost_usd(usage, found.model, found.price_factor) == oracle(usage, found.model_id, "aws")


@pytest.mark.parametrize(
    ("platform", "fields", "usage", "factor"),
    [
        ("anthropic", {}, {}, 1),
        ("anthropic", {"geo": "us"}, {}, 1.1),
        ("aws", {}, {"inference_geo": "us"}, 1.1),
        ("anthropic", {}, {"speed": "fast"}, 2),
        (
            "anthropic",
            {},
            {"iterations": [{"type": "compaction", "input_tokens": 1000, "output_tokens": 100}]},
            2,
        ),
        ("bedrock", {"region": "us-gov-west-1"}, {}, 1.2),
        ("bedrock-mantle", {}, {}, 1.1),
        ("vertex", {"region": "eu"}, {}, 1.1),
        ("foundry", {"deployment_geo": "us"}, {}, 1.1),
    ],
)
def test_the_cost_of_a_reply(bench, platform, fields, usage, factor):
    bench.connect(platform, model="claude-opus-4-8", **fields)
    bench.server.script(Reply("pong", usage={"input_tokens": 1000, "output_tokens": 100} | usage))
    assert bench.ask("--json").json["cost_usd"] == pytest.approx(0.0075 * factor)


def test_an_unknown_price_is_not_zero(bench):
    bench.connect("bedrock")
    assert bench.ask("--json", "-m", ARN).json["cost_usd"] is None


def listing(*flags):
    result = run_cli("models", "--json", *flags)
    assert result.status == 0, result.err
    return {entry["name"]: entry for entry in result.json}


def test_the_live_list_is_paged_merged_and_kept_for_offline_use(bench):
    bench.connect("anthropic")
    adaptive = {"thinking": {"supported": True, "types": {"adaptive": {"supported": True}}}}
    bench.server.page_size = 2
    bench.server.models = [
        {"id": "claude-opus-4-8", "retires_at": "2031-02-03T00:00:00Z"},
        {"id": "claude-haiku-4-5-20251001"},
        {"id": "odd\x1b[2J", "max_input_tokens": "many", "model": 5, "capabilities": []},
        {"id": "claude-opus-9", "max_input_tokens": 5_000_000, "max_tokens": 9000, "capabilities": adaptive},
        {"id": "claude-sonnet-5-5"},
    ]
    live = listing()
    assert len(bench.server.requests) == 3
    assert [live[name]["listed"] for name in ("claude-haiku-4-5", "claude-sonnet-5-5", "claude-opus-5")] == [
        True,
        True,
        False,
    ]
    assert (live["claude-opus-9"]["context"], live["claude-opus-4-8"]["retires"]) == (5_000_000, "2031-02-03")
    assert (
        "claude-3-haiku" not in live and "retired" in listing("--all", "--offline")["claude-3-haiku"]["note"]
    )
    assert "\x1b" not in run_cli("models", "--offline").out and len(bench.server.requests) == 3
    assert bench.sent("-m", "claude-opus-9").body["max_tokens"] == 9000
    bench.server.route("GET", "/v1/models", lambda request: Failure(503))
    assert listing() == live and "Could not fetch the model list" in run_cli("models").err


def test_bedrocks_list_says_which_model_an_arn_hides(bench):
    bench.aws_keys()
    bench.connect("bedrock", key_env=None)
    opus = [{"modelArn": "arn:aws:bedrock:us-west-2::foundation-model/anthropic.claude-opus-4-8"}]
    bench.server.page_size = 1
    bench.server.inference_profiles = [
        {"inferenceProfileId": "us.meta.llama"},
        {"inferenceProfileId": "us.anthropic.claude-opus-4-8", "models": opus},
        {"type": "APPLICATION", "inferenceProfileArn": ARN, "models": opus},
    ]
    live = listing()
    assert live["claude-opus-4-8"]["listed"] and "us.meta.llama" not in live
    assert live[ARN]["prices"] == live["claude-opus-4-8"]["prices"]
    assert bench.sent("-m", ARN).version == "2026-10-21"


@pytest.mark.parametrize(
    ("base_url", "host"),
    [
        (None, "https://bedrock.us-west-2.amazonaws.com/"),
        ("https://bedrock-runtime.corp.invalid", "https://bedrock-runtime.corp.invalid/"),
    ],
)
def test_the_host_of_bedrocks_list_without_connecting(bench, base_url, host):
    async def fetch(call):
        urls.append(call.url)
        return {}

    urls = []
    with bench.app() as app:
        app.run(
            PLATFORMS["bedrock"].list_models(
                profile_of("bedrock", region="us-west-2", base_url=base_url), fetch
            )
        )
    assert [url.startswith(host) for url in urls] == [True, True]


def test_the_lists_of_vertex_mantle_and_foundry(bench):
    bench.connect("vertex")
    page = {
        "publisherModels": [{"name": "publishers/anthropic/models/claude-opus-9"}],
        "nextPageToken": "same",
    }
    bench.server.route("GET", "/v1beta1/publishers/anthropic/models$", lambda request: (200, page))
    assert listing()["claude-opus-9"]["listed"] is None
    assert [request.headers["x-goog-user-project"] for request in bench.server.requests] == ["proj-1"] * 2
    bench.connect("bedrock-mantle", base_url=f"{bench.server.url}/anthropic")
    bench.server.models = [{"id": "openai.other"}, {"id": "anthropic.claude-opus-4-8"}]
    assert [name for name, entry in listing().items() if entry["listed"]] == ["claude-opus-4-8"]
    assert bench.server.requests[-1].path == "/v1/models"
    bench.connect("foundry")
    bench.configure(models={"team-chat": {"model": "claude-opus-4-8"}})
    assert listing()["team-chat"]["context"] == 1_000_000 and len(bench.server.requests) == 3
