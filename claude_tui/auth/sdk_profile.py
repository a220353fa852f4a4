"""Reads the profiles that the official Anthropic SDK and its command-line tool store in their own folder."""

import json
import os
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from claude_tui.auth.credential import OAUTH_BETA, ExpiringToken, Token
from claude_tui.config.environment import get_variable
from claude_tui.config.toml_file import read_text
from claude_tui.errors import AppError, CredentialError, UsageError
from claude_tui.file_utils import atomic_writer, ensure_private_folder, expand_home
from claude_tui.json_values import Json
from claude_tui.text import register_secret
from claude_tui.wire.proxy_and_tls import NetworkSettings


class SdkProfile(NamedTuple):
    """A named set of login settings that belongs to the official Anthropic SDK, read from the SDK's files."""

    name: str
    config: Json
    folder: Path

    @property
    def credentials_file(self) -> Path:
        custom_path = self.authentication.get("credentials_path")
        if custom_path:
            return expand_home(Path(str(custom_path)))
        return self.folder / "credentials" / f"{self.name}.json"

    @property
    def authentication(self) -> Json:
        section = self.config.get("authentication")
        return section if isinstance(section, dict) else {}

    @property
    def is_federated(self) -> bool:
        return self.authentication.get("type") == "oidc_federation"

    def settings(self) -> Json:
        """Convert this SDK profile to a dict of claude-tui settings, such as `base_url` and `workspace`."""
        token = self.authentication.get("identity_token")
        values = {
            "base_url": self.config.get("base_url"),
            "workspace": self.config.get("workspace_id"),
            "organization": self.config.get("organization_id"),
            "federation_rule": self.authentication.get("federation_rule_id"),
            "service_account": self.authentication.get("service_account_id"),
            "token_file": token.get("path") if isinstance(token, dict) else None,
        }
        return {key: value for key, value in values.items() if value}

    def token_url(self, base_url: str) -> str:
        """Return the base URL of the server that issues access tokens.

        Use the URL that this SDK profile sets. If it sets no URL, use the argument `base_url`.
        """
        # The profile's URL is preferred because `base_url`, the address for chat requests, may be a gateway.
        return str(self.config.get("base_url") or base_url).rstrip("/")

    def load_token(self) -> Token | None:
        """Return the access token that the SDK or an earlier run saved in the credentials file, or None."""
        try:
            saved = _read_json(self.credentials_file)
            return Token(register_secret(saved["access_token"]), float(saved.get("expires_at") or "inf"))
        except (KeyError, TypeError, ValueError, UsageError):
            return None

    def save_token(self, token: Token) -> None:
        """Save an access token in the credentials file, ignoring any error."""
        with suppress(AppError, OSError):
            ensure_private_folder(self.credentials_file.parent)
            self.write_credentials(token)

    def write_credentials(self, token: Token, **extra_fields: str) -> None:
        """Write an access token and `extra_fields` to the credentials file, keeping its other fields."""
        saved = {"version": "1.0", "type": "oauth_token"} | _read_json(self.credentials_file) | extra_fields
        with atomic_writer(self.credentials_file) as file:
            token_fields = {"access_token": token.value, "expires_at": int(token.expires_at)}
            file.write(json.dumps(saved | token_fields, indent=2).encode())


def find_active_profile() -> SdkProfile | None:
    """Return the SDK's active profile, or None if there is none.

    Raise `UsageError` if the user has selected a profile whose file does not exist.
    """
    default = f"{get_variable('APPDATA')}/Anthropic" if os.name == "nt" else "~/.config/anthropic"
    folder = expand_home(Path(get_variable("ANTHROPIC_CONFIG_DIR") or default))
    chosen = get_variable("ANTHROPIC_PROFILE") or read_text(folder / "active_config").strip()
    name = chosen or "default"
    path = folder / "configs" / f"{name}.json"
    if Path(name).name == name:
        config = _read_json(path)
        if config:
            return SdkProfile(name, config, folder)
    if chosen:
        raise UsageError(
            f"The file {path} for the SDK profile {name!r} was not found.", "Check ANTHROPIC_PROFILE."
        )
    return None


def _read_json(path: Path) -> Json:
    try:
        value: Any = json.loads(read_text(path) or "{}")
    except ValueError:
        value = None
    if not isinstance(value, dict):
        raise UsageError(f"{path} is not a JSON object.")
    return value


class UserOAuth(ExpiringToken):
    """A credential that uses the OAuth token of an SDK profile, and refreshes the token when needed."""

    betas = (OAUTH_BETA,)
    fix_hint = "Sign in again with the tool that created this SDK profile."

    def __init__(self, profile: SdkProfile, base_url: str, network: NetworkSettings) -> None:
        super().__init__()
        self.source = f"SDK profile {profile.name}"
        self._profile = profile
        self._base_url = profile.token_url(base_url)
        self._network = network

    def fetch_token(self) -> Token:
        from claude_tui.auth.federation import request_token

        path = self._profile.credentials_file
        saved = _read_json(path)
        token = self._profile.load_token()
        if token is None:
            raise CredentialError(f"{path} does not contain a usable access token.", self.fix_hint)
        client_id = self._profile.authentication.get("client_id")
        refresh_token = saved.get("refresh_token")
        is_fresh = (
            token.expires_at - time.time() > self.EARLY_RENEWAL_SECONDS and token.value != self.rejected_token
        )
        if is_fresh or not client_id or not refresh_token:
            return token
        grant = {
            "grant_type": "refresh_token",
            "refresh_token": refresh_token,
            "client_id": client_id,
        }
        token, response = request_token(self._network, self._base_url, grant, OAUTH_BETA, self.fix_hint)
        # The old refresh token may no longer be valid, so the SDK needs the new one.
        self._profile.write_credentials(
            token, refresh_token=register_secret(str(response.get("refresh_token") or refresh_token))
        )
        return token
