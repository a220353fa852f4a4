"""The interface of a tool: something that the user turns on by name, and that adds to each request."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Protocol

from claude_tui.catalog import Model, feature
from claude_tui.config.fields import ToolSettings
from claude_tui.errors import AppError
from claude_tui.json_values import Json
from claude_tui.model.restrictions import RestrictionRecord
from claude_tui.platforms.base import Features
from claude_tui.store.history import History
from claude_tui.tools.local_tool import LocalTool
from claude_tui.wire.proxy_and_tls import NetworkSettings


class ToolSupport(NamedTuple):
    """The facts that a tool checks to decide whether it works with a chat's model and platform."""

    model: Model
    features: Features
    platform_title: str
    platform: str

    def why_lacks(self, feature_name: str) -> str | None:
        """Return why the model lacks a feature of the catalog on this platform, or None if it has it."""
        return feature(feature_name).why_unsupported(self.model, self.platform, self.platform_title)


class HistoryAccess(NamedTuple):
    """What a tool needs in order to read saved chats without breaking their restrictions."""

    history: History
    session_id: str  # The chat that the tool runs in.
    result_record: RestrictionRecord  # The restrictions that the tool's results are saved with.


class ToolContext(NamedTuple):
    """The information that a tool needs in order to prepare itself for a chat."""

    support: ToolSupport
    folder: Path  # The chat's working folder.
    settings: ToolSettings
    network: NetworkSettings  # The proxy and certificates of the chat's connection.
    history_access: HistoryAccess


@dataclass(frozen=True)
class Toolbox:
    """The tools and skills that the model may use during one reply, ready to be put in API requests."""

    server_tools: tuple[Json, ...] = ()
    skills: tuple[Json, ...] = ()
    remote_servers: tuple[Json, ...] = field(default=(), repr=False)  # May hold tokens, so never saved.
    local: tuple[LocalTool, ...] = ()
    betas: tuple[str, ...] = ()
    notices: tuple[str, ...] = ()  # Messages to show the user.
    # Maps each local tool's name to the `--tool` name that turns it on, such as `read_file` to `files`.
    switch_names: Mapping[str, str] = field(default_factory=dict)
    # The error of each tool that could not be opened, by the tool's name.
    failures: Mapping[str, AppError] = field(default_factory=dict)
    deferrable: frozenset[str] = frozenset()  # The local tools that the model may have to search for.

    @property
    def definitions(self) -> list[Json]:
        """The `tools` list for an API request.

        The order is: tools that the platform runs, then remote MCP servers, then tools that this app runs.
        """
        remote = (
            {"type": "mcp_toolset", "mcp_server_name": server["name"]} for server in self.remote_servers
        )
        return [*self.server_tools, *remote, *(tool.definition() for tool in self.local)]

    def local_tool(self, name: str) -> LocalTool | None:
        return next((tool for tool in self.local if tool.name == name), None)


class Tool(Protocol):
    """A tool, or group of tools, that the user can turn on by name."""

    @property
    def title(self) -> str:
        """The tool's name as the user reads it, such as "Web search"."""

    @property
    def synonyms(self) -> str:
        """Other words that find the tool in the command palette."""

    @property
    def description(self) -> str:
        """A few words that describe the tool in the settings form."""

    @property
    def runs_code(self) -> bool:
        """True if the tool runs code in the API provider's sandbox. Such a tool also uses the Files API."""

    def why_unsupported(self, support: ToolSupport) -> str | None:
        """Return why the tool cannot be used with the given model and platform, or None if it can."""

    async def open(self, context: ToolContext) -> Toolbox:
        """Get the tool ready for one reply. Return what the API requests need, such as its definition."""
