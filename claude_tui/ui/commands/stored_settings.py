"""Change a setting that has no row in the settings form, and save it in the settings file."""

from typing import Any, NamedTuple

from claude_tui.backends.backend_protocol import Capability
from claude_tui.chat.events import OptionsChanged
from claude_tui.config.fields import Profile, UiSettings
from claude_tui.config.layers import Field, SettingsGroup
from claude_tui.config.settings import Settings
from claude_tui.connections import profiles
from claude_tui.errors import UsageError
from claude_tui.file_utils import ensure_private_folder
from claude_tui.threads import in_thread
from claude_tui.ui.actions import Keymap
from claude_tui.ui.commands import draft, settings
from claude_tui.ui.commands.command import AnyContext, ChatContext
from claude_tui.ui.dialogs.basic import TextQuestion, confirm
from claude_tui.ui.dialogs.picker import Entry, Picker
from claude_tui.ui.textual_private import set_mouse_enabled
from claude_tui.ui.workers import show_dialog

_DEFAULT = "default"
_APPLIED_AT_LAUNCH = (UiSettings.kitty_keyboard, UiSettings.diff)


class StoredSetting(NamedTuple):
    """One setting of the settings file, with its current value."""

    table: tuple[str, ...]  # The path of the TOML table that holds it, such as ("tools", "web_search").
    label: str
    definition: Any  # A `Field`. With that annotation, mypy would treat the attribute as a descriptor.
    value: Any

    @property
    def path(self) -> tuple[str, ...]:
        return (*self.table, self.definition.name)


def list_settings(current: Settings) -> list[StoredSetting]:
    """Return the settings of the interface, the built-in tools and the agents."""
    groups: list[tuple[tuple[str, ...], str, SettingsGroup]] = [
        (("ui",), "", current.ui),
        (("tools", "web_search"), "Web search: ", current.tools.web_search),
        (("tools", "web_fetch"), "Web fetch: ", current.tools.web_fetch),
        (("tools", "files"), "Read my files: ", current.tools.files),
        (("tools", "fetch_url"), "Fetch URL: ", current.tools.fetch_url),
        (("agents",), "New agents: ", current.agents),
    ]
    return [
        StoredSetting(table, prefix + setting.label, setting, group.layer[setting])
        for table, prefix, group in groups
        for setting in group.fields()
        if setting is not UiSettings.theme  # It has a command of its own, which shows a preview.
    ]


async def edit_setting(context: AnyContext, stored: StoredSetting) -> None:
    """Switch a yes-or-no setting, or ask for the new value of any other. Then save and apply the value."""
    core, setting = context.core, stored.definition
    core.require(Capability.PERSISTENCE)
    old_settings = core.settings
    while True:
        typed = await _ask_for_value(context, stored)
        if typed is None:
            return
        try:
            value = None if typed == _DEFAULT else setting.parse_to_layer(typed, stored.label)[setting]
            break
        except UsageError as error:
            context.app.notify(str(error), severity="error")
            stored = stored._replace(value=typed)  # Ask again, starting from what the user typed.
    context.app.clear_notifications()
    await in_thread(lambda: core.settings_file.apply_edits({stored.path: value}))
    _show_new_settings(context, old_settings)
    state = "saved"
    if isinstance(value, bool):
        state = "on" if value else "off"
    restart = " Restart claude-tui to apply it." if setting in _APPLIED_AT_LAUNCH else ""
    context.app.notify(f"“{stored.label}” is {state}.{restart}")


async def _ask_for_value(context: AnyContext, stored: StoredSetting) -> str | None:
    """Return the setting's new value as text, or None if the user cancels."""
    setting, value = stored.definition, stored.value
    explanation = setting.help.replace("`", "")
    if isinstance(value, bool):
        # A connection's switches affect security, so they are not flipped by a single key.
        needs_confirmation = stored.table[0] == "profiles"
        verb = "Turn it off" if value else "Turn it on"
        if needs_confirmation and not await confirm(context.app, stored.label, f"{explanation}.", verb):
            return None
        return "false" if value else "true"
    if setting.choices:
        entries = [Entry(choice, choice) for choice in (_DEFAULT, *setting.choices)]
        return await show_dialog(context.app, Picker(stored.label, entries, current=value, intro=explanation))
    text = "" if value is None else str(value)
    if isinstance(value, tuple):
        text = ", ".join(value)
        explanation += ". Separate the items with commas"
    intro = f"{explanation}. Type “{_DEFAULT}” to reset it."
    return await show_dialog(context.app, TextQuestion(stored.label, text, intro))


async def edit_connection_setting(context: ChatContext, setting: Field[Any]) -> None:
    """Let the user change one setting of the saved connection that the chat uses."""
    from claude_tui.ui.dialogs.connection_form import FORM_FIELDS

    core = context.core
    chat_settings = context.conversation.chat_settings()
    profile = (await in_thread(lambda: core.connections.resolve(chat_settings))).profile
    saved = core.settings.profiles.get(profile.name or "")
    if setting in (*FORM_FIELDS, *profiles.KEY_SOURCES, Profile.platform, Profile.auth):
        values = saved or Profile.platform.to_layer(profile.platform)
        await settings.edit_connection(context, profile.name if saved else None, values, setting)
    elif not (saved and profile.name):
        context.app.notify(f"To set “{setting.label}”, first save this connection as a profile.", timeout=15)
        await settings.edit_connection(context, None, Profile.platform.to_layer(profile.platform))
    elif isinstance(setting.default, dict):
        await edit_settings_file(context)
    else:
        stored = StoredSetting(("profiles", profile.name), setting.label, setting, saved[setting])
        await edit_setting(context, stored)


async def edit_settings_file(context: AnyContext) -> None:
    """Open the settings file in the user's text editor, and read it again afterwards."""
    core = context.core
    core.require(Capability.PERSISTENCE)
    old_settings = core.settings
    await in_thread(lambda: ensure_private_folder(core.paths.settings.parent))
    await draft.run_editor(context, core.paths.settings)
    await in_thread(core.settings_file.reload)
    Keymap(context.window.keymap.actions.values(), core.settings)  # This reports any mistake under [keys].
    _show_new_settings(context, old_settings)
    context.app.notify("The settings are loaded. New key bindings or a new theme apply after a restart.")


def _show_new_settings(context: AnyContext, old: Settings) -> None:
    uses_mouse = context.core.settings.ui.mouse
    if uses_mouse != old.ui.mouse:
        context.window.uses_mouse = uses_mouse
        set_mouse_enabled(context.app, uses_mouse)
    context.navigation.chat_screen.update_sidebar_visibility(context.app.size.width)
    context.conversation.emit(OptionsChanged())
