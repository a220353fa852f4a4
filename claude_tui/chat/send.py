"""Send a prompt to a model: check it, save it, and only then start the turn that answers it."""

from collections.abc import Sequence
from functools import partial

from claude_tui.backends.backend_protocol import Capability
from claude_tui.backends.messages import request_history
from claude_tui.chat import instructions, other_windows, rejected_requests
from claude_tui.chat.conversation import Conversation
from claude_tui.chat.events import BranchChanged
from claude_tui.chat.responder import ActiveTurn
from claude_tui.chat.turn import Turn
from claude_tui.config.fields import ChatOptions
from claude_tui.connections import model_discovery
from claude_tui.connections.option_changes import OptionChange, apply_option_change
from claude_tui.connections.targets import Target
from claude_tui.errors import AppError, UsageError
from claude_tui.model.instructions import instructions_in
from claude_tui.model.message import Attachment, Message, new_prompt
from claude_tui.model.restrictions import RestrictionRecord
from claude_tui.model.session import Thread
from claude_tui.platforms.restriction_gate import RestrictionError

_BYTES_SENT_PER_BYTE = {"text": 1, "image": 4 / 3, "pdf": 4 / 3, "file": 0}


async def send_prompt(
    conversation: Conversation,
    text: str,
    attachments: Sequence[Attachment] = (),
    editing: Message | None = None,
) -> Turn:
    """Save a prompt and send it to the model. Return a `Turn`, which receives the reply in the background.

    If `text` is an edited version of an earlier prompt, pass that earlier prompt as `editing`. The chat keeps
    both versions. Rules such as "run only in the EU" carry over from the old version to the new one.
    """
    if editing:
        conversation.require(Capability.BRANCHES)
    async with conversation.lock_if_idle():
        await other_windows.merge_new_turns(conversation)
        session = conversation.session
        parent_id = editing.parent_id if editing else session.leaf_id
        earlier = conversation.tree.branch(parent_id)
        prompt = new_prompt(session.id, parent_id, text, attachments)
        existing = [*earlier, editing] if editing else earlier
        target = await _resolve_target_for(conversation, existing, prompt)
        await instructions.add_to_prompt(conversation, prompt, earlier, editing)
        _check_size([*earlier, prompt], len(text), target)
        adopt_target_settings(conversation, target)
        record_restrictions(conversation, [*earlier, prompt], [target])
        await conversation.save_prompts({0: prompt}, attachments)
        return start_turn(conversation, session, target, prompt.id)


async def _resolve_target_for(
    conversation: Conversation, existing: Sequence[Message], prompt: Message
) -> Target:
    """Return the target for a new prompt, which must also keep the restrictions of any attached chat."""
    target = await conversation.resolve_target(conversation.session, existing)
    if prompt.record.allows(target.restrictions):
        return target
    try:
        return await conversation.resolve_target(conversation.session, [*existing, prompt])
    except RestrictionError as error:
        error.message += " That restriction comes from the attached chat."
        error.hint = "Remove the attached chat, or choose a profile that can keep its restriction."
        raise


def start_turn(
    conversation: Conversation, thread: Thread, target: Target, prompt_id: str, refusal: Message | None = None
) -> Turn:
    """Send a saved prompt to the model. Return a `Turn`, which receives the reply in the background.

    If the server has already rejected this prompt once, you can pass the failed reply as `refusal`. A second
    rejection then starts a search for the cause: the request is retried with parts of the chat left out.
    """
    is_comparison = thread is not conversation.session  # Failover would change what is being compared.
    steps = partial(_get_reply, refusal=refusal)
    return Turn(conversation, thread, target, prompt_id, steps, may_fail_over=not is_comparison)


async def _get_reply(turn: Turn, refusal: Message | None) -> None:
    history = turn.conversation.tree.branch(turn.reply.parent_id)
    try:
        await turn.request(history)
    except AppError as error:
        await rejected_requests.recover_or_raise(turn, history, error, refusal)


async def send_continue(conversation: Conversation) -> ActiveTurn:
    """Send a prompt that asks the model or agent to continue from where it stopped."""
    if not conversation.branch():
        raise UsageError("This chat has no messages yet.")
    return await conversation.responder.send("Continue from where you stopped.")


