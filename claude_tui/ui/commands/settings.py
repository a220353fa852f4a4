"""Commands that change the model, the connection and the other settings of a chat."""

from itertools import count
from typing import Any

from claude_tui.backends.backend_protocol import Capability
from claude_tui.chat import chat_options, setting_commands
from claude_tui.config.fields import CHAT_FIELDS, ChatOptions, Profile, ProfileChoice
from claude_tui.config.layers import EMPTY_LAYER, Field, Layer
from claude_tui.connections import claude_code
from claude_tui.connections.option_changes import NO_CHANGE, OptionChange
from claude_tui.connections.resolve_settings import ResolvedSettings
from claude_tui.connections.targets import Target
from claude_tui.errors import UsageError
from claude_tui.model.restrictions import UNRESTRICTED, Restrictions
from claude_tui.threads import in_thread
from claude_tui.ui.commands.command import AnyContext, ChatContext
from claude_tui.ui.dialogs.basic import TextQuestion, confirm
from claude_tui.ui.dialogs.connection_labels import PLATFORM_LABELS
from claude_tui.ui.dialogs.model_picker import pick_model
from claude_tui.ui.dialogs.picker import Entry, Picker, choose
from claude_tui.ui.workers import show_dialog

_NEW_CONNECTION = "+"  # The value of the picker entry that adds a connection.


def _make_lift_confirmation(context: AnyContext) -> chat_options.Confirm:
    """Return a callback that asks the user to confirm removing the chat's region limit or content filter."""
    return lambda question: confirm(context.app, "Remove a restriction?", question, "Remove for this chat")


async def _apply_changes(context: ChatContext, changes: Layer, geo: str | None = None) -> bool:
    """Apply `changes` to the chat's settings, and show any warnings. Return False if the user cancels.

    If the changes would remove the chat's region limit or content filter, ask the user to confirm first.

    If the user has chosen a region, such as "eu", pass it as `geo`. It may replace the chat's region limit.
    """
    proposal = await chat_options.change_options(
        context.conversation, changes, _make_lift_confirmation(context), geo
    )
    if proposal is None:
        return False
    for notice in proposal.notices:
        context.app.notify(notice, severity="warning")
    return True


async def lift_restriction(context: AnyContext) -> None:
    """Let the user choose one of this chat's restrictions and remove it.

    A restriction is a geography (where requests may be processed) or a guardrail (a content filter).
    """
    current = await chat_options.current_restrictions(context.conversation, context.screen.thread)
    by_label = {
        f"The geography {current.geo}": Restrictions(geo=current.geo),
        f"The guardrail {current.guardrail}": Restrictions(guardrail=current.guardrail),
    }
    entries = [Entry(label, label) for label, restriction in by_label.items() if restriction != UNRESTRICTED]
    if not entries:
        raise UsageError("This chat has no geography restriction or guardrail to remove.")
    chosen = await choose(context.app, "Remove which restriction?", entries)
    if not chosen:
        return
    if await chat_options.lift_restrictions(
        context.conversation, by_label[chosen], _make_lift_confirmation(context)
    ):
        context.app.notify(f"{chosen} no longer applies to this chat.")


async def choose_model(context: ChatContext) -> None:
    """Switch the chat to the model that the command's argument names.

    If there is no argument, let the user choose a model from a list.
    """
    chosen = context.argument or await pick_model(
        context.app, context.core, context.conversation.chat_settings()
    )
    if chosen:
        await _apply_changes(context, ChatOptions.model.validate_to_layer(chosen, "The model"))


async def _change_setting(context: ChatContext, setting: Field[Any]) -> None:
    """Set `setting` to the command's argument. Without an argument, open the setting's row in the form."""
    if context.argument:
        await _apply_and_confirm(context, setting_commands.parse_setting(setting, context.argument))
    else:
        await open_settings(context, setting)


async def _apply_and_confirm(context: ChatContext, change: setting_commands.SettingChange) -> None:
    confirm_lift = _make_lift_confirmation(context)
    if proposal := await setting_commands.apply(context.conversation, change, confirm_lift):
        context.app.notify(change.confirmation)
        for notice in proposal.notices:
            context.app.notify(notice, severity="warning")


async def set_system_prompt(context: ChatContext) -> None:
    await _change_setting(context, ChatOptions.system)


async def set_effort(context: ChatContext) -> None:
    await _change_setting(context, ChatOptions.effort)


