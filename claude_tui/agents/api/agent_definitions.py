"""Lists and creates Managed Agents, and lists the environments, vaults and memory stores they can use."""

from collections.abc import Sequence
from typing import NamedTuple

from claude_tui.account.find_by_name import find_one
from claude_tui.errors import RequestError, UsageError
from claude_tui.json_values import Json, dicts_in, text_at, timestamp_at, value_at
from claude_tui.model.agent_link import OUTPUTS_FOLDER
from claude_tui.platforms.service_client import AGENTS, Endpoint, GateInput, ServiceClient
from claude_tui.text import one_line
from claude_tui.wire.error_responses import may_have_succeeded

# The memory endpoints reject the beta header that the other agent endpoints need.
_MEMORY = AGENTS._replace(beta="agent-memory-2026-07-22")
LIST = Endpoint(AGENTS, "GET", "agents", "ListAgents")
LIST_ENVIRONMENTS = Endpoint(AGENTS, "GET", "environments", "ListEnvironments")
LIST_VAULTS = Endpoint(AGENTS, "GET", "vaults", "ListVaults")
LIST_MEMORY_STORES = Endpoint(_MEMORY, "GET", "memory_stores", "ListMemoryStores")
_CREATE = Endpoint(AGENTS, "POST", "agents", "CreateAgent", is_repeatable=False)
_CREATE_ENVIRONMENT = Endpoint(AGENTS, "POST", "environments", "CreateEnvironment", is_repeatable=False)

PAGE_QUERY = {"limit": "100"}
CREATE_AGENT_HINT = "Create one with `claude-tui agents create NAME`."
_ENVIRONMENT_KEY = "claude_tui_environment"  # A key in an agent's metadata.
_OUTPUT_INSTRUCTION = f"Write every file that the user should get to {OUTPUTS_FOLDER}/."


class Agent(NamedTuple):
    """The definition of a Managed Agent, as stored on the platform."""

    id: str
    name: str
    model: Json  # The model's ID, with its effort, speed and geography.
    description: str
    created_at: float | None
    always_asks_approval: (
        bool  # True if the agent is known to ask before every tool that runs in its sandbox.
    )
    default_environment_id: (
        str  # The ID of the environment that was chosen when this program created the agent.
    )

    @classmethod
    def from_json(cls, entry: Json) -> "Agent":
        model = entry.get("model")
        if not isinstance(model, dict):
            model = {"id": model}
        model_keys = ("id", "effort", "speed", "inference_geo")
        return cls(
            text_at(entry, "id"),
            text_at(entry, "name"),
            {key: value for key, value in model.items() if value and key in model_keys},
            text_at(entry, "description"),
            timestamp_at(entry, "created_at"),
            all(map(_always_asks, dicts_in(entry.get("tools")))) and not _can_delegate(entry),
            text_at(entry, "metadata", _ENVIRONMENT_KEY),
        )

    @property
    def model_id(self) -> str:
        return text_at(self.model, "id")

    @property
    def geo(self) -> str | None:
        return text_at(self.model, "inference_geo") or None


def _can_delegate(entry: Json) -> bool:
    """Return whether the agent can pass work to other agents, whose tools have their own approval rules."""
    if text_at(entry, "multiagent", "type") == "multiagent_20261001":
        return any(
            text_at(entry, "multiagent", key, "type") != "disabled" for key in ("subagents", "workflows")
        )
    return bool(entry.get("multiagent"))


def _always_asks(toolset: Json) -> bool:
    """Return True if the agent cannot run any tool in `toolset` without asking first."""
    if toolset.get("type") == "custom":
        # The agent cannot run a custom tool itself. It waits for a client to run it.
        return True
    api_default = "always_ask" if toolset.get("type") == "mcp_toolset" else "always_allow"
    default_policy = text_at(toolset, "default_config", "permission_policy", "type") or api_default
    for config in (toolset.get("default_config"), *dicts_in(toolset.get("configs"))):
        is_enabled = value_at(config, "enabled") is not False
        policy = text_at(config, "permission_policy", "type") or default_policy
        if is_enabled and policy != "always_ask":
            return False
    return True


class NetworkAccess(NamedTuple):
    """The hosts and services that a sandbox may reach when its network access is limited."""

    hosts: tuple[str, ...] = ()
    package_managers: bool = False
    mcp_servers: bool = False

    def __str__(self) -> str:
        kinds = {"package registries": self.package_managers, "its MCP servers": self.mcp_servers}
        reachable = [*self.hosts, *(name for name, is_on in kinds.items() if is_on)]
        return f"can reach only {one_line(', '.join(reachable))}" if reachable else "has no network access"


