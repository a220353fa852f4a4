"""Reads the user's prompts and answers, one line at a time."""

import asyncio
import select
import signal
import sys
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress

from claude_tui.cli.output import has_terminal, is_dumb_terminal, print_notice
from claude_tui.text import printable, repair_unicode, unix_newlines

_PASTE_GAP_SECONDS = 0.02  # A line that follows another this quickly was pasted with it.
_POLL_SECONDS = 0.05

_typed_ahead: deque[str] = deque()  # Lines that a question has read, but that were not meant as its answer.


def set_up_line_editing(earlier_prompts: Sequence[str], list_commands: Callable[[], list[str]]) -> None:
    """Turn on the shell's editing keys, the recall of earlier prompts with Up, and Tab for commands."""
    if sys.platform != "win32" and has_terminal():  # A Windows console edits lines by itself.
        try:
            import readline
        except ImportError:
            return

        def complete(typed: str, index: int) -> str | None:
            is_command = typed.startswith("/") and readline.get_begidx() == 0
            matches = [name for name in list_commands() if name.startswith(typed)] if is_command else []
            return matches[index] if index < len(matches) else None

        readline.set_completer(complete)
        readline.set_completer_delims(" ")
        if "libedit" in (readline.__doc__ or ""):
            readline.parse_and_bind("bind ^I rl_complete")
        else:
            readline.parse_and_bind("tab: complete")
            readline.parse_and_bind(f"set enable-bracketed-paste {'off' if is_dumb_terminal() else 'on'}")
        for prompt in reversed(earlier_prompts):
            if printable(prompt) == prompt:  # An imported prompt may hold control codes.
                readline.add_history(prompt)


def read_prompt() -> str:
    """Read one prompt. It continues on the next line after a backslash, and while lines are being pasted.

    Raise `EOFError` at the end of the input, and `KeyboardInterrupt` for Ctrl+C.
    """
    if _typed_ahead:
        text = "".join(_typed_ahead).rstrip("\n")
        _typed_ahead.clear()
        return repair_unicode(text)
    lines = [input("> ")]
    with suppress(EOFError):
        while lines[-1].endswith("\\") or (has_terminal() and _is_input_waiting(_PASTE_GAP_SECONDS)):
            if not _is_input_waiting(0) or not has_terminal():
                lines[-1] = lines[-1].removesuffix("\\")
            lines.append(input(". "))
    return repair_unicode(unix_newlines("\n".join(lines)))


async def ask(question: str, answers: Sequence[str]) -> str:
    """Ask until the user types one of `answers`, and return it. The last of them must mean "no".

    Unlike `read_prompt`, this lets the event loop run, so that Ctrl+C can stop the reply that is waiting.
    """
    while sys.stdin.isatty() and _is_input_waiting(0) and (line := sys.stdin.readline()):
        _typed_ahead.append(line)  # It was typed before the user could see the question.
    while True:
        print_notice(question)
        line = await _next_line()
        if line.strip().lower() in answers:
            return line.strip().lower()
        if not (line and sys.stdin.isatty()):
            _typed_ahead.append(line)  # A script cannot be asked again, so this is its next prompt.
            return answers[-1]


async def read_line() -> str:
    """Read one line while the event loop keeps running. Raise `EOFError` at the end of the input."""
    if line := await _next_line():
        return repair_unicode(line)
    raise EOFError


def read_long_line() -> str:
    """Read one line, which may be longer than the 1,024 characters that some terminals allow by default.

    This blocks the event loop, so Ctrl+C raises `KeyboardInterrupt` directly.
    """
    with suppress(ImportError):
        import readline  # noqa: F401
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        return repair_unicode(input())
    finally:
        signal.signal(signal.SIGINT, handler)


async def _next_line() -> str:
    while sys.stdin.isatty() and not _is_input_waiting(0):
        await asyncio.sleep(_POLL_SECONDS)
    return str(sys.stdin.readline())


def _is_input_waiting(seconds: float) -> bool:
    if sys.platform == "win32":
        import msvcrt

        return msvcrt.kbhit()
    else:
        return bool(select.select([sys.stdin], [], [], seconds)[0])
