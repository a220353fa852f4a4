"""Choose which messages or attachments to omit from a rejected request, smallest omission first.

The last accepted request shows which content is valid, so the content added since then is suspected first.
That includes the reply to that request, which no accepted request has contained yet. This module does no I/O.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain

from claude_tui.model.message import Message, MessagePart, sendable_messages
from claude_tui.model.parts import describe_attachment
from claude_tui.text import one_line, plural

Omission = frozenset[MessagePart]
"""The messages and attachments that one attempt leaves out of the request."""

_MAX_PARTS_TRIED_SINGLY = 24
_MAX_TURNS_TRIED_SINGLY = 12
_MAX_TURN_GROUPS = 12  # The number of groups into which the older turns are divided.
_MAX_NAMES_LISTED = 3


def last_accepted_reply(branch: Sequence[Message]) -> Message | None:
    """Return the latest reply whose request the server accepted, or None.

    An imported reply counts too, because some server once generated it.
    """
    replies = (message for message in reversed(branch) if message.role == "assistant")
    return next((message for message in replies if message.content or message.usage), None)


def since_last_accepted(branch: Sequence[Message]) -> Sequence[Message]:
    """Return the end of `branch`, starting at the last reply whose request the server accepted.

    If there is no such reply, return the whole branch.
    """
    accepted = last_accepted_reply(branch)
    start = next((index for index, message in enumerate(branch) if message is accepted), 0)
    return branch[start:]


def recent_omissions(
    branch: Sequence[Message], blamed: Iterable[MessagePart], *, asked: bool
) -> list[Omission]:
    """Guess which recent messages or attachments made the server reject a request.

    Return the guesses in the order to try them. Each guess is a set of messages or attachments to leave out
    of one retry. The first guess comes from `blamed`, the parts that the server's error names.

    `branch` is the chat's messages, ending with the prompt to answer. That prompt's attachments are suspected
    only if `asked` is true. Pass `asked=True` if the user asked the app to find the rejected content.
    """
    prompt = branch[-1]
    others = _messages_except_prompt(branch)
    recent_messages = _messages_except_prompt(since_last_accepted(branch))
    prompt_attachments = _attachments([prompt]) if prompt.text and asked else []
    allowed = {*prompt_attachments, *_attachments(others), *_whole_messages(others)}
    return _unique_omissions(
        [part for part in blamed if part in allowed],
        *_one_at_a_time(prompt_attachments),
        prompt_attachments,
        *_one_at_a_time(_attachments(recent_messages)),
        _attachments(recent_messages),
        *_one_at_a_time(_whole_messages(recent_messages)),
        _whole_messages(message for message in recent_messages if message.role == "user"),
        _whole_messages(recent_messages),
        [*_whole_messages(recent_messages), *prompt_attachments],
    )


def earlier_omissions(branch: Sequence[Message]) -> list[Omission]:
    """Guess which messages or attachments, of any age, made the server reject a request.

    Return the guesses in the order to try them. Each is a set of messages or attachments to leave out of one
    retry. Old messages are included because a server can reject content that it once accepted.
    """
    others = _messages_except_prompt(branch)
    turns = [_whole_messages(turn) for turn in _group_into_turns(others)]
    # In a long chat, the oldest turns are tried in groups instead of one by one.
    oldest = turns[:-_MAX_TURNS_TRIED_SINGLY]
    group_size = -(-len(oldest) // _MAX_TURN_GROUPS) or 1  # This division rounds up.
    groups = [[*chain(*oldest[start : start + group_size])] for start in range(0, len(oldest), group_size)]
    return _unique_omissions(
        *_one_at_a_time(_attachments(others)),
        _attachments(others),
        *_one_at_a_time(_whole_messages(others)),
        *reversed(turns[-_MAX_TURNS_TRIED_SINGLY:]),
        *reversed(groups),
    )


def _messages_except_prompt(branch: Sequence[Message]) -> list[Message]:
    """Return the messages of `branch` that a request would include, without the final, unanswered prompt."""
    prompt = branch[-1] if branch[-1].is_prompt else None
    return [message for message in sendable_messages(branch) if message.content and message is not prompt]


def _group_into_turns(messages: Sequence[Message]) -> list[list[Message]]:
    turns: list[list[Message]] = []
    for message in messages:
        if message.is_prompt or not turns:
            turns.append([])
        turns[-1].append(message)
    return turns


def _unique_omissions(*candidates: Iterable[MessagePart]) -> list[Omission]:
    return [omission for omission in dict.fromkeys(map(frozenset, candidates)) if omission]


def _whole_messages(messages: Iterable[Message]) -> list[MessagePart]:
    return [MessagePart(message.id) for message in messages]


def _attachments(messages: Iterable[Message]) -> list[MessagePart]:
    return [
        MessagePart(message.id, index)
        for message in messages
        for index, block in enumerate(message.content)
        if block["type"] == "attachment" and index not in message.details.get("excluded_blocks", ())
    ]


def _one_at_a_time(parts: list[MessagePart]) -> Iterator[list[MessagePart]]:
    """Yield each of `parts` in a list of its own, last first: `[a, b]` gives `[b]`, then `[a]`.

    Stop after `_MAX_PARTS_TRIED_SINGLY` lists.
    """
    return ([part] for part in reversed(parts[-_MAX_PARTS_TRIED_SINGLY:]))


def apply_omission(branch: Sequence[Message], omission: Omission) -> list[Message]:
    """Return a copy of the message list `branch`, with some messages or attachments marked as "do not send".

    `omission` lists the ones to mark. The original messages do not change.
    """
    affected_ids = {part.message_id for part in omission}
    result = []
    for message in branch:
        if message.id in affected_ids:
            message = replace(message, details=message.details.copy())
            mark_excluded(message, omission)
        result.append(message)
    return result


def mark_excluded(message: Message, omission: Omission) -> bool:
    """Mark as "do not send" each part of `message` that `omission` lists. Return True if it lists any.

    A part is either one attachment or the whole message.
    """
    indexes = [part.block for part in omission if part.message_id == message.id]
    if None in indexes:  # None stands for the whole message.
        message.excluded = True
    if blocks := [index for index in indexes if index is not None]:
        message.details["excluded_blocks"] = sorted({*message.details.get("excluded_blocks", ()), *blocks})
    return bool(indexes)


def describe_omission(branch: Sequence[Message], omission: Omission) -> str:
    """Return a short phrase that tells the user which messages and attachments are in `omission`."""
    names = []
    for message in branch:
        parts = [part for part in omission if part.message_id == message.id]
        names += [_describe_part(message, part.block) for part in sorted(parts, key=str)]
    if len(names) > _MAX_NAMES_LISTED:
        return f"{names[0]} and {plural(len(names) - 1, 'later part')} of the chat"
    return " and ".join(names)


def _describe_part(message: Message, block: int | None) -> str:
    if block is not None:
        return describe_attachment(message.content[block]).partition(" · ")[0]
    if message.role == "user" and not message.is_prompt:
        return "the results of a tool"
    kind = "prompt" if message.is_prompt else "reply"
    return f"the {kind} “{one_line(message.text, 30)}”" if message.text else f"a {kind} without text"
