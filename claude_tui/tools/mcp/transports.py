"""The two ways to reach an MCP server, a child process and HTTP, and how each explains its failures."""

import asyncio
import errno
import os
import re
import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, cast

from claude_tui import threads
from claude_tui.find_program import find_program
from claude_tui.text import printable, redact
from claude_tui.tools.mcp.launch_config import Address, Command
from claude_tui.tools.mcp.size_limit import (
    MAX_MESSAGE_BYTES,
    TOO_LARGE,
    LineFilter,
    MessageTooLargeError,
    filtering_encoding,
)
from claude_tui.wire.proxy_and_tls import CONNECT_SECONDS, NetworkSettings, describe_root_cause, is_loopback

if TYPE_CHECKING:
    import httpx2
    from mcp.client._transport import TransportStreams

_SESSION_HEADER = "mcp-session-id"
_LOST_SESSION_MESSAGE = re.compile(rb"session|not initiali[sz]ed", re.IGNORECASE)
_GENERIC_PACKAGE_MESSAGES = ("Not Found", "Session terminated", "Server returned an error response")
_HINTS_BY_STATUS = {
    401: "It wants a valid token. Give one in `headers`, or sign in with `claude-tui mcp login`.",
    403: "It does not accept this token: check `headers`.",
    **dict.fromkeys((404, 405), 'Check the path of its `url`. An older server needs type = "sse".'),
}


@dataclass
class Attempt:
    """Records how one HTTP request to an MCP server failed. The `mcp` package's errors omit these details."""

    status: int | None = None  # The HTTP status, if it was an error status.
    has_challenge: bool = False  # Whether the response says how to get a token.
    is_too_large: bool = False
    is_session_lost: bool = False  # If so, the server has not acted on the request.


# The package sends each request in a copy of its caller's context, so calls that overlap are kept apart.
current_attempt: ContextVar[Attempt | None] = ContextVar("MCP request", default=None)


class _StderrPipe:
    """A pipe for a server's standard error that keeps only the most recent output.

    A thread reads the pipe continuously, because a full pipe would block the server.
    """

    def __init__(self) -> None:
        reader, writer = os.pipe()
        self.file = os.fdopen(writer, "w")
        self._recent_output = b""
        self._drained = threads.start_in_thread(lambda: self._drain(reader))

    def _drain(self, reader: int) -> None:
        with os.fdopen(reader, "rb", buffering=0) as pipe:
            while chunk := pipe.read(65_536):
                self._recent_output = (self._recent_output + chunk)[-16_384:]

    async def tail(self) -> str:
        """Close the pipe, and return the last lines that the server wrote to it.

        Secrets and color codes are removed from the text.
        """
        self.file.close()
        with suppress(TimeoutError):  # A process that the server started may hold the pipe open.
            await asyncio.wait_for(asyncio.wrap_future(self._drained), 0.5)
        text = re.sub(r"\x1b\[[0-9;]*m", "", self._recent_output.decode(errors="replace"))
        return printable("\n".join(redact(text).strip().splitlines()[-12:])[-2000:])


class Stdio:
    """Runs an MCP server as a child process, and talks to it over standard input and output."""

    closed_reason = "it exited"  # How an error message describes a closed connection.

    def __init__(self, command: Command) -> None:
        self._command = command
        self._lines = LineFilter()
        self._stderr = _StderrPipe()

    @asynccontextmanager
    async def open(self) -> AsyncIterator["TransportStreams"]:
        """Start the server's process, and yield the streams for reading from it and writing to it."""
        from mcp.client.stdio import StdioServerParameters, stdio_client

        command = self._command
        parameters = StdioServerParameters(
            command=_resolve_program(command),
            args=list(command.args),
            # The package adds basic variables such as PATH and HOME, and no others from this process.
            env=dict(command.env),
            cwd=command.cwd,
            encoding=filtering_encoding(self._lines),
            encoding_error_handler="replace",
        )
        async with stdio_client(parameters, self._stderr.file) as streams:
            yield streams

    def close(self) -> None:
        self._stderr.file.close()

    def explain(self, error: BaseException, attempt: Attempt | None) -> str | None:
        """Describe why talking to the server's process failed, more clearly than `error` does.

        Return None if the error's own message should be used. `attempt` is ignored, because it applies only
        to HTTP.
        """
        if self._lines.has_overflowed:
            return TOO_LARGE
        if isinstance(error, OSError):
            return f"{error.filename or self._command.program}: {error.strerror or error}"
        return None

    async def advice(self) -> str:
        """Return the last lines of the server's standard error, to show with an error message.

        If the server wrote nothing there, return "".
        """
        tail = await self._stderr.tail()
        return f"Its last output:\n{tail}" if tail else ""


def _resolve_program(command: Command) -> str:
    """Return the name or path of the program that `command` runs.

    On Windows, a bare name such as `npx` is replaced by its full path, which is found through PATH. Otherwise
    the `mcp` package would search the working folder before PATH.
    """
    if sys.platform != "win32" or Path(command.program).name != command.program:
        return command.program
    if path := find_program(command.program):
        return path
    raise FileNotFoundError(errno.ENOENT, "It is not on the PATH", command.program)


