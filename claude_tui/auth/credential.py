"""The base classes that every way of signing in builds on."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from claude_tui.errors import AppError, RequestError
from claude_tui.text import register_secret
from claude_tui.wire.http_request import HttpRequest

ShowLine = Callable[[str], None]
"""A callback that shows the user one line of a sign-in command's output."""


OAUTH_BETA = "oauth-2025-04-20"


class Credential:
    """Provides the headers that authenticate a request.

    Creating a credential does no I/O, but its methods may, so call them off the event loop. This base class
    adds no headers, which suits gateways that add the credential themselves.
    """

    # Tells the user which credential this is and where it came from. It never includes the secret value.
    source = "no credential"
    fix_hint = ""  # Advice for the user when the server rejects the credential.
    notice: str | None = None  # Anything that the user should know about the choice of credential.
    betas: tuple[str, ...] = ()

    @property
    def is_cached(self) -> bool:
        """True if `headers` would return immediately, without doing any I/O."""
        return False

    def headers(self, request: HttpRequest) -> dict[str, str]:
        """Return the headers that authenticate `request`."""
        return {}

    def renew(self, error: AppError, show: ShowLine) -> bool:
        """Try to refresh this credential after a request failed with `error`.

        Return True if the request is worth retrying. A subclass may discard its cached token or API key, or
        run a sign-in command. Each line of that command's output is passed to `show`.
        """
        return False

    def project(self) -> str | None:
        """Return the cloud project that the credential belongs to, or None if that is unknown."""
        return None


class CustomHeader(Credential):
    """A credential that adds no headers, because the user's custom headers already authenticate requests."""

    source = "credential from a custom header"
    fix_hint = "Check ANTHROPIC_CUSTOM_HEADERS, or the profile's headers."


def is_unauthenticated(error: AppError) -> bool:
    return isinstance(error, RequestError) and error.status == 401


@dataclass(frozen=True)
class Token:
    """An access token and the Unix time at which it expires."""

    value: str = field(repr=False)
    expires_at: float


class ExpiringToken(Credential):
    """A bearer token that is renewed shortly before it expires. Only one renewal runs at a time."""

    EARLY_RENEWAL_SECONDS = (
        120  # With less time left, try to renew the token, but keep using it if that fails.
    )
    FORCED_RENEWAL_SECONDS = 30  # With less time left, renew the token or raise an error.
    RENEWAL_RETRY_SECONDS = 5  # The wait after an early renewal has failed, before trying again.

    def __init__(self) -> None:
        self.rejected_token: str | None = None  # The last token that the server rejected.
        self._token: Token | None = None
        self._failed_at = 0.0
        self._lock = threading.Lock()

    def fetch_token(self) -> Token:
        """Return an access token that has not expired. Subclasses must implement this."""
        raise NotImplementedError

    def headers(self, request: HttpRequest) -> dict[str, str]:
        with self._lock:
            return {"authorization": f"Bearer {register_secret(self._get_valid_token().value)}"}

    def _get_valid_token(self) -> Token:
        seconds_left = self._token.expires_at - time.time() if self._token else 0
        if self._token is None or seconds_left < self.FORCED_RENEWAL_SECONDS:
            self._token = self.fetch_token()
        elif (
            seconds_left < self.EARLY_RENEWAL_SECONDS
            and time.time() - self._failed_at > self.RENEWAL_RETRY_SECONDS
        ):
            try:
                self._token = self.fetch_token()
            except AppError:
                self._failed_at = time.time()
        return self._token

    def renew(self, error: AppError, show: ShowLine) -> bool:
        if is_unauthenticated(error) and self._token:
            self.rejected_token = self._token.value
            self._token = None
        return is_unauthenticated(error)
