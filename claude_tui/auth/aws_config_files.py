"""Reads the AWS config and credentials files directly, because importing botocore takes too long."""

import os
from pathlib import Path
from typing import Any

from claude_tui.config.environment import get_variable
from claude_tui.text import decode_unicode


def list_profiles() -> dict[str, str | None]:
    """Return a map from the name of each AWS profile to its region, or to None if it has no region."""
    return {name: values.get("region") or None for name, values in _read_profiles().items()}


def active_profile(chosen: str | None) -> str:
    """Return the name of the AWS profile to use.

    The order of priority is: `chosen`, AWS_DEFAULT_PROFILE, AWS_PROFILE, and finally the name "default".
    """
    return chosen or get_variable("AWS_DEFAULT_PROFILE") or get_variable("AWS_PROFILE") or "default"


def read_role_chain(name: str) -> dict[str, dict[str, str]]:
    """Return the settings of the AWS profile `name`, of its `source_profile`, and so on, keyed by name.

    The last profile in this chain is the one that signs in.
    """
    all_profiles = _read_profiles()
    chain = {}
    while name not in chain:
        chain[name] = all_profiles.get(name, {})
        name = chain[name].get("source_profile", name)
    return chain


def create_session(name: str | None, *, ignore_profile_variables: bool = False) -> Any:
    """Create a botocore session for the AWS profile `name`.

    If `name` is None, botocore chooses the profile from environment variables such as AWS_PROFILE. Pass
    `ignore_profile_variables=True` to prevent that.
    """
    from botocore.session import Session

    overrides = {"profile": (None, None, None, None)} if ignore_profile_variables else None
    aws_session = Session(overrides, profile=name)
    # A claude-tui profile can set these variables too, and botocore would not see that. Pass them on, so that
    # botocore reads the same files as this module.
    for setting, variable_name in {
        "config_file": "AWS_CONFIG_FILE",
        "credentials_file": "AWS_SHARED_CREDENTIALS_FILE",
    }.items():
        if path := get_variable(variable_name):
            aws_session.set_config_variable(setting, path)
    return aws_session


def _read_profiles() -> dict[str, dict[str, str]]:
    """Return the settings of every AWS profile, keyed by profile name.

    A file that cannot be parsed is skipped here, and botocore reports it later.
    """
    import configparser

    settings_by_profile: dict[str, dict[str, str]] = {}
    for variable_name, file_name in (
        ("AWS_CONFIG_FILE", "config"),
        ("AWS_SHARED_CREDENTIALS_FILE", "credentials"),
    ):
        parser = configparser.RawConfigParser(strict=False)
        try:
            data = (
                Path(os.path.expandvars(get_variable(variable_name) or f"~/.aws/{file_name}"))
                .expanduser()
                .read_bytes()
            )
            parser.read_string(decode_unicode(data))
        except (OSError, RuntimeError, configparser.Error):
            continue
        for section in parser.sections():
            if file_name == "credentials" or section == "default" or section.startswith("profile "):
                profile = section.removeprefix("profile ").strip().strip("\"'")
                settings_by_profile.setdefault(profile, {}).update(parser.items(section))
    return settings_by_profile
