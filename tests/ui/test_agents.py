"""A Managed Agent, and the account, in the app."""

import asyncio
import os
import threading

import pytest

from claude_tui.agents import mirror
from claude_tui.ui.dialogs.session_actions import purge
from tests.support.app import running
from tests.support.cli import COMMAND, run_cli
from tests.support.pseudo_terminal import PseudoTerminal
from tests.support.replies import Failure

pytestmark = pytest.mark.anyio


async def started(ui, prompt="go"):
    await ui.enter("/agent analyst")
    await ui.sees("The session's budget is $5.00")
    await ui.press("enter")
    await ui.sees("not started")
    await ui.on_screen("ChatScreen")
    await ui.enter(prompt)


async def agree(ui, words):
    await ui.sees(words)
    await ui.until(lambda: ui.app.focused and ui.app.focused.id == "no")
    await ui.press("shift+tab", "enter")


def held_halfway(agents):
    def turn(session, prompt):
        session.say("The first half, and then the rest.", then=lambda: session.wait_until(may_go_on.is_set))

    agents.turn, may_go_on = turn, threading.Event()
    return lambda: agents.last.go_on(may_go_on)


async def test_it_is_picked_asks_first_and_its_files_are_saved(agents, home):
    def turn(session, prompt):
        session.use("bash", {"command": "make"}, "built"), session.use("bash", {"command": "make report"})
        session.use("merge", {"number": 1}, server="github")
        session.write_output("report.csv", b"1,2")
        session.say("It is built.")

    agents.turn = turn
    agents.add_memory_store("notes")
    async with running(size=(80, 24)) as ui:
        await ui.enter("/agent")
        await ui.click("analyst")
        await ui.on_screen("SessionDialog")
        await ui.type("1.5")
        await ui.press("tab", "tab", "right", "enter")
        await ui.sees("The session's budget is $1.50", "notes (read only)", "not started")
        assert not agents.sessions
        await ui.enter("build it")
        await ui.sees("Run bash?", '"command": "make"')
        await ui.press("f2")
        await ui.sees("Run github: merge?")
        await ui.press("ctrl+n")
        await ui.sees("▸ Ran: make", "merge 1 · denied", "It is built.", "idle · $0.03 of $1.50")
        await ui.enter("/save")
        await ui.click("report.csv")
        await ui.sees("Saved")
    assert (home / "report.csv").read_bytes() == b"1,2"


async def test_esc_interrupts_and_what_was_read_stays(agents):
    held_halfway(agents)
    async with running() as ui:
        await started(ui)
        await ui.sees("The first half", "running")
        await ui.press("escape")
        await ui.sees("Interrupted.", "idle")
        await ui.idle()
    async with running(resume=True) as ui:
        await ui.until(lambda: ui.main.conversation in mirror._logs)
        await ui.idle()
        assert ui.shows("The first half") and len(ui.branch) == 2


async def test_esc_at_a_question_denies_and_interrupts(agents):
    agents.turn = lambda session, prompt: session.use("bash", {"command": "rm"})
    async with running() as ui:
        await started(ui)
        await ui.sees("Run bash?")
        await ui.press("escape")
        await ui.sees("Interrupted.")
    assert [each.get("result", each["type"]) for each in agents.last.received[1:]] == [
        "deny",
        "user.interrupt",
    ]


async def test_a_question_goes_when_it_is_answered_elsewhere(agents):
    agents.turn = lambda session, prompt: session.use("bash", {"command": "ls"})
    async with running() as ui:
        await started(ui)
        await ui.sees("Run bash?")
        call = next(each for each in agents.last.events if each["type"] == "agent.tool_use")
        agents.last.take({"type": "user.tool_confirmation", "tool_use_id": call["id"], "result": "allow"})
        await ui.on_screen("ChatScreen")
        await ui.sees("Ran: ls", "idle")
    assert len(agents.last.received) == 2


