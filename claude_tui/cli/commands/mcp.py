import asyncio
import re
import sys
from collections.abc import Sequence
from pathlib import Path

import click

from claude_tui.chat.mcp_prompts import reach
from claude_tui.cli import shared_options, startup
from claude_tui.cli.output import print_json, print_notice
from claude_tui.cli.piped_input import with_piped_input
from claude_tui.config.fields import McpServer
from claude_tui.config.paths import Paths
from claude_tui.config.settings import SettingsFile
from claude_tui.errors import AppError, UsageError
from claude_tui.file_utils import abbreviate_home, working_folder
from claude_tui.json_values import Json
from claude_tui.text import one_line, plural, printable, redact
from claude_tui.tools.mcp import client_configs, import_server
from claude_tui.tools.mcp.client_configs import ListedServer
from claude_tui.tools.mcp.import_server import Candidate
from claude_tui.tools.mcp.mcp_tool import McpTool
from claude_tui.tools.mcp.server_status import ServerStatus
from claude_tui.tools.registry import BUILT_IN

EXAMPLES = """\b
Examples:
  claude-tui mcp import                   choose from Claude Code's and Claude Desktop's
  claude-tui mcp import -                 paste an entry from a README
  claude-tui mcp import servers.json --only git
  claude-tui mcp list
"""
_WIDEST_LINE = 100_000  # nothing that would run is cut from view


@click.group(epilog=EXAMPLES)
def command() -> None:
    """List and import MCP servers."""


@command.command("list", epilog="Example: claude-tui mcp list --json")
@shared_options.as_json
def list_(as_json: bool) -> None:
    """Reach each server in the settings, and show its state, its tools and its last error."""
    with startup.running() as core:
        servers = list(core.connections.tools.mcp_servers().values())
        statuses = startup.run(core, _reach(servers))
    if as_json:
        print_json([_as_json(server, status) for server, status in zip(servers, statuses, strict=True)])
    elif not servers:
        print_notice("No MCP servers. `claude-tui mcp import` adds some.")
    else:
        for server, status in zip(servers, statuses, strict=True):
            _print(server, status)


async def _reach(servers: Sequence[McpTool]) -> list[ServerStatus]:
    async def status_of(tool: McpTool) -> ServerStatus:
        if not tool.is_called_by_the_platform():
            await reach(tool)
        return tool.status()

    return await asyncio.gather(*map(status_of, servers))


def _as_json(tool: McpTool, status: ServerStatus) -> Json:
    return {
        "id": tool.name,
        "state": status.state,
        "tools": status.tool_names,
        "prompts": [prompt.name for prompt in status.offerings.prompts],
        "resources": [resource.uri for resource in status.offerings.resources],
        "error": status.last_error,
    }


def _print(tool: McpTool, status: ServerStatus) -> None:
    about = {"ready": f" · {status.offerings}", "remote": " · the platform calls it"}.get(status.state, "")
    colour = {"ready": "green", "remote": None}.get(status.state, "red")
    click.echo(f"{click.style(one_line(tool.name), bold=True)}  {click.style(status.state, colour)}{about}")
    lines = [next(import_server.described(tool.entry))] if isinstance(tool.entry, McpServer) else []
    lines += [f"tools   {', '.join(status.tool_names)}"] if status.tool_names else []
    for line in (*lines, *status.offerings.warnings, *(status.last_error or "").splitlines()):
        click.echo(f"  {printable(redact(line))}")


