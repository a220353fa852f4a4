"""Send one prompt to several models side by side. Each pane is a thread of the same session."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from claude_tui.backends.backend_protocol import Capability
from claude_tui.chat import instructions
from claude_tui.chat.conversation import Conversation
from claude_tui.chat.core import Core
from claude_tui.chat.events import BranchChanged, OptionsChanged, ReplyEnded
from claude_tui.chat.other_windows import merge_new_turns
from claude_tui.chat.send import record_restrictions, start_turn
from claude_tui.chat.turn import Turn
from claude_tui.config.fields import ChatOptions, ProfileChoice
from claude_tui.config.layers import EMPTY_LAYER, Layer
from claude_tui.connections import model_discovery
from claude_tui.connections.option_changes import OptionChange, apply_option_change, with_current_restrictions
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
_LAST_TARGETS_KEY = "last_comparison"
_PANE_SETTINGS = {setting.name: setting for setting in (ChatOptions.thinking, ChatOptions.effort)}
SCRIPTED_SUFFIX = " (scripted)"

# Choosing the targets


def parse_target(typed: str, connections: Connections) -> Layer:
    """Parse the text that names one model of a comparison, and return it as settings.

    The format is `[PROFILE/]MODEL[,thinking=...][,effort=...][,preset=...][,fast]`. A `preset=...` may also
    be given without a model.
    """
    has_model = not typed.startswith("preset=")
    extras = typed.split(",")
    spec = extras.pop(0) if has_model else ""
    profile, slash, model = spec.partition("/")
    options = preset = EMPTY_LAYER
    if slash and ":" not in profile:  # The slash inside an ARN does not separate a profile name.
        connections.require_profile(profile)
        options, spec = ProfileChoice.profile.to_layer(profile), model
    if has_model:
        options |= ChatOptions.model.validate_to_layer(spec, f"In the target {typed!r}, the model")
    for extra in extras:
        key, _, value = extra.strip().partition("=")
        if key == "preset":
            preset = connections.settings.get_preset(value)
        elif key == "fast":
            options |= ChatOptions.fast.parse_to_layer(value or "true", f"In the target {typed!r}, fast")
        elif key in _PANE_SETTINGS:
            options |= _PANE_SETTINGS[key].validate_to_layer(value, f"In the target {typed!r}, {key}")
        else:
            hint = "Use thinking=, effort=, preset= or fast."
            raise UsageError(f"In the target {typed!r}, {key!r} is not a valid option.", hint)
    return preset | options


def parse_targets(typed_targets: Sequence[str], connections: Connections) -> list[Layer]:
    if not MIN_PANES <= len(typed_targets) <= MAX_PANES:
        raise UsageError(f"A comparison needs {MIN_PANES} to {MAX_PANES} targets.")
    return [parse_target(typed, connections) for typed in typed_targets]


def load_last_targets(core: Core) -> list[str]:
    """Return the models of the most recent side-by-side comparison, as the user typed them.

    This reads the database, so call it off the event loop.
    """
    return list(core.history.read_if_exists(lambda store: store.get_state(_LAST_TARGETS_KEY), None) or [])


def preview_target(connections: Connections, settings: ChatSettings, typed: str) -> Target:
    """Return the model and connection that the typed text would select, without changing the chat.

    This reads files, so call it off the event loop.
    """
    change = OptionChange(parse_target(typed, connections))
    return connections.target(
        apply_option_change(connections, with_current_restrictions(connections, settings), change)
    )


def shared_settings(conversation: Conversation, pane_options: Sequence[Layer]) -> ChatSettings:
    """Return the chat's settings, as the starting point for every model in a new side-by-side comparison.

    `pane_options` holds the options of each model. If the chat is new and every model names its own profile,
    the default profile's guardrail (content filter) is left out of the result.

    This reads files, so call it off the event loop.
    """
    shared = with_current_restrictions(conversation.core.connections, conversation.chat_settings())
    names_a_profile = [ProfileChoice.profile in options for options in pane_options]
    if not conversation.is_stored and ProfileChoice.profile not in shared.options and all(names_a_profile):
        # No pane uses the default profile, so its guardrail does not apply, just as with --profile.
        shared = shared._replace(
            restrictions=replace(shared.restrictions, guardrail=conversation.session.restrictions.guardrail)
        )
    return shared


def create_comparison(
    conversation: Conversation, typed_targets: Sequence[str], prompt: Message | None = None
) -> Comparison:
    """Create a comparison of models and set it as `conversation.comparison`, without saving it yet.

    Each of `typed_targets` names one model, as the user typed it. If `prompt` is given, the comparison starts
    at that earlier prompt. Otherwise it starts at the end of the chat. This reads files, so call it off the
    event loop.
    """
    core, session = conversation.core, conversation.session
    conversation.require(Capability.BRANCHES)
    pane_options = parse_targets(typed_targets, core.connections)
    shared = shared_settings(conversation, pane_options)
    suffix = SCRIPTED_SUFFIX if core.backend.disclaimer else ""
    leaf_id = prompt.id if prompt else session.leaf_id
    base_id = prompt.parent_id if prompt else session.leaf_id
    panes = [
        Pane(
            label=typed + suffix,
            options=apply_option_change(core.connections, shared, OptionChange(options)).options,
            leaf_id=leaf_id,
        )
        for typed, options in zip(typed_targets, pane_options, strict=True)
    ]
    session.restrictions = shared.restrictions
    conversation.comparison = Comparison(base_id, panes)
    return conversation.comparison


async def begin_comparison(
    conversation: Conversation, typed_targets: Sequence[str], prompt: Message | None = None
) -> Comparison:
    """Create a side-by-side comparison of models, without blocking the event loop.

    This is the async form of `create_comparison`, which explains the arguments. Raise `UsageError` if a reply
    is in progress.
    """
    async with conversation.lock_if_idle():
        return await in_thread(lambda: create_comparison(conversation, typed_targets, prompt))


def reopen(conversation: Conversation, comparison: Comparison) -> None:
    """Make an earlier comparison the conversation's current one again."""
    conversation.require_idle()
    conversation.comparison = comparison


