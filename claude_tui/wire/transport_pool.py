"""An httpx transport whose cost for each request does not grow with the number of open connections.

The pool inside httpx checks every idle connection at the start and the end of each request, and keeps only 20
of them. That is slow for an eval, which sends many requests at once.
"""

from collections.abc import AsyncIterator, Callable

import httpx


class TransportPool(httpx.AsyncBaseTransport):
    """Lends each request a transport of its own, which keeps its connection open for a later request."""

    def __init__(self, create_transport: Callable[[], httpx.AsyncBaseTransport]) -> None:
        self._create_transport = create_transport
        self._all = [create_transport()]  # Invalid settings are reported now, and not by the first request.
        self._idle = list(self._all)

    async def handle_async_request(self, request: httpx.Request) -> httpx.Response:
        if self._idle:
            transport = self._idle.pop()
        else:
            transport = self._create_transport()
            self._all.append(transport)
        try:
            response = await transport.handle_async_request(request)
        except BaseException:
            self._idle.append(transport)
            raise
        assert isinstance(response.stream, httpx.AsyncByteStream)
        response.stream = _NotifyingStream(response.stream, lambda: self._idle.append(transport))
        return response

    async def aclose(self) -> None:
        for transport in self._all:
            await transport.aclose()


class _NotifyingStream(httpx.AsyncByteStream):
    """The body of a response, which calls `on_close` when it is closed."""

    def __init__(self, stream: httpx.AsyncByteStream, on_close: Callable[[], None]) -> None:
        self._stream = stream
        self._on_close = on_close

    def __aiter__(self) -> AsyncIterator[bytes]:
        return aiter(self._stream)

    async def aclose(self) -> None:
        try:
            await self._stream.aclose()
        finally:
            self._on_close()
