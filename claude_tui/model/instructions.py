"""Read a chat's instructions and date from its prompts, and put them into the text that the model sees.

A prompt records the instructions or the date only when they change. Changing the wording here invalidates
the prompt cache and the saved thinking of every chat that has instructions.
"""

import json
from collections.abc import Sequence

from claude_tui.model.message import InstructionFile, Message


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
    parts = ["The user wants you to follow the instructions in these files."] if files else []
    for file in files:
        name = json.dumps(file["name"], ensure_ascii=False)
        parts.append(f"<instructions file={name}>\n{file['text']}\n</instructions>")
    if date:
        parts.append(date_sentence(date))
    return "\n\n".join(parts)


def system_prompt(own_prompt: str, branch: Sequence[Message]) -> str:
    """Return the whole system prompt of a request: the user's own, the instructions, and the first date.

    A later date goes with the prompt that first had it, so that the earlier turns do not change.
    """
    added = format_instructions(instructions_in(branch) or (), date_in(branch[:1]))
    return "\n\n".join(filter(None, [own_prompt, added]))
