"""Catching the app at a file, a lock or a query while it is on the event loop. Every test of it does."""

import asyncio
import os
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import claude_tui
from claude_tui.store.database import Database

_SOURCE = str(Path(claude_tui.__file__).parent)
_TESTS = str(Path(__file__).parents[1])
_FILE_EVENTS = ("open", "os.scandir", "os.listdir", "os.mkdir", "os.rename", "sqlite3.connect", "fcntl.flock")
_LOADING_CODE = ("importlib._bootstrap", "linecache.py")
_watchers = []


def _note(what):
    if not _watchers or asyncio._get_running_loop() is not _watchers[-1].loop:
        return
    frame, ours = sys._getframe(2), []
    while frame and not frame.f_code.co_filename.endswith("asyncio/events.py"):  # as far as the event loop
        file = frame.f_code.co_filename
        if any(name in file for name in _LOADING_CODE) or (not ours and "/textual/" in file):
            return
        if file.startswith(_TESTS):  # the test itself is looking
            return
        if file.startswith(_SOURCE):
            ours.append(f"{Path(file).name}:{frame.f_lineno}")
        frame = frame.f_back
    if ours:
        _watchers[-1].waits.append(f"{what} on the event loop: {' < '.join(ours)}")


def _noting(function):
    def noted(*arguments, **keywords):
        _note(function.__name__)
        return function(*arguments, **keywords)

    return noted


def _is_at_a_file(event, arguments):
    return event in _FILE_EVENTS and not (event == "open" and isinstance(arguments[0], int))  # as a pipe is


sys.addaudithook(lambda event, arguments: _is_at_a_file(event, arguments) and _note(event))


@contextmanager
def waits_on_the_event_loop():
    """The app's own loop. A command that a test runs beside it has another, and no screen to hold up."""
    _watchers.append(SimpleNamespace(loop=asyncio.get_running_loop(), waits=(waits := [])))
    try:
        with (
            mock.patch.object(Database, "_connection", _noting(Database._connection)),
            mock.patch.object(os, "stat", _noting(os.stat)),
            mock.patch.object(time, "sleep", _noting(time.sleep)),
        ):
            yield waits
    finally:
        _watchers.pop()
