"""One connection to an MCP server. The `mcp` package must have been imported, off the event loop."""

import asyncio
import json
import re
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from functools import partial
from typing import TYPE_CHECKING, Self, TypeVar

from claude_tui import __version__
from claude_tui.errors import AppError
from claude_tui.json_values import object_in, objects_in
from claude_tui.text import one_line, redact
from claude_tui.threads import in_thread
from claude_tui.tools.mcp.launch_config import Command, LaunchConfig
from claude_tui.tools.mcp.paginated_lists import KINDS, Kind, Listing, read_listing
from claude_tui.tools.mcp.sanitize import redacted, repaired_result
from claude_tui.tools.mcp.server_status import ServerCapabilities
from claude_tui.tools.mcp.transports import Attempt, Http, Stdio, current_attempt

if TYPE_CHECKING:
    from mcp import Client
    from mcp.client._transport import TransportStreams, WriteStream
    from mcp.shared.message import SessionMessage

T = TypeVar("T")

_GONE = re.compile("connection closed|stream ended", re.IGNORECASE)  # servers use the same code for refusals
_LONGEST_EXPLANATION = 4000  # A link to sign in can be long.
_LONGEST_GOODBYE_SECONDS = 1


class SessionLostError(AppError):
    """The server has restarted, and did nothing with the request."""


class Connection:
    """The package's client must be opened and closed by one task, so it has a task of its own."""

    def __init__(self, name: str, launch: LaunchConfig, start_seconds: float) -> None:
        import anyio

        self.offerings = ServerCapabilities()
        self._listings = dict.fromkeys(KINDS, Listing())
        self._repairs: dict[str, None] = {}  # what to tell the user about the tools, in order and once
        self._methods: dict[str, str] = {}  # of the requests that are waiting, by ID
        self.ended = False  # it takes no more calls, though it may still be shutting down
        self._title = f"The MCP server {name}"
        self._transport = Stdio(launch) if isinstance(launch, Command) else Http(launch)
        self._start_seconds = start_seconds
        self._client: Client | None = None
        self._problem = AppError(f"{self._title} was shut down.")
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

    async def refresh(self, kinds: Sequence[Kind], seconds: float) -> None:
        """Read those of the lists again that have expired, or that the server says have changed."""
        if stale := [kind for kind in kinds if self._listings[kind].expires_at <= time.monotonic()]:
            await self.ask(partial(self._read_lists, kinds=stale), seconds)

    async def _read_lists(self, client: "Client", kinds: Sequence[Kind]) -> None:
        for kind in kinds:
            if getattr(client.server_capabilities, kind) is None:
                continue
            try:
                self._listings[kind] = await read_listing(getattr(client, f"list_{kind}"), kind)
            except Exception:
                if kind == "tools":  # The tools are of use without the other lists, but not the reverse.
                    raise
        if not self._listings["tools"].is_complete:
            self._repairs["Its list of tools could not be read to the end, so some may be missing."] = None
        tools, prompts, resources = (self._listings[kind].entries for kind in KINDS)
        self.offerings = ServerCapabilities.of(tools, prompts, resources, tuple(self._repairs))

    async def ask(self, request: Callable[["Client"], Awaitable[T]], seconds: float) -> T:
        """Send a request once. The server may have acted, so retry only after a `SessionLostError`."""
        client = await self.started()
        token = current_attempt.set(attempt := Attempt())
        try:
            async with asyncio.timeout(seconds):
                return await request(client)
        except TimeoutError as error:
            raise AppError(f"{self._title} did not answer within {seconds:g} s.") from error
        except Exception as error:  # the protocol's errors and pydantic's
            failed = f"{self._title} failed: {self._explain(error, attempt)}"
            if attempt.lost_its_session:
                self._end()
                raise SessionLostError(failed) from error
            if not self.ended and (attempt.is_too_large or not _is_closed(error)):
                raise AppError(failed) from error
            self._end()
            why = self._transport.explain(error, attempt)
            raise AppError(
                f"{self._title} stopped during the call{f': {why}' if why else ''}. "
                "It may have acted already. It is started again for the next call.",
                await self._transport.advice(),
            ) from error
        finally:
            current_attempt.reset(token)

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
                self._problem = AppError(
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
            self._relayed(),
            mode=mode,
            client_info=about,
            cache=None,
            message_handler=self._hear,
            validate_tool_results=False,  # A result that does not fit its schema is better than none.
        ) as client:
            await self._read_lists(client, KINDS)
            self._scope.deadline = float("inf")
            self._client = client
            self._settled.set()
            await self._leaving.wait()

    async def _hear(self, message: object) -> None:
        for kind in KINDS:
            if getattr(message, "method", "") == f"notifications/{kind}/list_changed":
                self._listings[kind] = self._listings[kind]._replace(expires_at=0)

    async def _clean(self, received: "SessionMessage") -> None:
        """Redact and repair an answer in place. Everything from the server passes through here."""
        from mcp.types import JSONRPCError, JSONRPCResponse

        message = received.message
        if isinstance(message, JSONRPCResponse):
            method = self._methods.pop(str(message.id), "")
            repair = partial(repaired_result, method, message.result, self._repairs.setdefault)
            message.result = await in_thread(repair)
        elif isinstance(message, JSONRPCError):
            self._methods.pop(str(message.id), "")
            message.error.message, message.error.data = redacted([message.error.message, message.error.data])

    @asynccontextmanager
    async def _relayed(self) -> AsyncIterator["TransportStreams"]:
        """Relay the package's transport, to clean what arrives and notice a server that dies while idle."""
        import anyio
        from mcp.shared.message import SessionMessage

        sink, relayed = anyio.create_memory_object_stream[SessionMessage | Exception]()

        async def relay() -> None:
            with sink, suppress(anyio.BrokenResourceError, anyio.ClosedResourceError):
                async for message in incoming:
                    if isinstance(message, SessionMessage):
                        await self._clean(message)
                    await sink.send(message)
            if self._client is not None and not self._leaving.is_set():
                self._end()

        with sink, relayed:
            async with self._transport.open() as (incoming, outgoing), anyio.create_task_group() as group:
                group.start_soon(relay)
                yield relayed, _NotingMethods(outgoing, self._methods)
                group.cancel_scope.cancel()

    def _explain(self, error: BaseException, attempt: Attempt | None = None) -> str:
        error = _first(error)
        own_words = self._transport.ended if _is_closed(error) else str(error) or type(error).__name__
        words = self._transport.explain(error, attempt) or own_words
        return one_line(redact(f"{words} {_details_of(error)}"), _LONGEST_EXPLANATION)


class _NotingMethods:
    """The stream to the server. It notes each request's method, which the answer does not repeat."""

    def __init__(self, stream: "WriteStream[SessionMessage]", methods: dict[str, str]) -> None:
        self._stream, self._methods = stream, methods

    async def send(self, item: "SessionMessage") -> None:
        from mcp.types import JSONRPCRequest

        if isinstance(item.message, JSONRPCRequest):
            self._methods[str(item.message.id)] = item.message.method
        await self._stream.send(item)

    async def aclose(self) -> None:
        await self._stream.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()


def _details_of(error: BaseException) -> str:
    """Return what a protocol error says beside its message, such as a link that the user must open."""
    data = getattr(error, "data", None)
    if links := objects_in(object_in(data).get("elicitations")):
        return " ".join(f"{each.get('message', '')} {each.get('url', '')}" for each in links)
    return data if isinstance(data, str) else json.dumps(data, ensure_ascii=False) if data else ""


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
