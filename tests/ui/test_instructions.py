"""Instructions, projects, saved prompts, past chats, quotes, temporary chats and titles, in the app."""

import asyncio
import json

import pytest

from claude_tui.chat import instructions
from claude_tui.config.paths import Paths
from claude_tui.ui.commands import instructions as instruction_commands
from tests.support.app import running
from tests.support.cli import run_cli
from tests.support.places import Place, connect_all, place_of
from tests.support.replies import Failure, Reply, tool_use

pytestmark = pytest.mark.anyio
OFFER = "Should Claude follow the instructions in CLAUDE.md"


@pytest.fixture
def repo(bench, api, monkeypatch):
    bench.write("repo/CLAUDE.md", "Use tabs.")
    bench.write("claude-tui/instructions.md", "I use uv.")
    monkeypatch.chdir(bench.home / "repo")
    return bench.home / "repo"


async def ask(*arguments):
    assert (await asyncio.to_thread(run_cli, "ask", *arguments)).status == 0


def system(api):
    return "".join(block["text"] for block in api.calls[-1].body.get("system", ()))


def added_instructions(api):
    message = api.calls[-1].body["messages"][-1]
    assert message["role"] == "system"
    return message["content"][0]["text"]


async def test_a_folders_files_are_used_only_after_the_user_agrees_and_that_is_remembered(repo, api):
    async with running() as ui:
        await ui.sees(f"{OFFER} (~3 tokens)?")
        await ui.say("ignore the offer")
        assert (
            "I use uv." in system(api) and instructions.today() in system(api) and "tabs" not in system(api)
        )
        assert not ui.shows(OFFER)
        await ui.press("ctrl+n")
        await ui.sees(OFFER)
        await ui.press("f8")
        await ui.sees("Chats in this folder now follow CLAUDE.md")
        await ui.say("hi")
        assert "Use tabs." in system(api)
    async with running() as ui:
        await ui.say("at once")
        assert "Use tabs." in system(api) and not ui.shows(OFFER)
    async with running(no_instructions=True) as ui:
        await ui.say("hi")
        assert system(api) == ""


async def test_a_refusal_is_remembered_and_can_be_changed(repo, api):
    async with running() as ui:
        await ui.sees(OFFER)
        await ui.press("escape")
        await ui.sees("Those files will not be used")
    async with running() as ui:
        await ui.say("hi")
        assert "tabs" not in system(api) and not ui.shows(OFFER)
        await ui.enter("/instructions")
        await ui.sees("CLAUDE.md (~3 tokens): off", *system(api).split("\n\n")[0::2])
        await ui.click("Turn a file on or off")
        await ui.on_screen("Picker")
        await ui.press("enter")
        await ui.sees("CLAUDE.md is on")
        await ui.say("again")
        assert "Use tabs." in added_instructions(api)


async def test_a_changed_file_is_only_offered_and_the_copy_survives_an_edit_and_a_summary(repo, api):
    async with running() as ui:
        await ui.sees(OFFER)
        await ui.press("f8")
        await ui.sees("now follow")
        await ui.say("first")
    (repo / "CLAUDE.md").write_text("Use spaces.")
    async with running(resume=True) as ui:
        await ui.sees("The instructions have changed: CLAUDE.md")
        await ui.press("tab", "k", "e")
        await ui.until(lambda: ui.draft == "first")
        await ui.say(" edited")
        assert "Use tabs." in system(api)
    async with running(resume=True) as ui:
        await ui.sees("The instructions have changed")
        await ui.press("f8")
        await ui.sees("This chat now uses the new instructions")
    async with running(resume=True) as ui:
        await ui.press("ctrl+r")
        await ui.idle(5)
        updated = system(api)
        await ui.say("second")
        await ui.enter("/compact")
        await ui.sees("continues from the summary")
        await ui.say("third")
        assert system(api) == updated and "Use spaces." in updated and "tabs" not in updated