def try_close(conversation: Conversation) -> bool:
    """Try to close the side-by-side comparison of models. Return True if no comparison is open afterward.

    Once the models have been sent a prompt, the comparison cannot close until the user chooses a winner.
    """
    comparison = conversation.comparison
    has_prompts = any(saved is comparison for saved in conversation.session.comparisons)
    if comparison and (comparison.winner is not None or not has_prompts):
        conversation.comparison = None
    return conversation.comparison is None


# Reading the panes


def pane_messages(conversation: Conversation, comparison: Comparison, pane: Pane) -> list[Message]:
    """Return the messages in one model's column of a comparison, without the history from before it began."""
    return conversation.branch(pane)[len(conversation.tree.branch(comparison.base_id)) :]


def pane_outcome(conversation: Conversation, comparison: Comparison, pane: Pane) -> TurnOutcome:
    """Return the replies to the last prompt in one model's column of a comparison."""
    return TurnOutcome.of_last_turn(pane_messages(conversation, comparison, pane))


async def resolve_pane_targets(
    conversation: Conversation, comparison: Comparison, *new_prompts: Message
) -> list[Target | AppError]:
    """Return the model and connection for each column of a side-by-side comparison.

    If a column's model cannot be used, the list holds an `AppError` in its place. For example, the model may
    not be offered in the region that the chat, or one of the `new_prompts`, requires.
    """
    pane_settings = [
        conversation.chat_settings(pane, [*conversation.branch(pane), *new_prompts])
        for pane in comparison.panes
    ]
    return await in_thread(lambda: list(map(conversation.core.connections.target_or_error, pane_settings)))


