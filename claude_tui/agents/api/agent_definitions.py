"""Managed Agents, and what a session of one can be given."""

from collections.abc import Sequence
from typing import NamedTuple

from claude_tui.account.find_by_name import find
from claude_tui.errors import RequestError, UsageError
from claude_tui.json_values import Json, objects_in, text_at, time_at, value_at
from claude_tui.model.agent_link import OUTPUTS
from claude_tui.platforms.service_client import AGENTS, Endpoint, GateInput, ServiceClient
from claude_tui.text import one_line
from claude_tui.wire.error_responses import may_have_worked

_MEMORY = AGENTS._replace(beta="agent-memory-2026-07-22")  # it refuses the other
LIST = Endpoint(AGENTS, "GET", "agents", "ListAgents")
LIST_ENVIRONMENTS = Endpoint(AGENTS, "GET", "environments", "ListEnvironments")
LIST_VAULTS = Endpoint(AGENTS, "GET", "vaults", "ListVaults")
LIST_MEMORY_STORES = Endpoint(_MEMORY, "GET", "memory_stores", "ListMemoryStores")
_CREATE = Endpoint(AGENTS, "POST", "agents", "CreateAgent", is_repeatable=False)
_CREATE_ENVIRONMENT = Endpoint(AGENTS, "POST", "environments", "CreateEnvironment", is_repeatable=False)

PAGE = {"limit": "100"}
NONE_YET = "`claude-tui agents create NAME` makes one."
_OWN_ENVIRONMENT = "claude_tui_environment"  # in an agent's metadata
_SYSTEM = f"Write every file that the user should get to {OUTPUTS}/."


class Agent(NamedTuple):
    id: str
    name: str
    model: Json  # with its effort, speed and geography
    description: str
    created_at: float | None
    asks_first: bool  # whether it is known to ask before every tool that runs in its sandbox
    own_environment: str

    @classmethod
    def of(cls, entry: Json) -> "Agent":
        model = model if isinstance(model := entry.get("model"), dict) else {"id": model}
        return cls(
            text_at(entry, "id"),
            text_at(entry, "name"),
            {
                key: value
                for key, value in model.items()
                if value and key in ("id", "effort", "speed", "inference_geo")
            },
            text_at(entry, "description"),
            time_at(entry, "created_at"),
            all(map(_asks_first, objects_in(entry.get("tools")))) and not _has_helpers(entry),
            text_at(entry, "metadata", _OWN_ENVIRONMENT),
        )

    @property
    def model_id(self) -> str:
        return text_at(self.model, "id")

    @property
    def geo(self) -> str | None:
        return text_at(self.model, "inference_geo") or None


def _has_helpers(entry: Json) -> bool:
    """Return whether the agent can hand work to other agents, whose tools have policies of their own."""
    if text_at(entry, "multiagent", "type") == "multiagent_20261001":
        return any(
            text_at(entry, "multiagent", key, "type") != "disabled" for key in ("subagents", "workflows")
        )
    return bool(entry.get("multiagent"))


def _asks_first(toolset: Json) -> bool:
    if toolset.get("type") == "custom":
        return True
    unsaid = "always_ask" if toolset.get("type") == "mcp_toolset" else "always_allow"
    usual = text_at(toolset, "default_config", "permission_policy", "type") or unsaid
    configs = [toolset.get("default_config"), *objects_in(toolset.get("configs"))]
    enabled = (each for each in configs if value_at(each, "enabled") is not False)
    return all((text_at(each, "permission_policy", "type") or usual) == "always_ask" for each in enabled)


class NetworkAccess(NamedTuple):
    """What a sandbox with a limited network can reach."""

    hosts: tuple[str, ...] = ()
    package_managers: bool = False
    mcp_servers: bool = False

    def __str__(self) -> str:
        kinds = {"package registries": self.package_managers, "its MCP servers": self.mcp_servers}
        reached = [*self.hosts, *(name for name, is_on in kinds.items() if is_on)]
        return f"reaches only {one_line(', '.join(reached))}" if reached else "has no network"


