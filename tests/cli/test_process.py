"""The real program in a pseudo-terminal: kills, signals, crashes and other programs."""

import os
import re
import signal
import sys
import time

import pyte
import pytest

from claude_tui import __version__
from claude_tui.config.paths import Paths
from tests.support import kills
from tests.support.cli import COMMAND, run_cli
from tests.support.pseudo_terminal import PseudoTerminal
from tests.support.replies import Reply
from tests.support.server import API_KEY

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
LEAVE_FULL_SCREEN = b"\x1b[?1049l"


def wait_until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_after_kill_9_the_reply_is_interrupted_and_the_draft_is_back(api, store):
    api.script(Reply("Saved before death. Never sent.", hold_after=3))
    with PseudoTerminal(COMMAND) as terminal:
        terminal.expect("Ask anything")
        terminal.enter("my prompt")
        terminal.expect("Saved before")
        terminal.send("my draft")
        session = store.session("last").id
        wait_until(lambda: store.session(session).draft == "my draft" and store.messages(session)[-1].text)
        assert store.messages(session)[-1].status == "streaming"
    with PseudoTerminal([*COMMAND, "--continue"]) as terminal:
        for words in ("my prompt", "Saved before death.", "Interrupted", "my draft"):
            terminal.expect(words)
        terminal.send("\x11")
        assert terminal.exit_status() == 0


@pytest.mark.parametrize("work", kills.WORK)
def test_kills_at_random_moments_lose_nothing(api, home, work):
    assert [fault for seed in range(2) if (fault := kills.trial(work, seed, api, home / f"{seed}"))] == []


def test_ctrl_c_ends_ask_with_130_and_keeps_the_text(api, store):
    api.script(Reply("**Rendered** so far. And never the rest.", hold_after=3))
    with PseudoTerminal([*COMMAND, "ask", "hi"]) as terminal:
        terminal.expect("Rendered so far.")
        terminal.process.send_signal(signal.SIGINT)
        assert terminal.exit_status() == 130 and b"Traceback" not in terminal.raw
    assert store.messages(store.session("last").id)[-1].status == "stopped"


def test_ask_prints_a_tall_drawing_once(api):
    messages = "".join(f"A->>B: step {n}.\n" for n in range(30))
    api.script(Reply(f"```mermaid\nsequenceDiagram\n{messages}```\n\nEnd.", per_second=100))
    with PseudoTerminal([*COMMAND, "ask", "hi"], (80, 24)) as terminal:
        assert terminal.exit_status() == 0
    screen = pyte.HistoryScreen(80, 24, history=500)
    pyte.ByteStream(screen).feed(bytes(terminal.raw))
    above = ["".join(row[x].data for x in range(80)) for row in screen.history.top]
    printed = "\n".join(above + screen.display)
    assert printed.count("step 0.") == printed.count("step 29.") == 1 and "->>" not in printed


@pytest.mark.parametrize(
    ("end", "status"), [("SIGTERM", 143), ("SIGHUP", 129), ("SIGINT", 130), ("closed", 129)]
)
def test_a_signal_or_the_end_of_input_saves_restores_and_exits(api, store, end, status):
    api.script(Reply("Saved before death. Never sent.", hold_after=3))
    with PseudoTerminal(COMMAND) as terminal:
        terminal.expect("Ask anything")
        terminal.enter("my prompt")
        terminal.expect("Saved before")
        terminal.send("my draft")
        terminal.expect("my draft")
        terminal.close() if end == "closed" else terminal.process.send_signal(getattr(signal, end))
        assert terminal.exit_status() == status
        if end != "closed":
            last = terminal.raw.rpartition(b"my draft")[2]
            assert all(code in last for code in (LEAVE_FULL_SCREEN, b"?1003l", b"?25h", b"?2004l", b"[<u"))
            assert not terminal.is_raw
    session = store.session("last")
    reply = store.messages(session.id)[-1]
    assert (session.draft, reply.status) == ("my draft", "stopped") and reply.text.startswith("Saved before")


def test_ctrl_c_in_the_editor_does_not_end_the_app(api, monkeypatch):
    monkeypatch.setenv("EDITOR", "kill -INT $PPID; printf edited >>")
    with PseudoTerminal(COMMAND) as terminal:
        terminal.expect("Ask anything")
        terminal.send("\x07")
        terminal.expect("edited")
        terminal.enter("!")
        terminal.expect("pong")


