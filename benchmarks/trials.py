"""One run of each measurement. Processor time and memory come from /proc, so this needs Linux."""

import os
import re
import statistics
import subprocess
import sys
import time
from contextlib import closing, contextmanager
from pathlib import Path

from benchmarks import material
from claude_tui.store import Store
from claude_tui.store.search import search
from tests.support.cli import COMMAND
from tests.support.pseudo_terminal import PseudoTerminal
from tests.support.replies import Reply
from tests.support.server import API_KEY

STOCK = [sys.executable, "-m", "benchmarks.stock_app"]
BARE_REQUEST = [sys.executable, str(Path(__file__).with_name("bare_request.py"))]
_END_OF_A_FRAME = rb"\x1b\[0?m\x1b\[3[5-9];\d+H(?=\x1b\[\d|$)"  # the cursor goes back to the prompt
_KEYS = "ÀÁÂÃÄÅÆÇÈÉÊËÌÍÎÏÐÑÒÓÔÕÖØÙÚÛÜÝÞ"  # none is in any reply
_LAST_WORDS = "ЖЗИЙ"  # one character for each pane, so that it is written in one piece


def environment(server, home):
    return {
        "PATH": os.environ["PATH"],
        "HOME": str(home),
        "CLAUDE_TUI_HOME": str(home),
        "LANG": "C.UTF-8",
        "TERM": "xterm-256color",
        "COLORTERM": "truecolor",
        "ANTHROPIC_BASE_URL": server.url,
        "ANTHROPIC_API_KEY": API_KEY,
    }


