"""Restrictions in the app: they go along, and only a confirmation lifts one."""

import asyncio
import tomllib

import pytest

from claude_tui.config.fields import ChatOptions
from claude_tui.config.paths import Paths
from tests.support.app import running
from tests.support.cli import run_cli
from tests.support.places import Place, connect_all, place_of

pytestmark = pytest.mark.anyio
WIDE = (160, 36)


@pytest.fixture(autouse=True)
def profiles(bench):
    connect_all(bench)


def last_place(bench):
    return place_of(bench.server.calls[-1])


async def answer(ui, button):
    await ui.on_screen("Confirmation")
    await ui.click(button)
    await ui.on_screen("ChatScreen")


async def test_a_fork_of_a_comparison_keeps_its_panes_connection(bench):
    async with running(size=WIDE) as ui:
        await ui.enter("/compare eu/sonnet eu/opus")
        await ui.on_screen("CompareScreen")
        await ui.enter("first")
        await ui.idle(3)
        await ui.press("ctrl+t")
        await ui.enter("/fork")
        await ui.sees("You are now in a copy of the chat", "eu · bedrock eu-west-1", "Opus 5.5 · geo eu")
        await ui.say("second")
    assert [call.model.partition(".")[0] for call in bench.server.calls] == ["eu"] * 3
    assert "opus" in bench.server.calls[-1].model


@pytest.mark.parametrize("has_begun", [False, True])
@pytest.mark.parametrize(
    ("start", "place", "asked"),
    [("guarded", Place(None, "g1"), "guardrail g1"), ("eu", Place("eu"), "geography eu")],
)
async def test_a_switch_is_refused_until_it_is_confirmed(bench, start, place, asked, has_begun):
    async with running(profile=start) as ui:
        if has_begun:
            await ui.say("first")
        await ui.enter("/profile api")
        await ui.on_screen("Confirmation")
        await ui.sees(asked, "api · anthropic")
        await ui.press("enter")  # as if it were one Enter too many
        await ui.on_screen("ChatScreen")
        await ui.say("second")
        assert last_place(bench) == place
        await ui.enter("/profile api")
        await answer(ui, "Remove for this chat")
        await ui.say("third")
        assert last_place(bench) == Place() and "/anthropic/" in bench.server.calls[-1].path
        await ui.press("ctrl+n")
        await ui.sees("Type below")
        await ui.say("another chat")
        assert last_place(bench) == place


async def test_a_confirmed_switch_lifts_no_more_than_it_must(bench):
    async with running(profile="guarded-eu") as ui:
        await ui.say("first")
        await ui.enter("/profile wide")
        await answer(ui, "Remove for this chat")
        await ui.say("second")
        assert last_place(bench) == Place("eu")
        await ui.enter("/profile us")
        await answer(ui, "Remove for this chat")
        await ui.say("third")
        assert last_place(bench) == Place("us")


async def test_lift_asks_which_and_the_status_line_follows(bench):
    async with running(profile="guarded-eu", size=WIDE) as ui:
        await ui.say("first")
        await ui.sees("Sonnet 5.5 · geo eu · guardrail")
        await ui.enter("/lift")
        await ui.click("The guardrail g1")
        await answer(ui, "Remove for this chat")
        await ui.sees("Sonnet 5.5 · geo eu · ~")
        await ui.say("second")
        assert last_place(bench) == Place("eu")
        await ui.enter("/lift")
        await answer(ui, "Remove for this chat")
        await ui.sees("geo global")
        await ui.enter("/lift")
        await ui.sees("has no geography restriction or guardrail")
    async with running(resume=True) as ui:
        await ui.say("third")
    assert last_place(bench) == Place()


