"""What a tool is: something that the user switches on by name, and that adds to a request."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Protocol

from claude_tui.catalog import Model
from claude_tui.config.fields import ToolSettings
from claude_tui.errors import AppError
from claude_tui.json_values import Json
from claude_tui.platforms.base import Features
from claude_tui.tools.local_tool import LocalTool


class ToolSupport(NamedTuple):
    """Where a tool is wanted."""

    model: Model
    features: Features
    platform_title: str


class ToolContext(NamedTuple):
    """What a tool is opened for."""

    offered: ToolSupport
    folder: Path  # the chat's
    settings: ToolSettings


@dataclass(frozen=True)
class Toolbox:
    """What the tools of one turn add to its requests."""

    server_tools: tuple[Json, ...] = ()
    skills: tuple[Json, ...] = ()
    remote_servers: tuple[Json, ...] = field(default=(), repr=False)  # may hold tokens: never stored
    local: tuple[LocalTool, ...] = ()
    betas: tuple[str, ...] = ()
    notices: tuple[str, ...] = ()  # for the user
    switches: Mapping[str, str] = field(default_factory=dict)  # each local tool's name in `--tool`
    failures: Mapping[str, AppError] = field(default_factory=dict)  # of the tools that could not be opened

    @property
    def definitions(self) -> list[Json]:
        remote = ({"type": "mcp_toolset", "mcp_server_name": each["name"]} for each in self.remote_servers)
        return [*self.server_tools, *remote, *(tool.definition() for tool in self.local)]

    def local_tool(self, name: str) -> LocalTool | None:
        return next((tool for tool in self.local if tool.name == name), None)


class Tool(Protocol):
    @property
    def description(self) -> str:
        """A few words for the settings."""

    @property
    def runs_code(self) -> bool:
        """Whether it brings the platform's sandbox, and with it the Files API."""

    def lacks(self, offered: ToolSupport) -> str | None:
        """Why it cannot be used there; None if it can."""

    async def open(self, use: ToolContext) -> Toolbox: ...
