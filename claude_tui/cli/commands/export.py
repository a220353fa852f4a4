"""claude-tui export"""

import os
import sys
from contextlib import closing
from functools import partial
from pathlib import Path

import click

from claude_tui.cli.output import check_free, print_notice, write_file
from claude_tui.config.paths import Paths
from claude_tui.errors import AppError, UsageError
from claude_tui.export.formats import FORMATS, ExportOptions, export_chats, file_name, format_of
from claude_tui.file_utils import private_folder
from claude_tui.model.session import Session
from claude_tui.store.history import open_store
from claude_tui.text import plural


@click.command("export", epilog="Example: claude-tui export last -o chat.html")
@click.argument("name", required=False, metavar="[ID | last]")
@click.option("--all", "everything", is_flag=True, help="Every session that is not deleted.")
@click.option(
    "--format", type=click.Choice(list(FORMATS)), help="Left out, it follows PATH's suffix, else md."
)
@click.option("-o", "--output", metavar="PATH", help="A file, or a folder for a file per session.")
@click.option("--thinking", is_flag=True, help="Include thinking in Markdown and text.")
@click.option("--tools", is_flag=True, help="Include tool calls in Markdown and text.")
@click.option("--force", is_flag=True, help="Replace files that exist.")
def command(
    name: str | None,
    everything: bool,
    format: str | None,
    output: str | None,
    thinking: bool,
    tools: bool,
    force: bool,
) -> None:
    """Export one session, or all. Without -o, it goes to stdout."""
    if everything == (name is not None):
        raise click.UsageError("Give one of a session's ID, `last` and --all.")
    options = ExportOptions(thinking, tools)
    with closing(open_store(Paths.find())) as store:
        sessions = store.sessions() if name is None else [store.session(name)]
        if output is None or output == "-":
            export_chats(map(store.chat, sessions), format or "md", sys.stdout.buffer, options)
            return
        try:
            format, files = _plan(output, format, sessions)
            check_free(files, force, store.path)
            for path, own in files.items():
                write_file(path, partial(export_chats, map(store.chat, own), format, options=options))
        except OSError as error:
            raise AppError(f"Could not write {output}: {error.strerror or error}.") from error
    print_notice(
        f"Exported {plural(len(sessions), 'session')} to {next(iter(files)) if len(files) == 1 else output}."
    )


def _plan(output: str, format: str | None, sessions: list[Session]) -> tuple[str, dict[Path, list[Session]]]:
    path = Path(output).expanduser()
    if path.is_dir() or output.endswith(("/", os.sep)):
        format, folder = format or "md", private_folder(path)
        return format, {folder / file_name(session, format): [session] for session in sessions}
    format = format or (format_of(path) if path.suffix else "md")
    if format is None:
        raise UsageError(f"No format has the suffix {path.suffix}.", f"Give --format: {', '.join(FORMATS)}.")
    return format, {path: sessions}
