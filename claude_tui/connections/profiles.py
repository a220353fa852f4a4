"""Saving and removing profiles, with their keys. Everything here blocks."""

import os
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from claude_tui.auth import api_keys, aws, keyring_store
from claude_tui.config import settings
from claude_tui.config.environment import variable
from claude_tui.config.fields import ChatOptions, Profile, ProfileChoice
from claude_tui.config.layers import EMPTY, Field, Layer
from claude_tui.config.paths import Paths
from claude_tui.connections.resolve_settings import ChatSettings, ResolvedSettings, resolve
from claude_tui.connections.targets import Connections
from claude_tui.errors import KeyringAccessError, StoreError, UsageError
from claude_tui.platforms import PLATFORMS
from claude_tui.platforms.connection_checks import check_connection
from claude_tui.text import digest

KEY_SOURCES: tuple[Field[Any], ...] = (Profile.keyring, Profile.key_env, Profile.key_command)
_AWS_KEYS = ("sigv4", "wif-sts")  # the sign-ins whose stored key is a pair of AWS access keys


@dataclass(frozen=True)
class ProfileEdit:
    """A profile as it is to be."""

    name: str
    values: Layer
    key: str | None = field(default=None, repr=False)  # for the keyring if it uses that, else for this run


def try_out(connections: Connections, edit: ProfileEdit) -> ResolvedSettings:
    """What it would resolve to, were it saved."""
    current = connections.settings
    as_if_saved = replace(current, profiles=current.profiles | {edit.name: edit.values})
    resolved = resolve(as_if_saved, ChatSettings(ProfileChoice.profile.to(edit.name)))
    return replace(resolved, profile=replace(resolved.profile, typed_key=edit.key))


def check(connections: Connections, edit: ProfileEdit) -> ResolvedSettings:
    """Raises UsageProblem if it could not work."""
    ProfileChoice.profile.checked(edit.name, "A profile's name")
    resolved = try_out(connections, edit)
    platform = PLATFORMS[resolved.profile.platform]
    platform.check(resolved.profile)
    check_connection(platform, resolved.profile)
    _check_sign_in(edit)
    connections.route(resolved.profile, resolved.options.model, resolved.options.geo)
    for tool in edit.values[ChatOptions.tools]:
        connections.tools.require(tool)
    before = connections.settings.profiles.get(edit.name, EMPTY)[Profile.failover]
    for other in edit.values[Profile.failover]:
        if other in before:
            continue
        if other == edit.name:
            raise UsageError("A profile cannot fail over to itself.")
        connections.settings.profile(other)
    return resolved


def _check_sign_in(edit: ProfileEdit) -> None:
    profile = Profile(edit.values)
    platform, auth = PLATFORMS[profile.platform], profile.auth
    sources = {source.name for source in KEY_SOURCES if edit.values[source]}
    if (sources or edit.key) and "key" not in platform.auth_methods:
        raise UsageError(
            f"{platform.title} takes no API keys.", "Use Google's default credentials or token_command."
        )
    unused = sources - {Profile.keyring.name} if auth in _AWS_KEYS else sources
    if auth not in (None, "key") and unused:
        raise UsageError(
            f"Sign-in by {auth} would not use the key from {min(unused)}.",
            f"Choose the sign-in by key, or remove the field (--set {min(unused)}=).",
        )
    if profile.token_command and not {"google", "entra"} & set(platform.auth_methods):
        raise UsageError(f"{platform.name} would not use token_command.", "Use key_command.")


def save(connections: Connections, edit: ProfileEdit) -> list[str]:
    """The first profile becomes the default. Returns what the user should know."""
    check(connections, edit)
    _migrate_first(connections)
    name, paths = edit.name, connections.settings_file.paths
    before, after = Profile(connections.settings.profiles.get(name, EMPTY), name), Profile(edit.values, name)
    if not after.keyring:
        after = replace(after, layer=after.layer.without(Profile.keyring_entry))
    elif edit.key is not None:
        after = _with_key_stored(paths, before, after, edit.key)
    old, new = before.layer.to_json(), after.layer.to_json()
    edits: dict[tuple[str, ...], object] = {
        ("profiles", name, key): new.get(key) for key in old | new if old.get(key) != new.get(key)
    }
    can_chat = not (edit.key or variable(after.key_env or "") or "").strip().startswith("sk-ant-admin")
    if can_chat and not settings.load(paths.settings).profiles:
        edits["default_profile",] = name
    connections.settings_file.change(edits)
    connections.typed_keys.pop(name, None)
    if edit.key and not after.keyring:
        connections.typed_keys[name] = edit.key
    connections.forget_credentials(name)
    if not before.keyring or (
        after.keyring and keyring_store.entry_of(after) == keyring_store.entry_of(before)
    ):
        return []
    try:
        return [_forget_key(paths, before) or "Its old key is removed from the keyring."]
    except KeyringAccessError as error:
        return [error.message]


def remove(connections: Connections, name: str) -> str | None:
    """Returns a notice if its key was left on purpose. Raises KeyringProblem if it could not be removed."""
    current = connections.settings
    profile = Profile(current.profile(name), name)
    _migrate_first(connections)
    edits: dict[tuple[str, ...], object] = {("profiles", name): None}
    if current.default_profile == name:
        edits["default_profile",] = None
    for other, values in current.profiles.items():
        if other != name and name in values[Profile.failover]:
            edits["profiles", other, "failover"] = [each for each in values[Profile.failover] if each != name]
    connections.settings_file.change(edits)
    return _forget_key(connections.settings_file.paths, profile) if profile.keyring else None


def _migrate_first(connections: Connections) -> None:
    """Chats of the first release take their guardrail from the profiles, so before those change."""
    with suppress(StoreError):
        connections.history.look(lambda store: None, None)


def _with_key_stored(paths: Paths, before: Profile, profile: Profile, key: str) -> Profile:
    """All homes share one keyring, so a key never goes into an entry that another home may be using."""
    if profile.auth in _AWS_KEYS:
        aws.parse_credentials(key)
    else:
        key = api_keys.clean_key(key, "The key")
    plain, own = _entries(paths, profile.name)
    if before.keyring and _is_ours(paths, before):
        entry = keyring_store.entry_of(before)
    else:
        entry = plain if paths.usual and keyring_store.load(plain) is None else own
    keyring_store.save(entry, key.strip())
    named = EMPTY if entry == plain else Profile.keyring_entry.to(entry)
    return replace(profile, layer=profile.layer.without(Profile.keyring_entry) | named)


def _entries(paths: Paths, name: str | None) -> tuple[str, str]:
    """The entry that any home's profile of this name may read, and the one that only this home writes."""
    plain = keyring_store.entry_of(Profile(name=name))
    return plain, f"{plain}@{digest(os.fsencode(paths.config.resolve()))[:12]}"


def _is_ours(paths: Paths, profile: Profile) -> bool:
    plain, own = _entries(paths, profile.name)
    return keyring_store.entry_of(profile) == own or (
        paths.usual and keyring_store.entry_of(profile) == plain
    )


def _forget_key(paths: Paths, profile: Profile) -> str | None:
    entry = keyring_store.entry_of(profile)
    left = f"Its old key is still in the keyring, as {keyring_store.SERVICE} / {entry}."
    if not _is_ours(paths, profile):
        return f"{left} Another CLAUDE_TUI_HOME may be using it; if none is, delete it there."
    try:
        keyring_store.forget(entry)
    except KeyringAccessError as error:
        raise KeyringAccessError(f"{left} {error.message}") from None
    return None
