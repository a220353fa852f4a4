"""Branches, the browser, export and import."""

import json
import time

import pytest

from claude_tui.model.message import Message
from claude_tui.model.session import Chat, Session
from claude_tui.store.session_filter import SessionFilter
from claude_tui.store.spend import summarize_spend
from tests.support.app import running
from tests.support.replies import text

pytestmark = pytest.mark.anyio


def add(store, title, words, days_old=0, **fields):
    session = Session(title=title, updated_at=time.time() - days_old * 86_400, **fields)
    store.add_chat(Chat(session, [Message(session.id, None, "user", [text(words)])]))


async def test_editing_and_regenerating_make_siblings(api, store):
    api.script("Answer one.", "Answer two.", "Answer three.")
    async with running() as ui:
        await ui.say("question")
        await ui.type("my draft")
        await ui.press("tab", "e")
        await ui.sees("Editing an earlier prompt")
        await ui.say(" edited")
        await ui.sees("Answer two.", "‹ 2/2 ›")
        assert ui.draft == "my draft" and not ui.shows("Answer one.")
        await ui.press("tab", "r")
        await ui.on_screen("Picker")
        await ui.enter("haiku 4.5")
        await ui.idle(5)
        await ui.sees("Answer three.", "Haiku 4.5")
        await ui.press("left")
        await ui.sees("Answer two.")
        await ui.press("k", "left")
        await ui.sees("Answer one.", "‹ 1/2 ›")
    assert [len(call.body["messages"]) for call in api.calls] == [1, 1, 1]
    assert api.calls[2].model == "claude-haiku-4-5"
    async with running(resume=True) as ui:
        await ui.sees("Answer one.")


async def test_a_fork_is_a_new_session_and_is_not_billed_twice(api, store):
    async with running() as ui:
        await ui.say("one")
        await ui.say("two")
        await ui.press("tab", "k", "k", "F")
        await ui.sees("one (fork)")
        await ui.say("three")
    assert [[m.text for m in store.messages(s.id)][::2] for s in store.sessions()] == [
        ["one", "three"],
        ["one", "two"],
    ]
    assert summarize_spend(store, "model")[0].replies == 3


async def test_a_search_hit_opens_its_branch_at_its_message_offline(store):
    session = Session(title="Branches")
    root = Message(session.id, None, "user", [text("root")])
    hidden = Message(
        session.id, root.id, "assistant", [text("filler\n\n" * 50 + "C++ in 東京\n\n" + "filler\n\n" * 50)]
    )
    shown = Message(session.id, root.id, "assistant", [text("the other branch")])
    store.add_chat(Chat(session, [root, hidden, shown]))
    add(store, "Plain C", "just c")
    async with running(resume=True) as ui:
        await ui.press("ctrl+o")
        browser = await ui.on_screen("Browser")
        await ui.enter("c++ 東京")
        await ui.on_screen("ChatScreen")
        await ui.sees("C++ in 東京")
        assert [found.title for found in browser.entries] == ["Branches"] and ui.branch[-1].id == hidden.id


async def test_the_browser_filters_renames_pins_deletes_and_purges(api, store):
    add(store, "Old", "a secret", 400, model="claude-opus-5-5", profile="work")
    add(store, "New", "words", model="claude-haiku-4-5")
    async with running() as ui:
        await ui.press("ctrl+o")
        browser = await ui.on_screen("Browser")

        async def lists(*titles):
            await ui.until(lambda: tuple(found.title for found in browser.entries) == titles, titles)

        await lists("New", "Old")
        for select, value, title in [
            (browser.model, "claude-opus-5-5", "Old"),
            (browser.period, 7, "New"),
            (browser.profile, "work", "Old"),
        ]:
            before, select.value = select.value, value
            await lists(title)
            select.value = before
            await lists("New", "Old")
        await ui.press("down")
        await ui.sees("a secret")
        await ui.press("f3")
        await lists("Old", "New")
        await ui.press("f2")
        await ui.on_screen("TextQuestion")
        await ui.enter("Renamed")
        await lists("Renamed", "New")
        await ui.press("f8")
        await lists("New")
        await ui.press("ctrl+z")
        await lists("Renamed", "New")
        await ui.press("f8")
        await lists("New")
        browser.period.value = -1
        await lists("Renamed")
        await ui.press("f8")
        await ui.click("Delete permanently ")  # the button, not the title
        await lists()
    assert not store.sessions(SessionFilter(deleted=True)) and len(store.sessions()) == 1


async def test_the_browser_pages_through_all_sessions(api, store):
    for number in range(70):
        add(store, f"Chat {number}", "words", number)
    async with running() as ui:
        await ui.press("ctrl+o")
        browser = await ui.on_screen("Browser")
        await ui.until(lambda: len(browser.entries) == 50)
        await ui.press("up")
        await ui.until(lambda: len(browser.entries) == 70)


async def test_delete_can_be_undone_from_the_chat(api, store):
    async with running() as ui:
        await ui.say("hello")
        await ui.enter("/delete")
        await ui.sees("No chats yet")
        await ui.enter("/restore")
        await ui.sees("Restored “hello”")
    assert len(store.sessions()) == 1


async def test_export_and_import_from_the_app(api, home):
    body = {
        "model": "claude-opus-4-6",
        "system": "Be odd.",
        "messages": [{"role": "user", "content": "from afar"}],
    }
    (home / "body.json").write_text(json.dumps(body))
    async with running() as ui:
        await ui.enter("/import body.json")
        await ui.sees("1 chat", "from afar")
        await ui.press("escape")
        await ui.click("from afar")
        await ui.sees("Opus 4.6")
        body["messages"].append({"role": "assistant", "content": "a later answer"})
        (home / "body.json").write_text(json.dumps(body))
        await ui.enter("/import body.json")
        await ui.sees("extended")
        await ui.press("escape")
        await ui.sees("a later answer")
        await ui.say("go on")
        await ui.enter("/export md")
        await ui.on_screen("TextQuestion")
        await ui.enter("out.md")
        await ui.sees("Exported to")
        await ui.enter("/export-all json")
        await ui.on_screen("TextQuestion")
        await ui.press("enter")
        await ui.until((home / "sessions.json").exists)
    assert "from afar" in (home / "sessions.json").read_text()
    assert api.calls[0].body["system"][0]["text"] == "Be odd."
    assert all(words in (home / "out.md").read_text() for words in ("from afar", "go on", "pong"))
