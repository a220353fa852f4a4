"""A server's entry with its variables and tokens filled in."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import urlsplit

from claude_tui.auth import keyring_store
from claude_tui.config import validators
from claude_tui.config.environment import variable
from claude_tui.config.fields import McpServer
from claude_tui.errors import UsageError
from claude_tui.file_utils import expanded
from claude_tui.text import redact, secret
from claude_tui.tools.mcp import token_detection
from claude_tui.wire.proxy_and_tls import is_loopback

KEYRING_PREFIX = "mcp:"
_PLACEHOLDER = re.compile(r"\$\{(?:keyring:([^{}]+)|(\w+)(?::-((?:\$\{[^{}]*+\}|(?!\$\{)[^}])*+))?)\}")


@dataclass(frozen=True)
class Command:
    program: str
    args: tuple[str, ...] = field(default=(), repr=False)
    env: tuple[tuple[str, str], ...] = field(default=(), repr=False)
    cwd: str | None = None


@dataclass(frozen=True)
class Address:
    url: str = field(repr=False)
    headers: tuple[tuple[str, str], ...] = field(default=(), repr=False)
    is_sse: bool = False

    @property
    def host(self) -> str:
        return urlsplit(self.url).netloc


LaunchConfig = Command | Address


def launch_of(name: str, server: McpServer) -> LaunchConfig:
    """Blocks. Each token in it is remembered, so that the server cannot hand it on."""

    def filled(value: str) -> str:
        return _filled(value, name)

    def path(value: str) -> str:
        return str(expanded(Path(value))) if (value := filled(value)).startswith("~") else value

    if server.command:
        args = token_detection.in_arguments([filled(each) for each in server.args], _remember)
        env = token_detection.in_table({key: filled(value) for key, value in server.env.items()}, _remember)
        return Command(path(server.command), tuple(args), tuple(env.items()), server.cwd and path(server.cwd))
    headers = token_detection.in_table(
        {key: filled(value).strip() for key, value in server.headers.items()}, _remember
    )
    if token := bearer_token(name, server):
        headers["authorization"] = f"Bearer {token}"
    url = token_detection.in_value("url", filled(server.url or ""), _remember)
    _check(name, url, headers, server.allow_http)
    return Address(url, tuple(headers.items()), server.type == "sse")


def remember_tokens(server: McpServer) -> None:
    """Those that it would be given, as far as they are known without starting it or opening the keyring."""

    def known(value: str) -> str:
        return _PLACEHOLDER.sub(lambda found: _of_a_variable(found[2] or "") or found[0], value)

    token_detection.in_arguments([known(each) for each in (server.url or "", *server.args)], _remember)
    token_detection.in_table(
        {key: known(value) for key, value in (*server.env.items(), *server.headers.items())}, _remember
    )
    secret(variable(server.token_env or "") or "")


def unset_variables(server: McpServer) -> list[str]:
    named = (found[2] for found in _PLACEHOLDER.finditer(str(server.layer.to_json())) if found[3] is None)
    return [name for name in dict.fromkeys(named) if name and name not in os.environ]


def _of_a_variable(name: str) -> str:
    return token_detection.in_value(name, os.environ.get(name, ""), _remember)


def bearer_token(name: str, server: McpServer) -> str | None:
    if not server.token_env:
        return None
    if not (token := variable(server.token_env)):
        raise _unset(name, server.token_env)
    return secret(token)


def _remember(name: str, token: str) -> str:
    return secret(token)


def _filled(value: str, server_name: str) -> str:
    def look_up(found: re.Match[str]) -> str:
        entry, name, default = found.groups()
        if entry:
            if (token := keyring_store.load(KEYRING_PREFIX + entry)) is None:
                raise UsageError(
                    f"The token {entry} of the MCP server {server_name} is not in the keyring.",
                    f"Import it again: claude-tui mcp import --only {server_name}",
                )
            return token
        if default is not None and not os.environ.get(name):
            return _filled(default, server_name)
        if name not in os.environ:
            raise _unset(server_name, name)
        return _of_a_variable(name)

    return _PLACEHOLDER.sub(look_up, value)


def _check(name: str, url: str, headers: dict[str, str], allow_http: bool) -> None:
    try:
        validators.url("https", "http")(re.split("[?#]", url)[0])
    except ValueError as error:
        raise UsageError(f"The url of the MCP server {name}, {redact(url)}, {error}.") from None
    try:
        validators.table_of(validators.header_value)(headers)
    except ValueError as error:
        raise UsageError(f"A header of the MCP server {name} {error}.") from None
    if url.lower().startswith("http:") and not allow_http and not is_loopback(url):
        raise UsageError(
            f"The MCP server {name} is plain http, so its headers and results would travel unencrypted.",
            "Use https, or set allow_http = true in its entry.",
        )


def _unset(server_name: str, name: str) -> UsageError:
    return UsageError(f"The MCP server {server_name} needs the variable {name}, which is not set.")
