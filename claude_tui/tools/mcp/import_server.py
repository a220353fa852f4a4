"""Taking another client's entry into the settings, with its tokens in the keyring. Everything here blocks."""

import json
import os
import re
import shlex
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from claude_tui.auth import keyring_store
from claude_tui.config.fields import McpServer
from claude_tui.config.layers import merge
from claude_tui.config.settings import SettingsFile
from claude_tui.errors import KeyringAccessError, UsageError
from claude_tui.file_utils import exists, expanded
from claude_tui.json_values import Json
from claude_tui.text import one_line, secret
from claude_tui.tools.mcp import token_detection
from claude_tui.tools.mcp.client_configs import ListedServer
from claude_tui.tools.mcp.launch_config import KEYRING_PREFIX, unset_variables
from claude_tui.tools.mcp.mcp_tool import HTTP_TYPES
from claude_tui.wire.proxy_and_tls import is_loopback

_TAKEN_OVER = (
    McpServer.command,
    McpServer.args,
    McpServer.env,
    McpServer.cwd,
    McpServer.url,
    McpServer.headers,
)
_OTHER_SPELLINGS = {"serverUrl": "url", "httpUrl": "url", "transport": "type", "transportType": "type"}
_IN_THE_KEYRING = re.compile(r"\$\{keyring:([^{}]+)\}")


class Candidate(NamedTuple):
    name: str  # ours for it
    listed: ListedServer
    server: McpServer
    notes: list[str]


def candidate(listed: ListedServer, name: str) -> Candidate:
    """Raises UsageProblem if it could not work here."""
    if not isinstance(listed.entry, dict):
        raise UsageError("Its entry is not an object.")
    given = _in_our_spelling(listed.entry)
    if "${keyring:" in str(given):  # or a stranger's entry could ask for the token of another server
        raise UsageError("It names an entry of the keyring.")
    if asked := re.search(r"\$\{input:[^{}]*\}", str(given)):
        raise UsageError(f"It has {asked[0]}.", "Put the value, or ${VARIABLE}, in its place.")
    if str(given.get("url")).startswith("ws") or given.get("type") == "ws":
        raise UsageError("It is a WebSocket server, and those are not supported.")
    layer = merge(
        *(each.given(given[each.name], f"Its {each.name}") for each in _TAKEN_OVER if each.name in given)
    )
    if bool(layer[McpServer.command]) == bool(layer[McpServer.url]):
        raise UsageError("It needs either a command or a url.")
    if url := layer[McpServer.url]:
        is_sse = (
            given["type"] == "sse" if given.get("type") in HTTP_TYPES else re.search(r"/sse/?(\?|$)", url)
        )
        layer |= McpServer.type.to("sse" if is_sse else "http") | McpServer.called_by.to("client")
    elif listed.folder and McpServer.cwd not in layer:
        layer |= McpServer.cwd.to(str(listed.folder))
    unused = given.keys() - {each.name for each in _TAKEN_OVER} - {"type", "disabled"}
    notes = [f"Not taken over: {one_line(', '.join(sorted(unused)))}."] if unused else []
    if given.keys() & {"oauth", "headersHelper"}:
        notes.append("It cannot sign in that way here. Give it a token in its headers.")
    return Candidate(name, listed, McpServer(layer), [*notes, *_still_to_do(McpServer(layer))])


def _in_our_spelling(entry: Json) -> Json:
    """Editors' files have `${env:NAME}`, other names for some keys, and whole command lines."""
    entry = json.loads(json.dumps(entry).replace("${env:", "${"))
    if isinstance(nested := entry.get("transport"), dict):
        entry = entry | {"transport": None} | nested
    given = {_OTHER_SPELLINGS.get(key, key): value for key, value in entry.items() if value}
    for key in ("env", "headers"):
        if isinstance(given.get(key), dict):
            given[key] = {name: value for name, value in given[key].items() if value is not None}
    if isinstance(command := given.get("command"), str):
        given["command"] = command = command.strip()
        if (
            " " in command
            and "args" not in given
            and "\\" not in command
            and not exists(expanded(Path(command)))
        ):
            with suppress(ValueError):
                given["command"], *given["args"] = shlex.split(command)
    return {key: value for key, value in given.items() if value}


