"""Loads AWS credentials and signs requests with AWS Signature Version 4 (SigV4).

The credentials come from botocore's default chain, the keyring or the profile's export command.
"""

import json
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime
from io import BytesIO
from typing import Any

from claude_tui.auth import api_keys, aws_config_files, credential_commands
from claude_tui.auth.credential import Credential, ShowLine
from claude_tui.config.environment import get_variable
from claude_tui.config.fields import Profile
from claude_tui.errors import AppError, CredentialError, RequestError, UsageError
from claude_tui.text import one_line, redact, register_secret
from claude_tui.wire.http_request import HttpRequest
from claude_tui.wire.proxy_and_tls import NetworkSettings

ACCESS_KEY_VARIABLES = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN")
_EXPORT_MARGIN_SECONDS = 300
_EXPORT_DEFAULT_SECONDS = 3600
_STALE_CREDENTIAL_PHRASES = ("expired", "security token", "UnrecognizedClient", "InvalidClientTokenId")
_SOURCE_BY_METHOD = {
    "env": "access keys from AWS_ACCESS_KEY_ID",
    "assume-role-with-web-identity": "AWS web identity",
    "container-role": "AWS container role",
    "iam-role": "AWS instance role",
}


class AwsNotSignedInError(CredentialError):
    """There are no AWS credentials, or botocore could not use them. Signing in again may fix this."""


class AwsIdentity:
    """Finds and caches the user's AWS credentials.

    The credentials are looked up again after `renew`, so new ones take effect without a restart.
    """

    def __init__(self, profile: Profile, network: NetworkSettings) -> None:
        self._profile = profile
        self._network = network
        self._session: Any = None
        self._renew_at = float("inf")
        self._explicit_expiry: float | None = None
        self._lock = threading.RLock()
        self._explicit_aws_profile = profile.aws_profile or profile.env.get("AWS_PROFILE") or None
        self._aws_profile = aws_config_files.active_profile(self._explicit_aws_profile)
        self._has_stored_keys = profile.keyring or bool(profile.typed_key)
        if profile.export_command:
            self.source = "AWS credentials from export_command"
        elif self._has_stored_keys:
            self.source = "AWS access keys from the keyring"
        elif get_variable("AWS_ACCESS_KEY_ID") and not self._explicit_aws_profile:
            self.source = _SOURCE_BY_METHOD["env"]
        else:
            self.source = f"AWS profile {self._aws_profile}"

    @property
    def fix_hint(self) -> str:
        """Advice for the user on how to get working credentials again."""
        if not self.source.startswith("AWS profile"):
            return f"Renew the {self.source}, then try again."
        *_, root_profile = aws_config_files.read_role_chain(self._aws_profile)
        return (
            f"Sign in again (for SSO, run `aws sso login --profile {root_profile}`), then try again. No "
            "restart is needed."
        )

    def get_credentials(self) -> Any:
        """Return a snapshot of the current AWS credentials, and register their secrets for redaction."""
        with self._lock, self.translate_errors():
            credentials = self.get_session().get_credentials()
            if credentials is None:
                raise AwsNotSignedInError(
                    "No AWS credentials were found.",
                    "Run `aws configure` or `aws sso login`, or choose a profile with --aws-profile.",
                )
            self.source = _SOURCE_BY_METHOD.get(credentials.method, self.source)
            frozen = credentials.get_frozen_credentials()
        register_secret(frozen.secret_key)
        register_secret(frozen.token or "")
        return frozen

    def get_expiry(self) -> float | None:
        """Return the Unix time at which the current credentials expire, or None if that is unknown."""
        # botocore has no public attribute for the expiry time.
        expiry = getattr(self.get_session().get_credentials(), "_expiry_time", None)
        return expiry.timestamp() if isinstance(expiry, datetime) else self._explicit_expiry

    def get_session(self) -> Any:
        """Return the cached botocore session. If it is missing or due for renewal, create a new one first."""
        with self._lock:
            if self._session is None or time.time() > self._renew_at:
                session = aws_config_files.create_session(self._explicit_aws_profile)
                session.register("before-send", self._send)
                if self._profile.region:
                    session.set_config_variable("region", self._profile.region)
                if credentials := self._load_explicit_credentials():
                    session.set_credentials(*credentials)
                elif self.source.startswith("AWS profile"):
                    self._raise_if_mfa_needed()
                self._session = session
            return self._session

    def renew(self, error: AppError, show: ShowLine) -> bool:
        """Discard the cached AWS credentials, and return True if it is worth retrying after `error`.

        If bad credentials may have caused `error`, also run the user's `refresh_command`, if there is one.
        Each line that the command prints is passed to `show`.
        """
        self._session = None
        if isinstance(error, RequestError):
            is_stale = error.status == 401 or error.mentions(*_STALE_CREDENTIAL_PHRASES)
            # An expired signature means that the clock is wrong, not that the credentials are stale.
            if not is_stale or error.mentions("Signature expired"):
                return False
        if self._profile.refresh_command:
            show(f"Renewing AWS credentials: {self._profile.refresh_command}")
            credential_commands.run_and_show(self._profile.refresh_command, "refresh_command", show)
            return True
        return isinstance(error, RequestError) or any(
            word in error.message for word in _STALE_CREDENTIAL_PHRASES
        )

    @contextmanager
    def translate_errors(self) -> Iterator[None]:
        """Convert botocore's exceptions in the `with` block to `AppError`s that tell the user what to do."""
        from botocore import exceptions

        try:
            yield
        except exceptions.ProfileNotFound:
            profile_names = ", ".join(aws_config_files.list_profiles()) or "none"
            raise UsageError(
                f"There is no AWS profile {self._aws_profile!r}.", f"Profiles: {profile_names}."
            ) from None
        except exceptions.MissingDependencyException:
            raise CredentialError(
                f"The {self.source} needs the AWS CRT library.",
                "Install `botocore[crt]` in the Python environment where claude-tui is installed.",
            ) from None
        except AppError:
            raise
        except Exception as error:
            # A malformed response or cache file can make botocore raise almost any exception.
            reason = one_line(redact(str(error)), 400)
            raise AwsNotSignedInError(f"Could not use the {self.source}: {reason}", self.fix_hint) from None

    def _raise_if_mfa_needed(self) -> None:
        """Raise `UsageError` if the AWS profile needs a multi-factor authentication (MFA) code.

        botocore would prompt for the code on the terminal, which the user interface is using.
        """
        if any(
            "mfa_serial" in values and "role_arn" in values
            for values in aws_config_files.read_role_chain(self._aws_profile).values()
        ):
            export = f"aws configure export-credentials --profile {self._aws_profile}"
            raise UsageError(
                f"The {self.source} needs an MFA code, but claude-tui cannot prompt for one.",
                f"Run `{export}` once in a shell, then set that command as the profile's export_command.",
            )

    def _load_explicit_credentials(self) -> tuple[str, str, str | None] | None:
        """Return the (access key ID, secret key, session token) that the claude-tui profile provides.

        Return None if the profile provides no credentials. botocore then searches its usual places.
        """
        if self._profile.export_command:
            output = credential_commands.run_and_capture(self._profile.export_command, "export_command")
            key_id, secret_key, token, expires_at = parse_credentials(output)
            self._explicit_expiry = expires_at
            renew_at = expires_at - _EXPORT_MARGIN_SECONDS if expires_at else None
            self._renew_at = renew_at or time.time() + _EXPORT_DEFAULT_SECONDS
            return key_id, secret_key, token
        if self._has_stored_keys:
            stored = self._profile.typed_key or api_keys.load_stored_secret(self._profile)
            key_id, secret_key, token, self._explicit_expiry = parse_credentials(stored)
            return key_id, secret_key, token
        if self._explicit_aws_profile:
            return None
        if keys_in_env := format_access_keys(self._profile.env):
            return parse_credentials(keys_in_env)[:3]
        return None

    def _send(self, request: Any, **_: Any) -> Any:
        """Send one of botocore's STS or SSO requests through this app's own HTTP client.

        That way the app's trusted certificates and SOCKS proxies apply to these requests too.
        """
        from botocore.awsrequest import AWSResponse

        headers = {
            name: value.decode() if isinstance(value, bytes) else value
            for name, value in request.headers.items()
        }
        response = self._network.fetch(request.method, request.url, headers, request.body)
        return AWSResponse(request.url, response.status_code, dict(response.headers), _Body(response.content))


