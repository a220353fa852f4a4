"""Copies Claude Code's connection into a saved profile, which then works without Claude Code's files.

The functions here use files and the keyring, so call them off the event loop.
"""

import re
from dataclasses import replace
from typing import NamedTuple

from claude_tui.auth.aws import ACCESS_KEY_VARIABLES, format_access_keys
from claude_tui.config import environment, validators
from claude_tui.config.fields import CHAT_FIELDS, Profile, ProfileChoice
from claude_tui.config.guardrail import GUARDRAIL_HEADER
from claude_tui.config.layers import EMPTY_LAYER, Layer
from claude_tui.connections import claude_code, profiles
from claude_tui.connections.profiles import ProfileEdit
from claude_tui.connections.resolve_settings import ChatSettings, resolve
from claude_tui.connections.targets import Connections
from claude_tui.errors import KeyringAccessError, UsageError

# The variables that affect a connection and have no profile setting of their own. No other variable is
# copied, because it could be another program's secret.
_COPIED_VARIABLES = re.compile(
    r"AWS_(ENDPOINT_URL\w*|USE_\w+_ENDPOINT|IGNORE_CONFIGURED_ENDPOINT_URLS|CONFIG_FILE|SHARED_CREDENTIALS_FILE)"
    r"|AZURE_(TENANT_ID|CLIENT_ID|AUTHORITY_HOST)|GOOGLE_APPLICATION_CREDENTIALS|ANTHROPIC_(PROFILE|CONFIG_DIR)"
    r"|(?i:(HTTPS?|ALL|NO)_PROXY)|\w+_CA_(BUNDLE|CERTS)|SSL_CERT_FILE|CLAUDE_CODE_SKIP_\w+_AUTH"
)
_NOT_NEEDED_BY_COMMANDS = re.compile(r"ANTHROPIC_|CLAUDE_CODE_|OTEL_|DISABLE_|AWS_PROFILE")
_OTHER_SECRET_VARIABLES = ("ANTHROPIC_FOUNDRY_AUTH_TOKEN", "ANTHROPIC_IDENTITY_TOKEN", "AZURE_CLIENT_SECRET")
_TOKEN_LIKE_TEXT = re.compile(r"[\w+/=-]{24}")
_NOTHING_SAVED = "Nothing was saved, and the app continues to use Claude Code's settings."


class ProfileImport(NamedTuple):
    """A profile that was built from Claude Code's settings and is ready to be saved.

    `notices` holds messages for the user about the settings that were not copied into the profile.
    """

    edit: ProfileEdit
    notices: list[str]


def prepare_import(connections: Connections, name: str) -> ProfileImport:
    """Build a profile called `name` from Claude Code's connection settings. Do not save the profile.

    A secret that is also set in the shell's environment is not copied, because the profile can read that
    environment.

    Raise `UsageError` if a profile called `name` already exists, or if the connection needs a secret that a
    profile cannot store.
    """
    settings = connections.settings
    if name in settings.profiles:
        raise UsageError(
            f"A profile named {name} already exists.", "Remove it first, or choose another name."
        )
    resolved = resolve(
        replace(settings, profiles={}, chat=EMPTY_LAYER),
        ChatSettings(ProfileChoice.profile.to_layer(claude_code.PROFILE_NAME)),
    )
    profile = resolved.profile
    only_in_files = {
        key for key, value in profile.env.items() if value and value != environment.get_variable(key)
    }
    env = {key: value for key, value in profile.env.items() if _COPIED_VARIABLES.fullmatch(key)}
    secrets = [key for key, value in env.items() if validators.looks_like_secret(key, value)]
    headers = {key: value for key, value in profile.headers.items() if not _is_secret_header(key, value)}
    secret_variables = [*secrets, *_OTHER_SECRET_VARIABLES]
    if headers != profile.headers:
        secret_variables.append("ANTHROPIC_CUSTOM_HEADERS")
    if lost := [key for key in secret_variables if key in only_in_files]:
        raise UsageError(
            f"A profile cannot store the secret from {' and '.join(lost)}.",
            f"{_NOTHING_SAVED} Set the same variables in your shell, then save again.",
        )
    values, key = _extract_key(profile, only_in_files, connections.platform(profile).cloud == "aws")
    values |= resolved.options.layer.without_none(*CHAT_FIELDS) | Profile.headers.to_layer(headers)
    values |= Profile.env.to_layer({key: value for key, value in env.items() if key not in secrets})
    copied = {*env, *ACCESS_KEY_VARIABLES, *map(values.origin, values)}
    omitted = sorted(
        variable for variable in only_in_files - copied if not _NOT_NEEDED_BY_COMMANDS.match(variable)
    )
    notices = []
    if omitted and profile.command_folder:
        notices.append(
            "Some variables are not copied to the profile. If the profile's commands need any of these, "
            f"set them in your shell: {', '.join(omitted)}."
        )
    empty_tables = [setting for setting in values if values[setting] == {}]
    return ProfileImport(ProfileEdit(name, values.without(*empty_tables), key), notices)


def _is_secret_header(name: str, value: str) -> bool:
    """Return True if an HTTP header is a known credential header, or its value looks like a token."""
    if environment.is_credential_header(name):
        return True
    return name != GUARDRAIL_HEADER and bool(_TOKEN_LIKE_TEXT.search(value))


def _extract_key(profile: Profile, only_in_files: set[str], is_aws: bool) -> tuple[Layer, str | None]:
    """Separate the API key from a profile's settings. Return `(settings to save, key for the keyring)`.

    If `is_aws` is true, AWS access keys count as an API key too.

    The key is extracted only if its environment variable is in `only_in_files`: the variables that Claude
    Code's files set but the shell does not. Otherwise the result is `(unchanged settings, None)`.
    """
    keyring_settings = profile.layer.without(Profile.key_env) | Profile.keyring.to_layer(True)
    if profile.key_env and profile.key_env in only_in_files:
        return keyring_settings, profile.env[profile.key_env]
    uses_access_keys = is_aws and not (profile.aws_profile or profile.export_command or profile.key_env)
    if uses_access_keys and only_in_files & {*ACCESS_KEY_VARIABLES}:
        access_keys = format_access_keys(profile.env)
        if access_keys:
            return keyring_settings | Profile.auth.to_layer("sigv4"), access_keys
    return profile.layer, None


def save(connections: Connections, edit: ProfileEdit) -> list[str]:
    """Save a profile that was imported from Claude Code, and return notices for the user.

    If new chats were already using Claude Code's connection settings, the profile becomes the default.
    """
    was_in_use = connections.resolve(ChatSettings()).profile.inherited_from
    try:
        notices = profiles.save(connections, edit)
    except KeyringAccessError as error:
        hint = f"{_NOTHING_SAVED} Set the variables that contain the key in your shell too, then save again."
        raise KeyringAccessError(error.message, hint) from None
    if was_in_use:
        connections.settings_file.apply_edits({("default_profile",): edit.name})
    return notices
