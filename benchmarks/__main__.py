"""Prints the median of each figure. The cases take turns, so that a busy moment does not favour one."""

import argparse
import statistics
import tempfile
from functools import partial
from pathlib import Path

from benchmarks import evals, import_scale, material, trials
from tests.support.cli import COMMAND
from tests.support.server import Server

GROUPS = ("launch", "stream", "pace", "history", "extremes", "compare", "finder", "ask", "eval", "store")
GROUPS += ("import",)


def cases(group, server, scratch, llm):
    def home(sessions=0, messages_each=0):
        folder = Path(tempfile.mkdtemp(dir=scratch))
        material.fill(folder / "history.db", sessions, messages_each)
        return folder

    def stream(command=COMMAND, history=0, sessions=0, settings="", **case):
        def run():
            folder = home(sessions or bool(history), history or 2)
            (folder / "settings.toml").write_text(settings)
            return trials.stream(command, server, folder, **case)

        return run

    match group:
        case "launch":
            return {
                "new chat": partial(trials.launch, server, home(1, 2)),
                "2,000 messages": partial(trials.launch, server, home(1, 2000), [*COMMAND, "--continue"]),
                "stock Textual": partial(trials.launch, server, home(), trials.STOCK),
            }
        case "stream":
            shapes = {
                f"one {shape}": stream(shape=shape) for shape in ("fence", "list", "table", "paragraph")
            }
            return {
                "typical": stream(),
                "typical, stock Textual": stream(trials.STOCK),
                "a third math, diagrams": stream(shape="drawings"),
                **shapes,
                "200 kB": stream(size=200_000),
            }
        case "pace":
            as_a_model_writes = partial(stream, size=6_000, seconds=20)
            return {
                "6 kB in 20 s": as_a_model_writes(),
                "with a full sidebar": as_a_model_writes(sessions=40),
                "with ui.diff off": as_a_model_writes(settings="[ui]\ndiff = false"),
            }
        case "history":
            return {
                "empty chat": stream(),
                "2,000 messages": stream([*COMMAND, "--continue"], history=2000),
                **{
                    f"reading {n:,} messages": lambda n=n: trials.reading(server, home(1, n))
                    for n in (20, 2000)
                },
            }
        case "extremes":
            return {"200 kB on screen": lambda: trials.extremes(server, home())}
        case "compare":
            four = [*COMMAND, "compare", "opus", "sonnet", "haiku", "fable"]
            return {"one reply": stream(columns=200), "four panes": stream(four, panes=4, columns=200)}
        case "finder":
            paths = material.project(project := Path(scratch) / "project", 100_000)
            return {"100,000 files": lambda: trials.finder(server, home(), project, paths)}
        case "ask":
            commands = {"claude-tui ask": [*COMMAND, "ask", "hi"], "bare httpx": trials.BARE_REQUEST}
            commands["bare httpx, lean"] = [*trials.BARE_REQUEST, "--lean"]
            commands |= {"llm": [llm, "-m", "claude-sonnet-4.6", "hi"]} if llm else {}
            return {
                name: partial(trials.whole_process, line, server, home()) for name, line in commands.items()
            }
        case "eval":
            return {
                "1,000, bare httpx": lambda: evals.bare(server, home(), 1000),
                **{f"{n:,} replies": lambda n=n: evals.ours(server, home(), n) for n in (1000, 20_000)},
            }
        case "store":
            large = home(10_000, 20)
            return {
                "empty store": partial(trials.launch, server, home()),
                "200,000 messages": lambda: trials.launch(server, large) | trials.lookups(large),
            }
    return {f"{size} MB": partial(import_scale.measure, size) for size in (50, 500)}


def main():
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=f"of {', '.join(GROUPS)}; all by default")
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--llm", metavar="PROGRAM", help="an `llm` with llm-anthropic, to time beside `ask`")
    arguments = parser.parse_args()
    if unknown := set(arguments.groups) - set(GROUPS):
        parser.error(f"there is no group {min(unknown)}")
    for group in arguments.groups or GROUPS:
        with Server() as server, tempfile.TemporaryDirectory() as scratch:
            measures = cases(group, server, scratch, arguments.llm)
            runs = [
                {name: run() for name, run in measures.items()}
                for _ in range(1 if group == "import" else arguments.runs)
            ]
        for name in measures:
            medians = (
                f"{key} {statistics.median(run[name][key] for run in runs):.3g}" for key in runs[0][name]
            )
            print(f"{group}: {name:<24}", "  ".join(medians), flush=True)


main()
