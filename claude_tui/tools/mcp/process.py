"""One run of an MCP server over stdio. The `mcp` package must have been imported, off the event loop."""

import asyncio
import os
import re
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from claude_tui import __version__, threads
from claude_tui.errors import Problem
from claude_tui.json_values import Json
from claude_tui.text import one_line, printable, redact, secret

if TYPE_CHECKING:
    from mcp import Client
    from mcp.client._transport import TransportStreams
    from mcp.types import Tool

_MAX_PAGES = 100
_SECRET_NAME = re.compile("key|token|secret|passw|credential", re.IGNORECASE)


@dataclass(frozen=True)
class Launch:
    name: str
    command: str
    args: tuple[str, ...]
    env: tuple[tuple[str, str], ...] = field(repr=False)
    cwd: str | None


class _Stderr:
    """A pipe that keeps the end of what it is given. Unread, it would fill up and block the server."""

    def __init__(self) -> None:
        reader, writer = os.pipe()
        self.file = os.fdopen(writer, "w")
        self._kept = b""
        self._drained = threads.start(lambda: self._drain(reader))

    def _drain(self, reader: int) -> None:
        with os.fdopen(reader, "rb", buffering=0) as pipe:
            while chunk := pipe.read(65_536):
                self._kept = (self._kept + chunk)[-16_384:]

    async def tail(self) -> str:
        self.file.close()
        with suppress(TimeoutError):  # a process that the server started may hold the pipe open
            await asyncio.wait_for(asyncio.wrap_future(self._drained), 0.5)
        text = re.sub(r"\x1b\[[0-9;]*m", "", self._kept.decode(errors="replace"))
        return printable("\n".join(redact(text).strip().splitlines()[-12:])[-2000:])


class Process:
    """The package's connection must be opened and closed by one task, so it has a task of its own."""

    def __init__(self, launch: Launch, start_seconds: float) -> None:
        import anyio

        self.tools: dict[str, Tool] = {}
        self.ended = False  # it takes no more calls, though it may still be shutting down
        self._launch = launch
        self._start_seconds = start_seconds
        self._client: Client | None = None
        self._problem = Problem(f"The MCP server {launch.name} was shut down.")
        self._settled = asyncio.Event()
        self._stderr = _Stderr()
        # Unlike Task.cancel, cancelling a scope lets the package finish stopping the child.
        self._scope = anyio.CancelScope(deadline=anyio.current_time() + start_seconds)
        self._task = asyncio.create_task(self._keep(), name=f"MCP server {launch.name}")
        for variable, value in launch.env:
            if _SECRET_NAME.search(variable):
                secret(value)

    @property
    def finished(self) -> bool:
        return self._task.done()

    async def started(self) -> "Client":
        await self._settled.wait()
        if self._client is None:
            raise self._problem
        return self._client

    async def stop(self) -> None:
        self._end()
        await asyncio.wait([self._task])

    async def call(self, tool: str, arguments: Json, seconds: float) -> Json:
        """Never repeated after a failure: the server may have acted already."""
        client = await self.started()
        server = f"The MCP server {self._launch.name}"
        try:
            async with asyncio.timeout(seconds):
                result = await client.call_tool(tool, arguments)
        except TimeoutError as error:
            raise Problem(f"{server} did not answer within {seconds:g} s.") from error
        except Exception as error:  # the protocol's errors, pydantic's and jsonschema's
            if not self.ended:
                raise Problem(f"{server} failed: {redact(_reason(error))}") from error
            message = f"{server} stopped during the call. It starts again at the next one."
            raise Problem(message, await self._last_words()) from error
        return result.model_dump(mode="json", by_alias=True, exclude_none=True)

    def _end(self) -> None:
        self.ended = True
        self._scope.cancel()

    async def _keep(self) -> None:
        reason = ""
        try:
            try:
                with self._scope:
                    await self._negotiate()
                if not self.ended:
                    reason = f"it did not answer within {self._start_seconds:g} s"
            except Exception as error:
                reason = self._explain(error)
            if self._client is None and reason:
                self._problem = Problem(
                    f"The MCP server {self._launch.name} did not start: {reason.rstrip('.')}.",
                    f"{await self._last_words()}\nCheck its entry in mcpServers.".strip(),
                )
        finally:
            self.ended = True
            self._stderr.file.close()
            self._settled.set()

    async def _negotiate(self) -> None:
        # The handshake goes first, as older servers crash on the newer probe or leave it unanswered.
        try:
            await self._serve("legacy")
        except Exception as error:
            if self._client is not None or not _is_refusal(error):
                raise
            await self._serve("auto")

    async def _serve(self, mode: str) -> None:
        from mcp import Client
        from mcp.types import Implementation

        about = Implementation(name="claude-tui", version=__version__)
        async with Client(self._transport(), mode=mode, client_info=about, cache=None) as client:
            self.tools = await _list_tools(client)
            self._scope.deadline = float("inf")
            self._client = client
            self._settled.set()
            await asyncio.Event().wait()  # until the scope is cancelled

    @asynccontextmanager
    async def _transport(self) -> AsyncIterator["TransportStreams"]:
        """The package's stdio transport, relayed so that we notice a server that dies while idle."""
        import anyio
        from mcp.client.stdio import StdioServerParameters, stdio_client
        from mcp.shared.message import SessionMessage

        launch = self._launch
        parameters = StdioServerParameters(
            command=_expanded(launch.command),
            args=list(launch.args),
            env=dict(launch.env),  # the package adds PATH, HOME and the like, and nothing else of ours
            cwd=_expanded(launch.cwd) if launch.cwd else None,
            encoding_error_handler="replace",
        )
        sink, relayed = anyio.create_memory_object_stream[SessionMessage | Exception]()

        async def relay() -> None:
            with sink, suppress(anyio.BrokenResourceError, anyio.ClosedResourceError):
                async for message in incoming:
                    await sink.send(message)
            if self._client is not None:
                self._end()

        with sink, relayed:
            async with (
                stdio_client(parameters, self._stderr.file) as (incoming, outgoing),
                anyio.create_task_group() as group,
            ):
                group.start_soon(relay)
                yield relayed, outgoing
                group.cancel_scope.cancel()

    async def _last_words(self) -> str:
        tail = await self._stderr.tail()
        return f"Its last output:\n{tail}" if tail else ""

    def _explain(self, error: BaseException) -> str:
        from mcp import MCPError

        error = _first(error)
        if isinstance(error, OSError):
            return one_line(f"{error.filename or self._launch.command}: {error.strerror or error}")
        if isinstance(error, MCPError) and not _is_refusal(error):
            return "it exited"
        return one_line(redact(_reason(error)), 500)


async def _list_tools(client: "Client") -> dict[str, "Tool"]:
    tools: dict[str, Tool] = {}
    if client.server_capabilities.tools is None:
        return tools
    cursor = None
    for _ in range(_MAX_PAGES):
        page = await client.list_tools(cursor=cursor)
        tools |= {tool.name: tool for tool in page.tools}
        if not (cursor := page.next_cursor):
            return tools
    raise Problem(f"its list of tools did not end after {_MAX_PAGES} pages")


def _expanded(path: str) -> str:
    return str(Path(path).expanduser()) if path.startswith("~") else path


def _first(error: BaseException) -> BaseException:
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    return error


def _reason(error: BaseException) -> str:
    return str(_first(error)) or type(_first(error)).__name__


def _is_refusal(error: BaseException) -> bool:
    from mcp import MCPError
    from mcp.types import CONNECTION_CLOSED

    error = _first(error)
    return isinstance(error, MCPError) and error.code != CONNECTION_CLOSED
