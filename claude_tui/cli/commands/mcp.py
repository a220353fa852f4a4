"""`claude-tui mcp`: lists the MCP servers, signs in to them, and imports them from other MCP clients."""

import asyncio
import re
import sys
from collections.abc import Sequence
from pathlib import Path

import click

from claude_tui.browser import has_local_browser, open_browser
from claude_tui.chat.core import Core
from claude_tui.chat.mcp_prompts import load_offerings
from claude_tui.cli import help_format, line_input, shared_options, startup
from claude_tui.cli.output import print_json, print_notice
from claude_tui.cli.piped_input import append_piped_input
from claude_tui.config.fields import McpServer
from claude_tui.config.paths import Paths
from claude_tui.config.settings import SettingsFile
from claude_tui.errors import AppError, UsageError
from claude_tui.file_utils import abbreviate_home, working_folder
from claude_tui.json_values import Json
from claude_tui.text import one_line, plural, printable, redact
from claude_tui.threads import in_thread
from claude_tui.tools.mcp import client_configs, import_server, sign_in
from claude_tui.tools.mcp.client_configs import ListedServer
from claude_tui.tools.mcp.import_server import Candidate
from claude_tui.tools.mcp.mcp_tool import McpTool
from claude_tui.tools.mcp.server_status import ServerStatus
from claude_tui.tools.registry import BUILT_IN_TOOLS

EXAMPLES = """\b
Examples:
  claude-tui mcp import                   import from Claude Code and Claude Desktop
  claude-tui mcp import -                 paste an entry from a README
  claude-tui mcp import servers.json --only git
  claude-tui mcp list
  claude-tui mcp login tickets
"""
_MAX_LINE_WIDTH = 100_000  # Very wide, so that no part of a command that would run is hidden.


@click.group(cls=help_format.Group, epilog=EXAMPLES)
def command() -> None:
    """List, import and sign in to MCP servers."""


@command.command("list", epilog="Example: claude-tui mcp list --json")
@shared_options.as_json
def list_(as_json: bool) -> None:
    """Connect to each MCP server, and show its state, tools and last error."""
    with startup.core_context() as core:
        servers = list(core.connections.tools.mcp_servers().values())
        statuses = startup.run(core, _check_servers(servers))
    if as_json:
        print_json([_as_json(server, status) for server, status in zip(servers, statuses, strict=True)])
    elif not servers:
        print_notice("No MCP servers. To add some, run `claude-tui mcp import`.")
    else:
        for server, status in zip(servers, statuses, strict=True):
            _print_server(server, status)


async def _check_servers(servers: Sequence[McpTool]) -> list[ServerStatus]:
    async def status_of(tool: McpTool) -> ServerStatus:
        if not tool.is_called_by_platform():
            await load_offerings(tool)
        return tool.status()

    return await asyncio.gather(*map(status_of, servers))


def _as_json(tool: McpTool, status: ServerStatus) -> Json:
    return {
        "id": tool.name,
        "state": status.state,
        "tools": status.tool_names,
        "prompts": [prompt.name for prompt in status.capabilities.prompts],
        "resources": [resource.uri for resource in status.capabilities.resources],
        "error": status.last_error,
        "needs_sign_in": status.needs_sign_in,
    }


def _print_server(tool: McpTool, status: ServerStatus) -> None:
    detail = {"ready": f" · {status.capabilities}", "remote": " · called by the platform"}.get(
        status.state, ""
    )
    color = {"ready": "green", "remote": None}.get(status.state, "red")
    click.echo(f"{click.style(one_line(tool.name), bold=True)}  {click.style(status.state, color)}{detail}")
    lines = []
    if isinstance(tool.entry, McpServer):
        lines.append(next(import_server.describe_server(tool.entry)))
    if status.tool_names:
        lines.append(f"tools   {', '.join(status.tool_names)}")
    for line in (*lines, *status.capabilities.warnings, *(status.last_error or "").splitlines()):
        click.echo(f"  {printable(redact(line))}")


@command.command(epilog="Example: claude-tui mcp login tickets")
@click.argument("name")
@click.option("--paste", is_flag=True, help="Use a browser on another machine. This is the default over SSH.")
@click.option("--no-keyring", is_flag=True, help="Keep the tokens without encryption, in a private file.")
def login(name: str, paste: bool, no_keyring: bool) -> None:
    """Sign in to an MCP server in the browser."""

    async def sign_in_to(tool: McpTool) -> None:
        account = await sign_in.open_account(tool, is_encrypted=not no_keyring)
        if paste or not has_local_browser():
            await account.sign_in_by_pasting(_ask_for_address)
        else:
            await account.sign_in_with_browser(_open_link)
        print_notice(await sign_in.use_new_sign_in(tool, core.connections.settings_file))

    with startup.core_context() as core:
        startup.run(core, sign_in_to(_require_server(core, name)))


async def _open_link(link: str) -> None:
    print_notice(f"Approve the access in your browser. If it does not open, go to:\n{link}")
    await in_thread(lambda: open_browser(link))


async def _ask_for_address(link: str) -> str:
    print_notice(f"Open this link in any browser, and approve the access:\n\n{link}\n")
    print_notice("The browser then shows a page that does not load. Paste that page's address here:")
    try:
        return line_input.read_long_line()
    except EOFError:
        raise UsageError("No address was given, so you are not signed in.") from None


@command.command(epilog="Example: claude-tui mcp logout tickets")
@click.argument("name")
def logout(name: str) -> None:
    """Sign out of an MCP server, and delete its tokens."""
    with startup.core_context() as core:
        is_revoked = startup.run(core, sign_in.sign_out(_require_server(core, name)))
    remark = "" if is_revoked else " The server did not confirm that it has revoked the tokens."
    print_notice(f"You are signed out of {name}.{remark}")


