"""Microsoft Entra ID, through azure-identity's default chain."""

import re
from io import BytesIO
from typing import Any

from claude_tui.auth.credential import ExpiringToken, Token
from claude_tui.config.environment import own_variables, variable
from claude_tui.errors import AppError, CredentialError
from claude_tui.text import one_line, redact, secret
from claude_tui.wire.proxy_and_tls import NetworkSettings

_SCOPE = "https://ai.azure.com/.default"
_LONGEST_REASON = 1500
_PRINCIPAL = ("TENANT_ID", "CLIENT_ID", "CLIENT_SECRET")


class Entra(ExpiringToken):
    source = "Entra ID"
    cure = "Run `az login`, then try again. No restart is needed."

    def __init__(self, network: NetworkSettings) -> None:
        super().__init__()
        self._network = network

    def obtain(self) -> Token:
        from azure.core.pipeline.transport import RequestsTransport
        from azure.identity import ClientSecretCredential, DefaultAzureCredential

        secret(variable("AZURE_CLIENT_SECRET") or "")
        session: Any = _Session(self._network)
        try:
            # A new chain each time: an old one would serve the token that was just refused.
            transport = RequestsTransport(session=session, session_owner=False)
            # A host that cannot be reached fails at once. A managed identity keeps its retries on a status.
            options: Any = {"transport": transport, "retry_connect": 0, "retry_read": 0}
            if own_variables().get("AZURE_CLIENT_SECRET"):  # the chain would look only at the shell's
                tenant, client, client_secret = (variable(f"AZURE_{name}") or "" for name in _PRINCIPAL)
                options["authority"] = variable("AZURE_AUTHORITY_HOST")
                token = ClientSecretCredential(tenant, client, client_secret, **options).get_token(_SCOPE)
            else:
                token = DefaultAzureCredential(**options, **_identity_of_the_profile()).get_token(_SCOPE)
        except Exception as error:  # the chain's members raise errors of their own
            if session.blocked:  # signing in again would not help
                raise session.blocked from None
            raise CredentialError(f"Entra ID gave no token: {_reasons(error)}", self.cure) from None
        return Token(token.token, token.expires_on)


def _identity_of_the_profile() -> dict[str, str]:
    """The chain reads only the shell's variables, so a profile's own must be passed as arguments."""
    arguments = {
        "AZURE_CLIENT_ID": "managed_identity_client_id",
        "AZURE_TENANT_ID": "workload_identity_tenant_id",
    }
    return {
        argument: own_variables()[name] for name, argument in arguments.items() if own_variables().get(name)
    }


def _reasons(error: Exception) -> str:
    """Return each credential's reason on a line of its own, so that a long one cannot hide the next."""
    said = redact(str(error)).partition(
        "\nTo mitigate this issue, please refer to the troubleshooting guidelines"
    )[0]
    attempts = re.split(r"\n\t(?=\w{1,60}Credential\b)", said)
    return "\n  ".join(one_line(each, _LONGEST_REASON) for each in attempts)


class _Session:
    """As much of a `requests` session as azure-core uses, over our own way out."""

    def __init__(self, network: NetworkSettings) -> None:
        self._network = network
        self.blocked: AppError | None = None

    def request(self, method: str, url: str, *, headers: Any, data: Any, timeout: Any, **_: Any) -> Any:
        import requests

        prepared: Any = requests.Request(method, url, headers, data=data).prepare()
        patience = min(30, timeout[0] if isinstance(timeout, tuple) else timeout or 30)
        try:
            answer = self._network.fetch(method, url, prepared.headers, prepared.body, patience)
        except AppError as error:
            if url.startswith("https:"):  # the probe for a managed identity is plain http, and may well fail
                self.blocked = error
            raise requests.ConnectionError(str(error)) from None
        response = requests.Response()
        response.status_code, response.reason, response.url = answer.status_code, answer.reason_phrase, url
        response.headers.update(answer.headers)
        response.raw = _Body(answer.content)
        return response


class _Body(BytesIO):
    """Unlike BytesIO itself, it takes the attribute that azure-core sets on it."""