async def test_agreeing_in_one_folder_does_not_cover_another_folders_file(bench, repo, api):
    bench.write("other/CLAUDE.md", "Something else.")
    await ask("--instructions", "first")
    async with running(resume=True) as ui:
        await ui.enter("/cd ../other")
        await ui.sees(OFFER)


async def test_remember_and_editing_apply_to_this_chat(bench, api, monkeypatch):
    path = bench.write("claude-tui/instructions.md", "")
    path.write_bytes("Café\r\nTwo".encode("utf-16"))

    async def edit(context, chosen):
        await asyncio.to_thread(chosen.write_text, "Edited.")

    monkeypatch.setattr(instruction_commands, "run_editor", edit)
    async with running() as ui:
        await ui.say("hi")
        await ui.enter("/remember I use uv")
        await ui.sees("This chat and new ones will use it")
        await ui.say("again")
        assert "Café\nTwo" in system(api) and "- I use uv" in added_instructions(api)
        assert path.read_bytes() == "Café\r\nTwo\r\n- I use uv\r\n".encode("utf-16")
        await ui.enter("/instructions")
        await ui.click("Edit a file")
        await ui.on_screen("Picker")
        await ui.press("enter")
        await ui.until(lambda: "Edited." in str(ui.branch))
        await ui.say("once more")
        assert "Edited." in system(api)


async def test_a_project_is_picked_from_recent_folders_and_filters_the_sidebar(repo, api, monkeypatch):
    await ask("In the repo")
    monkeypatch.chdir(repo.parent)
    await ask("At home")
    async with running((120, 30)) as ui:
        await ui.sees("At home", "In the repo")
        await ui.enter("/project")
        await ui.on_screen("Picker")
        await ui.enter("repo")
        await ui.sees("Project: repo", "In the repo", OFFER)
        assert not ui.shows("At home") and ui.main.conversation.folder == repo
        await ui.enter("/project")
        await ui.on_screen("Picker")
        await ui.enter("All chats")
        await ui.sees("At home")


async def test_a_saved_prompt_is_completed_and_expands_into_the_draft(bench, repo, api):
    bench.write("repo/a.py", "CODE")
    bench.write(
        "repo/.claude/commands/explain.md", "---\ndescription: Explain a file\n---\nExplain @$0 simply."
    )
    async with running() as ui:
        await ui.type("/expl")
        await ui.sees("/explain [TEXT] Explain a file")
        await ui.press("enter")
        await ui.enter("a.py")
        await ui.until(lambda: ui.draft == "Explain @a.py simply.")
        assert not api.calls
        await ui.say("")
        assert b"CODE" in api.calls[0].raw


async def test_the_draft_is_saved_as_a_prompt_and_stays_in_the_box(api):
    async with running() as ui:
        await ui.type("Review $ARGUMENTS")
        await ui.press("ctrl+j")
        await ui.enter("/save-prompt review")
        await ui.sees("as /review")
        assert ui.draft == "Review $ARGUMENTS" and not api.calls
        await ui.press("ctrl+u")
        await ui.enter("/review this")
        await ui.until(lambda: ui.draft == "Review this")
        await ui.press("ctrl+u")
        await ui.enter("/save-prompt review Other text")
        await ui.on_screen("Confirmation")
        await ui.press("enter")
    assert (Paths.find().prompts / "review.md").read_text() == "Review $ARGUMENTS\n"


async def test_a_chat_and_a_page_are_attached_with_an_at_sign(api):
    api.script("Five attempts.")
    await ask("Retry design")
    api.route("GET", "/page", lambda request: (200, "<h1>The page</h1>", {"content-type": "text/html"}))
    async with running() as ui:
        await ui.type("@retry")
        await ui.sees("Retry design Chat,")
        await ui.press("enter")
        await ui.sees("+ Chat: Retry design")
        await ui.say(f"and (@{api.url}/page).")
    sent = json.dumps(api.calls[-1].body)
    assert "Assistant: Five attempts." in sent and "# The page" in sent
    assert [request.path for request in api.requests if request.method == "GET"] == ["/page"]


