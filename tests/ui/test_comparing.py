"""Side by side, on two platforms."""

import asyncio

import pytest

from tests.support.app import running
from tests.support.cli import run_cli
from tests.support.replies import Failure, Reply
from tests.support.server import AWS_KEY_ID, AWS_SECRET

pytestmark = pytest.mark.anyio
WIDE = (160, 36)


@pytest.fixture(autouse=True)
def two_platforms(api, write_settings, monkeypatch):
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", AWS_KEY_ID)
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", AWS_SECRET)
    write_settings(f"""
        [profiles.rock]
        platform = "bedrock"
        region = "eu-west-1"
        base_url = "{api.url}"
        retries = 0
        failover = ["spare"]
        [profiles.spare]
        platform = "anthropic"
    """)


def history(api, model):
    call = [call for call in api.calls if model in call.model][-1]
    return [block["text"] for message in call.body["messages"] for block in message["content"]]


async def compare(ui, targets):
    await ui.enter(f"/compare {targets}")
    return await ui.on_screen("CompareScreen")


async def test_one_pane_fails_alone_and_a_winner_goes_on(api, store):
    api.script("Shared answer.")
    slower = Reply("Wait one second.", per_second=20)  # In a tie, neither pane would be the fastest.
    api.script(slower, "Opus again.", model="opus")
    api.script(Failure(529, "overloaded_error", "Busy"), "Wait two seconds.", "Haiku again.", model="haiku")
    async with running(size=WIDE) as ui:
        await ui.say("shared")
        await compare(ui, "opus,effort=low rock/haiku")
        await ui.enter("first")
        await ui.idle(5)
        await ui.sees("Wait one second.", "Busy", "bedrock eu-west-1")
        assert len(api.calls) == 3  # no failover
        await ui.press("ctrl+t", "ctrl+r")
        await ui.idle(6)
        await ui.sees("Wait two seconds.", "cheapest", "fastest", "first token")
        await ui.press("f4")
        await ui.sees("Wait [-one second.-] {+two seconds.+}")
        await ui.press("escape")
        await ui.enter("second")
        await ui.idle(10)
    assert history(api, "opus") == ["shared", "Shared answer.", "first", "Wait one second.", "second"]
    assert history(api, "eu.anthropic.claude-haiku")[3] == "Wait two seconds."
    first_to_opus = next(call for call in api.calls if "opus" in call.model)
    assert first_to_opus.body["messages"][-1]["output_config"] == {"effort": "low"}

    async with running(size=WIDE, resume=True) as ui:
        await ui.on_screen("CompareScreen")
        await ui.sees("Opus again.", "Haiku again.")
        await ui.press("ctrl+t", "f2")
        await ui.on_screen("ChatScreen")
        await ui.say("third")
        await ui.sees("‹ 3/3 ›")
        await ui.press("ctrl+t")
        dialog = await ui.on_screen("TargetsDialog")
        assert [field.value for field in dialog.fields] == ["opus,effort=low", "rock/haiku", "", ""]
    assert api.calls[-1].platform_shape == "invoke" and history(api, "haiku")[-2:] == [
        "Haiku again.",
        "third",
    ]


async def test_a_stalled_pane_is_stopped_alone(api):
    api.script(Reply("Stalled after these words.", hold_after=3), model="opus")
    api.script(slow := Reply("Slow, but it gets there in the end.", hold_after=3), model="sonnet")
    async with running(size=WIDE) as ui:
        await compare(ui, "opus sonnet haiku")
        await ui.enter("go")
        await ui.sees("Stalled after", "Slow, but", "pong")
        await ui.press("f8")
        await ui.sees("Stopped.")
        slow.release()
        await ui.sees("in the end.")


async def test_settings_are_adapted_but_a_geography_is_not(api):
    async with running(size=(200, 30), geo="us", thinking="4000") as ui:
        await compare(ui, "claude-sonnet-4-6 opus rock/sonnet")
        await ui.enter("go")
        await ui.idle(4)
        await ui.sees("Opus 5.5 has no thinking budget setting", "The geography us cannot be enforced")
    sent = {call.model: (call.body["thinking"]["type"], call.body["inference_geo"]) for call in api.calls}
    assert sent == {"claude-sonnet-4-6": ("enabled", "us"), "claude-opus-5-5": ("adaptive", "us")}


async def test_a_past_prompt_can_be_tried_on_others_in_tabs(api):
    api.script("From Opus.", model="opus")
    api.script("From Haiku.", model="haiku")
    async with running(size=(70, 24)) as ui:
        await ui.say("early")
        await ui.say("late")
        await ui.press("tab", "k", "k", "t")
        dialog = await ui.on_screen("TargetsDialog")
        dialog.fields[0].value = "haiku"
        await ui.press("enter")
        await ui.sees("From Haiku.", "2 ✓ opus")
        assert not ui.shows("From Opus.")
        await ui.click("opus")
        await ui.sees("From Opus.")
    assert history(api, "opus") == ["early"]


async def test_panes_scroll_together_or_apart_and_zoom(api):
    api.script(*["\n\n".join(f"line{n}" for n in range(60))] * 2)
    async with running(size=WIDE) as ui:
        screen = await compare(ui, "opus sonnet")
        await ui.enter("go")
        await ui.idle(3)
        await ui.press("pageup")
        assert [pane.transcript.viewport.is_following_end for pane in screen.panes] == [False, False]
        await ui.press("ctrl+l", "ctrl+end")
        assert [pane.transcript.viewport.is_following_end for pane in screen.panes] == [True, False]
        await ui.press("f3")
        await ui.until(lambda: screen.panes[0].size.width == WIDE[0])


async def test_leaving_before_asking_changes_nothing(api, store):
    async with running(size=WIDE) as ui:
        await ui.say("hello")
        await compare(ui, "opus sonnet")
        await ui.press("escape")
        await ui.on_screen("ChatScreen")
        await ui.say("still a chat")
    assert store.session("last").comparisons == []


async def test_each_comparison_of_a_session_reopens_and_is_exported(api):
    api.script("Opus on tea.", "Opus on cake.", model="opus")
    async with running(size=WIDE) as ui:
        for count, (targets, prompt) in enumerate([("opus haiku", "tea"), ("opus sonnet", "cake")], 1):
            await compare(ui, targets)
            await ui.enter(prompt)
            await ui.idle(3 * count)
            await ui.press("f2")
            await ui.on_screen("ChatScreen")
    async with running(size=WIDE, resume=True) as ui:
        for prompt, second in (("tea", "haiku"), ("cake", "sonnet")):
            await ui.enter("/side-by-side")
            await ui.on_screen("Picker")
            await ui.enter(prompt)
            screen = await ui.on_screen("CompareScreen")
            await ui.sees(f"Opus on {prompt}.")
            assert screen.panes[1].label == second
            await ui.press("escape")
            await ui.on_screen("ChatScreen")
    markdown = (await asyncio.to_thread(run_cli, "export", "last")).out
    assert [markdown.count(words) for words in ("| Target |", "Opus on tea.", "Opus on cake.")] == [2, 1, 1]
    (session,) = (await asyncio.to_thread(run_cli, "export", "last", "--format", "json")).json["sessions"]
    labels = [each["panes"][1]["label"] for each in (*session["earlier_comparisons"], session["comparison"])]
    assert labels == ["haiku", "sonnet"]
