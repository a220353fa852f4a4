"""Adds a timeout to the SOCKS proxy handshake, for which httpx would otherwise wait forever."""

import asyncio

import httpx


class SocksTimeoutTransport(httpx.AsyncHTTPTransport):
    """An httpx transport that applies the connect timeout to the SOCKS handshake."""

    async def handle_async_request(self, request: httpx.Request) -> httpx.Response:
        async with asyncio.timeout(None) as deadline:

            async def trace(event: str, _: object) -> None:
                if event == "socks.setup_socks5_connection.started":
                    deadline.reschedule(
                        asyncio.get_running_loop().time() + request.extensions["timeout"]["connect"]
                    )
                elif event == "socks.setup_socks5_connection.complete":
                    deadline.reschedule(None)

            request.extensions["trace"] = trace
            return await super().handle_async_request(request)