async def test_a_link_under_the_reply_opens_the_past_chat(api):
    api.script("Five attempts.", Reply(tool_use("past_chats", {"query": "attempts"}), stop_reason="tool_use"))
    await ask("Retry design")
    async with running(tools=("past_chats",)) as ui:
        await ui.enter("What did we decide?")
        await ui.on_screen("ApprovalDialog")
        await ui.press("ctrl+y")
        await ui.sees('Searched past chats: "attempts"', "Past chat: Retry design")
        await ui.idle()
        x, y = ui.locate("Retry design chat:")
        await ui.pilot.click(offset=(x + len("Retry design chat:"), y))
        await ui.until(lambda: ui.main.conversation.session.title == "Retry design")


async def test_fetch_url_shows_the_whole_address_and_asks_each_time(api):
    url = f"{api.url}/{'a' * 150}/END"
    api.script(Reply(tool_use("fetch_url", {"url": url}), stop_reason="tool_use"))
    async with running((80, 24), tools=("fetch_url",)) as ui:
        await ui.enter("Read it")
        dialog = await ui.on_screen("ApprovalDialog")
        assert url in "".join(line.text for line in dialog.page.lines) and not ui.shows("This chat (")
        await ui.press("ctrl+n")
        await ui.idle(4)
    assert all(request.method == "POST" for request in api.requests)


async def test_a_block_or_a_paragraph_is_quoted(api):
    api.script("First.\n\n```sh\nls\n\npwd\n```\n\nLast one.")
    async with running() as ui:
        await ui.say("hi")
        await ui.enter("/quote")
        await ui.on_screen("Picker")
        await ui.enter("last")
        await ui.until(lambda: ui.draft == "> Last one.\n\n")
        await ui.press("tab", "right_square_bracket", "q")
        await ui.until(lambda: ui.draft == "> Last one.\n\n> ```sh\n> ls\n>\n> pwd\n> ```\n\n")


@pytest.mark.parametrize("by_flag", [True, False])
async def test_a_temporary_chat_is_marked_and_leaves_nothing_on_disk(api, home, by_flag):
    await ask("An earlier chat")
    api.unscripted = lambda body: "PRIVATE reply"
    async with running(no_save=by_flag) as ui:
        if not by_flag:
            await ui.enter("/temporary")
        await ui.sees("This chat is temporary")
        await ui.say("PRIVATE prompt")
        assert "temporary" in ui.rows[-1]
        for command, words in (("/fork", "cannot be forked"), ("/retitle", "The title is now")):
            await ui.enter(command)
            await ui.sees(words)
        await ui.type("PRIVATE draft")
        await ui.press("ctrl+n")
        await ui.sees("nothing of it was saved")
        assert ui.main.conversation.saving != by_flag
    assert not [path for path in home.rglob("*") if path.is_file() and b"PRIVATE" in path.read_bytes()]


async def test_retitle_uses_the_cheapest_model_within_the_restriction_and_is_counted(bench, server):
    connect_all(bench)
    async with running(profile="guarded-eu", model="opus") as ui:
        await ui.say("How do I back off?")
        server.script('**"Backing off politely."**')
        await ui.enter("/retitle")
        await ui.sees("The title is now “Backing off politely”")
        assert "haiku" in server.calls[-1].model and place_of(server.calls[-1]) == Place("eu", "g1")
        server.script(Failure(403, "permission_error"), "By the chat's own model")
        await ui.enter("/retitle")
        await ui.sees("“By the chat's own model” (Opus")
    assert "haiku" in run_cli("usage").out.lower()
    assert "By the chat's own model" in run_cli("sessions", "list").out


async def test_automatic_titles_are_off_by_default_and_follow_only_the_first_reply(bench, api):
    async with running() as ui:
        await ui.say("one")
    assert len(api.calls) == 1
    bench.configure(ui={"auto_title": True})
    api.script("Reply", "A good title")
    async with running() as ui:
        await ui.say("one")
        await ui.sees("A good title")
        await ui.say("two")
    assert len(api.calls) == 4
