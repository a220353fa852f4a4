"""The app itself: help, the palette, themes, usage and leaving."""

import asyncio
import time
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import get_args

from claude_tui.backends.backend_protocol import Capability
from claude_tui.config import themes
from claude_tui.config.settings import Edits
from claude_tui.config.themes import Theme
from claude_tui.errors import AppError, UsageError
from claude_tui.store.spend import Grouping, spend
from claude_tui.text import one_line
from claude_tui.threads import in_thread
from claude_tui.ui.commands.command import AnyContext, ChatContext
from claude_tui.ui.dialogs import help_and_usage
from claude_tui.ui.dialogs.basic import Reader, confirm
from claude_tui.ui.dialogs.picker import Entry, Picker
from claude_tui.ui.screens.window_state import LONGEST_SAVE_SECONDS, ActionRequest
from claude_tui.ui.textual_private import AppWithOwnFrames, use_mouse
from claude_tui.ui.textual_theme import palette_of, use_theme
from claude_tui.ui.workers import run_in_background, show_dialog


async def help(context: AnyContext) -> None:
    await show_dialog(
        context.app, Reader("Keys and commands", partial(help_and_usage.help_lines, context.window.keymap))
    )


async def commands(context: AnyContext) -> None:
    keymap, pointed = context.window.keymap, context.screen.transcript if context.at_the_cursor else None
    offered = (action for action in keymap.available(context.screen.scope) if action.id != "commands")
    entries = []
    for action in offered:
        reason = action.needs and context.conversation.why_unsupported(action.needs)
        entries.append(
            Entry(
                action.id, action.title, reason or f"{keymap.label(action.id):<7}{action.slash}", bool(reason)
            )
        )
    if chosen := await show_dialog(context.app, Picker("Commands", entries)):
        context.window.perform(ActionRequest(chosen, pointed=pointed))


async def usage(context: AnyContext) -> None:
    since = time.time() - help_and_usage.CHART_DAYS * 86_400
    groups = await context.core.history.read(
        lambda store: {by: spend(store, by, since) for by in get_args(Grouping)}
    )
    await show_dialog(
        context.app,
        Reader(
            f"Spend in the last {help_and_usage.CHART_DAYS} days", partial(help_and_usage.usage_lines, groups)
        ),
    )


async def theme(context: AnyContext) -> None:
    app, core, name = context.app, context.core, context.argument
    before = palette_of(app).theme
    if app.no_color:
        raise UsageError("NO_COLOR is set, so no theme applies.", "Unset it and start again.")

    def show(chosen: Theme) -> None:
        if chosen != palette_of(app).theme:
            use_theme(app, chosen)

    if name:
        chosen: Theme | None = await in_thread(lambda: themes.load(name, core.paths.themes))
    else:
        sound, faulty = await in_thread(lambda: _every_theme(core.paths.themes))
        for error in faulty.values():
            app.notify(str(error), severity="error")
        entries = [Entry(each, each, "dark" if found.dark else "light") for each, found in sound.items()]
        entries += [Entry(each, each, "has a fault", disabled=True) for each in faulty]
        picker = Picker(
            "Theme", entries, current=before.name, preview=lambda each: show(sound.get(each, before))
        )
        chosen = sound.get(await show_dialog(app, picker.add_class("-clear")) or "")
    show(chosen or before)
    if chosen and core.can(Capability.LASTING):
        edit: Edits = {("ui", "theme"): chosen.name}
        run_in_background(
            app, in_thread(lambda: core.settings_file.change(edit))
        )  # no key waits for the file's lock


def _every_theme(folder: Path) -> tuple[dict[str, Theme], dict[str, AppError]]:
    sound, faulty = {}, {}
    for name in themes.files(folder):
        try:
            sound[name] = themes.load(name, folder)
        except AppError as error:
            faulty[name] = error
    return sound, faulty


def sidebar(context: ChatContext) -> None:
    screen = context.screen
    screen.sidebar_wanted = not screen.sidebar.display
    screen.place_sidebar(screen.size.width)
    (screen.sidebar if screen.sidebar_wanted else screen.composer.prompt).focus()


def repaint(context: AnyContext) -> None:
    if isinstance(context.app, AppWithOwnFrames):
        context.app.repaint()


def mouse(context: AnyContext) -> None:
    window = context.window
    window.uses_mouse = not window.uses_mouse
    use_mouse(context.app, window.uses_mouse)
    context.app.notify(
        "The app has the mouse."
        if window.uses_mouse
        else "The terminal has the mouse, for its own selection."
    )


async def suspend(context: AnyContext) -> None:
    if context.chats.is_answering:
        raise UsageError("A reply is under way, and suspending would cut it off.", "Wait for it, or stop it.")
    context.screen.keep_draft()
    await context.chats.finish(LONGEST_SAVE_SECONDS)
    context.app.action_suspend_process()


async def quit(context: AnyContext) -> None:
    """Asked for again while its own question is open, it leaves."""
    window, chats = context.window, context.chats
    if not window.is_asking_to_quit:
        with suppress(TimeoutError):
            await asyncio.wait_for(context.screen.finish_sending(), LONGEST_SAVE_SECONDS)
        context.navigation.keep_draft()
        error = await chats.finish(LONGEST_SAVE_SECONDS)
        if error and not await _quits_anyway(context, error):
            return
    context.app.exit()


async def _quits_anyway(context: AnyContext, error: AppError) -> bool:
    unsaved = next(iter(context.chats.unsaved), context.conversation)
    title = one_line(unsaved.session.title, 40) or "a new chat"
    text = f"{error}\n\nQuitting loses the latest of “{title}”. Cancel shows it, so that you can /export it."
    context.window.is_asking_to_quit = True
    try:
        if await confirm(context.app, "Not everything is saved", text, "Quit anyway"):
            return True
    finally:
        context.window.is_asking_to_quit = False
    if unsaved is not context.conversation:
        await context.navigation.show_session(unsaved.session.id)
    return False