def _still_to_do(server: McpServer) -> Iterator[str]:
    values = (server.url or "", *server.args, *server.env.values(), *server.headers.values())
    if any(map(token_detection.STILL_TO_FILL_IN.search, values)):
        yield "It seems to have a value that is still to be filled in."
    if unset := unset_variables(server):
        yield f"It needs variables that are not set here: {', '.join(unset)}."
    with suppress(ValueError):
        if (server.url or "").startswith("http:") and not is_loopback(server.url or ""):
            yield "It is plain http to another machine, which needs allow_http = true in its entry."


def described(server: McpServer, *, is_trusted: bool = True) -> Iterator[str]:
    """All that it would run or be sent. Tokens are hidden, unless a stranger could hide a command so."""
    shown = _with_tokens(server, lambda name, token: "[secret]") if is_trusted else server.layer.to_json()
    shown = json.loads(_IN_THE_KEYRING.sub("[secret]", json.dumps(shown)))
    if server.command:
        yield f"runs    {shlex.join([shown['command'], *shown.get('args', ())])}"
        yield from (f"with    {name}={value}" for name, value in shown.get("env", {}).items())
        if server.cwd:
            yield f"in      {server.cwd}"
    else:
        yield f"calls   {shown['url']}"
        yield from (f"with    {name}: {value}" for name, value in shown.get("headers", {}).items())


def is_saved(file: SettingsFile, wanted: Candidate) -> bool:
    """Just so, though perhaps with other tokens."""
    saved = file.current.mcp_servers.get(wanted.name)
    if not isinstance(saved, McpServer):
        return False
    blank = _with_tokens(wanted.server, lambda name, token: "${keyring:token}")
    ours, theirs = (json.dumps(each, sort_keys=True) for each in (saved.layer.to_json(), blank))
    return _IN_THE_KEYRING.sub("", ours) == _IN_THE_KEYRING.sub("", theirs)


def save(file: SettingsFile, wanted: Candidate) -> tuple[int, list[str]]:
    """Returns how many tokens went to the keyring or, without one, the variables that must hold them."""
    stored: list[str] = []
    variables: dict[str, str] = {}  # by token

    def to_the_keyring(name: str, token: str) -> str:
        # All homes share one keyring, so each entry gets a name of its own.
        entry = f"{wanted.name}.{name}.{os.urandom(4).hex()}"
        keyring_store.save(KEYRING_PREFIX + entry, token)
        stored.append(entry)
        return f"${{keyring:{entry}}}"

    def to_a_variable(name: str, token: str) -> str:
        plain = name if re.fullmatch("[A-Z_][A-Z0-9_]*", name) else f"MCP_{wanted.name}_{name}"
        plain = re.sub("[^A-Z0-9]", "_", plain.upper())
        free = f"{plain}_{len(variables) + 1}" if plain in variables.values() else plain
        return f"${{{variables.setdefault(token, free)}}}"

    try:
        entry = _with_tokens(wanted.server, to_the_keyring)
    except KeyringAccessError:
        entry, stored = _with_tokens(wanted.server, to_a_variable), []
    replaced = _IN_THE_KEYRING.findall(str(file.current.file.table("mcpServers").get(wanted.name)))
    try:
        file.change({("mcpServers", wanted.name): entry})
    finally:
        in_use = _IN_THE_KEYRING.findall(file.current.file.source)
        with suppress(KeyringAccessError):
            for unused in {*stored, *replaced}.difference(in_use):
                keyring_store.forget(KEYRING_PREFIX + unused)
    return len(stored), list(variables.values())


def _with_tokens(server: McpServer, replace: token_detection.Replace) -> Json:
    def replaced(name: str, token: str) -> str:
        return replace(re.sub(r"[^\w-]", "_", name), secret(token))

    entry = server.layer.to_json()
    changed = {
        "command": token_detection.in_value("command", server.command or "", replaced)
        if " " in (server.command or "")
        else server.command,
        "args": token_detection.in_arguments(server.args, replaced),
        "env": token_detection.in_table(server.env, replaced),
        "url": token_detection.in_value("url", server.url or "", replaced),
        "headers": token_detection.in_table(server.headers, replaced),
    }
    return {key: changed.get(key, value) for key, value in entry.items()}
