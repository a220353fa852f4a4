"""Turning Claude Code's connection into a profile of our own, which no longer needs its files. Blocks."""

from dataclasses import replace
from typing import NamedTuple

from claude_tui import catalog
from claude_tui.auth.aws import ACCESS_KEY_VARIABLES, access_keys_in
from claude_tui.config import checks, environment
from claude_tui.config.fields import CHAT, Chosen, Profile
from claude_tui.config.layers import EMPTY
from claude_tui.connections import inherited, profiles
from claude_tui.connections.profiles import Edit
from claude_tui.connections.resolving import Selection, resolve
from claude_tui.connections.targets import Connections
from claude_tui.errors import KeyringProblem, UsageProblem

_NOT_FOR_US = ("CLAUDE_CODE_", "OTEL_", "DISABLE_")
_BECOME_FIELDS = (
    "AWS_PROFILE",
    "ANTHROPIC_CUSTOM_HEADERS",
    *(f"ANTHROPIC_DEFAULT_{family.upper()}_MODEL" for family in catalog.FAMILIES),
)


class Adoption(NamedTuple):
    edit: Edit
    notices: list[str]


def prepare(connections: Connections, name: str) -> Adoption:
    settings = connections.settings
    if name in settings.profiles:
        raise UsageProblem(f"There is a profile {name} already.", "Remove it first, or choose another name.")
    inherited.require(settings)
    theirs_alone = replace(settings, profiles={}, chat=EMPTY)
    resolved = resolve(theirs_alone, Selection(Chosen.profile.to(inherited.NAME)))
    profile = resolved.profile
    values = profile.layer | resolved.options.layer.without_empty(*CHAT)
    taken = {*_BECOME_FIELDS, *map(values.origin, values)}
    key, is_aws = None, connections.platform(profile).cloud == "aws"
    signs_with_keys = is_aws and not (profile.aws_profile or profile.export_command or profile.key_env)
    if profile.key_env and profile.env.get(profile.key_env):
        key, values = profile.env[profile.key_env], values.without(Profile.key_env) | Profile.keyring.to(True)
        taken.add(profile.key_env)
    elif signs_with_keys and (key := access_keys_in(profile.env)):
        values |= Profile.auth.to("sigv4") | Profile.keyring.to(True)
        taken.update(ACCESS_KEY_VARIABLES)
    env = {name: value for name, value in profile.env.items() if name not in taken and _is_for_us(name)}
    secrets = [name for name, value in env.items() if checks.holds_a_secret(name, value)]
    secret_headers = list(filter(environment.is_credential_header, profile.headers))
    values |= Profile.env.to({name: value for name, value in env.items() if name not in secrets})
    values |= Profile.headers.to({k: v for k, v in profile.headers.items() if k not in secret_headers})
    if secret_headers:
        secrets.append(f"ANTHROPIC_CUSTOM_HEADERS ({', '.join(secret_headers)})")
    notices = [f"{name} holds a secret, so it is not saved. Set it in the shell." for name in secrets]
    return Adoption(
        Edit(name, values.without(*(each for each in values if values[each] == {})), key), notices
    )


def _is_for_us(name: str) -> bool:
    return name.startswith("CLAUDE_CODE_SKIP_") or not name.startswith(_NOT_FOR_US)


def save(connections: Connections, edit: Edit) -> list[str]:
    """It was in use for want of a default, and so becomes that."""
    was_in_use = connections.resolve(Selection()).profile.inherited_from
    try:
        notices = profiles.save(connections, edit)
    except KeyringProblem as problem:
        hint = (
            "Nothing was saved, and Claude Code's settings go on being used. Without a keyring, add "
            "--key-env or --key-command to `claude-tui profile add NAME --from-claude-code`."
        )
        raise KeyringProblem(problem.message, hint) from None
    if was_in_use:
        connections.settings_file.change({("default_profile",): edit.name})
    return notices
