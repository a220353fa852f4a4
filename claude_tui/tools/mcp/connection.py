"""Manages one connection to an MCP server.

Import the `mcp` package on another thread before using this module, so that the import does not block the
event loop.
"""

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
from claude_tui.json_values import Json, as_dict, dicts_in
from claude_tui.text import one_line, redact
from claude_tui.threads import in_thread
from claude_tui.tools.mcp.launch_config import Command, LaunchConfig
from claude_tui.tools.mcp.paginated_lists import KINDS, Kind, Listing, read_listing
from claude_tui.tools.mcp.questions import ServerQuestions
from claude_tui.tools.mcp.sanitize import redact_keys_and_values, repair_result
from claude_tui.tools.mcp.server_status import ServerCapabilities, SignInRequiredError
from claude_tui.tools.mcp.transports import Attempt, Http, Stdio, current_attempt

if TYPE_CHECKING:
    from mcp import Client
    from mcp.client._transport import TransportStreams, WriteStream
    from mcp.shared.message import SessionMessage
    from mcp.types import ElicitRequestParams, ElicitResult

    from claude_tui.tools.mcp.oauth import Account

T = TypeVar("T")

# Servers also use the error code for a closed connection when they reject a request, so the text must match.
_CLOSED_MESSAGE = re.compile("connection closed|stream ended", re.IGNORECASE)
_MAX_ERROR_CHARS = 4000  # A link to sign in can be long.
_MAX_DISCONNECT_SECONDS = 1
_LINKS_REQUIRED_CODE = -32042


class SessionLostError(AppError):
    """The MCP server restarted and did not act on the request, so the request is safe to retry."""


class LinksRequiredError(AppError):
    """The MCP server did not act on the request, because the user must first open some links."""

    def __init__(self, message: str, links: Sequence[Json]) -> None:
        super().__init__(message)
        self.links = links


