"""Separate what the user typed from the text that Claude Code adds to the user's messages."""

import re
from dataclasses import dataclass, field

from claude_tui.importers.attachment_blocks import store_attachment, text_attachment
from claude_tui.importers.chat_builder import text_blocks
from claude_tui.json_values import Block

# These tags appear in the same block as the user's own text.
_CONTEXT_TAG = re.compile(r"ide_\w+|system-reminder|local-command-caveat|uploaded_files|[\w-]+-hook")
# These tags fill a whole block. If there is other text beside them, the user pasted them.
_WHOLE_BLOCK_TAG = re.compile(
    r"command-(name|message|args|contents)|local-command-\w+|skill-format|bash-(input|stdout|stderr|exit-code)"
    r"|(task|bash|agent)-notification|(teammate|cross-session)-message|user-memory-input|tick"
    r"|scheduled-task"
)
_OPENING_TAG = re.compile(r"\s*<([\w-]{1,40})(?:\s[^<>]{0,500})?>")
_TRAILING_EDITOR_TAG = re.compile(r"<(ide_\w{1,30})>The user ")
_AFTER_A_NOTIFICATION = re.compile(r"\s*(Read the output file|Full transcript available at)[^\n]*\s*")
_INTERRUPTION = re.compile(r"\s*\[Request interrupted by user[^\]\n]*\]\s*")
_PASTED_CONTENT_TAG = re.compile(r'</?pasted_content id="[^"<>\n]{0,80}">\n?|</pasted_content>')
# These tags hold content that the user did not type but that later text refers to. Each one becomes an
# attachment with the given name.
_FILE_NAME_BY_TAG = {
    "ide_selection": "selection.txt",
    "uploaded_files": "uploaded files.txt",
    "bash-stdout": "stdout.txt",
    "bash-stderr": "stderr.txt",
    "teammate-message": "from another agent.txt",
    "cross-session-message": "from another agent.txt",
}


@dataclass
class TypedPrompt:
    """The part of a Claude Code prompt that the user really typed or attached."""

    content: list[Block] = field(default_factory=list)
    is_command: bool = False  # True if the user typed a command that starts with /, ! or #.
    is_bare_command: bool = False  # True for a slash command without arguments.


def extract_typed_prompt(blocks: list[Block], blobs: dict[str, bytes]) -> TypedPrompt:
    """Return what the user really typed in a prompt, without the text that Claude Code added.

    Some of the added text is needed to understand the prompt, such as the code selected in an editor. Such
    text is kept as an attachment, and its bytes are stored in `blobs`.
    """
    result = TypedPrompt()
    for block in blocks:
        if block["type"] != "text":
            result.content.append(block)
            continue
        elements, user_text = _split_prompt(block["text"])
        for name, body in elements:
            if name in _FILE_NAME_BY_TAG and body.strip():
                result.content.append(store_attachment(text_attachment(_FILE_NAME_BY_TAG[name], body), blobs))
        tags = {name: body.strip() for name, body in elements}
        if command := _rebuild_command(tags):
            result.is_command = True
            result.is_bare_command = command == tags.get("command-name")
        result.content += text_blocks(command)
        result.content += text_blocks(tags.get("scheduled-task", ""))
        result.content += text_blocks(user_text)
    return result


def is_interruption(block: Block) -> bool:
    """Return whether a block is Claude Code's note that the user interrupted the reply."""
    if block["type"] != "text":
        return False
    _, context_end = _parse_context(block["text"])
    return bool(_INTERRUPTION.match(block["text"], context_end))


def text_for_title(text: str) -> str:
    """Return the part of a prompt that is suitable for making the chat's title.

    Claude Code's `<name>body</name>` elements are removed from the start of the text. The text is also cut
    off at the first later line that starts with `<system-reminder>`. Tags that the user typed by hand are
    treated the same way.
    """
    _, end = _leading_elements(text, 0)
    return text[end:].partition("\n<system-reminder>")[0]


