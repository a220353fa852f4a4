"""Reads the MCP servers that are configured in other clients, such as Claude Code and Claude Desktop.

Reading a configuration never starts a server. The functions here read files, so call them off the event loop.
"""

import json
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from claude_tui.config import claude_code_settings
from claude_tui.config.environment import get_variable
from claude_tui.errors import UsageError
from claude_tui.file_utils import abbreviate_home, exists, expand_home
from claude_tui.json_values import Json, as_dict, load_json_object
from claude_tui.project.regular_files import format_size, open_regular
from claude_tui.text import detect_unicode_encoding, repair_unicode_in_json, unix_newlines

_MAX_FILE_BYTES = 100_000_000  # The limit is high because Claude Code keeps its history in the same file.
# An unclosed string or comment matches too. Otherwise the search would start again inside it.
_STRING = r'"(?:[^"\\\n]|\\.)*+"?'
_COMMENT = re.compile(rf"({_STRING})|//[^\n]*|/\*.*?(?:\*/|\Z)|^[ \t]*```\w*", re.DOTALL | re.MULTILINE)
_TRAILING_COMMA = re.compile(rf"({_STRING})|,(?=\s*(?:[]}}]|\Z))")
_SERVER_TABLE_KEYS = ("mcpServers", "servers")


class ListedServer(NamedTuple):
    """An unvalidated MCP server entry from the configuration of a program such as Claude Code."""

    name: str
    entry: Any
    origin: str
    is_disabled: bool = False
    folder: Path | None = None  # The project folder, if the server belongs to one project.
    is_from_project_file: bool = False  # Whether it is from the project's .mcp.json, which anyone may write.


def find_installed_servers(folder: Path, errors: list[UsageError]) -> list[ListedServer]:
    """Return the MCP servers that are configured in Claude Code or Claude Desktop.

    Claude Code's servers come first, and include the servers for the project in `folder`. If several servers
    share a name, only the first is returned, as in Claude Code.

    If a configuration file cannot be read, it is skipped and the error is appended to `errors`.
    """

    def read_config(path: Path) -> Json:
        try:
            return parse_lenient_json(read_config_text(path), abbreviate_home(path)) if exists(path) else {}
        except UsageError as error:
            errors.append(error)
            return {}

    config_folder = get_variable("CLAUDE_CONFIG_DIR")
    state_path = expand_home(Path(config_folder or "~")) / ".claude.json"
    state = read_config(state_path)
    managed_path = claude_code_settings.managed_folder() / "managed-mcp.json"
    projects = as_dict(state.get("projects"))
    project_root = next((path for path in (folder, *folder.parents) if path.as_posix() in projects), folder)
    project = as_dict(projects.get(project_root.as_posix()))
    settings_paths = [expand_home(Path(config_folder or "~/.claude")) / "settings.json"]
    settings_paths += [folder / ".claude" / name for name in ("settings.json", "settings.local.json")]
    disabled_names: set[str] = set()
    for table in (project, *map(read_config, settings_paths)):
        for key in ("disabledMcpServers", "disabledMcpjsonServers"):
            disabled_names.update(_strings_in(table.get(key)))
    if exists(managed_path):  # A managed configuration replaces all of Claude Code's other servers.
        servers = list(_servers_in(read_config(managed_path), f"Claude Code, {managed_path}"))
    else:
        origin = f"Claude Code, {abbreviate_home(state_path)}"
        from_mcp_json = _servers_in(read_config(folder / ".mcp.json"), "this folder's .mcp.json")
        for_project = _servers_in(project, f"{origin}, for {abbreviate_home(project_root)}")
        servers = [
            *(server._replace(folder=project_root) for server in for_project),
            *(server._replace(folder=folder, is_from_project_file=True) for server in from_mcp_json),
            *_servers_in(state, origin),
        ]
    servers = [
        server._replace(is_disabled=server.is_disabled or server.name in disabled_names) for server in servers
    ]
    servers += _servers_in(read_config(_desktop_config_path()), "Claude Desktop")
    by_name: dict[str, ListedServer] = {}
    for server in servers:
        by_name.setdefault(server.name, server)
    return list(by_name.values())


def parse_server_list(text: str, origin: str) -> list[ListedServer]:
    """Return the MCP servers that the JSON `text` describes. Raise `UsageError` if there are none.

    `text` can be a whole configuration file, or a fragment from a README. `origin` says where the text came
    from, for messages to the user.
    """
    document = parse_lenient_json(text, origin)
    document = as_dict(document.get("mcp")) or document
    if not document.keys() & {*_SERVER_TABLE_KEYS}:
        if isinstance(document.get("command") or document.get("url"), str):
            raise UsageError(f"The server in {origin} has no name.", 'Write it as {"NAME": {...}}.')
        document = {
            "mcpServers": {name: entry for name, entry in document.items() if _is_server_entry(entry)}
        }
    servers = list(_servers_in(document, origin))
    if not servers:
        raise UsageError(f"There is no MCP server in {origin}.", 'It should contain {"mcpServers": {...}}.')
    return servers


def read_config_text(path: Path) -> str:
    """Return the text of a configuration file, or raise `UsageError` if it is too large or not Unicode."""
    with open_regular(path, abbreviate_home(path)) as (file, size):
        if size > _MAX_FILE_BYTES:
            raise UsageError(f"{path} is over the limit of {format_size(_MAX_FILE_BYTES)}.")
        data = file.read()
    try:
        return unix_newlines(data.decode(detect_unicode_encoding(data)))
    except UnicodeDecodeError:
        raise UsageError(f"{abbreviate_home(path)} is not UTF-8.", "Save it as UTF-8.") from None


def parse_lenient_json(text: str, origin: str) -> Json:
    """Parse a JSON object, tolerating comments, trailing commas, a code fence and missing outer braces.

    `origin` says where the text came from, for error messages.
    """

    def load() -> Any:
        try:
            return json.loads(text)
        except ValueError:
            cleaned = _COMMENT.sub(lambda match: match[1] or "\n" * match[0].count("\n"), text)
            cleaned = _TRAILING_COMMA.sub(lambda match: match[1] or "", cleaned).rstrip("\x1a")
            if not cleaned.lstrip().startswith(("{", "[")):
                cleaned = f"{{{cleaned}}}"
            return json.loads(cleaned)

    return load_json_object(load, origin)


def _servers_in(document: Json, origin: str) -> Iterator[ListedServer]:
    """Yield the servers in the `mcpServers` and `servers` tables of a configuration."""
    for key in _SERVER_TABLE_KEYS:
        for name, entry in repair_unicode_in_json(as_dict(document.get(key))).items():
            yield ListedServer(name, entry, origin, as_dict(entry).get("disabled") is True)


def _is_server_entry(value: Any) -> bool:
    """Return True if a JSON value looks like a server's configuration: an object with a command or a URL."""
    return bool(as_dict(value).keys() & {"command", "url", "serverUrl", "httpUrl"})


def _strings_in(value: Any) -> list[str]:
    """Return the strings in a JSON list, or an empty list if the value is not a list."""
    return [name for name in value if isinstance(name, str)] if isinstance(value, list) else []


def _desktop_config_path() -> Path:
    """Return the path of Claude Desktop's configuration file on this operating system."""
    if os.name == "nt":
        folder = get_variable("APPDATA") or "~/AppData/Roaming"
    elif sys.platform == "darwin":
        folder = "~/Library/Application Support"
    else:
        folder = get_variable("XDG_CONFIG_HOME") or "~/.config"
    return expand_home(Path(folder)) / "Claude" / "claude_desktop_config.json"
