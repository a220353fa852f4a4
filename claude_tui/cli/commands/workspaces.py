"""`claude-tui workspaces`: lists, creates, renames and archives an organization's workspaces."""

from contextlib import AbstractContextManager
from typing import Any

import click

from claude_tui.account import workspaces
from claude_tui.cli import help_format, shared_options, startup
from claude_tui.cli.output import as_json_object, confirm, local_time, print_json, print_notice, print_table
from claude_tui.cli.shared_options import parse_arguments
from claude_tui.text import printable

_id_argument = click.argument("typed", metavar="ID")


def _connect(given: dict[str, Any]) -> AbstractContextManager[startup.ConnectedService]:
    return startup.connect_to_service(parse_arguments(given), for_organization=True)


@click.group(
    cls=help_format.Group, epilog="Example: claude-tui workspaces list --platform aws --region us-west-2"
)
def command() -> None:
    """List, create, rename and archive workspaces.

    Where a command takes a workspace's ID, you can give its name instead.
    """


@command.command("list", epilog="Example: claude-tui workspaces list --profile admin --json")
@click.option("--archived", is_flag=True, help="Include archived workspaces.")
@shared_options.as_json
@shared_options.address
def list_(archived: bool, as_json: bool, **given: Any) -> None:
    """List the organization's workspaces."""
    with _connect(given) as connection:
        all_workspaces = connection.run(
            workspaces.list_workspaces(connection.service, include_archived=archived)
        )
    if as_json:
        print_json([as_json_object(workspace._asdict()) for workspace in all_workspaces])
    elif all_workspaces:
        rows = [
            [
                workspace.id,
                workspace.name,
                workspace.default_geo or "",
                local_time(workspace.created_at),
                "archived" if workspace.archived_at else "",
            ]
            for workspace in all_workspaces
        ]
        print_table(["ID", "Name", "Geography", "Created", ""], rows)
    else:
        print_notice("No workspaces.")


@command.command(epilog="Example: claude-tui workspaces create Research --geo us")
@click.argument("name")
@click.option(
    "--geo",
    "kept_to",
    type=click.Choice(["us"]),
    help="Run all of the workspace's requests in this geography.",
)
@shared_options.as_json
@shared_options.address
def create(name: str, kept_to: str | None, as_json: bool, **given: Any) -> None:
    """Create a workspace, and print its ID.

    On AWS, the workspace belongs to the region that the request is sent to.
    """
    with _connect(given) as connection:
        workspace = connection.run(workspaces.create(connection.service, name, kept_to))
    if as_json:
        print_json(as_json_object(workspace._asdict()))
    else:
        click.echo(printable(workspace.id))


@command.command(epilog='Example: claude-tui workspaces rename Research "Applied research"')
@_id_argument
@click.argument("name")
@shared_options.address
def rename(typed: str, name: str, **given: Any) -> None:
    """Change a workspace's name."""
    with _connect(given) as connection:
        workspace = connection.run(workspaces.find_workspace(connection.service, typed))
        renamed = connection.run(workspaces.rename(connection.service, workspace, name))
    print_notice(f"{renamed.id} is now called {renamed.name}.")


@command.command(epilog="Example: claude-tui workspaces archive wrkspc_01ABC")
@_id_argument
@shared_options.yes
@shared_options.address
def archive(typed: str, yes: bool, **given: Any) -> None:
    """Archive a workspace permanently, and revoke its API keys."""
    with _connect(given) as connection:
        workspace = connection.run(workspaces.find_workspace(connection.service, typed))
        print_notice(workspace.archive_warning)
        if confirm("Archive it?", yes):
            connection.run(workspaces.archive(connection.service, workspace))
            print_notice("Archived.")
