"""Copying text: by the system's own tool on this machine, and through the terminal over SSH."""

import os
import shutil
import subprocess
import sys
from typing import Any

from textual.app import App

from claude_tui.text import count
from claude_tui.threads import in_thread


async def copy(app: App[Any], text: str, what: str) -> None:
    size = count(len(text), "character")
    if await in_thread(lambda: any(_pipe(command, text) for command in _native_tools())):
        app.notify(f"Copied {what} ({size}).")
        return
    app.copy_to_clipboard(text)  # OSC 52
    if os.environ.get("TMUX"):  # by default tmux does not pass on an app's OSC 52, but it sends its own
        await in_thread(lambda: _pipe(["tmux", "load-buffer", "-w", "-"], text))
    app.notify(f"Sent {size} to the terminal, which cannot confirm the copy. Or else: /save, /mouse.")


def _native_tools() -> list[list[str]]:
    if os.environ.get("SSH_TTY") or os.environ.get("SSH_CONNECTION"):
        return []  # they would fill the remote machine's clipboard
    tools = [["pbcopy"]] if sys.platform == "darwin" else []
    tools += [["wl-copy"]] if os.environ.get("WAYLAND_DISPLAY") else []
    if os.environ.get("DISPLAY"):
        tools += [["xclip", "-selection", "clipboard"], ["xsel", "--clipboard", "--input"]]
    return [*tools, ["clip.exe"]]


def _pipe(command: list[str], text: str) -> bool:
    if not shutil.which(command[0]):
        return False
    data = text.encode("utf-16-le" if command[0] == "clip.exe" else "utf-8")
    try:
        done = subprocess.run(
            command, input=data, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, timeout=3
        )
    except (OSError, subprocess.TimeoutExpired):
        return False
    return done.returncode == 0
