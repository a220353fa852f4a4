"""What another window or a command writes to a session is neither hidden nor overwritten."""

import asyncio
import sqlite3
from subprocess import DEVNULL

import pytest
from textual import events

from claude_tui.chat import compare, load_chat, send
from claude_tui.cli import startup
from claude_tui.config.paths import Paths
from claude_tui.ui.commands import general
from tests.support.app import running
from tests.support.cli import COMMAND, run_cli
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
    with startup.core_context() as core:
        windows = [load_chat.load_conversation(core, "last") for _ in range(2)]
        for conversation in windows:
            comparison = await compare.begin_comparison(conversation, ["opus", "haiku"])
            for turn in await compare.send(conversation, comparison, "which?"):
                await turn.finished()
            await compare.choose_winner(conversation, comparison, 0)
        await core.disconnect()
    assert [each.winner for each in store.session("last").comparisons] == [0, 0]


async def test_a_locked_database_holds_up_neither_a_switch_nor_the_question_at_quitting(
    api, store, monkeypatch
):
    monkeypatch.setattr(general, "MAX_SAVE_SECONDS", 0.1)
    async with running() as ui:
        await ui.say("old chat")
        other = sqlite3.connect(Paths.find().database)
        other.execute("BEGIN IMMEDIATE")
        await ui.type("old draft")
        await ui.press("ctrl+n")
        await ui.type("new words")
        await ui.until(lambda: ui.draft == "new words")
        await ui.press("ctrl+q")
        await ui.sees("Some changes are not saved", "“old chat”")
        await ui.press("escape")
        await ui.until(lambda: ui.draft == "old draft")
        other.close()
        await ui.until(lambda: store.session("last").draft == "old draft")
        await ui.press("ctrl+n")
        await ui.until(lambda: ui.draft == "new words")


async def in_another_process(*arguments):
    process = await asyncio.create_subprocess_exec(*COMMAND, *arguments, stdin=DEVNULL, stdout=DEVNULL)
    assert await process.wait() == 0


async def test_opening_a_search_hit_changes_nothing_until_something_is_sent(api, store):
    api.script("discarded words", "kept words")
    async with running() as ui:
        await ui.say("hello")
        discarded = ui.branch[-1]
        await ui.enter("/retry")
        await ui.idle(3)
        await ui.app.window.chats.get(discarded.session_id, showing=discarded.id)
        await ui.sees("discarded words")
        await ui.type("a draft")
        await ui.press("ctrl+q")
        await ui.until(lambda: ui.app._exit)
    await in_another_process("ask", "--continue", "more")
    assert said(api.calls[-1]) == ["hello", "kept words", "more"]
    async with running() as ui:
        await ui.app.navigation.show_session(discarded.session_id, discarded.id)
        await ui.sees("discarded words")
        await ui.say("")
    assert said(api.calls[-1]) == ["hello", "discarded words", "a draft"]
    assert store.session("last").leaf_id == store.messages(discarded.session_id)[-1].id


async def test_a_window_takes_in_the_turn_that_a_command_added(api):
    api.script("one", "two", "three", "four")
    async with running() as ui:
        await ui.say("first")
        await in_another_process("ask", "--continue", "second")
        await ui.enter("third")
        await ui.idle(6)
        assert said(api.calls[-1]) == ["first", "one", "second", "two", "third"]
        await ui.sees("continued elsewhere", "second", "two")
        await in_another_process("ask", "--continue", "fourth")
        ui.app.post_message(events.AppFocus())
        await ui.sees("fourth", "four")


def test_a_window_on_another_branch_says_that_the_chat_has_branched(bench, api):
    api.script("one", "uno", "two")
    with bench.app() as app:
        app.conversation = conversation = load_chat.new_conversation(app.core)
        first = app.say().replies[0]
        other = load_chat.load_conversation(app.core, conversation.session.id)
        app.finish(send.retry, first)
        app.run(app.turn(other, "elsewhere"))
        heard = []
        app.say(lambda _, event: heard.append(getattr(event, "text", "")), "here")
    assert said(api.calls[-1]) == ["ping", "uno", "here"] and "on another branch" in " ".join(heard)