def _processor_seconds(terminal):
    user, system = Path(f"/proc/{terminal.process.pid}/stat").read_text().rpartition(") ")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def peak_megabytes(terminal):
    lines = Path(f"/proc/{terminal.process.pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) / 1024


def milliseconds_until(terminal, words, act):
    mark, began = terminal.mark(), time.perf_counter()
    act()
    terminal.expect(words, mark)
    return (time.perf_counter() - began) * 1000


@contextmanager
def launched(command, server, home, size=(120, 40), cwd=None):
    """The terminal, and the seconds until a typed key showed."""
    with PseudoTerminal(command, size, environment(server, home), cwd) as terminal:
        terminal.expect("\x1b[?1049h")
        while not terminal.appears("¤", patience=0.02):
            terminal.send("¤")
        ready = time.perf_counter() - terminal.began
        time.sleep(1)
        yield terminal, ready


def stream(command, server, home, shape="typical", size=20_000, panes=1, columns=120, seconds=5):
    with launched(command, server, home, (columns, 40)) as (terminal, ready):
        server.script(*["WARM"] * panes)
        terminal.enter("one")
        terminal.expect("WARM")
        time.sleep(1)
        texts = [f"{material.markdown(size, shape, pane)}\n\n{_LAST_WORDS[pane]}" for pane in range(panes)]
        replies = [Reply(text, per_second=size / 20 / seconds) for text in texts]
        server.script(*replies)
        terminal.enter("two")
        before, mark, echoes = _processor_seconds(terminal), terminal.mark(), []
        written_before, began = len(terminal.raw), time.monotonic()
        last_key_at = time.monotonic() + seconds - 0.5
        for key in _KEYS:
            time.sleep(seconds / 38)
            if time.monotonic() < last_key_at:
                echoes.append(milliseconds_until(terminal, key, lambda key=key: terminal.send(key)))
        for pane in range(panes):
            terminal.expect(_LAST_WORDS[pane], mark)
        shown_at = time.monotonic()
        time.sleep(0.3)
        return {
            "launch_s": ready,
            "cpu_s": _processor_seconds(terminal) - before,
            "key_ms": statistics.median(echoes),
            "last_word_ms": max(0, shown_at - max(reply.finished_at for reply in replies)) * 1000,
            "peak_mb": peak_megabytes(terminal),
            "written_kb": len(written := terminal.raw[written_before:]) / 1000,
            "frames_a_second": (len(re.findall(_END_OF_A_FRAME, written)) - len(echoes)) / (shown_at - began),
        }


def reading(server, home):
    """In a saved chat: idling, then what could touch every message."""
    with launched([*COMMAND, "--continue"], server, home) as (terminal, _):
        time.sleep(1)
        before = _processor_seconds(terminal)
        time.sleep(5)
        figures = {"idle_cpu_percent": (_processor_seconds(terminal) - before) * 20}
        steps = {
            "resize_ms": ("LATEST", lambda: terminal.resize(90, 40)),
            "refocus_and_key_ms": ("Þ", lambda: terminal.send("\x1b[O\x1b[IÞ")),
            "jump_to_top_ms": ("EARLIEST", lambda: terminal.send("\x1b[1;5H")),
        }
        for name, (words, act) in steps.items():
            figures[name] = milliseconds_until(terminal, words, act)
            time.sleep(0.5)
        written = len(terminal.raw)
        for _ in range(5):
            terminal.send("\x1b[<65;60;8M")
            time.sleep(0.1)
        figures["wheel_step_kb"] = (len(terminal.raw) - written) / 5000
        terminal.send("\x1b[1;5H")
        terminal.send("\x15/theme paper")
        time.sleep(0.5)
        figures["theme_ms"] = milliseconds_until(terminal, "EARLIEST", lambda: terminal.send("\r"))
        return figures


def extremes(server, home):
    """With one 200 kB reply on screen."""
    with launched(COMMAND, server, home) as (terminal, _):
        server.script(Reply(f"{material.markdown(200_000)}\n\n{_LAST_WORDS[0]}", delta_size=2000))
        terminal.enter("one")
        terminal.expect(" out ·")
        time.sleep(1)
        figures = {"resize_ms": milliseconds_until(terminal, _LAST_WORDS[0], lambda: terminal.resize(90, 40))}
        paste = f"\x1b[200~{'中文 and English ' * 11_000}\x1b[201~"
        figures["paste_200_kb_ms"] = milliseconds_until(terminal, "Pasted", lambda: terminal.send(paste))
        server.script(Reply(f"{'*a [' * 250_000} {_LAST_WORDS[1]}", delta_size=2000))
        figures["one_mb_line_ms"] = milliseconds_until(terminal, _LAST_WORDS[1], lambda: terminal.send("\r"))
        return figures


def finder(server, home, project, paths):
    """A key's time is until the screen has stopped changing."""

    def settled_after(key):
        began = changed = time.perf_counter()
        size = len(terminal.raw)
        terminal.send(key)
        while time.perf_counter() - changed < 0.15:
            time.sleep(0.001)
            if len(terminal.raw) != size:
                size, changed = len(terminal.raw), time.perf_counter()
        return (changed - began) * 1000

    deepest = max(paths, key=lambda path: (path.count("/"), path))
    name = deepest.rpartition("/")[2]
    with launched(COMMAND, server, home, cwd=project) as (terminal, _):
        terminal.send("\x15")
        began = time.perf_counter()
        figures = {
            "first_list_ms": milliseconds_until(terminal, "Enter attaches", lambda: terminal.send("@"))
        }
        echoes = []
        for key in _KEYS[:10]:
            echoes.append(milliseconds_until(terminal, key, lambda key=key: terminal.send(key)))
            time.sleep(0.03)
        terminal.send(f"\x15@{name[:-3]}")
        terminal.expect(deepest)
        figures |= {"listing_s": time.perf_counter() - began, "echo_while_listing_ms": max(echoes)}
        time.sleep(0.5)
        times = []
        # A name, every other letter of one, of a whole path, and common letters that end up matching nothing.
        for typed in (name, name[::2], deepest[::3], "etaoinetaoinetaoinetaoinetaoin"):
            settled_after("\x15@")
            times += [settled_after(key) for key in typed]
        figures |= {"key_ms": statistics.median(times), "slowest_key_ms": max(times)}
        return figures | {"peak_mb": peak_megabytes(terminal)}


def launch(server, home, command=COMMAND):
    with launched(command, server, home) as (_, ready):
        return {"launch_s": ready}


def whole_process(command, server, home):
    began = time.perf_counter()
    done = subprocess.run(
        command, env=environment(server, home), stdin=subprocess.DEVNULL, capture_output=True
    )
    assert done.stdout.strip() == b"pong", done.stderr
    return {"seconds": time.perf_counter() - began}


def lookups(home):
    queries = {
        "common_word": material.COMMON_WORD,
        "two_letters": material.COMMON_WORD[:2],
        "three_letters": material.COMMON_WORD[:3],
        "rare_word": material.RARE_WORD,
        "two_words": f"{material.COMMON_WORD} {material.RARE_WORD}",
        "no_hits": "qqqq",
        "absent_punctuation": "¡",
    }
    with closing(Store(home / "history.db")) as store:
        work = {"list": lambda: store.sessions(limit=50)}
        work |= {name: lambda query=query: search(store, query) for name, query in queries.items()}
        figures = {}
        for name, look_up in work.items():
            began = time.perf_counter()
            look_up()
            figures[f"{name}_ms"] = (time.perf_counter() - began) * 1000
        return figures
