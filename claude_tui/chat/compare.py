"""One prompt to several targets. Each pane is a thread of the same session."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from claude_tui.backends.backend_protocol import Capability
from claude_tui.chat.conversation import Conversation
from claude_tui.chat.core import Core
from claude_tui.chat.events import BranchChanged, OptionsChanged, ReplyEnded
from claude_tui.chat.other_windows import merge_new_turns
from claude_tui.chat.send import record_sending, start_turn
from claude_tui.chat.turn import Turn
from claude_tui.config.fields import ChatOptions, ProfileChoice
from claude_tui.config.layers import EMPTY, Layer
from claude_tui.connections import model_discovery
from claude_tui.connections.option_changes import OptionChange, changed, holding_on
from claude_tui.connections.resolve_settings import ChatSettings
from claude_tui.connections.targets import Connections, Target
from claude_tui.errors import AppError, StoreError, UsageError
from claude_tui.model.message import Attachment, Message, new_prompt
from claude_tui.model.session import Comparison, Pane
from claude_tui.model.turn_outcome import TurnOutcome
from claude_tui.platforms.account_models import ModelNotOfferedError
from claude_tui.text import redact
from claude_tui.threads import in_thread

MIN_PANES, MAX_PANES = 2, 4
_LAST_TARGETS = "last_comparison"
_OWN_SETTINGS = {setting.name: setting for setting in (ChatOptions.thinking, ChatOptions.effort)}
NOT_CLAUDE = " (scripted)"

# Choosing the targets


def parse_target(typed: str, connections: Connections) -> Layer:
    """`[PROFILE/]MODEL[,thinking=...][,effort=...][,preset=...]` as options. A preset may stand alone."""
    spec, *extras = ["", *typed.split(",")] if typed.startswith("preset=") else typed.split(",")
    profile, slash, model = spec.partition("/")
    options = preset = EMPTY
    if slash and ":" not in profile:  # an ARN's own slash names no profile
        connections.require_profile(profile)
        options, spec = ProfileChoice.profile.to(profile), model
    if not typed.startswith("preset="):
        options |= ChatOptions.model.given(spec, f"In the target {typed!r}, the model")
    for extra in extras:
        key, _, value = extra.strip().partition("=")
        if key == "preset":
            preset = connections.settings.preset(value)
        elif key in _OWN_SETTINGS:
            options |= _OWN_SETTINGS[key].given(value, f"In the target {typed!r}, {key}")
        else:
            hint = "Use thinking=, effort= or preset=."
            raise UsageError(f"In the target {typed!r}, {key!r} is not known.", hint)
    return preset | options


def parse_targets(typed_targets: Sequence[str], connections: Connections) -> list[Layer]:
    if not MIN_PANES <= len(typed_targets) <= MAX_PANES:
        raise UsageError(f"A comparison takes {MIN_PANES} to {MAX_PANES} targets.")
    return [parse_target(typed, connections) for typed in typed_targets]


def last_targets(core: Core) -> list[str]:
    """Blocks."""
    return list(core.history.look(lambda store: store.state(_LAST_TARGETS), None) or [])


def preview(connections: Connections, selection: ChatSettings, typed: str) -> Target:
    """Blocks."""
    own = OptionChange(parse_target(typed, connections))
    return connections.target(changed(connections, holding_on(connections, selection), own))


def shared_selection(conversation: Conversation, own_options: Sequence[Layer]) -> ChatSettings:
    """Blocks. What several targets all start from, restrictions included."""
    shared = holding_on(conversation.core.connections, conversation.chat_settings())
    named_a_profile = [ProfileChoice.profile in own for own in own_options]
    if not conversation.stored and ProfileChoice.profile not in shared.options and all(named_a_profile):
        # No pane is on the default profile, so its guardrail no more applies than it does to --profile.
        shared = replace(
            shared,
            restrictions=replace(shared.restrictions, guardrail=conversation.session.restrictions.guardrail),
        )
    return shared


def arrange(
    conversation: Conversation, typed_targets: Sequence[str], prompt: Message | None = None
) -> Comparison:
    """Blocks. Put a comparison on show, from the chat's end or from a past prompt. Nothing is saved yet."""
    core, session = conversation.core, conversation.session
    conversation.require(Capability.BRANCHES)
    own_options = parse_targets(typed_targets, core.connections)
    shared = shared_selection(conversation, own_options)
    suffix = NOT_CLAUDE if core.backend.disclaimer else ""
    panes = [
        Pane(
            label=typed + suffix,
            options=changed(core.connections, shared, OptionChange(own)).options,
            leaf_id=prompt.id if prompt else session.leaf_id,
        )
        for typed, own in zip(typed_targets, own_options, strict=True)
    ]
    session.restrictions = shared.restrictions
    conversation.comparison = Comparison(prompt.parent_id if prompt else session.leaf_id, panes)
    return conversation.comparison


