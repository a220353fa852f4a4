"""What another window or a command writes to a session is neither hidden nor overwritten."""

import asyncio
import sqlite3

import pytest

from claude_tui.chat import comparing, opening
from claude_tui.cli import setup
from claude_tui.config.paths import Paths
from claude_tui.ui.commands import program
from tests.support.app import running
from tests.support.cli import run_cli
from tests.support.replies import Reply

pytestmark = pytest.mark.anyio


def said(call):
    return [block["text"] for message in call.body["messages"] for block in message["content"]]


@pytest.mark.parametrize("is_left", [False, True])
async def test_a_chat_is_read_afresh_when_it_is_opened_at_a_search_hit(api, is_left):
    api.script(reply := Reply("first answer", hold_after=2))
    async with running() as ui:
        await ui.enter("hello")
        await ui.until(reply.holding.is_set)
        if is_left:
            await ui.press("ctrl+n")
            await ui.sees("Type below")
        reply.release()
        await ui.idle()
        await asyncio.to_thread(run_cli, "ask", "-c", "zebra")
        await ui.press("ctrl+o")
        await ui.on_screen("Browser")
        await ui.enter("zebra")
        await ui.on_screen("ChatScreen")
        await ui.sees("pong")
        await ui.say("third")
    assert said(api.calls[-1]) == ["hello", "first answer", "zebra", "pong", "third"]


async def test_two_windows_each_keep_their_comparison(api, store):
    await asyncio.to_thread(run_cli, "ask", "hello")
    with setup.running() as core:
        windows = [opening.load(core, "last") for _ in range(2)]
        for conversation in windows:
            comparison = await comparing.begin(conversation, ["opus", "haiku"])
            for turn in await comparing.send(conversation, comparison, "which?"):
                await turn.finished()
            await comparing.choose_winner(conversation, comparison, 0)
        await core.disconnect()
    assert [each.winner for each in store.session("last").comparisons] == [0, 0]


async def test_a_locked_database_holds_up_neither_a_switch_nor_the_question_at_quitting(
    api, store, monkeypatch
):
    monkeypatch.setattr(program, "LONGEST_SAVE_SECONDS", 0.1)
    async with running() as ui:
        await ui.say("old chat")
        other = sqlite3.connect(Paths.find().database)
        other.execute("BEGIN IMMEDIATE")
        await ui.type("old draft")
        await ui.press("ctrl+n")
        await ui.type("new words")
        await ui.until(lambda: ui.draft == "new words")
        await ui.press("ctrl+q")
        await ui.sees("Not everything is saved", "“old chat”")
        await ui.press("escape")
        await ui.until(lambda: ui.draft == "old draft")
        other.close()
        await ui.until(lambda: store.session("last").draft == "old draft")
        await ui.press("ctrl+n")
        await ui.until(lambda: ui.draft == "new words")