def _require_server(core: Core, name: str) -> McpTool:
    servers = core.connections.tools.mcp_servers()
    if name not in servers:
        raise UsageError(
            f"There is no MCP server {one_line(name)}.", f"Servers: {', '.join(servers) or 'none'}."
        )
    return servers[name]


@command.command("import", epilog=EXAMPLES)
@click.argument("file", required=False, type=click.Path(path_type=Path, allow_dash=True))
@click.option(
    "--only", multiple=True, metavar="NAME", help="Save only this server, without asking. Can be repeated."
)
@click.option(
    "--yes",
    is_flag=True,
    help="Save all new servers without asking, except disabled ones and those from this folder's files.",
)
def import_(file: Path | None, only: tuple[str, ...], yes: bool) -> int:
    """Import MCP servers from other clients, without running them.

    Each server is shown, and you choose whether to save it. The servers are read from FILE or standard input
    if given, and otherwise from Claude Code and Claude Desktop.
    """
    settings = SettingsFile(Paths.find())
    errors: list[AppError] = []
    servers = _find_servers(file, errors)
    valid_names = {name for listed in servers for name in (listed.name, _import_name(listed))}
    unknown = set(only) - valid_names
    if unknown:
        known = ", ".join(one_line(listed.name) for listed in servers) or "none"
        raise UsageError(f"There is no server {min(unknown)} to import.", f"Servers: {known}.")
    if not servers:
        print_notice(
            "No MCP servers were found in Claude Code or Claude Desktop. "
            "To paste a server's JSON, run `claude-tui mcp import -`."
        )
    could_not_ask = False
    for listed in servers:
        if only and listed.name not in only and _import_name(listed) not in only:
            continue
        print_notice(f"\n{one_line(listed.name)}, from {listed.origin}")
        try:
            candidate = import_server.prepare_candidate(listed, _import_name(listed))
            for line in (
                *import_server.describe_server(candidate.server, is_trusted=not listed.is_from_project_file),
                *candidate.notes,
            ):
                print_notice(f"  {one_line(line, _MAX_LINE_WIDTH, squeeze=False)}")
            should_save = True if only else _confirm_saving(settings, candidate, yes)
            could_not_ask |= should_save is None
            if should_save:
                _save(settings, candidate)
        except AppError as error:
            print_notice(f"  Not saved. {error.message} {error.hint}".rstrip())
            errors.append(error)
    if could_not_ask:
        raise UsageError(
            "Nothing was saved, because there is no terminal to ask for confirmation.",
            "Add --yes or --only NAME.",
        )
    return 1 if errors else 0


def _import_name(listed: ListedServer) -> str:
    """Return the name under which to save an imported MCP server.

    The name must be valid for `--tool`. It must also differ from the name of every built-in tool, because
    saved chats already use those names to mean the built-in tools.
    """
    name = re.sub(r"[^\w.-]+", "-", listed.name).strip(".-") or "server"
    return f"{name}-mcp" if name in BUILT_IN_TOOLS else name


def _find_servers(file: Path | None, errors: list[AppError]) -> list[ListedServer]:
    """Return the MCP servers that the user can import, from the first of these sources that is present.

    1. `file`, where "-" means standard input.
    2. Text piped to standard input.
    3. The settings of other installed programs, such as Claude Desktop.

    If a program's settings cannot be read, the error is printed and appended to `errors`.
    """
    if file and str(file) != "-":
        return client_configs.parse_server_list(client_configs.read_config_text(file), abbreviate_home(file))
    if file and sys.stdin.isatty():
        print_notice("Paste the JSON, then press Enter and Ctrl+D.")
        return client_configs.parse_server_list(sys.stdin.read(), "what you pasted")
    piped = append_piped_input("")
    if piped or file:
        return client_configs.parse_server_list(piped, "standard input")
    read_errors: list[UsageError] = []
    servers = client_configs.find_installed_servers(working_folder(), read_errors)
    for error in read_errors:
        print_notice(str(error))
    errors += read_errors
    return servers


def _confirm_saving(settings: SettingsFile, candidate: Candidate, yes: bool) -> bool | None:
    """Ask the user whether to save an imported MCP server. Return True to save it, or False to skip it.

    Print any warnings first, such as that a saved server would be replaced. There is no question in these
    cases, which are checked in order:

    - The server is already saved: return False.
    - `yes` is true: return True only if there were no warnings.
    - Standard input is not a terminal: return None.
    """
    if import_server.is_saved(settings, candidate):
        print_notice(
            f"  This server is already saved. To save it again with these tokens, "
            f"use --only {candidate.name}."
        )
        return False
    warnings = []
    if candidate.name in settings.current.mcp_servers:
        warnings.append(f"Saving this server would replace your existing server {candidate.name}.")
    if candidate.listed.is_disabled:
        warnings.append("This server is disabled in the configuration that it comes from.")
    if candidate.listed.is_from_project_file:
        warnings.append("This server comes from a file in this folder, which anyone could have written.")
    if warnings:
        hint = f" To save it anyway, use --only {candidate.name}." if yes else ""
        print_notice(f"  {' '.join(warnings)}{hint}")
    if yes:
        return not warnings
    return click.confirm("  Save it?", err=True) if sys.stdin.isatty() else None


def _save(settings: SettingsFile, candidate: Candidate) -> None:
    token_count, variables = import_server.save(settings, candidate)
    keyring_note = f", with {plural(token_count, 'token')} in the keyring" if token_count else ""
    print_notice(f"  Saved{keyring_note}. Turn it on in the settings (F2), or with --tool {candidate.name}.")
    if variables:
        print_notice(
            "  No keyring is available, so the server's tokens were not saved. "
            f"Put them in these environment variables: {', '.join(variables)}."
        )
