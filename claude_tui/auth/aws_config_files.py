"""A quick look at the AWS config files, for which importing botocore would take too long."""

import os
from pathlib import Path
from typing import Any

from claude_tui.config.environment import variable
from claude_tui.text import decoded


def profiles() -> dict[str, str | None]:
    """Each profile's name and region."""
    return {name: values.get("region") or None for name, values in _read().items()}


def active_profile(chosen: str | None) -> str:
    return chosen or variable("AWS_DEFAULT_PROFILE") or variable("AWS_PROFILE") or "default"


def role_chain(name: str) -> dict[str, dict[str, str]]:
    """The profile's settings, then those of each source_profile, down to the one that signs in."""
    every, chain = _read(), {}
    while name not in chain:
        chain[name] = every.get(name, {})
        name = chain[name].get("source_profile", name)
    return chain


def session(name: str | None, *, or_none: bool = False) -> Any:
    """botocore's, on the same files, though a profile's own variables may name them.

    With `or_none`, no name means no profile, whatever AWS_PROFILE says.
    """
    from botocore.session import Session

    made = Session({"profile": (None, None, None, None)} if or_none else None, profile=name)
    for setting, variable_name in {
        "config_file": "AWS_CONFIG_FILE",
        "credentials_file": "AWS_SHARED_CREDENTIALS_FILE",
    }.items():
        if path := variable(variable_name):
            made.set_config_variable(setting, path)
    return made


def _read() -> dict[str, dict[str, str]]:
    """A broken file is left for botocore to report."""
    import configparser

    found: dict[str, dict[str, str]] = {}
    for name, default in (("AWS_CONFIG_FILE", "config"), ("AWS_SHARED_CREDENTIALS_FILE", "credentials")):
        parser = configparser.RawConfigParser(strict=False)
        try:
            data = Path(os.path.expandvars(variable(name) or f"~/.aws/{default}")).expanduser().read_bytes()
            parser.read_string(decoded(data))
        except (OSError, RuntimeError, configparser.Error):
            continue
        for section in parser.sections():
            if default == "credentials" or section == "default" or section.startswith("profile "):
                profile = section.removeprefix("profile ").strip().strip("\"'")
                found.setdefault(profile, {}).update(parser.items(section))
    return found
