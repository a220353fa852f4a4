"""An MCP server of the settings as a tool."""

import os
import re
from dataclasses import dataclass
from typing import TYPE_CHECKING

from claude_tui.config.environment import variable
from claude_tui.config.fields import McpServer
from claude_tui.errors import UsageProblem
from claude_tui.text import secret
from claude_tui.tools.tool import Offered, Toolbox

if TYPE_CHECKING:
    from claude_tui.tools.mcp.servers import McpServers

_REMOTE_BETA = "mcp-client-2025-11-20"


class Processes:
    """The local servers of this run. Their code loads only when one is wanted."""

    def __init__(self) -> None:
        self._servers: McpServers | None = None

    @property
    def servers(self) -> "McpServers":
        from claude_tui.tools.mcp.servers import McpServers

        self._servers = self._servers or McpServers()
        return self._servers

    async def close(self) -> None:
        if self._servers:
            await self._servers.close()


@dataclass(frozen=True)
class LocalServer:
    name: str
    server: McpServer
    processes: Processes
    description = "a local MCP server; asks first"
    runs_code = False

    def lacks(self, offered: Offered) -> str | None:
        return None

    async def open(self) -> Toolbox:
        server = self.server
        env = {key: self._expanded(value) for key, value in server.env.items()}
        args = [self._expanded(argument) for argument in server.args]
        tools = await self.processes.servers.tools(self.name, server.command or "", args, env, server.cwd)
        return Toolbox(local=tuple(tools))

    def _expanded(self, value: str) -> str:
        """`${NAME}` comes from the environment, so that a token need not stand in the settings file."""

        def look_up(found: re.Match[str]) -> str:
            if found[1] not in os.environ:
                raise _unset(self.name, found[1])
            return os.environ[found[1]]

        return re.sub(r"\$\{(\w+)\}", look_up, value)


@dataclass(frozen=True)
class RemoteServer:
    name: str
    server: McpServer
    description = "a remote MCP server"
    runs_code = False

    def lacks(self, offered: Offered) -> str | None:
        return None if offered.features.remote_mcp else f"{offered.platform_title} has no remote MCP servers"

    async def open(self) -> Toolbox:
        entry = {"type": "url", "name": self.name, "url": self.server.url}
        if name := self.server.token_env:
            if not (token := variable(name)):
                raise _unset(self.name, name)
            entry["authorization_token"] = secret(token)
        return Toolbox(remote_servers=(entry,), betas=(_REMOTE_BETA,))


def _unset(server_name: str, name: str) -> UsageProblem:
    return UsageProblem(f"The MCP server {server_name} needs the variable {name}, which is not set.")
