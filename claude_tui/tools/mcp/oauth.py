"""Signs in to MCP servers with OAuth, and keeps their tokens.

The `mcp` package runs the protocol, refreshes the tokens and shares them safely between processes. Each
server has a folder of its own, with a record of the sign-in and a token file. The token file is encrypted
with a key that is kept in the keyring. Import this module off the event loop.
"""

import json
import secrets
import shutil
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path

import httpx2
from mcp.client import oauth

from claude_tui.auth import keyring_store
from claude_tui.config.environment import get_variable
from claude_tui.config.fields import McpServer
from claude_tui.errors import AppError, KeyringAccessError, UsageError
from claude_tui.file_utils import atomic_writer, ensure_private_folder, lock_file
from claude_tui.json_values import as_dict
from claude_tui.text import one_line, redact, register_secret
from claude_tui.threads import in_thread
from claude_tui.tools.mcp.launch_config import Address, sign_in_record_path
from claude_tui.tools.mcp.server_status import NoKeyringError, SignInRequiredError
from claude_tui.wire.proxy_and_tls import NetworkSettings, describe_root_cause, is_loopback

_KEY_ENTRY = "mcp-sign-in-key"
_CLIENT_NAME = "claude-tui"
_USER_ID = "local"
_PASTE_PORT = 53682  # Nothing listens there. The user copies the address from the browser.
_REQUEST_SECONDS = 30


@dataclass
class _Record:
    """What is saved about a sign-in, apart from its tokens."""

    is_encrypted: bool = True
    signed_in_at: float = 0
    issuer: str | None = None  # The only authorization server that gets the entry's client ID and secret.
    wanted_scope: str = ""  # Permissions that the server has asked for after the first sign-in.


class _RedactingStore(oauth.FileOAuthStore):
    """A token file that registers every token that passes through it as a secret."""

    async def get(self, key: oauth.StoreKey) -> str | None:
        return _register_secrets(await super().get(key))

    async def compare_and_set(
        self, key: oauth.StoreKey, expected: str | None, value: str | None, ttl: int | None
    ) -> bool:
        return await super().compare_and_set(key, expected, _register_secrets(value), ttl)


def _register_secrets(stored: str | None) -> str | None:
    def register(fields: dict[str, object]) -> None:
        for name in ("access_token", "refresh_token", "id_token", "client_secret"):
            if isinstance(value := fields.get(name), str):
                register_secret(value)

    with suppress(ValueError):
        json.loads(stored or "null", object_hook=register)
    return stored