async def _targets_to_send_to(
    conversation: Conversation, comparison: Comparison, *new_prompts: Message
) -> list[Target | AppError]:
    """Return the model and connection for each column of a side-by-side comparison.

    If a column's model cannot be used, the result holds an `AppError` for that column. Unlike
    `resolve_pane_targets`, this refreshes the platform's cached model list if a model is missing from it.
    """
    pane_targets = await resolve_pane_targets(conversation, comparison, *new_prompts)
    connections = conversation.core.connections
    list_changes = [
        await model_discovery.refresh_and_detect_change(connections, error)
        for error in pane_targets
        if isinstance(error, ModelNotOfferedError)
    ]
    if any(list_changes):
        return await resolve_pane_targets(conversation, comparison, *new_prompts)
    return pane_targets


# Sending prompts


async def send(
    conversation: Conversation, comparison: Comparison, text: str, attachments: Sequence[Attachment] = ()
) -> list[Turn]:
    """Send a prompt to every model in the comparison, and return the replies that were started."""
    async with conversation.lock_if_idle():
        await merge_new_turns(conversation)
        _extend_winning_pane(conversation, comparison)
        session, panes = conversation.session, comparison.panes
        # Columns that end at the same message share one saved copy of the prompt.
        prompts = {pane.leaf_id: new_prompt(session.id, pane.leaf_id, text, attachments) for pane in panes}
        pane_targets = await _targets_to_send_to(conversation, comparison, prompts[panes[0].leaf_id])
        for leaf_id, prompt in prompts.items():
            earlier = conversation.tree.branch(leaf_id)
            await instructions.add_to_prompt(conversation, prompt, earlier)
            record_restrictions(conversation, [*earlier, prompt], _runnable(pane_targets))
        previous_comparisons = list(session.comparisons)
        previous_winner = comparison.winner
        _clear_winner(conversation, comparison)
        panes_by_index = {
            index: thread
            for index, thread in enumerate(session.threads)
            if any(thread is pane for pane in panes)
        }
        try:
            await conversation.save_prompts(
                {index: prompts[pane.leaf_id] for index, pane in panes_by_index.items()}, attachments
            )
        except StoreError:
            session.comparisons = previous_comparisons
            comparison.winner = previous_winner
            raise
        return await _answer_all(conversation, comparison, pane_targets)


async def answer_past_prompt(conversation: Conversation, comparison: Comparison) -> list[Turn]:
    """Make every model in the comparison answer a prompt that is already in the chat.

    The comparison must have been created with that prompt (see `create_comparison`). Return the replies that
    were started.
    """
    async with conversation.lock:
        pane_targets = await _targets_to_send_to(conversation, comparison)
        record_restrictions(conversation, conversation.branch(comparison.panes[0]), _runnable(pane_targets))
        _clear_winner(conversation, comparison)
        return await _answer_all(conversation, comparison, pane_targets)


async def retry(conversation: Conversation, comparison: Comparison, pane_index: int) -> Turn | None:
    """Retry the last prompt in the comparison's column at `pane_index`. Return the reply in progress.

    If that column's model cannot be used, add a failed reply that shows the error, and return None. This
    happens, for example, if the model does not run in the region that the chat requires.
    """
    async with conversation.lock:
        pane = comparison.panes[pane_index]
        if await _is_in_progress(conversation, pane):
            raise UsageError("To retry this pane, wait for its reply to finish or stop it.")
        if not pane_messages(conversation, comparison, pane):
            raise UsageError("There is no prompt to answer yet.")
        await conversation.reload_restrictions()
        pane_targets = await _targets_to_send_to(conversation, comparison)
        record_restrictions(conversation, conversation.branch(pane), _runnable(pane_targets))
        turn = _answer_pane(conversation, pane, pane_targets[pane_index])
    await conversation.save()
    return turn


async def _is_in_progress(conversation: Conversation, pane: Pane) -> bool:
    """Return whether a reply is in progress in one model's column of a comparison.

    If the reply has ended but is still being saved, wait for the save first.
    """
    turn = conversation.running_turn(pane)
    if turn and turn.is_ending:
        await turn.finished()
    return conversation.running_turn(pane) is not None


def _runnable(pane_targets: Sequence[Target | AppError]) -> list[Target]:
    return [target for target in pane_targets if isinstance(target, Target)]


