"""Validates, saves and removes connection profiles, together with their keys in the system keyring.

The functions here use files and the keyring, so call them off the event loop. A "home" is one folder of
settings: the user's usual one, or the one that CLAUDE_TUI_HOME names.
"""

import os
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from claude_tui.auth import api_keys, aws, keyring_store
from claude_tui.config import settings
from claude_tui.config.environment import get_variable
from claude_tui.config.fields import ChatOptions, Profile, ProfileChoice
from claude_tui.config.layers import EMPTY_LAYER, Field, Layer
from claude_tui.config.paths import Paths
from claude_tui.connections.resolve_settings import ChatSettings, ResolvedSettings, resolve
from claude_tui.connections.targets import Connections
from claude_tui.errors import KeyringAccessError, StoreError, UsageError
from claude_tui.platforms import PLATFORMS
from claude_tui.platforms.connection_checks import check_connection
from claude_tui.text import sha256_hex

KEY_SOURCES: tuple[Field[Any], ...] = (Profile.keyring, Profile.key_env, Profile.key_command)
# The sign-in methods whose stored key is a pair of AWS access keys.
_ACCESS_KEY_AUTH_METHODS = ("sigv4", "wif-sts")


@dataclass(frozen=True)
class ProfileEdit:
    """The complete new contents of a profile that is about to be created or changed."""

    name: str
    values: Layer
    # A key that the user typed. It is saved if the profile uses the keyring, and otherwise lasts for one run.
    key: str | None = field(default=None, repr=False)


def resolve_unsaved(connections: Connections, edit: ProfileEdit) -> ResolvedSettings:
    """Return the settings that a chat would get from the edited profile, without saving the profile."""
    current = connections.settings
    as_if_saved = replace(current, profiles=current.profiles | {edit.name: edit.values})
    resolved = resolve(as_if_saved, ChatSettings(ProfileChoice.profile.to_layer(edit.name)))
    return resolved._replace(profile=replace(resolved.profile, typed_key=edit.key))


def check(connections: Connections, edit: ProfileEdit) -> ResolvedSettings:
    """Validate an edited connection profile, and return the settings that a chat would get from it.

    Raise `UsageError` if the profile is invalid.
    """
    ProfileChoice.profile.validate(edit.name, "A profile's name")
    resolved = resolve_unsaved(connections, edit)
    platform = PLATFORMS[resolved.profile.platform]
    platform.validate_profile(resolved.profile)
    check_connection(platform, resolved.profile)
    _check_sign_in(edit)
    connections.route(resolved.profile, resolved.options.model, resolved.options.geo)
    for tool in edit.values[ChatOptions.tools]:
        connections.tools.require(tool)
    previous_backups = connections.settings.profiles.get(edit.name, EMPTY_LAYER)[Profile.failover]
    for backup in edit.values[Profile.failover]:
        if backup in previous_backups:
            continue
        if backup == edit.name:
            raise UsageError("A profile cannot fail over to itself.")
        connections.settings.get_profile(backup)
    return resolved


def _check_sign_in(edit: ProfileEdit) -> None:
    """Raise `UsageError` if the edited profile has a credential setting that would never be used.

    An example is an API key in a profile that signs in with AWS credentials.
    """
    profile = Profile(edit.values)
    platform = PLATFORMS[profile.platform]
    auth = profile.auth
    sources = {source.name for source in KEY_SOURCES if edit.values[source]}
    if (sources or edit.key) and "key" not in platform.auth_methods:
        raise UsageError(
            f"{platform.title} does not accept API keys.",
            "Use Google's Application Default Credentials or token_command.",
        )
    unused = sources - {Profile.keyring.name} if auth in _ACCESS_KEY_AUTH_METHODS else sources
    if auth not in (None, "key") and unused:
        raise UsageError(
            f"The sign-in method {auth} does not use the key from {min(unused)}.",
            f"Choose the API key sign-in method, or remove the field (--set {min(unused)}=).",
        )
    if profile.token_command and not {"google", "entra"} & set(platform.auth_methods):
        raise UsageError(f"{platform.name} does not support token_command.", "Use key_command instead.")


def save(connections: Connections, edit: ProfileEdit) -> list[str]:
    """Validate and save a profile and its API key. Return a list of notices for the user.

    If there are no profiles yet, this profile becomes the default. The exception is a profile with an admin
    key, because an admin key cannot be used for chat requests.
    """
    check(connections, edit)
    _migrate_history(connections)
    name = edit.name
    paths = connections.settings_file.paths
    before = Profile(connections.settings.profiles.get(name, EMPTY_LAYER), name)
    after = Profile(edit.values, name)
    if not after.keyring:
        after = replace(after, layer=after.layer.without(Profile.keyring_entry))
    elif edit.key is not None:
        after = _store_key(paths, before, after, edit.key)
    old, new = before.layer.to_json(), after.layer.to_json()
    edits: dict[tuple[str, ...], object] = {
        ("profiles", name, key): new.get(key) for key in old | new if old.get(key) != new.get(key)
    }
    api_key = edit.key or get_variable(after.key_env or "") or ""
    is_admin_key = api_key.strip().startswith("sk-ant-admin")
    if not is_admin_key and not settings.load(paths.settings).profiles:
        edits["default_profile",] = name
    connections.settings_file.apply_edits(edits)
    connections.typed_keys.pop(name, None)
    if edit.key and not after.keyring:
        connections.typed_keys[name] = edit.key
    connections.forget_credentials(name)
    if not before.keyring:
        return []
    if after.keyring and keyring_store.entry_name(after) == keyring_store.entry_name(before):
        return []
    try:
        return [_delete_key(paths, before) or "The profile's old key was removed from the keyring."]
    except KeyringAccessError as error:
        return [error.message]


