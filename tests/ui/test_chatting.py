"""Sending, streaming, stopping and failing, through the real app."""

import sqlite3
import time

import pytest

from claude_tui.chat import turn
from claude_tui.config.paths import Paths
from claude_tui.store import database
from tests.support.app import running
from tests.support.replies import Failure, Reply, thinking, tool_use

pytestmark = pytest.mark.anyio


def texts(call):
    return [
        block["text"] for message in call.body["messages"] for block in message["content"] if "text" in block
    ]


async def test_a_chat_streams_in_and_is_there_again_with_its_draft(api):
    reply = Reply("# Title\n\nFirst **part**, and then the second part.", hold_after=4)
    api.script(reply)
    async with running() as ui:
        await ui.enter("Hello there")
        await ui.sees("Title", "First part", "Writing")
        assert not ui.shows("second part.")
        reply.release()
        await ui.sees("second part.", "Sonnet 5.5 · 12 in")
        await ui.type("half a thought")
        await ui.press("ctrl+q")
    async with running(resume=True) as ui:
        await ui.sees("Hello there", "second part.", "Today")
        assert ui.draft == "half a thought"
        await ui.say("")
    assert texts(api.calls[1])[::2] == ["Hello there", "half a thought"]


@pytest.mark.parametrize("key", ["escape", "ctrl+c"])
async def test_stopping_keeps_the_text_and_the_app(api, store, key):
    api.script(Reply("The words that came. The words that did not.", hold_after=3))
    async with running() as ui:
        await ui.enter("go")
        await ui.sees("The words that came.")
        await ui.press(key)
        await ui.sees("Stopped.")
        await ui.say("again")
    stopped = store.messages(store.session("last").id)[1]
    assert (stopped.status, stopped.text) == ("stopped", "The words that came.")
    assert texts(api.calls[1]) == ["go", "The words that came.", "again"]


@pytest.mark.parametrize(
    ("fault", "said"),
    [
        ({"cut_after": 3}, "was lost"),
        ({"error_after": (3, "overloaded_error", "Overloaded [/")}, "overloaded_error: Overloaded [/"),
        ({"corrupt_at": 3}, "The stream is corrupt"),
        ({"hold_after": 3}, "sent no data"),
    ],
)
async def test_a_broken_stream_is_shown_as_that_and_can_be_retried(api, write_settings, fault, said):
    idle = 0.5 if "hold_after" in fault else 60
    write_settings(f'default_profile = "p"\n[profiles.p]\nplatform = "anthropic"\nidle_timeout = {idle}')
    api.script(Reply("The words that came. The words that did not.", **fault), "Whole.")
    async with running() as ui:
        await ui.say("go")
        await ui.sees("The words that came.", said, "/retry", "req_test_1")
        await ui.press("ctrl+r")
        await ui.sees("Whole.", "‹ 2/2 ›")
    assert len(api.calls) == 2


async def test_a_retry_counts_down_and_can_be_stopped(api):
    api.script(Failure(429, "rate_limit_error", headers={"retry-after": "60"}))
    async with running() as ui:
        await ui.enter("go")
        await ui.sees("rate_limit_error: retry 1 of 2 in 5")
        await ui.press("escape")
        await ui.sees("Stopped.")


async def test_silence_is_noticed_before_the_deadline(api, monkeypatch):
    monkeypatch.setattr(turn, "QUIET_SECONDS", 0.1)
    api.script(Reply("words", hold_after=2))
    async with running() as ui:
        await ui.enter("go")
        await ui.sees("No response for", "timeout at 300 s")


async def test_the_next_message_waits_for_the_reply(api):
    api.script(reply := Reply("First answer.", hold_after=2))
    async with running() as ui:
        await ui.enter("one")
        await ui.until(reply.holding.is_set)
        await ui.enter("two")
        await ui.sees("Sends when this reply ends")
        assert len(api.calls) == 1
        reply.release()
        await ui.idle(4)
        assert ui.draft == ""
    assert texts(api.calls[1]) == ["one", "First answer.", "two"]


async def test_a_reply_goes_on_while_another_chat_is_read(api):
    api.script(reply := Reply("Slow answer that arrives late.", hold_after=2))
    async with running() as ui:
        await ui.enter("first chat")
        await ui.until(reply.holding.is_set)
        await ui.press("ctrl+n")
        await ui.sees("Type below", "•first chat")
        reply.release()
        await ui.sees("The reply in “first chat” is ready.")
        assert not ui.shows("Slow answer")
        await ui.click("first chat")
        await ui.sees("Slow answer that arrives late.")


async def test_what_cannot_be_sent_stays_in_the_prompt(api, store):
    async with running(geo="eu") as ui:
        await ui.enter("keep me")
        await ui.until(lambda: "geography eu cannot be enforced" in ui.toasts)
        assert ui.draft == "keep me"
    assert not api.calls and not store.sessions()


@pytest.mark.parametrize("nasty", ["[/INST] [/ x [b", "[@click=app.quit]x[/] \x1b[2J"])
async def test_text_from_outside_stays_text(api, nasty, home):
    shown = nasty.replace("\x1b", "␛")
    api.script(f"`{nasty}`", Failure(400, "invalid_request_error", nasty))
    async with running(size=(140, 30)) as ui:
        await ui.paste(nasty)
        await ui.say("")
        await ui.say("again")
        await ui.until(lambda: sum(shown[:16] in row for row in ui.rows) >= 4)
        assert "\x1b" not in "".join(ui.rows)
        await ui.enter("/pin")
        await ui.press("ctrl+o")
        await ui.on_screen("Browser")
        await ui.sees(shown)
        await ui.press("f8")
        await ui.until(lambda: shown[:16] in ui.toasts)
        assert not any(notification.markup for notification in ui.app._notifications)