class Account:
    """The user's sign-in to one MCP server. Creating it reads the keyring, so do that off the event loop."""

    def __init__(
        self, name: str, entry: McpServer, address: Address, root: Path, *, is_encrypted: bool | None = None
    ) -> None:
        """Open the saved sign-in. For a new sign-in, give `is_encrypted`."""
        self._name, self._entry, self._url = name, entry, address.url
        self._record_path = sign_in_record_path(root, address)
        self._record = _Record()
        with suppress(OSError, ValueError, TypeError):
            self._record = _Record(**as_dict(json.loads(self._record_path.read_bytes())))
        if is_encrypted is not None:
            self._record.is_encrypted = is_encrypted
        key = (
            _encryption_key(name, root, may_create=is_encrypted is not None)
            if self._record.is_encrypted
            else None
        )
        ensure_private_folder(self._record_path.parent)
        self._store = _RedactingStore(self._store_folder(self._record.is_encrypted), encryption_key=key)
        self._network = NetworkSettings()
        self._ssl_context = self._network.create_ssl_context()

    @property
    def signed_in_at(self) -> float:
        return self._record.signed_in_at

    def _store_folder(self, is_encrypted: bool) -> Path:
        return self._record_path.with_name("encrypted" if is_encrypted else "unencrypted")

    @property
    def auth(self) -> oauth.UserAuth:
        """The object that adds the access token to a request, and refreshes it. It never opens a browser."""
        entry, issuer = self._entry, self._record.issuer
        client = None
        if entry.client_id and issuer:
            secret = register_secret(get_variable(entry.client_secret_env or "") or "") or None
            client = oauth.RegisteredClient(issuer=issuer, client_id=entry.client_id, client_secret=secret)
        settings = oauth.ServerSettings(
            client=client,
            redirect_uri=f"http://localhost:{entry.callback_port}/callback" if entry.callback_port else None,
            allow_fixed_redirect_uri=bool(entry.callback_port),
            allow_insecure_http=entry.allow_http,
        )
        app = oauth.OAuthApp(
            _CLIENT_NAME,
            store=self._store,
            server_settings={self._url: settings},
            http_client_factory=self._create_http_client,
        )
        return app.auth(self._url, user_id=_USER_ID)

    def _create_http_client(self) -> httpx2.AsyncClient:
        return httpx2.AsyncClient(
            transport=_RoutingTransport(self), timeout=_REQUEST_SECONDS, trust_env=False
        )

    def transport_for(self, url: str) -> httpx2.AsyncHTTPTransport:
        proxy = None if is_loopback(url) else self._network.proxy_for(url)
        return httpx2.AsyncHTTPTransport(verify=self._ssl_context, proxy=proxy)

    async def access_token(self) -> str:
        with self._translate_errors():
            return await self.auth.get_access_token()

    async def sign_in_with_browser(self, open_url: Callable[[str], Awaitable[object]]) -> None:
        """Call `open_url`, and wait until the browser comes back to this machine."""
        with self._translate_errors():
            challenge = await self._prepare_sign_in()
            await oauth.authorize_in_browser(self.auth, challenge, open_url=open_url)
        await in_thread(self._save_sign_in)

    async def sign_in_by_pasting(self, ask_for_address: Callable[[str], Awaitable[str]]) -> None:
        """Call `ask_for_address` with a link. It returns the address at which the user's browser ended up."""
        with self._translate_errors():
            challenge = await self._prepare_sign_in()
            session_id = secrets.token_hex(16)
            callback = f"http://127.0.0.1:{_PASTE_PORT}/{{issuer_hash}}/callback"
            request = await self.auth.start_authorization(
                challenge, session_id=session_id, redirect_uri=None if self._entry.callback_port else callback
            )
            pasted = "".join((await ask_for_address(request.url)).split()).strip("\"'<>")
            if "state=" not in pasted or pasted == request.url:
                raise UsageError(
                    "That is not the address that the browser ended up at, so you are not signed in.",
                    "Try again, and copy the whole address after you have approved the access.",
                )
            address = pasted if "://" in pasted.partition("?")[0] else f"http://{pasted}"
            await self.auth.finish_authorization(address, session_id=session_id)
        await in_thread(self._save_sign_in)

    async def _prepare_sign_in(self) -> oauth.Challenge | None:
        """Find the authorization server if needed. Return any request for more permissions."""
        if self._entry.client_id and not self._record.issuer:
            self._record.issuer = (await self.auth.discover()).authorization_server.issuer
        params = {"error": "insufficient_scope", "scope": self._record.wanted_scope}
        return oauth.Challenge(server_url=self._url, params=params) if self._record.wanted_scope else None

    def _save_sign_in(self) -> None:
        self._record.signed_in_at = time.time()
        self._save_record()
        shutil.rmtree(self._store_folder(not self._record.is_encrypted), ignore_errors=True)

    def add_wanted_scope(self, scope: str) -> None:
        """Save permissions that later sign-ins should ask for. Call this off the event loop."""
        self._record.wanted_scope = " ".join(dict.fromkeys(f"{self._record.wanted_scope} {scope}".split()))
        self._save_record()

    def _save_record(self) -> None:
        with atomic_writer(self._record_path) as file:
            file.write(json.dumps(asdict(self._record)).encode())

    async def revoke(self) -> bool:
        """Ask the server to revoke the tokens, and return whether it has."""
        with self._translate_errors():
            return await self.auth.delete_tokens()

    @contextmanager
    def _translate_errors(self) -> Iterator[None]:
        try:
            yield
        except oauth.AuthorizationRequiredError:
            raise SignInRequiredError(self._name) from None
        except oauth.PreRegistrationRequiredError as error:
            raise UsageError(
                f"The MCP server {self._name} accepts only apps that are registered with {error.issuer}.",
                "Register one there, and set client_id and callback_port in the server's entry.",
            ) from None
        except oauth.OAuthError as error:
            if error.reason == "access_denied":
                raise AppError(f"The access was denied, so you are not signed in to {self._name}.") from None
            cause = describe_root_cause(error.__cause__) if error.__cause__ else ""
            reason = one_line(redact(f"{str(error).rstrip('.')}{f' ({cause})' if cause else ''}"), 500)
            raise AppError(f"The sign-in to the MCP server {self._name} failed: {reason}.") from None


class _RoutingTransport(httpx2.AsyncBaseTransport):
    """Sends each request through the proxy for its own host, as the authorization server is another host."""

    def __init__(self, account: Account) -> None:
        self._account = account
        self._transports: list[httpx2.AsyncHTTPTransport] = []

    async def handle_async_request(self, request: httpx2.Request) -> httpx2.Response:
        self._transports.append(self._account.transport_for(str(request.url)))
        return await self._transports[-1].handle_async_request(request)

    async def aclose(self) -> None:
        while self._transports:
            await self._transports.pop().aclose()


def _encryption_key(server_name: str, root: Path, *, may_create: bool) -> str:
    """Return the key that encrypts all token files. Two windows must not each create their own."""
    try:
        with lock_file(ensure_private_folder(root) / "key"):
            if key := keyring_store.load(_KEY_ENTRY):
                return key
            key = secrets.token_hex(32)
            if may_create:  # Otherwise this key reads no tokens, and the user is asked to sign in again.
                keyring_store.save(_KEY_ENTRY, key)
            return key
    except KeyringAccessError as error:
        raise NoKeyringError(
            f"The tokens of MCP servers are protected by the keyring. {error.message}",
            "To keep them in a private file without encryption, run: "
            f"claude-tui mcp login {server_name} --no-keyring",
        ) from None
