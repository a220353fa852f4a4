"""Work on the draft: an external editor, and counting."""

import os
import shlex
import subprocess
import tempfile
import time
from pathlib import Path

from textual.app import SuspendNotSupported

from claude_tui.attachments.mentions import mentions_in
from claude_tui.chat import send
from claude_tui.chat.draft_attachments import DraftAttachment
from claude_tui.errors import AppError, UsageError
from claude_tui.text import decoded, unix_newlines
from claude_tui.ui.commands.command import AnyContext, ChatContext

_QUICKEST_EDIT_SECONDS = 2
_MOST_MENTIONS = 200


async def editor(context: AnyContext) -> None:
    """It waits on the event loop on purpose: the app is suspended, and must not draw over the editor."""
    screen = context.screen
    command = os.environ.get("VISUAL") or os.environ.get("EDITOR") or ("notepad" if os.name == "nt" else "vi")
    if context.chats.is_answering:
        raise UsageError("A reply is under way, and the editor would pause it.", "Wait for it, or stop it.")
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
            raise UsageError("An editor cannot be opened from this terminal.") from None
        if status or not path.exists():
            raise AppError(
                f"{command} exited with status {status}, so the draft is as it was.", "Check $EDITOR."
            )
        data = path.read_bytes()
        if ended - began < _QUICKEST_EDIT_SECONDS and before == (path.stat().st_mtime_ns, data):
            raise AppError(
                f"{command} returned at once, with the draft unchanged.",
                'If it is still open, it needs its wait flag, as in EDITOR="code --wait".',
            )
    known = mentions_in(screen.composer.prompt.value)  # these are chips already, or were only pasted
    screen.composer.prompt.value = text = unix_newlines(decoded(data)).rstrip("\n")
    made = [mention for mention in mentions_in(text) if mention not in known]
    screen.composer.add_chips(
        [DraftAttachment.typed(mention, context.conversation.folder) for mention in made[:_MOST_MENTIONS]]
    )


async def count(context: ChatContext) -> None:
    composer = context.screen.composer
    text = context.argument or composer.prompt.value
    tokens, target = await send.count_tokens(context.conversation, text, await context.screen.attachments())
    window = target.route.model.context
    share = f", {tokens / window:.0%} of the context window" if window else ""
    servers = context.core.connections.tools.mcp_servers()
    on = (servers[name] for name in target.parameters.tools if name in servers)
    has_remote = any(server.is_called_by_the_platform(target.offered) for server in on)
    but = " The tools of remote MCP servers cannot be counted, and come on top." if has_remote else ""
    context.app.notify(f"The next request is {tokens:,} tokens{share}.{but}", timeout=10)
