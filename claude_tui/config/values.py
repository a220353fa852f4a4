"""Settings as typed values, once checked and merged."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Profile:
    """A connection. docs/settings.md explains each field."""

    platform: str
    name: str | None = None  # None if it comes from flags and the environment alone
    auth: str | None = None
    region: str | None = None
    workspace: str | None = None
    project: str | None = None
    resource: str | None = None
    aws_profile: str | None = None
    base_url: str | None = None
    keyring: bool = False
    key_env: str | None = None
    key_command: str | None = None
    token_command: str | None = None
    refresh_command: str | None = None
    export_command: str | None = None
    federation_rule: str | None = None
    organization: str | None = None
    service_account: str | None = None
    token_file: str | None = None
    guardrail: str | None = None
    guardrail_version: str | None = None
    guardrail_trace: bool = False
    deployment_geo: str | None = None
    hosting: str | None = None
    model_ids: Mapping[str, str] = field(default_factory=dict)
    headers: Mapping[str, str] = field(default_factory=dict, repr=False)
    ca_file: str | None = None
    proxy: str | None = None
    allow_http: bool = False
    failover: tuple[str, ...] = ()
    retries: int = 2
    idle_timeout: float = 300
    typed_key: str | None = field(default=None, repr=False)  # for this run only; never saved


@dataclass(frozen=True)
class ChatOptions:
    """What a chat asks for. None leaves it to the model or platform."""

    model: str | None = None
    geo: str | None = None
    thinking: str | int | None = None
    effort: str | None = None
    max_tokens: int | None = None
    system: str = ""
    tools: tuple[str, ...] = ()
    cache: str = "5m"


@dataclass(frozen=True)
class Interface:
    theme: str = "ember"
    sidebar: bool = True
    mouse: bool = True
    kitty_keyboard: bool = True
    bell: bool = True


@dataclass(frozen=True)
class McpServer:
    """A local server has a `command`; a remote one has a `url`, and the platform calls it."""

    command: str | None = None
    args: tuple[str, ...] = ()
    env: Mapping[str, str] = field(default_factory=dict, repr=False)
    cwd: str | None = None
    url: str | None = None
    token_env: str | None = None
    type: str | None = None  # other clients' files have it; `command` or `url` already decides


def restricts(geo: str | None) -> bool:
    return geo not in (None, "global")
