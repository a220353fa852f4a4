"""AWS credentials from botocore's chain, the keyring or an export command, and SigV4."""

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
from claude_tui.config.environment import variable
from claude_tui.config.fields import Profile
from claude_tui.errors import AppError, CredentialError, RequestError, UsageError
from claude_tui.text import one_line, redact, secret
from claude_tui.wire.http_request import HttpRequest
from claude_tui.wire.proxy_and_tls import NetworkSettings

ACCESS_KEY_VARIABLES = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN")
_EXPORT_MARGIN_SECONDS = 300
_EXPORT_DEFAULT_SECONDS = 3600
_STALE = ("expired", "security token", "UnrecognizedClient", "InvalidClientTokenId")
_METHODS = {
    "env": "access keys from AWS_ACCESS_KEY_ID",
    "assume-role-with-web-identity": "AWS web identity",
    "container-role": "AWS container role",
    "iam-role": "AWS instance role",
}


class AwsNotSignedInError(CredentialError):
    """There are no AWS credentials, or botocore could not use them. Signing in again may cure it."""


class AwsIdentity:
    """Who the user is to AWS. It is looked up again after `renew`, so new credentials need no restart."""

    def __init__(self, profile: Profile, network: NetworkSettings) -> None:
        self._profile = profile
        self._network = network
        self._session: Any = None
        self._good_until = float("inf")
        self._given_end: float | None = None
        self._lock = threading.RLock()
        self._chosen = profile.aws_profile or profile.env.get("AWS_PROFILE") or None
        self._aws_profile = aws_config_files.active_profile(self._chosen)
        self._stored_keys = profile.keyring or bool(profile.typed_key)
        if profile.export_command:
            self.source = "AWS credentials from export_command"
        elif self._stored_keys:
            self.source = "AWS access keys from the keyring"
        elif variable("AWS_ACCESS_KEY_ID") and not self._chosen:
            self.source = _METHODS["env"]
        else:
            self.source = f"AWS profile {self._aws_profile}"

    @property
    def cure(self) -> str:
        if not self.source.startswith("AWS profile"):
            return f"Renew the {self.source}, then try again."
        *_, signs_in = aws_config_files.role_chain(self._aws_profile)
        return (
            f"Sign in again, for SSO with `aws sso login --profile {signs_in}`, then try again. "
            "No restart is needed."
        )

    def frozen(self) -> Any:
        with self._lock, self.explained():
            credentials = self.session().get_credentials()
            if credentials is None:
                raise AwsNotSignedInError(
                    "No AWS credentials were found.",
                    "Run `aws configure` or `aws sso login`, or choose a profile with --aws-profile.",
                )
            self.source = _METHODS.get(credentials.method, self.source)
            frozen = credentials.get_frozen_credentials()
        secret(frozen.secret_key)
        secret(frozen.token or "")
        return frozen

    def ends_at(self) -> float | None:
        """When the credentials that `frozen` gave expire, if they say. botocore has no public name for it."""
        end = getattr(self.session().get_credentials(), "_expiry_time", None)
        return end.timestamp() if isinstance(end, datetime) else self._given_end

    def session(self) -> Any:
        with self._lock:
            if self._session is None or time.time() > self._good_until:
                session = aws_config_files.session(self._chosen)
                session.register("before-send", self._send)
                if self._profile.region:
                    session.set_config_variable("region", self._profile.region)
                if given := self._given_credentials():
                    session.set_credentials(*given)
                elif self.source.startswith("AWS profile"):
                    self._refuse_mfa()
                self._session = session
            return self._session

    def renew(self, error: AppError, show: ShowLine) -> bool:
        self._session = None
        if isinstance(error, RequestError):
            stale = error.status == 401 or error.mentions(*_STALE)
            if not stale or error.mentions("Signature expired"):  # that one is the clock
                return False
        if self._profile.refresh_command:
            show(f"Renewing AWS credentials: {self._profile.refresh_command}")
            credential_commands.run_shown(self._profile.refresh_command, "refresh_command", show)
            return True
        return isinstance(error, RequestError) or any(word in error.message for word in _STALE)

    @contextmanager
    def explained(self) -> Iterator[None]:
        from botocore import exceptions

        try:
            yield
        except exceptions.ProfileNotFound:
            known = ", ".join(aws_config_files.profiles()) or "none"
            raise UsageError(
                f"There is no AWS profile {self._aws_profile!r}.", f"Profiles: {known}."
            ) from None
        except exceptions.MissingDependencyException:
            raise CredentialError(
                f"The {self.source} needs the AWS CRT library.",
                "Install `botocore[crt]` into the environment that holds claude-tui.",
            ) from None
        except AppError:
            raise
        except Exception as error:  # a malformed answer or cache file raises nearly anything in botocore
            said = one_line(redact(str(error)), 400)
            raise AwsNotSignedInError(f"Could not use the {self.source}: {said}", self.cure) from None

    def _refuse_mfa(self) -> None:
        """botocore would ask for the code on the terminal, which the interface is using."""
        if any(
            "mfa_serial" in values and "role_arn" in values
            for values in aws_config_files.role_chain(self._aws_profile).values()
        ):
            export = f"aws configure export-credentials --profile {self._aws_profile}"
            raise UsageError(
                f"The {self.source} needs an MFA code, which cannot be asked for here.",
                f"Run `{export}` once in a shell, and set it as the profile's export_command.",
            )

    def _given_credentials(self) -> tuple[str, str, str | None] | None:
        if self._profile.export_command:
            given = parse_credentials(
                credential_commands.output_of(self._profile.export_command, "export_command")
            )
            self._given_end = given[3]
            expires = given[3] - _EXPORT_MARGIN_SECONDS if given[3] else None
            self._good_until = expires or time.time() + _EXPORT_DEFAULT_SECONDS
            return given[:3]
        if self._stored_keys:
            given = parse_credentials(self._profile.typed_key or api_keys.stored_secret(self._profile))
            self._given_end = given[3]
            return given[:3]
        if not self._chosen and (keys_in_env := access_keys_in(self._profile.env)):
            return parse_credentials(keys_in_env)[:3]
        return None

    def _send(self, request: Any, **_: Any) -> Any:
        """botocore's STS and SSO calls take our way out, for its trust store and SOCKS proxies."""
        from botocore.awsrequest import AWSResponse

        headers = {k: v.decode() if isinstance(v, bytes) else v for k, v in request.headers.items()}
        answer = self._network.fetch(request.method, request.url, headers, request.body)
        return AWSResponse(request.url, answer.status_code, dict(answer.headers), _Body(answer.content))


