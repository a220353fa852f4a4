"""One connection to an MCP server. The `mcp` package must have been imported, off the event loop."""

import asyncio
import re
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from typing import TYPE_CHECKING, Any, TypeVar

from claude_tui import __version__
from claude_tui.errors import Problem
from claude_tui.json_values import Json
from claude_tui.text import one_line, redact, well_formed_json
from claude_tui.tools.mcp.launch import Command, Launch
from claude_tui.tools.mcp.status import Offerings
from claude_tui.tools.mcp.transports import Http, Stdio

if TYPE_CHECKING:
    from mcp import Client
    from mcp.client._transport import TransportStreams
    from pydantic import BaseModel

T = TypeVar("T")

_GONE = re.compile("connection closed|stream ended", re.IGNORECASE)  # servers use the same code for refusals
_MAX_PAGES = 100
_LONGEST_GOODBYE_SECONDS = 1


class SessionLost(Problem):
    """The server has restarted, and did nothing with the request."""


class Connection:
    """The package's client must be opened and closed by one task, so it has a task of its own."""

    def __init__(self, name: str, launch: Launch, start_seconds: float) -> None:
        import anyio

        self.offerings = Offerings()
        self.is_stale = False  # the server has said that they changed
        self.ended = False  # it takes no more calls, though it may still be shutting down
        self._title = f"The MCP server {name}"
        self._transport = Stdio(launch) if isinstance(launch, Command) else Http(launch)
        self._start_seconds = start_seconds
        self._client: Client | None = None
        self._problem = Problem(f"{self._title} was shut down.")
        self._settled, self._leaving = asyncio.Event(), asyncio.Event()
        # Unlike Task.cancel, cancelling a scope lets the package finish stopping the child.
        self._scope = anyio.CancelScope(deadline=anyio.current_time() + start_seconds)
        self._task = asyncio.create_task(self._keep(), name=f"MCP server {name}")

    @property
    def finished(self) -> bool:
        return self._task.done()

    @property
    def is_ready(self) -> bool:
        return self._client is not None and not self.ended

    async def started(self) -> "Client":
        await self._settled.wait()
        if self._client is None:
            raise self._problem
        return self._client

    async def stop(self) -> None:
        if self.is_ready and isinstance(self._transport, Http):  # so that it can let go of the session
            self.ended = True
            self._leaving.set()
            await asyncio.wait([self._task], timeout=_LONGEST_GOODBYE_SECONDS)
        self._end()
        await asyncio.wait([self._task])

    async def refresh(self, seconds: float) -> None:
        self.is_stale = False
        self.offerings = await self.ask(_offerings, seconds)

    async def ask(self, request: Callable[["Client"], Awaitable[T]], seconds: float) -> T:
        """Never repeated after a failure: the server may have acted already."""
        client = await self.started()
        try:
            async with asyncio.timeout(seconds):
                return await request(client)
        except TimeoutError as error:
            raise Problem(f"{self._title} did not answer within {seconds:g} s.") from error
        except Exception as error:  # the protocol's errors, pydantic's and jsonschema's
            if self._transport.has_lost_its_session:
                self._end()
                raise SessionLost(f"{self._title} failed: {self._explain(error)}.") from error
            if not self.ended and not _is_closed(error):
                raise Problem(f"{self._title} failed: {self._explain(error)}") from error
            self._end()
            message = f"{self._title} stopped during the call. It is tried again at the next one."
            raise Problem(message, await self._transport.advice()) from error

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
                    f"{self._title} did not start: {reason.rstrip('.')}.",
                    f"{await self._transport.advice()}\nCheck its entry in mcpServers.".strip(),
                )
        finally:
            self.ended = True
            self._transport.close()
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
        async with Client(
            self._relayed(), mode=mode, client_info=about, cache=None, message_handler=self._hear
        ) as client:
            self.offerings = await _offerings(client)
            self._scope.deadline = float("inf")
            self._client = client
            self._settled.set()
            await self._leaving.wait()

    async def _hear(self, message: object) -> None:
        self.is_stale |= str(getattr(message, "method", "")).endswith("/list_changed")

    @asynccontextmanager
    async def _relayed(self) -> AsyncIterator["TransportStreams"]:
        """The package's transport, relayed so that we notice a server that dies while idle."""
        import anyio
        from mcp.shared.message import SessionMessage

        sink, relayed = anyio.create_memory_object_stream[SessionMessage | Exception]()

        async def relay() -> None:
            with sink, suppress(anyio.BrokenResourceError, anyio.ClosedResourceError):
                async for message in incoming:
                    await sink.send(message)
            if self._client is not None and not self._leaving.is_set():
                self._end()

        with sink, relayed:
            async with self._transport.open() as (incoming, outgoing), anyio.create_task_group() as group:
                group.start_soon(relay)
                yield relayed, outgoing
                group.cancel_scope.cancel()

    def _explain(self, error: BaseException) -> str:
        error = _first(error)
        own_words = self._transport.ended if _is_closed(error) else str(error) or type(error).__name__
        return one_line(redact(self._transport.explain(error) or own_words), 500)


def as_json(value: "BaseModel") -> Json:
    """As the protocol spells it."""
    spelt: Json = well_formed_json(value.model_dump(mode="json", by_alias=True, exclude_none=True))
    return spelt


async def _offerings(client: "Client") -> Offerings:
    has = client.server_capabilities
    tools = await _listed(client.list_tools, "tools") if has.tools is not None else []
    prompts: list[Json] = []
    resources: list[Json] = []
    with suppress(Exception):  # its tools are of use without these
        prompts = await _listed(client.list_prompts, "prompts") if has.prompts is not None else []
    with suppress(Exception):
        resources = await _listed(client.list_resources, "resources") if has.resources is not None else []
    return Offerings.of(tools, prompts, resources)


async def _listed(list_a_page: Callable[..., Awaitable[Any]], what: str) -> list[Json]:
    entries, cursor = [], None
    for _ in range(_MAX_PAGES):
        page = await list_a_page(cursor=cursor)
        entries += [as_json(entry) for entry in getattr(page, what)]
        if not (cursor := page.next_cursor):
            return entries
    if what == "tools":
        raise Problem(f"its list of tools did not end after {_MAX_PAGES} pages")
    return entries


def _first(error: BaseException) -> BaseException:
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    return error


def _is_closed(error: BaseException) -> bool:
    from mcp import MCPError
    from mcp.types import CONNECTION_CLOSED

    error = _first(error)
    return isinstance(error, MCPError) and error.code == CONNECTION_CLOSED and bool(_GONE.search(str(error)))


def _is_refusal(error: BaseException) -> bool:
    from mcp import MCPError

    return isinstance(_first(error), MCPError) and not _is_closed(error)
