"""Presents a configured MCP server as a tool, which either this program or the platform calls."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from claude_tui.config.fields import McpServer
from claude_tui.errors import UsageError
from claude_tui.tools.mcp.server_status import ServerCapabilities, ServerStatus
from claude_tui.tools.tool_protocol import Toolbox, ToolContext, ToolSupport

if TYPE_CHECKING:
    from claude_tui.tools.mcp.questions import Asker, QuestionQueue
    from claude_tui.tools.mcp.server import Server

_REMOTE_BETA = "mcp-client-2025-11-20"
HTTP_TYPES = ("http", "streamable-http", "streamable_http", "streamableHttp", "sse")


class ServerPool:
    """Holds the MCP servers that have been used during this run.

    The code that talks to MCP servers is imported only when the first server is needed.
    """

    def __init__(
        self, sign_in_folder: Path | None = None, get_asker: "Callable[[], Asker | None]" = lambda: None
    ) -> None:
        self.sign_in_folder = sign_in_folder
        self._get_asker = get_asker
        self._questions: QuestionQueue | None = None
        self._servers: list[Server] = []

    def find(self, name: str, entry: McpServer) -> "Server | None":
        """Return the existing `Server` that has this `name` and the settings `entry`, or else None."""
        return next(
            (server for server in self._servers if (server.name, server.entry) == (name, entry)), None
        )

    def get_or_create(self, name: str, entry: McpServer) -> "Server":
        """Return the `Server` that has this `name` and the settings `entry`, creating it on first use."""
        from claude_tui.tools.mcp.questions import QuestionQueue
        from claude_tui.tools.mcp.server import Server

        server = self.find(name, entry)
        if server is None:
            self._questions = self._questions or QuestionQueue(self._get_asker)
            server = Server(name, entry, self.sign_in_folder, self._questions)
            self._servers.append(server)
        return server

    async def close(self) -> None:
        servers, self._servers = self._servers, []
        await asyncio.gather(*(server.close() for server in servers))


@dataclass(frozen=True)
class McpTool:
    """An MCP server from the settings, as a tool that the user can turn on."""

    name: str
    entry: McpServer | UsageError  # The server's settings, or the error that was found in them.
    pool: ServerPool
    description = "an MCP server"
    synonyms = "mcp server"
    runs_code = False

    @property
    def title(self) -> str:
        return self.name

    def is_called_by_platform(self, support: ToolSupport | None = None) -> bool:
        """Return True if the platform connects to this MCP server, and False if this program does.

        The first rule that applies gives the result:

        1. The server has no URL: False.
        2. The server has a `called_by` setting: True if it is "platform".
        3. The server needs headers, or its URL is not HTTPS or has a `${...}` placeholder: False.
        4. `can_fall_back_to_client` is true, and `support` says that the platform lacks MCP: False.
        5. Otherwise: True.
        """
        entry = self.entry
        if isinstance(entry, UsageError) or not entry.url:
            return False
        if entry.called_by:
            return entry.called_by == "platform"
        if not _is_plain_https(entry):
            return False
        if self.can_fall_back_to_client and support:
            return support.features.remote_mcp
        return True

    @property
    def can_fall_back_to_client(self) -> bool:
        """True if this program may connect to the MCP server itself when the platform cannot connect to it.

        This is allowed if the server's `type` setting is in `HTTP_TYPES` and its `called_by` is not set.
        """
        return (
            isinstance(self.entry, McpServer) and self.entry.type in HTTP_TYPES and not self.entry.called_by
        )

    def why_unsupported(self, support: ToolSupport) -> str | None:
        """Return why this MCP server cannot be used on the given platform, or None if it can."""
        if isinstance(self.entry, UsageError):
            return f"its entry has an error in {self.entry.message} {self.entry.hint}".rstrip(". ")
        if not self.is_called_by_platform(support):
            return None
        if not _is_plain_https(self.entry):
            return f"a platform cannot call {self.name}: that requires a plain https URL and no headers"
        if not support.features.remote_mcp:
            return (
                f'{support.platform_title} does not support remote MCP servers; set called_by = "client" to '
                "call the server from this machine"
            )
        return None

    def status(self, support: ToolSupport | None = None) -> ServerStatus:
        """Return the MCP server's current status, without starting the server.

        The status is "remote" if the platform connects to the server instead of this program. `support` is
        passed to `is_called_by_platform` to decide that.
        """
        if isinstance(self.entry, UsageError):
            return ServerStatus("invalid", last_error=str(self.entry))
        server = self.pool.find(self.name, self.entry)
        status = server.status if server else ServerStatus("not started")
        is_remote = status.state == "not started" and self.is_called_by_platform(support)
        return ServerStatus("remote") if is_remote else status

    @property
    def capabilities(self) -> ServerCapabilities:
        """The server's tools, prompts and resources, as far as they are known without starting it."""
        return self.status().capabilities

    @property
    def server(self) -> "Server":
        """The `Server` for sending requests to this MCP server. Raises `UsageError` for invalid settings."""
        if isinstance(self.entry, UsageError):
            raise self.entry
        return self.pool.get_or_create(self.name, self.entry)

    async def open(self, context: ToolContext) -> Toolbox:
        """Return a `Toolbox` that lets the model use this MCP server.

        If this program connects to the server, the `Toolbox` holds the server's tools. If the platform
        connects to the server, the `Toolbox` holds the server's URL.
        """
        from claude_tui.tools.mcp.launch_config import bearer_token

        if isinstance(self.entry, UsageError) or not self.is_called_by_platform(context.support):
            tools = tuple(await self.server.tools())
            names = frozenset(tool.name for tool in tools)
            return Toolbox(local=tools, notices=self.server.take_new_warnings(), deferrable=names)
        remote = {"type": "url", "name": self.name, "url": self.entry.url}
        token = bearer_token(self.name, self.entry)
        if (
            not token and self.entry.called_by
        ):  # Only then has the user chosen to give the platform a sign-in.
            token = await self.server.access_token()
        if token:
            remote["authorization_token"] = token
        return Toolbox(remote_servers=(remote,), betas=(_REMOTE_BETA,))


def _is_plain_https(entry: McpServer) -> bool:
    """Return True if the MCP server has an HTTPS URL, no `${...}` placeholders in the URL, and no headers.

    By default, the platform connects to such servers, and this program connects to all other servers.
    """
    url = entry.url or ""
    return url.startswith("https://") and "${" not in url and not entry.headers
