"""The entry point of the command line. Each command has its own module, imported only when needed."""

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
    """Run the `claude-tui` command, and exit with its status."""
    # Collect garbage rarely, and not at all on exit: imports create many objects but no garbage.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    _skip_httpx_cli_import()
    exclude_working_folder_from_search()
    sys.exit(_run(sys.argv[1:]))


def _skip_httpx_cli_import() -> None:
    """Prevent httpx from importing its optional command-line tool, so that the app starts faster.

    httpx imports that tool whenever Rich is installed. The import would take a sixth of the running time of
    the `claude-tui ask` command.
    """
    modules: dict[str, Any] = sys.modules
    modules.setdefault("httpx._main", None)


def _run(arguments: list[str]) -> int:
    """Run the command, print any error as a plain message, and return the exit status."""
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
    except AppError as error:
        print_notice(f"Error: {error}")
        return error.exit_status
    except OSError as error:
        # A broken pipe only means that the reader has exited, as `head` does, so it is not reported.
        if not isinstance(error, BrokenPipeError):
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
        gc.disable()  # The app enables it again after its first frame.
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
