"""Choosing the model, the connection and the other settings."""

from dataclasses import replace
from itertools import count

from claude_tui.backends.backend_protocol import Capability
from claude_tui.chat import chat_options
from claude_tui.config.fields import CHAT, ChatOptions, Profile, ProfileChoice
from claude_tui.config.layers import EMPTY, Layer
from claude_tui.connections import claude_code
from claude_tui.connections.option_changes import NO_CHANGE, OptionChange
from claude_tui.connections.resolve_settings import ResolvedSettings
from claude_tui.connections.targets import Target
from claude_tui.errors import UsageError
from claude_tui.model.restrictions import UNRESTRICTED, Restrictions
from claude_tui.threads import in_thread
from claude_tui.ui.commands.command import AnyContext, ChatContext
from claude_tui.ui.dialogs.basic import TextQuestion, confirm
from claude_tui.ui.dialogs.connection_labels import PLATFORM_WORDS
from claude_tui.ui.dialogs.model_picker import pick_model
from claude_tui.ui.dialogs.picker import Entry, Picker, choose
from claude_tui.ui.workers import show_dialog

_NEW = "+"


def _asker(context: AnyContext) -> chat_options.Confirm:
    return lambda question: confirm(context.app, "Lift a restriction?", question, "Lift it for this chat")


async def _apply(context: ChatContext, changes: Layer, geo: str | None = None) -> bool:
    proposal = await chat_options.change(context.conversation, changes, _asker(context), geo)
    for notice in proposal.notices if proposal else ():
        context.app.notify(notice, severity="warning")
    return proposal is not None


async def lift(context: AnyContext) -> None:
    kept = await chat_options.restrictions(context.conversation, context.screen.thread)
    each = {
        f"The geography {kept.geo}": Restrictions(geo=kept.geo),
        f"The guardrail {kept.guardrail}": Restrictions(guardrail=kept.guardrail),
    }
    if not (entries := [Entry(name, name) for name, one in each.items() if one != UNRESTRICTED]):
        raise UsageError("This chat is under no geography and no guardrail.")
    chosen = await choose(context.app, "Lift", entries)
    if chosen and await chat_options.lift(context.conversation, each[chosen], _asker(context)):
        context.app.notify(f"{chosen} is lifted for this chat.")


async def model(context: ChatContext) -> None:
    if chosen := context.argument or await pick_model(
        context.app, context.core, context.conversation.chat_settings()
    ):
        await _apply(context, ChatOptions.model.given(chosen, "The model"))


async def settings(context: ChatContext) -> None:
    from claude_tui.connections import save_defaults
    from claude_tui.ui.dialogs.settings_form import SettingsDialog

    app, core, conversation = context.app, context.core, context.conversation
    connections, selection = core.connections, conversation.chat_settings()

    def start() -> ResolvedSettings:
        try:
            return connections.resolve(selection)
        except UsageError:  # its profile is gone, and this is where another is chosen
            return connections.resolve(
                replace(selection, options=selection.options | ProfileChoice.profile.to(None))
            )

    decision = await show_dialog(app, SettingsDialog(core, selection, await in_thread(start)))
    if (
        decision is None
        or not await _apply(context, decision.options, decision.geo)
        or decision.use == "chat"
    ):
        return
    core.require(Capability.LASTING)
    applied = conversation.chat_settings()
    if decision.use == "default":
        exceptions = await in_thread(lambda: save_defaults.make_default(connections, applied))
        context.chats.start = NO_CHANGE
        but = f" But: {' '.join(exceptions)}" if exceptions else ""
        app.notify(f"New chats start with these settings.{but}", severity="warning" if but else "information")
    elif name := await show_dialog(app, TextQuestion("The preset's name")):
        await in_thread(lambda: save_defaults.save_preset(connections, applied, name))
        app.notify(f"Saved. /preset {name} applies it.")


