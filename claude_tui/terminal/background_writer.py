"""Write to the terminal from a thread, so that the event loop never waits for it."""

import os
import select
import sys
import threading
from collections import deque
from collections.abc import Callable
from typing import TextIO

_CHUNK_BYTES = 4096


class BackgroundWriter:
    """Writes queued text in order on a background thread.

    Adding text never blocks, even if nothing is reading the output.
    """

    def __init__(self, on_drained: Callable[[], None] = lambda: None) -> None:
        """Start the writer thread, which calls `on_drained` whenever the queue becomes empty."""
        self.backlog = 0  # The number of characters waiting to be written.
        self.errors: dict[TextIO, OSError] = {}  # Text for a stream that has failed is dropped.
        self._on_drained = on_drained
        self._queue: deque[tuple[TextIO, str]] = deque()
        self._changed = threading.Condition()
        self._chunks_written = 0
        self._is_closing = False
        self._thread = threading.Thread(target=self._run, name="output", daemon=True)
        self._thread.start()

    def write(self, stream: TextIO, text: str) -> None:
        with self._changed:
            self._queue.append((stream, text))
            self.backlog += len(text)
            self._changed.notify()

    def close(self, stall_seconds: float | None = None) -> bool:
        """Wait until all the queued text is written, and return True.

        If `stall_seconds` is given and nothing can be written for that long, give up and return False.
        """
        with self._changed:
            self._is_closing = True
            self._changed.notify()
        while self._thread.is_alive():
            before = self._chunks_written
            self._thread.join(stall_seconds or 0.5)  # On Windows, Ctrl+C cannot end a wait without a timeout.
            if stall_seconds and self._thread.is_alive() and self._chunks_written == before:
                return False
        return True

    def _run(self) -> None:
        while batch := self._next_batch():
            stream, text = batch
            try:
                if stream not in self.errors:
                    self._write_now(stream, text)
            except OSError as error:
                self.errors[stream] = error
            with self._changed:
                self.backlog -= len(text)
            if not self.backlog:
                self._on_drained()

    def _next_batch(self) -> tuple[TextIO, str] | None:
        """Take the next text from the queue, waiting if needed, and return a (stream, text) pair.

        Consecutive texts for the same stream are joined into one. Return None if the writer is closing and
        the queue is empty.
        """
        with self._changed:
            self._changed.wait_for(lambda: self._queue or self._is_closing)
            if not self._queue:
                return None
            stream = self._queue[0][0]
            texts = []
            while self._queue and self._queue[0][0] is stream:
                texts.append(self._queue.popleft()[1])
            return stream, "".join(texts)

    def _write_now(self, stream: TextIO, text: str) -> None:
        if sys.platform == "win32":  # A console needs the stream's own conversion to UTF-16.
            for start in range(0, len(text), _CHUNK_BYTES):
                stream.write(text[start : start + _CHUNK_BYTES])
                stream.flush()
                self._chunks_written += 1
            return
        # A thread that is stuck in `stream.write` holds the stream's lock, and Python then cannot exit.
        data = memoryview(text.encode(stream.encoding, "replace"))
        while data:
            try:
                written = os.write(stream.fileno(), data[:_CHUNK_BYTES])
                data = data[written:]
                self._chunks_written += 1
            except BlockingIOError:  # Another program has made the shared terminal non-blocking.
                select.select([], [stream], [])
