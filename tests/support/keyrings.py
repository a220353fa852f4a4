"""Keyrings that work, fail and hang."""

import threading


class MemoryKeyring:
    def __init__(self):
        self.entries = {}
        self.fault = None
        self.answering = threading.Event()
        self.answering.set()

    def _open(self):
        self.answering.wait(10)
        if self.fault:
            raise self.fault
        return self.entries

    def get_password(self, service, name):
        return self._open().get(name)

    def set_password(self, service, name, value):
        self._open()[name] = value

    def delete_password(self, service, name):
        self._open().pop(name, None)
