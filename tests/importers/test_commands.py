"""`claude-tui export` and `claude-tui import`, as a user runs them."""

import json
import os
import subprocess
import sys

import pytest

from tests.importers import samples as s

COMMAND = [sys.executable, "-m", "claude_tui"]


def run(*arguments, **more):
    return subprocess.run([*COMMAND, *arguments], capture_output=True, encoding="utf-8", **more)


@pytest.fixture
def saved(store):
    for chat in (s.rich_chat(), s.comparison_chat()):
        store.add_chat(chat)


def test_all_sessions_move_to_another_home(saved, home):
    assert run("export", "--all", "-o", "all.json").stderr == "Exported 2 chats to all.json.\n"
    elsewhere = os.environ | {"CLAUDE_TUI_HOME": str(home / "other")}
    done = run("import", "all.json", env=elsewhere)
    assert (done.returncode, done.stdout, done.stderr) == (0, "Added 2 chats.\n", "")
    again = run("export", "--all", "--format", "json", env=elsewhere).stdout
    first, second = (json.loads(text)["sessions"] for text in ((home / "all.json").read_text("utf-8"), again))
    assert len(first) == 2 and all(session in second for session in first)


def test_a_folder_gets_a_file_a_session_and_nothing_is_replaced_unasked(saved, home):
    assert run("export", "0a1b", "-o", "out/").returncode == 0
    (first,) = (home / "out").iterdir()
    assert first.name == "Retry design for the uploader-0a1b2c3d4e5f.md"
    first.write_text("Mine")
    refused = run("export", "--all", "-o", "out")
    assert refused.returncode == 2 and "--force" in refused.stderr
    assert [path.read_text() for path in (home / "out").iterdir()] == ["Mine"]
    assert run("export", "--all", "-o", "out", "--force", "--thinking").returncode == 0
    assert "collide again" in first.read_text("utf-8") and len(list((home / "out").iterdir())) == 2


@pytest.mark.parametrize(
    ("arguments", "status", "why"),
    [
        ([], 2, "Specify exactly one of"),
        (["nope"], 2, "No chat has"),
        (["last", "-o", "chat.pdf"], 2, "--format"),
        (["last", "-o", "missing/chat.md"], 1, "Could not write"),
        (
            ["last", "--format", "md", "--force", "-o", "claude-tui/history.db"],
            2,
            "is the chat history database",
        ),
    ],
)
def test_export_says_what_is_wrong(saved, arguments, status, why):
    done = run("export", *arguments)
    assert (done.returncode, done.stdout) == (status, "") and why in done.stderr


def test_import_fails_if_any_part_does(store, home):
    s.write_json(home / "good.json", s.request_body())
    s.write_json(home / "mixed.json", [{"title": "\x1b[2J"}, s.gpt_conversation()])
    done = run("import", "mixed.json", "good.json")
    assert (done.returncode, done.stdout) == (1, "Added 2 chats, 1 failed.\n")
    assert done.stderr.startswith("mixed.json: Chat 1") and "\x1b" not in done.stderr


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_import_shows_a_progress_bar_on_a_terminal(home):
    ours, theirs = os.openpty()
    try:
        s.write_json(home / "body.json", s.request_body())
        subprocess.run([*COMMAND, "import", "body.json"], stderr=theirs, stdout=theirs, check=True)
        shown = b""
        while b"Added" not in shown:
            shown += os.read(ours, 4096)
    finally:
        os.close(ours)
        os.close(theirs)
    assert b"100%" in shown


def test_heavy_libraries_load_only_for_the_format_that_needs_them(saved):
    profiled = os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}
    lines = run("export", "--all", "--format", "text", env=profiled).stderr.splitlines()
    loaded = {line.rpartition("|")[2].strip() for line in lines}
    assert "sqlite3" in loaded and not loaded & {
        "markdown_it",
        "pygments",
        "PIL",
        "ijson",
        "textual",
        "httpx",
    }
