"""An MCP server of the settings as a tool, whether this program calls it or the platform does."""

import asyncio
from dataclasses import dataclass
from typing import TYPE_CHECKING

from claude_tui.config.fields import McpServer
from claude_tui.errors import UsageError
from claude_tui.tools.mcp.server_status import ServerCapabilities, ServerStatus
from claude_tui.tools.tool_protocol import Toolbox, ToolContext, ToolSupport

if TYPE_CHECKING:
    from claude_tui.tools.mcp.server import Server

_REMOTE_BETA = "mcp-client-2025-11-20"
HTTP_TYPES = ("http", "streamable-http", "streamable_http", "streamableHttp", "sse")


class ServerPool:
    """The servers that this run has wanted. Their code loads only then."""

    def __init__(self) -> None:
        self._servers: list[Server] = []

    def known(self, name: str, entry: McpServer) -> "Server | None":
        return next((each for each in self._servers if (each.name, each.entry) == (name, entry)), None)

    def server(self, name: str, entry: McpServer) -> "Server":
        from claude_tui.tools.mcp.server import Server

        if (server := self.known(name, entry)) is None:
            self._servers.append(server := Server(name, entry))
        return server

    async def close(self) -> None:
        servers, self._servers = self._servers, []
        await asyncio.gather(*(server.close() for server in servers))


@dataclass(frozen=True)
class McpTool:
    name: str
    entry: McpServer | UsageError
    pool: ServerPool
    description = "an MCP server"
    runs_code = False

    def is_called_by_the_platform(self, offered: ToolSupport | None = None) -> bool:
        """One that any platform could call is left to it. With a `type`, we step in where it cannot."""
        entry = self.entry
        if isinstance(entry, UsageError) or not entry.url:
            return False
        if entry.called_by:
            return entry.called_by == "platform"
        return _is_bare(entry) and not (self.may_step_in and offered and not offered.features.remote_mcp)

    @property
    def may_step_in(self) -> bool:
        return (
            isinstance(self.entry, McpServer) and self.entry.type in HTTP_TYPES and not self.entry.called_by
        )

    def lacks(self, offered: ToolSupport) -> str | None:
        if isinstance(self.entry, UsageError):
            return f"its entry has a fault, in {self.entry.message} {self.entry.hint}".rstrip(". ")
        if not self.is_called_by_the_platform(offered):
            return None
        if not _is_bare(self.entry):
            return f"a platform cannot call {self.name}: it takes a plain https url, and no headers"
        if not offered.features.remote_mcp:
            return (
                f'{offered.platform_title} has no remote MCP servers; called_by = "client" calls it from here'
            )
        return None

    def status(self, offered: ToolSupport | None = None) -> ServerStatus:
        if isinstance(self.entry, UsageError):
            return ServerStatus("invalid", last_error=str(self.entry))
        if server := self.pool.known(self.name, self.entry):
            return server.status
        return ServerStatus("remote" if self.is_called_by_the_platform(offered) else "not started")

    @property
    def offerings(self) -> ServerCapabilities:
        """As far as they are known."""
        return self.status().offerings

    @property
    def server(self) -> "Server":
        if isinstance(self.entry, UsageError):
            raise self.entry
        return self.pool.server(self.name, self.entry)

    async def open(self, use: ToolContext) -> Toolbox:
        from claude_tui.tools.mcp.launch_config import bearer_token

        if isinstance(self.entry, UsageError) or not self.is_called_by_the_platform(use.offered):
            return Toolbox(local=tuple(await self.server.tools()), notices=self.server.take_new_warnings())
        remote = {"type": "url", "name": self.name, "url": self.entry.url}
        if token := bearer_token(self.name, self.entry):
            remote["authorization_token"] = token
        return Toolbox(remote_servers=(remote,), betas=(_REMOTE_BETA,))


def _is_bare(entry: McpServer) -> bool:
    url = entry.url or ""
    return url.startswith("https://") and "${" not in url and not entry.headers
