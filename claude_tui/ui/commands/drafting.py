"""Work on the draft: attachments, an external editor and counting."""

import os
import shlex
import subprocess
import tempfile
from pathlib import Path

from textual.app import SuspendNotSupported

from claude_tui.attachments.mentions import dropped_paths
from claude_tui.chat import request
from claude_tui.errors import Problem, UsageProblem
from claude_tui.text import decoded, unix_newlines
from claude_tui.ui.canvas import app_of
from claude_tui.ui.chat_screen import ChatScreen
from claude_tui.ui.conversation_screen import ConversationScreen
from claude_tui.ui.dialogs import TextQuestion


async def attach(screen: ConversationScreen, typed: str) -> None:
    if typed := typed or await app_of(screen).ask(TextQuestion("The file to attach")) or "":
        await screen.attach(dropped_paths(typed) or [Path(typed.removeprefix("@").strip("\"'"))])


async def detach(screen: ConversationScreen, _: str) -> None:
    screen.composer.unread_paths = []
    screen.composer.set_attachments([])


async def editor(screen: ConversationScreen, _: str) -> None:
    command = os.environ.get("VISUAL") or os.environ.get("EDITOR") or ("notepad" if os.name == "nt" else "vi")
    if app_of(screen).busy_conversations:
        raise UsageProblem("A reply is under way, and the editor would pause it.", "Wait for it, or stop it.")
    await screen.save_draft()
    with tempfile.TemporaryDirectory(prefix="claude-tui-") as folder:
        path = Path(folder) / "prompt.md"
        path.write_text(screen.composer.prompt.value, encoding="utf-8")
        quoted = f'"{path}"' if os.name == "nt" else shlex.quote(str(path))
        try:
            with screen.app.suspend():
                status = subprocess.call(f"{command} {quoted}", shell=True)
        except SuspendNotSupported:
            raise UsageProblem("An editor cannot be opened from this terminal.") from None
        if status or not path.exists():
            raise Problem(
                f"{command} exited with status {status}, so the draft is as it was.", "Check $EDITOR."
            )
        data = path.read_bytes()
    screen.composer.prompt.value = unix_newlines(decoded(data)).rstrip("\n")


async def count(screen: ChatScreen, text: str) -> None:
    conversation, composer = screen.conversation, screen.composer
    target = conversation.target()
    draft = conversation.new_prompt(
        text or composer.prompt.value, composer.attachments, conversation.leaf_id()
    )
    tokens = await request.count_tokens(conversation, target, draft)
    window = target.route.model.context
    share = f", {tokens / window:.0%} of the context window" if window else ""
    screen.notify(f"The next request is {tokens:,} tokens{share}.", timeout=10)
