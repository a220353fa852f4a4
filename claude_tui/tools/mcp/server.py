"""The MCP servers that this program calls. Each is reached at first use, and kept until the program ends."""

import asyncio
import importlib
import sys
from collections.abc import Awaitable, Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING

from claude_tui.config.fields import McpServer
from claude_tui.errors import AppError, UsageError
from claude_tui.install_advice import install_advice
from claude_tui.json_values import Json
from claude_tui.text import redact
from claude_tui.threads import in_thread
from claude_tui.tools.local_tool import LocalTool, ToolOutput
from claude_tui.tools.mcp.connection import Connection, SessionLostError
from claude_tui.tools.mcp.convert import Schema, failure, tool_name, tool_output
from claude_tui.tools.mcp.launch_config import LaunchConfig, launch_of
from claude_tui.tools.mcp.paginated_lists import KINDS, Kind, as_json
from claude_tui.tools.mcp.server_status import ServerCapabilities, ServerStatus

if TYPE_CHECKING:
    from mcp import Client
    from pydantic import BaseModel


class Server:
    """Belongs to one event loop. Any of its tasks may call, and may be cancelled."""

    def __init__(self, name: str, entry: McpServer) -> None:
        self.name, self.entry = name, entry
        self.start_seconds = 60.0  # npx and uvx download the server on its first start
        self.call_seconds = 300.0
        self._connections: list[Connection] = []  # the last is in use, and others may still be stopping
        self._waiting = 0
        self._reported: set[str] = set()
        self._last_error: str | None = None
        self._has_failed = self._is_closed = False

    @property
    def status(self) -> ServerStatus:
        last = self._connections[-1] if self._connections else None
        if last and last.is_ready:
            return ServerStatus("ready", last.offerings, self._last_error)
        if self._waiting or (last and not last.ended):
            return ServerStatus("starting", last_error=self._last_error)
        if self._has_failed:
            return ServerStatus("failed", last_error=self._last_error)
        return (
            ServerStatus("stopped", last.offerings, self._last_error) if last else ServerStatus("not started")
        )

    async def offerings(self, kinds: Sequence[Kind] = KINDS) -> ServerCapabilities:
        """Return what the server offers, with these lists up to date if the server answers."""
        with self._noting_failure():
            connection = await self._connected()
            try:
                await connection.refresh(kinds, self.start_seconds)
            except AppError:  # The old lists are still of use, unless the server has gone.
                connection = await self._connected()
            return connection.offerings

    async def tools(self) -> list[LocalTool]:
        return [self._tool(listed) for listed in (await self.offerings(["tools"])).tools]

    def take_new_warnings(self) -> tuple[str, ...]:
        new = [each for each in self.status.offerings.warnings if each not in self._reported]
        self._reported.update(new)
        return tuple(f"The MCP server {self.name}: {each}" for each in new)

    async def prompt(self, name: str, arguments: Mapping[str, str]) -> Json:
        return await self._ask(lambda client: client.get_prompt(name, dict(arguments)))

    async def resource(self, uri: str) -> Json:
        return await self._ask(lambda client: client.read_resource(uri))

    async def close(self) -> None:
        """Tools that were handed out before this fail instead of starting it again."""
        self._is_closed = True
        await asyncio.gather(*(connection.stop() for connection in self._connections))

    async def _ask(self, request: Callable[["Client"], Awaitable["BaseModel"]]) -> Json:
        with self._noting_failure():
            try:
                result = await (await self._connected()).ask(request, self.call_seconds)
            except SessionLostError:
                result = await (await self._connected()).ask(request, self.call_seconds)
        return await in_thread(lambda: as_json(result))

    @contextmanager
    def _noting_failure(self) -> Iterator[None]:
        try:
            yield
        except AppError as error:
            self._last_error, self._has_failed = redact(str(error)), True
            raise

    async def _connected(self) -> Connection:
        self._waiting += 1
        try:
            launch = await in_thread(partial(_prepare, self.name, self.entry)) if self._is_down else None
            if self._is_closed:
                raise AppError(f"The MCP server {self.name} was shut down.")
            if launch and self._is_down:  # or another task has started it meanwhile
                stopping = [each for each in self._connections if not each.finished]
                self._connections = [*stopping, Connection(self.name, launch, self.start_seconds)]
            connection = self._connections[-1]
            await connection.started()
            self._has_failed = False
            return connection
        finally:
            self._waiting -= 1

    @property
    def _is_down(self) -> bool:
        return not self._connections or self._connections[-1].ended

    def _tool(self, listed: Json) -> LocalTool:
        name, schema = listed["name"], Schema.of(listed["inputSchema"])

        async def run(arguments: Json) -> ToolOutput:
            try:
                result = await self._ask(lambda client: client.call_tool(name, schema.own_names(arguments)))
            except AppError as error:
                return failure(str(error))._replace(notice=str(error))
            return await in_thread(lambda: tool_output(result))

        description = listed.get("description", "").strip() or f"{name}, from {self.name}."
        return LocalTool(tool_name(self.name, name), description, schema.for_the_api, run)


def _prepare(name: str, entry: McpServer) -> LaunchConfig:
    launch = launch_of(name, entry)
    try:
        # The client would import these on the event loop.
        for module in ("mcp", "mcp.client.client", "mcp.client.sse", "jsonschema", "httpcore2"):
            importlib.import_module(module)
        if not hasattr(sys.modules["mcp"].Client, "validate_tool_results"):
            raise ImportError("The installed version is too old.")
    except ImportError as error:
        raise UsageError(
            f"The MCP server {name} needs the mcp package, version 2.4 or later.",
            install_advice("mcp>=2.4"),
        ) from error
    return launch