class Connection:
    """A connection to one MCP server, which starts connecting as soon as it is created.

    The `mcp` package's client must be opened and closed by the same task, so each connection runs a task of
    its own.
    """

    def __init__(
        self,
        name: str,
        launch: LaunchConfig,
        start_seconds: float,
        questions: ServerQuestions,
        account: "Account | None",
    ) -> None:
        import anyio

        self.account = account
        self._name, self._questions = name, questions
        self.capabilities = ServerCapabilities()
        self._listings = dict.fromkeys(KINDS, Listing())
        self._warnings: dict[str, None] = {}  # Warnings about the server's tools, as an ordered set.
        self._pending_methods: dict[str, str] = {}  # The method of each unanswered request, by request ID.
        self.has_ended = False  # True once no more calls are accepted, though shutdown may be unfinished.
        self._title = f"The MCP server {name}"
        self._transport = (
            Stdio(launch) if isinstance(launch, Command) else Http(launch, account.auth if account else None)
        )
        self._start_seconds = start_seconds
        self._client: Client | None = None
        self._startup_error = AppError(f"{self._title} was shut down.")
        self._startup_finished = asyncio.Event()  # Set when startup has either succeeded or failed.
        self._stop_requested = asyncio.Event()
        # Unlike `Task.cancel`, canceling a scope lets the `mcp` package finish stopping the server's process.
        self._scope = anyio.CancelScope(deadline=anyio.current_time() + start_seconds)
        self._task = asyncio.create_task(self._run(), name=f"MCP server {name}")

    @property
    def is_finished(self) -> bool:
        """True once the connection has shut down completely."""
        return self._task.done()

    @property
    def is_ready(self) -> bool:
        return self._client is not None and not self.has_ended

    async def wait_until_started(self) -> "Client":
        """Wait until the server has started and return its client, or raise `AppError` if that fails."""
        await self._startup_finished.wait()
        if self._client is None:
            raise self._startup_error
        return self._client

    async def stop(self) -> None:
        """Close the connection, and wait until it has shut down."""
        if self.is_ready and isinstance(self._transport, Http):
            # Disconnect gracefully, so that the server can release the session.
            self.has_ended = True
            self._stop_requested.set()
            await asyncio.wait([self._task], timeout=_MAX_DISCONNECT_SECONDS)
        self._end()
        await asyncio.wait([self._task])

    async def refresh(self, kinds: Sequence[Kind], seconds: float) -> None:
        """Fetch the server's lists of tools, prompts or resources again, waiting at most `seconds`.

        Only the lists named in `kinds` are fetched, and only if they have expired or the server has reported
        a change.
        """
        if stale := [kind for kind in kinds if self._listings[kind].expires_at <= time.monotonic()]:
            await self.send_request(partial(self._fetch_lists, kinds=stale), seconds)

    async def _fetch_lists(self, client: "Client", kinds: Sequence[Kind]) -> None:
        """Fetch lists of what the MCP server offers, and store them in `self.capabilities`.

        `kinds` says which lists to fetch: tools, prompts or resources.
        """
        for kind in kinds:
            if getattr(client.server_capabilities, kind) is None:
                continue
            try:
                self._listings[kind] = await read_listing(getattr(client, f"list_{kind}"), kind)
            except Exception:
                if kind == "tools":  # The tools are useful without the other lists, but not the reverse.
                    raise
        if not self._listings["tools"].is_complete:
            self._warnings["Its tool list could not be read completely, so tools might be missing."] = None
        tools, prompts, resources = (self._listings[kind].entries for kind in KINDS)
        self.capabilities = ServerCapabilities.from_lists(tools, prompts, resources, tuple(self._warnings))

    async def send_request(self, request: Callable[["Client"], Awaitable[T]], seconds: float) -> T:
        """Send a request once and return its result, waiting at most `seconds`.

        Failures are raised as `AppError`. Only a `SessionLostError` is safe to retry. After any other
        failure, the server may already have acted on the request.
        """
        client = await self.wait_until_started()
        attempt = Attempt()
        token = current_attempt.set(attempt)
        try:
            async with self._questions.deadline(seconds):
                return await request(client)
        except TimeoutError as error:
            raise AppError(f"{self._title} did not answer within {seconds:g} s.") from error
        except Exception as error:  # This covers both protocol errors and pydantic's validation errors.
            message = f"{self._title} failed: {self._describe_error(error, attempt)}"
            if sign_in_error := self._sign_in_error(error, attempt):
                self._end()  # The next connection reads the tokens of any new sign-in.
                raise sign_in_error from error
            links = dicts_in(as_dict(getattr(error, "data", None)).get("elicitations"))
            if links and getattr(error, "code", None) == _LINKS_REQUIRED_CODE:
                raise LinksRequiredError(message, links) from error
            if attempt.is_session_lost:
                self._end()
                raise SessionLostError(message) from error
            if not self.has_ended and (attempt.is_too_large or not _is_connection_closed(error)):
                raise AppError(message) from error
            self._end()
            reason = self._transport.explain(error, attempt)
            detail = f": {reason}" if reason else ""
            raise AppError(
                f"{self._title} stopped during the call{detail}. "
                "It may have acted already. It is started again for the next call.",
                await self._transport.advice(),
            ) from error
        finally:
            current_attempt.reset(token)

    def _sign_in_error(
        self, error: BaseException, attempt: Attempt | None = None
    ) -> SignInRequiredError | None:
        """Return the error to raise if `error` means that the user must sign in, and otherwise None."""
        from mcp.client.oauth import AuthorizationRequiredError

        error = _unwrap_group(error)
        if isinstance(error, AuthorizationRequiredError):
            params = error.challenge.params if error.challenge else {}
            is_step_up = params.get("error") == "insufficient_scope"
            return SignInRequiredError(self._name, params.get("scope", "") if is_step_up else "")
        if isinstance(self._transport, Http) and self._transport.offers_sign_in(attempt):
            return SignInRequiredError(self._name)
        return None

    async def _answer_question(self, context: object, params: "ElicitRequestParams") -> "ElicitResult":
        from mcp.types import ElicitResult

        answer = await self._questions.ask(params.model_dump(mode="json", by_alias=True, exclude_none=True))
        if isinstance(answer, str):
            return ElicitResult(action=answer)
        return ElicitResult(action="accept", content=None if params.mode == "url" else answer)

    def _end(self) -> None:
        """Stop accepting calls, and tell the connection's task to shut down."""
        self.has_ended = True
        self._scope.cancel()

    async def _run(self) -> None:
        """Connect to the MCP server, and keep running until the connection ends.

        If the server does not start, save the error so that `wait_until_started` can raise it.
        """
        reason = ""
        try:
            try:
                with self._scope:
                    await self._negotiate()
                if not self.has_ended:
                    reason = f"it did not answer within {self._start_seconds:g} s"
            except Exception as error:
                if sign_in_error := self._sign_in_error(error):
                    self._startup_error = sign_in_error
                else:
                    reason = self._describe_error(error)
            if self._client is None and reason:
                self._startup_error = AppError(
                    f"{self._title} did not start: {reason.rstrip('.')}.",
                    f"{await self._transport.advice()}\nCheck its entry in mcpServers.".strip(),
                )
        finally:
            self.has_ended = True
            self._transport.close()
            self._startup_finished.set()

    async def _negotiate(self) -> None:
        """Connect with MCP's `initialize` handshake. If the server rejects that, try the newer protocol."""
        # The handshake is tried first, because older servers crash on the newer probe or never answer it.
        try:
            await self._serve("legacy")
        except Exception as error:
            if self._client is not None or not _is_rejection(error):
                raise
            await self._serve("auto")

    async def _serve(self, mode: str) -> None:
        """Connect to the MCP server, list what it offers, and stay connected until a stop is requested.

        If `mode` is "legacy", connect with MCP's `initialize` handshake. If `mode` is "auto", first try the
        newer MCP protocol, which replaces that handshake.
        """
        from mcp import Client
        from mcp.types import Implementation

        client_info = Implementation(name="claude-tui", version=__version__)
        async with Client(
            self._open_relayed_streams(),
            mode=mode,
            client_info=client_info,
            cache=None,
            elicitation_callback=self._answer_question,
            message_handler=self._handle_notification,
            validate_tool_results=False,  # A result that does not fit its schema is better than none.
        ) as client:
            await self._fetch_lists(client, KINDS)
            self._scope.deadline = float("inf")
            self._client = client
            self._startup_finished.set()
            await self._stop_requested.wait()

    async def _handle_notification(self, message: object) -> None:
        """Expire the cached list of tools, prompts or resources if `message` says that the list changed."""
        for kind in KINDS:
            if getattr(message, "method", "") == f"notifications/{kind}/list_changed":
                self._listings[kind] = self._listings[kind]._replace(expires_at=0)

    async def _sanitize(self, received: "SessionMessage") -> None:
        """Hide the secrets in an MCP server's response, and fix any data that the `mcp` package would reject.

        `received` is changed in place. Other kinds of message, such as notifications, are left unchanged.
        """
        from mcp.types import JSONRPCError, JSONRPCResponse

        message = received.message
        if isinstance(message, JSONRPCResponse):
            method = self._pending_methods.pop(str(message.id), "")
            repair = partial(repair_result, method, message.result, self._warnings.setdefault)
            message.result = await in_thread(repair)
        elif isinstance(message, JSONRPCError):
            self._pending_methods.pop(str(message.id), "")
            message.error.message, message.error.data = redact_keys_and_values(
                [message.error.message, message.error.data]
            )

    @asynccontextmanager
    async def _open_relayed_streams(self) -> AsyncIterator["TransportStreams"]:
        """Connect to the MCP server, and yield two streams: one to read from and one to write to.

        Each response passes through `_sanitize`, which hides secrets and fixes invalid data, before it
        reaches the read stream. If the server dies, this `Connection` shuts down without waiting for a
        request to fail.
        """
        import anyio
        from mcp.shared.message import SessionMessage

        sink, relayed = anyio.create_memory_object_stream[SessionMessage | Exception]()

        async def relay() -> None:
            with sink, suppress(anyio.BrokenResourceError, anyio.ClosedResourceError):
                async for message in incoming:
                    if isinstance(message, SessionMessage):
                        await self._sanitize(message)
                    await sink.send(message)
            if self._client is not None and not self._stop_requested.is_set():
                self._end()

        with sink, relayed:
            async with self._transport.open() as (incoming, outgoing), anyio.create_task_group() as group:
                group.start_soon(relay)
                yield relayed, _MethodRecordingStream(outgoing, self._pending_methods)
                group.cancel_scope.cancel()

    def _describe_error(self, error: BaseException, attempt: Attempt | None = None) -> str:
        """Return a one-line description of an error for the user, with secrets redacted."""
        error = _unwrap_group(error)
        if _is_connection_closed(error):
            fallback = self._transport.closed_reason
        else:
            fallback = str(error) or type(error).__name__
        description = self._transport.explain(error, attempt) or fallback
        return one_line(redact(f"{description} {_error_details(error)}"), _MAX_ERROR_CHARS)


