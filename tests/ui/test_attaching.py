"""The finder and the chips."""

import os
import sys

import pytest
from PIL import Image, ImageGrab

from claude_tui.ui import clipboard
from tests.support import mcp_server
from tests.support.app import running
from tests.support.projects import commit, needs_git, plant

pytestmark = pytest.mark.anyio


@pytest.fixture(autouse=True)
def project(home, monkeypatch):
    files = {
        "src/uploader.py": "".join(f"line {number}\n" for number in range(1, 501)),
        "src/my notes/a b.txt": "spaced words",
        "notes.txt": "private words",
        "dist/upl.js": "built words",
        ".gitignore": "dist/",
    }
    monkeypatch.chdir(plant(home / "project", files))
    return home / "project"


def attached(api):
    content = api.calls[-1].body["messages"][-1]["content"]
    return [block["text"].split('"')[1] for block in content[:-1] if block["type"] == "text"]


async def test_a_few_letters_find_a_file_and_choosing_it_makes_a_chip(api, project):
    async with running(size=(80, 24)) as ui:
        await ui.type("explain @upl")
        await ui.sees("› src/uploader.py")
        assert not ui.shows("dist/")
        await ui.press("enter")
        await ui.sees("+ src/uploader.py × ~1.1k tokens")
        assert ui.draft == "explain @src/uploader.py " and not api.calls
        plant(project, {"src/uploader.py": "saved since"})
        await ui.say("")
        assert attached(api) == ["src/uploader.py"] and b"saved since" in api.calls[-1].raw
        assert not ui.main.composer.attachments


@pytest.mark.parametrize(
    ("steps", "names"),
    [
        (["is @notes.txt right? And @dist/upl.js?"], ["notes.txt", "dist/upl.js"]),
        (["@upl:10-12", "tab"], ["src/uploader.py:10-12"]),
        (["@upl", "tab", "backspace", ":3 "], ["src/uploader.py:3"]),
        (["@mynot", "tab", "ab", "tab"], ["src/my notes/a b.txt"]),
        (["@sr", "enter"], ["src/"]),
        (["@src/**/*.txt and"], ["src/**/*.txt"]),
        (["a  b", "left", "left", "@notes.txt", "end"], ["notes.txt"]),
        (["@notes.txt @notes.txt x"], ["notes.txt"]),
        (["mail me@notes.txt, @property or `@notes.txt` x"], []),
        (["```", "ctrl+j", "@notes.txt x"], []),
        (["see @notes.txt", "escape", " x"], []),
        (["see @notes.txt ", "ctrl+w", "x"], []),
        (["see @notes.txt ", "ctrl+u", "alt+y"], ["notes.txt"]),
        (["`cat @notes.txt x` @article{a,b} @/ x"], []),
    ],
)
async def test_what_a_typed_mention_attaches(api, steps, names):
    async with running() as ui:
        for step in steps:
            is_a_key = step in ("tab", "enter", "escape", "backspace", "left", "end") or "+" in step
            await (ui.press(step) if is_a_key else ui.type(step))
        await ui.say("")
    assert attached(api) == names


@pytest.mark.parametrize("pasted", ["see @notes.txt", "@notes.txt", "see @notes.txt!"])
async def test_a_pasted_recalled_or_restored_mention_stays_text(api, pasted):
    async with running() as ui:
        await ui.paste(f"{pasted}x")
        await ui.press("backspace")
        await ui.say("")
        await ui.press("up")
        await ui.say(" again")
        await ui.paste(pasted)
        await ui.press("ctrl+q")
        await ui.until(lambda: ui.app._exit)
    async with running(resume=True) as ui:
        await ui.say("")
    assert len(api.calls) == 3 and b"private words" not in api.calls[-1].raw


async def test_an_edit_drops_or_renews_a_file_with_its_mention(api, project):
    async with running() as ui:
        await ui.say("@notes.txt, @src/uploader.py x")
        await ui.enter("/edit")
        await ui.sees("Editing")
        await ui.press("ctrl+u")
        plant(project, {"notes.txt": "newer"})
        await ui.say("only @notes.txt x")
    assert attached(api) == ["notes.txt"] and b"newer" in api.calls[-1].raw


async def test_a_chip_that_cannot_be_read_holds_the_prompt_back(api):
    async with running() as ui:
        await ui.type("see @notes.txt:5-9 ")
        await ui.sees("only 1 line", "✗ notes.txt:5-9")
        await ui.press("enter")
        await ui.click("×")
        await ui.say("")
    assert [attached(api), len(api.calls)] == [[], 1]