class _Body(BytesIO):
    """A response body with the `stream` method that botocore expects."""

    def stream(self) -> Iterator[bytes]:
        yield self.getvalue()


def format_access_keys(variables: Mapping[str, str]) -> str | None:
    """Return the AWS access keys in `variables` as `ID:SECRET[:TOKEN]`, or None if they are incomplete.

    This is the format in which the keyring stores them.
    """
    values = [variables.get(name, "").strip() for name in ACCESS_KEY_VARIABLES]
    return ":".join(filter(None, values)) if all(values[:2]) else None


def parse_credentials(text: str) -> tuple[str, str, str | None, float | None]:
    """Parse AWS credentials from AWS's JSON format or from `ID:SECRET[:TOKEN]`.

    Return the key ID, the secret key, the session token and the Unix time of expiry. Each of the last two is
    None if the text does not give it.
    """
    try:
        if not text.lstrip().startswith("{"):
            key_id, secret_key, *token = text.replace(":", " ").split()
            register_secret(secret_key)
            session_token = register_secret(token[0]) if token else None
            return key_id, secret_key, session_token, None
        data = json.loads(text)
        data = data.get("Credentials", data)
        expires_at = None
        if data.get("Expiration"):
            expiry = datetime.fromisoformat(data["Expiration"])
            expires_at = expiry.replace(tzinfo=expiry.tzinfo or UTC).timestamp()
        session_token = register_secret(data.get("SessionToken") or "") or None
        return (
            data["AccessKeyId"].strip(),
            register_secret(data["SecretAccessKey"]),
            session_token,
            expires_at,
        )
    except (AttributeError, KeyError, TypeError, ValueError):
        raise CredentialError(
            "The AWS credentials are not in a supported format.",
            "Use JSON with AccessKeyId and SecretAccessKey, or ACCESS_KEY_ID:SECRET_ACCESS_KEY.",
        ) from None


class SigV4(Credential):
    """A credential that signs each request with AWS Signature Version 4."""

    def __init__(self, identity: AwsIdentity, service: str, region: str) -> None:
        self._identity = identity
        self._service = service
        self._region = region
        self.source = identity.source
        self.fix_hint = identity.fix_hint

    def headers(self, request: HttpRequest) -> dict[str, str]:
        from botocore.auth import SigV4Auth
        from botocore.awsrequest import AWSRequest

        aws_request = AWSRequest(request.method, request.url, dict(request.headers), request.body)
        SigV4Auth(self._identity.get_credentials(), self._service, self._region).add_auth(aws_request)
        self.source = self._identity.source
        self.fix_hint = self._identity.fix_hint
        return {name.lower(): value for name, value in aws_request.headers.items()}

    def renew(self, error: AppError, show: ShowLine) -> bool:
        return self._identity.renew(error, show)
