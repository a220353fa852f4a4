"""Reads prompt text that is piped to standard input."""

import os
import sys
from concurrent.futures import wait

from claude_tui import threads
from claude_tui.cli.output import print_notice
from claude_tui.errors import UsageError
from claude_tui.text import decode_unicode, repair_unicode, unix_newlines

MAX_BYTES = 32_000_000
_NOTICE_SECONDS = 2
_POLL_SECONDS = 0.2


def append_piped_input(prompt: str) -> str:
    """Return `prompt` followed by any text that was piped to standard input."""
    if sys.stdin is None or sys.stdin.isatty():
        return prompt
    reading = threads.start_in_thread(_read_stdin)
    try:
        data = reading.result(_NOTICE_SECONDS)
    except TimeoutError:
        print_notice("Waiting for standard input to end. Pass --no-stdin if nothing is piped in.")
        while not wait([reading], _POLL_SECONDS).done:
            pass  # On Windows, Ctrl+C cannot interrupt a wait, and is noticed only between two waits.
        data = reading.result()
    text = unix_newlines(decode_unicode(data)).rstrip("\n")
    if "\0" in text:
        raise UsageError("Standard input is not text.", "To send an image or a PDF, use --attach.")
    replaced_count = text.count("\ufffd") - data.count("\ufffd".encode())
    if replaced_count:
        print_notice(
            f"Standard input is not valid UTF-8: {replaced_count} bytes were replaced. "
            "To send a file in another encoding, use --attach."
        )
    return repair_unicode("\n\n".join(part for part in (prompt, text) if part.strip()))


def _read_stdin() -> bytes:
    # Read without buffering, because a thread that holds the buffer's lock would keep Python from exiting.
    data = bytearray()
    while chunk := os.read(sys.stdin.fileno(), 1 << 20):
        data += chunk
        if len(data) > MAX_BYTES:
            raise UsageError(
                f"Standard input is over {MAX_BYTES // 1_000_000} MB, which is too large for a request."
            )
    return bytes(data)
