"""Running the credential commands that a profile names. They get no input."""

import os
import subprocess
from collections.abc import Callable
from concurrent.futures import wait
from functools import partial
from typing import IO

from claude_tui import threads
from claude_tui.auth.credential import ShowLine
from claude_tui.config import environment
from claude_tui.errors import CredentialError
from claude_tui.text import decoded, one_line, redact

HIDDEN_SECONDS = 60
SHOWN_SECONDS = 600  # an SSO login waits for a person
_LAST_OUTPUT_SECONDS = 0.5

Sink = Callable[[bytes], None]


def output_of(command: str, setting: str) -> str:
    """The command's standard output, which is a secret and is never shown."""
    printed, complaints = bytearray(), bytearray()
    if status := _run(command, setting, HIDDEN_SECONDS, printed.extend, complaints.extend):
        said = one_line(redact(complaints.decode(errors="replace")), 300)
        raise _failed(setting, f"exited with status {status}" + (f": {said}" if said else ""))
    if not (output := decoded(bytes(printed)).strip()):
        raise _failed(setting, "printed nothing")
    return output


def run_shown(command: str, setting: str, show: ShowLine) -> None:
    pending = b""

    def take(data: bytes) -> None:
        nonlocal pending
        *lines, pending = (pending + data).split(b"\n")
        for line in lines:
            show(redact(line.decode(errors="replace").rstrip()))

    status = _run(command, setting, SHOWN_SECONDS, take, None)
    if pending:
        take(b"\n")
    if status:
        raise _failed(setting, f"exited with status {status}")


def _run(command: str, setting: str, seconds: float, out: Sink, err: Sink | None) -> int:
    """Waits for the command, not for its pipes: a browser or an agent that it started may keep them open."""
    try:
        process = subprocess.Popen(
            command,
            shell=True,
            env={**os.environ, **environment.own_variables()},
            cwd=environment.folder_for_commands(),
            bufsize=0,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE if err else subprocess.STDOUT,
        )
    except (OSError, ValueError) as error:
        raise _failed(setting, f"could not be started: {error}") from None
    pipes = ((process.stdout, out), (process.stderr, err))
    readers = [threads.start(partial(_drain, pipe, sink)) for pipe, sink in pipes if pipe and sink]
    try:
        status = process.wait(seconds)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
        raise _failed(setting, f"did not finish within {seconds:g} s") from None
    wait(readers, _LAST_OUTPUT_SECONDS)
    return status


def _drain(pipe: IO[bytes], sink: Sink) -> None:
    with pipe:
        while data := pipe.read(65536):
            sink(data)


def _failed(setting: str, how: str) -> CredentialError:
    return CredentialError(f"The profile's {setting} {how}.", "Run it in a shell to see why.")
