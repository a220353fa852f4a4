"""Choosing the model, the connection and the other settings."""

from dataclasses import asdict
from itertools import count

from claude_tui.config import fields
from claude_tui.connections import defaults
from claude_tui.errors import UsageProblem
from claude_tui.json_values import Json
from claude_tui.platforms import DEFAULT
from claude_tui.ui.canvas import app_of
from claude_tui.ui.chat_screen import ChatScreen
from claude_tui.ui.dialogs import TextQuestion
from claude_tui.ui.picker import Entry, Picker

_NEW = "+"


async def _apply(screen: ChatScreen, changes: Json) -> None:
    """Nothing changes if the result could not be sent."""
    conversation = screen.conversation
    before = conversation.given
    conversation.change_options(changes)
    try:
        target = conversation.target()
    except UsageProblem:
        conversation.given = before
        raise
    for adaptation in target.parameters.adaptations:
        screen.notify(str(adaptation), severity="warning")
    screen.refresh_status()
    await conversation.save_options()


async def model(screen: ChatScreen, name: str) -> None:
    from claude_tui.ui.model_picker import pick_model

    if chosen := name or await pick_model(app_of(screen), screen.conversation.given):
        await _apply(screen, {"model": fields.checked("model", chosen, "The model")})


async def settings(screen: ChatScreen, _: str) -> None:
    from claude_tui.ui.settings_screen import SettingsScreen

    app, conversation = app_of(screen), screen.conversation
    if (decision := await app.ask(SettingsScreen(app.workspace, conversation.given))) is None:
        return
    await _apply(screen, decision.changes)
    chosen = app.workspace.resolve(conversation.given)
    if decision.use == "default":
        app.workspace.change_settings(
            defaults.changes_for(app.workspace.settings, chosen, conversation.given)
        )
        app.flags = {}
        screen.notify("New chats start with these settings.")
    elif decision.use == "preset" and (name := await app.ask(TextQuestion("The preset's name"))):
        values = {key: value for key, value in asdict(chosen.options).items() if value is not None}
        app.workspace.change_settings({("presets", name): values})
        screen.notify(f"Saved. /preset {name} applies it.")


async def preset(screen: ChatScreen, name: str) -> None:
    app = app_of(screen)
    presets = app.workspace.settings.presets
    if not presets:
        raise UsageProblem("There are no presets yet.", "Save one from the settings.")
    entries = [Entry(each, each, values.get("system", "")) for each, values in presets.items()]
    if chosen := name or await app.ask(Picker("Preset", entries)):
        await _apply(screen, app.workspace.settings.preset(chosen))


async def profile(screen: ChatScreen, name: str) -> None:
    app = app_of(screen)
    entries = [
        Entry(each, each, values["platform"]) for each, values in app.workspace.settings.profiles.items()
    ]
    picker = Picker(
        "Connection",
        [*entries, Entry(_NEW, "Add a connection …")],
        current=screen.conversation.given.get("profile"),
    )
    if (chosen := name or await app.ask(picker)) == _NEW:
        await connect(screen, "")
    elif chosen:
        await _apply(screen, {"profile": chosen})


async def connect(screen: ChatScreen, name: str) -> None:
    await edit_connection(
        screen, name, app_of(screen).workspace.settings.profiles.get(name, {"platform": DEFAULT.name})
    )


async def edit_connection(screen: ChatScreen, name: str | None, values: Json) -> bool:
    from claude_tui.ui.connection_screen import ConnectionScreen

    app = app_of(screen)
    if app.workspace.demo:
        raise UsageProblem("The demo has no connections.", "Quit, and start claude-tui without --demo.")
    names = ("main" if number == 1 else f"profile-{number}" for number in count(1))
    name = name or next(each for each in names if each not in app.workspace.settings.profiles)
    if saved := await app.ask(ConnectionScreen(app.workspace, name, values)):
        await _apply(screen, {"profile": saved})
        app.flags = {key: value for key, value in app.flags.items() if key in fields.CHAT} | {
            "profile": saved
        }
    return bool(saved)


async def doctor(screen: ChatScreen, _: str) -> None:
    from claude_tui.ui.doctor_dialog import DoctorDialog

    await app_of(screen).ask(DoctorDialog(screen.conversation.target))
