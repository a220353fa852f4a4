"""The command line. Each command lives in a module of its own, imported only when it runs."""

import atexit
import gc
import os
import sys
from contextlib import suppress
from typing import Any

from claude_tui.cli.output import INTERRUPTED, discard, print_notice
from claude_tui.errors import AppError, Terminated
from claude_tui.find_program import exclude_working_folder_from_search

_OBJECTS_BETWEEN_COLLECTIONS = 50_000


def main() -> None:
    # Imports make many objects and no garbage, and at exit nothing needs collecting.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    _skip_the_command_line_of_httpx()
    exclude_working_folder_from_search()
    sys.exit(_run(sys.argv[1:]))


def _skip_the_command_line_of_httpx() -> None:
    """It is optional, but httpx loads it wherever Rich is installed, and that is a sixth of `ask`'s time."""
    modules: dict[str, Any] = sys.modules
    modules.setdefault("httpx._main", None)


def _run(arguments: list[str]) -> int:
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(encoding=None if stream.isatty() else "utf-8", errors="replace")
    try:
        status = _dispatch(arguments)
        sys.stdout.flush()
    except KeyboardInterrupt:
        return INTERRUPTED
    except Terminated as terminated:
        return terminated.exit_status
    except AppError as problem:
        print_notice(f"Error: {problem}")
        return problem.exit_status
    except OSError as error:
        if not isinstance(error, BrokenPipeError):  # then the reader has just gone, as `head` does
            print_notice(f"Error: {error.filename or 'Could not write the output'}: {error.strerror}.")
        with suppress(OSError):
            discard(sys.stdout)
        return 1
    except Exception as error:
        from claude_tui.config.debug_log import record_crash

        print_notice(record_crash(error))
        return 1
    return status


def _dispatch(arguments: list[str]) -> int:
    if not arguments and "_CLAUDE_TUI_COMPLETE" not in os.environ:
        # There is nothing to parse, so the app starts without waiting for click to load.
        from claude_tui.cli.arguments import Arguments
        from claude_tui.cli.launch_app import open_app
        from claude_tui.config.debug_log import silence_libraries

        silence_libraries()
        return open_app(Arguments())

    import click

    from claude_tui.cli.root_command import command

    try:
        status = command.main(arguments, "claude-tui", standalone_mode=False)
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except click.Abort:
        return INTERRUPTED
    return status if isinstance(status, int) else 0