class Environment(NamedTuple):
    """The configuration of the sandbox in which an agent runs its tools."""

    id: str
    name: str
    network: NetworkAccess | None  # None if network access is not limited.
    is_self_hosted: bool

    @classmethod
    def from_json(cls, entry: Json) -> "Environment":
        rules = value_at(entry, "config", "networking")
        network = None
        if text_at(rules, "type") == "limited":
            hosts = tuple(sorted(map(str, rules.get("allowed_hosts") or ())))
            network = NetworkAccess(
                hosts, bool(rules.get("allow_package_managers")), bool(rules.get("allow_mcp_servers"))
            )
        return cls(
            entry["id"], text_at(entry, "name"), network, text_at(entry, "config", "type") == "self_hosted"
        )

    @property
    def network_description(self) -> str:
        """A phrase that describes the sandbox's network access, such as "has no network access"."""
        if self.is_self_hosted:
            return "is self-hosted"
        return str(self.network or "can reach the whole internet")


class Resource(NamedTuple):
    """A vault of credentials, or a memory store, that can be attached to an agent's session."""

    id: str
    name: str


async def _list_unarchived(service: ServiceClient, endpoint: Endpoint) -> list[Json]:
    return [entry for entry in await service.list_all(endpoint, PAGE_QUERY) if not entry.get("archived_at")]


async def list_agents(service: ServiceClient) -> list[Agent]:
    """Return the workspace's agents, except archived ones."""
    return [Agent.from_json(entry) for entry in await _list_unarchived(service, LIST)]


async def list_environments(service: ServiceClient) -> list[Environment]:
    """Return the workspace's sandbox environments, except archived ones."""
    return [Environment.from_json(entry) for entry in await _list_unarchived(service, LIST_ENVIRONMENTS)]


async def list_vaults(service: ServiceClient) -> list[Resource]:
    """Return the workspace's credential vaults, except archived ones."""
    return [
        Resource(entry["id"], text_at(entry, "display_name"))
        for entry in await _list_unarchived(service, LIST_VAULTS)
    ]


async def list_memory_stores(service: ServiceClient) -> list[Resource]:
    """Return the workspace's memory stores, except archived ones."""
    return [
        Resource(entry["id"], text_at(entry, "name"))
        for entry in await _list_unarchived(service, LIST_MEMORY_STORES)
    ]


def find_default_environment(agent: Agent, available: Sequence[Environment]) -> Environment | None:
    """Return the sandbox environment to use when the user names none, or None if there is no safe choice.

    If `agent` has a default environment, look for it in `available`. If `agent` has no default, return an
    environment only if `available` holds exactly one.
    """
    if agent.default_environment_id:
        # Never fall back to another environment, because it might allow more network access.
        return next(
            (environment for environment in available if environment.id == agent.default_environment_id), None
        )
    return available[0] if len(available) == 1 else None


async def create(
    service: ServiceClient,
    name: str,
    model: Json,
    system: str,
    network_or_environment: NetworkAccess | str,
    gate_input: GateInput,
) -> tuple[Agent, Environment]:
    """Create an agent whose tools always ask for approval. Return the agent and its sandbox environment.

    To use an existing environment, pass its name or ID as `network_or_environment`. To create a new
    environment, pass a `NetworkAccess`.

    It is safe to call this again after a failure: no agent or environment is created twice.
    """
    name = name.strip()
    if not name:
        raise UsageError("The name is empty.")
    for agent in await list_agents(service):
        if agent.name.casefold() == name.casefold():
            raise UsageError(
                f"An agent named {one_line(agent.name)} already exists ({agent.id}).",
                "Choose another name.",
            )
    all_environments = await list_environments(service)
    try:
        if isinstance(network_or_environment, str):
            environment = find_one(all_environments, network_or_environment, "environment")
        else:
            network = network_or_environment
            reusable = [env for env in all_environments if env.name == name and env.network == network]
            if reusable:
                environment = reusable[0]
            else:
                environment = await _create_environment(service, name, network)
        body = {
            "name": name,
            "model": model,
            "system": f"{system}\n\n{_OUTPUT_INSTRUCTION}".strip(),
            "tools": [
                {
                    "type": "agent_toolset_20260401",
                    "default_config": {"permission_policy": {"type": "always_ask"}},
                }
            ],
            "metadata": {_ENVIRONMENT_KEY: environment.id},
        }
        return Agent.from_json(
            await service.request_object(_CREATE, body=body, gate_input=gate_input)
        ), environment
    except RequestError as error:
        if may_have_succeeded(error):
            error.hint = "The agent might have been created anyway. Trying again will not create a duplicate."
        raise


async def _create_environment(service: ServiceClient, name: str, network: NetworkAccess) -> Environment:
    rules = {
        "type": "limited",
        "allowed_hosts": list(network.hosts),
        "allow_package_managers": network.package_managers,
        "allow_mcp_servers": network.mcp_servers,
    }
    body = {"name": name, "config": {"type": "cloud", "networking": rules}}
    return Environment.from_json(await service.request_object(_CREATE_ENVIRONMENT, body=body))
