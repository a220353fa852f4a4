"""The connection that Claude Code's settings describe, as a profile that is not saved. Blocks."""

from contextlib import suppress
from typing import NamedTuple

from claude_tui import catalog, platforms
from claude_tui.auth import sdk_profile
from claude_tui.config import claude_code_settings, environment, validators
from claude_tui.config.claude_code_settings import ClaudeCodeSettings
from claude_tui.config.environment import switched_on, variable
from claude_tui.config.fields import ChatOptions, Profile
from claude_tui.config.layers import EMPTY, Layer
from claude_tui.config.settings import Settings
from claude_tui.errors import UsageError
from claude_tui.platforms.base import Platform
from claude_tui.platforms.model_routing import LONG_CONTEXT
from claude_tui.text import secret

NAME = "claude-code"
_HELPER_SECONDS = 300


class ClaudeCodeConnection(NamedTuple):
    values: Layer
    origin: str  # the files


def find(settings: Settings) -> ClaudeCodeConnection | None:
    """None if they hold no connection, as for a claude.ai subscription. Raises UsageProblem for a fault."""
    theirs = claude_code_settings.read()
    if not theirs.files:
        return None
    for name, value in theirs.env.items():
        if validators.holds_a_secret(name, value):
            secret(value)
    env = Profile.env.to(theirs.env)
    try:
        with environment.of(Profile(env)):
            platform = platforms.switched_to() or platforms.DEFAULT
            sign_in = _sign_in(platform, theirs)
            if sign_in is None:
                return None
            values = env | Profile.platform.to(platform.name) | sign_in | _models(theirs, settings)
            if values.only(Profile.key_command, Profile.refresh_command, Profile.export_command):
                values |= Profile.command_folder.to("~")  # or a cloned folder could supply their scripts
            platform.from_environment(values)  # here a fault in a variable can be put down to its file
    except UsageError as error:
        raise UsageError(f"{theirs.origin}: {error.message}", error.hint) from None
    return ClaudeCodeConnection(values, theirs.origin)


def require(settings: Settings) -> ClaudeCodeConnection:
    if found := find(settings):
        return found
    raise UsageError(
        "Claude Code's user and managed settings hold no connection.",
        "A claude.ai subscription cannot be used here. Choose a profile with --profile or /profile, or see "
        "`claude-tui profile add --help`.",
    )


def if_sound(settings: Settings) -> ClaudeCodeConnection | None:
    """A fault is reported when it turns out that there is no other credential."""
    with suppress(UsageError):
        return find(settings)
    return None


def shell_gives_a_connection() -> bool:
    if platforms.detect() or _header_signs_in():
        return True
    try:
        return sdk_profile.find() is not None
    except UsageError:  # somebody chose one, and is told what is wrong with it
        return True


def _header_signs_in() -> bool:
    return bool(
        variable("ANTHROPIC_BASE_URL")
        and {"authorization", "x-api-key"} & environment.custom_headers().keys()
    )


def _sign_in(platform: Platform, theirs: ClaudeCodeSettings) -> Layer | None:
    """In Claude Code's order, which is not the SDK's."""
    if platform is platforms.DEFAULT:
        return _first_party_sign_in(theirs)
    if switched_on(platform.skip_auth or ""):
        return EMPTY
    has_a_token = platform.name == "foundry" and variable("ANTHROPIC_FOUNDRY_AUTH_TOKEN")
    if not has_a_token and (name := next(filter(variable, platform.key_variables), None)):
        return Profile.key_env.to(name)
    given = (
        {Profile.refresh_command: theirs.texts.get("gcpAuthRefresh")} if platform.cloud == "google" else {}
    )
    if platform.cloud == "aws":
        given = {
            Profile.aws_profile: theirs.env.get("AWS_PROFILE"),
            Profile.refresh_command: theirs.texts.get("awsAuthRefresh"),
            Profile.export_command: theirs.texts.get("awsCredentialExport"),
        }
    values = EMPTY
    for setting, value in given.items():
        values |= setting.given(value, setting.name) if value else EMPTY
    return values


def _first_party_sign_in(theirs: ClaudeCodeSettings) -> Layer | None:
    """A key in the shell may be meant for another host, so the files' own go ahead of it."""
    if theirs.env.get("ANTHROPIC_AUTH_TOKEN", "").strip():
        return Profile.key_env.to("ANTHROPIC_AUTH_TOKEN")
    if theirs.env.get("ANTHROPIC_API_KEY", "").strip():
        return Profile.key_env.to("ANTHROPIC_API_KEY") | Profile.key_header.to("x-api-key")
    if helper := theirs.texts.get("apiKeyHelper", "").strip():
        milliseconds = variable("CLAUDE_CODE_API_KEY_HELPER_TTL_MS") or ""
        seconds = max(1, int(milliseconds) // 1000) if milliseconds.isdecimal() else _HELPER_SECONDS
        return (
            Profile.key_command.to(helper) | Profile.key_header.to("both") | Profile.key_seconds.to(seconds)
        )
    return EMPTY if _header_signs_in() or platforms.DEFAULT.looks_configured() else None


def _models(theirs: ClaudeCodeSettings, settings: Settings) -> Layer:
    ids = {
        (known.name if (known := catalog.by_name(name)) else name): model_id
        for name, model_id in theirs.model_overrides.items()
    }
    values = Profile.model_ids.given(ids, "modelOverrides") if ids else EMPTY
    model = theirs.texts.get("model", "").strip().removesuffix(LONG_CONTEXT)
    if model and not variable("ANTHROPIC_MODEL") and ChatOptions.model not in settings.chat:
        values |= ChatOptions.model.given(model, "Claude Code's model")
    return values
