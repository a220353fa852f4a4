"""claude-tui workspaces"""

from contextlib import AbstractContextManager
from typing import Any

import click

from claude_tui.account import workspaces
from claude_tui.cli import shared_options, startup
from claude_tui.cli.output import as_json_object, confirm, local_time, print_json, print_notice, print_table
from claude_tui.cli.shared_options import parse_arguments
from claude_tui.text import printable

_id = click.argument("typed", metavar="ID")


def _connected(given: dict[str, Any]) -> AbstractContextManager[startup.ConnectedService]:
    return startup.connected(parse_arguments(given), to_the_organization=True)


@click.group(epilog="Example: claude-tui workspaces list --platform aws --region us-west-2")
def command() -> None:
    """List, create, rename and archive workspaces. A name serves as an ID."""


@command.command("list", epilog="Example: claude-tui workspaces list --profile admin --json")
@click.option("--archived", is_flag=True, help="Also those that are archived.")
@shared_options.as_json
@shared_options.address
def list_(archived: bool, as_json: bool, **given: Any) -> None:
    """List the organization's workspaces."""
    with _connected(given) as to:
        found = to.run(workspaces.listed(to.service, archived_too=archived))
    if as_json:
        print_json([as_json_object(each._asdict()) for each in found])
    elif found:
        rows = [
            [
                each.id,
                each.name,
                each.default_geo or "",
                local_time(each.created_at),
                "archived" if each.archived_at else "",
            ]
            for each in found
        ]
        print_table(["ID", "Name", "Geography", "Created", ""], rows)
    else:
        print_notice("No workspaces.")


@command.command(epilog="Example: claude-tui workspaces create Research --geo us")
@click.argument("name")
@click.option(
    "--geo", "kept_to", type=click.Choice(["us"]), help="Let none of its requests run anywhere else."
)
@shared_options.as_json
@shared_options.address
def create(name: str, kept_to: str | None, as_json: bool, **given: Any) -> None:
    """Make a workspace, and print its ID. On AWS it belongs to the region that is called."""
    with _connected(given) as to:
        made = to.run(workspaces.create(to.service, name, kept_to))
    if as_json:
        print_json(as_json_object(made._asdict()))
    else:
        click.echo(printable(made.id))


@command.command(epilog='Example: claude-tui workspaces rename Research "Applied research"')
@_id
@click.argument("name")
@shared_options.address
def rename(typed: str, name: str, **given: Any) -> None:
    """Give a workspace another name."""
    with _connected(given) as to:
        renamed = to.run(workspaces.rename(to.service, to.run(workspaces.named(to.service, typed)), name))
    print_notice(f"{renamed.id} is now called {renamed.name}.")


@command.command(epilog="Example: claude-tui workspaces archive wrkspc_01ABC")
@_id
@shared_options.yes
@shared_options.address
def archive(typed: str, yes: bool, **given: Any) -> None:
    """Archive a workspace. That is final, and revokes its API keys."""
    with _connected(given) as to:
        workspace = to.run(workspaces.named(to.service, typed))
        print_notice(workspace.warning)
        if confirm("Archive it?", yes):
            to.run(workspaces.archive(to.service, workspace))
            print_notice("Archived.")
