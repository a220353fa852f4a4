"""Builds a temporary, unsaved profile from the connection that Claude Code's settings describe.

The functions here read files, so call them off the event loop.
"""

from contextlib import suppress
from typing import NamedTuple

from claude_tui import catalog, platforms
from claude_tui.auth import sdk_profile
from claude_tui.config import claude_code_settings, environment, validators
from claude_tui.config.claude_code_settings import ClaudeCodeSettings
from claude_tui.config.environment import get_variable, is_enabled
from claude_tui.config.fields import ChatOptions, Profile
from claude_tui.config.layers import EMPTY_LAYER, Layer
from claude_tui.config.settings import Settings
from claude_tui.errors import UsageError
from claude_tui.platforms.base import Platform
from claude_tui.platforms.model_routing import LONG_CONTEXT_SUFFIX
from claude_tui.text import register_secret

PROFILE_NAME = "claude-code"
_DEFAULT_KEY_HELPER_TTL_SECONDS = 300


class ClaudeCodeConnection(NamedTuple):
    """A way to connect to Claude that was read from Claude Code's settings files.

    `values` holds it in the form of this app's own settings, such as the platform and the sign-in method.
    """

    values: Layer
    origin: str  # The settings files that the values came from.


def find_connection(settings: Settings) -> ClaudeCodeConnection | None:
    """Return the connection that Claude Code's settings describe, or None if they describe none.

    A claude.ai subscription does not count as a connection. Raise `UsageError` if the settings are invalid.
    """
    code_settings = claude_code_settings.read()
    if not code_settings.files:
        return None
    for name, value in code_settings.env.items():
        if validators.looks_like_secret(name, value):
            register_secret(value)
    env = Profile.env.to_layer(code_settings.env)
    try:
        with environment.use_profile(Profile(env)):
            platform = platforms.find_enabled_platform() or platforms.DEFAULT
            sign_in = _sign_in_settings(platform, code_settings)
            if sign_in is None:
                return None
            values = (
                env
                | Profile.platform.to_layer(platform.name)
                | sign_in
                | _model_settings(code_settings, settings)
            )
            if values.only(Profile.key_command, Profile.refresh_command, Profile.export_command):
                # Run the commands in the home folder. Otherwise a cloned project could supply their scripts.
                values |= Profile.command_folder.to_layer("~")
            # Validate the variables here, where an error can still name the file that set them.
            platform.from_environment(values)
    except UsageError as error:
        raise UsageError(f"{code_settings.origin}: {error.message}", error.hint) from None
    return ClaudeCodeConnection(values, code_settings.origin)


def require_connection(settings: Settings) -> ClaudeCodeConnection:
    """Return the connection in Claude Code's settings, or raise `UsageError` if there is none."""
    if connection := find_connection(settings):
        return connection
    raise UsageError(
        "Claude Code's user and managed settings do not define a connection.",
        "A claude.ai subscription cannot be used here. Choose a profile with --profile or /profile, or see "
        "`claude-tui profile add --help`.",
    )


def find_valid_connection(settings: Settings) -> ClaudeCodeConnection | None:
    """Return the connection that Claude Code is set up to use, or None if there is no valid one.

    Invalid settings raise no error here. They are reported later, if the user has no other way to sign in.
    """
    with suppress(UsageError):
        return find_connection(settings)
    return None


def is_connection_set_in_shell() -> bool:
    """Return True if environment variables or an Anthropic SDK profile already configure a connection."""
    if platforms.detect() or _has_credential_header():
        return True
    try:
        return sdk_profile.find_active_profile() is not None
    except UsageError:  # The user chose an SDK profile, and should see its error when it is used.
        return True


def _has_credential_header() -> bool:
    """Return True if environment variables set both of these: a base URL, and a credential header.

    A credential header is a custom `Authorization` or `x-api-key` header."""
    return bool(
        get_variable("ANTHROPIC_BASE_URL")
        and {"authorization", "x-api-key"} & environment.read_custom_headers().keys()
    )


def _sign_in_settings(platform: Platform, code_settings: ClaudeCodeSettings) -> Layer | None:
    """Return this app's settings for signing in to `platform` in the same way as Claude Code.

    Return None if no credential is configured. If several are, pick the one that Claude Code would pick. The
    Anthropic SDK might pick a different one.
    """
    if platform is platforms.DEFAULT:
        return _first_party_sign_in_settings(code_settings)
    if is_enabled(platform.skip_auth_variable or ""):
        return EMPTY_LAYER
    has_foundry_token = platform.name == "foundry" and get_variable("ANTHROPIC_FOUNDRY_AUTH_TOKEN")
    if not has_foundry_token:
        for name in platform.key_variables:
            if get_variable(name):
                return Profile.key_env.to_layer(name)
    cloud_settings = {}
    if platform.cloud == "google":
        cloud_settings = {Profile.refresh_command: code_settings.strings.get("gcpAuthRefresh")}
    elif platform.cloud == "aws":
        cloud_settings = {
            Profile.aws_profile: code_settings.env.get("AWS_PROFILE"),
            Profile.refresh_command: code_settings.strings.get("awsAuthRefresh"),
            Profile.export_command: code_settings.strings.get("awsCredentialExport"),
        }
    values = EMPTY_LAYER
    for setting, value in cloud_settings.items():
        if value:
            values |= setting.validate_to_layer(value, setting.name)
    return values


def _first_party_sign_in_settings(code_settings: ClaudeCodeSettings) -> Layer | None:
    """Return the settings for signing in to Anthropic's own API, or None if no credential is set.

    An API key in Claude Code's settings files wins over an API key in the shell's environment, because the
    shell's API key may be meant for a different server.
    """
    if code_settings.env.get("ANTHROPIC_AUTH_TOKEN", "").strip():
        return Profile.key_env.to_layer("ANTHROPIC_AUTH_TOKEN")
    if code_settings.env.get("ANTHROPIC_API_KEY", "").strip():
        return Profile.key_env.to_layer("ANTHROPIC_API_KEY") | Profile.key_header.to_layer("x-api-key")
    if helper := code_settings.strings.get("apiKeyHelper", "").strip():
        milliseconds = get_variable("CLAUDE_CODE_API_KEY_HELPER_TTL_MS") or ""
        seconds = (
            max(1, int(milliseconds) // 1000) if milliseconds.isdecimal() else _DEFAULT_KEY_HELPER_TTL_SECONDS
        )
        return (
            Profile.key_command.to_layer(helper)
            | Profile.key_header.to_layer("both")
            | Profile.key_seconds.to_layer(seconds)
        )
    if _has_credential_header() or platforms.DEFAULT.looks_configured():
        return EMPTY_LAYER
    return None


def _model_settings(code_settings: ClaudeCodeSettings, settings: Settings) -> Layer:
    """Return this app's equivalent of Claude Code's `model` and `modelOverrides` settings.

    Claude Code's `model` is ignored if the user has already chosen a model, either in `settings` or with the
    ANTHROPIC_MODEL environment variable.
    """
    ids = {}
    for name, model_id in code_settings.model_overrides.items():
        catalog_model = catalog.find_by_name(name)
        ids[catalog_model.name if catalog_model else name] = model_id
    values = Profile.model_ids.validate_to_layer(ids, "modelOverrides") if ids else EMPTY_LAYER
    model = code_settings.strings.get("model", "").strip().removesuffix(LONG_CONTEXT_SUFFIX)
    if model and not get_variable("ANTHROPIC_MODEL") and ChatOptions.model not in settings.chat:
        values |= ChatOptions.model.validate_to_layer(model, "Claude Code's model")
    return values
