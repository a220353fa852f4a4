"""`claude-tui eval`: runs a file of prompts against several models, and manages the saved results."""

import sys
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

import click

from claude_tui.chat import instructions
from claude_tui.chat.core import Core
from claude_tui.cli import help_format, shared_options, startup
from claude_tui.cli.arguments import Arguments
from claude_tui.cli.eval_output import (
    check_pass_rates,
    print_first_row,
    print_scoreboard,
    print_summary,
    run_eval,
)
from claude_tui.cli.output import (
    can_run_app,
    check_can_write,
    confirm,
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
from claude_tui.evals.dataset.columns import ReadOptions
from claude_tui.evals.dataset.prompt_template import Template
from claude_tui.evals.eval_types import Check, Eval
from claude_tui.evals.grading.checks import choose_math_grader, has_formulas
from claude_tui.evals.grading.formulas import BUILT_IN_GRADER
from claude_tui.evals.regrade import regrade
from claude_tui.evals.report import export_results, result_labels, scoreboard
from claude_tui.evals.runner import plan_eval
from claude_tui.install_advice import install_advice
from claude_tui.model.instructions import format_instructions
from claude_tui.model.reply_stats import format_dollars
from claude_tui.store import Store
from claude_tui.store.history import open_store
from claude_tui.text import plural, repair_unicode

EXAMPLES = """\b
FILE is CSV, TSV, JSON, JSON Lines, YAML, Excel or Parquet, perhaps gzipped,
or text with one prompt on each line. Columns such as prompt, question,
choices, expected and answer are recognized.
A TARGET is [PROFILE/]MODEL[,effort=LEVEL][,thinking=MODE][,preset=NAME][,fast].

\b
Examples:
  claude-tui eval run --demo
  claude-tui eval run cases.csv haiku sonnet work/opus,effort=low
  claude-tui eval run gsm8k/test.jsonl haiku sonnet --limit 200
  claude-tui eval run mmlu.csv sonnet --columns question,A,B,C,D,answer --fail-under 80
  claude-tui eval run tickets.csv sonnet --template "Classify: {body}" --batch --no-wait
  claude-tui eval resume last
  claude-tui eval export last -o report.html
"""


def _parse_dollars(context: click.Context, parameter: click.Parameter, text: str | None) -> float | None:
    if text is None:
        return None
    try:
        return validators.number(0)(float(text.strip().removeprefix("$")))
    except ValueError:
        raise click.BadParameter("Enter an amount in US dollars, such as 2.50.") from None


def _parse_percent(context: click.Context, parameter: click.Parameter, text: str | None) -> float | None:
    if text is None:
        return None
    with suppress(ValueError):
        if 0 <= (percent := float(text.strip().removesuffix("%"))) <= 100:
            return percent
    raise click.BadParameter("Enter a percentage from 0 to 100, such as 80.")


_fail_under_option = click.option(
    "--fail-under",
    callback=_parse_percent,
    metavar="PERCENT",
    help="Exit with status 1 if any target's pass rate is lower than this.",
)
_id_argument = click.argument("name", metavar="ID")
_jobs_option = click.option(
    "--jobs",
    type=click.IntRange(1, 64),
    metavar="N",
    help="How many requests to send at the same time. Default for a new eval: 4.",
)
_max_cost_option = click.option(
    "--max-cost",
    callback=_parse_dollars,
    metavar="USD",
    help="Start no new requests after spending this amount.",
)
_no_wait_option = click.option("--no-wait", is_flag=True, help="Do not wait for batches to finish.")
_open_option = click.option(
    "--open", "opens", is_flag=True, help="Run the eval in the app, and watch the replies arrive."
)


@click.group(cls=help_format.Group, epilog=EXAMPLES)
def command() -> None:
    """Compare models on a file of prompts.

    Where a command takes an eval's ID, you can give the start of the ID, or `last`.
    """


@command.command(epilog=EXAMPLES)
@click.argument("file", required=False, type=click.Path(path_type=Path, allow_dash=True), metavar="FILE")
@click.argument("targets", nargs=-1, metavar="TARGET...")
@click.option("--template", help="A prompt template. Each {column} is replaced by that column of the row.")
@click.option("--expected", metavar="COLUMN", help="The column with the answer. A.B reaches a nested value.")
@click.option("--choices", metavar="COLUMN", help="The column with the choices, or a list such as A,B,C,D.")
@click.option(
    "--columns", metavar="NAMES", help="The columns of a table without a header, separated by commas."
)
@click.option(
    "--check",
    type=click.Choice(get_args(Check)),
    help="How a reply is compared with the expected answer. Default: answer, or words for a file with a "
    "prompt column or a template.",
)
@click.option("--limit", type=click.IntRange(1), metavar="N", help="Run only the first N rows.")
@click.option(
    "--sample", type=click.IntRange(1), metavar="N", help="Run N random rows, the same ones each time."
)
@_fail_under_option
@click.option("--judge", metavar="TARGET", help="A model that grades each reply against its rubric.")
@click.option("--rubric", default="", help="The rubric for rows that have none.")
@click.option(
    "--repeat",
    type=click.IntRange(1, 100),
    default=1,
    metavar="N",
    help="Send each row this many times. Default: 1.",
)
@_jobs_option
@_max_cost_option
@click.option(
    "--batch",
    is_flag=True,
    help="Use the Message Batches API, which costs half as much but can take up to a day.",
)
@_no_wait_option
@_open_option
@shared_options.instructions
@shared_options.as_json
@shared_options.connection
@shared_options.chat
@shared_options.demo
def run(
    file: Path | None, targets: tuple[str, ...], no_wait: bool, opens: bool, as_json: bool, **given: Any
) -> int:
    """Send each row of FILE to each TARGET, and grade the replies.

    Give one to eight targets. Each TARGET names a model.
    """
    arguments = parse_arguments(given)
    shared_options.reject_flags_that_choose_the_model(arguments)
    if no_wait and not given["batch"]:
        raise click.UsageError("--no-wait needs --batch.")
    if given["limit"] and given["sample"]:
        raise click.UsageError("--limit and --sample cannot be used together.")
    fail_under = given["fail_under"]
    _validate_output_options(opens, as_json, no_wait, fail_under)
    if not opens and arguments.demo and not as_json and fail_under is None:
        opens = can_run_app()
    dataset = _load_dataset(file, arguments, given)
    if fail_under is not None and not given["judge"] and not any(case.is_checked for case in dataset.cases):
        raise UsageError("--fail-under needs grades, but no row has an answer.", "Add --expected or --judge.")
    with startup.core_context(demo=arguments.demo, replace_damaged=True) as core:
        if arguments.demo:
            core.backend = demo.DemoEvalBackend(core.history, dataset.cases)
            targets = targets or demo.TARGETS
        evaluation = startup.retry_with_fresh_model_list(
            core, lambda: _create_eval(core, dataset, targets, arguments, given)
        )
        if dataset.columns:
            print_first_row(dataset, evaluation)
        for notice in (core.backend.disclaimer, *dataset.notices, *_grading_notices(evaluation, dataset)):
            if notice:
                print_notice(notice)
        print_notice(f"Eval {evaluation.id}: {result_labels.format_dimensions(evaluation)}.")
        if opens:
            return _open_in_app(core, evaluation, should_run=True)
        status = run_eval(core, evaluation, as_json, waits=not no_wait)
        return status or check_pass_rates(core.history.open(), evaluation.id, fail_under)


def _load_dataset(file: Path | None, arguments: Arguments, given: dict[str, Any]) -> Dataset:
    if file is None and arguments.demo:
        cases = [case._replace(rubric=given["rubric"]) for case in demo.CASES]
        return Dataset(demo.NAME, cases[: given["limit"] or given["sample"]], [], given["check"] or "words")
    if file is None:
        raise click.UsageError("Specify a FILE and at least one TARGET, or use --demo.")
    template = None if given["template"] is None else Template(repair_unicode(given["template"]))
    options = ReadOptions(
        template,
        given["check"],
        repair_unicode(given["rubric"]).strip(),
        given["expected"],
        given["choices"],
        given["columns"].split(",") if given["columns"] else (),
        given["limit"],
        given["sample"],
    )
    return read_cases(file, options)


def _create_eval(
    core: Core, dataset: Dataset, targets: Sequence[str], arguments: Arguments, given: dict[str, Any]
) -> Eval:
    """Build a new eval from the command's options, check that it can run, and save it."""
    conversation = startup.open_conversation(core, arguments, saving=False)
    eval_targets = plan_eval.build_targets(conversation, targets, arguments.flags)
    if arguments.instructions:
        files, notices = instructions.read_all_files(conversation)
        text = format_instructions(files, instructions.today())
        eval_targets = [replace(target, instructions=text) for target in eval_targets]
        for notice in notices:
            print_notice(notice)
    evaluation = Eval(
        dataset.name,
        len(dataset.cases),
        eval_targets,
        judge=plan_eval.build_judge(conversation, given["judge"], eval_targets) if given["judge"] else None,
        repeat=given["repeat"],
        check=dataset.check,
        grader=choose_math_grader(dataset.check, dataset.cases),
        jobs=given["jobs"] or Eval.jobs,
        max_cost=given["max_cost"],
        in_batches=given["batch"],
        approved_tools=[*arguments.flags[ChatOptions.tools]],
    )
    lifecycle.create(core, evaluation, dataset.cases)
    return evaluation


def _grading_notices(evaluation: Eval, dataset: Dataset) -> list[str]:
    """Return warnings about replies that will not be graded, or not as well as they could be."""
    if not evaluation.judge and any(case.rubric for case in dataset.cases):
        return ["The rubrics are ignored. To have a model grade the replies with them, add --judge TARGET."]
    if evaluation.grader == BUILT_IN_GRADER and has_formulas(dataset.cases):
        return [f"math-verify would recognize more formulas as equal. {install_advice('math-verify')}"]
    if evaluation.judge or any(case.is_checked for case in dataset.cases):
        return []
    return [
        "No row has an expected answer, so no replies are graded. Name its column with "
        "--expected, or vote on the replies in the app."
    ]


@command.command(epilog="Example: claude-tui eval resume last --max-cost 5")
@_id_argument
@_jobs_option
@_max_cost_option
@_no_wait_option
@_open_option
@_fail_under_option
@shared_options.as_json
def resume(
    name: str,
    jobs: int | None,
    max_cost: float | None,
    no_wait: bool,
    opens: bool,
    fail_under: float | None,
    as_json: bool,
) -> int:
    """Continue an eval that has not finished.

    If the eval has open batches, collect their results. Otherwise, send the requests that are missing or have
    failed.
    """
    _validate_output_options(opens, as_json, no_wait, fail_under)
    with startup.core_context() as core:
        evaluation = storage.find_eval(core.history.open(), name)
        if jobs:
            evaluation.jobs = jobs
        if max_cost is not None:
            evaluation.max_cost = max_cost
        if opens:
            return _open_in_app(core, evaluation, should_run=True)
        status = run_eval(core, evaluation, as_json, waits=not no_wait)
        return status or check_pass_rates(core.history.open(), evaluation.id, fail_under)


def _validate_output_options(opens: bool, as_json: bool, no_wait: bool, fail_under: float | None) -> None:
    if fail_under is not None and (opens or no_wait):
        raise click.UsageError(
            "--fail-under needs the final grades, so it cannot be used with --open or --no-wait."
        )
    if opens and (as_json or no_wait or not can_run_app()):
        raise click.UsageError("--open needs a terminal, and cannot be used with --json or --no-wait.")


def _open_in_app(core: Core, evaluation: Eval, *, should_run: bool) -> int:
    """Show an eval in the full-screen app, running it if `should_run`, and return the exit status."""
    from claude_tui.cli.launch_app import open_interactive_conversation, run_app

    arguments = parse_arguments({})
    status = run_app(open_interactive_conversation(core, arguments), arguments, (evaluation, should_run))
    if status or not should_run or core.backend.disclaimer:
        return status
    with _open_history() as store:  # The app has closed its own database connection.
        return print_summary(store, evaluation.id, as_json=False, is_saved=True)


@command.command(epilog="Example: claude-tui eval show last --json")
@_id_argument
@click.option(
    "--check",
    type=click.Choice(get_args(Check)),
    help="First grade the saved replies again with this check, and keep the new grades. No request is sent.",
)
@_fail_under_option
@shared_options.as_json
def show(name: str, check: Check | None, fail_under: float | None, as_json: bool) -> int:
    """Show an eval's results in the app.

    Without a terminal, print a summary instead.
    """
    if check:
        with _open_history() as store:
            evaluation = storage.find_eval(store, name)
            old_check = evaluation.check
            changed = regrade(store, evaluation, check)
        print_notice(
            f"Graded again with --check {check}, in place of {old_check}: {plural(changed, 'grade')} changed."
        )
    if not as_json and fail_under is None and can_run_app():
        with startup.core_context() as core:
            return _open_in_app(core, storage.find_eval(core.history.open(), name), should_run=False)
    with _open_history() as store:
        board = print_scoreboard(store, name, as_json)
        if board.progress.status != "complete":
            print_notice(
                f"The eval is {board.progress.status}: "
                f"{board.progress.done:,} of {board.eval.size:,} requests are done."
            )
        return check_pass_rates(store, board.eval.id, fail_under)


def _open_history() -> closing[Store]:
    return closing(open_store(Paths.find()))


@command.command("list", epilog="Example: claude-tui eval list --json")
@shared_options.as_json
def list_(as_json: bool) -> None:
    """List evals, newest first."""
    with _open_history() as store:
        evals = [
            (evaluation, lifecycle.load_progress(store, evaluation))
            for evaluation in storage.list_evals(store)
        ]
    if as_json:
        print_json([export_results.overview_json(evaluation, progress) for evaluation, progress in evals])
    elif evals:
        rows = [
            [
                evaluation.id,
                local_time(evaluation.created_at),
                progress.status,
                f"{progress.done:,}/{evaluation.size:,}",
                format_dollars(progress.spent),
                evaluation.name,
                " ".join(target.label for target in evaluation.contenders),
            ]
            for evaluation, progress in evals
        ]
        print_table(["ID", "Started", "Status", "Done", "Spent", "File", "Targets"], rows, right=(3, 4))
    else:
        print_notice("No evals. To see an example, run `claude-tui eval run --demo`.")


@command.command(epilog="Example: claude-tui eval cancel last")
@_id_argument
@click.option("--forget", is_flag=True, help="Forget the batches that cannot be found or stopped.")
def cancel(name: str, forget: bool) -> None:
    """Stop an eval and its batches, keeping the replies so far."""
    with startup.core_context() as core:
        store = core.history.open()
        evaluation = storage.find_eval(store, name)
        if lifecycle.load_progress(store, evaluation).status == "complete":
            print_notice("The eval is already complete.")
            return
        startup.run(core, lifecycle.cancel(core, evaluation, print_notice, forget_on_failure=forget))
        has_batches = storage.has_open_submissions(store, evaluation.id)
        effect = (
            "collect the replies that its batches finished" if has_batches else "send the remaining requests"
        )
        print_notice(f"Canceled the eval. To {effect}, run `claude-tui eval resume {evaluation.id}`.")


@command.command(epilog="Example: claude-tui eval delete last --yes")
@_id_argument
@shared_options.yes
def delete(name: str, yes: bool) -> None:
    """Permanently delete an eval's rows and replies.

    The eval's cost is still counted by `claude-tui usage`.
    """
    with _open_history() as store:
        evaluation = storage.find_eval(store, name)
        if storage.has_open_submissions(store, evaluation.id):
            if storage.has_running_batches(store, evaluation.id):
                hint = f"Cancel them first: claude-tui eval cancel {evaluation.id}"
                raise UsageError("This eval has batches that would keep running and be billed.", hint)
            print_notice(
                "This eval's batch results have not been collected, "
                "so their cost will be missing from `claude-tui usage`."
            )
        if confirm(
            f"Permanently delete the eval of {evaluation.name} "
            f"({result_labels.format_dimensions(evaluation)})?",
            yes,
        ):
            lifecycle.delete(store, evaluation)
            print_notice("Deleted.")


@command.command(epilog="Example: claude-tui eval export last -o report.html")
@_id_argument
@click.option(
    "-o", "--output", metavar="PATH", default="-", help="The file to write. Default: standard output."
)
@click.option(
    "--format",
    type=click.Choice(list(export_results.FORMATS)),
    help="The output format. Default: chosen by PATH's extension, or csv.",
)
@click.option("--force", is_flag=True, help="Overwrite an existing file.")
def export(name: str, output: str, format: str | None, force: bool) -> None:
    """Export an eval's results as CSV, JSON or HTML.

    The HTML format is a single page with a chart, and works offline.
    """
    with _open_history() as store:
        board = scoreboard.load_scoreboard(store, name)
        path = Path(output).expanduser()
        if output == "-":
            return export_results.export(store, board, format or "csv", sys.stdout.buffer)
        chosen_format = format or export_results.format_for_path(path)
        check_can_write([path], force, store.path)
        write_file(path, lambda out: export_results.export(store, board, chosen_format, out))
    print_notice(f"Exported to {path}.")
