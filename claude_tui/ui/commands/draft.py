"""Commands that edit the draft in an external editor and count its tokens."""

import os
import shlex
import subprocess
import tempfile
import time
from pathlib import Path

from textual.app import SuspendNotSupported

from claude_tui.attachments.mentions import find_mentions
from claude_tui.chat import send
from claude_tui.chat.draft_attachments import DraftAttachment
from claude_tui.errors import AppError, UsageError
from claude_tui.text import decode_unicode, unix_newlines
from claude_tui.ui.commands.command import AnyContext, ChatContext

# An editor that exits sooner than this with the file unchanged probably did not wait for the user.
_MIN_EDIT_SECONDS = 2
_MAX_MENTIONS = 200


async def run_editor(context: AnyContext, path: Path) -> None:
    """Open a file in the user's text editor, and return when the editor has exited.

    This blocks the event loop on purpose: the app is suspended, and must not draw over the editor.
    """
    default_editor = "notepad" if os.name == "nt" else "vi"
    command = os.environ.get("VISUAL") or os.environ.get("EDITOR") or default_editor
    if context.chats.is_answering:
        raise UsageError(
            "The editor cannot open while a reply is in progress.", "Wait for the reply, or stop it with Esc."
        )
    context.screen.save_draft()
    await context.conversation.save()
    state_before = _file_state(path)
    quoted_path = f'"{path}"' if os.name == "nt" else shlex.quote(str(path))
    try:
        with context.app.suspend():
            started_at = time.monotonic()
            status = subprocess.call(f"{command} {quoted_path}", shell=True)
            context.window.editor_exited_at = ended_at = time.monotonic()
    except SuspendNotSupported:
        raise UsageError("An editor cannot be opened from this terminal.") from None
    if status or (state_before and not path.exists()):
        raise AppError(f"{command} exited with status {status}, so nothing was loaded.", "Check $EDITOR.")
    if ended_at - started_at < _MIN_EDIT_SECONDS and state_before == _file_state(path):
        raise AppError(
            f"{command} exited immediately without changing the text.",
            'If the editor is still open, add its wait flag, as in EDITOR="code --wait".',
        )


def _file_state(path: Path) -> tuple[int, bytes] | None:
    return (path.stat().st_mtime_ns, path.read_bytes()) if path.exists() else None


async def open_editor(context: AnyContext) -> None:
    """Open the draft in the user's text editor, and load the result back into the input box."""
    screen = context.screen
    with tempfile.TemporaryDirectory(prefix="claude-tui-") as folder:
        path = Path(folder) / "prompt.md"
        path.write_text(screen.composer.prompt.value, encoding="utf-8")
        await run_editor(context, path)
        data = path.read_bytes()
    # The old mentions are already attached, or were only pasted as text. Attach just the new ones.
    old_mentions = find_mentions(screen.composer.prompt.value)
    screen.composer.prompt.value = text = unix_newlines(decode_unicode(data)).rstrip("\n")
    new_mentions = [mention for mention in find_mentions(text) if mention not in old_mentions][:_MAX_MENTIONS]
    screen.composer.add_attachments(
        [DraftAttachment.from_mention(mention, context.conversation.folder) for mention in new_mentions]
    )


async def count_tokens(context: ChatContext) -> None:
    """Show how many tokens the next request would have, if the text in the input box were sent now.

    If the user typed text after the slash command, count that text instead of the input box.
    """
    composer = context.screen.composer
    text = context.argument or composer.prompt.value
    attachments = await context.screen.sender.read_attachments(composer.attachments_to_send)
    tokens, target = await send.count_tokens(context.conversation, text, attachments)
    context_window = target.route.model.context
    share = f", {tokens / context_window:.0%} of the context window" if context_window else ""
    servers = context.core.connections.tools.mcp_servers()
    enabled_servers = (servers[name] for name in target.parameters.tools if name in servers)
    has_remote = any(server.is_called_by_platform(target.tool_support) for server in enabled_servers)
    caveat = " This excludes the tools of remote MCP servers, which cannot be counted." if has_remote else ""
    context.app.notify(f"The next request is {tokens:,} tokens{share}.{caveat}", timeout=10)
