"""Saving a chat's settings for new chats: as the default, or as a preset. Everything here blocks."""

from itertools import count

from claude_tui.config.fields import ADDRESS, CHAT, ChatOptions, Profile
from claude_tui.config.layers import EMPTY, Layer
from claude_tui.config.settings import Edits, Settings
from claude_tui.connections.resolve_settings import ChatSettings, ResolvedSettings
from claude_tui.connections.targets import Connections
from claude_tui.errors import UsageError
from claude_tui.model.restrictions import GLOBAL, lies_within
from claude_tui.platforms import DEFAULT, detect


def make_default(connections: Connections, selection: ChatSettings) -> list[str]:
    """Returns a sentence for each setting that new chats will not have after all."""
    resolved, address = connections.resolve(selection), selection.options.only(*ADDRESS)
    name = resolved.profile.name
    if resolved.profile.inherited_from:  # it stays the default for as long as nothing else is
        usual = connections.resolve(ChatSettings()).profile
        if not usual.inherited_from or any(usual.layer[each] != address[each] for each in address):
            raise UsageError("This connection is not a profile yet.", "Save it as one with /connect first.")
        name = None
    elif name is None and not _variables_describe(
        resolved.profile, address
    ):  # only a profile holds an address
        name = _free_name(connections.settings, resolved.profile.platform)
        address |= Profile.platform.to(resolved.profile.platform)
    edits: dict[tuple[str, ...], object] = {("default_profile",): name}
    if name:
        edits |= {("profiles", name, key): value for key, value in address.to_json().items()}
    wanted, notices = resolved.options.in_full(), []
    geo, profile = resolved.options.geo, resolved.profile
    standing = connections.resolve(ChatSettings(selection.options.without(ChatOptions.geo))).options.geo
    if not lies_within(geo, standing):
        wanted = wanted.without(ChatOptions.geo)
        notices.append(f"New chats stay kept to {standing}; the settings file is the place to change that.")
    elif geo == selection.waiver.geo == GLOBAL != standing:
        wanted = wanted.without(ChatOptions.geo)
        notices.append("The geography was lifted for this chat alone.")
    elif geo and geo in (
        profile.deployment_geo,
        connections.platform(profile).geo_named_by(resolved.options.model or "", profile),
    ):
        wanted = wanted.without(ChatOptions.geo)  # it follows from the rest, and must not bind other profiles
    connections.settings_file.change(edits | dict(_chat_edits(connections.settings, name, wanted)))
    if name and (overridden := _not_in_effect(connections.resolve(ChatSettings()), wanted)):
        # A profile lies above the variables, so there the value holds.
        values = {key: value for key, value in overridden.to_json().items() if value is not None}
        connections.settings_file.change({("profiles", name, key): value for key, value in values.items()})
    fresh = connections.resolve(ChatSettings())
    for setting in _not_in_effect(fresh, wanted):
        origin = fresh.options.layer.origin(setting) or "The environment"
        notices.append(f"{origin} overrides the {setting.label.lower()} while it is set.")
    return notices


def save_preset(connections: Connections, selection: ChatSettings, name: str) -> None:
    values = connections.resolve(selection).options.in_full().without_empty(*CHAT)
    connections.settings_file.change({("presets", name): values.to_json()})


def _variables_describe(profile: Profile, address: Layer) -> bool:
    return not address.without(Profile.platform) and profile.platform == (detect() or DEFAULT).name


def _free_name(settings: Settings, platform: str) -> str:
    names = (f"{platform}-{number}" if number > 1 else platform for number in count(1))
    return next(name for name in names if name not in settings.profiles)


def _chat_edits(settings: Settings, profile_name: str | None, wanted: Layer) -> Edits:
    """A value goes where it takes effect: into the profile if that sets it, else under [chat]."""
    edits: dict[tuple[str, ...], object] = {}
    for setting in wanted:
        if profile_name and setting in settings.profiles.get(profile_name, EMPTY):
            edits["profiles", profile_name, setting.name] = wanted[setting]
        elif setting is not ChatOptions.geo or lies_within(wanted[setting], settings.chat[setting]):
            edits["chat", setting.name] = None if wanted[setting] == setting.default else wanted[setting]
    return edits


def _not_in_effect(fresh: ResolvedSettings, wanted: Layer) -> Layer:
    return wanted.only(*(each for each in wanted if fresh.options.layer[each] != wanted[each]))
