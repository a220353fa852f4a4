"""Derive an ID for a Claude Code session that stays the same when the session is resumed.

Resuming copies the history under a new session ID, so our ID is derived from the first message instead. That
message is read exactly as the first release of claude-tui read it. Never change this logic, or importing a
session again will add a second copy of it.
"""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace

from claude_tui.importers.chat_builder import SourceMessage, as_text, derive_id, text_blocks
from claude_tui.json_values import Block

_NOT_TYPED = re.compile(r"\s*<(local-command-\w+|command-(name|message))>")
_REMINDER = re.compile(r"\A\s*<system-reminder>.*?</system-reminder>\s*", re.DOTALL)
_COMMAND = re.compile(r"<command-(name|args)>([^<]*)</command-")


def read_as_first_release(
    lines: Mapping[str, SourceMessage], reply_keys: Collection[str]
) -> dict[str, list[Block]]:
    """Return the content that claude-tui 0.1.0 would import from each line of a Claude Code session.

    Lines that version 0.1.0 skipped are left out. `reply_keys` says which of the `lines` are the model's
    replies.

    Do not change what this returns, because the IDs of imported chats are computed from it.
    """
    cleaned_lines = dict(lines)
    commands = set()
    for key, node in lines.items():
        if node.role == "user" and node.content:
            content, is_command = _read_prompt_as_first_release(node.content)
            cleaned_lines[key] = replace(node, content=content)
            if is_command:
                commands.add(key)
    unanswered_commands = commands - find_answered_lines(cleaned_lines, reply_keys)
    return {
        key: node.content
        for key, node in cleaned_lines.items()
        if node.is_visible and key not in unanswered_commands
    }


def derive_session_id(content_by_key: Mapping[str, list[Block]]) -> str:
    """Return the ID to give an imported Claude Code session. The ID is a hash of the first message.

    `content_by_key` maps each message's ID to its content, in order. It normally comes from
    `read_as_first_release`.
    """
    return derive_id("claude-code", list(content_by_key.items())[:1])


def find_answered_lines(lines: Mapping[str, SourceMessage], reply_keys: Collection[str]) -> set[str]:
    """Return the IDs of the Claude Code messages that the model replied to.

    `lines` maps each message's ID to the message. `reply_keys` holds the IDs of the model's replies.
    The result has the parent of each reply. If that parent is hidden, its own parent is included too.
    """
    answered_keys: set[str] = set()
    for key in reply_keys:
        ancestor = lines[key].parent
        while ancestor and ancestor in lines and ancestor not in answered_keys:
            answered_keys.add(ancestor)
            ancestor = None if lines[ancestor].is_visible else lines[ancestor].parent
    return answered_keys


def _read_prompt_as_first_release(blocks: list[Block]) -> tuple[list[Block], bool]:
    """Remove the text that Claude Code added to a prompt, exactly as claude-tui 0.1.0 removed it.

    Return `(remaining content blocks, whether the prompt is a slash command)`.
    """
    content = []
    is_command = False
    for block in blocks:
        text = _REMINDER.sub("", as_text(block.get("text")))
        if block["type"] != "text":
            content.append(block)
        elif text.startswith("[Request interrupted by user"):
            continue
        elif not _NOT_TYPED.match(text):
            content += text_blocks(text)
        else:
            command = dict(_COMMAND.findall(text))
            if "name" in command:
                is_command = True
                content += text_blocks(f"{command['name']} {command.get('args', '')}".strip())
    return content, is_command
