"""An MCP server that this program calls. It is connected on first use, and kept until the program ends."""

import asyncio
import importlib
import sys
import time
from collections.abc import Awaitable, Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from claude_tui.config.fields import McpServer
from claude_tui.errors import AppError, UsageError
from claude_tui.install_advice import install_advice
from claude_tui.json_values import Json
from claude_tui.text import redact
from claude_tui.threads import in_thread
from claude_tui.tools.local_tool import LocalTool, ToolOutput
from claude_tui.tools.mcp.connection import Connection, LinksRequiredError, SessionLostError
from claude_tui.tools.mcp.convert import Schema, convert_tool_result, tool_name, truncated_error_output
from claude_tui.tools.mcp.launch_config import Address, LaunchConfig, build_launch_config, sign_in_record_path
from claude_tui.tools.mcp.paginated_lists import KINDS, Kind, as_json
from claude_tui.tools.mcp.questions import QuestionQueue, ServerQuestions
from claude_tui.tools.mcp.server_status import ServerCapabilities, ServerStatus, SignInRequiredError

if TYPE_CHECKING:
    from mcp import Client
    from pydantic import BaseModel

    from claude_tui.tools.mcp.oauth import Account


class Server:
    """A client for one MCP server. It connects on first use, and reconnects after a failure.

    Use each instance on only one event loop. Several tasks may share it, and it is safe to cancel a task in
    the middle of a call.
    """

    def __init__(
        self, name: str, entry: McpServer, sign_in_folder: Path | None, queue: QuestionQueue
    ) -> None:
        self.name, self.entry = name, entry
        self._sign_in_folder = sign_in_folder
        self._questions = ServerQuestions(name, queue)
        self._sign_in_needed_at = 0.0  # When the server asked for a sign-in that is still needed, or 0.
        self.start_seconds = 60.0  # This is long because npx and uvx download a server when it first starts.
        self.call_seconds = 300.0
        self._connections: list[Connection] = []  # The last one is in use. Others may still be stopping.
        self._waiting_tasks = 0
        self._reported_warnings: set[str] = set()
        self._last_error: str | None = None
        self._has_failed = self._is_closed = False

    @property
    def status(self) -> ServerStatus:
        return self._connection_status()._replace(needs_sign_in=bool(self._sign_in_needed_at))

    def _connection_status(self) -> ServerStatus:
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

    async def disconnect(self) -> None:
        """Disconnect and forget any error, so that the next request starts afresh."""
        await asyncio.gather(*(connection.stop() for connection in self._connections))
        self._has_failed, self._last_error, self._sign_in_needed_at = False, None, 0

    async def access_token(self) -> str | None:
        """Return a current OAuth access token, or None if the user has not signed in to the server."""
        account = await in_thread(lambda: self._open_account(build_launch_config(self.name, self.entry)))
        return await account.access_token() if account else None

    def _open_account(self, launch: LaunchConfig) -> "Account | None":
        """Return the saved sign-in, if there is one. This reads files, so call it off the event loop."""
        root = self._sign_in_folder
        if not root or not isinstance(launch, Address) or launch.has_own_token:
            return None
        if not sign_in_record_path(root, launch).exists():
            return None
        from claude_tui.tools.mcp.oauth import Account

        return Account(self.name, self.entry, launch, root)

    async def _send_request(self, request: Callable[["Client"], Awaitable["BaseModel"]]) -> Json:
        """Send a request to the MCP server, and return the result as JSON.

        If the server no longer knows this connection, for example after a restart, reconnect and retry once.
        Also retry once if the server first needs the user to open a link, and the user has done so.
        """
        with self._record_failure():
            try:
                result = await self._send_once(request)
            except SessionLostError:
                result = await self._send_once(request)
            except LinksRequiredError as error:
                for link in error.links:
                    if isinstance(await self._questions.ask(link), str):
                        raise
                result = await self._send_once(request)
        return await in_thread(lambda: as_json(result))

    async def _send_once(self, request: Callable[["Client"], Awaitable["BaseModel"]]) -> "BaseModel":
        connection = await self._ensure_connected()
        try:
            result = await connection.send_request(request, self.call_seconds)
        except SignInRequiredError as error:
            if not connection.account and (await self._ensure_connected()).account:
                return await self._send_once(request)  # The user has signed in from another window.
            if error.wanted_scope and connection.account:
                await in_thread(partial(connection.account.add_wanted_scope, error.wanted_scope))
            raise
        self._sign_in_needed_at = 0
        return result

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
            if isinstance(error, SignInRequiredError):
                self._sign_in_needed_at = time.time()
            raise

    async def _ensure_connected(self) -> Connection:
        """Return a connection that is ready for requests, starting a new one if needed."""
        self._waiting_tasks += 1
        try:
            launch = account = None
            if self._is_disconnected:
                launch = await in_thread(partial(prepare_launch, self.name, self.entry))
                account = await in_thread(partial(self._open_account, launch))
            if self._is_closed:
                raise AppError(f"The MCP server {self.name} was shut down.")
            if launch and self._is_disconnected:  # Another task may have started the server in the meantime.
                stopping = [old for old in self._connections if not old.is_finished]
                new = Connection(self.name, launch, self.start_seconds, self._questions, account)
                self._connections = [*stopping, new]
            connection = self._connections[-1]
            await connection.wait_until_started()
            self._has_failed = False
            if account and account.signed_in_at > self._sign_in_needed_at:
                self._sign_in_needed_at = 0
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
                output = truncated_error_output(str(error))._replace(notice=str(error))
            else:
                output = await in_thread(lambda: convert_tool_result(result))
            notices = [*self._questions.take_notices(), output.notice]
            return output._replace(notice=" ".join(filter(None, notices)))

        description = definition.get("description", "").strip() or f"{name}, from {self.name}."
        return LocalTool(tool_name(self.name, name), description, schema.api_schema, run)


def prepare_launch(name: str, entry: McpServer) -> LaunchConfig:
    """Return the server's command or address, and import the packages that connecting needs.

    Both steps can block, so call this off the event loop.
    """
    launch = build_launch_config(name, entry)
    try:
        # Otherwise the MCP client would import these modules later, and block the event loop.
        for module in (
            "mcp",
            "mcp.client.client",
            "mcp.client.sse",
            "mcp.client.oauth",
            "jsonschema",
            "httpcore2",
        ):
            importlib.import_module(module)
        if not hasattr(sys.modules["mcp"].Client, "validate_tool_results"):
            raise ImportError("The installed version is too old.")
    except ImportError as error:
        raise UsageError(
            f"The MCP server {name} needs the mcp package, version 2.4 or later.",
            install_advice("mcp>=2.4"),
        ) from error
    return launch
