"""Nothing that was typed, pasted or attached is lost or changed."""

import os
import platform

import pytest
from textual import events

from claude_tui.model.message import Message
from claude_tui.model.session import Chat, Session
from tests.support.app import running
from tests.support.replies import Reply, text, tool_use

pytestmark = pytest.mark.anyio


async def test_a_paste_marker_is_deleted_whole_and_never_sent_damaged(api):
    async with running() as ui:
        await ui.type("a")
        await ui.paste("x" * 5000)
        await ui.press("backspace")
        assert ui.draft == "a"
        await ui.paste("y" * 5000)
        await ui.press("left", "left", "z", "enter")
        await ui.sees("placeholder in your prompt has been edited")
    assert not api.calls


async def test_editing_or_sending_a_recalled_prompt_keeps_the_draft(api):
    async with running() as ui:
        await ui.say("old")
        await ui.type("draft")
        await ui.press("up", "x", "down")
        assert ui.draft == "draft"
        await ui.press("up")
        await ui.say("")
        assert (ui.branch[-2].text, ui.draft) == ("oldx", "draft")


async def test_attachments_and_an_edit_survive_a_restart(api, home):
    (home / "a.txt").write_text("attached words")
    async with running() as ui:
        await ui.say("first")
        await ui.enter("/attach a.txt")
        await ui.sees("+ a.txt")
        await ui.type("draft")
        await ui.press("tab", "e")
        await ui.sees("Editing")
        await ui.type(" edited")
        await ui.press("ctrl+q")
    async with running(resume=True) as ui:
        await ui.sees("Editing", "first edited")
        await ui.until(lambda: all(chip.attachments for chip in ui.main.composer.attachments))
        await ui.press("escape")
        await ui.sees("+ a.txt")
        await ui.say("")
    assert b"attached words" in api.calls[-1].raw and b'"draft"' in api.calls[-1].raw


@pytest.mark.skipif(os.name != "posix", reason="needs to tell whether a process lives")
async def test_a_new_chats_draft_is_its_windows_until_that_window_is_gone(api, store):
    store.set_state(
        "draft:other", theirs := {"text": "theirs", "writer": f"{os.getppid()}@{platform.node()}"}
    )
    async with running() as ui:
        assert ui.draft == ""
        await ui.say("mine")
    store.set_state("draft:other", store.get_state("draft:other") | {"writer": "1@a-machine-that-is-gone"})
    async with running() as ui:
        assert ui.draft == theirs["text"]


async def test_a_pasted_mention_attaches_nothing(api, home):
    (home / "b.txt").write_text("private words")
    async with running() as ui:
        await ui.paste("log says see @b.txt for more")
        await ui.say("")
    assert b"private words" not in api.calls[0].raw


async def test_keys_in_a_burst_keep_their_order_and_wait_for_a_dialog(api):
    async with running() as ui:
        for key in ("a", "b", "backspace", "c", "ctrl+l", "h", "a", "i"):
            ui.app.post_message(events.Key(key, key if len(key) == 1 else None))
        picker = await ui.on_screen("Picker")
        await ui.until(lambda: picker.query_one("Input").value == "hai")
        assert ui.draft == "ac"
        await ui.press("ctrl+q")
        await ui.until(lambda: ui.app._exit)


async def test_another_windows_reply_is_marked_and_followed(api, store):
    session = Session(title="Shared")
    store.add_chat(Chat(session, [prompt := Message(session.id, None, "user", [text("hi")])]))
    store.save_message(
        reply := Message(session.id, prompt.id, "assistant", [text("Half")], status="streaming")
    )
    async with running(resume=True) as ui:
        await ui.sees("Half", "Another window is writing")
        reply.content, reply.status = [text("Half and whole.")], "complete"
        store.save_message(reply)
        await ui.sees("Half and whole.")


async def test_another_model_answers_once_without_changing_the_chat(api):
    async with running() as ui:
        await ui.say("one")
        await ui.enter("/retry haiku")
        await ui.idle(3)
        await ui.say("two")
    assert [call.model.split("-")[1] for call in api.calls] == ["sonnet", "haiku", "sonnet"]


async def test_choosing_the_winner_again_keeps_the_later_turns(api):
    async with running(size=(120, 30)) as ui:
        await ui.enter("/compare opus haiku")
        await ui.on_screen("CompareScreen")
        await ui.enter("one")
        await ui.idle(3)
        await ui.press("f2")
        await ui.on_screen("ChatScreen")
        await ui.say("later")
        await ui.enter("/side-by-side")
        await ui.on_screen("CompareScreen")
        await ui.press("f2")
        await ui.on_screen("ChatScreen")
        assert [message.text for message in ui.branch[::2]] == ["one", "later"]


async def test_escape_at_an_approval_stops_the_turn(api):
    api.script(Reply(tool_use("list_files", {}), stop_reason="tool_use"))
    async with running(tools=("files",)) as ui:
        await ui.enter("go")
        await ui.on_screen("ApprovalDialog")
        await ui.press("escape")
        await ui.idle()
        await ui.sees("denied")
    assert len(api.calls) == 1
