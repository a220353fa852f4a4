"""Grade a saved eval again with another check, without sending any request."""

from claude_tui.errors import UsageError
from claude_tui.evals import storage
from claude_tui.evals.dataset.cases import regex_problem
from claude_tui.evals.eval_types import Check, Eval
from claude_tui.evals.grading.checks import Grader, choose_math_grader
from claude_tui.evals.runner import run_lock
from claude_tui.evals.runner.eval_run import reply_text
from claude_tui.store import Store


def regrade(store: Store, evaluation: Eval, check: Check) -> int:
    """Check every saved reply again, save the new grades, and return how many of them changed.

    A judge's verdicts are kept. This writes to the database, so call it off the event loop.
    """
    lock = run_lock.acquire(store, evaluation.id)
    try:
        cases = storage.load_cases(store, evaluation.id)
        if not any(case.is_checked for case in cases):
            raise UsageError("This eval has no expected answers to check its replies against.")
        for case in cases if check == "regex" else ():
            if problem := next(filter(None, map(regex_problem, case.accepted_answers)), None):
                raise UsageError(
                    f"The expected answer of row {case.row} is not a valid regular expression ({problem})."
                )
        evaluation.check, evaluation.grader = check, choose_math_grader(check, cases)
        grader = Grader.for_eval(evaluation, cases)
        results, _ = storage.load_results(store, evaluation.id)
        regraded = []
        for result in results.values():
            if result.state == "answered" and result.stop_reason != "pause_turn":
                reply = reply_text(storage.load_messages(store, evaluation.id, result.key))
                # Any error of a finished result came from the earlier check. Otherwise it is the judge's.
                cleared = result._replace(error=None) if result.is_done else result
                regraded.append(grader.grade_result(cleared, cases[result.key.row - 1], reply))
        with store.transaction():
            storage.save_results(store, evaluation.id, regraded)
            storage.update_eval(store, evaluation)
    finally:
        lock.release()
    return sum(result.checked != results[result.key].checked for result in regraded)
