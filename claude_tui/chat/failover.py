"""Getting one request answered: by an ID that the account takes, and on a spare profile in an outage."""

from collections.abc import Callable
from functools import partial

from claude_tui import catalog
from claude_tui.chat import events
from claude_tui.chat.turn import Turn
from claude_tui.config.fields import ChatOptions, Chosen
from claude_tui.connections.model_discovery import Approach
from claude_tui.connections.option_changes import Change, changed
from claude_tui.connections.resolve_settings import Selection
from claude_tui.connections.targets import Connections, Target
from claude_tui.errors import Problem, RequestProblem, UsageProblem
from claude_tui.model import context_usage
from claude_tui.model.message import Message
from claude_tui.model.restrictions import Restrictions
from claude_tui.model.session import Pane
from claude_tui.platforms.error_causes import Cause, cause_of
from claude_tui.platforms.model_routing import LONG_CONTEXT
from claude_tui.text import redact
from claude_tui.threads import in_thread


def is_outage(problem: Problem) -> bool:
    """A spend limit is none: somebody set it, and failover would spend on another account instead."""
    if not isinstance(problem, RequestProblem) or cause_of(problem) is Cause.SPEND_LIMIT:
        return False
    return problem.retryable or problem.status == 429 or (problem.status or 0) >= 500


def spare_target(connections: Connections, original: Target, profile_name: str) -> Target:
    """Blocks. The same chat on another profile. Raises UsageProblem if something would be lost on the way."""
    if profile_name == original.profile.name:
        raise UsageProblem("It is the profile that failed.")
    model = original.route.model
    is_long = (original.saved[ChatOptions.model] or "").endswith(LONG_CONTEXT)
    move = Chosen.profile.to(profile_name) | ChatOptions.model.to(
        model.name + (LONG_CONTEXT if is_long else "")
    )
    declared = Restrictions(original.profile.deployment_geo)  # nobody chose this move, so no lift covers it
    selection = Selection(original.saved, original.restrictions.narrowed_by(declared), original.bounds)
    target = connections.target(changed(connections, selection, Change(move)))
    if target.profile.platform != original.profile.platform and not catalog.is_first_party_name(model.name):
        raise UsageProblem(f"{model.name} does not say which model it is. Declare that under [models].")
    if lost := set(original.parameters.tools) - set(target.parameters.tools):
        raise UsageProblem(f"It does not have {', '.join(sorted(lost))}.")
    return target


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
            unreachable = is_on_a_spare or is_outage(problem)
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
            spare = await in_thread(partial(spare_target, connections, original, name))
        except UsageProblem as reason:
            turn.note(f"Failover skipped {name}: {reason.message}")
            continue
        turn.aim_at(spare)
        turn.note(f"Failed over to {spare.place}, because {redact(problem.message)}")
        return True
    return False