class Environment(NamedTuple):
    id: str
    name: str
    network: NetworkAccess | None  # None if it is not limited
    is_self_hosted: bool

    @classmethod
    def of(cls, entry: Json) -> "Environment":
        rules, network = value_at(entry, "config", "networking"), None
        if text_at(rules, "type") == "limited":
            hosts = tuple(sorted(map(str, rules.get("allowed_hosts") or ())))
            network = NetworkAccess(
                hosts, bool(rules.get("allow_package_managers")), bool(rules.get("allow_mcp_servers"))
            )
        return cls(
            entry["id"], text_at(entry, "name"), network, text_at(entry, "config", "type") == "self_hosted"
        )

    @property
    def reach(self) -> str:
        return "is self-hosted" if self.is_self_hosted else str(self.network or "reaches the whole internet")


class Resource(NamedTuple):
    """A vault or a memory store."""

    id: str
    name: str


async def _current(service: ServiceClient, operation: Endpoint) -> list[Json]:
    return [entry for entry in await service.listed(operation, PAGE) if not entry.get("archived_at")]


async def listed(service: ServiceClient) -> list[Agent]:
    return [Agent.of(entry) for entry in await _current(service, LIST)]


async def environments(service: ServiceClient) -> list[Environment]:
    return [Environment.of(entry) for entry in await _current(service, LIST_ENVIRONMENTS)]


async def vaults(service: ServiceClient) -> list[Resource]:
    return [
        Resource(each["id"], text_at(each, "display_name")) for each in await _current(service, LIST_VAULTS)
    ]


async def memory_stores(service: ServiceClient) -> list[Resource]:
    return [
        Resource(each["id"], text_at(each, "name")) for each in await _current(service, LIST_MEMORY_STORES)
    ]


def usual_environment(agent: Agent, every: Sequence[Environment]) -> Environment | None:
    """The one that was made with it, or else the only one. Another might let it reach more."""
    if agent.own_environment:
        return next((each for each in every if each.id == agent.own_environment), None)
    return every[0] if len(every) == 1 else None


async def create(
    service: ServiceClient, name: str, model: Json, system: str, where: NetworkAccess | str, kept: GateInput
) -> tuple[Agent, Environment]:
    """`where` is a new environment's network, or one that exists. Trying again makes nothing twice."""
    if not (name := name.strip()):
        raise UsageError("The name is empty.")
    if same := next(
        (each for each in await listed(service) if each.name.casefold() == name.casefold()), None
    ):
        raise UsageError(
            f"There is an agent called {one_line(same.name)} already, {same.id}.", "Choose another name."
        )
    every = await environments(service)
    try:
        if isinstance(where, str):
            environment = find(every, where, "environment")
        else:
            made_before = (each for each in every if (each.name, each.network) == (name, where))
            environment = next(made_before, None) or await _create_environment(service, name, where)
        body = {
            "name": name,
            "model": model,
            "system": f"{system}\n\n{_SYSTEM}".strip(),
            "tools": [
                {
                    "type": "agent_toolset_20260401",
                    "default_config": {"permission_policy": {"type": "always_ask"}},
                }
            ],
            "metadata": {_OWN_ENVIRONMENT: environment.id},
        }
        return Agent.of(await service.one(_CREATE, body=body, kept=kept)), environment
    except RequestError as error:
        if may_have_worked(error):
            error.hint = "It may have been made all the same. Trying again makes nothing twice."
        raise


async def _create_environment(service: ServiceClient, name: str, network: NetworkAccess) -> Environment:
    rules = {
        "type": "limited",
        "allowed_hosts": list(network.hosts),
        "allow_package_managers": network.package_managers,
        "allow_mcp_servers": network.mcp_servers,
    }
    body = {"name": name, "config": {"type": "cloud", "networking": rules}}
    return Environment.of(await service.one(_CREATE_ENVIRONMENT, body=body))