async def test_quitting_leaves_it_at_work_and_reopening_catches_up(agents):
    go_on = held_halfway(agents)
    async with running() as ui:
        await started(ui)
        await ui.sees("The first half")
    assert len(agents.last.received) == 1 and ui.app.window.chats.working_agent_sessions
    async with running(resume=True) as ui:
        await ui.sees("The agent is working")
        go_on()
        await ui.sees("The first half, and then the rest.", "idle")
        assert [each.text for each in ui.branch] == ["go", "The first half, and then the rest."]


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_quitting_says_so(agents):
    held_halfway(agents)
    with PseudoTerminal([*COMMAND, "--agent", "analyst"]) as terminal:
        terminal.expect("budget is $5.00")
        terminal.enter("go")
        terminal.expect("half")
        terminal.send("\x11")
        terminal.expect("is still working on “go”. To reopen the chat:")


async def test_a_message_sent_meanwhile_joins_the_turn(agents):
    def turn(session, prompt):
        session.say("Working.")
        session.wait_until(may_go_on.is_set)
        session.say("Still working.")
        session.say(f"Noted: {session.take_the_next_message()['content'][0]['text']}.")

    agents.turn, may_go_on = turn, threading.Event()
    async with running() as ui:
        await started(ui)
        await ui.sees("Working.")
        await ui.enter("use Rust")
        await ui.sees("▌ use Rust", "your message is queued")
        agents.last.go_on(may_go_on)
        await ui.sees("Noted: use Rust.", "idle")
        assert [each.text for each in ui.branch] == [
            "go",
            "Working.\n\nStill working.",
            "use Rust",
            "Noted: use Rust.",
        ]


async def test_a_draft_that_arrived_late_is_not_sent_again_by_enter(agents):
    agents.faults = [(False, Failure(500, "api_error", "Oops"))]
    async with running() as ui:
        await started(ui, "pay")
        await ui.sees("might not have arrived")
        assert ui.draft == "pay"
        agents.last.take({"type": "user.message", "content": [{"type": "text", "text": "pay"}]})
        await ui.press("enter")
        await ui.sees("You said pay.")
        await ui.idle()
        assert (ui.draft, len(ui.branch), len(agents.last.received)) == ("", 2, 1)


async def test_what_a_log_cannot_do_is_refused_and_a_fork_goes_on(agents, api):
    agents.add_agent("kept", {"id": "claude-opus-5-5", "inference_geo": "us"})
    await asyncio.to_thread(run_cli, "ask", "--agent", "kept", "hi")
    async with running(resume=True) as ui:
        await ui.sees("geo us", "You said hi.")
        await ui.idle()
        for command in ("/retry", "/edit", "/model opus", "/compact", "/compare", "/exclude", "/settings"):
            ui.app.window.notices.show([])
            await ui.enter(command)
            await ui.sees("Use /fork to continue")
            ui.main.composer.prompt.value = ""
        await ui.enter("/fork")
        await ui.sees("You are now in a copy of the chat")
        await ui.say("and?")
    body = api.calls[-1].body
    assert (body["model"], body["inference_geo"], len(body["messages"])) == ("claude-opus-5-5", "us", 3)


async def test_offline_it_can_still_be_read(agents, api):
    await asyncio.to_thread(run_cli, "ask", "--agent", "analyst", "hi")
    api.route("GET", "/sessions/", lambda request: Failure(404, "not_found_error", "No such session"))
    async with running(resume=True) as ui:
        await ui.sees("You said hi.", "session was deleted or")


async def test_deleting_offers_its_session_and_purging_its_uploads(agents, api, home):
    (home / "a.bin").write_bytes(b"\0\1")
    await asyncio.to_thread(run_cli, "ask", "--agent", "analyst", "--attach", "a.bin", "hi")
    async with running(resume=True) as ui:
        await ui.enter("/delete")
        await agree(ui, "Delete it ")
        await ui.sees("Deleted the agent's session")
        assert not agents.sessions and api.files
        session = await ui.app.core.history.read(
            lambda store: store.session(ui.app.window.chats.last_deleted)
        )
        ui.app.run_worker(purge(ui.app, ui.app.window.chats, session))
        await agree(ui, "Delete permanently")
        await agree(ui, "Delete them")
        await ui.until(lambda: not api.files)


