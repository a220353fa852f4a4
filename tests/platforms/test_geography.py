"""A geography is kept, or nothing is sent."""

import pytest

from tests.support.bench import ARN
from tests.support.cli import run_cli


@pytest.mark.parametrize(
    ("platform", "fields", "shown_by"),
    [
        ("anthropic", {"geo": "us"}, '"inference_geo":"us"'),
        ("aws", {"geo": "us"}, '"inference_geo":"us"'),
        ("google-cloud", {"geo": "us", "model": "claude-opus-9"}, '"inference_geo":"us"'),
        ("anthropic", {"geo": "global"}, '"inference_geo":"global"'),
        ("bedrock", {"geo": "eu", "region": "eu-west-1"}, "/model/eu."),
        ("bedrock", {"region": "ap-northeast-1"}, "/model/jp."),
        ("bedrock", {"geo": "apac", "region": "ap-northeast-1", "model": "claude-sonnet-4"}, "/model/apac."),
        ("bedrock", {"geo": "apac", "region": "ap-northeast-1", "model": "claude-sonnet-4-6"}, "/model/jp."),
        ("bedrock", {"geo": "global"}, "/model/global."),
        ("bedrock", {"geo": "global", "model": "claude-mythos-5"}, "/model/us."),
        ("bedrock", {"geo": "us", "deployment_geo": "us", "model": ARN}, "abc123"),
        ("vertex", {"geo": "eu"}, "/locations/eu/"),
        ("vertex", {"geo": "eu", "region": "europe-west1"}, "/locations/europe-west1/"),
        ("bedrock-mantle", {"geo": "us", "deployment_geo": "us"}, "/v1/messages"),
        ("foundry", {"geo": "us", "deployment_geo": "us"}, "/v1/messages"),
        ("foundry", {"geo": "global"}, "/v1/messages"),
        ("anthropic", {"geo": "global", "model": "claude-haiku-4-5"}, "/v1/messages"),
    ],
)
def test_kept(bench, platform, fields, shown_by):
    bench.connect(platform, **fields)
    sent = bench.sent()
    assert shown_by in sent.path + sent.raw.decode()


@pytest.mark.parametrize(
    ("platform", "fields"),
    [
        ("anthropic", {"geo": "eu"}),
        ("aws", {"geo": "us", "model": "claude-haiku-4-5"}),
        ("google-cloud", {"geo": "eu"}),
        ("bedrock", {"geo": "eu"}),
        ("bedrock", {"geo": "us", "model": "global.anthropic.claude-opus-4-8"}),
        (
            "bedrock",
            {
                "geo": "us",
                "model": "arn:aws:bedrock:us-west-2:1:inference-profile/global.anthropic.claude-opus-4-8",
            },
        ),
        ("bedrock", {"geo": "jp", "region": "ap-northeast-1", "model": "apac.anthropic.claude-opus-4-8"}),
        ("bedrock", {"geo": "us", "model": ARN}),
        ("bedrock", {"geo": "eu", "region": "eu-west-1", "model": "claude-fable-5-2"}),
        ("bedrock-mantle", {"geo": "us"}),
        ("vertex", {"geo": "eu", "region": "us"}),
        ("vertex", {"geo": "eu", "region": "europe-west2"}),
        ("vertex", {"geo": "jp"}),
        ("foundry", {"geo": "us"}),
        ("foundry", {"geo": "eu", "deployment_geo": "us"}),
    ],
)
def test_refused(bench, platform, fields):
    bench.connect(platform, **fields)
    assert "cannot be enforced" in bench.refused()


def test_it_outlives_a_switch_of_model_and_of_profile(bench):
    bench.connect("bedrock", region="eu-west-1")
    bench.connect("anthropic", "other")
    bench.sent("-m", "eu.anthropic.claude-opus-4-8")
    assert "cannot be enforced" in bench.refused("--continue", "-m", "global.anthropic.claude-opus-4-8")
    assert "cannot be enforced" in bench.refused("--continue", "--profile", "other")


def test_the_doctor_sends_no_text_without_it(bench):
    bench.connect("aws", geo="us")
    assert run_cli("doctor").status == 0
    assert [request.body["inference_geo"] for request in bench.server.requests if request.body] == ["us"]
