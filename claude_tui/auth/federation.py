"""Workload Identity Federation: exchanges an identity token from AWS STS or a file for an access token."""

import json
import time
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Protocol

from claude_tui.auth import keyring_store
from claude_tui.auth.aws import AwsIdentity, AwsNotSignedInError
from claude_tui.auth.credential import OAUTH_BETA, ExpiringToken, ShowLine, Token
from claude_tui.config.environment import get_variable
from claude_tui.config.fields import Profile
from claude_tui.errors import AppError, CredentialError, KeyringAccessError, UsageError
from claude_tui.json_values import Json
from claude_tui.text import decode_unicode, register_secret, sha256_hex
from claude_tui.wire import error_responses
from claude_tui.wire.http_request import build_json_post
from claude_tui.wire.proxy_and_tls import NetworkSettings, require_secure

ENABLE_FEDERATION_HINT = (
    "Outbound web identity federation is off for this AWS account. An administrator must turn it on once, "
    "with `aws iam enable-outbound-web-identity-federation`."
)
_AUDIENCE = "https://api.anthropic.com"
KEYRING_SECONDS = 2.0  # The keyring is only a cache here, so it must not delay a request for long.


class TokenCache(Protocol):
    """Stores an access token so that other processes can reuse it.

    Loading and saving never raise an error, because a request can work without the cache.
    """

    def load_token(self) -> Token | None:
        """Return the cached token, or None if there is none. The token stays in the cache."""

    def save_token(self, token: Token) -> None: ...


class KeyringTokenCache:
    """Caches an access token in the OS keyring.

    The keyring entry is named after a hash of the constructor's arguments, such as the server's URL. So each
    sign-in configuration has its own entry.
    """

    def __init__(self, *identity: object) -> None:
        self._entry = "federation:" + sha256_hex(json.dumps(identity).encode())[:32]

    def load_token(self) -> Token | None:
        try:
            saved = json.loads(keyring_store.load(self._entry, KEYRING_SECONDS) or "{}")
            return Token(saved["value"], float(saved["expires_at"]))
        except (KeyringAccessError, KeyError, TypeError, ValueError):
            return None

    def save_token(self, token: Token) -> None:
        with suppress(KeyringAccessError):
            keyring_store.save(self._entry, json.dumps(asdict(token)), KEYRING_SECONDS)


class IdentitySource(Protocol):
    """Provides an identity token, which `Federation` exchanges for a Claude API access token."""

    source: str
    issues_new_tokens: bool  # Whether each call of `token` returns a new identity token.

    def token(self) -> str: ...

    def renew(self, error: AppError, show: ShowLine) -> bool: ...


class TokenFile:
    """Reads an identity token from the file at `path`.

    If no path is given, the token comes from the ANTHROPIC_IDENTITY_TOKEN environment variable. The file is
    read again on every use, because the token in it is replaced from time to time.
    """

    issues_new_tokens = False

    def __init__(self, path: str | None) -> None:
        self._path = path
        self.source = path or "ANTHROPIC_IDENTITY_TOKEN"

    def token(self) -> str:
        try:
            data = Path(self._path).expanduser().read_bytes() if self._path else b""
        except (OSError, RuntimeError, ValueError) as error:
            cause = getattr(error, "strerror", None) or error
            raise CredentialError(f"Could not read the identity token {self._path}: {cause}.") from None
        token = decode_unicode(data) if self._path else get_variable(self.source)
        if not token or not token.strip():
            raise CredentialError(f"The identity token in {self.source} is empty.")
        return token.strip()

    def renew(self, error: AppError, show: ShowLine) -> bool:
        return False


_STS_HINTS = {  # Keyed by AWS's error code.
    "OutboundWebIdentityFederationDisabled": ENABLE_FEDERATION_HINT,
    "AccessDenied": "Allow the IAM action sts:GetWebIdentityToken for this identity.",
}


class StsToken:
    """Requests identity tokens from the AWS Security Token Service (STS)."""

    issues_new_tokens = True

    def __init__(self, identity: AwsIdentity) -> None:
        self._identity = identity
        self.source = f"STS, {identity.source}"

    def token(self) -> str:
        self._identity.get_credentials()
        try:
            try:
                return self._request_identity_token(900)
            except CredentialError as error:
                if "SessionDurationEscalation" not in error.message:
                    raise
                return self._request_identity_token(
                    60
                )  # The AWS credentials expire before a longer token would.
        except CredentialError as error:
            for code, hint in _STS_HINTS.items():
                if code in error.message:
                    raise CredentialError(error.message, hint) from None
            raise

    def _request_identity_token(self, seconds: int) -> str:
        with self._identity.translate_errors():
            sts = self._identity.get_session().create_client("sts")
            response = sts.get_web_identity_token(
                Audience=[_AUDIENCE], SigningAlgorithm="RS256", DurationSeconds=seconds
            )
        return str(response["WebIdentityToken"])

    def renew(self, error: AppError, show: ShowLine) -> bool:
        return isinstance(error, AwsNotSignedInError) and self._identity.renew(error, show)


