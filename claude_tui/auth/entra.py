"""Signs in with Microsoft Entra ID, using the default credential chain of azure-identity."""

import re
from io import BytesIO
from typing import Any

from claude_tui.auth.credential import ExpiringToken, Token
from claude_tui.config.environment import get_variable, profile_variables
from claude_tui.errors import AppError, CredentialError
from claude_tui.text import one_line, redact, register_secret
from claude_tui.wire.proxy_and_tls import NetworkSettings

_SCOPE = "https://ai.azure.com/.default"
_MAX_REASON_LENGTH = 1500
_SERVICE_PRINCIPAL_VARIABLES = ("TENANT_ID", "CLIENT_ID", "CLIENT_SECRET")


class Entra(ExpiringToken):
    """A credential that gets access tokens from Microsoft Entra ID."""

    source = "Entra ID"
    fix_hint = "Run `az login`, then try again. No restart is needed."

    def __init__(self, network: NetworkSettings) -> None:
        super().__init__()
        self._network = network

    def fetch_token(self) -> Token:
        from azure.core.pipeline.transport import RequestsTransport
        from azure.identity import ClientSecretCredential, DefaultAzureCredential

        register_secret(get_variable("AZURE_CLIENT_SECRET") or "")
        session: Any = _Session(self._network)
        try:
            # Build a new chain each time, because an old one would return the token that was just rejected.
            transport = RequestsTransport(session=session, session_owner=False)
            # Fail at once if a host is unreachable. A managed identity still retries on an HTTP error status.
            options: Any = {"transport": transport, "retry_connect": 0, "retry_read": 0}
            # The default chain reads only the process's variables, so it would miss the profile's secret.
            if profile_variables().get("AZURE_CLIENT_SECRET"):
                tenant, client, client_secret = (
                    get_variable(f"AZURE_{name}") or "" for name in _SERVICE_PRINCIPAL_VARIABLES
                )
                options["authority"] = get_variable("AZURE_AUTHORITY_HOST")
                token = ClientSecretCredential(tenant, client, client_secret, **options).get_token(_SCOPE)
            else:
                token = DefaultAzureCredential(**options, **_profile_identity_arguments()).get_token(_SCOPE)
        except Exception as error:  # Each credential in the chain raises its own exception types.
            if session.network_error:  # This is a network error, so signing in again would not help.
                raise session.network_error from None
            raise CredentialError(
                f"Could not get a token from Entra ID: {_format_reasons(error)}", self.fix_hint
            ) from None
        return Token(token.token, token.expires_on)


def _profile_identity_arguments() -> dict[str, str]:
    """Return the Azure client ID and tenant ID as keyword arguments for `DefaultAzureCredential`.

    The IDs come from environment variables that the claude-tui profile defines. Those variables are not in
    `os.environ`, so the azure-identity package cannot find them by itself.
    """
    arguments = {
        "AZURE_CLIENT_ID": "managed_identity_client_id",
        "AZURE_TENANT_ID": "workload_identity_tenant_id",
    }
    return {
        argument: profile_variables()[name]
        for name, argument in arguments.items()
        if profile_variables().get(name)
    }


def _format_reasons(error: Exception) -> str:
    """Format an azure-identity error with one line for each kind of credential that was tried.

    Each line is shortened separately, so that a long reason cannot hide the next one.
    """
    message = redact(str(error)).partition(
        "\nTo mitigate this issue, please refer to the troubleshooting guidelines"
    )[0]
    attempts = re.split(r"\n\t(?=\w{1,60}Credential\b)", message)
    return "\n  ".join(one_line(attempt, _MAX_REASON_LENGTH) for attempt in attempts)


class _Session:
    """A minimal stand-in for `requests.Session` that sends requests through this app's HTTP client."""

    def __init__(self, network: NetworkSettings) -> None:
        self._network = network
        self.network_error: AppError | None = None

    def request(self, method: str, url: str, *, headers: Any, data: Any, timeout: Any, **_: Any) -> Any:
        import requests

        prepared: Any = requests.Request(method, url, headers, data=data).prepare()
        requested_seconds = timeout[0] if isinstance(timeout, tuple) else (timeout or 30)
        seconds = min(30, requested_seconds)
        try:
            httpx_response = self._network.fetch(method, url, prepared.headers, prepared.body, seconds)
        except AppError as error:
            # The probe for a managed identity uses plain http and often fails, so its error is not recorded.
            if url.startswith("https:"):
                self.network_error = error
            raise requests.ConnectionError(str(error)) from None
        response = requests.Response()
        response.status_code = httpx_response.status_code
        response.reason = httpx_response.reason_phrase
        response.url = url
        response.headers.update(httpx_response.headers)
        response.raw = _Body(httpx_response.content)
        return response


class _Body(BytesIO):
    """A `BytesIO` for an HTTP response body. The subclass exists so that azure-core can set an attribute."""
