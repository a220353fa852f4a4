"""`token`, against AWS's own generators."""

import json
from datetime import UTC, datetime, timedelta

import aws_bedrock_token_generator
import pytest
from token_generator_for_aws_external_anthropic import TokenGenerator

from tests.support.cli import run_cli

GENERATORS = {
    "aws": lambda region, expiry: TokenGenerator(region=region).get_token(expiry=expiry),
    "bedrock": aws_bedrock_token_generator.provide_token,
    "bedrock-mantle": aws_bedrock_token_generator.provide_token,
}


def token(*flags, platform="bedrock"):
    return run_cli("token", "--platform", platform, "--region", "eu-west-1", *flags)


@pytest.mark.parametrize("platform", GENERATORS)
@pytest.mark.parametrize(("hours", "session_token"), [(12, None), (0.5, "a/session+token==")])
def test_it_equals_that_of_awss_package_at_a_fixed_time(bench, monkeypatch, platform, hours, session_token):
    monkeypatch.setattr("botocore.auth.get_current_datetime", lambda: datetime(2026, 12, 1, 9, 30))
    bench.aws_keys()
    bench.env(
        AWS_SESSION_TOKEN=session_token,
        AWS_BEARER_TOKEN_BEDROCK="the-last-one",
        ANTHROPIC_AWS_API_KEY="the-last-one",
    )
    result = token("--hours", hours, platform=platform)
    assert result.out == GENERATORS[platform](region="eu-west-1", expiry=timedelta(hours=hours)) + "\n"
    assert ("in 12 h 0 min." if hours == 12 else "in 0 h 30 min. It might expire earlier") in result.err
    assert result.out.strip() not in result.err and not bench.server.requests


@pytest.mark.parametrize("source", ["export_command", "credential_process"])
def test_it_ends_with_its_credentials(bench, source):
    end = (datetime.now(UTC) + timedelta(minutes=50, seconds=20)).isoformat()
    given = {
        "Version": 1,
        "AccessKeyId": "AKID",
        "SecretAccessKey": "a-secret-key",
        "SessionToken": "a-long-token",
        "Expiration": end,
    }
    command = bench.command(f"print({json.dumps(given)!r})")
    if source == "export_command":
        bench.profile(platform="bedrock", export_command=command)
    else:
        bench.write(".aws/config", f"[default]\ncredential_process = {command}\n")
    assert "in 0 h 50 min, when its AWS credentials expire." in token().err


def test_what_cannot_work_prints_no_key(bench):
    results = [token(), token("--hours", "13"), token("--hours", "nan"), token(platform="vertex")]
    bench.connect("bedrock")
    results.append(token())
    assert [(each.status, each.out) for each in results] == [(1, ""), *[(2, "")] * 4]
