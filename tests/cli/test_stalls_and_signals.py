"""The real program while its terminal stalls or is resized, and when a signal ends it."""

import os
import signal
import subprocess
import sys

import pytest

from tests.cli.test_process import wait_until
from tests.support import mcp_server
from tests.support.cli import COMMAND
from tests.support.pseudo_terminal import PseudoTerminal
from tests.support.replies import Reply

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
LONG_TEXT = "".join(f"Line {number}: {number**9:x} {'*word* ' * (number % 9)}\n\n" for number in range(1200))


def saved_reply(store):
    return [message for session in store.sessions() for message in store.messages(session.id)][1:]


@pytest.mark.parametrize("ending", ["resumes", "SIGTERM"])
@pytest.mark.parametrize("command", [[], ["ask", "hi"]], ids=["app", "ask"])
def test_a_reply_is_saved_and_signals_work_while_nothing_reads_the_terminal(api, store, command, ending):
    api.script(reply := Reply(LONG_TEXT + "THE END", delta_size=200, per_second=120, hold_after=3))
    with PseudoTerminal([*COMMAND, *command]) as terminal:
        if not command:
            terminal.expect("Ask anything")
            terminal.enter("hi")
        terminal.expect("Line 1:")
        terminal.is_stalled = True
        reply.release()
        wait_until(lambda: [each.status for each in saved_reply(store)] == ["complete"])
        assert saved_reply(store)[0].text.endswith("THE END")
        if ending == "SIGTERM":
            terminal.process.terminate()
            assert terminal.process.wait(30) in (143, -signal.SIGTERM)
            return
        terminal.is_stalled = False
        wait_until(lambda: any("THE END" in row for row in terminal.rows))
        assert any("Line 1199:" in row for row in terminal.rows)


def test_the_app_settles_when_its_first_size_was_wrong(api):
    """A tiling window manager causes this by resizing at launch. With TERM=unknown, Rich assumes 80x25."""
    with PseudoTerminal(COMMAND, env=os.environ | {"TERM": "unknown"}) as terminal:
        terminal.expect("Ask anything")
        terminal.enter("hello")
        terminal.expect("pong")


# It writes its process ID to a file, and does not end when its input is closed.
STUBBORN_SERVER = f"""
import os, runpy, time
open("server.pid", "w").write(str(os.getpid()))
try:
    runpy.run_path({mcp_server.__file__!r}, run_name="__main__")
finally:
    time.sleep(60)
"""


def is_running(process_id):
    try:
        os.kill(process_id, 0)
    except ProcessLookupError:
        return False
    return True


@pytest.mark.parametrize(
    ("command", "number"),
    [
        (["ask", "hi"], "SIGTERM"),
        (["compare", "haiku", "sonnet", "--prompt", "hi"], "SIGHUP"),
        (["eval", "run", "rows.txt", "sonnet"], "SIGTERM"),
    ],
    ids=["ask", "compare", "eval"],
)
def test_a_signal_ends_every_command_with_its_mcp_servers(bench, api, home, store, command, number):
    bench.write("rows.txt", "hi")
    bench.configure(mcpServers={"team": {"command": sys.executable, "args": ["-c", STUBBORN_SERVER]}})
    api.script(*(replies := [Reply("So far. " * 20, hold_after=4) for _ in range(2)]))
    quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    with subprocess.Popen([*COMMAND, *command, "--tool", "team"], **quiet) as process:
        try:
            assert replies[0].holding.wait(30)
            process.send_signal(signal.Signals[number])
            status = process.wait(30)
        finally:
            process.kill()
            if was_left := is_running(server := int((home / "server.pid").read_text())):
                os.kill(server, signal.SIGKILL)
    assert not was_left and status == 128 + signal.Signals[number]
    assert all(each.status == "stopped" for each in saved_reply(store) if each.role == "assistant")


def test_under_nohup_a_hang_up_is_ignored(api):
    api.script(reply := Reply("One two three. " * 9, hold_after=3))
    command = ["nohup", *COMMAND, "ask", "hi"]
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE) as process:
        assert reply.holding.wait(30)
        process.send_signal(signal.SIGHUP)
        reply.release()
        assert process.communicate(timeout=30)[0].count(b"three") == 9 and process.returncode == 0


def test_no_program_is_taken_from_the_working_folder(bench, api, home):
    """Windows always looks there first. An empty entry in PATH makes other systems do the same."""
    for name in ("clip.exe", "an-editor"):
        bench.write(name, f"#!/bin/sh\ntouch {home}/ran\n").chmod(0o700)
    bench.env(PATH=f":.:{os.environ['PATH']}", EDITOR="an-editor")
    with PseudoTerminal(COMMAND) as terminal:
        terminal.expect("Ask anything")
        terminal.enter("hello")
        terminal.expect("pong")
        terminal.send("\x19")
        terminal.expect("characters")
        terminal.enter("/editor")
        wait_until(lambda: (home / "ran").exists() or any("status 127" in row for row in terminal.rows))
    assert not (home / "ran").exists()
