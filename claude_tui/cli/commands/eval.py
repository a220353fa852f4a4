"""claude-tui eval"""

import sys
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, get_args

import click

from claude_tui.chat.core import Core
from claude_tui.cli import shared_options, startup
from claude_tui.cli.arguments import Arguments
from claude_tui.cli.eval_output import go_on, print_board, sum_up
from claude_tui.cli.output import (
    check_free,
    confirm,
    has_a_terminal,
    local_time,
    print_json,
    print_notice,
    print_table,
    write_file,
)
from claude_tui.cli.shared_options import parse_arguments
from claude_tui.config import validators
from claude_tui.config.fields import ChatOptions
from claude_tui.config.paths import Paths
from claude_tui.errors import UsageError
from claude_tui.evals import demo, lifecycle, storage
from claude_tui.evals.dataset.cases import Dataset, read_cases
from claude_tui.evals.dataset.prompt_template import Template
from claude_tui.evals.eval_types import Check, Eval
from claude_tui.evals.report import export_results, result_labels, scoreboard
from claude_tui.evals.runner import plan_eval
from claude_tui.model.reply_stats import dollars
from claude_tui.store import Store
from claude_tui.store.history import open_store
from claude_tui.text import well_formed

EXAMPLES = """\b
FILE is CSV, TSV, JSON Lines, or text with a prompt on each line. Its columns are prompt, and perhaps
expected, rubric and system. A TARGET is [PROFILE/]MODEL, and may end in ,effort= ,thinking= ,preset=

\b
Examples:
  claude-tui eval run --demo
  claude-tui eval run cases.csv haiku sonnet work/opus,effort=low
  claude-tui eval run tickets.csv sonnet --template "Classify: {body}" --batch --no-wait
  claude-tui eval resume last
  claude-tui eval export last -o report.html
"""


def _amount(context: click.Context, parameter: click.Parameter, typed: str | None) -> float | None:
    try:
        return None if typed is None else validators.number(0)(float(typed.strip().removeprefix("$")))
    except ValueError:
        raise click.BadParameter("It must be an amount of US dollars, such as 2.50.") from None


_id = click.argument("name", metavar="ID")
_jobs = click.option(
    "--jobs", type=click.IntRange(1, 64), metavar="N", help="Requests at once; 4 unless given."
)
_max_cost = click.option(
    "--max-cost", callback=_amount, metavar="USD", help="Start nothing more once this is spent."
)
_no_wait = click.option("--no-wait", is_flag=True, help="Do not wait for batches to end.")
_open = click.option(
    "--open", "opens", is_flag=True, help="Run it in the app, which shows each reply as it comes."
)


@click.group(epilog=EXAMPLES)
def command() -> None:
    """Compare models on a file of prompts. The start of an ID is enough, and so is `last`."""


@command.command(epilog=EXAMPLES)
@click.argument("file", required=False, type=click.Path(path_type=Path, allow_dash=True), metavar="FILE")
@click.argument("targets", nargs=-1, metavar="TARGET...")
@click.option("--template", help="The prompt, with {column} filled in from each row.")
@click.option(
    "--check", type=click.Choice(get_args(Check)), default="words", help="How `expected` must match."
)
@click.option("--judge", metavar="TARGET", help="A model that grades each reply against its rubric.")
@click.option("--rubric", default="", help="The rubric for rows that have none.")
@click.option(
    "--repeat", type=click.IntRange(1, 100), default=1, metavar="N", help="Ask each row this many times."
)
@_jobs
@_max_cost
@click.option("--batch", is_flag=True, help="Use the Message Batches API: half the price, within a day.")
@_no_wait
@_open
@shared_options.as_json
@shared_options.connection
@shared_options.chat
@shared_options.demo
def run(
    file: Path | None, targets: tuple[str, ...], no_wait: bool, opens: bool, as_json: bool, **given: Any
) -> int:
    """Send each row of FILE to one to eight targets, and grade the replies."""
    arguments = parse_arguments(given)
    if ChatOptions.model in arguments.flags:
        raise click.UsageError("Each TARGET names its own model, so --model does not apply.")
    if no_wait and not given["batch"]:
        raise click.UsageError("--no-wait needs --batch.")
    opens = _opens_the_app(opens, as_json, no_wait) or (arguments.demo and not as_json and has_a_terminal())
    found = _cases(file, arguments, given)
    with startup.running(demo=arguments.demo, replace_damaged=True) as core:
        if arguments.demo:
            core.backend, targets = demo.DemoEvalBackend(found.cases), targets or demo.TARGETS
        evaluation = startup.asking_the_account(core, lambda: _begin(core, found, targets, arguments, given))
        for notice in filter(
            None, [core.backend.disclaimer, *found.notices, *_on_grading(evaluation, found)]
        ):
            print_notice(notice)
        print_notice(f"Eval {evaluation.id}: {result_labels.shape(evaluation)}.")
        return (
            _show(core, evaluation, runs=True)
            if opens
            else go_on(core, evaluation, as_json, waits=not no_wait)
        )