@needs_git
async def test_every_kind_of_chip_survives_a_restart(api, project, monkeypatch, store, write_settings):
    write_settings(f"[mcpServers.team]\n{mcp_server.ENTRY}")
    commit(project, {"notes.txt": "before"})
    plant(project, {"notes.txt": "after"})
    monkeypatch.setattr(clipboard, "_is_remote", lambda: False)
    monkeypatch.setattr(ImageGrab, "grabclipboard", lambda: Image.new("RGB", (300, 200)))
    async with running() as ui:
        await ui.enter("/changes")
        await ui.press("ctrl+v")
        await ui.sees("+ uncommitted changes", "+ clipboard", "300×200")
        await ui.type("@src/uploader.py:1-2 @team:")
        await ui.sees("team:notes://runbook On call")
        await ui.press("tab")
        await ui.until(
            lambda: [bool(chip.attachments) for chip in ui.main.composer.attachments] == [True] * 4
        )
        await ui.press("ctrl+q")
        await ui.until(lambda: ui.app._exit)
    write_settings("")
    monkeypatch.chdir(project.parent)
    async with running() as ui:
        await ui.sees(
            "+ uncommitted changes",
            "300×200",
            "+ src/uploader.py:1-2",
            "+ team:notes://runbook",
            "from ~/project",
        )
        await ui.say("")
        await ui.until(lambda: not ui.main.conversation.writer.has_unsaved_changes)
    sent = api.calls[0].raw.decode()
    assert all(words in sent for words in ("+after", '"image"', "line 2\\n", "The text of notes://runbook."))
    assert not store.rows("SELECT * FROM draft_files")


@pytest.mark.skipif(os.name != "posix", reason="needs a shell")
@pytest.mark.parametrize("length", [10, 10_000])
async def test_a_mention_written_in_the_editor_is_a_chip(api, bench, monkeypatch, length):
    from contextlib import nullcontext

    from tests.support import app

    monkeypatch.setattr(app, "waits_on_the_event_loop", lambda: nullcontext([]))  # the editor does, by design
    words = f" {'x' * length} @src/uploader.py:1."
    bench.env(EDITOR=bench.command(f"import sys; open(sys.argv[1], 'a').write({words!r})"))
    async with running() as ui:
        monkeypatch.setattr(ui.app, "suspend", nullcontext)
        await ui.paste("pasted @notes.txt")
        await ui.press("ctrl+g")
        await ui.sees("+ src/uploader.py:1")
        await ui.say("")
    assert attached(api) == ["src/uploader.py:1"]


async def test_a_servers_state_prompts_and_errors_are_in_view(api, write_settings):
    broken = f'command = "{sys.executable}"\nargs = ["-c", "exit(\'no licence\')"]'
    write_settings(
        f'[chat]\ntools = ["team", "bad"]\n[mcpServers.team]\n{mcp_server.ENTRY}[mcpServers.bad]\n{broken}'
    )
    async with running(size=(100, 40)) as ui:
        await ui.type("/trip")
        await ui.sees("/team:plan-trip CITY [DAYS] Plans a trip")
        await ui.press("enter")
        await ui.on_screen("TextQuestion")
        await ui.enter("Oslo")
        await ui.sees("Plan some days in Oslo.", "30×20")
        await ui.press("ctrl+u", "backspace")
        await ui.enter("/team:plan-trip days=3 New York")
        await ui.until(lambda: ui.draft == "Plan 3 days in New York.")
        await ui.press("f2")
        await ui.on_screen("SettingsDialog")
        await ui.click("Tools")
        await ui.sees("ready · 11 tools, 1 prompt, 1 resource", "crash, echo", "✗ failed", "no licence")
        await ui.press("escape")
        await ui.say("")
    assert b"team__echo" in api.calls[0].raw and b'"image"' in api.calls[0].raw


async def test_a_chat_keeps_its_folder_and_the_browser_filters_by_it(api, project, monkeypatch):
    async with running() as ui:
        await ui.say("about the project")
    monkeypatch.chdir(plant(project.parent / "other", {"upload.md": ""}))
    async with running(resume=True) as ui:
        await ui.type("@upl")
        await ui.sees("in ~/project", "src/uploader.py")
        await ui.press("ctrl+u", "ctrl+n")
        await ui.until(lambda: not ui.branch)
        await ui.say("about the other")
        await ui.press("ctrl+o")
        browser = await ui.on_screen("Browser")
        for folder, title in [(project, "about the project"), (project.parent / "other", "about the other")]:
            browser.folder.value = str(folder)
            await ui.until(lambda title=title: [each.title for each in browser.entries] == [title])
        await ui.press("escape")
        await ui.on_screen("ChatScreen")
        await ui.enter("/folder ../project")
        await ui.sees("in ~/project")
