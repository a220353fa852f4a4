"""The real app on two emulators: after anything, the screen is what a full repaint gives.

SCREEN_SEEDS=20 tries more.
"""

import os
import random
import shlex
import shutil
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

from benchmarks import material
from claude_tui.config.paths import Paths
from tests.support.cli import COMMAND
from tests.support.pseudo_terminal import PseudoTerminal
from tests.support.replies import Reply

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
SEEDS = int(os.environ.get("SCREEN_SEEDS", 1))
F1, F3, F5, PAGE_UP, PAGE_DOWN, ESCAPE = "\x1bOP", "\x1bOR", "\x1b[15~", "\x1b[5~", "\x1b[6~", "\x1b[27u"
WHEEL_UP, WHEEL_DOWN = "\x1b[<64;60;8M", "\x1b[<65;60;8M"
KEYS = [WHEEL_UP, WHEEL_UP * 2, WHEEL_DOWN, PAGE_UP, PAGE_DOWN, F3, "word ", "日本", "\x7f", "\x1b[1;5F"]
WIDE = "日本語の行 ⚠️ 👨‍👩‍👧 e\u0301 क्षि שלום 👍 and more\n\n"
WIDE += "| 表 | b |\n|-|-|\n| 👍 | 한글 |\n\n$$\\frac{a}{b}$$\n\n"


class Pyte:
    def __init__(self, terminal):
        self.send, self.resize, self._terminal = terminal.send, terminal.resize, terminal

    def picture(self):
        screen = self._terminal.screen
        return [[screen.buffer[y][x] for x in range(screen.columns)] for y in range(screen.lines)]

    def text(self):
        return "\n".join(self._terminal.rows)

    def wipe(self):
        self._terminal.screen.erase_in_display(2)


class Tmux:
    def __init__(self, socket):
        self._socket = socket

    def run(self, *arguments):
        command = ["tmux", "-u", "-S", self._socket, "-f", os.devnull, *arguments]
        return subprocess.run(command, check=True, capture_output=True, encoding="utf-8").stdout

    def send(self, keys):
        self.run("send-keys", "-H", *(f"{byte:x}" for byte in keys.encode()))

    def resize(self, columns, rows):
        self.run("resize-window", "-x", str(columns), "-y", str(rows))

    def picture(self):
        return self.run("capture-pane", "-p", "-e", "-N").split("\n")

    def text(self):
        return self.run("capture-pane", "-p")

    def wipe(self):
        Path(self.run("display", "-p", "#{pane_tty}").strip()).write_text("\x1b[2J")


@contextmanager
def in_pyte():
    with PseudoTerminal(COMMAND, (110, 30)) as terminal:
        yield Pyte(terminal)


@contextmanager
def in_tmux():
    if not shutil.which("tmux"):
        pytest.skip("tmux is not installed")
    with tempfile.TemporaryDirectory() as folder:  # a socket's path must be short
        tmux = Tmux(f"{folder}/socket")
        tmux.run("new-session", "-d", "-x", "110", "-y", "30", shlex.join(COMMAND))
        try:
            yield tmux
        finally:
            tmux.run("kill-server")


def until(condition):
    deadline = time.monotonic() + 20
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def at_rest(terminal):
    pictures = []
    until(
        lambda: (
            pictures.append(terminal.picture()) or (len(pictures) > 8 and pictures[-8:] == pictures[-1:] * 8)
        )
    )
    return pictures[-1]


def assert_as_if_repainted(terminal):
    before = at_rest(terminal)
    terminal.wipe()
    until(lambda: not terminal.text().strip())
    terminal.send(F5)
    until(lambda: terminal.text().strip())
    assert at_rest(terminal) == before


@pytest.mark.parametrize("seed", range(SEEDS))
@pytest.mark.parametrize("emulated", [in_pyte, in_tmux])
def test_streaming_scrolling_dialogs_and_resizes_leave_nothing_behind(api, store, emulated, seed):
    rng = random.Random(f"{emulated.__name__}{seed}")
    material.fill(Paths.find().database, 30, 2)
    with emulated() as terminal:
        until(lambda: "Ask anything" in terminal.text())
        for turn in range(2):
            words = WIDE.join(material.markdown(900, "drawings", rng.random()) for _ in range(2))
            api.script(Reply(words, per_second=150))
            terminal.send(f"\x15go{turn}")
            until(lambda turn=turn: f"go{turn}" in terminal.text())
            at_rest(terminal)
            terminal.send("\r")
            until(lambda turn=turn: len(api.calls) > turn)
            for _ in range(10):
                terminal.send(rng.choice(KEYS))
                time.sleep(0.15)
            until(lambda: store.messages(store.session("last").id)[-1].status == "complete")
            assert_as_if_repainted(terminal)
            terminal.resize(rng.randrange(60, 140), rng.randrange(16, 40))
            at_rest(terminal)
            for _ in range(12):
                terminal.send(rng.choice(KEYS))
                time.sleep(0.03)
            if turn == 0:
                terminal.send(F1)
                until(lambda: "Esc closes" in terminal.text())
                terminal.send("\t" + PAGE_DOWN + "\x1b[B" * 3)
                assert_as_if_repainted(terminal)
                terminal.send(ESCAPE)
                until(lambda: "Esc closes" not in terminal.text())
            terminal.send("\x1b[1;5F" + WHEEL_UP)
        assert_as_if_repainted(terminal)


def test_a_resize_there_and_back_repaints(api):
    with in_pyte() as terminal:
        until(lambda: "Ask anything" in terminal.text())
        before = at_rest(terminal)
        terminal.resize(40, 10)
        terminal.resize(110, 30)
        until(lambda: terminal.picture() == before)


def test_scrolling_writes_little_and_the_setting_turns_that_off(api, write_settings):
    material.fill(Paths.find().database, 1, 10)
    written = {}
    for diff in ("true", "false"):
        write_settings(f"[ui]\ndiff = {diff}")
        with PseudoTerminal([*COMMAND, "--continue"]) as terminal:
            terminal.expect("LATEST")
            view = Pyte(terminal)
            at_rest(view)
            before = len(terminal.raw)
            terminal.send(WHEEL_UP)
            until(lambda before=before, terminal=terminal: len(terminal.raw) > before)
            written[diff] = at_rest(view), len(terminal.raw) - before
    assert written["true"][0] == written["false"][0]
    assert written["true"][1] < written["false"][1] / 5
