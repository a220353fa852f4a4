"""The errors that a user may see. Each one says what failed and what to do next."""

from collections.abc import Mapping
from typing import Any


class AppError(Exception):
    """An expected failure, which is shown to the user without a traceback.

    `message` says what went wrong. `hint` is optional advice on how to fix it.
    """

    exit_status = 1

    def __init__(self, message: str, hint: str = "") -> None:
        super().__init__(message)
        self.message = message
        self.hint = hint

    def __str__(self) -> str:
        return f"{self.message}\n{self.hint}".strip()


class UsageError(AppError):
    """The command or the settings are wrong, so no request was sent."""

    exit_status = 2


class StoreError(AppError):
    """The database could not be read or written."""


class KeyringAccessError(AppError):
    """The system has no keyring (password store), or the keyring did not respond."""


class CredentialError(AppError):
    """A credential could not be obtained."""


class RequestError(AppError):
    """A request failed on the network or was rejected by the server."""

    def __init__(
        self,
        message: str,
        hint: str = "",
        *,
        status: int | None = None,
        kind: str = "",
        details: Mapping[str, Any] | None = None,
        retryable: bool = False,
        retry_after: float | None = None,
    ) -> None:
        super().__init__(message, hint)
        self.status = status
        self.kind = kind
        self.details = details or {}
        self.retryable = retryable
        self.retry_after = retry_after
        self.request_ids: dict[str, str] = {}

    def mentions(self, *phrases: str) -> bool:
        """Return whether the error's kind or message contains any of the phrases, ignoring case."""
        text = f"{self.kind} {self.message}".lower()
        return any(phrase.lower() in text for phrase in phrases)

    def __str__(self) -> str:
        ids = " · ".join(f"{header}: {value}" for header, value in self.request_ids.items())
        return f"{super().__str__()}\n{ids}".strip()


class Terminated(BaseException):
    """Raised to exit after a signal such as SIGTERM, once the program has stopped and saved its work."""

    def __init__(self, exit_status: int) -> None:
        self.exit_status = exit_status
