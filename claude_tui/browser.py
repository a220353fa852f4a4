"""Opens web addresses in the user's browser."""

import os
import subprocess
import sys
from urllib.parse import urlsplit


def open_browser(address: str) -> None:
    """Open a web address in the browser. This starts a process, so call it off the event loop."""
    # Use a separate process, because browsers write to the terminal that they were started from.
    quiet = subprocess.DEVNULL
    command = [sys.executable, "-I", "-m", "webbrowser", "-t", address]
    subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet)


def has_browser() -> bool:
    """Return True if a browser can be opened. Without a desktop, Python would start one in the terminal."""
    return has_desktop() or bool(os.environ.get("BROWSER"))


def has_local_browser() -> bool:
    """Return True if the user can see this machine's browser, which is not so over SSH."""
    return bool(os.environ.get("BROWSER")) or (has_desktop() and not os.environ.get("SSH_CONNECTION"))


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
