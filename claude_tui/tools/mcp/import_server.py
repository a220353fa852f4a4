"""Imports an MCP server from another client's configuration, and moves its tokens to the keyring.

The functions here use files and the keyring, so call them off the event loop.
"""

import json
import os
import re
import shlex
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from claude_tui.auth import keyring_store
from claude_tui.config.fields import McpServer
from claude_tui.config.layers import Field, merge
from claude_tui.config.settings import SettingsFile
from claude_tui.errors import KeyringAccessError, UsageError
from claude_tui.file_utils import exists, expand_home
from claude_tui.json_values import Json, as_dict
from claude_tui.text import one_line, register_secret
from claude_tui.tools.mcp import token_detection
from claude_tui.tools.mcp.client_configs import ListedServer
from claude_tui.tools.mcp.launch_config import KEYRING_PREFIX, unset_variables
from claude_tui.tools.mcp.mcp_tool import HTTP_TYPES
from claude_tui.wire.proxy_and_tls import is_loopback

_IMPORTED_SETTINGS = (
    McpServer.command,
    McpServer.args,
    McpServer.env,
    McpServer.cwd,
    McpServer.url,
    McpServer.headers,
)
_OAUTH_SETTINGS: dict[str, Field[Any]] = {
    "clientId": McpServer.client_id,
    "callbackPort": McpServer.callback_port,
}
_KEY_ALIASES = {"serverUrl": "url", "httpUrl": "url", "transport": "type", "transportType": "type"}
_KEYRING_PLACEHOLDER = re.compile(r"\$\{keyring:([^{}]+)\}")


class Candidate(NamedTuple):
    """An MCP server that is being imported from another MCP client, converted and ready to be saved."""

    name: str  # The name that the server gets in this program's settings.
    listed: ListedServer
    server: McpServer
    notes: list[str]


def prepare_candidate(listed: ListedServer, name: str) -> Candidate:
    """Convert an MCP server's settings from another app's format to ours, without saving them.

    The converted server is called `name`. Raise `UsageError` if it could not work in this program.
    """
    if not isinstance(listed.entry, dict):
        raise UsageError("The server's entry is not a JSON object.")
    entry = _normalize_entry(listed.entry)
    # An untrusted entry must not be able to ask for the stored token of another server.
    if "${keyring:" in str(entry):
        raise UsageError("The server's entry refers to a keyring secret, which is not allowed in an import.")
    if input_placeholder := re.search(r"\$\{input:[^{}]*\}", str(entry)):
        raise UsageError(
            f"The server's entry uses {input_placeholder[0]}, which is not supported.",
            "Replace it with the value, or with ${VARIABLE}.",
        )
    if str(entry.get("url")).startswith("ws") or entry.get("type") == "ws":
        raise UsageError("WebSocket servers are not supported.")
    layer = merge(
        *(
            setting.validate_to_layer(entry[setting.name], f"Its {setting.name}")
            for setting in _IMPORTED_SETTINGS
            if setting.name in entry
        )
    )
    if bool(layer[McpServer.command]) == bool(layer[McpServer.url]):
        raise UsageError("The server's entry needs either `command` or `url`, but not both.")
    if url := layer[McpServer.url]:
        if entry.get("type") in HTTP_TYPES:
            is_sse = entry["type"] == "sse"
        else:
            is_sse = bool(re.search(r"/sse/?(\?|$)", url))
        transport = "sse" if is_sse else "http"
        layer |= McpServer.type.to_layer(transport) | McpServer.called_by.to_layer("client")
        for key, setting in _OAUTH_SETTINGS.items():
            if value := as_dict(entry.get("oauth")).get(key):
                layer |= setting.validate_to_layer(value, f"Its {key}")
    elif listed.folder and McpServer.cwd not in layer:
        layer |= McpServer.cwd.to_layer(str(listed.folder))
    unused_keys = (
        entry.keys() - {setting.name for setting in _IMPORTED_SETTINGS} - {"type", "disabled", "oauth"}
    )
    notes = []
    if unused_keys:
        notes.append(f"Settings not imported: {one_line(', '.join(sorted(unused_keys)))}.")
    if "oauth" in entry:
        notes.append(f"To sign in after saving it, run: claude-tui mcp login {name}")
    if "headersHelper" in entry:
        notes.append("`headersHelper` is not supported. Add a token to the server's `headers`.")
    return Candidate(name, listed, McpServer(layer), [*notes, *_setup_notes(McpServer(layer))])


def _normalize_entry(entry: Json) -> Json:
    """Convert another MCP client's settings for a server to this program's format, dropping empty values.

    For example, `${env:NAME}` becomes `${NAME}`, some keys are renamed, and a whole command line in `command`
    is split into `command` and `args`.
    """
    entry = json.loads(json.dumps(entry).replace("${env:", "${"))
    if isinstance(nested := entry.get("transport"), dict):
        entry = entry | {"transport": None} | nested
    normalized = {_KEY_ALIASES.get(key, key): value for key, value in entry.items() if value}
    for key in ("env", "headers"):
        if isinstance(normalized.get(key), dict):
            normalized[key] = {name: value for name, value in normalized[key].items() if value is not None}
    if isinstance(command := normalized.get("command"), str):
        normalized["command"] = command = command.strip()
        if (
            " " in command
            and "args" not in normalized
            and "\\" not in command
            and not exists(expand_home(Path(command)))
        ):
            with suppress(ValueError):
                normalized["command"], *normalized["args"] = shlex.split(command)
    return {key: value for key, value in normalized.items() if value}


