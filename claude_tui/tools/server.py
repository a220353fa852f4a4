"""The tools that the platform runs itself."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from claude_tui.catalog import Model
from claude_tui.config.environment import variable
from claude_tui.config.values import McpServer
from claude_tui.errors import UsageProblem
from claude_tui.json_values import Json
from claude_tui.platforms.base import Features
from claude_tui.text import secret

CODE_EXECUTION = "code_execution"
SKILLS = ("pptx", "xlsx", "docx", "pdf")
CUSTOM_SKILL = "skill:"
_MAX_SKILLS = 20
_MCP_BETA = "mcp-client-2025-11-20"
# The first versions: every platform and model takes them, so a switch keeps the prompt cache and the
# thinking, and no code runs unless code execution is on.
_TYPES = {
    "web_search": "web_search_20250305",
    "web_fetch": "web_fetch_20250910",
    CODE_EXECUTION: "code_execution_20250825",
}
NAMES = (*_TYPES, *SKILLS)


@dataclass(frozen=True)
class ServerTools:
    definitions: list[Json] = field(default_factory=list)
    skills: list[Json] = field(default_factory=list)
    mcp_servers: list[Json] = field(default_factory=list, repr=False)  # may hold tokens: never stored
    betas: tuple[str, ...] = ()

    @property
    def runs_code(self) -> bool:
        return any(tool.get("name") == CODE_EXECUTION for tool in self.definitions)


def is_skill(name: str) -> bool:
    return name in SKILLS or name.startswith(CUSTOM_SKILL)


def lacks(name: str, features: Features, model: Model, platform_title: str) -> str | None:
    """Why a built-in tool or a skill cannot be used; None if it can."""
    needs = CODE_EXECUTION if is_skill(name) else name
    if not getattr(features, needs):
        return f"{platform_title} has no {needs.replace('_', ' ')}"
    if needs == CODE_EXECUTION and model.older_than(4, 5):
        return f"{model.title} cannot run code"
    return None


def define(names: Sequence[str], servers: Mapping[str, McpServer]) -> ServerTools:
    """In a fixed order, since the order of tools is part of the cached prefix."""
    skills = [
        {"type": "anthropic" if name in SKILLS else "custom", "skill_id": name.removeprefix(CUSTOM_SKILL)}
        for name in sorted(filter(is_skill, set(names)))
    ]
    if len(skills) > _MAX_SKILLS:
        raise UsageProblem(f"A chat can use {_MAX_SKILLS} skills at most.")
    wanted = {*names, CODE_EXECUTION} if skills else set(names)
    definitions: list[Json] = [
        {"type": kind, "name": name} for name, kind in _TYPES.items() if name in wanted
    ]
    remote = [
        _remote(name, servers[name]) for name in sorted(wanted) if name in servers and servers[name].url
    ]
    definitions += [{"type": "mcp_toolset", "mcp_server_name": server["name"]} for server in remote]
    return ServerTools(definitions, skills, remote, (_MCP_BETA,) if remote else ())


def _remote(name: str, server: McpServer) -> Json:
    entry = {"type": "url", "name": name, "url": server.url}
    if server.token_env:
        if not (token := variable(server.token_env)):
            raise UsageProblem(
                f"The MCP server {name} needs the variable {server.token_env}, which is not set."
            )
        entry["authorization_token"] = secret(token)
    return entry
