"""httpx's transport with a deadline on the SOCKS handshake, which httpx would wait for without end."""

import asyncio

import httpx


class Transport(httpx.AsyncHTTPTransport):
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
