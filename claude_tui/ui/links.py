"""Opens the links of a message in the user's browser."""

import os
import subprocess
import sys
from typing import Any
from urllib.parse import urlsplit

from textual.app import App

from claude_tui.errors import UsageError
from claude_tui.threads import in_thread
from claude_tui.ui import clipboard


async def open_link(app: App[Any], address: str) -> None:
    """Open a web address in the browser, or copy it to the clipboard if there is no browser.

    Raise `UsageError` if the address is not an http or https link.
    """
    if not is_web_address(address):
        raise UsageError(f"Only http and https links can be opened, not {address[:100]}")
    # Without a desktop, Python would start a text browser on top of the app.
    if not has_desktop() and not os.environ.get("BROWSER"):
        app.notify("No browser is available, so the link will be copied instead.")
        await clipboard.copy(app, address, "the link")
        return
    # Use a separate process, because browsers write to the terminal that they were started from.
    quiet = subprocess.DEVNULL
    command = [sys.executable, "-I", "-m", "webbrowser", "-t", address]
    await in_thread(lambda: subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet))


def has_desktop() -> bool:
    """Return True if graphical programs can be opened. On Linux, that needs an X11 or Wayland display."""
    return sys.platform != "linux" or bool(os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))


def is_web_address(address: str) -> bool:
    """Return True if the address is a well-formed http or https URL with a host name."""
    try:
        parts = urlsplit(address)
    except ValueError:
        return False
    return (
        parts.scheme in ("http", "https")
        and bool(parts.hostname)
        and address.isprintable()
        and address[0] in "hH"
    )
