"""Opens the links of a message in the user's browser."""

from typing import Any

from textual.app import App

from claude_tui.browser import has_browser, is_web_address, open_browser
from claude_tui.errors import UsageError
from claude_tui.threads import in_thread
from claude_tui.ui import clipboard


async def open_link(app: App[Any], address: str) -> None:
    """Open a web address in the browser, or copy it to the clipboard if there is no browser.

    Raise `UsageError` if the address is not an http or https link.
    """
    if not is_web_address(address):
        raise UsageError(f"Only http and https links can be opened, not {address[:100]}")
    if not has_browser():
        app.notify("No browser is available, so the link will be copied instead.")
        await clipboard.copy(app, address, "the link")
        return
    await in_thread(lambda: open_browser(address))
