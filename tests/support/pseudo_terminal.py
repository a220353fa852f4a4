"""A program in a pseudo-terminal, seen from outside as a user's terminal sees it. POSIX only."""

import os
import re
import subprocess
import threading
import time

_COLOR = re.compile(rb"\x1b\[[\d;]*m")


class PseudoTerminal:
    def __init__(self, command, size=(120, 40), env=None):
        import termios

        self._master, slave = os.openpty()
        termios.tcsetwinsize(slave, size[::-1])
        attributes = termios.tcgetattr(slave)
        attributes[3] &= ~termios.ECHO  # a key counts as shown only once the program has drawn it
        termios.tcsetattr(slave, termios.TCSANOW, attributes)
        self.raw = bytearray()
        self._text = bytearray()
        self._news = threading.Condition()
        self.began = time.perf_counter()
        self.process = subprocess.Popen(
            command, stdin=slave, stdout=slave, stderr=slave, env=env, process_group=0
        )
        os.close(slave)
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        self._reader.join(5)
        os.close(self._master)

    def _read(self):
        while True:
            try:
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

    def mark(self):
        return max(0, len(self._text) - 64)

    def send(self, keys):
        data = keys.encode()
        while data:
            data = data[os.write(self._master, data) :]

    def resize(self, columns, rows):
        import signal
        import termios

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

    def expect(self, words, after=0):
        assert self.appears(words, after), f"{words!r} never came: {bytes(self._text[-2000:])!r}"

    def enter(self, text):
        mark = self.mark()
        self.send(text)
        self.expect(text, mark)
        self.send("\r")

    def exit_status(self):
        status = self.process.wait(30)
        self._reader.join(5)
        return status