async def set_thinking(context: ChatContext) -> None:
    await _change_setting(context, ChatOptions.thinking)


async def toggle_switch(setting: Field[bool], context: ChatContext) -> None:
    change = await setting_commands.toggle_switch(context.conversation, setting, context.argument)
    await _apply_and_confirm(context, change)


async def toggle_fast_mode(context: ChatContext) -> None:
    await toggle_switch(ChatOptions.fast, context)


async def toggle_fallback(context: ChatContext) -> None:
    await toggle_switch(ChatOptions.fallback, context)


async def toggle_tool(context: ChatContext) -> None:
    """Turn the tool that the command's argument names on or off. Without an argument, list the tools."""
    if context.argument:
        await _apply_and_confirm(
            context, await setting_commands.toggle_tool(context.conversation, context.argument)
        )
    else:
        await open_settings(context, ChatOptions.tools)


async def show_mcp_servers(context: ChatContext) -> None:
    await open_settings(context, ChatOptions.tools, next(iter(context.core.settings.mcp_servers), None))


async def show_connection(context: ChatContext) -> None:
    await open_settings(context, ProfileChoice.profile)


async def open_settings(
    context: ChatContext, focus: Field[Any] | None = None, focused_tool: str | None = None
) -> None:
    """Show the settings form, and apply the user's changes to this chat.

    The form opens at the setting `focus`, or at the switch of `focused_tool`. The user may also save the
    settings as the default for new chats, or as a preset.
    """
    from claude_tui.connections import save_defaults
    from claude_tui.ui.dialogs.settings_form import SettingsDialog

    app, core, conversation = context.app, context.core, context.conversation
    connections = core.connections
    chat_settings = conversation.chat_settings()

    def resolve_initial_settings() -> ResolvedSettings:
        try:
            return connections.resolve(chat_settings)
        except UsageError:
            # The chat's profile no longer exists. The form must still open, so that another can be chosen.
            return connections.resolve(
                chat_settings._replace(options=chat_settings.options | ProfileChoice.profile.to_layer(None))
            )

    initial_settings = await in_thread(resolve_initial_settings)
    decision = await show_dialog(
        app, SettingsDialog(core, chat_settings, initial_settings, focus, focused_tool)
    )
    if decision is None:
        return
    was_applied = await _apply_changes(context, decision.options, decision.geo)
    if not was_applied or decision.scope == "chat":
        return
    core.require(Capability.PERSISTENCE)
    applied = conversation.chat_settings()
    if decision.scope == "default":
        exceptions = await in_thread(lambda: save_defaults.save_as_default(connections, applied))
        context.chats.initial_options = NO_CHANGE
        message = "New chats will start with these settings."
        if exceptions:
            app.notify(f"{message} Note: {' '.join(exceptions)}", severity="warning")
        else:
            app.notify(message, severity="information")
    elif name := await show_dialog(app, TextQuestion("Preset name")):
        await in_thread(lambda: save_defaults.save_preset(connections, applied, name))
        app.notify(f"Saved the preset. Apply it with /preset {name}.")


async def apply_preset(context: ChatContext) -> None:
    """Apply a preset (a saved group of settings) to the chat. The command's argument names the preset.

    If there is no argument, let the user choose a preset from a list.
    """
    settings = context.core.settings
    if not settings.presets:
        raise UsageError(
            "There are no presets yet.", "To create one, open /settings and choose “Save as preset”."
        )
    entries = [Entry(name, name, values[ChatOptions.system]) for name, values in settings.presets.items()]
    chosen = context.argument or await show_dialog(context.app, Picker("Preset", entries))
    if chosen:
        await _apply_changes(context, settings.get_preset(chosen))


async def choose_profile(context: ChatContext) -> None:
    """Switch the chat to the connection profile that the command's argument names.

    If there is no argument, let the user choose a profile or add a new one.
    """
    entries = [
        Entry(name, name, PLATFORM_LABELS[values[Profile.platform]])
        for name, values in context.core.settings.profiles.items()
    ]
    if all(entry.value != claude_code.PROFILE_NAME for entry in entries):
        inherited = await in_thread(lambda: claude_code.find_valid_connection(context.core.settings))
        if inherited:
            entries.append(
                Entry(claude_code.PROFILE_NAME, claude_code.PROFILE_NAME, f"from {inherited.origin}")
            )
    current = context.conversation.chat_settings().options[ProfileChoice.profile]
    picker = Picker("Connection", [*entries, Entry(_NEW_CONNECTION, "Add a connection …")], current=current)
    chosen = context.argument or await show_dialog(context.app, picker)
    if chosen == _NEW_CONNECTION:
        await edit_connection(context, None, EMPTY_LAYER)
    elif chosen:
        await _apply_changes(context, ProfileChoice.profile.to_layer(chosen))


