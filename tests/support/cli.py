"""Running the real command: in this process for speed, or in one of its own."""

import io
import json
import logging
import sys
import tempfile
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from unittest import mock

from claude_tui import cli

COMMAND = [sys.executable, "-m", "claude_tui"]


@dataclass
class Result:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


def run_cli(*arguments, stdin=b""):
    out, err = (io.TextIOWrapper(io.BytesIO(), "utf-8", newline="\n") for _ in range(2))
    with tempfile.TemporaryFile() as piped, redirect_stdout(out), redirect_stderr(err):
        piped.write(stdin)
        piped.seek(0)
        argv = ["claude-tui", *map(str, arguments)]
        with mock.patch.object(sys, "stdin", io.TextIOWrapper(piped)), mock.patch.object(sys, "argv", argv):
            try:
                cli.main()
            except SystemExit as ended:
                status = ended.code
    log = logging.getLogger("claude_tui")
    while log.handlers:  # the next run has another home
        log.handlers.pop().close()
    out.flush()
    err.flush()
    return Result(status, out.buffer.getvalue().decode(), err.buffer.getvalue().decode())
