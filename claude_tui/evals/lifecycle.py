"""The operations on a whole eval: create it, run or resume it, cancel it and delete it."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import chain, groupby
from typing import NamedTuple

from claude_tui.chat.core import Core
from claude_tui.connections import model_discovery
from claude_tui.evals import storage
from claude_tui.evals.batches import cancel_batches, collect_results, submit_batches
from claude_tui.evals.eval_types import Case, Eval, Status
from claude_tui.evals.runner import plan_eval, run_lock
from claude_tui.evals.runner.cost_estimate import CostEstimate
from claude_tui.evals.runner.eval_run import JUDGE, EvalRun, EvalTask
from claude_tui.evals.runner.live_runner import LiveRunner
from claude_tui.model.reply_stats import format_dollars
from claude_tui.platforms.restriction_gate import RestrictionError
from claude_tui.store import Store
from claude_tui.threads import in_thread

Notify = Callable[[str], None]


class EvalProgress(NamedTuple):
    """An eval's status, the number of replies that are done, and the dollars spent so far."""

    status: Status
    done: int
    spent: float


def load_progress(store: Store, evaluation: Eval) -> EvalProgress:
    """Return the eval's current status and totals. This reads the database, so call it off the event loop."""
    is_running = run_lock.is_locked(store, evaluation.id)
    done = storage.count_done(store, evaluation.id)
    status: Status = "complete" if done == evaluation.size else "incomplete"
    if is_running:
        status = "running"
    elif storage.has_running_batches(store, evaluation.id):
        status = "waiting"
    elif done < evaluation.size and storage.is_cancelled(store, evaluation.id):
        status = "cancelled"
    elif storage.has_open_submissions(store, evaluation.id):
        status = "waiting"
    return EvalProgress(status, done, storage.total_spent(store, evaluation.id))


def create(core: Core, evaluation: Eval, cases: Sequence[Case]) -> None:
    """Validate a new eval and save it. An eval that cannot run raises an error and is not saved.

    This writes to the database, so call it off the event loop.
    """
    plan_eval.validate(core, evaluation, cases, plan_eval.resolve_targets(core, evaluation))
    storage.add_eval(core.history.open(), evaluation, cases)


async def run_eval(
    core: Core,
    evaluation: Eval,
    notify: Notify,
    on_start: Callable[[EvalRun], None] = lambda run: None,
    *,
    waits: bool = True,
) -> None:
    """Run or resume an eval. Send each request that has not been sent yet or that failed earlier.

    `notify` receives notices for the user. `on_start` receives the `EvalRun`, so that the caller can show
    progress. If the eval uses batches and `waits` is false, return as soon as the batches are submitted.
    """
    lock = await core.history.read(partial(run_lock.acquire, eval_id=evaluation.id))
    try:
        try:
            run = await _prepare_run(core, evaluation, notify)
        except RestrictionError:
            # A restriction was added after the eval began. It forbids sending more requests, but results
            # that are already paid for can still be fetched.
            if not await core.history.read(partial(storage.has_open_submissions, eval_id=evaluation.id)):
                raise
            run = await _prepare_collect_only_run(core, evaluation, notify)
            on_start(run)
            await collect_results.collect(run, waits=waits, may_give_up=True)
            return
        await in_thread(lambda: plan_eval.validate(core, evaluation, run.cases, run.resolved_targets))
        await core.history.write(partial(storage.update_eval, evaluation=evaluation))
        on_start(run)
        if evaluation.in_batches:
            await _run_in_batches(run, waits)
        else:
            await _run_live(run)
        if run.has_reached_cost_limit:
            done = sum(result.is_done for result in run.results.values())
            if done < evaluation.size:
                _report_cost_limit(run)
    finally:
        await in_thread(lock.release)


async def _prepare_run(core: Core, evaluation: Eval, notify: Notify) -> EvalRun:
    resolved = await model_discovery.retry_with_fresh_model_list(
        core.connections, lambda: plan_eval.resolve_targets(core, evaluation)
    )
    return await in_thread(lambda: EvalRun(core, evaluation, resolved, notify))


async def _prepare_collect_only_run(core: Core, evaluation: Eval, notify: Notify) -> EvalRun:
    """Return an `EvalRun` that is only for collecting or canceling batches that were already sent.

    Never use this `EvalRun` to send prompts. It ignores any region limit or content filter that was added to
    the settings after the batches were sent.
    """
    return await in_thread(
        lambda: EvalRun(core, evaluation, plan_eval.resolve_targets_as_sent(core, evaluation), notify)
    )


async def _announce_run(run: EvalRun, answers: list[EvalTask]) -> None:
    """Tell the user the estimated cost of the requests that the eval is about to send.

    The estimate covers `answers` (the requests to the models under test) and the requests that grade replies.

    This also updates `run.requests_planned`, and clears the eval's "canceled" flag in the database.
    """
    await run.core.history.write(partial(storage.set_cancelled, eval_id=run.eval.id, cancelled=False))
    verdicts = [
        *run.unjudged_tasks(),
        *(EvalTask(task.key, True) for task in answers if run.needs_judge(task.key)),
    ]
    run.requests_planned = run.requests_made + len(answers) + len(verdicts)
    if (answers or verdicts) and not run.has_reached_cost_limit:
        for number, target in run.targets.items():
            for notice in target.notices:
                run.notify(f"{run.label(number)}: {notice}")
            for remark in target.setup_notes:
                run.notify(remark)
        run.notify(await in_thread(lambda: CostEstimate(run).describe(answers, verdicts)), always=True)


