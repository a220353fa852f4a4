"""`claude-tui import`: adds chats from exported files to the history."""

import glob
import sys
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import click

from claude_tui.cli import help_format
from claude_tui.cli.output import print_notice
from claude_tui.config.paths import Paths
from claude_tui.errors import AppError
from claude_tui.file_utils import abbreviate_home, expand_home
from claude_tui.legacy.version_1_profiles import profile_restrictions
from claude_tui.store import Store
from claude_tui.store.history import open_store
from claude_tui.store.projects import add_projects
from claude_tui.text import one_line, plural

if TYPE_CHECKING:
    from claude_tui.importers.import_report import ImportReport

_STEPS = 1000


def _find_paths(context: click.Context, parameter: click.Parameter, typed: tuple[Path, ...]) -> list[Path]:
    """Return the typed paths, or raise an error for one that does not exist.

    Wildcards are expanded here, because the shells of Windows leave that to each program.
    """
    paths: list[Path] = []
    for path in typed:
        matches = [] if path.exists() else sorted(glob.glob(str(path)))  # noqa: PTH207
        for match in matches or [str(path)]:
            click.Path(exists=True).convert(match, parameter, context)
            paths.append(Path(match))
    return paths


@click.command(
    "import", cls=help_format.Command, epilog="Example: claude-tui import ~/Downloads/conversations.json"
)
@click.argument(
    "paths", nargs=-1, required=True, metavar="PATH...", type=click.Path(path_type=Path), callback=_find_paths
)
@click.option(
    "--projects",
    "projects_folder",
    type=click.Path(path_type=Path, file_okay=False),
    metavar="FOLDER",
    help="Also turn a claude.ai export's projects and memory into folders inside FOLDER.",
)
def command(paths: list[Path], projects_folder: Path | None) -> None:
    """Import chats from files, folders or ZIP archives.

    The supported formats are claude-tui's JSON, a Messages API request body, a claude.ai or ChatGPT data
    export, and Claude Code sessions. Importing the same chats again does not create duplicates.
    """
    from claude_tui.importers.import_chats import import_path
    from claude_tui.importers.import_report import ImportReport

    report = ImportReport()
    restrictions_of_profile = profile_restrictions(Paths.find())
    with closing(open_store(Paths.find())) as store:
        for path in paths:
            with _progress_bar(path) as progress:
                report += import_path(store, path, progress, restrictions_of_profile)
        if projects_folder:
            project_lines = _write_projects(store, report, expand_home(projects_folder).resolve())
        else:
            project_lines = [report.projects_hint()]
    for error in report.faults:
        print_notice(error)
    if report.unlisted_faults:
        print_notice(f"And {plural(report.unlisted_faults, 'more error')}.")
    click.echo("\n".join(filter(None, [report.summary(), *project_lines])))
    if not report.ok:
        raise click.exceptions.Exit(1)


def _write_projects(store: Store, report: "ImportReport", parent: Path) -> list[str]:
    """Write the report's projects as folders inside `parent`, and return the lines that tell the user."""
    from claude_tui.importers.claude_ai_projects import merge_memories, write_project

    lines = []
    for project in merge_memories(report.projects):
        try:
            folder, is_new = write_project(project, parent)
        except AppError as error:
            report.add_error(str(error))
            continue
        add_projects(store, [folder])
        lines.append(f"{'Created' if is_new else 'Unchanged:'} {one_line(abbreviate_home(folder), 500)}")
    if not report.projects:
        return ["The export has no projects or memory."]
    return [*lines, "To chat in one of these folders, use /project in the app."] if lines else []


@contextmanager
def _progress_bar(path: Path) -> Iterator[Callable[[float], None]]:
    """Show a progress bar on a terminal, and yield a callback that takes the fraction done, from 0 to 1."""
    label = one_line(path.absolute().name, 24)
    with click.progressbar(
        length=_STEPS, label=label, file=sys.stderr, hidden=not sys.stderr.isatty()
    ) as bar:
        yield lambda fraction: bar.update(round(fraction * _STEPS) - bar.pos)
