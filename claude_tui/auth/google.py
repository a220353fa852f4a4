"""Signs in with Google's Application Default Credentials (ADC)."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from claude_tui.auth import credential_commands
from claude_tui.auth.credential import ExpiringToken, ShowLine, Token
from claude_tui.config.environment import get_variable, profile_variables
from claude_tui.errors import AppError, CredentialError, RequestError
from claude_tui.file_utils import expand_home
from claude_tui.text import one_line, redact
from claude_tui.wire import error_responses
from claude_tui.wire.proxy_and_tls import NetworkSettings

_SCOPE = "https://www.googleapis.com/auth/cloud-platform"


@dataclass(frozen=True)
class _Response:
    """An HTTP response in the form that google-auth expects."""

    status: int
    headers: Mapping[str, str]
    data: bytes


class GoogleDefault(ExpiringToken):
    """A credential that gets access tokens from Google's Application Default Credentials."""

    fix_hint = (
        "Run `gcloud auth application-default login` (a plain `gcloud auth login` does not renew these "
        "credentials), then try again. No restart is needed."
    )

    def __init__(self, network: NetworkSettings, refresh_command: str | None = None) -> None:
        super().__init__()
        path = get_variable("GOOGLE_APPLICATION_CREDENTIALS")
        self.source = "Google credentials from GOOGLE_APPLICATION_CREDENTIALS" if path else "Google ADC"
        self._network = network
        self._refresh_command = refresh_command

    def renew(self, error: AppError, show: ShowLine) -> bool:
        if self._refresh_command and isinstance(error, CredentialError):
            show(f"Renewing Google credentials: {self._refresh_command}")
            credential_commands.run_and_show(self._refresh_command, "refresh_command", show)
            return True
        return super().renew(error, show)

    def project(self) -> str | None:
        credentials, project = self._load_credentials()
        return project or getattr(credentials, "quota_project_id", None)

    def fetch_token(self) -> Token:
        credentials, _ = self._load_credentials()  # Load them every time, so that a new login is picked up.
        with self._translate_errors("Google did not renew the credentials"):
            credentials.refresh(self._send_request)
        expiry = credentials.expiry
        expires_at = expiry.replace(tzinfo=UTC).timestamp() if expiry else time.time() + 600
        return Token(credentials.token, expires_at)

    def _load_credentials(self) -> tuple[Any, str | None]:
        """Return `(credentials, project_id)` from google-auth. The project ID is None if it is unknown."""
        import warnings

        import google.auth

        request: Any = self._send_request
        # These warnings would be printed over the user interface.
        warnings.filterwarnings("ignore", "The load_credentials_from_file")
        warnings.filterwarnings("ignore", module=r"google\.auth")
        with self._translate_errors("No usable Google credentials were found"):
            if path := profile_variables().get("GOOGLE_APPLICATION_CREDENTIALS"):
                load: Any = google.auth.load_credentials_from_file
                credentials, project = load(str(expand_home(Path(path))), [_SCOPE], request=request)
            else:
                credentials, project = google.auth.default([_SCOPE], request)
        return credentials, project

    @contextmanager
    def _translate_errors(self, summary: str) -> Iterator[None]:
        """Convert google-auth's exceptions in the `with` block to errors that start with `summary`."""
        try:
            yield
        except AppError:
            raise
        except Exception as error:
            # A malformed file or response can make google-auth raise almost any exception.
            if isinstance(error.__cause__, RequestError):
                raise error.__cause__ from None
            detail = error.args[0] if error.args else error
            reason = one_line(redact(str(detail)), 300)
            raise CredentialError(f"{summary}: {reason}", self.fix_hint) from None

    def _send_request(
        self,
        url: str,
        method: str = "GET",
        body: bytes | None = None,
        headers: Mapping[str, str] | None = None,
        timeout: float | None = None,
        **_: Any,
    ) -> _Response:
        """Send an HTTP request for google-auth, using this app's proxy and TLS settings."""
        from google.auth.exceptions import TransportError

        try:
            response = self._network.fetch(method, url, headers or {}, body, timeout or 30)
        except RequestError as error:
            raise TransportError(error.message) from error
        if response.status_code == 429 or response.status_code >= 500:  # Logging in again would not help.
            reason = error_responses.from_response(
                response.status_code, response.headers, response.content
            ).message
            raise TransportError(reason) from RequestError(
                f"Google's token service at {urlsplit(url).netloc} answered {response.status_code}: {reason}",
                "This is not a problem with your login. Try again in a moment.",
                retryable=True,
            )
        return _Response(response.status_code, response.headers, response.content)
