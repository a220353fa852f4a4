"""The transport for evals behaves as httpx's own transport does."""

import asyncio
import gzip
import socket

import pytest

from claude_tui.errors import RequestError
from claude_tui.wire.proxy_and_tls import NetworkSettings
from tests.support.replies import Reply
from tests.support.server import Server
from tests.support.tls import private_ca

either_transport = pytest.mark.parametrize("is_bulk", [False, True])


def post(url, is_bulk, times=1, ca_file=None, seconds=10):
    """Return the last response's status and body, or else the kind of error and the body up to there."""

    async def send():
        network, body = NetworkSettings(ca_file), b""
        try:
            async with network.create_async_client(url, is_bulk=is_bulk) as client:
                for _ in range(times):
                    with network.translate_errors(url, seconds):
                        request = {"model": "claude-sonnet-5-5", "messages": [], "stream": True}
                        async with client.stream("POST", url, json=request, timeout=seconds) as response:
                            body = b""
                            async for chunk in response.aiter_bytes():
                                body += chunk
        except RequestError as error:
            return error.kind, body
        return response.status_code, body

    return asyncio.run(send())


@either_transport
@pytest.mark.parametrize(("connection", "count"), [("keep-alive", 1), ("close", 3)])
def test_connections_are_reused_if_the_server_allows_it(server, is_bulk, connection, count):
    listener, accepted = server._listener, []
    process = listener.process_request
    listener.process_request = lambda *request: accepted.append(request) or process(*request)
    headers = {"content-encoding": "gzip", "connection": connection}
    server.route("POST", "/", lambda request: (200, gzip.compress(b"pong" * 50_000), headers))
    assert post(server.url, is_bulk, times=3) == (200, b"pong" * 50_000) and len(accepted) == count


@either_transport
@pytest.mark.parametrize(("fault", "kind"), [("cut_after", "connection"), ("hold_after", "silence")])
def test_a_broken_stream_keeps_what_arrived(server, is_bulk, fault, kind):
    server.route("POST", "/", lambda request: Reply("pong", **{fault: 3}))
    found, body = post(f"{server.url}/v1/messages", is_bulk, seconds=1)
    assert found == kind and b"pong" in body


@either_transport
def test_certificates_are_verified(tmp_path, is_bulk):
    ca_path, context = private_ca(tmp_path)
    with Server(tls=context) as server:
        assert post(server.url, is_bulk) == ("tls", b"")
        assert post(server.url, is_bulk, 2, str(ca_path))[0] == 404


@either_transport
def test_a_closed_port(is_bulk):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        assert post(f"http://127.0.0.1:{unused.getsockname()[1]}", is_bulk) == ("connection", b"")
