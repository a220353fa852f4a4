"""Google's Application Default Credentials."""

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
from claude_tui.config.environment import own_variables, variable
from claude_tui.errors import AppError, CredentialError, RequestError
from claude_tui.file_utils import expanded
from claude_tui.text import one_line, redact
from claude_tui.wire import error_responses
from claude_tui.wire.proxy_and_tls import NetworkSettings

_SCOPE = "https://www.googleapis.com/auth/cloud-platform"


@dataclass(frozen=True)
class _Response:
    status: int
    headers: Mapping[str, str]
    data: bytes


class GoogleDefault(ExpiringToken):
    cure = (
        "Run `gcloud auth application-default login` (a plain `gcloud auth login` does not renew these), "
        "then try again. No restart is needed."
    )

    def __init__(self, network: NetworkSettings, refresh_command: str | None = None) -> None:
        super().__init__()
        named = variable("GOOGLE_APPLICATION_CREDENTIALS")
        self.source = "Google credentials from GOOGLE_APPLICATION_CREDENTIALS" if named else "Google ADC"
        self._network = network
        self._refresh_command = refresh_command

    def renew(self, error: AppError, show: ShowLine) -> bool:
        if self._refresh_command and isinstance(error, CredentialError):
            show(f"Renewing Google credentials: {self._refresh_command}")
            credential_commands.run_shown(self._refresh_command, "refresh_command", show)
            return True
        return super().renew(error, show)

    def project(self) -> str | None:
        credentials, project = self._load()
        return project or getattr(credentials, "quota_project_id", None)

    def obtain(self) -> Token:
        credentials, _ = self._load()  # each time, so that a new login is picked up
        with self._explained("Google did not renew the credentials"):
            credentials.refresh(self._request)
        expiry = credentials.expiry
        return Token(
            credentials.token, expiry.replace(tzinfo=UTC).timestamp() if expiry else time.time() + 600
        )

    def _load(self) -> tuple[Any, str | None]:
        import warnings

        import google.auth

        request: Any = self._request
        warnings.filterwarnings("ignore", "The load_credentials_from_file")
        warnings.filterwarnings("ignore", module=r"google\.auth")  # they would be printed over the screen
        with self._explained("No usable Google credentials were found"):
            if path := own_variables().get("GOOGLE_APPLICATION_CREDENTIALS"):
                load: Any = google.auth.load_credentials_from_file
                credentials, project = load(str(expanded(Path(path))), [_SCOPE], request=request)
            else:
                credentials, project = google.auth.default([_SCOPE], request)
        return credentials, project

    @contextmanager
    def _explained(self, what: str) -> Iterator[None]:
        try:
            yield
        except AppError:
            raise
        except Exception as error:  # a malformed file or answer raises nearly anything in google-auth
            if isinstance(error.__cause__, RequestError):
                raise error.__cause__ from None
            said = one_line(redact(str(error.args[0] if error.args else error)), 300)
            raise CredentialError(f"{what}: {said}", self.cure) from None

    def _request(
        self,
        url: str,
        method: str = "GET",
        body: bytes | None = None,
        headers: Mapping[str, str] | None = None,
        timeout: float | None = None,
        **_: Any,
    ) -> _Response:
        """google-auth's transport interface, over our own way out."""
        from google.auth.exceptions import TransportError

        try:
            answer = self._network.fetch(method, url, headers or {}, body, timeout or 30)
        except RequestError as error:
            raise TransportError(error.message) from error
        if answer.status_code == 429 or answer.status_code >= 500:  # Logging in again would not help.
            said = error_responses.from_response(answer.status_code, answer.headers, answer.content).message
            raise TransportError(said) from RequestError(
                f"Google's token service at {urlsplit(url).netloc} answered {answer.status_code}: {said}",
                "Your login is not at fault. Try again in a moment.",
                retryable=True,
            )
        return _Response(answer.status_code, answer.headers, answer.content)