@command.command("import", epilog=EXAMPLES)
@click.argument("file", required=False, type=click.Path(path_type=Path, allow_dash=True))
@click.option("--only", multiple=True, metavar="NAME", help="Save this server without asking. Repeats.")
@click.option(
    "--yes", is_flag=True, help="Save each new server that is yours and switched on, without asking."
)
def import_(file: Path | None, only: tuple[str, ...], yes: bool) -> int:
    """Show other clients' servers, and save those that you pick. Nothing is run.

    They come from FILE or from standard input, or else from Claude Code and Claude Desktop.
    """
    settings = SettingsFile(Paths.find())
    faults: list[AppError] = []
    found = _found(file, faults)
    if unknown := set(only) - {name for each in found for name in (each.name, _name_for(each))}:
        known = ", ".join(one_line(each.name) for each in found) or "none"
        raise UsageError(f"There is no server {min(unknown)} to import.", f"Servers: {known}.")
    if not found:
        print_notice(
            "Claude Code and Claude Desktop have no servers. `claude-tui mcp import -` takes a pasted one."
        )
    was_unasked = False
    for listed in found:
        if only and not {listed.name, _name_for(listed)} & {*only}:
            continue
        print_notice(f"\n{one_line(listed.name)}, from {listed.origin}")
        try:
            wanted = import_server.candidate(listed, _name_for(listed))
            for line in (
                *import_server.described(wanted.server, is_trusted=not listed.came_with_the_folder),
                *wanted.notes,
            ):
                print_notice(f"  {one_line(line, _WIDEST_LINE, squeeze=False)}")
            is_picked = True if only else _is_picked(settings, wanted, yes)
            was_unasked |= is_picked is None
            if is_picked:
                _save(settings, wanted)
        except AppError as fault:
            print_notice(f"  Not saved. {fault.message} {fault.hint}".rstrip())
            faults.append(fault)
    if was_unasked:
        raise UsageError(
            "There is no terminal to ask on, so nothing is saved.", "Pass --yes, or --only NAME."
        )
    return 1 if faults else 0


def _name_for(listed: ListedServer) -> str:
    """One that `--tool` takes, and that no saved chat knows as a tool of ours."""
    name = re.sub(r"[^\w.-]+", "-", listed.name).strip(".-") or "server"
    return f"{name}-mcp" if name in BUILT_IN else name


def _found(file: Path | None, faults: list[AppError]) -> list[ListedServer]:
    if file and str(file) != "-":
        return client_configs.pasted(client_configs.text_of(file), abbreviate_home(file))
    if file and sys.stdin.isatty():
        print_notice("Paste the JSON, then press Enter and Ctrl+D.")
        return client_configs.pasted(sys.stdin.read(), "what you pasted")
    if (piped := with_piped_input("")) or file:
        return client_configs.pasted(piped, "standard input")
    unread: list[UsageError] = []
    found = client_configs.installed(working_folder(), unread)
    for fault in unread:
        print_notice(str(fault))
    faults += unread
    return found


def _is_picked(settings: SettingsFile, wanted: Candidate, yes: bool) -> bool | None:
    """None if there is nobody to ask."""
    if import_server.is_saved(settings, wanted):
        print_notice(f"  It is saved already. --only {wanted.name} saves it again, with these tokens.")
        return False
    doubts = {
        f"It would replace your server {wanted.name}.": wanted.name in settings.current.mcp_servers,
        "It is switched off there.": wanted.listed.is_disabled,
        "It came with this folder, so anyone may have written it.": wanted.listed.came_with_the_folder,
    }
    doubt = " ".join(words for words, holds in doubts.items() if holds)
    if doubt:
        print_notice(f"  {doubt}" + (f" --only {wanted.name} saves it." if yes else ""))
    if yes:
        return not doubt
    return click.confirm("  Save it?", err=True) if sys.stdin.isatty() else None


def _save(settings: SettingsFile, wanted: Candidate) -> None:
    stored, variables = import_server.save(settings, wanted)
    in_the_keyring = f", with {plural(stored, 'token')} in the keyring" if stored else ""
    print_notice(f"  Saved{in_the_keyring}. Switch it on in the settings (F2), or with --tool {wanted.name}.")
    if variables:
        print_notice(
            f"  No keyring answers here, so its tokens are not kept. Put them in: {', '.join(variables)}."
        )