async def _run_live(run: EvalRun) -> None:
    answers = list(run.unanswered_tasks())
    await _announce_run(run, answers)
    await LiveRunner(run).run_tasks(chain(run.unjudged_tasks(), answers))


async def _run_in_batches(run: EvalRun, waits: bool) -> None:
    """Run or resume an eval through the Message Batches API.

    First fetch the results of any batches that were sent earlier. Then request the replies that are still
    missing, and have the replies graded. If `waits` is false, do not wait for a batch to end.
    """
    was_waiting = await run.core.history.read(partial(storage.has_open_submissions, eval_id=run.eval.id))
    if not await collect_results.collect(run, waits=waits, may_give_up=True):
        return
    if was_waiting and await run.is_cancelled():
        return
    # A request that failed in a batch collected just now is retried only when the user next resumes the eval.
    answers = [task for task in run.unanswered_tasks() if not was_waiting or task.key not in run.results]
    await _announce_run(run, answers)
    if not await _submit_in_waves(run, answers, waits):
        return
    verdicts = [task for task in run.unjudged_tasks() if not was_waiting or not run.results[task.key].error]
    if verdicts and not run.targets[JUDGE].features.services:
        run.notify(
            "The judge's platform does not support batches, so its requests are sent now, at full price."
        )
        await LiveRunner(run).run_tasks(verdicts)
    else:
        await _submit_in_waves(run, verdicts, waits)


async def _submit_in_waves(run: EvalRun, tasks: list[EvalTask], waits: bool) -> bool:
    """Send an eval's requests through the Message Batches API. Return True if all results were fetched.

    If `waits` is false, do not wait for a batch to end.

    If the eval has a cost limit, the requests are sent in groups, one after another. Each group is sized to
    fit the remaining budget, because a batch's real cost is known only when the batch ends.
    """
    while tasks:
        if run.has_reached_cost_limit or await run.is_cancelled():
            return False
        size = await in_thread(partial(_count_affordable_tasks, run, tasks))
        await submit_batches.submit(run, tasks[:size])
        submissions = await run.load_open_submissions()
        if not waits and all(submission.remote_id for submission in submissions):
            if held_back := len(tasks) - size:
                run.notify(
                    f"To stay under the cost cap, the remaining requests ({held_back:,}) will be sent after "
                    f"`claude-tui eval resume {run.eval.id}` collects these results."
                )
            elif run.eval.judge and not tasks[0].is_judging:
                run.notify(
                    f"The judge will grade the replies after `claude-tui eval resume {run.eval.id}` "
                    "collects them."
                )
            return False
        if not await collect_results.collect(run, waits=waits, may_give_up=False):
            return False
        tasks = tasks[size:]
    return True


def _count_affordable_tasks(run: EvalRun, tasks: list[EvalTask]) -> int:
    """Return how many tasks from the start of `tasks` fit in the eval's remaining budget.

    The count never splits the tasks of one test case. It always includes the first test case, even if that
    case costs more than the budget.
    """
    if run.eval.max_cost is None:
        return len(tasks)
    estimate = CostEstimate(run)
    budget = run.eval.max_cost - run.spent
    size = 0
    for _, row_tasks in groupby(tasks, lambda task: task.key.row):
        costs = [estimate.task_cost(task, cautiously=True) or 0 for task in row_tasks]
        budget -= sum(costs)
        if budget < 0 and size:
            break
        size += len(costs)
    return size


def _report_cost_limit(run: EvalRun) -> None:
    run.notify(
        f"{format_dollars(run.spent)} has been spent, and the cost cap is "
        f"{format_dollars(run.eval.max_cost)}. To continue, run: claude-tui eval resume {run.eval.id} "
        "--max-cost USD",
        always=True,
    )


async def cancel(core: Core, evaluation: Eval, notify: Notify, *, forget_on_failure: bool = False) -> None:
    """Cancel an eval, including any batches of requests that it has sent to the server.

    Any process that is running the eval stops. Raise `AppError` if a batch cannot be canceled. If
    `forget_on_failure` is true, stop tracking that batch instead of raising the error.
    """
    await core.history.write(partial(storage.set_cancelled, eval_id=evaluation.id, cancelled=True))
    if await core.history.read(partial(storage.has_open_submissions, eval_id=evaluation.id)):
        await cancel_batches.cancel(
            await _prepare_collect_only_run(core, evaluation, notify), forget_on_failure=forget_on_failure
        )


def delete(store: Store, evaluation: Eval) -> None:
    """Delete an eval, or raise UsageError if it is running.

    This writes to the database, so call it off the event loop.
    """
    lock = run_lock.acquire(store, evaluation.id)
    try:
        storage.delete_eval(store, evaluation.id)
    finally:
        lock.release()
        run_lock.remove(store, evaluation.id)
