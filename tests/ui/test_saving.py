"""What is kept, and what is not, when a write or a request fails."""

import asyncio
import sqlite3

import pytest

from claude_tui import file_utils
from claude_tui.config.paths import Paths
from claude_tui.store import Store
from claude_tui.store.spend import summarize_spend
from tests.support.app import running
from tests.support.cli import run_cli
from tests.support.replies import Failure, Reply

pytestmark = pytest.mark.anyio
LONG = "An answer worth keeping. " + "More of it. " * 3000


class Disk:
    """Full by SQLite's own limit on pages, which gives the error that a full disk does."""

    def __init__(self, monkeypatch):
        self.is_full, connection = False, Store._connection

        def limited(store):
            opened = connection(store)
            if not opened.in_transaction:
                opened.execute(f"PRAGMA max_page_count = {1 if self.is_full else 10**9}")
            return opened

        monkeypatch.setattr(Store, "_connection", limited)


@pytest.fixture
def disk(monkeypatch):
    return Disk(monkeypatch)


async def lose_the_end_of_a_reply(ui, api, disk):
    api.script(reply := Reply(LONG, delta_size=2000, hold_after=2))
    await ui.enter("one")
    await ui.until(reply.holding.is_set)
    disk.is_full = True
    reply.release()
    await ui.sees("the disk is full")
    await ui.idle()


def saved(store):
    return [(message.text, message.status) for message in store.messages(store.sessions()[-1].id)]


@pytest.mark.parametrize("write", ["a draft", "a rename", "another chat", "quitting"])
async def test_any_write_that_works_saves_the_reply(api, store, disk, write):
    async with running() as ui:
        await lose_the_end_of_a_reply(ui, api, disk)
        if write == "another chat":
            await ui.press("ctrl+n")
            await ui.sees("Type below")
        disk.is_full = False
        if write == "quitting":
            await ui.press("ctrl+q")
        else:
            await (ui.enter("/rename Kept") if write == "a rename" else ui.type("typed"))
        await ui.until(lambda: saved(store) == [("one", "complete"), (LONG, "complete")])
    assert ui.app.save_error is None


async def test_quitting_with_a_reply_unsaved_asks_first_and_is_a_failure(api, disk):
    async with running() as ui:
        await lose_the_end_of_a_reply(ui, api, disk)
        await ui.press("ctrl+q")
        await ui.sees("Some changes are not saved")
        await ui.press("escape")
        await ui.on_screen("ChatScreen")
        await ui.press("ctrl+q")
        await ui.click("Quit anyway")
    assert "disk is full" in ui.app.save_error.message


@pytest.mark.parametrize(
    "attempt",
    [
        Failure(403),
        Reply("Half a summ", stop_reason="max_tokens"),
        Reply("Half a summary, and then", cut_after=3),
        Reply("Blocked.", extra={"amazon-bedrock-guardrailAction": "INTERVENED"}),
    ],
)
async def test_a_failed_summary_leaves_the_chat_as_it_was(api, store, attempt):
    api.script("Answer.", attempt)
    async with running() as ui:
        await ui.say("one")
        await ui.enter("/compact")
        await ui.sees("the chat was not changed")
        assert not ui.shows("Summarise this") and ("req_test_2" in ui.toasts or "/compact again" in ui.toasts)
        await ui.say("two")
    assert b"summary" not in api.calls[-1].raw
    assert [text for text, _ in saved(store)] == ["one", "Answer.", "two", "pong"]
    assert summarize_spend(store, "model")[0].replies == (2 if isinstance(attempt, Failure) else 3)


async def test_a_summary_under_way_is_shown_but_not_saved_and_a_prompt_waits_for_it(api, store):
    api.script("Answer.", summary := Reply("The gist of it, in the end.", hold_after=3))
    async with running() as ui:
        await ui.say("one")
        await ui.enter("/compact")
        await ui.sees("The gist of it")
        await ui.enter("two")
        await ui.until(lambda: store.session("last").draft == "two")
        await ui.until(
            lambda: summarize_spend(store, "model")[0].replies == 2
        )  # its cost would outlive a crash
        assert len(saved(store)) == 2
        summary.release()
        await ui.idle(7)
        assert b"A summary of our" in api.calls[-1].raw and b"Answer." not in api.calls[-1].raw
        await ui.enter("/previous-branch")
        await ui.sees("Answer.")
        await ui.say("three")
    assert b"Answer." in api.calls[-1].raw and b"summary" not in api.calls[-1].raw


async def test_only_what_a_message_holds_is_kept(api, home):
    (home / "a.txt").write_text("zyxcounted")
    async with running() as ui:
        await ui.enter("/attach a.txt")
        await ui.sees("+ a.txt")
        await ui.enter("/count")
        await ui.sees("The next request is")
        await ui.enter("/detach")
        await ui.say("go")
    assert b"zyxcounted" in api.requests[0].raw
    assert (await asyncio.to_thread(run_cli, "export", "last", "--format", "json")).json["sessions"][0][
        "attachments"
    ] == {}
    assert not any(b"zyxcounted" in path.read_bytes() for path in Paths.find().data.iterdir())


async def test_keys_echo_while_the_settings_and_the_history_are_locked(api, store, write_settings):
    path = write_settings("")
    other = sqlite3.connect(Paths.find().database)
    async with running() as ui:
        with file_utils.lock_file(path):
            other.execute("BEGIN IMMEDIATE")
            await ui.enter("/theme paper")
            await ui.type("still typing")
            await ui.sees("still typing")
            assert path.read_text() == ""
        other.close()
        await ui.until(lambda: "paper" in path.read_text())