class Http:
    """Talks to an MCP server over HTTP.

    Redirects to other hosts are not followed, so the configured headers are sent only to this host.
    """

    closed_reason = "it closed the connection"  # How an error message describes a closed connection.

    def __init__(self, address: Address, auth: "httpx2.Auth | None") -> None:
        self._address, self._auth = address, auth
        self._latest_attempt = Attempt()  # Used to explain a failure of the whole connection.

    @asynccontextmanager
    async def open(self) -> AsyncIterator["TransportStreams"]:
        """Connect to the server, and yield the streams for reading from it and writing to it."""
        from mcp.client.sse import sse_client
        from mcp.client.streamable_http import streamable_http_client

        url = self._address.url
        client = await threads.in_thread(self._create_client)
        if self._address.is_sse:
            async with sse_client(
                url, httpx_client_factory=lambda *_, **__: client, max_sse_event_size=MAX_MESSAGE_BYTES
            ) as streams:
                yield streams
        else:
            async with (
                client,
                streamable_http_client(
                    url, http_client=client, max_sse_event_size=MAX_MESSAGE_BYTES
                ) as streams,
            ):
                yield streams

    def _create_client(self) -> "httpx2.AsyncClient":
        import httpx2

        network = NetworkSettings()
        url = self._address.url
        return httpx2.AsyncClient(
            # The size limit could not tell how large a compressed answer would become.
            headers={"accept-encoding": "identity"} | dict(self._address.headers),
            timeout=httpx2.Timeout(None, connect=CONNECT_SECONDS),  # Each request has its own deadline.
            verify=network.create_ssl_context(),
            proxy=None if is_loopback(url) else network.proxy_for(url),
            trust_env=False,
            auth=self._auth,
            event_hooks={"response": [self._inspect_response]},
        )

    async def _inspect_response(self, response: "httpx2.Response") -> None:
        """Limit the size of a response's body, and record any HTTP error status for the error message."""
        attempt = current_attempt.get() or Attempt()
        response.stream = _filter_body(response, attempt)
        if response.request.method != "POST" and not self._address.is_sse:
            return
        self._latest_attempt = attempt
        attempt.status = response.status_code if response.is_error else None
        attempt.has_challenge = "bearer" in response.headers.get("www-authenticate", "").lower()
        # The protocol specifies 404 for a lost session, but servers built on its TypeScript example send 400.
        # Servers also use these statuses for other errors, perhaps after acting, so check the body too.
        if attempt.status in (400, 404) and _SESSION_HEADER in response.request.headers:
            body = await response.aread()
            is_bare_404 = attempt.status == 404 and b'"jsonrpc"' not in body
            attempt.is_session_lost = is_bare_404 or bool(_LOST_SESSION_MESSAGE.search(body))

    def close(self) -> None:
        pass

    def offers_sign_in(self, attempt: Attempt | None) -> bool:
        """Return True if a request, by default the latest, was rejected and OAuth could fix that."""
        attempt = attempt or self._latest_attempt
        return (
            attempt.status == 401
            and attempt.has_challenge
            and not (self._auth or self._address.has_own_token)
        )

    def explain(self, error: BaseException, attempt: Attempt | None) -> str | None:
        """Describe why an HTTP request to the server failed, more clearly than `error` does.

        Return None if the error's own message should be used. `attempt` holds the HTTP details of the failed
        request. If it is None, the details of the latest request are used.
        """
        import httpx2

        attempt = attempt or self._latest_attempt
        if attempt.is_too_large:
            return TOO_LARGE
        if isinstance(error, httpx2.TransportError | OSError):
            return f"could not reach {self._address.host}: {describe_root_cause(error)}"
        if attempt.status:
            detail = "" if str(error) in _GENERIC_PACKAGE_MESSAGES else f": {error}"
            return f"{self._address.host} answered HTTP {attempt.status}{detail}"
        return None

    async def advice(self) -> str:
        """Return advice for the user about the latest request's HTTP status, or "" if there is no advice."""
        return _HINTS_BY_STATUS.get(self._latest_attempt.status or 0, "")


def _filter_body(response: "httpx2.Response", attempt: Attempt) -> "httpx2.AsyncByteStream":
    """Return a stream that checks the body of an MCP server's response while the body is read.

    The stream replaces invalid Unicode. If a message is too large, it sets `attempt.is_too_large` and raises
    an error. A compressed body is not checked.
    """
    import httpx2

    original = cast(httpx2.AsyncByteStream, response.stream)
    is_event_stream = response.headers.get("content-type", "").lower().startswith("text/event-stream")
    is_compressed = response.headers.get("content-encoding", "identity") != "identity"

    class FilteredStream(httpx2.AsyncByteStream):
        """A response body that replaces invalid Unicode, and raises an error if a message is too large."""

        async def __aiter__(self) -> AsyncIterator[bytes]:
            lines = LineFilter(is_one_message=not is_event_stream)
            try:
                async for data in original:
                    yield lines.feed(data)
            except MessageTooLargeError:
                attempt.is_too_large = True
                # For these two errors the package fails only this request, and does not ask for more.
                error_type = httpx2.SSEError if is_event_stream else httpx2.StreamError
                raise error_type(TOO_LARGE) from None
            yield lines.finish()

        async def aclose(self) -> None:
            await original.aclose()

    return original if is_compressed else FilteredStream()