async def test_the_form_lifts_only_when_confirmed_and_not_for_new_chats(bench):
    async with running(profile="eu") as ui:
        await ui.say("first")
        await ui.enter("/preset anywhere")
        await ui.sees("is still restricted to eu")
        await ui.press("f2")
        form = await ui.on_screen("SettingsDialog")
        form.rows[ChatOptions.geo].control.value = ""
        await ui.sees("you will be asked to confirm")
        await ui.click("Make default")
        await answer(ui, "Remove for this chat")
        await ui.sees("New chats are still restricted to eu")
        await ui.say("second")
        assert last_place(bench) == Place()
        await ui.press("ctrl+n")
        await ui.sees("Type below")
        await ui.say("another chat")
        assert last_place(bench) == Place("eu")


@pytest.mark.parametrize("resume", [False, True])
async def test_flags_that_lift_one_chat_do_not_lift_the_next(bench, resume):
    bench.configure(default_profile="guarded-eu")
    await asyncio.to_thread(bench.sent)
    async with running(resume=resume, geo="global", no_guardrail=True) as ui:
        await ui.say("lifted")
        await ui.press("ctrl+n")
        await ui.sees("Type below")
        await ui.say("another chat")
    assert list(map(place_of, bench.server.calls))[1:] == [Place(), Place("eu", "g1")]


async def test_another_window_narrows_this_one_and_never_lifts_it(bench):
    async with running(profile="wide") as ui:
        for flags in (["--geo", "eu"], ["--geo", "global"]):
            await ui.say("here")
            await asyncio.to_thread(run_cli, "ask", "-c", *flags, "there")
        await ui.say("here")
    assert [place_of(call).geo for call in bench.server.calls] == [None, "eu", "eu", None, "eu"]


async def test_a_count_passes_the_gate_too(bench):
    async with running(profile="api-us") as ui:
        await ui.say("first")
        await ui.enter("/count")
        await ui.sees("a token count on anthropic could run anywhere")
    async with running(profile="guarded-eu") as ui:
        await ui.enter("/count some words")
        await ui.sees("The next request is")
    assert [place_of(request) for request in bench.server.requests if request.is_count] == [Place("eu", "g1")]


async def test_the_connection_form_keeps_what_it_does_not_show(bench):
    bench.connect("bedrock", "arn", deployment_geo="us", headers={"x-team": "blue"})
    async with running(profile="arn") as ui:
        await ui.enter("/connect arn")
        await ui.on_screen("ConnectionDialog")
        await ui.press("ctrl+s")
        await ui.on_screen("ChatScreen")
    assert all(
        kept in Paths.find().settings.read_text()
        for kept in ('deployment_geo = "us"', "blue", 'auth = "key"')
    )


@pytest.mark.parametrize(
    ("targets", "after"),
    [
        ("eu/sonnet us/opus", {"sonnet": Place(), "opus": Place("us")}),
        ("guarded/sonnet other/opus", {"sonnet": Place(), "opus": Place(None, "g2")}),
    ],
)
async def test_a_confirmation_lifts_only_what_it_names(bench, targets, after):
    async with running(size=WIDE) as ui:
        await ui.enter(f"/compare {targets}")
        await ui.on_screen("CompareScreen")
        await ui.enter("first")
        await ui.idle(3)
        await ui.enter("/lift")
        await ui.on_screen("Confirmation")
        await ui.click("Remove for this chat")
        await ui.sees("no longer applies to this chat")
        await ui.enter("second")
        await ui.idle(7)
    assert {call.model.split("-")[1]: place_of(call) for call in bench.server.calls[2:]} == after


@pytest.mark.parametrize("start", [{"profile": "declared-eu"}, {"profile": "api", "geo": "global"}])
async def test_make_default_saves_neither_a_lift_nor_a_deployments_geography(bench, start):
    async with running(**start) as ui:
        await ui.say("first")
        await ui.press("f2")
        await ui.on_screen("SettingsDialog")
        await ui.click("Make default")
        await ui.sees("New chats will start")
    assert "geo" not in tomllib.loads(Paths.find().settings.read_text())["chat"]
