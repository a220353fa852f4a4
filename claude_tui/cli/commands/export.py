"""`claude-tui export`: writes saved sessions to files or to standard output."""

import os
import sys
from contextlib import closing
from functools import partial
from pathlib import Path

import click

from claude_tui.cli import help_format
from claude_tui.cli.output import check_can_write, print_notice, write_file
from claude_tui.config.paths import Paths
from claude_tui.errors import AppError, UsageError
from claude_tui.export.formats import FORMATS, ExportOptions, export_chats, export_file_name, format_for_path
from claude_tui.file_utils import ensure_private_folder
from claude_tui.model.session import Session
from claude_tui.store.history import open_store
from claude_tui.text import plural


@click.command("export", cls=help_format.Command, epilog="Example: claude-tui export last -o chat.html")
@click.argument("name", required=False, metavar="[ID | last]")
@click.option("--all", "everything", is_flag=True, help="Export every chat that is not deleted.")
@click.option(
    "--format",
    type=click.Choice(list(FORMATS)),
    help="The output format. Default: chosen by PATH's extension, or md.",
)
@click.option(
    "-o",
    "--output",
    metavar="PATH",
    help="The file to write, or a folder in which to write one file per chat. Default: standard output.",
)
@click.option("--thinking", is_flag=True, help="Include thinking in Markdown and text.")
@click.option("--tools", is_flag=True, help="Include tool calls in Markdown and text.")
@click.option("--force", is_flag=True, help="Overwrite existing files.")
def command(
    name: str | None,
    everything: bool,
    format: str | None,
    output: str | None,
    thinking: bool,
    tools: bool,
    force: bool,
) -> None:
    """Export one chat, or all chats.

    Without -o, the export is written to standard output.
    """
    if everything == (name is not None):
        raise click.UsageError("Specify exactly one of these: a chat ID, `last` or --all.")
    options = ExportOptions(thinking, tools)
    with closing(open_store(Paths.find())) as store:
        sessions = store.sessions() if name is None else [store.session(name)]
        if output is None or output == "-":
            export_chats(map(store.chat, sessions), format or "md", sys.stdout.buffer, options)
            return
        try:
            format, files = _plan_files(output, format, sessions)
            check_can_write(files, force, store.path)
            for path, file_sessions in files.items():
                write_file(
                    path, partial(export_chats, map(store.chat, file_sessions), format, options=options)
                )
        except OSError as error:
            raise AppError(f"Could not write {output}: {error.strerror or error}.") from error
    destination = next(iter(files)) if len(files) == 1 else output
    print_notice(f"Exported {plural(len(sessions), 'chat')} to {destination}.")


def _plan_files(
    output: str, format: str | None, sessions: list[Session]
) -> tuple[str, dict[Path, list[Session]]]:
    """Return a pair: the export format, and a dict that maps each output file to the sessions to write there.

    If `output` is a folder, each session gets its own file. If `format` is None, the suffix of the output
    file decides, and the default is Markdown."""
    path = Path(output).expanduser()
    if path.is_dir() or output.endswith(("/", os.sep)):
        format = format or "md"
        folder = ensure_private_folder(path)
        return format, {folder / export_file_name(session, format): [session] for session in sessions}
    if not format:
        format = format_for_path(path) if path.suffix else "md"
    if format is None:
        raise UsageError(
            f"The file extension {path.suffix} does not match an export format.",
            f"Add --format with one of: {', '.join(FORMATS)}.",
        )
    return format, {path: sessions}
