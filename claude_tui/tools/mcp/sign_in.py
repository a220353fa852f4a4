"""The steps around a sign-in to an MCP server that the `mcp` command and the Tools panel share."""

import shutil
from contextlib import suppress
from typing import TYPE_CHECKING

from claude_tui.config.settings import SettingsFile
from claude_tui.errors import UsageError
from claude_tui.threads import in_thread
from claude_tui.tools.mcp.launch_config import Address, sign_in_record_path
from claude_tui.tools.mcp.mcp_tool import McpTool
from claude_tui.tools.mcp.server import prepare_launch
from claude_tui.tools.mcp.server_status import NoKeyringError

if TYPE_CHECKING:
    from claude_tui.tools.mcp.oauth import Account


async def open_account(tool: McpTool, *, is_encrypted: bool | None = None) -> "Account":
    """Return the saved sign-in to a server. For a new sign-in, give `is_encrypted`."""
    name, entry, root = tool.name, tool.server.entry, tool.pool.sign_in_folder

    def open_() -> "Account":
        address = prepare_launch(name, entry) if entry.url else None
        if not isinstance(address, Address) or root is None:
            raise UsageError(
                f"The MCP server {name} runs on this machine, so there is nothing to sign in to."
            )
        if is_encrypted is None and not sign_in_record_path(root, address).exists():
            raise UsageError(f"You are not signed in to the MCP server {name}.")
        if is_encrypted is not None and address.has_own_token:
            raise UsageError(
                f"The entry of the MCP server {name} already has a token.",
                "To sign in instead, remove its token_env or its Authorization header.",
            )
        from claude_tui.tools.mcp.oauth import Account

        return Account(name, entry, address, root, is_encrypted=is_encrypted)

    return await in_thread(open_)


async def sign_out(tool: McpTool) -> bool:
    """Delete the tokens of a server, and return whether the server has also revoked them."""
    is_revoked = False
    with suppress(NoKeyringError):  # The tokens cannot be read, but they can still be deleted.
        is_revoked = await (await open_account(tool)).revoke()
    address = await in_thread(lambda: prepare_launch(tool.name, tool.server.entry))
    root = tool.pool.sign_in_folder
    assert root and isinstance(address, Address)
    await in_thread(lambda: shutil.rmtree(sign_in_record_path(root, address).parent))
    return is_revoked


async def use_new_sign_in(tool: McpTool, settings: SettingsFile) -> str:
    """Make the next call to the server use the new tokens, and return a message for the user."""
    await tool.server.disconnect()
    message = f"You are signed in to {tool.name}."
    if tool.is_called_by_platform() and not tool.server.entry.called_by:
        await in_thread(lambda: settings.apply_edits({("mcpServers", tool.name, "called_by"): "client"}))
        message += ' Its entry now has called_by = "client", so that the tokens stay on this machine.'
    return message
