"""Reads and writes secrets in the OS keyring.

Every call has a timeout, because on headless Linux and WSL the keyring may be missing or may never answer.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

from claude_tui import threads
from claude_tui.config.fields import Profile
from claude_tui.errors import KeyringAccessError
from claude_tui.text import redact, register_secret

if TYPE_CHECKING:
    from keyring.backend import KeyringBackend

T = TypeVar("T")

SERVICE = "claude-tui"
TIMEOUT_SECONDS = 10.0
_ALTERNATIVES_HINT = (
    "Keep the key in an environment variable (--key-env) or a password manager (--key-command)."
)


def entry_name(profile: Profile) -> str:
    """Return the name of the keyring entry that holds the profile's API key or AWS access keys."""
    return profile.keyring_entry or f"profile:{profile.name}"


def load(entry: str, timeout: float | None = None) -> str | None:
    """Return the secret in a keyring entry, or None if there is none. `timeout` is in seconds."""
    value = _call_with_timeout(timeout, lambda ring: ring.get_password(SERVICE, entry))
    return register_secret(value) if value else None


def save(entry: str, value: str, timeout: float | None = None) -> None:
    """Store a secret in a keyring entry. `timeout` is in seconds."""
    register_secret(value)
    _call_with_timeout(timeout, lambda ring: ring.set_password(SERVICE, entry, value))


def delete_entry(entry: str) -> None:
    """Delete a keyring entry. An entry that does not exist is not an error."""

    def delete(ring: "KeyringBackend") -> None:
        from keyring.errors import PasswordDeleteError

        try:
            ring.delete_password(SERVICE, entry)
        except PasswordDeleteError:  # This means either that there is no such entry or that the user refused.
            if ring.get_password(SERVICE, entry) is not None:
                raise KeyringAccessError(
                    "The keyring refused to delete the key.",
                    f"Delete the entry {entry} of {SERVICE} with your keyring's own program.",
                ) from None

    _call_with_timeout(None, delete)


def _call_with_timeout(timeout: float | None, operation: Callable[["KeyringBackend"], T]) -> T:
    """Call `operation(keyring_backend)` in another thread, and return its result.

    Raise `KeyringAccessError` if the call fails or takes more than `timeout` seconds.
    """
    timeout = timeout or TIMEOUT_SECONDS
    try:
        return threads.start_in_thread(lambda: operation(_find_backend())).result(timeout)
    except KeyringAccessError:
        raise
    except TimeoutError:
        raise KeyringAccessError(
            f"The keyring did not answer within {timeout:g} s.",
            f"Unlock it and try again. {_ALTERNATIVES_HINT}",
        ) from None
    except Exception as error:  # Each keyring backend raises its own exception types.
        raise KeyringAccessError(
            f"The keyring failed: {redact(str(error)) or type(error).__name__}", _ALTERNATIVES_HINT
        ) from None


def _find_backend() -> "KeyringBackend":
    """Return a keyring backend that stores secrets safely, or raise `KeyringAccessError` if there is none."""
    import keyring

    default = keyring.get_keyring()
    # The `null` backend only pretends to save, and the first choice of keyrings.alt is a plain file.
    unsafe_modules = ("keyring.backends.fail", "keyring.backends.null", "keyrings.alt")
    candidates: list[KeyringBackend] = getattr(default, "backends", [default])
    for backend in candidates:
        if not type(backend).__module__.startswith(unsafe_modules):
            return backend
    raise KeyringAccessError("This machine has no keyring.", _ALTERNATIVES_HINT)
