"""Adding and removing saved connections, with their keys."""

from claude_tui.auth import aws, keys, vault
from claude_tui.chat.workspace import Workspace
from claude_tui.config import fields, settings
from claude_tui.connections import choice, parameters
from claude_tui.errors import KeyringProblem, UsageProblem
from claude_tui.json_values import Json
from claude_tui.platforms import PLATFORMS
from claude_tui.platforms.checks import check_connection

KEY_SOURCES = ("keyring", "key_env", "key_command")
_AWS_KEYS = ("sigv4", "wif-sts")  # the sign-ins whose stored key is a pair of AWS access keys


def check(workspace: Workspace, values: Json, key: str | None = None) -> choice.Choice:
    """What a profile of these values would resolve to. Raises UsageProblem if it could not work."""
    platform = PLATFORMS[values["platform"]]
    chosen = workspace.resolve({"profile": None, "typed_key": key} | values)
    platform.check(chosen.profile)
    check_connection(platform, chosen.profile)
    auth = values.get("auth")
    sources = [source for source in KEY_SOURCES if values.get(source)] + ["keyring"] * bool(key)
    if sources and "key" not in platform.auth_methods:
        raise UsageProblem(
            f"{platform.title} takes no API keys.", "Use Google's default credentials or token_command."
        )
    if auth not in (None, "key") and (unused := set(sources) - ({"keyring"} if auth in _AWS_KEYS else set())):
        field = min(unused)
        raise UsageProblem(
            f"Sign-in by {auth} would not use the key from {field}.",
            f"Choose the sign-in by key, or remove the field (--set {field}=).",
        )
    if values.get("token_command") and not {"google", "entra"} & set(platform.auth_methods):
        raise UsageProblem(f"{platform.name} would not use token_command.", "Use key_command.")
    workspace.route(chosen.profile, chosen.options)
    for tool in values.get("tools", ()):
        parameters.require_known_tool(tool, workspace.settings.mcp_servers)
    return chosen


def store_key(name: str, values: Json, key: str) -> None:
    """Blocks."""
    if values.get("auth") in _AWS_KEYS:
        aws.parse_credentials(key)
    else:
        key = keys.clean_key(key, "The key")
    vault.save(vault.profile_entry(name), key.strip())


def save(workspace: Workspace, name: str, values: Json) -> None:
    """Set the profile's fields, removing those that are None. The first profile becomes the default."""
    fields.checked("profile", name, "A profile's name")
    changes: dict[tuple[str, ...], object] = {("profiles", name, key): value for key, value in values.items()}
    if not settings.load(workspace.paths.settings).profiles:
        changes["default_profile",] = name
    workspace.change_settings(changes)
    workspace.forget_credentials(name)


def remove(workspace: Workspace, name: str) -> str | None:
    """Returns a warning if its key could not be removed."""
    current = workspace.settings
    had_key = current.profile(name).get("keyring")
    changes: dict[tuple[str, ...], object] = {("profiles", name): None}
    if current.default_profile == name:
        changes["default_profile",] = None
    for other, values in current.profiles.items():
        if other != name and name in values.get("failover", ()):
            changes["profiles", other, "failover"] = [entry for entry in values["failover"] if entry != name]
    workspace.change_settings(changes)
    return forget_key(name) if had_key else None


def forget_key(name: str) -> str | None:
    """Blocks. Returns a warning if the key could not be removed."""
    try:
        vault.forget(vault.profile_entry(name))
    except KeyringProblem as problem:
        entry = f"{vault.SERVICE} / {vault.profile_entry(name)}"
        return f"Its key is still in the keyring, as {entry}. {problem.message}"
    return None
