"""Tables and JSON on standard output, and everything else on standard error."""

import json
import os
import re
from collections.abc import Collection, Sequence
from datetime import UTC, datetime
from typing import TextIO

import click

from claude_tui.text import one_line, printable, redact

INTERRUPTED = 130
_RAW_CONTROL = re.compile(
    "[\x7f-\x9f\u2028\u2029\ud800-\udfff]"
)  # JSON lets these through; terminals obey some


def tell(text: str) -> None:
    """Anything that is not the command's result goes to stderr, free of control codes and secrets."""
    click.echo(printable(redact(text)), err=True)


def print_json(value: object) -> None:
    print_json_text(json.dumps(value, indent=2, ensure_ascii=False))


def print_json_text(text: str) -> None:
    click.echo(_RAW_CONTROL.sub(lambda found: f"\\u{ord(found[0]):04x}", text))


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]], right: Collection[int] = ()) -> None:
    from rich.cells import cell_len

    table = [[one_line(cell, 300) for cell in row] for row in (header, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*table, strict=True)]
    for number, row in enumerate(table):
        gaps = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        cells = [gaps[i] + cell if i in right else cell + gaps[i] for i, cell in enumerate(row)]
        click.secho("  ".join(cells).rstrip(), bold=True if number == 0 else None)


def iso_time(moment: float) -> str:
    return datetime.fromtimestamp(moment, UTC).isoformat(timespec="seconds")


def local_time(moment: float) -> str:
    return f"{datetime.fromtimestamp(moment):%Y-%m-%d %H:%M}"


def discard(stream: TextIO) -> None:
    """For one that can no longer be written to. Or Python fails once more as it flushes at exit."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
