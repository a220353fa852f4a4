"""An Amazon Bedrock guardrail, as a profile or a request's headers name it."""

from collections.abc import Mapping
from typing import NamedTuple

GUARDRAIL_HEADER = "x-amzn-bedrock-guardrailidentifier"
GUARDRAIL_VERSION_HEADER = "x-amzn-bedrock-guardrailversion"


class Guardrail(NamedTuple):
    id: str  # empty where it is known only that there was one; any guardrail then stands for it
    version: str | None = None

    @classmethod
    def in_headers(cls, headers: Mapping[str, str]) -> "Guardrail | None":
        name = headers.get(GUARDRAIL_HEADER)
        return cls(name, headers.get(GUARDRAIL_VERSION_HEADER)) if name else None

    def __str__(self) -> str:
        return f"{self.id}, version {self.version}" if self.id else "of unknown ID"
