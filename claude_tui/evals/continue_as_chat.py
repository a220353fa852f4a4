"""Going on from one reply of an eval, as a chat."""

from dataclasses import replace

from claude_tui.config.fields import ChatOptions
from claude_tui.errors import UsageError
from claude_tui.evals import storage
from claude_tui.evals.eval_types import Eval, ResultKey
from claude_tui.evals.runner.eval_run import system_prompt, text_of
from claude_tui.model.message import new_prompt, title_for
from claude_tui.model.restrictions import RestrictionRecord
from claude_tui.model.session import Chat, Session
from claude_tui.store import Store


def as_a_session(store: Store, evaluation: Eval, key: ResultKey) -> str:
    """Blocks. It has that target's settings and restrictions. Returns its ID."""
    case, contender = storage.case(store, evaluation.id, key.row), evaluation.contenders[key.target]
    replies, system = storage.messages(store, evaluation.id, key), system_prompt(contender, case)
    if not text_of(replies):
        raise UsageError("There is no reply to go on from.")
    options = contender.options | ChatOptions.system.to(system)
    session = Session(options=options, restrictions=contender.kept, waiver=contender.waiver)
    messages = [replace(new_prompt(session.id, None, case.prompt), created_at=replies[0].created_at)]
    for reply in replies:  # each keeps its ID, so that its cost counts once
        messages.append(replace(reply, session_id=session.id, parent_id=messages[-1].id))
    for message in messages:
        message.record = RestrictionRecord.of(contender.kept)
        if message.role == "assistant":
            message.details["system"] = system
    last = messages[-1]
    session.title, session.leaf_id, session.model, session.profile = (
        title_for(messages[0]),
        last.id,
        last.model,
        last.profile,
    )
    store.add_chat(Chat(session, messages))
    return session.id
