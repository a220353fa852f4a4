"""AWS's hosts and regions, from botocore. It is slow to load, so the usual case is answered without it."""

import re
from functools import cache
from typing import Any

from claude_tui.auth import aws_config_files
from claude_tui.config import environment
from claude_tui.config.fields import Profile
from claude_tui.errors import UsageError
from claude_tui.text import one_line

_COMMERCIAL = re.compile(r"(us|eu|ap|sa|ca|me|af|il|mx)-(?!fips)[a-z]+-\d+")
_SWITCHES = ("use_fips_endpoint", "use_dualstack_endpoint", "ignore_configured_endpoint_urls")
# For each service, an operation whose address shows the host: its name, its arguments and its path.
_PROBES: dict[str, tuple[str, dict[str, str], str]] = {
    "bedrock-runtime": ("invoke_model", {"modelId": "m"}, "/model/m/invoke"),
    "bedrock": ("list_inference_profiles", {}, "/inference-profiles"),
}

_Pairs = tuple[tuple[str, str], ...]


def url(service: str, profile: Profile) -> str:
    """Blocks."""
    with environment.of(profile):
        name = aws_config_files.active_profile(profile.aws_profile)
        own = f"AWS_ENDPOINT_URL_{service.upper().replace('-', '_')}"
        variables = {key: environment.variable(f"AWS_{key.upper()}") for key in _SWITCHES}
        variables["endpoint_url"] = environment.variable(own) or environment.variable("AWS_ENDPOINT_URL")
        in_files = aws_config_files.role_chain(name)[name]
        given = tuple((key, value) for key, value in variables.items() if value)
        configured = tuple((key, in_files[key]) for key in (*variables, "services") if key in in_files)
        if not given and not configured and _COMMERCIAL.fullmatch(profile.region or ""):
            return f"https://{service}.{profile.region}.amazonaws.com"
        return _by_the_rules(service, profile.region, name if in_files else None, given, configured)


@cache
def _by_the_rules(
    service: str, region: str | None, name: str | None, given: _Pairs, configured: _Pairs
) -> str:
    from botocore import UNSIGNED
    from botocore.config import Config

    values = dict(configured) | dict(given)
    switches = {key: values[key].lower() == "true" for key in _SWITCHES if key in values}
    endpoint = None if switches.get("ignore_configured_endpoint_urls") else dict(given).get("endpoint_url")
    operation, arguments, path = _PROBES[service]
    try:
        # Unsigned and with fixed defaults, so that it looks up no credentials and no instance metadata.
        config = Config(signature_version=UNSIGNED, defaults_mode="legacy", **switches)
        client = aws_config_files.session(name, or_none=True).create_client(
            service, region, endpoint_url=endpoint, config=config
        )
        address: str = client.generate_presigned_url(operation, arguments)
    except Exception as error:  # a malformed setting raises nearly anything in botocore
        raise UsageError(
            f"AWS's settings give no address for {service} in {region}: {one_line(str(error))}",
            "Check AWS_ENDPOINT_URL, AWS_USE_FIPS_ENDPOINT and the AWS config file.",
        ) from None
    return address.removesuffix(path)


def api_suffix(region: str | None) -> str:
    """Blocks. For the services that botocore has no rules for."""
    if _COMMERCIAL.fullmatch(region or ""):
        return "api.aws"
    found = (each for each in _partitions() if re.match(each["regionRegex"], region or ""))
    return next((each["outputs"]["dualStackDnsSuffix"] for each in found), "api.aws")


def regions(service: str | None = None) -> dict[str, str]:
    """Blocks. Each with its place: those that offer the service, or else all commercial ones."""
    from botocore.session import Session

    places = {name: about["description"] for each in _partitions() for name, about in each["regions"].items()}
    if service is None:
        return {name: place for name, place in places.items() if _COMMERCIAL.fullmatch(name)}
    session = Session()
    names = (name for each in _partitions() for name in session.get_available_regions(service, each["id"]))
    return {name: places.get(name, "") for name in names}


@cache
def _partitions() -> Any:
    from botocore.loaders import create_loader

    return create_loader().load_data("partitions")["partitions"]
