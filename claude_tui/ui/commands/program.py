"""The app itself: help, the palette, themes, usage and leaving."""

import time
from functools import partial
from typing import get_args

from claude_tui.config import themes
from claude_tui.errors import Problem, UsageProblem
from claude_tui.store.spend import Grouping, spend
from claude_tui.threads import in_thread
from claude_tui.ui import actions, pages
from claude_tui.ui.canvas import app_of
from claude_tui.ui.chat_screen import ChatScreen
from claude_tui.ui.conversation_screen import ConversationScreen
from claude_tui.ui.dialogs import Reader
from claude_tui.ui.picker import Entry, Picker


async def help(screen: ConversationScreen, _: str) -> None:
    await app_of(screen).ask(Reader("Keys and commands", partial(pages.help_lines, app_of(screen).keymap)))


async def commands(screen: ConversationScreen, _: str) -> None:
    app, pointed = app_of(screen), screen.transcript if screen.transcript.has_focus else None
    offered = (action for action in actions.available(screen.scope) if action.id != "commands")
    entries = [
        Entry(action.id, action.title, f"{app.key_for(action.id):<7}{action.slash}") for action in offered
    ]
    if chosen := await app.ask(Picker("Commands", entries)):
        app.perform(chosen, pointed=pointed)


async def usage(screen: ConversationScreen, _: str) -> None:
    store, since = screen.conversation.workspace.store, time.time() - pages.CHART_DAYS * 86_400
    groups = await in_thread(lambda: {by: spend(store, by, since) for by in get_args(Grouping)})
    await app_of(screen).ask(
        Reader(f"Spend in the last {pages.CHART_DAYS} days", partial(pages.usage_lines, groups))
    )


async def theme(screen: ConversationScreen, name: str) -> None:
    app = app_of(screen)
    folder, before = app.workspace.paths.themes, app.palette.theme

    def show(chosen: themes.Theme) -> None:
        if chosen != app.palette.theme:
            app.use_theme(chosen)
            screen.refresh_status()

    def entry(name: str) -> Entry:
        try:
            return Entry(name, name, "dark" if themes.load(name, folder).dark else "light")
        except Problem as problem:
            screen.notify(str(problem), severity="error")
            return Entry(name, name, "has a fault", disabled=True)

    if not name:
        entries = [entry(each) for each in themes.files(folder)]
        picker = Picker(
            "Theme", entries, current=before.name, preview=lambda each: show(themes.load(each, folder))
        )
        picker.add_class("-clear")
        name = await app.ask(picker) or ""
    show(themes.load(name, folder) if name else before)
    if name and not app.workspace.demo:
        app.workspace.change_settings({("ui", "theme"): name})


def sidebar(screen: ChatScreen, _: str) -> None:
    screen.sidebar_wanted = not screen.sidebar.display
    screen.place_sidebar(screen.size.width)
    (screen.sidebar if screen.sidebar_wanted else screen.composer.prompt).focus()


async def mouse(screen: ConversationScreen, _: str) -> None:
    app = app_of(screen)
    app.uses_mouse = not app.uses_mouse
    # Textual has no public way to change this while running.
    if switch := getattr(app._driver, f"_{'en' if app.uses_mouse else 'dis'}able_mouse_support", None):
        app._driver._mouse = True  # type: ignore[union-attr]
        switch()
        app._driver._mouse = app.uses_mouse  # type: ignore[union-attr]
        app._driver.flush()  # type: ignore[union-attr]
    screen.notify(
        "The app has the mouse." if app.uses_mouse else "The terminal has the mouse, for its own selection."
    )


async def suspend(screen: ConversationScreen, _: str) -> None:
    if app_of(screen).busy_conversations:
        raise UsageProblem(
            "A reply is under way, and suspending would cut it off.", "Wait for it, or stop it."
        )
    await screen.save_draft()
    screen.app.action_suspend_process()


async def quit(screen: ConversationScreen, _: str) -> None:
    await screen.save_draft()
    await app_of(screen).stop_all_turns()
    screen.app.exit()