class _MethodRecordingStream:
    """A stream that sends messages to an MCP server and remembers the method of each request.

    The method, such as `tools/list`, is needed later to fix invalid data in the response. The response itself
    contains only the ID of the request.
    """

    def __init__(self, stream: "WriteStream[SessionMessage]", methods: dict[str, str]) -> None:
        self._stream, self._pending_methods = stream, methods

    async def send(self, item: "SessionMessage") -> None:
        from mcp.types import JSONRPCRequest

        if isinstance(item.message, JSONRPCRequest):
            self._pending_methods[str(item.message.id)] = item.message.method
        await self._stream.send(item)

    async def aclose(self) -> None:
        await self._stream.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()


def _error_details(error: BaseException) -> str:
    """Return the extra data of an MCP error as text, such as a link that the user must open."""
    data = getattr(error, "data", None)
    if links := dicts_in(as_dict(data).get("elicitations")):
        return " ".join(f"{link.get('message', '')} {link.get('url', '')}" for link in links)
    if isinstance(data, str):
        return data
    return json.dumps(data, ensure_ascii=False) if data else ""


def _unwrap_group(error: BaseException) -> BaseException:
    """Return the first exception inside nested exception groups, or `error` itself if it is not a group."""
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    return error


def _is_connection_closed(error: BaseException) -> bool:
    """Return True if the error means that the connection to the MCP server has closed."""
    from mcp import MCPError
    from mcp.types import CONNECTION_CLOSED

    error = _unwrap_group(error)
    return (
        isinstance(error, MCPError)
        and error.code == CONNECTION_CLOSED
        and bool(_CLOSED_MESSAGE.search(str(error)))
    )


def _is_rejection(error: BaseException) -> bool:
    """Return True if the MCP server answered with an error, as opposed to closing the connection."""
    from mcp import MCPError

    return isinstance(_unwrap_group(error), MCPError) and not _is_connection_closed(error)
