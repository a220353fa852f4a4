"""`claude-tui skills`: lists the workspace's skills, and uploads new ones."""

from pathlib import Path
from typing import Any

import click

from claude_tui.account import skill_folder, skills
from claude_tui.cli import help_format, shared_options, startup
from claude_tui.cli.output import as_json_object, print_json, print_notice, print_table
from claude_tui.cli.shared_options import parse_arguments
from claude_tui.text import printable


@click.group(cls=help_format.Group, epilog="Example: claude-tui skills add ./brand-voice")
def command() -> None:
    """List the workspace's skills, and add your own."""


@command.command("list", epilog="Example: claude-tui skills list --json")
@shared_options.as_json
@shared_options.address
def list_(as_json: bool, **given: Any) -> None:
    """List skills, with the name to pass to --tool for each one."""
    with startup.connect_to_service(parse_arguments(given)) as connection:
        all_skills = connection.run(skills.list_skills(connection.service))
        tool_by_skill = {skill: skill.tool_name(connection.core.settings_file) for skill in all_skills}
    if as_json:
        print_json(
            [as_json_object(skill._asdict()) | {"tool": tool} for skill, tool in tool_by_skill.items()]
        )
    elif tool_by_skill:
        rows = [[skill.id, skill.name, skill.source, tool or ""] for skill, tool in tool_by_skill.items()]
        print_table(["ID", "Name", "Source", "--tool"], rows)
    else:
        print_notice("No skills.")


@command.command(epilog="Example: claude-tui skills add ./brand-voice")
@click.argument("folder", type=click.Path(path_type=Path))
@click.option(
    "--update",
    is_flag=True,
    help="If someone else's skill has the same name, upload this one as its new version.",
)
@click.option(
    "--include",
    multiple=True,
    metavar="PATH",
    help="Upload this file from the folder even if it is ignored or looks like a secret. Can be repeated.",
)
@shared_options.address
def add(folder: Path, update: bool, include: tuple[str, ...], **given: Any) -> None:
    """Upload a skill from a folder, and print its ID.

    FOLDER must contain a SKILL.md, and is checked before the upload. The skill can then be used as a tool.
    """
    with startup.connect_to_service(parse_arguments(given)) as connection:
        connection.service.require_support(skills.AREA)
        skill = skill_folder.read_skill_folder(folder, [Path(path).as_posix() for path in include])
        for notice in skill.notices:
            print_notice(notice)
        added = connection.run(
            skills.upload_skill(connection.service, skill, connection.core.settings_file, updates=update)
        )
    click.echo(printable(added.id))
    print_notice(str(added))
