"""The ways to a server, each with what it can tell of a failure."""

import asyncio
import os
import re
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import TYPE_CHECKING

from claude_tui import threads
from claude_tui.text import printable, redact
from claude_tui.tools.mcp.launch import Address, Command
from claude_tui.wire.network import CONNECT_SECONDS, Network, is_loopback, root_cause

if TYPE_CHECKING:
    import httpx2
    from mcp.client._transport import TransportStreams

_SESSION_HEADER = "mcp-session-id"
_HINTS = {
    401: "It wants a token: give one in `headers`. Signing in by OAuth needs a bridge such as mcp-remote.",
    403: "It does not accept this token: check `headers`.",
    **dict.fromkeys((404, 405), 'Check the path of its `url`. An older server needs type = "sse".'),
}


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
    has_lost_its_session = False

    def __init__(self, command: Command) -> None:
        self._command = command
        self._stderr = _Stderr()

    @asynccontextmanager
    async def open(self) -> AsyncIterator["TransportStreams"]:
        from mcp.client.stdio import StdioServerParameters, stdio_client

        command = self._command
        parameters = StdioServerParameters(
            command=command.program,
            args=list(command.args),
            env=dict(command.env),  # the package adds PATH, HOME and the like, and nothing else of ours
            cwd=command.cwd,
            encoding_error_handler="replace",
        )
        async with stdio_client(parameters, self._stderr.file) as streams:
            yield streams

    def close(self) -> None:
        self._stderr.file.close()

    def explain(self, error: BaseException) -> str | None:
        if isinstance(error, OSError):
            return f"{error.filename or self._command.program}: {error.strerror or error}"
        return None

    async def advice(self) -> str:
        tail = await self._stderr.tail()
        return f"Its last output:\n{tail}" if tail else ""


class Http:
    """It follows no redirect to another host, so the headers go to this one alone."""

    ended = "it closed the connection"

    def __init__(self, address: Address) -> None:
        self.has_lost_its_session = False  # so it has not acted on what it was last sent
        self._address = address
        self._refused_with: int | None = None

    @asynccontextmanager
    async def open(self) -> AsyncIterator["TransportStreams"]:
        from mcp.client.sse import sse_client
        from mcp.client.streamable_http import streamable_http_client

        url, client = self._address.url, await threads.in_thread(self._client)
        if self._address.is_sse:
            async with sse_client(url, httpx_client_factory=lambda *_, **__: client) as streams:
                yield streams
        else:
            async with client, streamable_http_client(url, http_client=client) as streams:
                yield streams

    def _client(self) -> "httpx2.AsyncClient":
        import httpx2

        network, url = Network(), self._address.url
        return httpx2.AsyncClient(
            headers=dict(self._address.headers),
            timeout=httpx2.Timeout(None, connect=CONNECT_SECONDS),  # each use has a deadline of its own
            verify=network.trust(),
            proxy=None if is_loopback(url) else network.proxy_for(url),
            trust_env=False,
            event_hooks={"response": [self._note]},
        )

    async def _note(self, response: "httpx2.Response") -> None:
        """The package reports a refusal without its status."""
        if response.request.method == "POST" or self._address.is_sse:
            self._refused_with = response.status_code if response.is_error else None
            # The protocol says 404, but servers built on its TypeScript example say 400.
            self.has_lost_its_session |= (
                self._refused_with in (400, 404) and _SESSION_HEADER in response.request.headers
            )

    def close(self) -> None:
        pass

    def explain(self, error: BaseException) -> str | None:
        import httpx2

        if isinstance(error, httpx2.TransportError | OSError):
            return f"could not reach {self._address.host}: {root_cause(error)}"
        return f"{self._address.host} answered HTTP {self._refused_with}" if self._refused_with else None

    async def advice(self) -> str:
        return _HINTS.get(self._refused_with or 0, "")
