"""Profiles with and without restrictions, and where a request ran as the server alone can tell."""

import re
from typing import NamedTuple

from tests.support.bench import CLOUD_KEY


class Place(NamedTuple):
    geo: str | None = None
    guardrail: str | None = None

    def covers(self, other):
        """Whether what was first sent here may go to `other`."""
        return self.geo in (None, other.geo) and self.guardrail in (None, other.guardrail)


_EUROPE = {"region": "eu-west-1"}
PROFILES = {
    "api": ("anthropic", {"failover": ["eu"]}),
    "api-us": ("anthropic", {"geo": "us", "failover": ["api"]}),
    "eu": ("bedrock", _EUROPE | {"geo": "eu", "failover": ["wide", "us", "vertex-eu"]}),
    "us": ("bedrock", {"geo": "us", "failover": ["eu", "api"]}),
    "wide": ("bedrock", _EUROPE | {"geo": "global"}),
    "guarded": (
        "bedrock",
        _EUROPE
        | {
            "geo": "global",
            "guardrail": "g1",
            "guardrail_version": "1",
            "failover": ["wide", "other", "guarded-eu"],
        },
    ),
    "guarded-eu": (
        "bedrock",
        _EUROPE | {"geo": "eu", "guardrail": "g1", "guardrail_version": "1", "failover": ["eu", "guarded"]},
    ),
    "other": ("bedrock", _EUROPE | {"geo": "global", "guardrail": "g2", "guardrail_version": "1"}),
    "vertex-eu": ("vertex", {"geo": "eu"}),
    "declared-eu": ("foundry", {"deployment_geo": "eu", "failover": ["api", "eu"]}),
}
PRESETS = {
    "anywhere": {"geo": "global"},
    "america": {"geo": "us"},
    "europe": {"geo": "eu"},
    "plain": {"effort": "low"},
}


def connect_all(bench, default="api"):
    """Each has a base URL of its own, which says where its endpoint is."""
    for name, (platform, fields) in PROFILES.items():
        endpoint = fields.get("deployment_geo") or fields.get("region", "us")[:2]
        bench.connect(
            platform, name, base_url=f"{bench.server.url}/in-{endpoint}/{platform}", retries=0, **fields
        )
    bench.configure(default_profile=default, presets=PRESETS)
    bench.env(ANTHROPIC_BASE_URL=f"{bench.server.url}/in-us/anthropic", ANTHROPIC_API_KEY=CLOUD_KEY)


def place_of(request):
    endpoint, platform = re.match(r"/in-(\w+)/(\w+)", request.path).groups()
    if platform == "bedrock":
        geo = endpoint if request.is_count else request.model.partition(".")[0]
        return Place(
            None if geo == "global" else geo, request.headers.get("x-amzn-bedrock-guardrailidentifier")
        )
    if platform == "vertex":
        geo = re.search(r"/locations/(\w+)", request.path)[1]
    elif platform == "foundry" or request.path.endswith("/files"):
        geo = endpoint
    else:
        geo = request.fields.get("inference_geo")
    return Place(None if geo == "global" else geo)
