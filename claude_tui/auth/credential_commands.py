"""Runs the shell commands that a profile uses to get or renew credentials. The commands get no input."""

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
from claude_tui.text import decode_unicode, one_line, redact

HIDDEN_COMMAND_TIMEOUT = 60
VISIBLE_COMMAND_TIMEOUT = 600  # This is longer, because an SSO login waits for a person.
_LAST_OUTPUT_SECONDS = 0.5

OutputCallback = Callable[[bytes], None]


def run_and_capture(command: str, setting: str) -> str:
    """Run a shell command and return its standard output, which is a secret and is never shown.

    `setting` is the name of the setting that holds the command, for use in error messages.
    """
    stdout = bytearray()
    stderr = bytearray()
    status = _run(command, setting, HIDDEN_COMMAND_TIMEOUT, stdout.extend, stderr.extend)
    if status:
        reason = f"exited with status {status}"
        error_text = one_line(redact(stderr.decode(errors="replace")), 300)
        if error_text:
            reason += f": {error_text}"
        raise _command_error(setting, reason)
    output = decode_unicode(bytes(stdout)).strip()
    if not output:
        raise _command_error(setting, "printed nothing")
    return output


def run_and_show(command: str, setting: str, show: ShowLine) -> None:
    """Run a shell command, and pass each line of its output to `show`.

    Raise `CredentialError` if the command fails. `setting` is the name of the setting that holds the command,
    for use in that error.
    """
    pending = b""

    def on_output(data: bytes) -> None:
        nonlocal pending
        *lines, pending = (pending + data).split(b"\n")
        for line in lines:
            show(redact(line.decode(errors="replace").rstrip()))

    status = _run(command, setting, VISIBLE_COMMAND_TIMEOUT, on_output, None)
    if pending:
        on_output(b"\n")
    if status:
        raise _command_error(setting, f"exited with status {status}")


def _run(
    command: str, setting: str, timeout: float, on_stdout: OutputCallback, on_stderr: OutputCallback | None
) -> int:
    """Run a shell command, pass its output to the callbacks, and return its exit status.

    `setting` is the name of the setting that holds the command, for use in error messages. If `on_stderr` is
    None, `on_stdout` also receives the standard error.

    This waits for the command to exit, but not for its pipes to close. The command may have started a browser
    or a background process, and that process may keep the pipes open.
    """
    try:
        process = subprocess.Popen(
            command,
            shell=True,
            env={**os.environ, **environment.profile_variables()},
            cwd=environment.folder_for_commands(),
            bufsize=0,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE if on_stderr else subprocess.STDOUT,
        )
    except (OSError, ValueError) as error:
        raise _command_error(setting, f"could not be started: {error}") from None
    pipes = ((process.stdout, on_stdout), (process.stderr, on_stderr))
    readers = [threads.start_in_thread(partial(_drain, pipe, sink)) for pipe, sink in pipes if pipe and sink]
    try:
        status = process.wait(timeout)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
        raise _command_error(setting, f"did not finish within {timeout:g} s") from None
    wait(readers, _LAST_OUTPUT_SECONDS)
    return status


def _drain(pipe: IO[bytes], sink: OutputCallback) -> None:
    with pipe:
        while data := pipe.read(65536):
            sink(data)


def _command_error(setting: str, reason: str) -> CredentialError:
    return CredentialError(f"The profile's {setting} {reason}.", "Run the command in a shell to see why.")