def remove(connections: Connections, name: str) -> str | None:
    """Remove a connection profile from the settings, and delete its API key from the keyring.

    The API key is kept if a different settings folder (see CLAUDE_TUI_HOME) may also be using it. In that
    case, return a notice for the user. Otherwise return None.

    Raise `KeyringAccessError` if the API key cannot be deleted.
    """
    current = connections.settings
    profile = Profile(current.get_profile(name), name)
    _migrate_history(connections)
    edits: dict[tuple[str, ...], object] = {("profiles", name): None}
    if current.default_profile == name:
        edits["default_profile",] = None
    for other_name, values in current.profiles.items():
        if other_name != name and name in values[Profile.failover]:
            edits["profiles", other_name, "failover"] = [
                backup for backup in values[Profile.failover] if backup != name
            ]
    connections.settings_file.apply_edits(edits)
    if profile.keyring:
        return _delete_key(connections.settings_file.paths, profile)
    return None


def _migrate_history(connections: Connections) -> None:
    """Upgrade the chat history database, if there is one. Call this before changing a connection profile.

    Chats saved by claude-tui 0.1.0 do not record their guardrail (content filter). The upgrade copies the
    guardrail from each chat's profile, so the profile must still be unchanged.
    """
    with suppress(StoreError):
        # Opening the database upgrades it.
        connections.history.read_if_exists(lambda store: None, None)


def _store_key(paths: Paths, before: Profile, profile: Profile, key: str) -> Profile:
    """Save the API key `key` in the keyring. Return a copy of `profile` that refers to the keyring entry.

    `before` is the profile as it was before the user's edit. Its keyring entry is reused, unless a different
    settings folder (see CLAUDE_TUI_HOME) may also be using that entry.
    """
    if profile.auth in _ACCESS_KEY_AUTH_METHODS:
        aws.parse_credentials(key)
    else:
        key = api_keys.clean_key(key, "The key")
    shared_entry, private_entry = _keyring_entry_names(paths, profile.name)
    # All settings folders share one keyring, so never overwrite an entry that another folder may be using.
    if before.keyring and _owns_keyring_entry(paths, before):
        entry = keyring_store.entry_name(before)
    elif paths.is_default_location and keyring_store.load(shared_entry) is None:
        entry = shared_entry
    else:
        entry = private_entry
    keyring_store.save(entry, key.strip())
    entry_setting = EMPTY_LAYER if entry == shared_entry else Profile.keyring_entry.to_layer(entry)
    return replace(profile, layer=profile.layer.without(Profile.keyring_entry) | entry_setting)


def _keyring_entry_names(paths: Paths, name: str | None) -> tuple[str, str]:
    """Return the two keyring entry names under which the profile `name` may store its API key.

    The first entry name is shared by all of the user's settings folders (see CLAUDE_TUI_HOME). The second is
    private to the current settings folder.
    """
    shared_entry = keyring_store.entry_name(Profile(name=name))
    return shared_entry, f"{shared_entry}@{sha256_hex(os.fsencode(paths.config.resolve()))[:12]}"


def _owns_keyring_entry(paths: Paths, profile: Profile) -> bool:
    """Return True if the profile's keyring entry belongs to the current settings folder.

    A user can have several settings folders (see CLAUDE_TUI_HOME). Each may change only its own entries.
    """
    shared_entry, private_entry = _keyring_entry_names(paths, profile.name)
    entry = keyring_store.entry_name(profile)
    return entry == private_entry or (paths.is_default_location and entry == shared_entry)


def _delete_key(paths: Paths, profile: Profile) -> str | None:
    """Delete a profile's API key from the keyring, and return None.

    If the key may also be used by another settings folder (see CLAUDE_TUI_HOME), do not delete it. Return a
    notice for the user instead.
    """
    entry = keyring_store.entry_name(profile)
    notice = f"The profile's old key is still in the keyring, as {keyring_store.SERVICE} / {entry}."
    # All settings folders share one keyring.
    if not _owns_keyring_entry(paths, profile):
        return (
            f"{notice} Another settings folder (CLAUDE_TUI_HOME) might be using the key. If not, delete it "
            "from the keyring."
        )
    try:
        keyring_store.delete_entry(entry)
    except KeyringAccessError as error:
        raise KeyringAccessError(f"{notice} {error.message}") from None
    return None
