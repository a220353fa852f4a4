"""A program in a pseudo-terminal, seen from outside as a user's terminal sees it. POSIX only."""

import os
import re
import select
import subprocess
import threading
import time

import pyte

_COLOR = re.compile(rb"\x1b\[[\d;]*m")
_UNKNOWN_TO_PYTE = re.compile(rb"\x1b\[[<>]\d*u")


class PseudoTerminal:
    def __init__(self, command, size=(120, 40), env=None, cwd=None):
        import termios

        self._master, slave = os.openpty()
        termios.tcsetwinsize(slave, size[::-1])
        attributes = termios.tcgetattr(slave)
        attributes[3] &= ~termios.ECHO  # a key counts as shown only once the program has drawn it
        termios.tcsetattr(slave, termios.TCSANOW, attributes)
        self.raw, self._is_closed = bytearray(), False
        self._text = bytearray()
        self._screen = pyte.Screen(*size)
        self._stream, self._fed = pyte.ByteStream(self._screen), 0
        self._news = threading.Condition()
        self.is_stalled = False  # While it is, nothing is read, as on an SSH link that hangs.
        self.began = time.perf_counter()
        self.process = subprocess.Popen(
            command, stdin=slave, stdout=slave, stderr=slave, env=env, cwd=cwd, process_group=0
        )
        os.close(slave)
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.is_stalled = False
        self.process.kill()
        self.process.wait()
        self._reader.join(5)
        if not self._is_closed:
            os.close(self._master)

    def _read(self):
        while not self._is_closed:
            try:
                if self.is_stalled:
                    time.sleep(0.01)
                    continue
                if not select.select([self._master], [], [], 0.05)[0]:
                    continue
                data = os.read(self._master, 1 << 18)
            except OSError:
                data = b""
            if not data:
                return
            with self._news:
                self.raw += data
                start = max(0, len(self._text) - 64)  # a colour code may be cut in two
                self._text[start:] = _COLOR.sub(b"", self._text[start:] + data)
                self._news.notify_all()

    @property
    def screen(self):
        """As an emulator shows it now."""
        with self._news:
            data, self._fed = bytes(self.raw[self._fed :]), len(self.raw)
        self._stream.feed(_UNKNOWN_TO_PYTE.sub(b"", data))
        return self._screen

    @property
    def rows(self):
        screen = self.screen
        return ["".join(screen.buffer[y][x].data for x in range(screen.columns)) for y in range(screen.lines)]

    @property
    def is_raw(self):
        import termios

        return not termios.tcgetattr(self._master)[3] & termios.ICANON

    def close(self):
        """As when the window is closed. The program has another controlling terminal, so gets no SIGHUP."""
        self._is_closed = True
        self._reader.join(5)
        os.close(self._master)

    def mark(self):
        return max(0, len(self._text) - 64)

    def send(self, keys):
        data = keys.encode() if isinstance(keys, str) else keys
        while data:
            data = data[os.write(self._master, data) :]

    def resize(self, columns, rows):
        import signal
        import termios

        self.screen.resize(rows, columns)
        termios.tcsetwinsize(self._master, (rows, columns))
        self.process.send_signal(signal.SIGWINCH)

    def appears(self, words, after=0, patience=30):
        """Whether `words` is drawn, after the mark `after`, within `patience` seconds."""
        wanted, deadline = words.encode(), time.perf_counter() + patience
        with self._news:
            while self._text.find(wanted, after) < 0:
                after = max(after, len(self._text) - len(wanted) - 64)
                if not self._news.wait(deadline - time.perf_counter()):
                    return False
        return True

    def expect(self, words, after=None):
        """With a mark, they must be written in one piece after it. Otherwise it is enough that they show."""
        if after is not None:
            assert self.appears(words, after), f"{words!r} never came: {bytes(self._text[-2000:])!r}"
            return
        deadline = time.perf_counter() + 30
        while not self.appears(words, patience=0.02) and not any(words in row for row in self.rows):
            assert time.perf_counter() < deadline, "\n".join([f"{words!r} never came", *self.rows])

    def enter(self, text):
        self.send(text)
        deadline = time.perf_counter() + 30
        while text not in self.rows[self.screen.cursor.y]:
            assert time.perf_counter() < deadline, "\n".join(self.rows)
            time.sleep(0.02)
        time.sleep(0.02)  # any sooner, and Enter would count as part of a paste
        self.send("\r")

    def exit_status(self):
        status = self.process.wait(30)
        self._reader.join(5)
        return status