def has_leading_tag(text: str) -> bool:
    """Return whether the text starts with one of the tags that Claude Code adds to prompts."""
    opening = _OPENING_TAG.match(text)
    return opening is not None and _is_claude_code_tag(opening[1])


def is_from_agent(text: str) -> bool:
    """Return whether the text starts with a tag that marks a message from another agent."""
    opening = _OPENING_TAG.match(text)
    return opening is not None and opening[1].endswith("-message") and opening[1] in _FILE_NAME_BY_TAG


def _is_claude_code_tag(name: str) -> bool:
    return bool(_CONTEXT_TAG.fullmatch(name) or _WHOLE_BLOCK_TAG.fullmatch(name))


def _rebuild_command(tags: dict[str, str]) -> str:
    """Return the command that the user typed in Claude Code, or "" if `tags` holds no command.

    Claude Code saves a command as XML-style tags. For example, `{"bash-input": "ls"}` gives `! ls`.
    """
    if "command-name" in tags:
        return f"{tags['command-name']} {tags.get('command-args', '')}".strip()
    if shell_command := tags.get("bash-input"):
        return f"! {shell_command}"
    if memory := tags.get("user-memory-input"):
        return f"# {memory}"
    return ""


def _split_prompt(text: str) -> tuple[list[tuple[str, str]], str]:
    """Split a prompt into (the elements that Claude Code added, the user's own text).

    An element such as `<name>body</name>` is returned as a (name, body) pair.
    """
    context, start = _parse_context(text)
    if interruption := _INTERRUPTION.match(text, start):
        start = interruption.end()
    records, position = _leading_elements(text, start)
    if records and (not text[position:].strip() or _AFTER_A_NOTIFICATION.fullmatch(text, position)):
        return context + records, ""
    user_text = text[start:].lstrip() if start else text
    if editor_tag := _TRAILING_EDITOR_TAG.search(user_text):
        before, after = user_text[: editor_tag.start()], user_text[editor_tag.start() :]
        trailing_context, end = _parse_context(after)
        if before.endswith("\n") and not after[end:].strip():
            context = context + trailing_context
            user_text = before.rstrip()
    if '<pasted_content id="' in user_text:
        user_text = _PASTED_CONTENT_TAG.sub("", user_text).strip("\n")
    return context, user_text


def _leading_elements(text: str, position: int) -> tuple[list[tuple[str, str]], int]:
    """Parse the consecutive `<name>body</name>` elements that Claude Code added at the offset `position`.

    Return two things: a list of (name, body) pairs, and the offset after the last element.
    """
    elements = []
    while element := _parse_element(text, position):
        name, body, end = element
        if not _is_claude_code_tag(name):
            break
        elements.append((name, body))
        position = end
    return elements, position


def _parse_context(text: str) -> tuple[list[tuple[str, str]], int]:
    """Parse the `<name>body</name>` elements that Claude Code put at the start of a prompt.

    They hold context, such as the text selected in an editor. Return a list of (name, body) pairs, and the
    offset after the last element.
    """
    elements = []
    position = 0
    while element := _parse_element(text, position):
        name, body, end = element
        if not _CONTEXT_TAG.fullmatch(name):
            break
        # An element that starts a sentence was typed by the user, and not added by Claude Code.
        if (
            text.startswith(" ", end)
            and not body.startswith("The user ")
            and not _OPENING_TAG.match(text, end)
        ):
            break
        elements.append((name, body))
        position = end
    return elements, position


def _parse_element(text: str, position: int) -> tuple[str, str, int] | None:
    """Return (name, body, end offset) for the `<name>body</name>` at `position`, or None if there is none."""
    opening = _OPENING_TAG.match(text, position)
    if opening is None:
        return None
    name = opening[1]
    closing = f"</{name}>"
    # A command's arguments appear only once and are not escaped, so they may contain their own closing tag.
    find = text.rfind if name == "command-args" else text.find
    end = find(closing, opening.end())
    if end < 0:
        return None
    return name, text[opening.end() : end], end + len(closing)
