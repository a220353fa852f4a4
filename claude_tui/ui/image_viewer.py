"""Opening a picture in the system's viewer."""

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
from claude_tui.errors import UsageError
from claude_tui.file_utils import write_new
from claude_tui.model.parts import Picture
from claude_tui.threads import in_thread
from claude_tui.ui.links import has_desktop

_FAILS_WITHIN_SECONDS = 2  # some viewers end at once, and others stay until they are closed


async def data_of(picture: Picture, blob: Callable[[str], bytes | None]) -> bytes:
    data = await in_thread(lambda: picture.data(blob))
    if image_format(data) is None:
        raise UsageError(f"{picture.name} is missing or is not an image.")
    return data


def file_name(picture: Picture, data: bytes) -> str:
    """The ending comes from the data: the system picks the program by it, and the name is from outside."""
    stem = re.sub(r"[^\w]+", "-", PurePath(picture.name).stem[:60]).strip("-") or "image"
    return f"{stem}.{str(image_format(data)).lower()}"


async def open_picture(app: App[Any], picture: Picture, blob: Callable[[str], bytes | None]) -> None:
    data = await data_of(picture, blob)
    path = await in_thread(lambda: write_new(_folder() / file_name(picture, data), data))
    if not await in_thread(lambda: _view(path)):
        app.notify(f"There is no viewer here. Until you quit, the picture is at {path}", timeout=15)


@cache
def _folder() -> Path:
    """Only this user can read it."""
    folder = tempfile.mkdtemp(prefix="claude-tui-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def _view(path: Path) -> bool:
    if not has_desktop():
        return False  # xdg-open would start a text browser over the app
    try:
        if sys.platform == "win32":
            os.startfile(path)
            return True
        quiet, command = subprocess.DEVNULL, ["open" if sys.platform == "darwin" else "xdg-open", str(path)]
        viewer = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet, start_new_session=True)
        return viewer.wait(_FAILS_WITHIN_SECONDS) == 0
    except subprocess.TimeoutExpired:
        return True
    except OSError:
        return False