def test_an_editor_that_returns_at_once_is_told_to_wait(api, monkeypatch):
    monkeypatch.setenv("EDITOR", "true")
    with PseudoTerminal(COMMAND) as terminal:
        terminal.expect("Ask anything")
        terminal.send("typed\x07")
        terminal.expect("wait flag")
        assert any("typed" in row for row in terminal.rows)


def test_a_crash_saves_the_draft_restores_the_terminal_and_shows_no_secret(api, store):
    api.script(reply := Reply("Words", hold_after=1))
    sabotage = (
        "import os\nfrom claude_tui import cli\nfrom claude_tui.render.message_view import MessageView\n"
        "def broken(self, width, local='a-local-' + 'value'):\n"
        "    raise ValueError(os.environ['ANTHROPIC_API_KEY'])\n"
        "sections = MessageView.sections\n"
        "MessageView.sections = lambda self, width: (\n"
        "    broken if self.message.text == 'Words' else sections)(self, width)\ncli.main()"
    )
    with PseudoTerminal([sys.executable, "-c", sabotage]) as terminal:
        terminal.expect("Ask anything")
        terminal.enter("hello")
        terminal.expect("▌ hello")
        terminal.send("my draft")
        terminal.expect("my draft")
        reply.release()
        assert terminal.exit_status() == 1
    assert store.session("last").draft == "my draft"
    after = terminal.raw.rpartition(LEAVE_FULL_SCREEN)[2].decode()
    log = Paths.find().log.read_text()
    assert "hit a bug: ValueError: [secret]" in after and "Traceback" not in after and "in broken" in log
    assert API_KEY not in after + log and "a-local-value" not in after + log


def test_the_editor_and_suspending_both_come_back(api, monkeypatch):
    monkeypatch.setenv("EDITOR", "printf ' and edited\\r\\n' >>")
    with PseudoTerminal(COMMAND) as terminal:
        terminal.expect("Ask anything")
        terminal.send("typed")
        terminal.expect("typed")
        terminal.send("\x07")
        terminal.expect("typed and edited")
        terminal.send("\x1a")
        assert os.WIFSTOPPED(os.waitpid(terminal.process.pid, os.WUNTRACED)[1])
        mark = terminal.mark()
        terminal.process.send_signal(signal.SIGCONT)
        terminal.expect("typed and edited", mark)
        terminal.send("\r")
        terminal.expect("1 out")
        terminal.send("\x03")
        terminal.expect("again to quit")
        terminal.send("\x03")
        assert terminal.exit_status() == 0


def test_no_color_and_the_keyboard_and_mouse_settings(api, monkeypatch, write_settings):
    write_settings("[ui]\nkitty_keyboard = false\nmouse = false")
    monkeypatch.setenv("NO_COLOR", "1")
    api.script("# Head\n\n```python\nimport this\n```")
    with PseudoTerminal(COMMAND) as terminal:
        terminal.expect("Ask anything")
        terminal.enter("hello")
        terminal.expect("import this")
    codes = {code for each in re.findall(rb"\x1b\[([\d;]*)m", terminal.raw) for code in each.split(b";")}
    assert b"1" in codes and all(int(code or 0) < 30 for code in codes)
    assert b"\x1b[?1003h" not in terminal.raw and b"\x1b[>" not in terminal.raw


def test_the_app_leaves_a_newer_database_alone(api, store):
    store.rows("PRAGMA user_version = 99")
    with PseudoTerminal(COMMAND) as terminal:
        assert terminal.exit_status() == 1
    assert b"newer claude-tui" in terminal.raw and b"hit a bug" not in terminal.raw


def test_version_help_and_completion(monkeypatch):
    assert __version__ in run_cli("--version").out
    assert "Examples:" in run_cli("--help").out and "Examples:" in run_cli("ask", "--help").out
    assert "_CLAUDE_TUI_COMPLETE" in run_cli("completion", "zsh").out
    assert "needs a terminal" in run_cli().err
    for name, value in {
        "_CLAUDE_TUI_COMPLETE": "bash_complete",
        "COMP_WORDS": "claude-tui ask -m op",
        "COMP_CWORD": "3",
    }.items():
        monkeypatch.setenv(name, value)
    assert run_cli().out.split() == ["plain,opus"]
