"""`claude-tui import`: adds chats from exported files to the history."""

import glob
import sys
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import click

from claude_tui.cli import help_format
from claude_tui.cli.output import print_notice
from claude_tui.config.paths import Paths
from claude_tui.legacy.version_1_profiles import profile_restrictions
from claude_tui.store.history import open_store
from claude_tui.text import one_line, plural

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
def command(paths: list[Path]) -> None:
    """Import chats from files, folders or ZIP archives.

    The supported formats are claude-tui's JSON, a Messages API request body, a claude.ai or ChatGPT data
    export, and Claude Code sessions. Importing the same chats again does not create duplicates.
    """
    from claude_tui.importers.import_chats import ImportReport, import_path

    report = ImportReport()
    restrictions_of_profile = profile_restrictions(Paths.find())
    with closing(open_store(Paths.find())) as store:
        for path in paths:
            with _progress_bar(path) as progress:
                report += import_path(store, path, progress, restrictions_of_profile)
    for error in report.faults:
        print_notice(error)
    if report.unlisted_faults:
        print_notice(f"And {plural(report.unlisted_faults, 'more error')}.")
    click.echo(report.summary())
    if not report.ok:
        raise click.exceptions.Exit(1)


@contextmanager
def _progress_bar(path: Path) -> Iterator[Callable[[float], None]]:
    """Show a progress bar on a terminal, and yield a callback that takes the fraction done, from 0 to 1."""
    label = one_line(path.absolute().name, 24)
    with click.progressbar(
        length=_STEPS, label=label, file=sys.stderr, hidden=not sys.stderr.isatty()
    ) as bar:
        yield lambda fraction: bar.update(round(fraction * _STEPS) - bar.pos)