async def test_the_demo_has_a_scripted_agent(monkeypatch, home):
    monkeypatch.setattr("claude_tui.demo.demo_backend.SECONDS_PER_EVENT", 0)
    async with running(demo=True) as ui:
        await ui.enter("/agent demo")
        await ui.on_screen("SessionDialog")
        await ui.press("enter")
        await ui.sees("not started")
        await ui.enter("count")
        for tool in ("bash", "write"):
            await ui.sees(f"Run {tool}?")
            await ui.press("ctrl+y")
        await ui.sees("were throttled", "idle")
        await ui.enter("/save")
        await ui.on_screen("Picker")
        await ui.press("enter")
        await ui.sees("Saved")
    assert (home / "statuses.csv").exists()


async def test_a_skill_added_in_the_settings_is_a_toggle_at_once(bench, agents, api):
    bench.write("voice/SKILL.md", "---\nname: voice\ndescription: How we write.\n---\n")
    async with running() as ui:
        await ui.press("f2")
        form = await ui.on_screen("SettingsDialog")
        await ui.click("Account")
        await ui.sees("Uploaded files")
        await ui.pilot.click("#skills")
        await ui.click("Add a skill from a folder")
        await ui.on_screen("TextQuestion")
        await ui.enter("voice")
        await agree(ui, "1 file will be uploaded")
        await ui.until(lambda: "skill:voice" in form.tools.switches)
        form.tools.switches["skill:voice"].choose("on")
        await ui.press("ctrl+s")
        await ui.on_screen("ChatScreen")
        await ui.say("hi")
    assert api.calls[-1].body["container"]["skills"][0]["skill_id"] == "skill_1"


async def test_workspaces_and_files_are_managed(agents, api):
    api.files["file_a"] = ("old.csv", b"")
    async with running() as ui:
        await ui.enter("/workspaces")
        await ui.click("Create a workspace")
        await ui.on_screen("TextQuestion")
        await ui.enter("Research")
        await ui.click("Research ")
        await ui.click("Archive …")
        await ui.sees("revokes all")
        assert not agents.workspaces["wrkspc_1"]["archived_at"]
        await agree(ui, "Archive permanently")
        await ui.sees("Create a workspace")
        assert agents.workspaces["wrkspc_1"]["archived_at"]
        await ui.press("escape")
        await ui.enter("/files")
        await ui.click("old.csv")
        await ui.click("Delete …")
        await agree(ui, "Delete permanently")
        await ui.until(lambda: not api.files)


async def test_raising_the_budget_lets_it_go_on(agents):
    agents.turn = lambda session, prompt: setattr(session, "cents", 500) or "budget_reached"
    async with running() as ui:
        await started(ui)
        await ui.sees("reached its budget", "over budget · $5.00 of $5.00")
        await ui.idle()
        await ui.enter("/budget 8")
        await ui.until(lambda: ui.main.conversation.turns and ui.shows("of $8.00"))
        agents.last.say("The rest."), agents.last.rest()
        await ui.sees("The rest.", "idle · $5.03 of $8.00")


async def test_a_question_can_wait_and_never_covers_another_chat(agents):
    def turn(session, prompt):
        session.use("bash", {"command": "ls"})
        session.wait_until(may_go_on.is_set)
        session.use("write", {})

    agents.turn, may_go_on = turn, threading.Event()
    async with running() as ui:
        await started(ui)
        await ui.sees("Run bash?")
        await ui.press("f3")
        await ui.sees("/catch-up to answer")
        await ui.enter("/catch-up")
        await ui.sees("Run bash?")
        await ui.press("ctrl+y")
        await ui.sees("Ran: ls")
        chat_id = ui.main.conversation.session.id
        await ui.enter("/new")
        await ui.sees("Type below")
        agents.last.go_on(may_go_on)
        await ui.sees("needs your approval to run write")
        assert ui.app.screen is ui.main
        await ui.app.navigation.show_session(chat_id)
        await ui.sees("Run write?")


async def test_esc_while_the_session_is_being_made_sends_nothing(agents, api):
    is_made = threading.Event()
    api.route("POST", "/sessions$", lambda request: is_made.wait(30) and None)
    async with running() as ui:
        await started(ui)
        await ui.sees("Starting the session")
        await ui.press("escape")
        is_made.set()
        await ui.sees("nothing was sent")
        assert (ui.draft, agents.last.received) == ("go", [])
