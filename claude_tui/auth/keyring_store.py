"""Reads and writes secrets in the OS keyring.

Every call has a timeout, because on headless Linux and WSL the keyring may be missing or may never answer.
"""

import os
import sys
from collections.abc import Callable
from concurrent.futures import wait
from contextlib import suppress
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
_KEYCHAIN_NOTICE_SECONDS = 2.0
_KEYCHAIN_TIMEOUT_SECONDS = 120.0
_KEYCHAIN_NOTICE = (
    "Waiting for the macOS Keychain. If it asks for permission in another window, answer there."
)
# Windows stores at most 2,560 bytes of UTF-16 in one entry. A longer secret is split over several entries,
# and the main entry then holds "claude-tui-parts:ID:COUNT".
_WINDOWS_PART_LENGTH = 1_280
_PARTS_PREFIX = "claude-tui-parts:"
_ALTERNATIVES_HINT = (
    "Keep the key in an environment variable (--key-env) or a password manager (--key-command)."
)


def ignore_notice(text: str) -> None:
    pass


# Called on another thread with a message for the user, when the keyring is probably waiting for them.
on_slow_access: Callable[[str], object] = ignore_notice


def entry_name(profile: Profile) -> str:
    """Return the name of the keyring entry that holds the profile's API key or AWS access keys."""
    return profile.keyring_entry or f"profile:{profile.name}"


def load(entry: str, timeout: float | None = None) -> str | None:
    """Return the secret in a keyring entry, or None if there is none. `timeout` is in seconds."""

    def read(ring: "KeyringBackend") -> str | None:
        value = ring.get_password(SERVICE, entry)
        parts = [ring.get_password(SERVICE, name) for name in _part_entries(entry, value)]
        if not parts:
            return value
        return "".join(filter(None, parts)) if all(parts) else None

    value = _call_with_timeout(timeout, read)
    return register_secret(value) if value else None


def save(entry: str, value: str, timeout: float | None = None) -> None:
    """Store a secret in a keyring entry. `timeout` is in seconds."""
    register_secret(value)

    def write(ring: "KeyringBackend") -> None:
        if sys.platform == "win32":
            _write_in_parts(ring, entry, value)
        else:
            ring.set_password(SERVICE, entry, value)

    _call_with_timeout(timeout, write)


def _write_in_parts(ring: "KeyringBackend", entry: str, value: str) -> None:
    """Store a secret, split over several entries if it is too long for one.

    The new parts get new names, and the main entry is changed last. So a failure leaves the old secret whole.
    """
    old_parts = _part_entries(entry, ring.get_password(SERVICE, entry))
    parts = [
        value[start : start + _WINDOWS_PART_LENGTH] for start in range(0, len(value), _WINDOWS_PART_LENGTH)
    ]
    if len(parts) > 1:
        value = f"{_PARTS_PREFIX}{os.urandom(4).hex()}:{len(parts)}"
        for name, part in zip(_part_entries(entry, value), parts, strict=True):
            ring.set_password(SERVICE, name, part)
    ring.set_password(SERVICE, entry, value)
    _delete_parts(ring, old_parts)


def _part_entries(entry: str, stored: str | None) -> list[str]:
    """Return the names of the entries that hold the parts of a secret, or [] if the secret is not split.

    `stored` is the value of the secret's main entry.
    """
    if not (stored and stored.startswith(_PARTS_PREFIX)):
        return []
    version, _, count = stored.removeprefix(_PARTS_PREFIX).partition(":")
    return [f"{entry}:part:{version}:{index}" for index in range(int(count))]


def _delete_parts(ring: "KeyringBackend", names: list[str]) -> None:
    from keyring.errors import PasswordDeleteError

    for name in names:
        with suppress(PasswordDeleteError):
            ring.delete_password(SERVICE, name)


def delete_entry(entry: str) -> None:
    """Delete a keyring entry. An entry that does not exist is not an error."""

    def delete(ring: "KeyringBackend") -> None:
        from keyring.errors import PasswordDeleteError

        if sys.platform == "win32":
            _delete_parts(ring, _part_entries(entry, ring.get_password(SERVICE, entry)))
        try:
            ring.delete_password(SERVICE, entry)
        except PasswordDeleteError:  # This means either that there is no such entry or that the user refused.
            if ring.get_password(SERVICE, entry) is not None:
                raise KeyringAccessError(
                    "Could not delete the key from the keyring.",
                    f"Delete the entry {entry} (service {SERVICE}) in your system's keyring app.",
                ) from None

    _call_with_timeout(None, delete)


def _call_with_timeout(timeout: float | None, operation: Callable[["KeyringBackend"], T]) -> T:
    """Call `operation(keyring_backend)` in another thread, and return its result.

    Raise `KeyringAccessError` if the call fails or takes more than `timeout` seconds.
    """
    timeout = timeout or TIMEOUT_SECONDS
    call = threads.start_in_thread(lambda: operation(_find_backend()))
    if sys.platform == "darwin" and not wait([call], _KEYCHAIN_NOTICE_SECONDS).done:
        # The Keychain shows a dialog, and the user needs time to find it and to type a password.
        on_slow_access(_KEYCHAIN_NOTICE)
        timeout = _KEYCHAIN_TIMEOUT_SECONDS
    try:
        return call.result(timeout)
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