class Federation(ExpiringToken):
    """A credential that exchanges an identity token for a Claude API access token."""

    betas = (OAUTH_BETA,)
    fix_hint = (
        "The reason is shown only in the Claude Console, under the federation rule. Check the rule's "
        "issuer, audience and subject, and the IDs that you configured. An identity token can be exchanged "
        "only once, so without a keyring each run needs a new token."
    )

    def __init__(
        self,
        profile: Profile,
        base_url: str,
        identity: IdentitySource,
        network: NetworkSettings,
        token_cache: TokenCache | None = None,
    ) -> None:
        super().__init__()
        if not profile.federation_rule or not profile.organization:
            raise UsageError(
                "Federation needs a rule ID and an organization ID.",
                "Set federation_rule and organization in the profile, or ANTHROPIC_FEDERATION_RULE_ID and "
                "ANTHROPIC_ORGANIZATION_ID.",
            )
        grant = {
            "grant_type": "urn:ietf:params:oauth:grant-type:jwt-bearer",
            "federation_rule_id": profile.federation_rule,
            "organization_id": profile.organization,
            "service_account_id": profile.service_account,
            "workspace_id": profile.workspace,
        }
        self.source = f"federation from {identity.source}"
        self._grant = {key: value for key, value in grant.items() if value}
        self._base_url = base_url
        self._identity = identity
        self._network = network
        self._token_cache = token_cache or KeyringTokenCache(base_url, grant, identity.source)

    def fetch_token(self) -> Token:
        if self._identity.issues_new_tokens:
            return self._exchange()
        cached = self._load_cached_token()
        if cached and cached.expires_at - time.time() > self.EARLY_RENEWAL_SECONDS:
            return cached
        try:
            token = self._exchange()
        except CredentialError:
            cached = self._load_cached_token()  # Another process may have just used up the identity token.
            if (
                cached
                and cached != self._token
                and cached.expires_at - time.time() > self.FORCED_RENEWAL_SECONDS
            ):
                return cached
            raise
        self._token_cache.save_token(token)
        return token

    def renew(self, error: AppError, show: ShowLine) -> bool:
        if isinstance(error, CredentialError):
            return self._identity.renew(error, show)
        return super().renew(error, show)

    def _load_cached_token(self) -> Token | None:
        """Return the access token from the cache, unless the server has rejected it."""
        token = self._token_cache.load_token()
        if token is None or token.value == self.rejected_token:
            return None
        return token

    def _exchange(self) -> Token:
        grant = self._grant | {"assertion": register_secret(self._identity.token())}
        betas = f"{OAUTH_BETA},oidc-federation-2026-04-01"
        return request_token(self._network, self._base_url, grant, betas, self.fix_hint)[0]


def request_token(
    network: NetworkSettings, base_url: str, grant: Json, betas: str, hint: str
) -> tuple[Token, Json]:
    """Exchange `grant`, an OAuth request body, for an access token. Return the token and the whole response.

    `betas` is the anthropic-beta header. `hint` is the advice to show if the server denies the request.
    """
    require_secure(base_url, allow_http=False)
    request = build_json_post(f"{base_url}/v1/oauth/token", grant, {"anthropic-beta": betas})
    response = network.fetch(request.method, request.url, request.headers, request.body)
    if response.status_code != 200:  # The body is ignored, because it may repeat the identity token.
        error = error_responses.from_response(response.status_code, response.headers, b"")
        if error.retryable:
            raise error
        ids = "".join(f", {name}: {value}" for name, value in error.request_ids.items())
        raise CredentialError(f"The token exchange was denied ({response.status_code}{ids}).", hint)
    try:
        body = response.json()
        return Token(
            register_secret(body["access_token"]), time.time() + int(body.get("expires_in", 3600))
        ), body
    except (KeyError, TypeError, ValueError, OverflowError):
        raise CredentialError(
            f"{request.url} answered without an access token.", "Check the base URL."
        ) from None
