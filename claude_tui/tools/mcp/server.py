"""An MCP server that this program calls. It is connected on first use, and kept until the program ends."""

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
from claude_tui.tools.mcp.convert import Schema, convert_tool_result, tool_name, truncated_error_output
from claude_tui.tools.mcp.launch_config import LaunchConfig, build_launch_config
from claude_tui.tools.mcp.paginated_lists import KINDS, Kind, as_json
from claude_tui.tools.mcp.server_status import ServerCapabilities, ServerStatus

if TYPE_CHECKING:
    from mcp import Client
    from pydantic import BaseModel


class Server:
    """A client for one MCP server. It connects on first use, and reconnects after a failure.

    Use each instance on only one event loop. Several tasks may share it, and it is safe to cancel a task in
    the middle of a call.
    """

    def __init__(self, name: str, entry: McpServer) -> None:
        self.name, self.entry = name, entry
        self.start_seconds = 60.0  # This is long because npx and uvx download a server when it first starts.
        self.call_seconds = 300.0
        self._connections: list[Connection] = []  # The last one is in use. Others may still be stopping.
        self._waiting_tasks = 0
        self._reported_warnings: set[str] = set()
        self._last_error: str | None = None
        self._has_failed = self._is_closed = False

    @property
    def status(self) -> ServerStatus:
        last = self._connections[-1] if self._connections else None
        if last and last.is_ready:
            return ServerStatus("ready", last.capabilities, self._last_error)
        if self._waiting_tasks or (last and not last.has_ended):
            return ServerStatus("starting", last_error=self._last_error)
        if self._has_failed:
            return ServerStatus("failed", last_error=self._last_error)
        if last:
            return ServerStatus("stopped", last.capabilities, self._last_error)
        return ServerStatus("not started")

    async def fetch_capabilities(self, kinds: Sequence[Kind] = KINDS) -> ServerCapabilities:
        """Return the server's tools, prompts and resources, connecting first if needed.

        The lists named in `kinds` are refreshed if they are out of date. If that fails, the old lists are
        used.
        """
        with self._record_failure():
            connection = await self._ensure_connected()
            try:
                await connection.refresh(kinds, self.start_seconds)
            except AppError:  # The old lists are still useful. Reconnect only if the server has stopped.
                connection = await self._ensure_connected()
            return connection.capabilities

    async def tools(self) -> list[LocalTool]:
        """Return the server's tools in the form that a model can call, connecting first if needed."""
        return [
            self._make_tool(definition) for definition in (await self.fetch_capabilities(["tools"])).tools
        ]

    def take_new_warnings(self) -> tuple[str, ...]:
        """Return any new warnings about the server's tools. Each warning is returned only once."""
        new_warnings = [
            warning for warning in self.status.capabilities.warnings if warning not in self._reported_warnings
        ]
        self._reported_warnings.update(new_warnings)
        return tuple(f"The MCP server {self.name}: {warning}" for warning in new_warnings)

    async def get_prompt(self, name: str, arguments: Mapping[str, str]) -> Json:
        """Ask the server for the prompt `name`, filled in with `arguments`."""
        return await self._send_request(lambda client: client.get_prompt(name, dict(arguments)))

    async def read_resource(self, uri: str) -> Json:
        """Ask the server for the contents of the resource at `uri`."""
        return await self._send_request(lambda client: client.read_resource(uri))

    async def close(self) -> None:
        """Disconnect from the server permanently.

        After this, calling a tool that `tools` returned earlier fails, and does not reconnect.
        """
        self._is_closed = True
        await asyncio.gather(*(connection.stop() for connection in self._connections))

    async def _send_request(self, request: Callable[["Client"], Awaitable["BaseModel"]]) -> Json:
        """Send a request to the MCP server, and return the result as JSON.

        If the server no longer knows this connection, for example after a restart, reconnect and retry once.
        """
        with self._record_failure():
            try:
                result = await (await self._ensure_connected()).send_request(request, self.call_seconds)
            except SessionLostError:
                result = await (await self._ensure_connected()).send_request(request, self.call_seconds)
        return await in_thread(lambda: as_json(result))

    @contextmanager
    def _record_failure(self) -> Iterator[None]:
        """If the `with` block raises `AppError`, mark the server as failed and save the error's message.

        The error is then raised again.
        """
        try:
            yield
        except AppError as error:
            self._last_error = redact(str(error))
            self._has_failed = True
            raise

    async def _ensure_connected(self) -> Connection:
        """Return a connection that is ready for requests, starting a new one if needed."""
        self._waiting_tasks += 1
        try:
            launch = None
            if self._is_disconnected:
                launch = await in_thread(partial(_prepare_launch, self.name, self.entry))
            if self._is_closed:
                raise AppError(f"The MCP server {self.name} was shut down.")
            if launch and self._is_disconnected:  # Another task may have started the server in the meantime.
                stopping = [old for old in self._connections if not old.is_finished]
                self._connections = [*stopping, Connection(self.name, launch, self.start_seconds)]
            connection = self._connections[-1]
            await connection.wait_until_started()
            self._has_failed = False
            return connection
        finally:
            self._waiting_tasks -= 1

    @property
    def _is_disconnected(self) -> bool:
        return not self._connections or self._connections[-1].has_ended

    def _make_tool(self, definition: Json) -> LocalTool:
        """Wrap an entry of the server's tool list as a `LocalTool` that calls the server."""
        name = definition["name"]
        schema = Schema.from_mcp(definition["inputSchema"])

        async def run(arguments: Json) -> ToolOutput:
            try:
                result = await self._send_request(
                    lambda client: client.call_tool(name, schema.restore_names(arguments))
                )
            except AppError as error:
                return truncated_error_output(str(error))._replace(notice=str(error))
            return await in_thread(lambda: convert_tool_result(result))

        description = definition.get("description", "").strip() or f"{name}, from {self.name}."
        return LocalTool(tool_name(self.name, name), description, schema.api_schema, run)


def _prepare_launch(name: str, entry: McpServer) -> LaunchConfig:
    """Return the server's command or address, and import the packages that connecting needs.

    Both steps can block, so call this off the event loop.
    """
    launch = build_launch_config(name, entry)
    try:
        # Otherwise the MCP client would import these modules later, and block the event loop.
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