async def connect(context: ChatContext) -> None:
    """Open the form that adds a connection, or that edits the one named in the command's argument.

    If there is no argument and the current connection comes from Claude Code's settings, first offer to save
    that connection as a profile.
    """
    target, name = context.screen.target, context.argument
    if not name and isinstance(target, Target) and target.profile.inherited_from:
        entries = [
            Entry("save", "Save this connection as a profile", target.profile.inherited_from),
            Entry(_NEW_CONNECTION, "Add another connection …"),
        ]
        intro = "This connection comes from Claude Code's settings."
        answer = await show_dialog(context.app, Picker("Connection", entries, intro=intro))
        if not answer:
            return
        if answer != _NEW_CONNECTION:
            await _save_claude_code_connection(context)
            return
    await edit_connection(context, name, context.core.settings.profiles.get(name, EMPTY_LAYER))


async def _save_claude_code_connection(context: ChatContext) -> None:
    """Save the connection from Claude Code's settings as a profile, and switch to that profile."""
    from claude_tui.connections import claude_code_import

    connections = context.core.connections
    if name := await show_dialog(context.app, TextQuestion("Profile name", claude_code.PROFILE_NAME)):
        prepared = await in_thread(lambda: claude_code_import.prepare_import(connections, name))
        notices = await in_thread(lambda: claude_code_import.save(connections, prepared.edit))
        await _switch_to_profile(context, name)
        context.app.notify(" ".join([f"Saved as the profile {name}.", *notices, *prepared.notices]))


async def _switch_to_profile(context: ChatContext, name: str) -> None:
    """Use the named profile for this chat, and for the chats that are started later in this window."""
    chats = context.chats
    if await _apply_changes(context, ProfileChoice.profile.to_layer(name)):
        chats.initial_options = OptionChange(
            chats.initial_options.options.only(*CHAT_FIELDS) | ProfileChoice.profile.to_layer(name)
        )


async def edit_connection(
    context: ChatContext, name: str | None, values: Layer, focus: Field[Any] | None = None
) -> bool:
    """Let the user edit a connection profile in a form. Return True if the user saves the profile.

    The form starts with `name` and `values`. If `name` is empty or None, the form suggests an unused name.
    `focus` is the setting to start on. After saving, the chat switches to the saved profile.
    """
    from claude_tui.ui.dialogs.connection_form import ConnectionDialog

    core = context.core
    core.require(Capability.CONNECTIONS)
    if not name:
        candidates = ("main" if number == 1 else f"profile-{number}" for number in count(1))
        name = next(candidate for candidate in candidates if candidate not in core.settings.profiles)
    saved_name = await show_dialog(context.app, ConnectionDialog(core.connections, name, values, focus))
    if saved_name:
        await _switch_to_profile(context, saved_name)
    return bool(saved_name)


async def check_connection(context: ChatContext) -> None:
    """Test the chat's connection, and show the result of each check in a dialog."""
    from claude_tui.ui.dialogs.doctor import DoctorDialog

    context.core.require(Capability.CONNECTIONS)
    connections = context.core.connections
    chat_settings = context.conversation.chat_settings()
    await show_dialog(context.app, DoctorDialog(lambda: (connections, connections.target(chat_settings))))


async def open_workspaces(context: ChatContext) -> None:
    """Let the user list, create, rename and archive the workspaces of the platform account."""
    from claude_tui.ui.dialogs.account import manage_workspaces

    await manage_workspaces(context.app, context.core, context.conversation.chat_settings())


async def open_files(context: ChatContext) -> None:
    """Let the user list, download and delete the files that are stored online through the Files API."""
    from claude_tui.ui.dialogs.account import manage_files

    await manage_files(context.app, context.core, context.conversation.chat_settings())


async def open_skills(context: ChatContext) -> None:
    """Let the user list the skills that are stored in their API account, or upload a skill from a folder."""
    from claude_tui.ui.dialogs.account import manage_skills

    await manage_skills(context.app, context.core, context.conversation.chat_settings(), context.argument)
