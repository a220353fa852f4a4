"""Each thing that can be done with an eval, once: beginning, going on, cancelling and deleting."""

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
from claude_tui.model.reply_stats import dollars
from claude_tui.platforms.restriction_gate import RestrictionError
from claude_tui.store import Store
from claude_tui.threads import in_thread

Notify = Callable[[str], None]


class EvalProgress(NamedTuple):
    status: Status
    done: int
    spent: float


def progress(store: Store, evaluation: Eval) -> EvalProgress:
    """Blocks."""
    is_running, done = run_lock.is_taken(store, evaluation.id), storage.done(store, evaluation.id)
    status: Status = "complete" if done == evaluation.size else "incomplete"
    if is_running:
        status = "running"
    elif storage.has_running_batches(store, evaluation.id):
        status = "waiting"
    elif done < evaluation.size and storage.is_cancelled(store, evaluation.id):
        status = "cancelled"
    elif storage.has_open_submissions(store, evaluation.id):
        status = "waiting"
    return EvalProgress(status, done, storage.spent(store, evaluation.id))


def begin(core: Core, evaluation: Eval, cases: Sequence[Case]) -> None:
    """Blocks. It is saved only if it can run."""
    plan_eval.check(core, evaluation, cases, plan_eval.cast(core, evaluation))
    storage.add(core.history.open(), evaluation, cases)


async def go_on(
    core: Core,
    evaluation: Eval,
    tell: Notify,
    watch: Callable[[EvalRun], None] = lambda run: None,
    *,
    waits: bool = True,
) -> None:
    """Sends what is missing or has failed. Without `waits`, it returns once the batches are handed over."""
    lock = await core.history.read(partial(run_lock.take, eval_id=evaluation.id))
    try:
        try:
            run = await _prepared(core, evaluation, tell)
        except RestrictionError:  # since it began; that bars sending more, but not fetching what is paid for
            if not await core.history.read(partial(storage.has_open_submissions, eval_id=evaluation.id)):
                raise
            watch(run := await _as_it_was_sent(core, evaluation, tell))
            await collect_results.collect(run, waits=waits, may_give_up=True)
            return
        await in_thread(lambda: plan_eval.check(core, evaluation, run.cases, run.cast))
        await core.history.write(partial(storage.update, evaluation=evaluation))
        watch(run)
        await (_in_batches(run, waits) if evaluation.in_batches else _live(run))
        if run.has_reached_its_cap and sum(each.is_done for each in run.results.values()) < evaluation.size:
            _tell_of_the_cap(run)
    finally:
        await in_thread(lock.release)


async def _prepared(core: Core, evaluation: Eval, tell: Notify) -> EvalRun:
    playing = await model_discovery.retry_with_fresh_model_list(
        core.connections, lambda: plan_eval.cast(core, evaluation)
    )
    return await in_thread(lambda: EvalRun(core, evaluation, playing, tell))


async def _as_it_was_sent(core: Core, evaluation: Eval, tell: Notify) -> EvalRun:
    """Only to collect or cancel with."""
    return await in_thread(lambda: EvalRun(core, evaluation, plan_eval.cast_as_sent(core, evaluation), tell))


async def _announce(run: EvalRun, answers: list[EvalTask]) -> None:
    await run.core.history.write(partial(storage.set_cancelled, eval_id=run.eval.id, cancelled=False))
    verdicts = [
        *run.unjudged(),
        *(EvalTask(task.key, True) for task in answers if run.is_for_the_judge(task.key)),
    ]
    run.requests_planned = run.requests_made + len(answers) + len(verdicts)
    if (answers or verdicts) and not run.has_reached_its_cap:
        for number, target in run.targets.items():
            for notice in target.notices:
                run.tell(f"{run.label(number)}: {notice}")
            for remark in target.remarks:
                run.tell(remark)
        run.tell(await in_thread(lambda: CostEstimate(run).statement(answers, verdicts)), always=True)


async def _live(run: EvalRun) -> None:
    answers = list(run.unanswered())
    await _announce(run, answers)
    await LiveRunner(run).ask(chain(run.unjudged(), answers))


async def _in_batches(run: EvalRun, waits: bool) -> None:
    """What a batch has just reported as failed stays so. Only a later sitting sends it again."""
    was_waiting = await run.core.history.read(partial(storage.has_open_submissions, eval_id=run.eval.id))
    if not await collect_results.collect(run, waits=waits, may_give_up=True):
        return
    if was_waiting and await run.is_cancelled():
        return
    answers = [task for task in run.unanswered() if not was_waiting or task.key not in run.results]
    await _announce(run, answers)
    if not await _in_waves(run, answers, waits):
        return
    verdicts = [task for task in run.unjudged() if not was_waiting or not run.results[task.key].error]
    if verdicts and not run.targets[JUDGE].features.services:
        run.tell("The judge's platform has no batches, so it is asked now, at the full price.")
        await LiveRunner(run).ask(verdicts)
    else:
        await _in_waves(run, verdicts, waits)


async def _in_waves(run: EvalRun, tasks: list[EvalTask], waits: bool) -> bool:
    """A batch's cost is known only at its end, so under a cap each holds what should fit. True once done."""
    while tasks:
        if run.has_reached_its_cap or await run.is_cancelled():
            return False
        size = await in_thread(partial(_fitting, run, tasks))
        await submit_batches.submit(run, tasks[:size])
        unconfirmed = await run.open_submissions()
        if not waits and all(each.remote_id for each in unconfirmed):
            if held_back := len(tasks) - size:
                run.tell(f"To keep to the cap, {held_back:,} more wait until a `resume` has collected these.")
            elif run.eval.judge and not tasks[0].is_judging:
                run.tell("The judge is asked once a `resume` has collected the replies.")
            return False
        if not await collect_results.collect(run, waits=waits, may_give_up=False):
            return False
        tasks = tasks[size:]
    return True


def _fitting(run: EvalRun, tasks: list[EvalTask]) -> int:
    """Whole rows, and at least one."""
    if run.eval.max_cost is None:
        return len(tasks)
    estimate, room, size = CostEstimate(run), run.eval.max_cost - run.spent, 0
    for _, of_a_row in groupby(tasks, lambda task: task.key.row):
        costs = [estimate.of(task, cautiously=True) or 0 for task in of_a_row]
        if (room := room - sum(costs)) < 0 and size:
            break
        size += len(costs)
    return size


def _tell_of_the_cap(run: EvalRun) -> None:
    run.tell(
        f"{dollars(run.spent)} is spent, and the cap is {dollars(run.eval.max_cost)}. "
        f"To go on: claude-tui eval resume {run.eval.id} --max-cost USD",
        always=True,
    )


async def cancel(core: Core, evaluation: Eval, tell: Notify, *, forgets: bool = False) -> None:
    """A program that is running it sees this, and stops."""
    await core.history.write(partial(storage.set_cancelled, eval_id=evaluation.id, cancelled=True))
    if await core.history.read(partial(storage.has_open_submissions, eval_id=evaluation.id)):
        await cancel_batches.cancel(await _as_it_was_sent(core, evaluation, tell), forgets=forgets)


def delete(store: Store, evaluation: Eval) -> None:
    """Blocks."""
    lock = run_lock.take(store, evaluation.id)
    try:
        storage.delete(store, evaluation.id)
    finally:
        lock.release()
        run_lock.remove(store, evaluation.id)
