"""Commands for the app as a whole: help, the command palette, themes, spending, suspending and quitting."""

import asyncio
import sys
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
from claude_tui.store.spend import Grouping, summarize_spend
from claude_tui.text import one_line
from claude_tui.threads import in_thread
from claude_tui.ui.commands.command import AnyContext, ChatContext
from claude_tui.ui.dialogs import usage_report
from claude_tui.ui.dialogs.basic import Reader, confirm
from claude_tui.ui.dialogs.help import HelpDialog
from claude_tui.ui.dialogs.picker import Entry, Picker
from claude_tui.ui.screens.window_state import MAX_SAVE_SECONDS
from claude_tui.ui.textual_private import AppWithOwnFrames, set_mouse_enabled
from claude_tui.ui.textual_theme import palette_of, use_theme
from claude_tui.ui.workers import run_in_background, show_dialog


async def show_help(context: AnyContext) -> None:
    await show_dialog(context.app, HelpDialog(context.window.keymap, context.screen.scope))


async def show_usage(context: AnyContext) -> None:
    """Show what the user has spent recently, by day, model and profile."""
    since = time.time() - usage_report.CHART_DAYS * 86_400
    groups = await context.core.history.read(
        lambda store: {grouping: summarize_spend(store, grouping, since) for grouping in get_args(Grouping)}
    )
    title = f"Spend in the last {usage_report.CHART_DAYS} days"
    await show_dialog(context.app, Reader(title, partial(usage_report.render_usage, groups)))


async def choose_theme(context: AnyContext) -> None:
    """Switch the color theme, and save the choice.

    If the user typed no theme name after the command, show a list of themes to preview and choose from.
    """
    app, core, name = context.app, context.core, context.argument
    original = palette_of(app).theme
    if app.no_color:
        raise UsageError(
            "Themes are disabled because NO_COLOR is set.", "Unset NO_COLOR and restart claude-tui."
        )

    def apply(theme: Theme) -> None:
        if theme != palette_of(app).theme:
            use_theme(app, theme)
            context.screen.paint_status()  # This shows the chat in the new colors before Textual restyles.

    if name:
        chosen: Theme | None = await in_thread(lambda: themes.load(name, core.paths.themes))
    else:
        valid_themes, errors = await in_thread(lambda: _load_all_themes(core.paths.themes))
        for error in errors.values():
            app.notify(str(error), severity="error")
        entries = []
        for theme_name, theme in valid_themes.items():
            brightness = "dark" if theme.dark else "light"
            entries.append(Entry(theme_name, theme_name, brightness))
        entries += [Entry(theme_name, theme_name, "has an error", disabled=True) for theme_name in errors]
        picker = Picker(
            "Theme",
            entries,
            current=original.name,
            preview=lambda theme_name: apply(valid_themes.get(theme_name, original)),
        )
        answer = await show_dialog(app, picker.add_class("-clear"))
        chosen = valid_themes.get(answer or "")
    apply(chosen or original)
    if chosen and core.supports(Capability.PERSISTENCE):
        edit: Edits = {("ui", "theme"): chosen.name}
        # Save in the background, so that no key press waits for the lock on the settings file.
        run_in_background(app, in_thread(lambda: core.settings_file.apply_edits(edit)))


def _load_all_themes(folder: Path) -> tuple[dict[str, Theme], dict[str, AppError]]:
    """Load every theme, and return two dictionaries: `{name: theme}` and, for failures, `{name: error}`."""
    valid_themes, errors = {}, {}
    for name in themes.find_theme_files(folder):
        try:
            valid_themes[name] = themes.load(name, folder)
        except AppError as error:
            errors[name] = error
    return valid_themes, errors


def toggle_sidebar(context: ChatContext) -> None:
    """Show or hide the sidebar. The focus moves to the sidebar if it is shown, or else to the input box."""
    screen = context.screen
    screen.sidebar_override = not screen.sidebar.display
    screen.update_sidebar_visibility(screen.size.width)
    if screen.sidebar_override:
        screen.sidebar.focus()
    else:
        screen.composer.prompt.focus()


def repaint(context: AnyContext) -> None:
    """Draw the whole screen again."""
    if isinstance(context.app, AppWithOwnFrames):
        context.app.repaint()


def toggle_mouse(context: AnyContext) -> None:
    """Switch between handling the mouse in the app and leaving it to the terminal's own text selection."""
    window = context.window
    window.uses_mouse = not window.uses_mouse
    set_mouse_enabled(context.app, window.uses_mouse)
    if window.uses_mouse:
        context.app.notify("Mouse support is on.")
    else:
        context.app.notify("Mouse support is off. You can now use your terminal's own text selection.")


async def suspend(context: AnyContext) -> None:
    """Save the draft and the open chats, then suspend the app and return to the shell."""
    if sys.platform == "win32":
        raise UsageError(
            "Suspending is not supported on Windows.", "To exit, type /quit. Your chat is saved."
        )
    if context.chats.is_answering:
        raise UsageError(
            "You cannot suspend while a reply is in progress.", "Wait for the reply to finish, or stop it."
        )
    context.screen.save_draft()
    await context.chats.stop_and_save(MAX_SAVE_SECONDS)
    context.app.action_suspend_process()


async def quit_app(context: AnyContext) -> None:
    """Save everything and quit. If something cannot be saved, ask the user to confirm first.

    A second request to quit while that question is open quits at once.
    """
    window, chats = context.window, context.chats
    if not window.is_asking_to_quit:
        with suppress(TimeoutError):
            await asyncio.wait_for(context.screen.sender.wait_until_sent(), MAX_SAVE_SECONDS)
        context.navigation.save_draft()
        error = await chats.stop_and_save(MAX_SAVE_SECONDS)
        if error and not await _confirm_quit_without_saving(context, error):
            return
    context.app.exit()


async def _confirm_quit_without_saving(context: AnyContext, error: AppError) -> bool:
    """Ask whether to quit although `error` kept a chat from being saved. Return True to quit.

    If the user cancels, show the unsaved chat and return False.
    """
    unsaved = next(iter(context.chats.unsaved), context.conversation)
    title = one_line(unsaved.session.title, 40) or "a new chat"
    text = (
        f"{error}\n\nIf you quit now, you will lose the latest changes to “{title}”. Choose Cancel to open"
        " that chat, then save it with /export."
    )
    context.window.is_asking_to_quit = True
    try:
        if await confirm(context.app, "Some changes are not saved", text, "Quit anyway"):
            return True
    finally:
        context.window.is_asking_to_quit = False
    if unsaved is not context.conversation:
        await context.navigation.show_session(unsaved.session.id)
    return False
