"""AWS's hosts are botocore's."""

import botocore.session
import pytest

from claude_tui.platforms import PLATFORMS, aws_endpoints
from tests.support.bench import profile_of
from tests.support.cli import run_cli


class Addressed(Exception):
    pass


def botocores(region):
    """Where a real client's request goes. It is stopped before it is sent."""

    def stop(request, **_):
        raise Addressed(request.url.removesuffix("/model/m/invoke"))

    client = botocore.session.Session().create_client("bedrock-runtime", region)
    client.meta.events.register("before-send", stop)
    with pytest.raises(Addressed) as address:
        client.invoke_model(modelId="m", body=b"{}")
    return str(address.value)


@pytest.fixture(autouse=True)
def afresh(bench):
    bench.aws_keys()
    aws_endpoints._resolve_with_botocore.cache_clear()


SERVICES = "[default]\nservices = s\n[services s]\nbedrock_runtime =\n  endpoint_url = https://own.invalid\n"


@pytest.mark.parametrize(
    ("region", "variables", "config"),
    [
        *[
            (name, {}, "")
            for name in ("sa-east-1", "cn-north-1", "eusc-de-east-1", "us-gov-west-1", "us-iso-east-1")
        ],
        ("us-east-1", {"AWS_USE_FIPS_ENDPOINT": "true"}, ""),
        ("us-east-1", {"AWS_USE_FIPS_ENDPOINT": "false"}, "[default]\nuse_fips_endpoint = true"),
        ("us-gov-west-1", {"AWS_USE_DUALSTACK_ENDPOINT": "true"}, "[default]\nuse_fips_endpoint = true"),
        ("us-east-1", {"AWS_ENDPOINT_URL": "https://all.invalid/path"}, SERVICES),
        (
            "us-east-1",
            {
                "AWS_ENDPOINT_URL": "https://a.invalid",
                "AWS_ENDPOINT_URL_BEDROCK_RUNTIME": "https://b.invalid",
            },
            "",
        ),
        (
            "us-east-1",
            {"AWS_ENDPOINT_URL": "https://a.invalid", "AWS_IGNORE_CONFIGURED_ENDPOINT_URLS": "true"},
            "",
        ),
        ("us-east-1", {"AWS_PROFILE": "dev"}, "[profile dev]\nendpoint_url = https://dev.invalid"),
        ("us-east-1", {}, SERVICES),
    ],
)
def test_the_host_is_the_one_that_botocore_calls(bench, region, variables, config):
    bench.env(**variables)
    bench.write(".aws/config", config)
    assert PLATFORMS["bedrock"].base_url(profile_of("bedrock", region=region)) == botocores(region)


def test_the_short_cut_agrees_with_the_rules_in_commercial_regions():
    names = list(aws_endpoints.list_regions())
    assert len(names) > 30
    for service in ("bedrock", "bedrock-runtime"):
        for region in names[::4]:
            by_the_rules = aws_endpoints._resolve_with_botocore(service, region, None, (), ())
            assert (
                aws_endpoints.find_endpoint_url(service, profile_of("bedrock", region=region)) == by_the_rules
            )


def test_requests_and_the_list_go_there(bench):
    url = bench.server.url
    bench.env(CLAUDE_CODE_USE_BEDROCK=1, AWS_REGION="us-east-1")
    bench.env(AWS_ENDPOINT_URL_BEDROCK_RUNTIME=f"{url}/run", AWS_ENDPOINT_URL_BEDROCK=f"{url}/list")
    assert bench.sent().signed and [r.path.split("/")[1] for r in bench.server.requests] == [
        "list",
        "list",
        "run",
    ]
    bench.env(AWS_ENDPOINT_URL_BEDROCK=None)
    assert run_cli("models").status == 0 and bench.server.requests[-1].path == "/run/inference-profiles"
    bench.env(ANTHROPIC_BEDROCK_BASE_URL=f"{url}/ours")
    assert bench.sent().path.startswith("/ours/")


def test_what_cannot_be_used_is_refused(bench):
    bench.env(CLAUDE_CODE_USE_BEDROCK=1, AWS_REGION="us-east-1", AWS_ENDPOINT_URL="http://plain.invalid")
    assert "plain http" in bench.refused()
    bench.env(AWS_ENDPOINT_URL=None)
    bench.write(".aws/config", "[default]\nservices = absent")
    assert '"absent" services configuration does not exist' in bench.refused()


def test_a_profile_that_is_gone_does_not_matter_to_the_host(bench):
    bench.env(AWS_PROFILE="gone")
    assert "us-gov-west-1" in PLATFORMS["bedrock"].base_url(profile_of("bedrock", region="us-gov-west-1"))


def test_other_partitions_of_the_services_without_rules():
    url = PLATFORMS["bedrock-mantle"].base_url(profile_of("bedrock-mantle", region="eusc-de-east-1"))
    assert url == "https://bedrock-mantle.eusc-de-east-1.api.amazonwebservices.eu/anthropic"