async def retry(conversation: Conversation, message: Message, model: str | None = None) -> Turn:
    """Request a new reply to a prompt. `message` is either the prompt or an existing reply to the prompt.

    If `model` is given, that model writes the new reply. The chat's model setting does not change.

    If `message` is an unfinished reply and `model` is None, the retry starts at the step that did not finish.
    Tool calls from earlier steps do not run again.
    """
    conversation.require(Capability.BRANCHES)
    async with conversation.lock_if_idle():
        # A failure late in a tool loop is retried from there, so that the tools do not run twice.
        resumes = message.role == "assistant" and message.status != "complete" and not model
        start: Message | None
        if resumes and message.parent_id:
            start = conversation.tree[message.parent_id]
        else:
            start = conversation.prompt_before(message)
        if start is None:
            raise UsageError("There is no prompt to answer.")
        messages = conversation.tree.branch(start.id)
        connections = conversation.core.connections
        settings = conversation.chat_settings(conversation.session, messages)
        model_change = (
            OptionChange(ChatOptions.model.validate_to_layer(model, "The model")) if model else OptionChange()
        )
        target = await model_discovery.retry_with_fresh_model_list(
            connections, lambda: connections.target(apply_option_change(connections, settings, model_change))
        )
        if not model:
            adopt_target_settings(conversation, target)
        return _answer_again(conversation, messages, target)


async def retry_without_rejected_parts(conversation: Conversation) -> Turn:
    """Retry a request that the server rejected.

    Parts of the chat are left out of the new request until the server accepts it. As little as possible is
    left out.
    """
    conversation.require(Capability.BRANCHES)
    async with conversation.lock_if_idle():
        branch = conversation.branch()
        if len(branch) < 2 or "refused" not in branch[-1].details:
            raise UsageError(
                "The last request was not rejected.", "Use /exclude to choose what to leave out."
            )
        target = await conversation.resolve_target()
        adopt_target_settings(conversation, target)
        return _answer_again(conversation, branch[:-1], target, branch[-1])


def _answer_again(
    conversation: Conversation,
    messages: Sequence[Message],
    target: Target,
    refusal: Message | None = None,
) -> Turn:
    start = messages[-1]
    instructions.set_instructions(conversation, messages, instructions_in(conversation.branch()))
    record_restrictions(conversation, messages, [target])
    if start.excluded:
        start.excluded = False
        conversation.mark_changed(start)
        conversation.emit(BranchChanged())
    return start_turn(conversation, conversation.session, target, start.id, refusal)


async def count_tokens(
    conversation: Conversation, text: str, attachments: Sequence[Attachment]
) -> tuple[int, Target]:
    """Count the input tokens of the request that this prompt would make, without saving the prompt.

    Return the count, and the target (model and connection) that it applies to.
    """
    conversation.require(Capability.OPTIONS)
    async with conversation.lock:
        await conversation.reload_restrictions()
        branch = conversation.branch()
        draft = new_prompt(conversation.session.id, None, text, attachments)
        target = await _resolve_target_for(conversation, branch, draft)
        await instructions.add_to_prompt(conversation, draft, branch)
    attached = {attachment.sha256: attachment.data for attachment in attachments}
    messages = [*branch, draft] if draft.content else branch
    tokens = await conversation.core.backend.count_tokens(
        target,
        messages,
        lambda sha256: attached.get(sha256) or conversation.read_blob(sha256),
    )
    return tokens, target


def adopt_target_settings(conversation: Conversation, target: Target) -> None:
    """Copy the model, connection and options from `target` to the chat, so that later requests use them.

    If `target` has rules such as "run only in the EU", add them to the chat's rules.
    """
    session = conversation.session
    conversation.set_options(session, target.options_to_save)
    session.restrictions = session.restrictions.narrowed_by(target.restrictions)


def record_restrictions(
    conversation: Conversation, messages: Sequence[Message], targets: Sequence[Target]
) -> None:
    """Store on each message the rules that apply to sending it, such as "run only in the EU".

    The rules come from `targets`, the models and connections that will receive the messages. A message that
    already has stored rules is not changed. A new prompt also keeps the rules of any chat that it attaches.
    """
    sent_under = RestrictionRecord.of(*(target.restrictions for target in targets))
    for message in messages:
        if message.id in conversation.tree:
            if not message.record.sent_under:
                conversation.set_restriction_record(message, sent_under)
        elif targets:
            attached = message.record.allowed[0]
            message.record = RestrictionRecord.of(
                *(attached.narrowed_by(target.restrictions) for target in targets)
            )


def _check_size(branch: Sequence[Message], text_length: int, target: Target) -> None:
    """Raise `UsageError` if a request would be larger than the platform allows.

    The size is estimated as `text_length` (the length of the new prompt) plus the size of the attachments in
    `branch` (the messages to send).
    """
    attached = (block for _, block in request_history.sendable_attachments(branch))
    size = text_length + sum(block.get("size", 0) * _BYTES_SENT_PER_BYTE[block["kind"]] for block in attached)
    limit = target.features.request_bytes
    if size > limit:
        raise UsageError(
            f"With this prompt the chat is {size / 1e6:.1f} MB, "
            f"but the limit for a request is {limit // 10**6} MB.",
            "Attach less, start a new chat, or leave out an earlier attachment with /exclude in the app.",
        )
