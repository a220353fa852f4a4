"""Opens a picture in the system's image viewer."""

import atexit
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path, PurePath
from typing import Any

from textual.app import App

from claude_tui.attachments.images import image_format
from claude_tui.browser import has_desktop
from claude_tui.errors import UsageError
from claude_tui.file_utils import write_new_file
from claude_tui.model.parts import Picture
from claude_tui.threads import in_thread

# A viewer that is still running after this long has worked. Some viewers exit at once, and others run until
# they are closed.
_FAILS_WITHIN_SECONDS = 2


async def read_picture(picture: Picture, blob: Callable[[str], bytes | None]) -> bytes:
    """Return the bytes of a picture. Raise `UsageError` if they are missing or are not an image.

    `blob` takes the hash of a stored attachment and returns its bytes.
    """
    data = await in_thread(lambda: picture.read_bytes(blob))
    if image_format(data) is None:
        raise UsageError(f"{picture.name} is missing or is not an image.")
    return data


def safe_file_name(picture: Picture, data: bytes) -> str:
    """Return a safe file name for a picture.

    The extension decides which program the system opens the file with. The picture's own name is untrusted,
    so the extension is taken from the image format of `data`.
    """
    stem = re.sub(r"[^\w]+", "-", PurePath(picture.name).stem[:60]).strip("-") or "image"
    return f"{stem}.{str(image_format(data)).lower()}"


async def open_picture(app: App[Any], picture: Picture, blob: Callable[[str], bytes | None]) -> None:
    """Save a picture to a temporary file, and open that file in the system's image viewer.

    If no viewer opens, tell the user where the file is. If the picture is a stored attachment, `blob` is
    called with its hash to get its bytes.
    """
    data = await read_picture(picture, blob)
    path = await in_thread(lambda: write_new_file(_temporary_folder() / safe_file_name(picture, data), data))
    if not await in_thread(lambda: _launch_viewer(path)):
        app.notify(
            f"No image viewer is available. Until you quit, you can find the image at {path}", timeout=15
        )


@cache
def _temporary_folder() -> Path:
    """Return a temporary folder that only this user can read. It is deleted when the program exits."""
    folder = tempfile.mkdtemp(prefix="claude-tui-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def _launch_viewer(path: Path) -> bool:
    """Open a file in the system's viewer, and return True if that seems to have worked."""
    if not has_desktop():
        return False  # Without a desktop, xdg-open would start a text browser on top of the app.
    try:
        if sys.platform == "win32":
            os.startfile(path)
            return True
        program = "open" if sys.platform == "darwin" else "xdg-open"
        command = [program, str(path)]
        quiet = subprocess.DEVNULL
        viewer = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet, start_new_session=True)
        return viewer.wait(_FAILS_WITHIN_SECONDS) == 0
    except subprocess.TimeoutExpired:
        return True
    except OSError:
        return False
