"""Where an access token waits for the next run, because the identity token that bought it is spent."""

import json
from contextlib import suppress
from dataclasses import asdict
from typing import Protocol

from claude_tui.auth import vault
from claude_tui.auth.credential import Token
from claude_tui.errors import KeyringProblem
from claude_tui.text import digest

KEYRING_SECONDS = 2.0  # the keyring is only a cache here, so it may not hold up a request for long


class TokenCache(Protocol):
    """Neither method raises: a request can do without it."""

    def take(self) -> Token | None: ...

    def put(self, token: Token) -> None: ...


class KeyringTokenCache:
    def __init__(self, *identity: object) -> None:
        self._entry = "federation:" + digest(json.dumps(identity).encode())[:32]

    def take(self) -> Token | None:
        try:
            saved = json.loads(vault.load(self._entry, KEYRING_SECONDS) or "{}")
            return Token(saved["value"], float(saved["expires_at"]))
        except (KeyringProblem, KeyError, TypeError, ValueError):
            return None

    def put(self, token: Token) -> None:
        with suppress(KeyringProblem):
            vault.save(self._entry, json.dumps(asdict(token)), KEYRING_SECONDS)
