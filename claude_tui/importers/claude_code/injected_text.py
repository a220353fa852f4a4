"""Parting what the user typed from what Claude Code writes in the user's name."""

import re
from dataclasses import dataclass, field

from claude_tui.importers.attachment_blocks import keep, text_file
from claude_tui.importers.chat_builder import text_blocks
from claude_tui.json_values import Block

# These stand beside the user's words.
_CONTEXT = re.compile(r"ide_\w+|system-reminder|local-command-caveat|uploaded_files|[\w-]+-hook")
# These have a block to themselves, so with words beside them they are something that the user pasted.
_RECORD = re.compile(
    r"command-(name|message|args|contents)|local-command-\w+|skill-format|bash-(input|stdout|stderr|exit-code)"
    r"|(task|bash|agent)-notification|(teammate|cross-session)-message|user-memory-input|tick"
    r"|scheduled-task"
)
_OPENING = re.compile(r"\s*<([\w-]{1,40})(?:\s[^<>]{0,500})?>")
_EDITORS_LAST = re.compile(r"<(ide_\w{1,30})>The user ")
_AFTER_A_NOTIFICATION = re.compile(r"\s*(Read the output file|Full transcript available at)[^\n]*\s*")
_INTERRUPTION = re.compile(r"\s*\[Request interrupted by user[^\]\n]*\]\s*")
_PASTED = re.compile(r'</?pasted_content id="[^"<>\n]{0,80}">\n?|</pasted_content>')
# Not the user's words, but what the next ones refer to.
_FILES = {
    "ide_selection": "selection.txt",
    "uploaded_files": "uploaded files.txt",
    "bash-stdout": "stdout.txt",
    "bash-stderr": "stderr.txt",
    "teammate-message": "from another agent.txt",
    "cross-session-message": "from another agent.txt",
}


@dataclass
class TypedPrompt:
    content: list[Block] = field(default_factory=list)
    is_command: bool = False  # with /, ! or #
    is_bare: bool = False  # a slash command without arguments


def typed(blocks: list[Block], blobs: dict[str, bytes]) -> TypedPrompt:
    result = TypedPrompt()
    for block in blocks:
        if block["type"] != "text":
            result.content.append(block)
            continue
        elements, words = _split(block["text"])
        for name, body in elements:
            if name in _FILES and body.strip():
                result.content.append(keep(text_file(_FILES[name], body), blobs))
        tags = {name: body.strip() for name, body in elements}
        if command := _command(tags):
            result.is_command = True
            result.is_bare = command == tags.get("command-name")
        result.content += (
            text_blocks(command) + text_blocks(tags.get("scheduled-task", "")) + text_blocks(words)
        )
    return result


def interrupts(block: Block) -> bool:
    return block["type"] == "text" and bool(_INTERRUPTION.match(block["text"], _context(block["text"])[1]))


def for_a_title(text: str) -> str:
    """Without any of Claude Code's tags, whoever wrote them."""
    position = 0
    while (element := _element(text, position)) and _is_own(element[0]):
        position = element[2]
    return text[position:].partition("\n<system-reminder>")[0]


def opens_with_a_tag(text: str) -> bool:
    return bool((opening := _OPENING.match(text)) and _is_own(opening[1]))


def from_an_agent(text: str) -> bool:
    return bool(
        (opening := _OPENING.match(text)) and opening[1].endswith("-message") and opening[1] in _FILES
    )


def _is_own(name: str) -> bool:
    return bool(_CONTEXT.fullmatch(name) or _RECORD.fullmatch(name))


def _command(tags: dict[str, str]) -> str:
    if "command-name" in tags:
        return f"{tags['command-name']} {tags.get('command-args', '')}".strip()
    signs = (("!", tags.get("bash-input")), ("#", tags.get("user-memory-input")))
    return next((f"{sign} {words}" for sign, words in signs if words), "")


def _split(text: str) -> tuple[list[tuple[str, str]], str]:
    """Claude Code's elements, as names and bodies, and the words that remain."""
    context, start = _context(text)
    if interruption := _INTERRUPTION.match(text, start):
        start = interruption.end()
    records, position = [], start
    while (element := _element(text, position)) and _is_own(element[0]):
        records.append(element[:2])
        position = element[2]
    if records and (not text[position:].strip() or _AFTER_A_NOTIFICATION.fullmatch(text, position)):
        return context + records, ""
    words = text[start:].lstrip() if start else text
    if last := _EDITORS_LAST.search(words):
        after, end = _context(words[last.start() :])
        if words[: last.start()].endswith("\n") and not words[last.start() + end :].strip():
            context, words = context + after, words[: last.start()].rstrip()
    return context, _PASTED.sub("", words).strip("\n") if '<pasted_content id="' in words else words


def _context(text: str) -> tuple[list[tuple[str, str]], int]:
    """The elements in front of the words, and where they end. One that opens a sentence is the user's."""
    elements, position = [], 0
    while (element := _element(text, position)) and _CONTEXT.fullmatch(element[0]):
        name, body, end = element
        if text.startswith(" ", end) and not body.startswith("The user ") and not _OPENING.match(text, end):
            break
        elements.append((name, body))
        position = end
    return elements, position


def _element(text: str, position: int) -> tuple[str, str, int] | None:
    """The name, body and end of the element that starts here."""
    opening = _OPENING.match(text, position)
    if opening is None:
        return None
    closing = f"</{opening[1]}>"
    # Arguments come once and unescaped, so they may hold their own closing tag.
    end = (text.rfind if opening[1] == "command-args" else text.find)(closing, opening.end())
    return None if end < 0 else (opening[1], text[opening.end() : end], end + len(closing))
