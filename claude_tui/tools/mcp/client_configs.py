"""Other clients' lists of MCP servers. Reading one runs nothing. Everything here blocks."""

import json
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from claude_tui.config import claude_code_settings
from claude_tui.config.environment import variable
from claude_tui.errors import UsageError
from claude_tui.file_utils import abbreviate_home, exists, expanded
from claude_tui.json_values import Json, loaded_object, object_in
from claude_tui.project.regular_files import open_regular, size_text
from claude_tui.text import unicode_encoding, unix_newlines, well_formed_json

_LARGEST_FILE = 100_000_000  # Claude Code keeps its history in the same file
# A string or a comment that is not closed matches too. Otherwise the search would start again inside it.
_STRING = r'"(?:[^"\\\n]|\\.)*+"?'
_COMMENT = re.compile(rf"({_STRING})|//[^\n]*|/\*.*?(?:\*/|\Z)|^[ \t]*```\w*", re.DOTALL | re.MULTILINE)
_LAST_COMMA = re.compile(rf"({_STRING})|,(?=\s*(?:[]}}]|\Z))")
_TABLES = ("mcpServers", "servers")


class ListedServer(NamedTuple):
    name: str
    entry: Any
    origin: str
    is_disabled: bool = False
    folder: Path | None = None  # if it belongs to one project
    came_with_the_folder: bool = False  # so anyone may have written it


def installed(folder: Path, faults: list[UsageError]) -> list[ListedServer]:
    """Claude Code's for that folder, and Claude Desktop's. The first of a name wins, as in Claude Code."""

    def read(path: Path) -> Json:
        try:
            return parse(text_of(path), abbreviate_home(path)) if exists(path) else {}
        except UsageError as fault:
            faults.append(fault)
            return {}

    own = variable("CLAUDE_CONFIG_DIR")
    state_path = expanded(Path(own or "~")) / ".claude.json"
    state, managed_path = read(state_path), claude_code_settings.managed_folder() / "managed-mcp.json"
    projects = object_in(state.get("projects"))
    top = next((each for each in (folder, *folder.parents) if each.as_posix() in projects), folder)
    project = object_in(projects.get(top.as_posix()))
    settings = [expanded(Path(own or "~/.claude")) / "settings.json"]
    settings += [folder / ".claude" / name for name in ("settings.json", "settings.local.json")]
    disabled = {
        name
        for table in (project, *map(read, settings))
        for key in ("disabledMcpServers", "disabledMcpjsonServers")
        for name in _names(table.get(key))
    }
    if exists(managed_path):  # it excludes all others
        found = list(_listed(read(managed_path), f"Claude Code, {managed_path}"))
    else:
        origin = f"Claude Code, {abbreviate_home(state_path)}"
        shared = _listed(read(folder / ".mcp.json"), "this folder's .mcp.json")
        found = [
            *(
                each._replace(folder=top)
                for each in _listed(project, f"{origin}, for {abbreviate_home(top)}")
            ),
            *(each._replace(folder=folder, came_with_the_folder=True) for each in shared),
            *_listed(state, origin),
        ]
    found = [each._replace(is_disabled=each.is_disabled or each.name in disabled) for each in found]
    found += _listed(read(_desktop_file()), "Claude Desktop")
    first: dict[str, ListedServer] = {}
    for each in found:
        first.setdefault(each.name, each)
    return list(first.values())


def pasted(text: str, origin: str) -> list[ListedServer]:
    """A whole file, or the piece of one that a README shows."""
    document = parse(text, origin)
    document = object_in(document.get("mcp")) or document
    if not document.keys() & {*_TABLES}:
        if isinstance(document.get("command") or document.get("url"), str):
            raise UsageError(f"The server in {origin} has no name.", 'Write it as {"NAME": {...}}.')
        document = {"mcpServers": {name: each for name, each in document.items() if _is_an_entry(each)}}
    if not (found := list(_listed(document, origin))):
        raise UsageError(f"There is no MCP server in {origin}.", 'It should hold {"mcpServers": {...}}.')
    return found


def text_of(path: Path) -> str:
    with open_regular(path, abbreviate_home(path)) as (file, size):
        if size > _LARGEST_FILE:
            raise UsageError(f"{path} is over the limit of {size_text(_LARGEST_FILE)}.")
        data = file.read()
    try:
        return unix_newlines(data.decode(unicode_encoding(data)))
    except UnicodeDecodeError:
        raise UsageError(f"{abbreviate_home(path)} is not UTF-8.", "Save it as UTF-8.") from None


def parse(text: str, origin: str) -> Json:
    """Comments, last commas, a code fence and missing outer braces are forgiven."""

    def load() -> Any:
        try:
            return json.loads(text)
        except ValueError:
            bare = _COMMENT.sub(lambda found: found[1] or "\n" * found[0].count("\n"), text)
            bare = _LAST_COMMA.sub(lambda found: found[1] or "", bare).rstrip("\x1a")
            return json.loads(bare if bare.lstrip().startswith(("{", "[")) else f"{{{bare}}}")

    return loaded_object(load, origin)


def _listed(document: Json, origin: str) -> Iterator[ListedServer]:
    for key in _TABLES:
        for name, entry in well_formed_json(object_in(document.get(key))).items():
            yield ListedServer(name, entry, origin, object_in(entry).get("disabled") is True)


def _is_an_entry(value: Any) -> bool:
    return bool(object_in(value).keys() & {"command", "url", "serverUrl", "httpUrl"})


def _names(value: Any) -> list[str]:
    return [name for name in value if isinstance(name, str)] if isinstance(value, list) else []


def _desktop_file() -> Path:
    if os.name == "nt":
        folder = variable("APPDATA") or "~/AppData/Roaming"
    elif sys.platform == "darwin":
        folder = "~/Library/Application Support"
    else:
        folder = variable("XDG_CONFIG_HOME") or "~/.config"
    return expanded(Path(folder)) / "Claude" / "claude_desktop_config.json"
