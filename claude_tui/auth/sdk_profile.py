"""The profiles that the official SDK and its command line keep in their own folder."""

import json
import os
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from claude_tui.auth.credential import OAUTH_BETA, ExpiringToken, Token
from claude_tui.config.environment import variable
from claude_tui.config.toml_file import read_text
from claude_tui.errors import AppError, CredentialError, UsageError
from claude_tui.file_utils import atomic_writer, expanded, private_folder
from claude_tui.json_values import Json
from claude_tui.text import secret
from claude_tui.wire.proxy_and_tls import NetworkSettings


class SdkProfile(NamedTuple):
    name: str
    config: Json
    folder: Path

    @property
    def credentials_file(self) -> Path:
        own = self.authentication.get("credentials_path")
        return expanded(Path(str(own))) if own else self.folder / "credentials" / f"{self.name}.json"

    @property
    def authentication(self) -> Json:
        found = self.config.get("authentication")
        return found if isinstance(found, dict) else {}

    @property
    def federated(self) -> bool:
        return self.authentication.get("type") == "oidc_federation"

    def settings(self) -> Json:
        """Its fields under our names."""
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
        """Tokens come from the profile's own host, even when a variable sends the chat through a gateway."""
        return str(self.config.get("base_url") or base_url).rstrip("/")

    def take(self) -> Token | None:
        """The access token that the SDK, or an earlier run, left in the credentials file."""
        try:
            saved = _read_json(self.credentials_file)
            return Token(secret(saved["access_token"]), float(saved.get("expires_at") or "inf"))
        except (KeyError, TypeError, ValueError, UsageError):
            return None

    def put(self, token: Token) -> None:
        with suppress(AppError, OSError):
            private_folder(self.credentials_file.parent)
            self.write(token)

    def write(self, token: Token, **more: str) -> None:
        saved = {"version": "1.0", "type": "oauth_token"} | _read_json(self.credentials_file) | more
        with atomic_writer(self.credentials_file) as file:
            ours = {"access_token": token.value, "expires_at": int(token.expires_at)}
            file.write(json.dumps(saved | ours, indent=2).encode())


def find() -> SdkProfile | None:
    default = f"{variable('APPDATA')}/Anthropic" if os.name == "nt" else "~/.config/anthropic"
    folder = expanded(Path(variable("ANTHROPIC_CONFIG_DIR") or default))
    chosen = variable("ANTHROPIC_PROFILE") or read_text(folder / "active_config").strip()
    name = chosen or "default"
    path = folder / "configs" / f"{name}.json"
    if Path(name).name == name and (config := _read_json(path)):
        return SdkProfile(name, config, folder)
    if chosen:
        raise UsageError(f"The SDK profile {name!r} has no file {path}.", "Check ANTHROPIC_PROFILE.")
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
    betas = (OAUTH_BETA,)
    cure = "Sign in again with the tool that made this SDK profile."

    def __init__(self, profile: SdkProfile, base_url: str, network: NetworkSettings) -> None:
        super().__init__()
        self.source = f"SDK profile {profile.name}"
        self._profile = profile
        self._base_url = profile.token_url(base_url)
        self._network = network

    def obtain(self) -> Token:
        from claude_tui.auth.federation import request_token

        path = self._profile.credentials_file
        saved, token = _read_json(path), self._profile.take()
        if token is None:
            raise CredentialError(f"{path} holds no usable access token.", self.cure)
        client_id, refresh_token = self._profile.authentication.get("client_id"), saved.get("refresh_token")
        fresh = token.expires_at - time.time() > self.TRY_SECONDS and token.value != self.refused
        if fresh or not client_id or not refresh_token:
            return token
        grant = {
            "grant_type": "refresh_token",
            "refresh_token": refresh_token,
            "client_id": client_id,
        }
        token, answer = request_token(self._network, self._base_url, grant, OAUTH_BETA, self.cure)
        # The old refresh token may be void now, and the SDK needs the new one.
        self._profile.write(token, refresh_token=secret(str(answer.get("refresh_token") or refresh_token)))
        return token