@pytest.mark.parametrize(
    ("reply", "said"),
    [
        (Reply("Half", stop_reason="max_tokens"), "Cut off at the output limit."),
        (Reply("Half", stop_reason="model_context_window_exceeded"), "context window is full."),
        (
            Reply(stop_reason="refusal", stop_details={"category": "cyber", "explanation": "No."}),
            "declined (cyber). No.",
        ),
        (Reply(), "The reply is empty."),
        (Reply("x", stop_reason="brand_new"), "unrecognized stop reason: brand_new"),
        (Reply("Blocked.", extra={"amazon-bedrock-guardrailAction": "INTERVENED"}), "guardrail intervened"),
    ],
)
async def test_each_ending_is_shown_and_the_chat_goes_on(api, reply, said):
    api.script(reply)
    async with running() as ui:
        await ui.say("go")
        await ui.sees(said)
        await ui.say("/continue")
        assert ui.branch[-1].text == "pong"


async def test_thinking_streams_then_folds(api):
    api.script(reply := Reply(thinking("Weighing it up carefully now."), "Answer.", hold_after=3))
    async with running() as ui:
        await ui.enter("go")
        await ui.sees("Thinking …", "Weighing it up")
        reply.release()
        await ui.sees("▸ Thought", "Answer.")
        assert not ui.shows("Weighing")
        await ui.click("Thought")
        await ui.sees("▾ Thought", "Weighing it up carefully now.")


async def test_compact_starts_a_branch_from_the_summary(api):
    api.script(Reply("Long.", usage={"input_tokens": 900_000, "output_tokens": 5}), "The gist.")
    async with running(size=(120, 30)) as ui:
        await ui.say("original")
        await ui.sees("90% /compact")
        await ui.enter("/compact")
        await ui.sees("continues from the summary", "‹ 2/2 ›")
        await ui.say("next")
        assert texts(api.calls[-1]) == ["A summary of our conversation so far:\n\nThe gist.", "next"]
        await ui.press("tab", "left")
        await ui.sees("Long.")


async def test_a_locked_database_leaves_the_text_on_screen(api, monkeypatch, store):
    monkeypatch.setattr(database, "BUSY_SECONDS", 0.05)
    api.script(reply := Reply("An answer worth keeping.", hold_after=2))
    async with running() as ui:
        await ui.enter("one")
        await ui.until(reply.holding.is_set)
        other = sqlite3.connect(Paths.find().database, timeout=10)
        other.execute("BEGIN IMMEDIATE")
        reply.release()
        await ui.sees("An answer worth keeping.", "locked by another program")
        await ui.idle()
        ui.app.clear_notifications()
        await ui.enter("two")
        await ui.sees("locked by another program")
        await ui.until(lambda: not ui.main.sender.is_sending)
        assert ui.draft == "two" and len(api.calls) == 1
        other.close()
        await ui.say("")
    saved = store.messages(store.session("last").id)
    assert [message.text for message in saved] == ["one", "An answer worth keeping.", "two", "pong"]


async def test_the_bell_rings_for_a_long_reply_out_of_focus(api):
    api.script("quick", reply := Reply("slow", hold_after=2))
    async with running() as ui:
        rings = []
        ui.app.bell = lambda: rings.append(True)
        await ui.say("one")
        await ui.enter("two")
        await ui.until(reply.holding.is_set)
        ui.app.app_focus = False
        ui.main.conversation.turns[0].started_at = time.monotonic() - 60
        reply.release()
        await ui.idle()
        assert rings == [True]


async def test_the_demo_is_labelled_and_keeps_nothing(home):
    async with running(demo=True, size=(100, 40)) as ui:
        for expected in ("▸ Thought", "Searched the web", "Ran code", "│ Throttled? ├"):
            await ui.say("hi")
            await ui.sees(expected, "DEMO: scripted, not Claude")
    assert not list(home.rglob("*.db"))


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("/new is what I typed in the form", "takes no arguments"),
        ("/model railways are fun", "without spaces"),
        ("/import numpy as np", "numpy as np does not exist"),
    ],
)
async def test_words_after_a_command_are_not_dropped(api, line, said):
    async with running() as ui:
        await ui.say("one")
        await ui.enter(line)
        await ui.sees(said)
        assert ui.draft == line and len(ui.branch) == 2


async def test_a_tool_stays_allowed_for_its_own_chat_until_the_end(api):
    def call():
        return Reply(tool_use("list_files", {}), stop_reason="tool_use")

    api.script(call(), "First done.", call(), call(), "Second done.")
    async with running(tools=("files",)) as ui:
        await ui.enter("first chat")
        await ui.on_screen("ApprovalDialog")
        await ui.press("f2")
        await ui.sees("First done.")
        await ui.press("ctrl+n")
        await ui.enter("other chat")
        await ui.on_screen("ApprovalDialog")
        await ui.press("escape")
        await ui.idle()
        await ui.click("first chat")
        await ui.sees("First done.")
        await ui.enter("again")
        await ui.sees("Second done.")


@pytest.mark.parametrize(
    ("settings", "shown"),
    [
        ("thinking = 4000", "thinking adaptive"),
        ('thinking = "adaptive"\nmodel = "claude-haiku-4-5"', "thinking 8192"),
        ('thinking = 9000\nmax_tokens = 8000\nmodel = "claude-haiku-4-5"', "thinking 4000"),
        ('thinking = "off"', "thinking off"),
        ('thinking = "off"\nmodel = "opus"', "thinking adaptive"),
    ],
)
async def test_the_status_line_shows_what_is_sent(api, write_settings, settings, shown):
    write_settings(f"[chat]\n{settings}")
    async with running(size=(160, 24)) as ui:
        await ui.until(lambda: shown in ui.rows[-1])