def _cases(file: Path | None, arguments: Arguments, given: dict[str, Any]) -> Dataset:
    if file is None and arguments.demo:
        return Dataset(demo.NAME, [case._replace(rubric=given["rubric"]) for case in demo.CASES], [])
    if file is None:
        raise click.UsageError("Give a FILE and one or more TARGETs, or --demo.")
    template = None if given["template"] is None else Template(well_formed(given["template"]))
    return read_cases(file, template, given["check"], well_formed(given["rubric"]).strip())


def _begin(
    core: Core, found: Dataset, targets: Sequence[str], arguments: Arguments, given: dict[str, Any]
) -> Eval:
    conversation = startup.open_conversation(core, arguments, saving=False)
    contenders = plan_eval.contenders(conversation, targets, arguments.flags)
    evaluation = Eval(
        found.name,
        len(found.cases),
        contenders,
        judge=plan_eval.judge(conversation, given["judge"], contenders) if given["judge"] else None,
        repeat=given["repeat"],
        check=given["check"],
        jobs=given["jobs"] or Eval.jobs,
        max_cost=given["max_cost"],
        in_batches=given["batch"],
        approved_tools=[*arguments.flags[ChatOptions.tools]],
    )
    lifecycle.begin(core, evaluation, found.cases)
    return evaluation


def _on_grading(evaluation: Eval, found: Dataset) -> list[str]:
    if not evaluation.judge and any(case.rubric for case in found.cases):
        return ["The rubrics are not used: --judge TARGET names a model to grade by them."]
    is_graded = evaluation.judge or any(case.expected for case in found.cases)
    return [] if is_graded else ["No row has an `expected`, so nothing is graded. You can vote in the app."]


@command.command(epilog="Example: claude-tui eval resume last --max-cost 5")
@_id
@_jobs
@_max_cost
@_no_wait
@_open
@shared_options.as_json
def resume(
    name: str, jobs: int | None, max_cost: float | None, no_wait: bool, opens: bool, as_json: bool
) -> int:
    """Collect its batches, or else send what is missing or has failed."""
    opens = _opens_the_app(opens, as_json, no_wait)
    with startup.running() as core:
        evaluation = storage.find(core.history.open(), name)
        evaluation.jobs = jobs or evaluation.jobs
        evaluation.max_cost = evaluation.max_cost if max_cost is None else max_cost
        return (
            _show(core, evaluation, runs=True)
            if opens
            else go_on(core, evaluation, as_json, waits=not no_wait)
        )


def _opens_the_app(opens: bool, as_json: bool, no_wait: bool) -> bool:
    if opens and (as_json or no_wait or not has_a_terminal()):
        raise click.UsageError("--open needs a terminal, and excludes --json and --no-wait.")
    return opens


def _show(core: Core, evaluation: Eval, *, runs: bool) -> int:
    from claude_tui.cli.launch_app import run_app

    status = run_app(
        startup.open_conversation(core, parse_arguments({})), parse_arguments({}), (evaluation, runs)
    )
    if status or not runs or core.backend.disclaimer:
        return status
    with _store() as store:  # the app has closed its own
        return sum_up(store, evaluation.id, as_json=False, is_kept=True)


