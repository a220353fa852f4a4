"""Turning Claude Code's connection into a profile of our own, which no longer needs its files. Blocks."""

import re
from dataclasses import replace
from typing import NamedTuple

from claude_tui.auth.aws import ACCESS_KEY_VARIABLES, access_keys_in
from claude_tui.config import environment, validators
from claude_tui.config.fields import CHAT, Profile, ProfileChoice
from claude_tui.config.guardrail import GUARDRAIL_HEADER
from claude_tui.config.layers import EMPTY, Layer
from claude_tui.connections import claude_code, profiles
from claude_tui.connections.profiles import ProfileEdit
from claude_tui.connections.resolve_settings import ChatSettings, resolve
from claude_tui.connections.targets import Connections
from claude_tui.errors import KeyringAccessError, UsageError

# Those that bear on a connection and have no field. Any other may be a secret of some other program's.
_COPIED = re.compile(
    r"AWS_(ENDPOINT_URL\w*|USE_\w+_ENDPOINT|IGNORE_CONFIGURED_ENDPOINT_URLS|CONFIG_FILE|SHARED_CREDENTIALS_FILE)"
    r"|AZURE_(TENANT_ID|CLIENT_ID|AUTHORITY_HOST)|GOOGLE_APPLICATION_CREDENTIALS|ANTHROPIC_(PROFILE|CONFIG_DIR)"
    r"|(?i:(HTTPS?|ALL|NO)_PROXY)|\w+_CA_(BUNDLE|CERTS)|SSL_CERT_FILE|CLAUDE_CODE_SKIP_\w+_AUTH"
)
_NOT_FOR_COMMANDS = re.compile(r"ANTHROPIC_|CLAUDE_CODE_|OTEL_|DISABLE_|AWS_PROFILE")
_OTHER_SECRETS = ("ANTHROPIC_FOUNDRY_AUTH_TOKEN", "ANTHROPIC_IDENTITY_TOKEN", "AZURE_CLIENT_SECRET")
_LIKE_A_TOKEN = re.compile(r"[\w+/=-]{24}")
_NOTHING_SAVED = "Nothing was saved, and Claude Code's settings go on being used."


class ProfileImport(NamedTuple):
    edit: ProfileEdit
    notices: list[str]


def prepare(connections: Connections, name: str) -> ProfileImport:
    """A secret that the shell has too is left to the shell."""
    settings = connections.settings
    if name in settings.profiles:
        raise UsageError(f"There is a profile {name} already.", "Remove it first, or choose another name.")
    resolved = resolve(
        replace(settings, profiles={}, chat=EMPTY), ChatSettings(ProfileChoice.profile.to(claude_code.NAME))
    )
    profile = resolved.profile
    only_there = {key for key, value in profile.env.items() if value and value != environment.variable(key)}
    env = {key: value for key, value in profile.env.items() if _COPIED.fullmatch(key)}
    secrets = [key for key, value in env.items() if validators.holds_a_secret(key, value)]
    headers = {key: value for key, value in profile.headers.items() if not _is_secret_header(key, value)}
    needed = [
        *secrets,
        *_OTHER_SECRETS,
        *(["ANTHROPIC_CUSTOM_HEADERS"] if headers != profile.headers else []),
    ]
    if lost := [key for key in needed if key in only_there]:
        raise UsageError(
            f"A profile cannot hold the secret in {' and '.join(lost)}.",
            f"{_NOTHING_SAVED} Set the same in your shell, then save again.",
        )
    values, key = _with_key(profile, only_there, connections.platform(profile).cloud == "aws")
    values |= resolved.options.layer.without_empty(*CHAT) | Profile.headers.to(headers)
    values |= Profile.env.to({key: value for key, value in env.items() if key not in secrets})
    taken = {*env, *ACCESS_KEY_VARIABLES, *map(values.origin, values)}
    left = sorted(each for each in only_there - taken if not _NOT_FOR_COMMANDS.match(each))
    notice = (
        f"These variables are not copied. If its commands need one, set it in your shell: {', '.join(left)}."
    )
    edit = ProfileEdit(name, values.without(*(each for each in values if values[each] == {})), key)
    return ProfileImport(edit, [notice] if left and profile.command_folder else [])


def _is_secret_header(name: str, value: str) -> bool:
    return environment.is_credential_header(name) or (
        name != GUARDRAIL_HEADER and bool(_LIKE_A_TOKEN.search(value))
    )


def _with_key(profile: Profile, only_there: set[str], is_aws: bool) -> tuple[Layer, str | None]:
    in_the_keyring = profile.layer.without(Profile.key_env) | Profile.keyring.to(True)
    if profile.key_env and profile.key_env in only_there:
        return in_the_keyring, profile.env[profile.key_env]
    signs_with_keys = is_aws and not (profile.aws_profile or profile.export_command or profile.key_env)
    if signs_with_keys and only_there & {*ACCESS_KEY_VARIABLES} and (key := access_keys_in(profile.env)):
        return in_the_keyring | Profile.auth.to("sigv4"), key
    return profile.layer, None


def save(connections: Connections, edit: ProfileEdit) -> list[str]:
    """It was in use for want of a default, and so becomes that."""
    was_in_use = connections.resolve(ChatSettings()).profile.inherited_from
    try:
        notices = profiles.save(connections, edit)
    except KeyringAccessError as error:
        hint = f"{_NOTHING_SAVED} Set the variables that hold its key in your shell too, then save again."
        raise KeyringAccessError(error.message, hint) from None
    if was_in_use:
        connections.settings_file.change({("default_profile",): edit.name})
    return notices
