"""Making a chat's settings the ones that new chats start with."""

from dataclasses import asdict
from itertools import count
from typing import Any

from claude_tui.config import fields
from claude_tui.config.settings import Settings
from claude_tui.config.values import ChatOptions
from claude_tui.connections.choice import Choice
from claude_tui.json_values import Json
from claude_tui.platforms import DEFAULT, detect


def changes_for(settings: Settings, chosen: Choice, given: Json) -> dict[tuple[str, ...], Any]:
    """A value goes where it takes effect: into the profile if that sets it, else under [chat]."""
    name = chosen.profile.name
    address = {key: given[key] for key in fields.ADDRESS if given.get(key)}
    detected = address.keys() <= {"platform"} and chosen.profile.platform == (detect() or DEFAULT).name
    if name is None and not detected:  # only a profile can hold an address
        name = next(n for k in count() if (n := chosen.profile.platform + "+" * k) not in settings.profiles)
        address["platform"] = chosen.profile.platform
    changes: dict[tuple[str, ...], Any] = {("default_profile",): name}
    changes |= {("profiles", name, key): value for key, value in address.items()} if name else {}
    for key, value in asdict(chosen.options).items():
        unset = value == getattr(ChatOptions(), key)
        if name and key in settings.profiles.get(name, {}):
            changes["profiles", name, key] = value
        else:
            changes["chat", key] = None if unset else value
    return changes
