"""The line-by-line chat of `--plain`, through pipes and in a pseudo-terminal."""

import os
import signal
import subprocess

import pytest

from tests.support.cli import COMMAND, run_cli
from tests.support.pseudo_terminal import PseudoTerminal
from tests.support.replies import Reply, tool_use

needs_a_pty = pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")


def chat(*lines, flags=()):
    typed = "".join(f"{line}\n" for line in lines)
    done = subprocess.run(
        [*COMMAND, "--plain", *flags], input=typed, capture_output=True, encoding="utf-8", timeout=60
    )
    assert done.returncode == 0, done.stderr
    return done.stdout, done.stderr


def test_prompts_commands_and_attachments_share_the_history_with_the_app(api, home):
    (home / "notes.txt").write_text("The code is 42.")
    api.script("First **answer**", "Second answer")
    out, err = chat(
        "/system Be brief.",
        "/effort low",
        "/tools search",
        "Read @notes.txt\\",
        "please",
        "//usr is a folder",
        "/cost",
        "/export",
        "/modle",
        "/theme",
        "/exit",
        "never sent",
    )
    assert "First **answer**\n" in out and "Second answer\n" in out
    assert "Attached notes.txt." in err and "$" in err
    assert "Did you mean /model?" in err and "/theme works only in the full-screen app" in err
    first, second = (call.body for call in api.calls)
    assert (
        first["system"][0]["text"].startswith("Be brief.\n\nToday's date is ")
        and first["output_config"]["effort"] == "low"
    )
    assert first["tools"][0]["name"] == "web_search" and "The code is 42." in str(first["messages"])
    assert first["messages"][0]["content"][-1]["text"] == "Read @notes.txt\nplease"
    assert second["messages"][-1]["content"][0]["text"] == "/usr is a folder"
    assert "Second answer" in next(home.glob("*.md")).read_text("utf-8")
    assert "Second answer" in run_cli("export", "last").out


def test_an_old_chat_can_be_found_and_continued(api):
    run_cli("ask", "About penguins")
    run_cli("ask", "About tea")
    out, err = chat("/resume penguins", "/resume 1", "more", "/clear", "fresh")
    assert "1. About penguins" in err and "About tea" not in err and "You: About penguins" in out
    assert [len(call.body["messages"]) for call in api.calls] == [1, 1, 3, 1]


@pytest.mark.parametrize(("answers", "is_read"), [(["y"], True), (["n"], False), ([], False)])
def test_a_tool_runs_only_after_a_yes(api, home, answers, is_read):
    (home / "a.txt").write_text("the contents")
    api.script(Reply(tool_use("read_file", {"path": "a.txt"}), stop_reason="tool_use"), "done")
    _, err = chat("go", *answers, flags=["--tool", "files"])
    assert "Claude wants to run read_file" in err
    assert ("the contents" in str(api.calls[1].body)) == is_read and len(api.calls) == 2


def test_a_line_that_is_no_answer_denies_the_tool_and_is_the_next_prompt(api, home):
    (home / "a.txt").write_text("the contents")
    api.script(Reply(tool_use("read_file", {"path": "a.txt"}), stop_reason="tool_use"), "done")
    chat("go", "my next prompt", flags=["--tool", "files"])
    assert "the contents" not in str(api.calls[-1].body) and "my next prompt" in str(api.calls[2].body)


def test_without_a_connection_it_says_so_and_stays_open():
    _, err = chat("hello", "/help")
    assert "Not connected." in err and "Error:" in err and "/model [MODEL]: Change the model." in err


@needs_a_pty
def test_a_dumb_terminal_gets_plain_mode_without_escape_codes_and_ctrl_c_stops_only_the_reply(api, store):
    api.script(Reply("The start \x1b[31mof it, and a lot more than that to follow", hold_after=3), "Next")
    with PseudoTerminal(COMMAND, env=os.environ | {"TERM": "dumb"}) as terminal:
        terminal.expect("> ")
        terminal.send("one\r")
        terminal.expect("The start")
        mark = terminal.mark()
        terminal.process.send_signal(signal.SIGINT)
        terminal.expect("/continue", after=mark)
        terminal.expect("\n> ", after=len(terminal._text) - 8)
        terminal.send("two\x01zero \r")  # Ctrl+A goes to the start of the line.
        terminal.expect("Next")
        terminal.send("/quit\r")
        assert terminal.exit_status() == 0
        assert b"\x1b" not in terminal.raw
    messages = store.messages(store.session("last").id)
    assert [message.status for message in messages[1::2]] == ["stopped", "complete"]
    assert messages[2].text == "zero two"


@needs_a_pty
@pytest.mark.parametrize("term", ["dumb", "xterm-256color"])
def test_pasted_lines_are_one_prompt_and_the_alternate_screen_is_not_used(api, term):
    with PseudoTerminal([*COMMAND, "--plain"], env=os.environ | {"TERM": term}) as terminal:
        terminal.expect("> ")
        terminal.send("one\rtwo\rthree\r")
        terminal.expect("pong")
        assert b"\x1b[?1049h" not in terminal.raw
    assert [call.body["messages"][0]["content"][0]["text"] for call in api.calls] == ["one\ntwo\nthree"]