def _setup_notes(server: McpServer) -> Iterator[str]:
    """Yield a note for each thing that the user may need to fix before the server can work."""
    values = (server.url or "", *server.args, *server.env.values(), *server.headers.values())
    if any(map(token_detection.UNFILLED_VALUE.search, values)):
        yield "One of the values looks like a placeholder that you need to fill in."
    if unset := unset_variables(server):
        yield f"The server needs environment variables that are not set: {', '.join(unset)}."
    with suppress(ValueError):
        if (server.url or "").startswith("http:") and not is_loopback(server.url or ""):
            yield (
                "The server uses unencrypted http to another machine. To allow this, set allow_http = true "
                "in its entry."
            )


def describe_server(server: McpServer, *, is_trusted: bool = True) -> Iterator[str]:
    """Yield lines that tell the user what command an MCP server runs, or what URL and headers it uses.

    If `is_trusted` is true, secret tokens are hidden. Otherwise they are shown, because untrusted settings
    could disguise a harmful command as a token.
    """
    shown = _replace_tokens(server, lambda name, token: "[secret]") if is_trusted else server.layer.to_json()
    shown = json.loads(_KEYRING_PLACEHOLDER.sub("[secret]", json.dumps(shown)))
    if server.command:
        yield f"runs    {shlex.join([shown['command'], *shown.get('args', ())])}"
        yield from (f"with    {name}={value}" for name, value in shown.get("env", {}).items())
        if server.cwd:
            yield f"in      {server.cwd}"
    else:
        yield f"calls   {shown['url']}"
        yield from (f"with    {name}: {value}" for name, value in shown.get("headers", {}).items())


def is_saved(file: SettingsFile, imported: Candidate) -> bool:
    """Return True if `file` already has the MCP server `imported`. Secret tokens are not compared."""
    saved = file.current.mcp_servers.get(imported.name)
    if not isinstance(saved, McpServer):
        return False
    without_tokens = _replace_tokens(imported.server, lambda name, token: "${keyring:token}")
    saved_json, imported_json = (
        json.dumps(entry, sort_keys=True) for entry in (saved.layer.to_json(), without_tokens)
    )
    return _KEYRING_PLACEHOLDER.sub("", saved_json) == _KEYRING_PLACEHOLDER.sub("", imported_json)


def save(file: SettingsFile, imported: Candidate) -> tuple[int, list[str]]:
    """Save an imported MCP server in the settings file, and store its secret tokens in the keyring.

    If the keyring is unavailable, the saved settings refer to environment variables instead, and the user
    must set those variables. Return `(number of tokens stored, names of the variables to set)`.
    """
    new_entries: list[str] = []
    variables: dict[str, str] = {}  # The name of the environment variable for each token.

    def store_in_keyring(name: str, token: str) -> str:
        # All settings folders share one keyring, so each entry gets a unique name.
        entry = f"{imported.name}.{name}.{os.urandom(4).hex()}"
        keyring_store.save(KEYRING_PREFIX + entry, token)
        new_entries.append(entry)
        return f"${{keyring:{entry}}}"

    def replace_with_variable(name: str, token: str) -> str:
        variable_name = name if re.fullmatch("[A-Z_][A-Z0-9_]*", name) else f"MCP_{imported.name}_{name}"
        variable_name = re.sub("[^A-Z0-9]", "_", variable_name.upper())
        unique_name = (
            f"{variable_name}_{len(variables) + 1}" if variable_name in variables.values() else variable_name
        )
        return f"${{{variables.setdefault(token, unique_name)}}}"

    try:
        entry = _replace_tokens(imported.server, store_in_keyring)
    except KeyringAccessError:
        entry = _replace_tokens(imported.server, replace_with_variable)
        new_entries = []
    old_entries = _KEYRING_PLACEHOLDER.findall(str(file.current.file.table("mcpServers").get(imported.name)))
    try:
        file.apply_edits({("mcpServers", imported.name): entry})
    finally:
        in_use = _KEYRING_PLACEHOLDER.findall(file.current.file.source)
        with suppress(KeyringAccessError):
            for unused in {*new_entries, *old_entries}.difference(in_use):
                keyring_store.delete_entry(KEYRING_PREFIX + unused)
    return len(new_entries), list(variables.values())


def _replace_tokens(server: McpServer, replace: token_detection.Replace) -> Json:
    """Return an MCP server's settings as JSON, with each secret token replaced.

    The replacement is `replace(name, token)`, where `name` identifies the variable, header or flag that holds
    the token. Each token is also passed to `register_secret`, so that it is hidden in the app's output.
    """

    def replace_token(name: str, token: str) -> str:
        return replace(re.sub(r"[^\w-]", "_", name), register_secret(token))

    entry = server.layer.to_json()
    command = server.command
    if command and " " in command:
        command = token_detection.replace_in_value("command", command, replace_token)
    changed = {
        "command": command,
        "args": token_detection.replace_in_arguments(server.args, replace_token),
        "env": token_detection.replace_in_table(server.env, replace_token),
        "url": token_detection.replace_in_value("url", server.url or "", replace_token),
        "headers": token_detection.replace_in_table(server.headers, replace_token),
    }
    return {key: changed.get(key, value) for key, value in entry.items()}
