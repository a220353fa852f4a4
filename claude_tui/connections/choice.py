"""Which connection and settings apply: flag, else session, else profile, else environment, else default.

`given` is always the top layer: a session's saved options with any flags laid over them. A key that is
present with None means "unset here", and hides the layers below.
"""

from dataclasses import asdict, dataclass

from claude_tui import catalog, platforms
from claude_tui.config import environment, fields
from claude_tui.config.settings import Settings
from claude_tui.config.values import ChatOptions, Profile, restricts
from claude_tui.errors import UsageProblem
from claude_tui.json_values import Json
from claude_tui.platforms.base import Platform
from claude_tui.sessions.messages import Session
from claude_tui.text import one_line

# What a profile may bring along when a flag points it at another platform. No credential is among them.
_PORTABLE = {*fields.CHAT, "aws_profile", "ca_file", "proxy", "guardrail", "guardrail_version", "retries"}


@dataclass(frozen=True)
class Choice:
    profile: Profile
    options: ChatOptions


def resolve(settings: Settings, given: Json) -> Choice:
    name, saved = _chosen_profile(settings, given)
    # An address or a geography that is unset above never hides one below.
    top = {
        key: value for key, value in given.items() if value is not None or key not in (*fields.ADDRESS, "geo")
    }
    values = saved | top
    detected = platforms.detect()
    platform = platforms.PLATFORMS[values.get("platform") or (detected or platforms.DEFAULT).name]
    if restricts(settings.chat.get("geo")):  # a stray variable does not widen it
        values = {"geo": settings.chat["geo"]} | values
    values = platform.from_environment(values) | values

    ambient = environment.chat_options()
    if detected in (None, platform):
        values["model_ids"] = environment.family_ids() | values.get("model_ids", {})
    elif "model" in ambient:  # it was written for another platform
        ambient["model"] = portable_model(ambient["model"], settings)
    values = settings.chat | ambient | values
    values["headers"] = _ambient_headers(platform, detected, name) | values.get("headers", {})
    connection = {key: value for key, value in values.items() if key not in (*fields.CHAT, "profile")}
    options = {key: value for key, value in values.items() if key in fields.CHAT and value is not None}
    return Choice(Profile(**connection | {"platform": platform.name, "name": name}), ChatOptions(**options))


def _ambient_headers(platform: Platform, detected: Platform | None, profile: str | None) -> dict[str, str]:
    """ANTHROPIC_CUSTOM_HEADERS, less any credential that was meant for another platform."""
    elsewhere = profile is not None and platform is not (detected or platforms.DEFAULT)
    return {
        name: value
        for name, value in environment.custom_headers().items()
        if not (elsewhere and environment.is_credential_header(name))
        and (platform is platforms.DEFAULT or "sk-ant-api" not in value)
    }


def _chosen_profile(settings: Settings, given: Json) -> tuple[str | None, Json]:
    name = given.get("profile", settings.default_profile)
    saved = settings.profile(name) if name else {}
    wanted = given.get("platform")
    if not name or wanted in (None, saved["platform"]):
        return name, dict(saved)
    same_cloud = _same_cloud(saved["platform"], wanted)
    if "profile" not in given:  # the default is for another platform, but its restrictions still bind
        binding = ("geo", "ca_file", "proxy", *(("guardrail", "guardrail_version") if same_cloud else ()))
        return None, {key: saved[key] for key in binding if key in saved}
    kept = _PORTABLE | ({"region"} if same_cloud else set())
    moved = {key: value for key, value in saved.items() if key in kept}
    return name, moved | ({"model": portable_model(moved["model"], settings)} if "model" in moved else {})


def _same_cloud(one: str | None, other: str | None) -> bool:
    clouds = [platforms.PLATFORMS[name].cloud if name else None for name in (one, other)]
    return clouds[0] is not None and clouds[0] == clouds[1]


def overlay(settings: Settings, given: Json, changes: Json) -> Json:
    """`given` with `changes`. A move to another connection leaves the address and keeps the geography."""
    current = settings.profiles.get(given.get("profile") or "", {})
    now = {"profile": given.get("profile"), "platform": given.get("platform") or current.get("platform")}
    if all(changes.get(key, value) == value for key, value in now.items()):
        return given | changes
    moved = {key: value for key, value in given.items() if key in fields.CHAT}
    if moved.get("model"):
        moved["model"] = portable_model(moved["model"], settings, current.get("model_ids", {}))
    if "profile" not in changes and _same_cloud(current.get("platform"), changes.get("platform")):
        moved["profile"] = given["profile"]  # for its AWS identity, region and guardrail
    if "geo" in given and given["geo"] is None:  # a chat under way, whose profile may have gained one since
        moved["geo"] = current.get("geo")
    if "geo" not in changes:
        theirs = settings.profiles.get(changes.get("profile") or "", {}).get("geo")
        if not restricts(ours := moved.get("geo")):
            moved.pop("geo", None)
        elif restricts(theirs) and theirs != ours:
            raise UsageProblem(
                f"This chat is kept to {ours}, and the profile {changes['profile']} to {theirs}.",
                "Choose another profile, or set the geography anew.",
            )
    return moved | changes


def portable_model(model: str, settings: Settings, model_ids: dict[str, str] | None = None) -> str:
    """The first-party name behind a platform's ID, which every platform can translate."""
    mapped = next((name for name, model_id in (model_ids or {}).items() if model_id == model), model)
    found = settings.models.get(model) or catalog.identify(mapped)
    return found.name if found else mapped


def pinned(given: Json, choice: Choice, model: str) -> Json:
    """What a session saves, so that a later change of defaults does not change it."""
    address = {key: value for key, value in given.items() if key in fields.ADDRESS and value is not None}
    # Without a profile, these came from variables that may change. A base URL stays with its credential.
    place = {key: getattr(choice.profile, key) for key in ("platform", "region", "workspace", "project")}
    platform = {} if choice.profile.name else {key: value for key, value in place.items() if value}
    options = asdict(choice.options) | {"model": model, "tools": list(choice.options.tools)}
    return {"profile": choice.profile.name} | platform | address | options


def saved_options(session: Session, settings: Settings, options: Json | None = None) -> Json:
    """A session's options, or those of one of its panes, as a `given` layer."""
    given = {}
    for key, value in (session.options if options is None else options).items():
        if key not in fields.OPTIONS:
            continue  # from a later version
        # A file from elsewhere may not choose where a key is sent, or switch on a tool.
        trusted = key in fields.CHAT or (
            key == "profile" and isinstance(value, str) and value in settings.profiles
        )
        if session.options_imported and (not trusted or key == "tools"):
            continue
        try:
            given[key] = None if value is None else fields.checked(key, value, key)
        except UsageProblem:  # the session must still open
            given[key] = one_line(str(value), 20) if key == "geo" else None  # no platform will accept it
    return given
