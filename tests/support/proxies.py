"""Proxies that lead to one test server, and nowhere else."""

import select
import socket
import socketserver
import threading
from contextlib import suppress
from urllib.parse import urlsplit


class Proxy(socketserver.ThreadingTCPServer):
    """`protocol` is "http", "socks", or "silent" for one that accepts and never answers."""

    daemon_threads = True

    def __init__(self, protocol, target, tls=None):
        super().__init__(("127.0.0.1", 0), None)
        self.protocol, self.tls = protocol, tls
        self.target = ("127.0.0.1", urlsplit(target.url).port)
        self.address = f"127.0.0.1:{self.server_address[1]}"
        self.tunnels = []
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def __exit__(self, *exc_info):
        self.shutdown()
        self.server_close()

    def finish_request(self, client, _):
        with suppress(OSError):
            if self.tls:
                client = self.tls.wrap_socket(client, server_side=True)
            with client:
                if getattr(self, f"_{self.protocol}")(client):
                    self._relay(client)

    def _http(self, client):
        head = b""
        while not head.endswith(b"\r\n\r\n") and (data := client.recv(4096)):
            head += data
        self.tunnels.append(head.decode())
        allowed = head.startswith(b"CONNECT 127.0.0.1:%d " % self.target[1])
        client.sendall(b"HTTP/1.1 200 OK\r\n\r\n" if allowed else b"HTTP/1.1 403 Forbidden\r\n\r\n")
        return allowed

    def _socks(self, client):
        client.recv(16)
        client.sendall(b"\x05\x00")
        self.tunnels.append(wish := client.recv(300))
        client.sendall(b"\x05\x00\x00\x01" + bytes(6))
        return wish == b"\x05\x01\x00\x01\x7f\x00\x00\x01" + self.target[1].to_bytes(2)

    def _silent(self, client):
        while client.recv(4096):
            pass

    def _relay(self, client):
        with socket.create_connection(self.target) as upstream:
            other = {client: upstream, upstream: client}
            while True:
                for side in select.select(list(other), [], [])[0]:
                    if not (data := side.recv(65536)):
                        return
                    other[side].sendall(data)