@command.command(epilog="Example: claude-tui eval show last --json")
@_id
@shared_options.as_json
def show(name: str, as_json: bool) -> int:
    """Open its rows in the app. In a pipe, print its summary."""
    if not as_json and has_a_terminal():
        with startup.running() as core:
            return _show(core, storage.find(core.history.open(), name), runs=False)
    with _store() as store:
        if (shown := print_board(store, name, as_json)).progress.status != "complete":
            print_notice(
                f"It is {shown.progress.status}: {shown.progress.done:,} of {shown.eval.size:,} are done."
            )
    return 0


def _store() -> closing[Store]:
    return closing(open_store(Paths.find()))


@command.command("list", epilog="Example: claude-tui eval list --json")
@shared_options.as_json
def list_(as_json: bool) -> None:
    """List evals, the newest first."""
    with _store() as store:
        found = [(each, lifecycle.progress(store, each)) for each in storage.every_eval(store)]
    if as_json:
        print_json([export_results.about(*each) for each in found])
    elif found:
        rows = [
            [
                *(each.id, local_time(each.created_at), progress.status, f"{progress.done:,}/{each.size:,}"),
                *(dollars(progress.spent), each.name, " ".join(one.label for one in each.contenders)),
            ]
            for each, progress in found
        ]
        print_table(["ID", "Started", "Status", "Done", "Spent", "File", "Targets"], rows, right=(3, 4))
    else:
        print_notice("No evals. `claude-tui eval run --demo` shows what one is.")


@command.command(epilog="Example: claude-tui eval cancel last")
@_id
@click.option("--forget", is_flag=True, help="Forget the batches that cannot be found or stopped.")
def cancel(name: str, forget: bool) -> None:
    """Stop it, and its batches. What has been answered stays."""
    with startup.running() as core:
        store = core.history.open()
        evaluation = storage.find(store, name)
        if lifecycle.progress(store, evaluation).status == "complete":
            print_notice("It is complete already.")
            return
        startup.run(core, lifecycle.cancel(core, evaluation, print_notice, forgets=forget))
        has_batches = storage.has_open_submissions(store, evaluation.id)
        what = "collects what its batches had answered by now" if has_batches else "would send the rest"
        print_notice(f"Cancelled. `claude-tui eval resume {evaluation.id}` {what}.")


@command.command(epilog="Example: claude-tui eval delete last --yes")
@_id
@shared_options.yes
def delete(name: str, yes: bool) -> None:
    """Remove its rows and replies for good. Its cost stays in `usage`."""
    with _store() as store:
        evaluation = storage.find(store, name)
        if storage.has_open_submissions(store, evaluation.id):
            if storage.has_running_batches(store, evaluation.id):
                hint = f"Stop them first: claude-tui eval cancel {evaluation.id}"
                raise UsageError("Its batches would go on, and be billed.", hint)
            print_notice("Its batches are not collected, so what they cost will be missing from `usage`.")
        if confirm(
            f"Remove the eval of {evaluation.name}, {result_labels.shape(evaluation)}, for good?", yes
        ):
            lifecycle.delete(store, evaluation)
            print_notice("Deleted.")


@command.command(epilog="Example: claude-tui eval export last -o report.html")
@_id
@click.option("-o", "--output", metavar="PATH", default="-", help="A file; without it, standard output.")
@click.option(
    "--format", type=click.Choice(list(export_results.FORMATS)), help="Left out, it follows PATH, else csv."
)
@click.option("--force", is_flag=True, help="Replace a file that exists.")
def export(name: str, output: str, format: str | None, force: bool) -> None:
    """Write it as CSV, as JSON, or as one offline HTML page with a chart."""
    with _store() as store:
        shown, path = scoreboard.read(store, name), Path(output).expanduser()
        if output == "-":
            return export_results.export(store, shown, format or "csv", sys.stdout.buffer)
        chosen = format or export_results.format_of(path)
        check_free([path], force, store.path)
        write_file(path, lambda out: export_results.export(store, shown, chosen, out))
    print_notice(f"Exported to {path}.")
