"""claude-tui skills"""

from pathlib import Path
from typing import Any

import click

from claude_tui.account import skill_folder, skills
from claude_tui.cli import shared_options, startup
from claude_tui.cli.output import as_json_object, print_json, print_notice, print_table
from claude_tui.cli.shared_options import parse_arguments
from claude_tui.text import printable


@click.group(epilog="Example: claude-tui skills add ./brand-voice")
def command() -> None:
    """List the workspace's skills, and add your own."""


@command.command("list", epilog="Example: claude-tui skills list --json")
@shared_options.as_json
@shared_options.address
def list_(as_json: bool, **given: Any) -> None:
    """List skills, each with its name for --tool."""
    with startup.connected(parse_arguments(given)) as to:
        found = {each: each.tool(to.core.settings_file) for each in to.run(skills.listed(to.service))}
    if as_json:
        print_json([as_json_object(each._asdict()) | {"tool": tool} for each, tool in found.items()])
    elif found:
        rows = [[each.id, each.name, each.source, tool or ""] for each, tool in found.items()]
        print_table(["ID", "Name", "Source", "--tool"], rows)
    else:
        print_notice("No skills.")


@command.command(epilog="Example: claude-tui skills add ./brand-voice")
@click.argument("folder", type=click.Path(path_type=Path))
@click.option(
    "--update", is_flag=True, help="If someone else's skill has its name, make this a new version of that."
)
@click.option(
    "--include",
    multiple=True,
    metavar="PATH",
    help="Send this file of the folder, though it looks secret. Repeats.",
)
@shared_options.address
def add(folder: Path, update: bool, include: tuple[str, ...], **given: Any) -> None:
    """Check a folder with a SKILL.md, upload it, and make it a tool. Prints its ID."""
    with startup.connected(parse_arguments(given)) as to:
        to.service.require(skills.AREA)
        checked = skill_folder.read(folder, [Path(each).as_posix() for each in include])
        for notice in checked.notices:
            print_notice(notice)
        added = to.run(skills.add(to.service, checked, to.core.settings_file, updates=update))
    click.echo(printable(added.id))
    print_notice(str(added))
