"""A session's ID. Resuming copies the history under a new one, so the first message names the chat instead.

That is the first message as the first release read it. Never change this, or importing again adds a copy.
"""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace

from claude_tui.importers.chat_builder import SourceMessage, derived_id, text_blocks, text_in
from claude_tui.json_values import Block

_NOT_TYPED = re.compile(r"\s*<(local-command-\w+|command-(name|message))>")
_REMINDER = re.compile(r"\A\s*<system-reminder>.*?</system-reminder>\s*", re.DOTALL)
_COMMAND = re.compile(r"<command-(name|args)>([^<]*)</command-")


def as_first_read(lines: Mapping[str, SourceMessage], replies: Collection[str]) -> dict[str, list[Block]]:
    """The content of each line that the first release showed."""
    read, commands = dict(lines), set()
    for key, node in lines.items():
        if node.role == "user" and node.content:
            content, is_command = _prompt(node.content)
            read[key] = replace(node, content=content)
            if is_command:
                commands.add(key)
    local = commands - answered(read, replies)
    return {key: node.content for key, node in read.items() if node.shown and key not in local}


def session_id(shown: Mapping[str, list[Block]]) -> str:
    return derived_id("claude-code", list(shown.items())[:1])


def answered(lines: Mapping[str, SourceMessage], replies: Collection[str]) -> set[str]:
    """The lines that a reply follows, with nothing shown in between."""
    found: set[str] = set()
    for key in replies:
        above = lines[key].parent
        while above and above in lines and above not in found:
            found.add(above)
            above = None if lines[above].shown else lines[above].parent
    return found


def _prompt(blocks: list[Block]) -> tuple[list[Block], bool]:
    content, is_command = [], False
    for block in blocks:
        text = _REMINDER.sub("", text_in(block.get("text")))
        if block["type"] != "text":
            content.append(block)
        elif text.startswith("[Request interrupted by user"):
            continue
        elif not _NOT_TYPED.match(text):
            content += text_blocks(text)
        elif "name" in (command := dict(_COMMAND.findall(text))):
            is_command = True
            content += text_blocks(f"{command['name']} {command.get('args', '')}".strip())
    return content, is_command
