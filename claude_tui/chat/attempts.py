"""Getting one request answered: by an ID that the account takes, and on a spare profile in an outage."""

from collections.abc import Callable
from functools import partial

from claude_tui.chat import events
from claude_tui.chat.turn import Turn
from claude_tui.config.fields import ChatOptions
from claude_tui.connections import failover
from claude_tui.connections.model_discovery import Approach
from claude_tui.connections.targets import Target
from claude_tui.errors import Problem, RequestProblem, UsageProblem
from claude_tui.model import context_usage
from claude_tui.model.message import Message
from claude_tui.model.session import Pane
from claude_tui.platforms.error_causes import cause_of
from claude_tui.text import redact
from claude_tui.threads import in_thread


async def answer(turn: Turn, earlier: list[Message], accepted: Callable[[], None] = lambda: None) -> None:
    original = turn.target
    # A comparison must not change what it compares.
    spares = [] if isinstance(turn.thread, Pane) else list(original.profile.failover)
    is_on_a_spare = False
    while True:
        try:
            return await _answer_here(turn, earlier, accepted, is_on_a_spare)
        except Problem as problem:
            original = original if is_on_a_spare else turn.target  # with the model that the account has
            unreachable = is_on_a_spare or failover.is_outage(problem)
            if turn.has_begun or not unreachable or not await _fail_over(turn, original, spares, problem):
                raise
            is_on_a_spare = True


async def _answer_here(
    turn: Turn, earlier: list[Message], accepted: Callable[[], None], is_on_a_spare: bool
) -> None:
    approach = Approach(turn.conversation.core.connections, turn.target, turn.hear)

    async def learn() -> None:
        for notice in await approach.accepted(turn.reply.details.get("response", {}).get("model")):
            turn.note(notice)
        turn.reply.details.pop("refused", None)
        if left_out := context_usage.left_out(earlier):
            turn.reply.details["left_out_tokens"] = left_out
        _say_once(turn, turn.target.notices)
        accepted()
        if not is_on_a_spare:
            _keep_the_model(turn)

    await approach.begin()
    failures: list[tuple[Target, RequestProblem]] = []
    while True:
        turn.aim_at(approach.target)
        _say_once(turn, list(turn.target.route.notices))  # of where it runs, so before anything is sent
        try:
            return await turn.attempt(earlier, learn)
        except RequestProblem as problem:
            failures.append((approach.target, problem))
            if turn.has_begun:
                raise
            if not await approach.has_another_way(problem):
                target, first = next(each for each in failures if cause_of(each[1]) is cause_of(problem))
                turn.aim_at(target)
                raise first from None


def _say_once(turn: Turn, notices: list[str]) -> None:
    """Once on a branch, not with every reply."""
    earlier = turn.conversation.tree.branch(turn.reply.parent_id) if notices else []
    said = {notice for message in earlier for notice in message.details.get("notices", ())}
    for notice in notices:
        if notice not in said:
            turn.note(notice)


def _keep_the_model(turn: Turn) -> None:
    """A family becomes the model that has answered for it."""
    thread, target = turn.thread, turn.target
    asked_for = target.saved[ChatOptions.model]
    if target.route.is_our_choice and thread.options[ChatOptions.model] == asked_for != target.lasting_model:
        thread.options |= ChatOptions.model.to(target.lasting_model)
        turn.conversation.announce(events.OptionsChanged())


async def _fail_over(turn: Turn, original: Target, spares: list[str], problem: Problem) -> bool:
    connections = turn.conversation.core.connections
    while spares:
        name = spares.pop(0)
        try:
            spare = await in_thread(partial(failover.spare_target, connections, original, name))
        except UsageProblem as reason:
            turn.note(f"Failover skipped {name}: {reason.message}")
            continue
        turn.aim_at(spare)
        turn.note(f"Failed over to {spare.place}, because {redact(problem.message)}")
        return True
    return False
