"""Shows the progress of an eval on standard error."""

import asyncio
import os
import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from claude_tui.cli.output import print_notice, write
from claude_tui.evals.report import run_progress
from claude_tui.evals.runner.eval_run import EvalRun
from claude_tui.text import one_line

_BAR_CELLS = 24
_REDRAW_SECONDS = 0.2
_SECONDS_BETWEEN_LINES = 30
_ERASE = "\r\x1b[K"


class ProgressBar:
    """Shows an eval's progress as a bar on a terminal, or as an occasional line of text elsewhere."""

    def __init__(self) -> None:
        self._run: EvalRun | None = None
        self._can_redraw = sys.stderr.isatty() and os.environ.get("TERM") != "dumb"

    def watch(self, run: EvalRun) -> None:
        """Set the eval run whose progress is shown."""
        self._run = run

    def print_message(self, text: str) -> None:
        """Erase the progress bar, and print `text` in its place."""
        self._write(_ERASE)
        print_notice(text)

    @asynccontextmanager
    async def display(self) -> AsyncIterator[None]:
        """Show the progress while the `async with` block runs, and erase the bar afterwards."""
        drawing = asyncio.create_task(self._keep_drawing())
        try:
            yield
        finally:
            drawing.cancel()
            self._write(_ERASE)

    async def _keep_drawing(self) -> None:
        while True:
            await asyncio.sleep(_REDRAW_SECONDS if self._can_redraw else _SECONDS_BETWEEN_LINES)
            if self._run and not self._can_redraw:
                print_notice(run_progress.format_progress(self._run))
            elif self._run:
                columns = os.get_terminal_size(sys.stderr.fileno()).columns or 80
                cells = min(_BAR_CELLS, columns // 5)
                filled = round(run_progress.fraction_done(self._run) * cells)
                line = f"{'█' * filled}{'░' * (cells - filled)} {run_progress.format_progress(self._run)}"
                self._write(_ERASE + one_line(line, max(2, columns - 1)))

    def _write(self, text: str) -> None:
        if self._can_redraw:
            write(sys.stderr, text)
