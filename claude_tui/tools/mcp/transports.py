"""The ways to a server, each with what it can tell of a failure."""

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
from claude_tui.wire.proxy_and_tls import CONNECT_SECONDS, NetworkSettings, is_loopback, root_cause

if TYPE_CHECKING:
    import httpx2
    from mcp.client._transport import TransportStreams

_SESSION_HEADER = "mcp-session-id"
_ABOUT_THE_SESSION = re.compile(rb"session|not initiali[sz]ed", re.IGNORECASE)
_WORDS_OF_THE_PACKAGE = ("Not Found", "Session terminated", "Server returned an error response")
_HINTS = {
    401: "It wants a token: give one in `headers`. Signing in by OAuth needs a bridge such as mcp-remote.",
    403: "It does not accept this token: check `headers`.",
    **dict.fromkeys((404, 405), 'Check the path of its `url`. An older server needs type = "sse".'),
}


@dataclass
class Attempt:
    """What HTTP revealed about one request. The package reports a rejection without these facts."""

    status: int | None = None  # only if it is an error
    is_too_large: bool = False
    lost_its_session: bool = False  # If so, the server has not acted on the request.


# The package sends each request in a copy of its caller's context, so calls that overlap are kept apart.
current_attempt: ContextVar[Attempt | None] = ContextVar("MCP request", default=None)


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


class Stdio:
    ended = "it exited"

    def __init__(self, command: Command) -> None:
        self._command = command
        self._lines = LineFilter()
        self._stderr = _Stderr()

    @asynccontextmanager
    async def open(self) -> AsyncIterator["TransportStreams"]:
        from mcp.client.stdio import StdioServerParameters, stdio_client

        command = self._command
        parameters = StdioServerParameters(
            command=_full_path(command),
            args=list(command.args),
            env=dict(command.env),  # the package adds PATH, HOME and the like, and nothing else of ours
            cwd=command.cwd,
            encoding=filtering_encoding(self._lines),
            encoding_error_handler="replace",
        )
        async with stdio_client(parameters, self._stderr.file) as streams:
            yield streams

    def close(self) -> None:
        self._stderr.file.close()

    def explain(self, error: BaseException, attempt: Attempt | None) -> str | None:
        if self._lines.has_overflowed:
            return TOO_LARGE
        if isinstance(error, OSError):
            return f"{error.filename or self._command.program}: {error.strerror or error}"
        return None

    async def advice(self) -> str:
        tail = await self._stderr.tail()
        return f"Its last output:\n{tail}" if tail else ""


def _full_path(command: Command) -> str:
    """On Windows, the package would look for a bare name in the working folder first."""
    if sys.platform != "win32" or Path(command.program).name != command.program:
        return command.program
    if found := find_program(command.program):
        return found
    raise FileNotFoundError(errno.ENOENT, "It is not on the PATH", command.program)


class Http:
    """It follows no redirect to another host, so the headers go to this one alone."""

    ended = "it closed the connection"

    def __init__(self, address: Address) -> None:
        self._address = address
        self._latest = Attempt()  # for failures of the whole connection

    @asynccontextmanager
    async def open(self) -> AsyncIterator["TransportStreams"]:
        from mcp.client.sse import sse_client
        from mcp.client.streamable_http import streamable_http_client

        url, client = self._address.url, await threads.in_thread(self._client)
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

    def _client(self) -> "httpx2.AsyncClient":
        import httpx2

        network, url = NetworkSettings(), self._address.url
        return httpx2.AsyncClient(
            # The size limit could not tell how large a compressed answer would become.
            headers={"accept-encoding": "identity"} | dict(self._address.headers),
            timeout=httpx2.Timeout(None, connect=CONNECT_SECONDS),  # each use has a deadline of its own
            verify=network.trust(),
            proxy=None if is_loopback(url) else network.proxy_for(url),
            trust_env=False,
            event_hooks={"response": [self._note]},
        )

    async def _note(self, response: "httpx2.Response") -> None:
        attempt = current_attempt.get() or Attempt()
        response.stream = _filtered(response, attempt)
        if response.request.method != "POST" and not self._address.is_sse:
            return
        self._latest, attempt.status = attempt, response.status_code if response.is_error else None
        # The protocol says 404, but servers built on its TypeScript example say 400. Both also use these
        # statuses for other errors, perhaps after they have acted.
        if attempt.status in (400, 404) and _SESSION_HEADER in response.request.headers:
            body = await response.aread()
            is_bare_404 = attempt.status == 404 and b'"jsonrpc"' not in body
            attempt.lost_its_session = is_bare_404 or bool(_ABOUT_THE_SESSION.search(body))

    def close(self) -> None:
        pass

    def explain(self, error: BaseException, attempt: Attempt | None) -> str | None:
        import httpx2

        attempt = attempt or self._latest
        if attempt.is_too_large:
            return TOO_LARGE
        if isinstance(error, httpx2.TransportError | OSError):
            return f"could not reach {self._address.host}: {root_cause(error)}"
        if attempt.status:
            said = "" if str(error) in _WORDS_OF_THE_PACKAGE else f": {error}"
            return f"{self._address.host} answered HTTP {attempt.status}{said}"
        return None

    async def advice(self) -> str:
        return _HINTS.get(self._latest.status or 0, "")


def _filtered(response: "httpx2.Response", attempt: Attempt) -> "httpx2.AsyncByteStream":
    import httpx2

    original = cast(httpx2.AsyncByteStream, response.stream)
    is_event_stream = response.headers.get("content-type", "").lower().startswith("text/event-stream")
    is_compressed = response.headers.get("content-encoding", "identity") != "identity"

    class Filtered(httpx2.AsyncByteStream):
        async def __aiter__(self) -> AsyncIterator[bytes]:
            lines = LineFilter(is_one_message=not is_event_stream)
            try:
                async for data in original:
                    yield lines.feed(data)
            except MessageTooLargeError:
                attempt.is_too_large = True
                # For these two errors the package fails only this request, and does not ask for more.
                raise (httpx2.SSEError if is_event_stream else httpx2.StreamError)(TOO_LARGE) from None
            yield lines.finish()

        async def aclose(self) -> None:
            await original.aclose()

    return original if is_compressed else Filtered()
