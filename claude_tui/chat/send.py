"""Send a prompt to a model: check it, save it, and only then start the turn that answers it."""

from collections.abc import Sequence
from functools import partial

from claude_tui.backends.backend_protocol import Capability
from claude_tui.backends.messages import request_history
from claude_tui.chat import other_windows, refusals
from claude_tui.chat.conversation import Conversation
from claude_tui.chat.events import BranchChanged
from claude_tui.chat.responder import ActiveTurn
from claude_tui.chat.turn import Turn
from claude_tui.config.fields import ChatOptions
from claude_tui.connections import model_discovery
from claude_tui.connections.option_changes import OptionChange, changed
from claude_tui.connections.targets import Target
from claude_tui.errors import AppError, UsageError
from claude_tui.model.message import Attachment, Message, new_prompt
from claude_tui.model.restrictions import RestrictionRecord
from claude_tui.model.session import Thread

_BYTES_SENT_PER_BYTE = {"text": 1, "image": 4 / 3, "pdf": 4 / 3, "file": 0}


async def send_prompt(
    conversation: Conversation,
    text: str,
    attachments: Sequence[Attachment] = (),
    editing: Message | None = None,
) -> Turn:
    """Save a prompt and start its reply.

    With `editing`, the prompt starts a new branch beside that message, and inherits its restrictions.
    """
    if editing:
        conversation.require(Capability.BRANCHES)
    async with conversation.when_idle():
        await other_windows.merge_new_turns(conversation)
        session = conversation.session
        parent_id = editing.parent_id if editing else session.leaf_id
        earlier = conversation.tree.branch(parent_id)
        target = await conversation.target(session, [*earlier, editing] if editing else earlier)
        prompt = new_prompt(session.id, parent_id, text, attachments)
        _check_size([*earlier, prompt], len(text), target)
        keep_settings_of(conversation, target)
        record_sending(conversation, [*earlier, prompt], [target])
        await conversation.save_prompts({0: prompt}, attachments)
        return start_turn(conversation, session, target, prompt.id)


def start_turn(
    conversation: Conversation, thread: Thread, target: Target, prompt_id: str, refusal: Message | None = None
) -> Turn:
    """Start answering a saved prompt. Pass a `refusal` if the user has asked to search for its cause."""
    is_comparison = thread is not conversation.session  # Failover would change what is being compared.
    steps = partial(_get_reply, refusal=refusal)
    return Turn(conversation, thread, target, prompt_id, steps, may_fail_over=not is_comparison)


async def _get_reply(turn: Turn, refusal: Message | None) -> None:
    history = turn.conversation.tree.branch(turn.reply.parent_id)
    try:
        await turn.request(history)
    except AppError as error:
        await refusals.recover_or_raise(turn, history, error, refusal)


async def send_continue(conversation: Conversation) -> ActiveTurn:
    if not conversation.branch():
        raise UsageError("There is no message yet.")
    return await conversation.responder.send("Continue from where you stopped.")


async def retry(conversation: Conversation, message: Message, model: str | None = None) -> Turn:
    """Answer that message's prompt again. Another model is for this reply only."""
    conversation.require(Capability.BRANCHES)
    async with conversation.when_idle():
        # A failure late in a tool loop is retried from there, so that the tools do not run twice.
        resumes = message.role == "assistant" and message.status != "complete" and not model
        start = (
            conversation.tree[message.parent_id]
            if resumes and message.parent_id
            else conversation.prompt_before(message)
        )
        if start is None:
            raise UsageError("There is no prompt to answer.")
        carried, connections = conversation.tree.branch(start.id), conversation.core.connections
        selection = conversation.chat_settings(conversation.session, carried)
        other = OptionChange(ChatOptions.model.given(model, "The model")) if model else OptionChange()
        target = await model_discovery.retry_with_fresh_model_list(
            connections, lambda: connections.target(changed(connections, selection, other))
        )
        if not model:
            keep_settings_of(conversation, target)
        return _answer_again(conversation, carried, target)


async def leave_out(conversation: Conversation) -> Turn:
    """After a refusal: ask again without the least that gets the request accepted."""
    conversation.require(Capability.BRANCHES)
    async with conversation.when_idle():
        branch = conversation.branch()
        if len(branch) < 2 or "refused" not in branch[-1].details:
            raise UsageError("The last request was not refused.", "/exclude leaves out what you choose.")
        target = await conversation.target()
        keep_settings_of(conversation, target)
        return _answer_again(conversation, branch[:-1], target, branch[-1])


def _answer_again(
    conversation: Conversation,
    carried: Sequence[Message],
    target: Target,
    refusal: Message | None = None,
) -> Turn:
    start = carried[-1]
    record_sending(conversation, carried, [target])
    if start.excluded:
        start.excluded = False
        conversation.mark_changed(start)
        conversation.emit(BranchChanged())
    return start_turn(conversation, conversation.session, target, start.id, refusal)


async def count_tokens(
    conversation: Conversation, text: str, attachments: Sequence[Attachment]
) -> tuple[int, Target]:
    """The size of the request that this draft would make. Nothing of the draft is kept."""
    conversation.require(Capability.OPTIONS)
    async with conversation.lock:
        await conversation.reload_restrictions()
        branch, target = conversation.branch(), await conversation.target()
    draft = new_prompt(conversation.session.id, None, text, attachments)
    attached = {each.sha256: each.data for each in attachments}
    tokens = await conversation.core.backend.count(
        target,
        [*branch, draft] if draft.content else branch,
        lambda sha256: attached.get(sha256) or conversation.blob(sha256),
    )
    return tokens, target


def keep_settings_of(conversation: Conversation, target: Target) -> None:
    """From now on the chat keeps the settings and the restrictions that it is sent with."""
    session = conversation.session
    conversation.set_options(session, target.saved)
    session.restrictions = session.restrictions.narrowed_by(target.restrictions)


def record_sending(conversation: Conversation, carried: Sequence[Message], targets: Sequence[Target]) -> None:
    """Note what these messages go out under. One that has a record keeps it."""
    sent_under = RestrictionRecord.of(*(target.restrictions for target in targets))
    for message in carried:
        if message.record.sent_under:
            continue
        if message.id in conversation.tree:
            conversation.set_record(message, sent_under)
        else:
            message.record = sent_under


def _check_size(branch: Sequence[Message], typed: int, target: Target) -> None:
    attached = (block for _, block in request_history.attachments(branch))
    size = typed + sum(block.get("size", 0) * _BYTES_SENT_PER_BYTE[block["kind"]] for block in attached)
    if size > (limit := target.features.request_bytes):
        raise UsageError(
            f"With this prompt the chat is {size / 1e6:.1f} MB, and a request holds {limit // 10**6} MB.",
            "Attach less, start a new chat, or leave out an earlier attachment with /exclude in the app.",
        )