async def begin(
    conversation: Conversation, typed_targets: Sequence[str], prompt: Message | None = None
) -> Comparison:
    async with conversation.when_idle():
        return await in_thread(lambda: arrange(conversation, typed_targets, prompt))


def reopen(conversation: Conversation, comparison: Comparison) -> None:
    conversation.require_idle()
    conversation.comparison = comparison


def withdraw(conversation: Conversation) -> bool:
    """True if the view goes back to the chat: nothing was asked yet, or there is a winner."""
    comparison = conversation.comparison
    was_asked = any(each is comparison for each in conversation.session.comparisons)
    if comparison and (comparison.winner is not None or not was_asked):
        conversation.comparison = None
    return conversation.comparison is None


# Reading


def own_messages(conversation: Conversation, comparison: Comparison, pane: Pane) -> list[Message]:
    """The pane's branch without the history that all panes share."""
    return conversation.branch(pane)[len(conversation.tree.branch(comparison.base_id)) :]


def outcome(conversation: Conversation, comparison: Comparison, pane: Pane) -> TurnOutcome:
    return TurnOutcome.of_last_turn(own_messages(conversation, comparison, pane))


async def targets(conversation: Conversation, comparison: Comparison) -> list[Target | AppError]:
    """For each pane, its target, or why it cannot run."""
    selections = [conversation.chat_settings(pane) for pane in comparison.panes]
    return await in_thread(lambda: list(map(conversation.core.connections.target_or_problem, selections)))


async def _targets_to_send_to(conversation: Conversation, comparison: Comparison) -> list[Target | AppError]:
    found, connections = await targets(conversation, comparison), conversation.core.connections
    news = [
        await model_discovery.has_news(connections, each)
        for each in found
        if isinstance(each, ModelNotOfferedError)
    ]
    return await targets(conversation, comparison) if any(news) else found


# Asking


async def send(
    conversation: Conversation, comparison: Comparison, text: str, attachments: Sequence[Attachment] = ()
) -> list[Turn]:
    """To every pane. Panes that stand at the same message share the prompt."""
    async with conversation.when_idle():
        await merge_new_turns(conversation)
        _catch_up(conversation, comparison)
        found = await _targets_to_send_to(conversation, comparison)
        session, panes = conversation.session, comparison.panes
        prompts = {pane.leaf_id: new_prompt(session.id, pane.leaf_id, text, attachments) for pane in panes}
        for pane in panes:
            record_sending(
                conversation, [*conversation.branch(pane), prompts[pane.leaf_id]], _runnable(found)
            )
        before = list(session.comparisons), comparison.winner
        _open(conversation, comparison)
        places = {
            place: thread for place, thread in enumerate(session.threads) if any(thread is p for p in panes)
        }
        try:
            await conversation.save_prompts(
                {place: prompts[pane.leaf_id] for place, pane in places.items()}, attachments
            )
        except StoreError:
            session.comparisons, comparison.winner = before
            raise
        return await _answer_all(conversation, comparison, found)


async def answer_past_prompt(conversation: Conversation, comparison: Comparison) -> list[Turn]:
    """For a comparison that began at a prompt."""
    async with conversation.lock:
        found = await _targets_to_send_to(conversation, comparison)
        record_sending(conversation, conversation.branch(comparison.panes[0]), _runnable(found))
        _open(conversation, comparison)
        return await _answer_all(conversation, comparison, found)


