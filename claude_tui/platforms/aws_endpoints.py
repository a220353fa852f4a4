"""Looks up the endpoint URLs and regions of AWS services.

The data comes from botocore, which is slow to import, so the usual cases are handled without it.
"""

import re
from functools import cache
from typing import Any

from claude_tui.auth import aws_config_files
from claude_tui.config import environment
from claude_tui.config.fields import Profile
from claude_tui.errors import UsageError
from claude_tui.text import one_line

_COMMERCIAL_REGION = re.compile(r"(us|eu|ap|sa|ca|me|af|il|mx)-(?!fips)[a-z]+-\d+")
_BOOLEAN_SETTINGS = ("use_fips_endpoint", "use_dualstack_endpoint", "ignore_configured_endpoint_urls")
# For each service, an operation whose URL reveals the endpoint: its name, its arguments and its path.
_PROBES: dict[str, tuple[str, dict[str, str], str]] = {
    "bedrock-runtime": ("invoke_model", {"modelId": "m"}, "/model/m/invoke"),
    "bedrock": ("list_inference_profiles", {}, "/inference-profiles"),
}

_Pairs = tuple[tuple[str, str], ...]


def find_endpoint_url(service: str, profile: Profile) -> str:
    """Return the endpoint URL of an AWS service in the profile's region.

    This reads the AWS config files and may import botocore, so call it off the event loop.
    """
    with environment.use_profile(profile):
        aws_profile = aws_config_files.active_profile(profile.aws_profile)
        service_variable = f"AWS_ENDPOINT_URL_{service.upper().replace('-', '_')}"
        variables = {key: environment.get_variable(f"AWS_{key.upper()}") for key in _BOOLEAN_SETTINGS}
        variables["endpoint_url"] = environment.get_variable(service_variable) or environment.get_variable(
            "AWS_ENDPOINT_URL"
        )
        file_settings = aws_config_files.read_role_chain(aws_profile)[aws_profile]
        from_variables = tuple((key, value) for key, value in variables.items() if value)
        from_files = tuple(
            (key, file_settings[key]) for key in (*variables, "services") if key in file_settings
        )
        if not from_variables and not from_files and _COMMERCIAL_REGION.fullmatch(profile.region or ""):
            return f"https://{service}.{profile.region}.amazonaws.com"
        existing_profile = aws_profile if file_settings else None
        return _resolve_with_botocore(service, profile.region, existing_profile, from_variables, from_files)


@cache
def _resolve_with_botocore(
    service: str, region: str | None, aws_profile: str | None, from_variables: _Pairs, from_files: _Pairs
) -> str:
    """Ask botocore for the endpoint URL of an AWS service.

    `from_variables` holds the AWS settings from environment variables, as (name, value) pairs. They override
    `from_files`, which holds the settings from the AWS config files.
    """
    from botocore import UNSIGNED
    from botocore.config import Config

    values = dict(from_files) | dict(from_variables)
    switches = {key: values[key].lower() == "true" for key in _BOOLEAN_SETTINGS if key in values}
    endpoint = None
    if not switches.get("ignore_configured_endpoint_urls"):
        endpoint = dict(from_variables).get("endpoint_url")
    operation, arguments, path = _PROBES[service]
    try:
        # With no signing and fixed defaults, botocore looks up neither credentials nor instance metadata.
        config = Config(signature_version=UNSIGNED, defaults_mode="legacy", **switches)
        client = aws_config_files.create_session(aws_profile, ignore_profile_variables=True).create_client(
            service, region, endpoint_url=endpoint, config=config
        )
        address: str = client.generate_presigned_url(operation, arguments)
    except Exception as error:  # A malformed setting can make botocore raise almost any exception.
        raise UsageError(
            f"Could not find the endpoint for {service} in {region} from your AWS settings: "
            f"{one_line(str(error))}",
            "Check AWS_ENDPOINT_URL, AWS_USE_FIPS_ENDPOINT and the AWS config file.",
        ) from None
    return address.removesuffix(path)


def find_dns_suffix(region: str | None) -> str:
    """Return the DNS suffix of AWS host names in `region`, such as "api.aws".

    Use this to build the URL of a service that botocore has no endpoint rules for. This may import botocore
    and read its data files, so call it off the event loop.
    """
    if _COMMERCIAL_REGION.fullmatch(region or ""):
        return "api.aws"
    for partition in _load_partitions():
        if re.match(partition["regionRegex"], region or ""):
            suffix: str = partition["outputs"]["dualStackDnsSuffix"]
            return suffix
    return "api.aws"


def list_regions(service: str | None = None) -> dict[str, str]:
    """Return a map from the name of each AWS region that offers `service` to a description of its location.

    Without a service, return all commercial regions. This imports botocore and reads its data files, so call
    it off the event loop.
    """
    from botocore.session import Session

    places = {
        name: details["description"]
        for partition in _load_partitions()
        for name, details in partition["regions"].items()
    }
    if service is None:
        return {name: place for name, place in places.items() if _COMMERCIAL_REGION.fullmatch(name)}
    session = Session()
    names = (
        name
        for partition in _load_partitions()
        for name in session.get_available_regions(service, partition["id"])
    )
    return {name: places.get(name, "") for name in names}


@cache
def _load_partitions() -> Any:
    from botocore.loaders import create_loader

    return create_loader().load_data("partitions")["partitions"]
