"""Signs in to an MCP server from the Tools panel."""

import asyncio
from functools import partial
from typing import TYPE_CHECKING, Any

from textual.app import App

from claude_tui.browser import has_local_browser, open_browser
from claude_tui.config.settings import SettingsFile
from claude_tui.errors import UsageError
from claude_tui.render.lines import plain_lines
from claude_tui.threads import in_thread
from claude_tui.tools.mcp import sign_in
from claude_tui.tools.mcp.mcp_tool import McpTool
from claude_tui.tools.mcp.server_status import NoKeyringError
from claude_tui.ui import clipboard
from claude_tui.ui.dialogs.basic import Reader, TextQuestion, confirm
from claude_tui.ui.workers import show_dialog

if TYPE_CHECKING:
    from claude_tui.tools.mcp.oauth import Account


async def sign_in_to_server(app: App[Any], tool: McpTool, settings: SettingsFile) -> None:
    """Sign in with the browser, or by pasting an address if there is none. The user may cancel."""
    title = f"Sign in to {tool.name}"
    try:
        account = await sign_in.open_account(tool, is_encrypted=True)
    except NoKeyringError as error:
        question = f"{error.message}\n\nKeep them without encryption, in a file that only you can read?"
        if not await confirm(app, title, question, "Use a file"):
            return
        account = await sign_in.open_account(tool, is_encrypted=False)
    outcome = await _wait_for_browser(app, title, account) if has_local_browser() else "paste"
    if outcome == "paste":
        await account.sign_in_by_pasting(partial(_ask_for_address, app, title))
    if outcome in ("paste", "done"):
        app.notify(await sign_in.use_new_sign_in(tool, settings))


async def _wait_for_browser(app: App[Any], title: str, account: "Account") -> str | None:
    """Return "done" when the user has signed in, or else the ID of the button that the user has pressed."""
    text = "Approve the access in your browser. This closes when you have."
    dialog = Reader(title, lambda width: plain_lines(text, width), paste="Use another browser", no="Cancel")
    answer = show_dialog(app, dialog)
    button = asyncio.ensure_future(answer)
    flow = asyncio.create_task(
        account.sign_in_with_browser(lambda url: in_thread(partial(open_browser, url)))
    )
    try:
        await asyncio.wait([button, flow], return_when=asyncio.FIRST_COMPLETED)
        if not flow.done():
            return button.result()
        flow.result()
        return "done"
    finally:
        button.cancel()
        flow.cancel()
        await asyncio.wait([flow])


async def _ask_for_address(app: App[Any], title: str, link: str) -> str:
    await clipboard.copy(app, link, "the link")
    intro = (
        f"Open this link in any browser, and approve the access:\n\n{link}\n\n"
        "The browser then shows a page that does not load. Paste that page's address here."
    )
    if address := await show_dialog(app, TextQuestion(title, intro=intro)):
        return address
    raise UsageError("The sign-in was canceled.")
