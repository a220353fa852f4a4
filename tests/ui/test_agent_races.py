"""Queued prompts, Esc at each stage, and a second window, in an agent's chat."""

import asyncio
import threading

import pytest

from claude_tui.agents import mirror
from claude_tui.agents.follower import follow
from claude_tui.chat import load_chat
from tests.support.app import running
from tests.support.cli import run_cli
from tests.ui.test_agents import held_halfway, started

pytestmark = pytest.mark.anyio


def received(agents):
    return [event["type"].removeprefix("user.") for event in agents.last.received]


async def stored(ui):
    return await ui.app.core.history.read(lambda store: store.messages(ui.main.conversation.session.id))


def busy_at_first(agents, then=lambda session: session.say("Taken.")):
    """Returns what ends the first turn."""

    def turn(session, prompt):
        if prompt != "go":
            return then(session)
        session.say("Working.")
        session.wait_until(may_end.is_set)

    agents.turn, may_end = turn, threading.Event()
    return lambda: agents.last.go_on(may_end)


async def queue(ui, attaching=None):
    await started(ui)
    await ui.sees("Working.")
    if attaching:
        await ui.enter(f"/attach {attaching}")
        await ui.sees(attaching)
    await ui.enter("second")
    await ui.sees("your message is queued")
    await ui.until(lambda: not ui.main.sender.is_sending)


@pytest.fixture
def held(api):
    """Makes such requests wait. Returns two events: that one has come, and that they may go on."""
    has_come, may_go_on = threading.Event(), threading.Event()

    def wait(request):
        has_come.set()
        may_go_on.wait(20)

    yield lambda method, path: api.route(method, path, wait) or (has_come, may_go_on)
    may_go_on.set()


async def test_the_turn_after_an_interrupted_one_asks_and_can_be_interrupted(agents):
    busy_at_first(agents, lambda session: session.use("bash", {"command": "ls"}))
    async with running() as ui:
        await queue(ui)
        await ui.press("escape")
        await ui.sees("Run bash?")
        await ui.press("escape")
        await ui.idle()
        assert received(agents) == ["message", "message", "interrupt", "tool_confirmation", "interrupt"]


async def test_a_prompt_that_is_queued_at_quitting_keeps_its_attachment(agents, home):
    (home / "a.bin").write_bytes(b"\0\1")
    end_the_turn = busy_at_first(agents)
    async with running() as ui:
        await queue(ui, "a.bin")
        chat = {ui.main.conversation.session.id}
        await ui.main.conversation.save()
        assert await ui.app.core.history.read(lambda store: store.uploads_used_only_by(chat))
    end_the_turn()
    async with running(resume=True) as ui:
        await ui.sees("Taken.")
        await ui.idle()
        prompt = (await stored(ui))[2]
        assert prompt.details["uploads"] and not ui.main.conversation.session.agent.queued
        assert [each.data for each in await ui.main.conversation.load_attachments(prompt)] == [b"\0\1"]


async def test_a_reopened_chat_waits_for_a_queued_prompts_turn(agents):
    end_the_turn, may_run = busy_at_first(agents), threading.Event()
    async with running() as ui:
        await queue(ui)
    rest = agents.last.rest
    agents.last.rest = lambda reason: rest(reason) or may_run.wait(20)
    async with running(resume=True) as ui:
        await ui.sees("your message is queued", "▌ second")
        end_the_turn()
        await ui.sees("idle")
        may_run.set()
        await ui.sees("Taken.")


async def test_a_prompt_that_the_budget_holds_up_stays_on_screen(agents):
    def turn(session, prompt):
        session.say("Working.")
        session.wait_until(may_end.is_set)
        session.cents = 500
        session.rest("budget_reached")
        session.wait_until()

    agents.turn, may_end = turn, threading.Event()
    async with running() as ui:
        await queue(ui)
        agents.last.go_on(may_end)
        await ui.sees("over budget")
        await ui.idle()
        assert ui.shows("▌ second")
        await ui.enter("/fork")
        await ui.sees("You are now in a copy of the chat")


async def test_esc_interrupts_during_an_upload(agents, held, home):
    (home / "a.bin").write_bytes(b"\0\1")
    busy_at_first(agents)
    has_come, may_go_on = held("POST", "/files$")
    async with running() as ui:
        await started(ui)
        await ui.sees("Working.")
        await ui.enter("/attach a.bin")
        await ui.sees("a.bin")
        await ui.enter("look")
        await ui.until(has_come.is_set)
        await ui.press("escape")
        await ui.until(lambda: "interrupt" in received(agents))
        may_go_on.set()
        await ui.sees("nothing was sent")
        assert received(agents) == ["message", "interrupt"] and ui.draft == "look"


async def test_esc_while_reconnecting_goes_before_the_next_prompt(agents, held):
    busy_at_first(agents)
    async with running() as ui:
        await started(ui)
        await ui.sees("Working.")
        has_come, may_go_on = held("GET", "/events$")
        for stream, _ in agents.last.streams:
            stream.put(None)
        await ui.until(has_come.is_set)
        await ui.press("escape")
        await ui.sees("Interrupting")
        await ui.enter("second")
        await ui.until(lambda: ui.main.sender.is_sending)
        may_go_on.set()
        await ui.sees("Taken.")
        await ui.idle()
        assert received(agents) == ["message", "interrupt", "message"]


async def test_esc_while_catching_up_interrupts_afterwards(agents, held):
    busy_at_first(agents)
    async with running() as ui:
        await started(ui)
        await ui.sees("Working.")
    _, may_go_on = held("GET", "/events$")
    async with running(resume=True) as ui:
        await ui.sees("Catching up")
        await ui.press("escape")
        await ui.sees("Interrupting after catching up")
        may_go_on.set()
        await ui.sees("Interrupted.")


@pytest.mark.parametrize("is_following", [False, True])
async def test_a_window_does_not_replace_the_prompt_that_another_has_saved(agents, home, is_following):
    (home / "a.bin").write_bytes(b"\0\1")
    await asyncio.to_thread(run_cli, "ask", "--agent", "analyst", "hi")
    async with running(resume=True) as ui:
        await ui.until(lambda: ui.main.conversation in mirror._logs)
        await ui.idle()
        if is_following:
            follow(ui.main.conversation).extend_deadline_for_next_turn()
        await asyncio.to_thread(run_cli, "ask", "--continue", "--attach", "a.bin", "look")
        await ui.enter("/catch-up")
        await ui.sees("You said look.")
        await ui.idle()
        prompt = (await stored(ui))[2]
        assert prompt.content[0]["name"] == "a.bin" and prompt.details["uploads"]


async def test_nor_the_last_words_of_an_interrupted_reply(agents):
    await asyncio.to_thread(run_cli, "ask", "--agent", "analyst", "hi")
    held_halfway(agents)
    async with running(resume=True) as ui:
        await ui.until(lambda: ui.main.conversation in mirror._logs)
        await ui.idle()
        other = await asyncio.to_thread(
            load_chat.load_conversation, ui.app.core, ui.main.conversation.session.id
        )
        await ui.enter("go")
        await ui.sees("The first half")
        await ui.press("escape")
        await ui.sees("Interrupted.")
        await ui.idle()
        await follow(other).finished()
        assert (await stored(ui))[-1].text.startswith("The first half")