async def retry(conversation: Conversation, comparison: Comparison, number: int) -> Turn | None:
    async with conversation.lock:
        pane = comparison.panes[number]
        if await _is_under_way(conversation, pane):
            raise UsageError("A pane can be retried once it has ended or is stopped.")
        if not own_messages(conversation, comparison, pane):
            raise UsageError("There is no prompt to answer yet.")
        await conversation.reload_restrictions()
        found = await _targets_to_send_to(conversation, comparison)
        record_sending(conversation, conversation.branch(pane), _runnable(found))
        turn = _answer(conversation, pane, found[number])
    await conversation.save()
    return turn


async def _is_under_way(conversation: Conversation, pane: Pane) -> bool:
    if (turn := conversation.turn_on(pane)) and turn.is_ending:
        await turn.finished()
    return conversation.turn_on(pane) is not None


def _runnable(found: Sequence[Target | AppError]) -> list[Target]:
    return [target for target in found if isinstance(target, Target)]


def _open(conversation: Conversation, comparison: Comparison) -> None:
    """It is part of the session from its first prompt on, and a follow-up opens the question again."""
    comparisons = conversation.session.comparisons
    if all(each is not comparison for each in comparisons):
        comparisons.append(comparison)
    comparison.winner = None


async def _answer_all(
    conversation: Conversation, comparison: Comparison, found: Sequence[Target | AppError]
) -> list[Turn]:
    turns = [
        _answer(conversation, pane, target) for pane, target in zip(comparison.panes, found, strict=True)
    ]
    typed = [pane.label.removesuffix(NOT_CLAUDE) for pane in comparison.panes]
    await conversation.save()
    with suppress(StoreError):  # the save has said so
        await conversation.core.history.write(lambda store: store.set_state(_LAST_TARGETS, typed))
    return [turn for turn in turns if turn]


def _answer(conversation: Conversation, pane: Pane, target: Target | AppError) -> Turn | None:
    """Start the reply to the pane's last prompt. One that cannot run gets a failed reply instead."""
    prompt = next(message for message in reversed(conversation.branch(pane)) if message.is_prompt)
    if isinstance(target, Target):
        conversation.set_options(pane, target.saved)
        return start_turn(conversation, pane, target, prompt.id)
    refusal = Message(prompt.session_id, prompt.id, "assistant", [], status="failed")
    refusal.details["error"] = redact(str(target))
    conversation.append(pane, refusal)
    conversation.emit(ReplyEnded(pane, refusal))
    return None


# Going on as a chat


async def choose_winner(conversation: Conversation, comparison: Comparison, number: int) -> None:
    pane = comparison.panes[number]
    async with conversation.lock:
        if not own_messages(conversation, comparison, pane):
            raise UsageError("There is no reply to choose yet.", "Esc goes back to the chat.")
        if await _is_under_way(conversation, pane):
            raise UsageError("This pane's reply is still under way.")
        was_refused = "refused" in conversation.branch(pane)[-1].details  # only a chat can mend that
        if not outcome(conversation, comparison, pane).text and not was_refused:
            raise UsageError("This pane has no reply.", "Retry it, or choose another.")
        await conversation.stop_turns()
        go_on_with(conversation, comparison, number)
        conversation.emit(OptionsChanged())
        conversation.emit(BranchChanged())
    await conversation.save()


def go_on_with(conversation: Conversation, comparison: Comparison, number: int) -> None:
    """The chat takes that pane's branch and options. The others stay as siblings."""
    _catch_up(conversation, comparison)
    session, pane = conversation.session, comparison.panes[number]
    conversation.set_options(session, conversation.options_of(pane))
    conversation.options_that_worked = session.options
    comparison.winner, session.leaf_id, conversation.comparison = number, pane.leaf_id, None
    if branch := conversation.branch():
        session.model, session.profile = branch[-1].model, branch[-1].profile


def _catch_up(conversation: Conversation, comparison: Comparison) -> None:
    """The winner's pane takes in the turns that were added to it as a chat."""
    if comparison.winner is not None:
        pane = comparison.panes[comparison.winner]
        pane.leaf_id = conversation.tree.leaf_through(pane.leaf_id, conversation.session.leaf_id)