async def preset(context: ChatContext) -> None:
    settings = context.core.settings
    if not settings.presets:
        raise UsageError("There are no presets yet.", "Save one from the settings.")
    entries = [Entry(name, name, values[ChatOptions.system]) for name, values in settings.presets.items()]
    if chosen := context.argument or await show_dialog(context.app, Picker("Preset", entries)):
        await _apply(context, settings.preset(chosen))


async def profile(context: ChatContext) -> None:
    entries = [
        Entry(name, name, PLATFORM_WORDS[values[Profile.platform]])
        for name, values in context.core.settings.profiles.items()
    ]
    if all(each.value != claude_code.NAME for each in entries) and (
        theirs := await in_thread(lambda: claude_code.if_sound(context.core.settings))
    ):
        entries.append(Entry(claude_code.NAME, claude_code.NAME, f"from {theirs.origin}"))
    current = context.conversation.chat_settings().options[ProfileChoice.profile]
    picker = Picker("Connection", [*entries, Entry(_NEW, "Add a connection …")], current=current)
    if (chosen := context.argument or await show_dialog(context.app, picker)) == _NEW:
        await edit_connection(context, None, EMPTY)
    elif chosen:
        await _apply(context, ProfileChoice.profile.to(chosen))


async def connect(context: ChatContext) -> None:
    target, name = context.screen.target, context.argument
    if not name and isinstance(target, Target) and (origin := target.profile.inherited_from):
        entries = [
            Entry("save", "Save this one as a profile", origin),
            Entry(_NEW, "Add another connection …"),
        ]
        intro = "This connection comes from Claude Code's settings."
        if (answer := await show_dialog(context.app, Picker("Connection", entries, intro=intro))) != _NEW:
            return await _save_claude_codes(context) if answer else None
    await edit_connection(context, name, context.core.settings.profiles.get(name, EMPTY))


async def _save_claude_codes(context: ChatContext) -> None:
    from claude_tui.connections import claude_code_import

    connections = context.core.connections
    if name := await show_dialog(context.app, TextQuestion("The profile's name", claude_code.NAME)):
        adoption = await in_thread(lambda: claude_code_import.prepare(connections, name))
        notices = await in_thread(lambda: claude_code_import.save(connections, adoption.edit))
        await _use_from_now_on(context, name)
        context.app.notify(" ".join([f"Saved as the profile {name}.", *notices, *adoption.notices]))


async def _use_from_now_on(context: ChatContext, name: str) -> None:
    chats = context.chats
    if await _apply(context, ProfileChoice.profile.to(name)):
        chats.start = OptionChange(chats.start.options.only(*CHAT) | ProfileChoice.profile.to(name))


async def edit_connection(context: ChatContext, name: str | None, values: Layer) -> bool:
    from claude_tui.ui.dialogs.connection_form import ConnectionDialog

    core = context.core
    core.require(Capability.CONNECTIONS)
    names = ("main" if number == 1 else f"profile-{number}" for number in count(1))
    name = name or next(each for each in names if each not in core.settings.profiles)
    saved = await show_dialog(context.app, ConnectionDialog(core.connections, name, values))
    if saved:
        await _use_from_now_on(context, saved)
    return bool(saved)


async def doctor(context: ChatContext) -> None:
    from claude_tui.ui.dialogs.doctor import DoctorDialog

    context.core.require(Capability.CONNECTIONS)
    connections, selection = context.core.connections, context.conversation.chat_settings()
    await show_dialog(context.app, DoctorDialog(lambda: (connections, connections.target(selection))))


async def workspaces(context: ChatContext) -> None:
    from claude_tui.ui.dialogs.account import manage_workspaces

    await manage_workspaces(context.app, context.core, context.conversation.chat_settings())


async def files(context: ChatContext) -> None:
    from claude_tui.ui.dialogs.account import manage_files

    await manage_files(context.app, context.core, context.conversation.chat_settings())


async def skills(context: ChatContext) -> None:
    from claude_tui.ui.dialogs.account import manage_skills

    await manage_skills(context.app, context.core, context.conversation.chat_settings(), context.argument)
