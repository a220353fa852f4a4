"""Identifies an Amazon Bedrock guardrail, which is a content filter that a request can ask for."""

from collections.abc import Mapping
from typing import NamedTuple

GUARDRAIL_HEADER = "x-amzn-bedrock-guardrailidentifier"
GUARDRAIL_VERSION_HEADER = "x-amzn-bedrock-guardrailversion"


class Guardrail(NamedTuple):
    """The ID and version of an Amazon Bedrock guardrail."""

    id: str  # Empty if a guardrail was used but its ID is unknown. Any guardrail then counts as a match.
    version: str | None = None

    @classmethod
    def from_headers(cls, headers: Mapping[str, str]) -> "Guardrail | None":
        """Return the guardrail that a request's headers name, or None if they name none."""
        name = headers.get(GUARDRAIL_HEADER)
        return cls(name, headers.get(GUARDRAIL_VERSION_HEADER)) if name else None

    def __str__(self) -> str:
        return f"{self.id}, version {self.version}" if self.id else "with an unknown ID"
