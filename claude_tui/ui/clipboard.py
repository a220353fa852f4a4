"""Reads and writes the clipboard with the system's own tools. Over SSH, copying goes through the terminal."""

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

_PASTE_TIMEOUT_SECONDS = 10
_WINDOWS_IMAGE_AS_BASE64 = (
    "Add-Type -AssemblyName System.Windows.Forms; $image = [Windows.Forms.Clipboard]::GetImage(); "
    "if ($image) { $bytes = New-Object IO.MemoryStream; $image.Save($bytes, 'Png'); "
    "[Convert]::ToBase64String($bytes.ToArray()) }"
)


class NoImageError(UsageError):
    """Raised when the clipboard holds no image, or cannot be read."""


async def read_image_or_paths() -> bytes | list[str]:
    """Return the clipboard's image as PNG bytes, or the paths of the files that were copied.

    Raise `NoImageError` if there is neither or the clipboard cannot be read, and `UsageError` on a timeout.
    """
    if _is_remote():
        raise NoImageError(
            "The clipboard cannot be read over SSH.", "Copy the file to this machine, then attach it with @."
        )
    try:
        contents = await asyncio.wait_for(in_thread(_read_clipboard), _PASTE_TIMEOUT_SECONDS)
    except NotImplementedError:
        raise NoImageError("Pasting an image needs a desktop, with wl-paste or xclip installed.") from None
    except TimeoutError:
        raise UsageError(f"The clipboard did not respond within {_PASTE_TIMEOUT_SECONDS} seconds.") from None
    except (OSError, ValueError, subprocess.SubprocessError) as error:
        raise NoImageError(f"The clipboard could not be read: {error}") from None
    if not contents:
        raise NoImageError(
            "There is no image on the clipboard.", "To paste text, use your terminal's paste shortcut."
        )
    return contents


def _read_clipboard() -> bytes | list[str] | None:
    """Return the clipboard's image as PNG bytes, or the paths of the files that were copied.

    If the clipboard holds neither, the result is None or empty. This may run a clipboard command and wait for
    it, so call this off the event loop.
    """
    from PIL import ImageGrab

    shell = find_program("powershell.exe") if os.environ.get("WSL_DISTRO_NAME") else None
    if shell:
        command = [shell, "-NoProfile", "-STA", "-Command", _WINDOWS_IMAGE_AS_BASE64]
        process = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, timeout=_PASTE_TIMEOUT_SECONDS
        )
        return base64.b64decode(process.stdout)
    contents = ImageGrab.grabclipboard()
    if contents is None or isinstance(contents, list):
        return contents
    encoded = io.BytesIO()
    contents.save(encoded, "PNG", compress_level=3)
    return encoded.getvalue()


def _is_remote() -> bool:
    return bool(os.environ.get("SSH_TTY") or os.environ.get("SSH_CONNECTION"))


async def copy(app: App[Any], text: str, description: str) -> None:
    """Copy `text` to the clipboard and notify the user. `description` names what was copied.

    First try the system's clipboard commands. If none works, ask the terminal to copy the text, with an
    escape sequence. A terminal does not report whether the copy succeeded.
    """
    size = plural(len(text), "character")
    if await in_thread(lambda: any(_pipe_to_command(command, text) for command in _native_tools())):
        app.notify(f"Copied {description} ({size}).")
        return
    app.copy_to_clipboard(text)  # This sends the OSC 52 escape sequence.
    # By default tmux does not forward an app's OSC 52 sequence, but it can send its own.
    if os.environ.get("TMUX"):
        await in_thread(lambda: _pipe_to_command(["tmux", "load-buffer", "-w", "-"], text))
    app.notify(
        f"Copied {size} through the terminal. If pasting fails, use /save, or use /mouse and select the text."
    )


def _native_tools() -> list[list[str]]:
    """Return the commands that may be able to write to this machine's clipboard, in the order to try them."""
    if _is_remote():
        return []  # These tools would write to the remote machine's clipboard.
    tools: list[list[str]] = []
    if sys.platform == "darwin":
        tools.append(["pbcopy"])
    if os.environ.get("WAYLAND_DISPLAY"):
        tools.append(["wl-copy"])
    if os.environ.get("DISPLAY"):
        tools += [["xclip", "-selection", "clipboard"], ["xsel", "--clipboard", "--input"]]
    return [*tools, ["clip.exe"]]


def _pipe_to_command(command: list[str], text: str) -> bool:
    """Run a command with `text` as its standard input, and return True if it succeeds."""
    if not (program := find_program(command[0])):
        return False
    encoding = "utf-16-le" if command[0] == "clip.exe" else "utf-8"
    data = text.encode(encoding)
    try:
        process = subprocess.run(
            [program, *command[1:]],
            input=data,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            timeout=3,
        )
    except (OSError, subprocess.TimeoutExpired):
        return False
    return process.returncode == 0
