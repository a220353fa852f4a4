"""API keys and other fixed tokens, read from the keyring, a variable or a command, or typed by the user."""

import re
import threading
import time
from collections.abc import Callable

from claude_tui.auth import credential_commands, keyring_store
from claude_tui.auth.credential import Credential, ShowLine, is_unauthenticated
from claude_tui.config.environment import get_variable
from claude_tui.config.fields import Profile
from claude_tui.errors import AppError, CredentialError, RequestError, UsageError
from claude_tui.text import register_secret
from claude_tui.wire.http_request import HttpRequest

# The prefixes of Claude API keys, which must not be sent to other platforms.
CLAUDE_API_KEY_PREFIXES = ("sk-ant-api", "sk-ant-oat", "sk-ant-admin")
# The headers that carry the key, for each value of the `key_header` setting.
KEY_HEADERS = {
    "bearer": ("authorization",),
    "x-api-key": ("x-api-key",),
    "both": ("authorization", "x-api-key"),
}


def clean_key(key: str, origin: str) -> str:
    """Return the API key without surrounding whitespace or a byte order mark.

    Also tell `redact` to hide the API key from now on. Raise `UsageError` if the API key is empty or has
    invalid characters. The error message starts with `origin`, which says where the API key came from.
    """
    key = register_secret(key.strip().removeprefix("\ufeff"))
    if not re.fullmatch(r"[!-~]+", key):
        raise UsageError(f"{origin} is empty, or contains spaces, line breaks or other invalid characters.")
    return key


class ApiKey(Credential):
    """A credential that authenticates each request with an API key or a token in an HTTP header."""

    def __init__(self, source: str, read: Callable[[], str], seconds: int | None = None) -> None:
        """Create the credential. `read` returns the API key, and is not called until the API key is needed.

        The API key is then cached. If `seconds` is given, the cached value expires after that time. `source`
        is text for the user that says where the API key comes from.
        """
        self.source = source
        self.fix_hint = f"Check the {source}: it may be mistyped, revoked, expired or for another platform."
        self.header_names: tuple[str, ...] = KEY_HEADERS["bearer"]
        self.allows_claude_api_key = False
        self._read = read
        self._max_age_seconds = seconds
        self._value: str | None = None
        self._read_at = 0.0
        self._lock = threading.Lock()

    def value(self) -> str:
        """Return the key, reading it first if it is not cached or the cached value has expired."""
        with self._lock:
            if self._value is None or (
                self._max_age_seconds and time.time() > self._read_at + self._max_age_seconds
            ):
                self._value = self._read()
                self._read_at = time.time()
            return self._value

    @property
    def is_cached(self) -> bool:
        return self._value is not None and not self._max_age_seconds

    def headers(self, request: HttpRequest) -> dict[str, str]:
        key = clean_key(self.value(), f"The {self.source}")
        if key.startswith(CLAUDE_API_KEY_PREFIXES) and not self.allows_claude_api_key:
            raise UsageError(
                f"The {self.source} is a Claude API key, which works only on the anthropic platform. The "
                "key was not sent.",
                "Create a key in this cloud's own console, or sign in with its native credentials.",
            )
        return {name: f"Bearer {key}" if name == "authorization" else key for name in self.header_names}

    def renew(self, error: AppError, show: ShowLine) -> bool:
        expired = isinstance(error, RequestError) and error.status == 403 and error.mentions("expired")
        rejected_key = self._value
        self._value = None
        return (is_unauthenticated(error) or expired) and self.value() != rejected_key


def from_variable(*names: str) -> ApiKey | None:
    """Return the key from the first of the environment variables `names` that is set, or None."""
    name = next(filter(get_variable, names), None)
    return _variable_key(name) if name else None


def from_command(command: str, setting: str, seconds: int | None = None) -> ApiKey:
    """Return an API key that is read from the output of `command`, and read again once it is `seconds` old.

    `setting` is the name of the setting that holds the command, for use in error messages.
    """
    source = f"{setting.partition('_')[0]} from {setting}"
    return ApiKey(source, lambda: credential_commands.run_and_capture(command, setting), seconds)


def from_profile(profile: Profile) -> ApiKey | None:
    """Return the API key that the profile's own settings point to, or None if they name no key.

    Environment variables such as ANTHROPIC_API_KEY are ignored, unless the profile names the variable.
    """
    if typed := profile.typed_key:
        return ApiKey("key typed for this run", lambda: typed)
    if profile.key_command:
        return from_command(profile.key_command, "key_command", profile.key_seconds)
    if profile.key_env:
        return _variable_key(profile.key_env)
    if profile.keyring:
        return ApiKey("key from the keyring", lambda: load_stored_secret(profile))
    return None


def load_stored_secret(profile: Profile) -> str:
    """Read the profile's secret from the keyring, or raise `CredentialError` if there is none."""
    if value := keyring_store.load(keyring_store.entry_name(profile)):
        return value
    raise CredentialError(
        f"The keyring has no key for the profile {profile.name}.",
        f"Store one with `claude-tui profile add {profile.name} --key-stdin`.",
    )


def _variable_key(name: str) -> ApiKey:
    def read() -> str:
        if value := get_variable(name):
            return value
        raise UsageError(f"The variable {name}, which should contain the key, is not set.")

    return ApiKey(f"key from {name}", read)
