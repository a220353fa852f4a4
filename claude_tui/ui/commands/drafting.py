"""Work on the draft: attachments, an external editor and counting."""

import os
import shlex
import subprocess
import tempfile
import time
from pathlib import Path

from textual.app import SuspendNotSupported

from claude_tui.chat import sending
from claude_tui.errors import Problem, UsageProblem
from claude_tui.text import decoded, unix_newlines
from claude_tui.threads import in_thread
from claude_tui.tools.mcp.tools import RemoteServer
from claude_tui.ui.commands.command import Anywhere, InChat
from claude_tui.ui.dialogs.basic import TextQuestion
from claude_tui.ui.tasks import ask

_QUICKEST_EDIT_SECONDS = 2


async def attach(context: Anywhere) -> None:
    from claude_tui.attachments.mentions import dropped_paths

    if typed := context.argument or await ask(context.app, TextQuestion("The file to attach")):
        dropped = await in_thread(lambda: dropped_paths(typed))
        await context.screen.attach(dropped or [Path(typed.removeprefix("@").strip("\"'"))])


def detach(context: Anywhere) -> None:
    context.screen.composer.unread_paths = []
    context.screen.composer.set_attachments([])


async def editor(context: Anywhere) -> None:
    """It waits on the event loop on purpose: the app is suspended, and must not draw over the editor."""
    screen = context.screen
    command = os.environ.get("VISUAL") or os.environ.get("EDITOR") or ("notepad" if os.name == "nt" else "vi")
    if context.chats.is_answering:
        raise UsageProblem("A reply is under way, and the editor would pause it.", "Wait for it, or stop it.")
    screen.keep_draft()
    await context.conversation.save()
    with tempfile.TemporaryDirectory(prefix="claude-tui-") as folder:
        path = Path(folder) / "prompt.md"
        path.write_text(screen.composer.prompt.value, encoding="utf-8")
        before = path.stat().st_mtime_ns, path.read_bytes()
        quoted = f'"{path}"' if os.name == "nt" else shlex.quote(str(path))
        try:
            with screen.app.suspend():
                began = time.monotonic()
                status = subprocess.call(f"{command} {quoted}", shell=True)
                context.window.back_from_the_editor_at = ended = time.monotonic()
        except SuspendNotSupported:
            raise UsageProblem("An editor cannot be opened from this terminal.") from None
        if status or not path.exists():
            raise Problem(
                f"{command} exited with status {status}, so the draft is as it was.", "Check $EDITOR."
            )
        data = path.read_bytes()
        if ended - began < _QUICKEST_EDIT_SECONDS and before == (path.stat().st_mtime_ns, data):
            raise Problem(
                f"{command} returned at once, with the draft unchanged.",
                'If it is still open, it needs its wait flag, as in EDITOR="code --wait".',
            )
    screen.composer.prompt.value = unix_newlines(decoded(data)).rstrip("\n")


async def count(context: InChat) -> None:
    composer = context.screen.composer
    text = context.argument or composer.prompt.value
    tokens, target = await sending.count_tokens(context.conversation, text, composer.attachments)
    window = target.route.model.context
    share = f", {tokens / window:.0%} of the context window" if window else ""
    tools = context.core.connections.tools
    has_remote = any(isinstance(tools.find(name), RemoteServer) for name in target.parameters.tools)
    but = " The tools of remote MCP servers cannot be counted, and come on top." if has_remote else ""
    context.app.notify(f"The next request is {tokens:,} tokens{share}.{but}", timeout=10)
