"""Turns an MCP server's settings into a command or URL, with variables and tokens filled in."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import urlsplit

from claude_tui.auth import keyring_store
from claude_tui.config import validators
from claude_tui.config.environment import get_variable
from claude_tui.config.fields import McpServer
from claude_tui.errors import UsageError
from claude_tui.file_utils import expand_home
from claude_tui.text import redact, register_secret, sha256_hex
from claude_tui.tools.mcp import token_detection
from claude_tui.wire.proxy_and_tls import is_loopback

KEYRING_PREFIX = "mcp:"
_PLACEHOLDER = re.compile(r"\$\{(?:keyring:([^{}]+)|(\w+)(?::-((?:\$\{[^{}]*+\}|(?!\$\{)[^}])*+))?)\}")


@dataclass(frozen=True)
class Command:
    """The command that starts a local MCP server, which communicates over standard input and output."""

    program: str
    args: tuple[str, ...] = field(default=(), repr=False)
    env: tuple[tuple[str, str], ...] = field(default=(), repr=False)
    cwd: str | None = None


@dataclass(frozen=True)
class Address:
    """The URL and headers for reaching an MCP server over HTTP."""

    url: str = field(repr=False)
    headers: tuple[tuple[str, str], ...] = field(default=(), repr=False)
    is_sse: bool = False

    @property
    def has_own_token(self) -> bool:
        """True if the server's entry gives a token, so that OAuth is not used."""
        return any(name.lower() == "authorization" for name, _ in self.headers)

    @property
    def host(self) -> str:
        return urlsplit(self.url).netloc


LaunchConfig = Command | Address


def sign_in_record_path(root: Path, address: Address) -> Path:
    """Return the path of the file that exists while the user is signed in to a server with OAuth."""
    return root / sha256_hex(address.url.encode())[:32] / "sign-in.json"


def build_launch_config(name: str, server: McpServer) -> LaunchConfig:
    """Return the command or address of an MCP server, with its `${...}` placeholders filled in.

    Any access token in the result is registered as a secret. If the server's output later contains that
    token, it is redacted. This may read the keyring, so call it off the event loop."""

    def fill(value: str) -> str:
        return _fill_placeholders(value, name)

    def fill_path(value: str) -> str:
        value = fill(value)
        if value.startswith("~"):
            return str(expand_home(Path(value)))
        return value

    if server.command:
        args = token_detection.replace_in_arguments(
            [fill(argument) for argument in server.args], _register_secret
        )
        env = token_detection.replace_in_table(
            {key: fill(value) for key, value in server.env.items()}, _register_secret
        )
        program = fill_path(server.command)
        cwd = fill_path(server.cwd) if server.cwd else server.cwd
        return Command(program, tuple(args), tuple(env.items()), cwd)
    headers = token_detection.replace_in_table(
        {key: fill(value).strip() for key, value in server.headers.items()}, _register_secret
    )
    if token := bearer_token(name, server):
        headers["authorization"] = f"Bearer {token}"
    url = token_detection.replace_in_value("url", fill(server.url or ""), _register_secret)
    _validate_address(name, url, headers, server.allow_http)
    return Address(url, tuple(headers.items()), server.type == "sse")


def register_tokens(server: McpServer) -> None:
    """Find the secret tokens in an MCP server's settings, and register them so that they are redacted.

    This neither starts the server nor opens the keyring, so it misses tokens that are kept in the keyring.
    """

    def fill_known_variables(value: str) -> str:
        return _PLACEHOLDER.sub(lambda match: _read_variable(match[2] or "") or match[0], value)

    token_detection.replace_in_arguments(
        [fill_known_variables(value) for value in (server.url or "", *server.args)], _register_secret
    )
    token_detection.replace_in_table(
        {key: fill_known_variables(value) for key, value in (*server.env.items(), *server.headers.items())},
        _register_secret,
    )
    for variable in (server.token_env, server.client_secret_env):
        register_secret(get_variable(variable or "") or "")


def unset_variables(server: McpServer) -> list[str]:
    """Return the names of the unset environment variables that a server's `${VAR}` placeholders need.

    A placeholder with a default value, as in `${VAR:-default}`, does not need its variable.
    """
    required = (match[2] for match in _PLACEHOLDER.finditer(str(server.layer.to_json())) if match[3] is None)
    return [name for name in dict.fromkeys(required) if name and name not in os.environ]


def _read_variable(name: str) -> str:
    """Return the value of an environment variable, or "" if it is unset.

    Any access token in the value is remembered, so that it can be redacted from later output.
    """
    return token_detection.replace_in_value(name, os.environ.get(name, ""), _register_secret)


def bearer_token(name: str, server: McpServer) -> str | None:
    """Return the value of the environment variable that the server's `token_env` setting names.

    Return None if the server has no `token_env`. Raise `UsageError` if the variable is unset or empty. `name`
    is the server's name, for the error message.
    """
    if not server.token_env:
        return None
    if not (token := get_variable(server.token_env)):
        raise _unset_variable_error(name, server.token_env)
    return register_secret(token)


def _register_secret(name: str, token: str) -> str:
    """Register `token` as a secret to redact from output, and return it unchanged.

    This is a callback for the functions in `token_detection`. They also pass `name`, which is not used
    here."""
    return register_secret(token)


def _fill_placeholders(value: str, server_name: str) -> str:
    """Replace the `${VAR}`, `${VAR:-default}` and `${keyring:entry}` placeholders in `value`.

    Raise `UsageError` if a required variable or keyring entry is missing.
    """

    def look_up(match: re.Match[str]) -> str:
        entry, name, default = match.groups()
        if entry:
            if (token := keyring_store.load(KEYRING_PREFIX + entry)) is None:
                raise UsageError(
                    f"The token {entry} of the MCP server {server_name} is not in the keyring.",
                    f"Import it again: claude-tui mcp import --only {server_name}",
                )
            return token
        if default is not None and not os.environ.get(name):
            return _fill_placeholders(default, server_name)
        if name not in os.environ:
            raise _unset_variable_error(server_name, name)
        return _read_variable(name)

    return _PLACEHOLDER.sub(look_up, value)


def _validate_address(name: str, url: str, headers: dict[str, str], allow_http: bool) -> None:
    """Raise `UsageError` if the URL or the headers of the MCP server `name` are invalid.

    An unencrypted `http:` URL is also an error, unless it points to this machine or `allow_http` is true.
    """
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


def _unset_variable_error(server_name: str, name: str) -> UsageError:
    return UsageError(f"The MCP server {server_name} needs the variable {name}, which is not set.")
