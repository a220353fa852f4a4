"""`claude-tui files`: lists, downloads and deletes the files that are stored on the platform."""

import os
import sys
from pathlib import Path
from typing import Any, BinaryIO

import click

from claude_tui.account import files_api
from claude_tui.agents.api import agent_sessions
from claude_tui.cli import help_format, shared_options, startup
from claude_tui.cli.output import (
    as_json_object,
    check_can_write,
    confirm,
    local_time,
    print_json,
    print_notice,
    print_table,
    write_file,
)
from claude_tui.cli.shared_options import parse_arguments
from claude_tui.errors import UsageError
from claude_tui.file_utils import expand_home, write_new_file
from claude_tui.project.regular_files import format_size
from claude_tui.text import one_line, plural


@click.group(cls=help_format.Group, epilog="Example: claude-tui files list")
def command() -> None:
    """List, download and delete files stored on the platform.

    Where a command takes a file's ID, you can give its name instead.
    """


@command.command("list", epilog="Example: claude-tui files list --of sesn_01ABC --json")
@click.option("--of", "of_session", metavar="SESSION", help="List only the files of this agent session.")
@shared_options.as_json
@shared_options.address
def list_(of_session: str | None, as_json: bool, **given: Any) -> None:
    """List the workspace's files, newest first."""
    with startup.connect_to_service(parse_arguments(given)) as connection:
        session_id = None
        if of_session is not None:
            session_id = connection.run(agent_sessions.find_session(connection.service, of_session)).id
        files = connection.run(files_api.list_files(connection.service, session_id))
    if as_json:
        print_json([as_json_object(file._asdict() | {"expired": file.has_expired}) for file in files])
    elif files:
        rows = [
            [file.id, local_time(file.created_at), format_size(file.size), _status_label(file), file.name]
            for file in files
        ]
        print_table(["ID", "Created", "Size", "", "Name"], rows, right=(2,))
    else:
        print_notice("No files.")


def _status_label(file: files_api.RemoteFile) -> str:
    if file.has_expired:
        return "expired"
    return "made" if file.downloadable else "uploaded"


@command.command(epilog="Example: claude-tui files get file_01ABC -o report.xlsx")
@click.argument("typed", metavar="ID")
@click.option(
    "-o",
    "--output",
    metavar="PATH",
    default=".",
    help="A file, a folder, or - for standard output. Default: the current folder.",
)
@click.option("--force", is_flag=True, help="Overwrite an existing file.")
@shared_options.address
def get(typed: str, output: str, force: bool, **given: Any) -> None:
    """Download a file that a sandbox has created.

    When saved into a folder, the file keeps its name and never overwrites another file.
    """
    path = expand_home(Path(output))
    if output == "-" and sys.stdout.isatty():
        raise UsageError(
            "The file was not printed, because binary data could garble the terminal.",
            "Pipe the output to another command, or save it with -o PATH.",
        )
    with startup.connect_to_service(parse_arguments(given)) as connection:
        if output != "-":
            check_can_write([path], force, connection.core.paths.database)
        file = connection.run(files_api.find_file(connection.service, typed))
        data = connection.run(files_api.download_content(connection.service, file))

    def write(out: BinaryIO) -> None:
        out.write(data)

    if output == "-":
        return write(sys.stdout.buffer)
    if output.endswith(("/", os.sep)):
        path.mkdir(parents=True, exist_ok=True)
    if path.is_dir():
        path = write_new_file(path / file.name_on_disk, data)
    else:
        write_file(path, write)
    print_notice(f"Saved {path}")


@command.command(epilog="Example: claude-tui files delete file_01ABC --yes")
@click.argument("typed", nargs=-1, required=True, metavar="ID...")
@shared_options.yes
@shared_options.address
def delete(typed: tuple[str, ...], yes: bool, **given: Any) -> None:
    """Permanently delete files from the workspace."""
    with startup.connect_to_service(parse_arguments(given)) as connection:
        matches = [
            connection.run(files_api.find_file(connection.service, name_or_id)) for name_or_id in typed
        ]
        files = list(dict.fromkeys(matches))
        names = one_line(", ".join(file.name for file in files))
        if confirm(f"Permanently delete {plural(len(files), 'file')} ({names})?", yes):
            for file in files:
                connection.run(files_api.delete(connection.service, file.id))
                print_notice(f"Deleted {file.id}.")
