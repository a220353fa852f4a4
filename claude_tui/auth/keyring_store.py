"""The OS keyring, with a deadline: on headless Linux and WSL it may be missing or never answer."""

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

from claude_tui import threads
from claude_tui.config.fields import Profile
from claude_tui.errors import KeyringAccessError
from claude_tui.text import redact, secret

if TYPE_CHECKING:
    from keyring.backend import KeyringBackend

T = TypeVar("T")

SERVICE = "claude-tui"
DEADLINE_SECONDS = 10.0
_ALTERNATIVES = "Keep the key in an environment variable (--key-env) or a password manager (--key-command)."


def entry_of(profile: Profile) -> str:
    return profile.keyring_entry or f"profile:{profile.name}"


def load(entry: str, deadline: float | None = None) -> str | None:
    value = _within(deadline, lambda ring: ring.get_password(SERVICE, entry))
    return secret(value) if value else None


def save(entry: str, value: str, deadline: float | None = None) -> None:
    secret(value)
    _within(deadline, lambda ring: ring.set_password(SERVICE, entry, value))


def forget(entry: str) -> None:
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

    _within(None, delete)


def _within(deadline: float | None, use: Callable[["KeyringBackend"], T]) -> T:
    deadline = deadline or DEADLINE_SECONDS
    try:
        return threads.start(lambda: use(_backend())).result(deadline)
    except KeyringAccessError:
        raise
    except TimeoutError:
        raise KeyringAccessError(
            f"The keyring did not answer within {deadline:g} s.", f"Unlock it and try again. {_ALTERNATIVES}"
        ) from None
    except Exception as error:  # each backend raises errors of its own
        raise KeyringAccessError(
            f"The keyring failed: {redact(str(error)) or type(error).__name__}", _ALTERNATIVES
        ) from None


def _backend() -> "KeyringBackend":
    import keyring

    chosen = keyring.get_keyring()
    # `null` pretends to save, and keyrings.alt's first choice is a plain file.
    unfit = ("keyring.backends.fail", "keyring.backends.null", "keyrings.alt")
    candidates: list[KeyringBackend] = getattr(chosen, "backends", [chosen])
    for backend in candidates:
        if not type(backend).__module__.startswith(unfit):
            return backend
    raise KeyringAccessError("This machine has no keyring.", _ALTERNATIVES)
