"""The clipboard, by the system's own tools. Over SSH, a copy goes through the terminal."""

import asyncio
import base64
import io
import os
import subprocess
import sys
from typing import Any

from textual.app import App

from claude_tui.errors import UsageError
from claude_tui.find_program import find_program
from claude_tui.text import plural
from claude_tui.threads import in_thread

_PASTE_SECONDS = 10
_WINDOWS_IMAGE_AS_BASE64 = (
    "Add-Type -AssemblyName System.Windows.Forms; $image = [Windows.Forms.Clipboard]::GetImage(); "
    "if ($image) { $bytes = New-Object IO.MemoryStream; $image.Save($bytes, 'Png'); "
    "[Convert]::ToBase64String($bytes.ToArray()) }"
)


class NoImageError(UsageError):
    pass


async def image_or_paths() -> bytes | list[str]:
    """A PNG, or the files that were copied."""
    if _is_remote():
        raise NoImageError(
            "Over SSH the clipboard is out of reach.", "Copy the file here, and attach it with @."
        )
    try:
        found = await asyncio.wait_for(in_thread(_grab), _PASTE_SECONDS)
    except NotImplementedError:
        raise NoImageError("Pasting an image needs a desktop, with wl-paste or xclip installed.") from None
    except TimeoutError:
        raise UsageError(f"The clipboard did not answer within {_PASTE_SECONDS} s.") from None
    except (OSError, ValueError, subprocess.SubprocessError) as error:
        raise NoImageError(f"The clipboard could not be read: {error}") from None
    if not found:
        raise NoImageError("The clipboard holds no image.", "Text is pasted with the terminal's own key.")
    return found


def _grab() -> bytes | list[str] | None:
    from PIL import ImageGrab

    if os.environ.get("WSL_DISTRO_NAME") and (shell := find_program("powershell.exe")):
        command = [shell, "-NoProfile", "-STA", "-Command", _WINDOWS_IMAGE_AS_BASE64]
        done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, timeout=_PASTE_SECONDS)
        return base64.b64decode(done.stdout)
    found = ImageGrab.grabclipboard()
    if found is None or isinstance(found, list):
        return found
    found.save(encoded := io.BytesIO(), "PNG", compress_level=3)
    return encoded.getvalue()


def _is_remote() -> bool:
    return bool(os.environ.get("SSH_TTY") or os.environ.get("SSH_CONNECTION"))


async def copy(app: App[Any], text: str, what: str) -> None:
    size = plural(len(text), "character")
    if await in_thread(lambda: any(_pipe(command, text) for command in _native_tools())):
        app.notify(f"Copied {what} ({size}).")
        return
    app.copy_to_clipboard(text)  # OSC 52
    if os.environ.get("TMUX"):  # by default tmux does not pass on an app's OSC 52, but it sends its own
        await in_thread(lambda: _pipe(["tmux", "load-buffer", "-w", "-"], text))
    app.notify(f"Sent {size} to the terminal, which cannot confirm the copy. Or else: /save, /mouse.")


def _native_tools() -> list[list[str]]:
    if _is_remote():
        return []  # they would fill the remote machine's clipboard
    tools = [["pbcopy"]] if sys.platform == "darwin" else []
    tools += [["wl-copy"]] if os.environ.get("WAYLAND_DISPLAY") else []
    if os.environ.get("DISPLAY"):
        tools += [["xclip", "-selection", "clipboard"], ["xsel", "--clipboard", "--input"]]
    return [*tools, ["clip.exe"]]


def _pipe(command: list[str], text: str) -> bool:
    if not (program := find_program(command[0])):
        return False
    data = text.encode("utf-16-le" if command[0] == "clip.exe" else "utf-8")
    try:
        done = subprocess.run(
            [program, *command[1:]],
            input=data,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            timeout=3,
        )
    except (OSError, subprocess.TimeoutExpired):
        return False
    return done.returncode == 0
