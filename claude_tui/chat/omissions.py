"""What to try leaving out of a request that was refused, the least first. Pure.

The last request that was accepted shows what is sound, so what has come since is suspected first. That
includes its own reply, which no request had held yet.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from claude_tui.sessions.messages import Message, Piece, sendable
from claude_tui.sessions.parts import describe_attachment
from claude_tui.text import count, one_line

Omission = frozenset[Piece]

_TRIED_ONE_BY_ONE = 40
_NAMED_ONE_BY_ONE = 3


def last_accepted(branch: Sequence[Message]) -> Message | None:
    return next(
        (each for each in reversed(branch) if each.details.get("response") and "refused" not in each.details),
        None,
    )


def since_last_accepted(branch: Sequence[Message]) -> Sequence[Message]:
    accepted = last_accepted(branch)
    return branch[next((at for at, each in enumerate(branch) if each is accepted), 0) :]


def to_try(branch: Sequence[Message], blamed: Iterable[Piece], *, asked: bool, deep: bool) -> list[Omission]:
    """`branch` ends with what is to be answered. Only when `asked` is a part of that prompt left out.

    `deep` also suspects what was accepted before, as a server may have changed its mind.
    """
    prompt = branch[-1] if branch[-1].is_prompt else None
    recent = {message.id for message in since_last_accepted(branch)}
    others = [message for message in sendable(branch) if message.content and message is not prompt]
    since = [message for message in others if message.id in recent]
    older = [message for message in others if message.id not in recent]
    own = _attachments([prompt]) if prompt and prompt.text and asked else []
    allowed = {*own, *_attachments(others), *_whole(others)}
    steps: list[Iterable[Piece]] = [[piece for piece in blamed if piece in allowed]]
    steps += [*_singly(own), own, *_singly(_attachments(since)), _attachments(since), *_singly(_whole(since))]
    unanswered = _whole(message for message in since if message.role == "user")
    has_a_sound_start = bool(older)  # or else all of the chat has come since
    if asked or has_a_sound_start:
        steps += [unanswered, _whole(since), [*_whole(since), *own]]
    else:
        steps.append([piece for piece in unanswered if _was_refused(piece, branch)])
    if deep:
        steps += [*_singly(_attachments(older)), _attachments(others), *_singly(_whole(older))]
    if deep and asked:
        steps += [_whole(older[:-_TRIED_ONE_BY_ONE]), _whole(others)]
    return [step for step in dict.fromkeys(map(frozenset, steps)) if step]


def _was_refused(piece: Piece, branch: Sequence[Message]) -> bool:
    return any(each.parent_id == piece.message_id and "refused" in each.details for each in branch)


def _whole(messages: Iterable[Message]) -> list[Piece]:
    return [Piece(message.id) for message in messages]


def _attachments(messages: Iterable[Message]) -> list[Piece]:
    return [
        Piece(message.id, index)
        for message in messages
        for index, block in enumerate(message.content)
        if block["type"] == "attachment" and index not in message.details.get("excluded_blocks", ())
    ]


def _singly(pieces: list[Piece]) -> Iterator[list[Piece]]:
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
        return f"{names[0]} and {count(len(names) - 1, 'later part')} of the chat"
    return " and ".join(names)


def _name(message: Message, block: int | None) -> str:
    if block is not None:
        return describe_attachment(message.content[block]).partition(" · ")[0]
    if message.role == "user" and not message.is_prompt:
        return "the results of a tool"
    what = "prompt" if message.is_prompt else "reply"
    return f"the {what} “{one_line(message.text, 30)}”" if message.text else f"a {what} without text"
