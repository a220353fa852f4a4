"""What Bedrock served in six regions on 2026-08-22, by the data of amazonbedrockmodels.github.io."""

_IDS = {
    "haiku-4-5": "haiku-4-5-20251001-v1:0",
    "opus-4-1": "opus-4-1-20250805-v1:0",
    "opus-4-5": "opus-4-5-20251101-v1:0",
    "opus-4-6": "opus-4-6-v1",
    "sonnet-4": "sonnet-4-20250514-v1:0",
    "sonnet-4-5": "sonnet-4-5-20250929-v1:0",
    "sonnet-3-5": "3-5-sonnet-20240620-v1:0",
    "sonnet-3-5-v2": "3-5-sonnet-20241022-v2:0",
    "sonnet-3": "3-sonnet-20240229-v1:0",
    "haiku-3": "3-haiku-20240307-v1:0",
}
_JAPAN = "haiku-4-5 opus-4-7 opus-4-8 sonnet-4-5 sonnet-4-6"
_EUROPE = f"{_JAPAN} opus-4-5 opus-4-6 opus-5 sonnet-5"
_CURRENT = f"{_EUROPE} fable-5"
_OLD = "sonnet-4 sonnet-3 haiku-3"
_ASIA = f"{_OLD} sonnet-3-5 sonnet-3-5-v2"
REGIONS = {
    "us-east-1": {"global": f"{_CURRENT} sonnet-4", "us": f"{_CURRENT} {_OLD} opus-4-1"},
    "eu-west-2": {"global": _CURRENT, "eu": _EUROPE},
    "ap-southeast-1": {"global": _CURRENT, "apac": _ASIA},
    "ap-northeast-1": {"global": f"{_CURRENT} sonnet-4", "apac": _ASIA, "jp": _JAPAN},
    "ca-central-1": {"global": _CURRENT, "us": _CURRENT},
    "sa-east-1": {"global": _CURRENT},
}


def profile_ids(region):
    return sorted(
        f"{prefix}.anthropic.claude-{_IDS.get(name, name)}"
        for prefix, names in REGIONS[region].items()
        for name in names.split()
    )
