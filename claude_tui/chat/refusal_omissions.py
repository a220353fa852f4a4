"""What to try leaving out of a request that was refused, the least first. Pure.

The last request that was accepted shows what is sound, so what has come since is suspected first. That
includes its own reply, which no request had held yet.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain

from claude_tui.model.message import Message, MessagePart, sendable
from claude_tui.model.parts import describe_attachment
from claude_tui.text import one_line, plural

Omission = frozenset[MessagePart]

_TRIED_ONE_BY_ONE = 24
_TURNS_ONE_BY_ONE = 12
_STRETCHES = 12  # into which the turns before those are cut
_NAMED_ONE_BY_ONE = 3


def last_accepted(branch: Sequence[Message]) -> Message | None:
    """A reply from an import counts, since some server once made it."""
    replies = (each for each in reversed(branch) if each.role == "assistant")
    return next((each for each in replies if each.content or each.usage), None)


def since_last_accepted(branch: Sequence[Message]) -> Sequence[Message]:
    accepted = last_accepted(branch)
    return branch[next((at for at, each in enumerate(branch) if each is accepted), 0) :]


def recent(branch: Sequence[Message], blamed: Iterable[MessagePart], *, asked: bool) -> list[Omission]:
    """`branch` ends with what is to be answered. Only when `asked` is a part of that prompt left out."""
    prompt, others = branch[-1], _others(branch)
    since = _others(since_last_accepted(branch))
    own = _attachments([prompt]) if prompt.text and asked else []
    allowed = {*own, *_attachments(others), *_whole(others)}
    return _distinct(
        [piece for piece in blamed if piece in allowed],
        *_singly(own),
        own,
        *_singly(_attachments(since)),
        _attachments(since),
        *_singly(_whole(since)),
        _whole(message for message in since if message.role == "user"),
        _whole(since),
        [*_whole(since), *own],
    )


def earlier(branch: Sequence[Message]) -> list[Omission]:
    """For a server that has changed its mind. None is more than a twelfth of a long chat's turns."""
    others = _others(branch)
    turns = [_whole(turn) for turn in _turns(others)]
    oldest = turns[:-_TURNS_ONE_BY_ONE]
    length = -(-len(oldest) // _STRETCHES) or 1
    stretches = [[*chain(*oldest[at : at + length])] for at in range(0, len(oldest), length)]
    return _distinct(
        *_singly(_attachments(others)),
        _attachments(others),
        *_singly(_whole(others)),
        *reversed(turns[-_TURNS_ONE_BY_ONE:]),
        *reversed(stretches),
    )


def _others(branch: Sequence[Message]) -> list[Message]:
    """All that is sent but the prompt that is to be answered."""
    prompt = branch[-1] if branch[-1].is_prompt else None
    return [message for message in sendable(branch) if message.content and message is not prompt]


def _turns(messages: Sequence[Message]) -> list[list[Message]]:
    turns: list[list[Message]] = []
    for message in messages:
        if message.is_prompt or not turns:
            turns.append([])
        turns[-1].append(message)
    return turns


def _distinct(*steps: Iterable[MessagePart]) -> list[Omission]:
    return [step for step in dict.fromkeys(map(frozenset, steps)) if step]


def _whole(messages: Iterable[Message]) -> list[MessagePart]:
    return [MessagePart(message.id) for message in messages]


def _attachments(messages: Iterable[Message]) -> list[MessagePart]:
    return [
        MessagePart(message.id, index)
        for message in messages
        for index, block in enumerate(message.content)
        if block["type"] == "attachment" and index not in message.details.get("excluded_blocks", ())
    ]


def _singly(pieces: list[MessagePart]) -> Iterator[list[MessagePart]]:
    return ([piece] for piece in reversed(pieces[-_TRIED_ONE_BY_ONE:]))


def without(branch: Sequence[Message], omission: Omission) -> list[Message]:
    """The messages that it touches are copies."""
    touched = {piece.message_id for piece in omission}
    result = [replace(each, details=each.details.copy()) if each.id in touched else each for each in branch]
    for message in result:
        mark(message, omission)
    return result


def mark(message: Message, omission: Omission) -> bool:
    """Whether it is touched."""
    own = [piece.block for piece in omission if piece.message_id == message.id]
    message.excluded |= None in own
    if blocks := [index for index in own if index is not None]:
        message.details["excluded_blocks"] = sorted({*message.details.get("excluded_blocks", ()), *blocks})
    return bool(own)


def in_words(branch: Sequence[Message], omission: Omission) -> str:
    names = [
        _name(message, piece.block)
        for message in branch
        for piece in sorted((each for each in omission if each.message_id == message.id), key=str)
    ]
    if len(names) > _NAMED_ONE_BY_ONE:
        return f"{names[0]} and {plural(len(names) - 1, 'later part')} of the chat"
    return " and ".join(names)


def _name(message: Message, block: int | None) -> str:
    if block is not None:
        return describe_attachment(message.content[block]).partition(" · ")[0]
    if message.role == "user" and not message.is_prompt:
        return "the results of a tool"
    what = "prompt" if message.is_prompt else "reply"
    return f"the {what} “{one_line(message.text, 30)}”" if message.text else f"a {what} without text"
