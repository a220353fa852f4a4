"""The HTTP under the server: sockets, request parsing and chunked writing."""

import contextlib
import socket
import socketserver
import threading
from http.server import BaseHTTPRequestHandler

from tests.support.framing import to_json
from tests.support.request import Request


class Listener(socketserver.ThreadingTCPServer):
    """Calls `answer(request, connection)` on a thread for each connection."""

    daemon_threads = True
    request_queue_size = 128

    def __init__(self, answer, tls):
        super().__init__(("127.0.0.1", 0), Connection)
        self.answer = answer
        self.tls = tls
        self.closing = threading.Event()
        self.open_sockets = set()
        self._thread = threading.Thread(target=self._accept, daemon=True)
        self._thread.start()

    def _accept(self):
        while not self.closing.is_set():
            self.handle_request()

    def get_request(self):
        sock, address = super().get_request()
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if self.tls:
            # The handshake waits for the first read, so a stalled client holds up only its own thread.
            sock = self.tls.wrap_socket(sock, server_side=True, do_handshake_on_connect=False)
        self.open_sockets.add(sock)
        return sock, address

    def close_request(self, request):
        self.open_sockets.discard(request)
        super().close_request(request)

    def stop(self):
        if self.closing.is_set():
            return
        self.closing.set()
        # A last connection wakes the accepting thread at once, where `serve_forever` would poll.
        with socket.socket() as waker:
            waker.connect(self.server_address)
            self._thread.join()
        self.server_close()
        for sock in list(self.open_sockets):
            with contextlib.suppress(OSError):
                socket.socket.shutdown(sock, socket.SHUT_RDWR)


class Connection(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def handle(self):
        # Clients hang up mid-stream and reject certificates, both on purpose.
        with contextlib.suppress(OSError):
            super().handle()

    def log_message(self, format, *args):
        pass

    def do_GET(self):
        headers = {name.lower(): ",".join(self.headers.get_all(name)) for name in self.headers}
        self.server.answer(Request(self.command, self.path, headers, self._read_body(headers)), self)

    do_POST = do_PUT = do_PATCH = do_DELETE = do_CONNECT = do_GET

    def _read_body(self, headers):
        if headers.get("transfer-encoding") != "chunked":
            return self._read(int(headers.get("content-length", 0)))
        chunks = []
        while size := int(self.rfile.readline().strip() or b"0", 16):
            chunks.append(self._read(size + 2)[:-2])
        self._read(2)
        return b"".join(chunks)

    def _read(self, size):
        data = self.rfile.read(size)
        if len(data) < size:
            raise ConnectionAbortedError("The client left before it sent the whole body.")
        return data

    def begin(self, status, headers):
        self.send_response(status)
        for name, value in {name.lower(): value for name, value in headers.items()}.items():
            self.send_header(name, str(value))
        self.end_headers()

    def send_whole(self, status, body, headers):
        if isinstance(body, bytes):
            kind = "application/octet-stream"
        elif isinstance(body, str):
            kind, body = "text/plain; charset=utf-8", body.encode()
        else:
            kind, body = "application/json", to_json(body)
        self.begin(status, {"content-type": kind, "content-length": len(body), **headers})
        self.wfile.write(body)

    def send_chunk(self, data):
        """An empty chunk ends the response."""
        self.wfile.write(b"%x\r\n%s\r\n" % (len(data), data))
