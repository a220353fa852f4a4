"""Saves a chat's settings for new chats to use, either as the defaults or as a named preset.

The functions here read and write the settings file, so call them off the event loop.
"""

from itertools import count

from claude_tui.config.fields import CHAT_FIELDS, CONNECTION_FIELDS, ChatOptions, Profile
from claude_tui.config.layers import EMPTY_LAYER, Layer
from claude_tui.config.settings import Edits, Settings
from claude_tui.connections.resolve_settings import ChatSettings, ResolvedSettings
from claude_tui.connections.targets import Connections
from claude_tui.errors import UsageError
from claude_tui.model.restrictions import GLOBAL, is_within_geo
from claude_tui.platforms import DEFAULT, detect


def save_as_default(connections: Connections, chat_settings: ChatSettings) -> list[str]:
    """Save a chat's connection and options as the defaults for new chats.

    Return a notice for each setting that will not take effect in new chats. For example, an environment
    variable may override the setting.
    """
    resolved = connections.resolve(chat_settings)
    address = chat_settings.options.only(*CONNECTION_FIELDS)
    name = resolved.profile.name
    if resolved.profile.inherited_from:
        # Claude Code's connection is already the default for as long as no profile is.
        default_connection = connections.resolve(ChatSettings()).profile
        if not default_connection.inherited_from or any(
            default_connection.layer[setting] != address[setting] for setting in address
        ):
            raise UsageError(
                "This connection is not saved as a profile yet.", "Use /connect to save it first."
            )
        name = None
    elif name is None and not _is_described_by_environment(resolved.profile, address):
        # Only a profile can store connection details, so create one.
        name = _unused_profile_name(connections.settings, resolved.profile.platform)
        address |= Profile.platform.to_layer(resolved.profile.platform)
    edits: dict[tuple[str, ...], object] = {("default_profile",): name}
    if name:
        edits |= {("profiles", name, key): value for key, value in address.to_json().items()}
    wanted = resolved.options.with_defaults()
    notices = []
    geo = resolved.options.geo
    profile = resolved.profile
    configured_geo = connections.resolve(
        ChatSettings(chat_settings.options.without(ChatOptions.geo))
    ).options.geo
    if not is_within_geo(geo, configured_geo):
        wanted = wanted.without(ChatOptions.geo)
        notices.append(
            f"New chats are still restricted to {configured_geo}. To change that, edit the settings file."
        )
    elif geo == chat_settings.waiver.geo == GLOBAL != configured_geo:
        wanted = wanted.without(ChatOptions.geo)
        notices.append("The geography restriction was removed for this chat only.")
    elif geo and geo in (
        profile.deployment_geo,
        connections.platform(profile).geo_of_model_id(resolved.options.model or "", profile),
    ):
        # The deployment or the model ID implies this geography, which must not restrict other profiles.
        wanted = wanted.without(ChatOptions.geo)
    connections.settings_file.apply_edits(edits | dict(_chat_edits(connections.settings, name, wanted)))
    if name and (overridden := _overridden_options(connections.resolve(ChatSettings()), wanted)):
        # A profile takes precedence over environment variables, so save these values in the profile.
        values = {key: value for key, value in overridden.to_json().items() if value is not None}
        connections.settings_file.apply_edits(
            {("profiles", name, key): value for key, value in values.items()}
        )
    new_chat = connections.resolve(ChatSettings())
    for setting in _overridden_options(new_chat, wanted):
        origin = new_chat.options.layer.origin(setting) or "The environment"
        notices.append(f"{origin} overrides the {setting.label.lower()} while it is set.")
    return notices


def save_preset(connections: Connections, chat_settings: ChatSettings, name: str) -> None:
    """Save a chat's options in the settings file, as the preset `name`."""
    values = connections.resolve(chat_settings).options.with_defaults().without_none(*CHAT_FIELDS)
    connections.settings_file.apply_edits({("presets", name): values.to_json()})


def _is_described_by_environment(profile: Profile, address: Layer) -> bool:
    """Return True if new chats would connect as `profile` does, even with no saved settings.

    `address` holds the connection settings that the user chose in the current chat. If it sets anything
    besides the platform, return False.
    """
    # With no saved settings, a chat uses the platform that environment variables select, or the default one.
    return not address.without(Profile.platform) and profile.platform == (detect() or DEFAULT).name


def _unused_profile_name(settings: Settings, platform: str) -> str:
    """Return an unused profile name based on the platform's name, such as "bedrock" or "bedrock-2"."""
    names = (f"{platform}-{number}" if number > 1 else platform for number in count(1))
    return next(name for name in names if name not in settings.profiles)


def _chat_edits(settings: Settings, profile_name: str | None, wanted: Layer) -> Edits:
    """Return the edits to the settings file that save the options in `wanted` as defaults for new chats."""
    edits: dict[tuple[str, ...], object] = {}
    for setting in wanted:
        # A profile's value overrides the [chat] table, so change the profile if it already sets this option.
        if profile_name and setting in settings.profiles.get(profile_name, EMPTY_LAYER):
            edits["profiles", profile_name, setting.name] = wanted[setting]
        elif setting is not ChatOptions.geo or is_within_geo(wanted[setting], settings.chat[setting]):
            edits["chat", setting.name] = None if wanted[setting] == setting.default else wanted[setting]
    return edits


def _overridden_options(new_chat: ResolvedSettings, wanted: Layer) -> Layer:
    """Return the options in `wanted` that have a different value in `new_chat`.

    `new_chat` holds the settings that a new chat would really get. A value can differ because an environment
    variable overrides it, for example.
    """
    return wanted.only(*(setting for setting in wanted if new_chat.options.layer[setting] != wanted[setting]))