class _Body(BytesIO):
    def stream(self) -> Iterator[bytes]:
        yield self.getvalue()


def access_keys_in(variables: Mapping[str, str]) -> str | None:
    """In the form that the keyring holds."""
    values = [variables.get(name, "").strip() for name in ACCESS_KEY_VARIABLES]
    return ":".join(filter(None, values)) if all(values[:2]) else None


def parse_credentials(text: str) -> tuple[str, str, str | None, float | None]:
    """Key ID, secret, session token and expiry, from AWS's JSON or from `ID:SECRET[:TOKEN]`."""
    try:
        if not text.lstrip().startswith("{"):
            key_id, secret_key, *token = text.replace(":", " ").split()
            return key_id, secret(secret_key), secret(token[0]) if token else None, None
        found = json.loads(text)
        found = found.get("Credentials", found)
        expiry = datetime.fromisoformat(found["Expiration"]) if found.get("Expiration") else None
        expires_at = expiry.replace(tzinfo=expiry.tzinfo or UTC).timestamp() if expiry else None
        session_token = secret(found.get("SessionToken") or "") or None
        return found["AccessKeyId"].strip(), secret(found["SecretAccessKey"]), session_token, expires_at
    except (AttributeError, KeyError, TypeError, ValueError):
        raise CredentialError(
            "The AWS credentials are not in a form that can be read.",
            "Give JSON with AccessKeyId and SecretAccessKey, or ACCESS_KEY_ID:SECRET_ACCESS_KEY.",
        ) from None


class SigV4(Credential):
    def __init__(self, identity: AwsIdentity, service: str, region: str) -> None:
        self._identity = identity
        self._service = service
        self._region = region
        self.source, self.cure = identity.source, identity.cure

    def headers(self, call: HttpRequest) -> dict[str, str]:
        from botocore.auth import SigV4Auth
        from botocore.awsrequest import AWSRequest

        request = AWSRequest(call.method, call.url, dict(call.headers), call.body)
        SigV4Auth(self._identity.frozen(), self._service, self._region).add_auth(request)
        self.source, self.cure = self._identity.source, self._identity.cure
        return {name.lower(): value for name, value in request.headers.items()}

    def renew(self, error: AppError, show: ShowLine) -> bool:
        return self._identity.renew(error, show)
