"""claude-tui files"""

import os
import sys
from pathlib import Path
from typing import Any, BinaryIO

import click

from claude_tui.account import files_api
from claude_tui.agents.api import agent_sessions
from claude_tui.cli import shared_options, startup
from claude_tui.cli.output import (
    as_json_object,
    check_free,
    confirm,
    local_time,
    print_json,
    print_notice,
    print_table,
    write_file,
)
from claude_tui.cli.shared_options import parse_arguments
from claude_tui.errors import UsageError
from claude_tui.file_utils import expanded, write_new
from claude_tui.project.regular_files import size_text
from claude_tui.text import one_line, plural


@click.group(epilog="Example: claude-tui files list")
def command() -> None:
    """List, fetch and delete the files that the platform holds. A name serves as an ID."""


@command.command("list", epilog="Example: claude-tui files list --of sesn_01ABC --json")
@click.option("--of", "of_session", metavar="SESSION", help="Only those of this agent's session.")
@shared_options.as_json
@shared_options.address
def list_(of_session: str | None, as_json: bool, **given: Any) -> None:
    """List the workspace's files, the newest first."""
    with startup.connected(parse_arguments(given)) as to:
        session = None if of_session is None else to.run(agent_sessions.named(to.service, of_session))
        found = to.run(files_api.listed(to.service, session.id if session else None))
    if as_json:
        print_json([as_json_object(each._asdict() | {"expired": each.has_expired}) for each in found])
    elif found:
        rows = [
            [
                each.id,
                local_time(each.created_at),
                size_text(each.size),
                "expired" if each.has_expired else "made" if each.downloadable else "uploaded",
                each.name,
            ]
            for each in found
        ]
        print_table(["ID", "Created", "Size", "", "Name"], rows, right=(2,))
    else:
        print_notice("No files.")


@command.command(epilog="Example: claude-tui files get file_01ABC -o report.xlsx")
@click.argument("typed", metavar="ID")
@click.option(
    "-o", "--output", metavar="PATH", default=".", help="A file, a folder, or - for standard output."
)
@click.option("--force", is_flag=True, help="Replace a file that exists.")
@shared_options.address
def get(typed: str, output: str, force: bool, **given: Any) -> None:
    """Fetch a file that a sandbox has made. In a folder it keeps its name, and replaces nothing."""
    path = expanded(Path(output))
    if output == "-" and sys.stdout.isatty():
        raise UsageError("A file's bytes could upset the terminal.", "Pipe them, or name a file.")
    with startup.connected(parse_arguments(given)) as to:
        check_free([] if output == "-" else [path], force, to.core.paths.database)
        file = to.run(files_api.named(to.service, typed))
        data = to.run(files_api.content(to.service, file))

    def write(out: BinaryIO) -> None:
        out.write(data)

    if output == "-":
        return write(sys.stdout.buffer)
    if output.endswith(("/", os.sep)):
        path.mkdir(parents=True, exist_ok=True)
    if path.is_dir():
        path = write_new(path / file.name_on_disk, data)
    else:
        write_file(path, write)
    print_notice(f"Saved {path}")


@command.command(epilog="Example: claude-tui files delete file_01ABC --yes")
@click.argument("typed", nargs=-1, required=True, metavar="ID...")
@shared_options.yes
@shared_options.address
def delete(typed: tuple[str, ...], yes: bool, **given: Any) -> None:
    """Delete files from the workspace, for good."""
    with startup.connected(parse_arguments(given)) as to:
        doomed = list(dict.fromkeys(to.run(files_api.named(to.service, each)) for each in typed))
        names = one_line(", ".join(each.name for each in doomed))
        if confirm(f"Delete {plural(len(doomed), 'file')} for good: {names}?", yes):
            for file in doomed:
                to.run(files_api.delete(to.service, file.id))
                print_notice(f"Deleted {file.id}.")
