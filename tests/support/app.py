"""Driving the real app with keys, and reading its screen."""

import asyncio
import time
from contextlib import asynccontextmanager

from textual import events
from textual.keys import _character_to_key

from claude_tui.cli import startup
from claude_tui.cli.launch_app import make_app, open_first_conversation
from claude_tui.cli.shared_options import parse_arguments
from tests.support.blocking import waits_on_the_event_loop


class Ui:
    def __init__(self, app, pilot):
        self.app, self.pilot = app, pilot

    @property
    def main(self):
        return self.app.main_screen

    @property
    def draft(self):
        return self.main.composer.prompt.value

    @property
    def branch(self):
        return self.main.conversation.branch()

    @property
    def rows(self):
        return [strip.text for strip in self.app.screen._compositor.render_strips()]

    @property
    def toasts(self):
        return "\n".join(notice.text for notice in self.app.window.notices.current)

    def shows(self, words):
        screen = " ".join(" ".join(self.rows).replace("\xa0", " ").split())
        without_borders = " ".join(screen.replace("│", " ").split())  # A phrase may wrap inside a dialog.
        return words in screen or words in without_borders or words in self.toasts

    async def until(self, condition, what=""):
        deadline = time.monotonic() + 20
        while not condition():
            assert self.app._exception is None, self.app._exception
            assert time.monotonic() < deadline, "\n".join(
                [f"Gave up waiting {what}", *self.rows, self.toasts]
            )
            await asyncio.sleep(0.01)

    async def sees(self, *phrases):
        await self.until(lambda: all(map(self.shows, phrases)), f"for {phrases}")

    async def on_screen(self, name):
        await self.until(lambda: type(self.app.screen).__name__ == name and self.app.screen.is_mounted, name)
        await self.until(lambda: not self.app.navigation.switches_in_progress)
        await self.settled()
        return self.app.screen

    async def press(self, *keys):
        await self.pilot.press(*keys)

    async def type(self, text):
        for character in text:
            key = character if character.isalnum() else _character_to_key(character)
            self.app.post_message(events.Key(key, character))
        await self.pilot.pause()

    async def paste(self, text):
        self.app.post_message(events.Paste(text))
        await self.pilot.pause()

    async def enter(self, text):
        await self.type(text)
        await self.press("enter")

    async def say(self, text):
        """Send a prompt and wait until its turn has ended."""
        before = len(list(self.main.conversation.tree))
        await self.enter(text)
        await self.idle(before + 2)

    async def idle(self, messages=0):
        await self.until(
            lambda: len(list(self.main.conversation.tree)) >= messages and not self.app.window.chats.busy
        )
        await self.settled()

    async def settled(self):
        """Until what is looked up off the event loop has been shown."""
        groups = ("status", "review", "list", "preview", "completion", "instructions")
        await self.pilot.pause()
        await self.until(lambda: not any(worker.group in groups for worker in self.app.workers))
        await self.pilot.pause()

    def locate(self, words):
        y = next(y for y, row in enumerate(self.rows) if words in row)
        return self.rows[y].index(words), y

    async def click(self, words):
        await self.sees(words)
        await self.pilot.pause()  # a dialog may still move, once it knows its height
        await self.pilot.click(offset=self.locate(words))


@asynccontextmanager
async def running(size=(100, 30), arrange=None, **arguments):
    """`arguments` are the command line's, by their Python names."""
    given = parse_arguments(arguments)
    with startup.core_context(demo=given.demo, replace_damaged=True) as core:
        conversation = open_first_conversation(core, given)
        if arrange:
            arrange(conversation)
        app = make_app(conversation, given)
        try:
            with waits_on_the_event_loop() as waits:
                async with app.run_test(size=size) as pilot:
                    ui = Ui(app, pilot)
                    await ui.until(app.navigation.chat_screen.opened.is_set)
                    await pilot.pause()
                    yield ui
        finally:
            app.core.close()
    assert not waits, "\n".join(waits)
