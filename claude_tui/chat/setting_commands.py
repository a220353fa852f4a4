"""Turn the text after a command such as /effort or /tools into a change of a chat's settings.

The full-screen app and the plain mode both use these functions.
"""

from typing import Any, NamedTuple

from claude_tui.chat import chat_options
from claude_tui.chat.conversation import Conversation
from claude_tui.config.fields import ChatOptions
from claude_tui.config.layers import Field, Layer
from claude_tui.connections.request_parameters import reject_standard_speed
from claude_tui.connections.targets import Target
from claude_tui.errors import UsageError
from claude_tui.text import one_line
from claude_tui.threads import in_thread


class SettingChange(NamedTuple):
    """New values for a chat's settings, and the sentence that tells the user what has changed."""

    values: Layer
    confirmation: str
    tool: str | None = None  # The tool that is turned on or off, if that is the change.


def parse_setting(setting: Field[Any], typed: str) -> SettingChange:
    """Return the change that sets `setting` to the typed value. The word "default" resets the setting."""
    if typed.lower() == "default":
        return SettingChange(setting.to_layer(setting.default), f"{setting.label} is back to the default.")
    if setting is ChatOptions.system:
        return SettingChange(setting.to_layer(typed), "The system prompt is set for this chat.")
    if setting is ChatOptions.thinking and typed.lower() == "on":
        typed = "adaptive"
    value = typed.lower() if setting in (ChatOptions.thinking, ChatOptions.effort) else typed
    return SettingChange(setting.parse_to_layer(value, setting.label), f"{setting.label} is now {value}.")


async def toggle_switch(conversation: Conversation, setting: Field[bool], typed: str) -> SettingChange:
    """Return the change that turns fast mode or the fallback "on" or "off". With no word, it is toggled."""
    if typed.lower() not in ("", "on", "off"):
        raise UsageError(f"Type /{setting.name}, /{setting.name} on or /{setting.name} off.")
    settings = conversation.chat_settings()
    resolved = await in_thread(lambda: conversation.core.connections.resolve(settings))
    if typed.lower() == "off" or (not typed and resolved.options.layer[setting]):
        return SettingChange(setting.to_layer(False), f"{setting.label} is off.")
    return SettingChange(setting.to_layer(True), f"{setting.label} is on. {setting.help}.")


async def apply(
    conversation: Conversation, change: SettingChange, confirm_lift: chat_options.Confirm
) -> chat_options.ProposedChange | None:
    """Apply a change that the user has typed, as `chat_options.change_options` does.

    If the model or the platform does not support the new value, raise `UsageError` and change nothing.
    """

    def check(target: Target) -> None:
        if change.tool:  # Another tool that is on may be unsupported, which must not block this change.
            reason = conversation.core.connections.tools.why_unsupported(change.tool, target.tool_support)
            if reason and change.tool in change.values[ChatOptions.tools]:
                raise UsageError(f"Nothing was changed, because {reason}.")
            return
        reject_standard_speed(target.parameters, change.values)
        for adaptation in target.parameters.adaptations:
            if any(setting in change.values for setting in adaptation.settings):
                raise UsageError(f"Nothing was changed, because {adaptation.reason}.")

    return await chat_options.change_options(conversation, change.values, confirm_lift, check=check)


async def enabled_tools(conversation: Conversation) -> tuple[str, ...]:
    """Return the names of the tools that are turned on for the chat."""
    settings = conversation.chat_settings()
    resolved = await in_thread(lambda: conversation.core.connections.resolve(settings))
    return resolved.options.tools


async def toggle_tool(conversation: Conversation, typed: str) -> SettingChange:
    """Return the change that turns the named tool on if it is off, or off if it is on.

    `typed` is the tool's name or title, or a part that only one tool has, such as "search". It may end in
    "on" or "off", to ask for that state.
    """
    registry = conversation.core.connections.tools
    enabled = await enabled_tools(conversation)
    typed_name, _, state = typed.rpartition(" ")
    if state not in ("on", "off") or not typed_name:
        typed_name, state = typed, ""
    titles = {name: registry.title_of(name) for name in (*registry.list_tools(), *enabled)}
    name = typed_name if registry.find(typed_name) else _find_tool(typed_name, titles)
    state = state or ("off" if name in enabled else "on")
    tools = [other for other in enabled if other != name]
    if state == "on":
        tools.append(name)
    return SettingChange(
        ChatOptions.tools.to_layer(tuple(tools)), f"{registry.title_of(name)} is {state}.", name
    )


def _find_tool(typed: str, titles: dict[str, str]) -> str:
    """Return the name of the one tool that `typed` refers to. `titles` maps each tool's name to its title."""
    wanted = typed.casefold().replace("-", " ").replace("_", " ")
    spellings = {
        name: (name.casefold().replace("_", " "), title.casefold()) for name, title in titles.items()
    }
    matches = [name for name, forms in spellings.items() if wanted in forms]
    matches = matches or [name for name, forms in spellings.items() if wanted in " ".join(forms)]
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise UsageError(f"More than one tool matches “{typed}”.", f"Choose one of: {', '.join(matches)}.")
    raise UsageError(f"There is no tool {one_line(typed, 40)}.", f"The tools are: {', '.join(titles)}.")
