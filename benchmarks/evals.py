"""Evals of graded replies of 1 kB, four at a time."""

import json
import time
from pathlib import Path

from benchmarks import material, trials
from benchmarks.processes import measured
from tests.support.cli import COMMAND
from tests.support.pseudo_terminal import PseudoTerminal
from tests.support.replies import Reply


def _prepare(server, home, rows):
    answer = f"{material.markdown(1000, 'paragraph')[:990]} Paris."
    server.unscripted = lambda body: Reply(answer)
    server.requests.clear()
    server.calls.clear()
    lines = (f"Question {row}: what is the capital of France?,Paris\n" for row in range(1, rows))
    (cases := home / "cases.csv").write_text("prompt,expected\n" + "".join(lines) + "Þ?,Paris\n")
    return str(cases)


def bare(server, home, rows):
    script = Path(__file__).with_name("bare_eval.py").read_text()
    printed, figures = measured([_prepare(server, home, rows)], trials.environment(server, home), script)
    assert int(printed) == rows
    return figures


def ours(server, home, rows):
    arguments = ["eval", "run", _prepare(server, home, rows), "sonnet", "--json"]
    printed, figures = measured(arguments, trials.environment(server, home))
    assert json.loads(printed)["summary"][0]["passed"] == rows
    return figures | _screen(server, home, rows)


def _screen(server, home, rows):
    """From the launch until the rows show; then a key's time until its rows do."""
    with PseudoTerminal(
        [*COMMAND, "eval", "show", "last"], (120, 40), trials.environment(server, home)
    ) as terminal:
        terminal.expect("Question 1:")
        terminal.expect("100%")
        opened = time.perf_counter() - terminal.began
        time.sleep(0.5)
        to_the_end = trials.milliseconds_until(terminal, "Þ", lambda: terminal.send("\x1b[F"))
        return {
            "screen_s": opened,
            "end_key_ms": to_the_end,
            "screen_peak_mb": trials.peak_megabytes(terminal),
        }
