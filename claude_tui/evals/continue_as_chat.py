"""Turn one reply of an eval into a chat that the user can continue."""

from dataclasses import replace

from claude_tui.config.fields import ChatOptions
from claude_tui.errors import UsageError
from claude_tui.evals import storage
from claude_tui.evals.eval_types import Eval, ResultKey
from claude_tui.evals.runner.eval_run import opening_messages, reply_text, system_prompt
from claude_tui.model.message import title_for
from claude_tui.model.restrictions import RestrictionRecord
from claude_tui.model.session import Chat, Session
from claude_tui.store import Store


def create_session(store: Store, evaluation: Eval, key: ResultKey) -> str:
    """Save one prompt and its reply from an evaluation as a new chat, and return the chat's session ID.

    The chat gets the settings that produced the reply, including any rules on where and how its messages may
    be sent. This writes to the database, so call it off the event loop.
    """
    case = storage.load_case(store, evaluation.id, key.row)
    eval_target = evaluation.contenders[key.target]
    replies = storage.load_messages(store, evaluation.id, key)
    system = system_prompt(eval_target, case)
    if not reply_text(replies):
        raise UsageError("There is no reply to continue from.")
    options = eval_target.options | ChatOptions.system.to_layer(system)
    session = Session(options=options, restrictions=eval_target.restrictions, waiver=eval_target.waiver)
    opening = opening_messages(session.id, case.examples, case.prompt)
    messages = [replace(message, created_at=replies[0].created_at) for message in opening]
    for reply in replies:  # Each reply keeps its ID, so that its cost is counted only once.
        messages.append(replace(reply, session_id=session.id, parent_id=messages[-1].id))
    for message in messages:
        message.record = RestrictionRecord.of(eval_target.restrictions)
        if message.role == "assistant":
            message.details["system"] = system
    last = messages[-1]
    session.title = title_for(opening[-1])
    session.leaf_id = last.id
    session.model = last.model
    session.profile = last.profile
    store.add_chat(Chat(session, messages))
    return session.id
