"""Read a chat's instructions and date from its prompts, and put them into the text that the model sees.

A prompt records the instructions or the date only when they change. Changing the wording here invalidates
the prompt cache and the saved thinking of every chat that has instructions.
"""

import json
from collections.abc import Collection, Sequence

from claude_tui.model.message import InstructionFile, Message

_OPENING = "<instructions file="
_CLOSING = "\n</instructions>"


def instructions_in(branch: Sequence[Message]) -> list[InstructionFile] | None:
    """Return the instructions that apply at the end of `branch`, or None if the chat never used any."""
    return next(
        (
            message.details["instructions"]
            for message in reversed(branch)
            if "instructions" in message.details
        ),
        None,
    )


def date_in(branch: Sequence[Message]) -> str:
    """Return the latest date that `branch` tells the model, or "" if it tells none."""
    return next((message.details["date"] for message in reversed(branch) if "date" in message.details), "")


def date_sentence(date: str) -> str:
    return f"Today's date is {date}."


def format_instructions(files: Sequence[InstructionFile], date: str) -> str:
    """Return the text that gives the model the instructions in `files`, and the date unless it is ""."""
    return _format([(json.dumps(file["name"], ensure_ascii=False), file["text"]) for file in files], date)


def _format(files: Collection[tuple[str, str]], date: str) -> str:
    parts = ["The user wants you to follow the instructions in these files."] if files else []
    parts += [f"{_OPENING}{quoted_name}>\n{text}{_CLOSING}" for quoted_name, text in files]
    if date:
        parts.append(date_sentence(date))
    return "\n\n".join(parts)


def added_instructions(own_prompt: str, first_date: str, old_system: str, new_system: str) -> str | None:
    """Return the instructions that one system prompt adds to another, or None if it does more than add.

    Both must come from `system_prompt`. Adding means a new file, or new lines at the end of a file.
    """
    if old_system == new_system:
        return ""
    old, new = (_parse(system, own_prompt, first_date) for system in (old_system, new_system))
    if old is None or new is None:
        return None
    if not all(f"{new.get(name, '')}\n".startswith(f"{text.rstrip()}\n") for name, text in old.items()):
        return None
    additions = [(name, text[len(old.get(name, "").rstrip()) :].strip("\n")) for name, text in new.items()]
    return _format([(name, text) for name, text in additions if text.strip()], "") or None


def _parse(system: str, own_prompt: str, date: str) -> dict[str, str] | None:
    """Return the files in a system prompt by their quoted names, or None if it has any other content."""
    pieces = (piece.partition(">\n") for piece in system.removeprefix(own_prompt).split(_OPENING)[1:])
    files = {name: rest.rpartition(_CLOSING)[0] for name, _, rest in pieces}
    return files if system == "\n\n".join(filter(None, [own_prompt, _format(files.items(), date)])) else None


def system_prompt(own_prompt: str, branch: Sequence[Message]) -> str:
    """Return the whole system prompt of a request: the user's own, the instructions, and the first date.

    A later date goes with the prompt that first had it, so that the earlier turns do not change.
    """
    added = format_instructions(instructions_in(branch) or (), date_in(branch[:1]))
    return "\n\n".join(filter(None, [own_prompt, added]))
