"""What every way of signing in has in common."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from claude_tui.errors import AppError, RequestError
from claude_tui.text import secret
from claude_tui.wire.http_request import HttpRequest

ShowLine = Callable[[str], None]
"""Takes a line of a sign-in command's output, for the user to see."""


OAUTH_BETA = "oauth-2025-04-20"


class Credential:
    """Making one does no I/O. Its methods may block, so they run off the event loop.

    This base sends nothing, for gateways that add the credential themselves.
    """

    source = "no credential"  # which one it is and where it came from, never its value
    cure = ""  # what to do when the server refuses it
    remark: str | None = None  # what the user should know of the choice
    betas: tuple[str, ...] = ()

    @property
    def is_at_hand(self) -> bool:
        """Whether `headers` would return at once."""
        return False

    def headers(self, call: HttpRequest) -> dict[str, str]:
        return {}

    def renew(self, error: AppError, show: ShowLine) -> bool:
        """Forget what is cached after a refusal. True if one more try may succeed."""
        return False

    def project(self) -> str | None:
        """The cloud project that the credential belongs to, if it says."""
        return None


class CustomHeader(Credential):
    """The custom headers hold the credential, so there is nothing to add."""

    source = "credential from a custom header"
    cure = "Check ANTHROPIC_CUSTOM_HEADERS, or the profile's headers."


def is_unauthenticated(error: AppError) -> bool:
    return isinstance(error, RequestError) and error.status == 401


@dataclass(frozen=True)
class Token:
    value: str = field(repr=False)
    expires_at: float


class ExpiringToken(Credential):
    """A bearer token that is renewed ahead of its end, one renewal at a time."""

    TRY_SECONDS = 120  # with less left, renew if possible
    MUST_SECONDS = 30  # with less left, renew or fail
    PAUSE_SECONDS = 5

    def __init__(self) -> None:
        self.refused: str | None = None  # the last token that the server turned down
        self._token: Token | None = None
        self._failed_at = 0.0
        self._lock = threading.Lock()

    def obtain(self) -> Token:
        raise NotImplementedError

    def headers(self, call: HttpRequest) -> dict[str, str]:
        with self._lock:
            return {"authorization": f"Bearer {secret(self._current().value)}"}

    def _current(self) -> Token:
        left = self._token.expires_at - time.time() if self._token else 0
        if self._token is None or left < self.MUST_SECONDS:
            self._token = self.obtain()
        elif left < self.TRY_SECONDS and time.time() - self._failed_at > self.PAUSE_SECONDS:
            try:
                self._token = self.obtain()
            except AppError:
                self._failed_at = time.time()
        return self._token

    def renew(self, error: AppError, show: ShowLine) -> bool:
        if is_unauthenticated(error) and self._token:
            self.refused, self._token = self._token.value, None
        return is_unauthenticated(error)