def _clear_winner(conversation: Conversation, comparison: Comparison) -> None:
    """Clear the comparison's winner, and make sure that the comparison is in `session.comparisons`."""
    comparisons = conversation.session.comparisons
    if all(saved is not comparison for saved in comparisons):
        comparisons.append(comparison)
    # The models have a new prompt, so the user must choose the best reply again.
    comparison.winner = None


async def _answer_all(
    conversation: Conversation, comparison: Comparison, pane_targets: Sequence[Target | AppError]
) -> list[Turn]:
    turns = [
        _answer_pane(conversation, pane, target)
        for pane, target in zip(comparison.panes, pane_targets, strict=True)
    ]
    typed_targets = [pane.label.removesuffix(SCRIPTED_SUFFIX) for pane in comparison.panes]
    await conversation.save()
    if conversation.saving:
        with suppress(StoreError):  # The save above has already reported the error.
            await conversation.core.history.write(
                lambda store: store.set_state(_LAST_TARGETS_KEY, typed_targets)
            )
    return [turn for turn in turns if turn]


def _answer_pane(conversation: Conversation, pane: Pane, target: Target | AppError) -> Turn | None:
    """Start a reply to the last prompt in `pane`, one column of a comparison. Return the reply in progress.

    `target` is the model and connection to use. If `target` is an `AppError`, add a failed reply that shows
    the error, and return None.
    """
    prompt = next(message for message in reversed(conversation.branch(pane)) if message.is_prompt)
    if isinstance(target, Target):
        conversation.set_options(pane, target.options_to_save)
        return start_turn(conversation, pane, target, prompt.id)
    failed_reply = Message(prompt.session_id, prompt.id, "assistant", [], status="failed")
    failed_reply.details["error"] = redact(str(target))
    conversation.append(pane, failed_reply)
    conversation.emit(ReplyEnded(pane, failed_reply))
    return None


# Continuing as a chat


async def choose_winner(conversation: Conversation, comparison: Comparison, pane_index: int) -> None:
    """End the comparison, and continue the chat from the reply in the column at `pane_index`.

    Replies that the other models are still writing are stopped.
    """
    pane = comparison.panes[pane_index]
    async with conversation.lock:
        if not pane_messages(conversation, comparison, pane):
            raise UsageError("There is no reply to choose yet.", "Press Esc to return to the chat.")
        if await _is_in_progress(conversation, pane):
            raise UsageError("This pane's reply is still in progress.")
        # A rejected request can be fixed only in the chat view, so such a pane may be chosen.
        was_rejected = "refused" in conversation.branch(pane)[-1].details
        if not pane_outcome(conversation, comparison, pane).text and not was_rejected:
            raise UsageError("This pane has no reply.", "Retry it, or choose another pane.")
        await conversation.stop_turns()
        continue_with_pane(conversation, comparison, pane_index)
        conversation.emit(OptionsChanged())
        conversation.emit(BranchChanged())
    await conversation.save()


def continue_with_pane(conversation: Conversation, comparison: Comparison, pane_index: int) -> None:
    """Mark the comparison's column at `pane_index` as the winner, and continue the chat from it.

    The chat takes that column's messages and settings. The replies of the other models remain as sibling
    branches.
    """
    _extend_winning_pane(conversation, comparison)
    session, pane = conversation.session, comparison.panes[pane_index]
    conversation.set_options(session, conversation.options_of(pane))
    conversation.last_working_options = session.options
    comparison.winner = pane_index
    session.leaf_id = pane.leaf_id
    conversation.comparison = None
    if branch := conversation.branch():
        session.model, session.profile = branch[-1].model, branch[-1].profile


def _extend_winning_pane(conversation: Conversation, comparison: Comparison) -> None:
    """Bring the winning column of a comparison up to date with the chat.

    The chat may have continued after the user chose the winner. Those later messages are added to the column.
    Do nothing if the comparison has no winner.
    """
    if comparison.winner is not None:
        pane = comparison.panes[comparison.winner]
        pane.leaf_id = conversation.tree.leaf_containing(pane.leaf_id, conversation.session.leaf_id)
