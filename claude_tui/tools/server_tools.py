"""The tools that the platform runs itself."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

from claude_tui.config.fields import ToolSettings
from claude_tui.config.layers import SettingsGroup
from claude_tui.errors import UsageError
from claude_tui.platforms.base import Features
from claude_tui.tools.tool_protocol import Toolbox, ToolContext, ToolSupport


class ServerTool(NamedTuple):
    name: str
    version: str
    description: str
    is_offered: Callable[[Features], bool]
    runs_code: bool = False
    limits: Callable[[ToolSettings], SettingsGroup] = lambda settings: SettingsGroup()

    def lacks(self, offered: ToolSupport) -> str | None:
        if not self.is_offered(offered.features):
            return f"{offered.platform_title} has no {self.name.replace('_', ' ')}"
        if self.runs_code and offered.model.older_than(4, 5):
            return f"{offered.model.title} cannot run code"
        return None

    async def open(self, use: ToolContext) -> Toolbox:
        limits = {key: value for key, value in self.limits(use.settings).layer.to_json().items() if value}
        domains = [*limits.get("allowed_domains", ()), *limits.get("blocked_domains", ())]
        if self.name == "web_fetch" and (with_path := [each for each in domains if "/" in each.rstrip("/")]):
            raise UsageError(
                f"In [tools.web_fetch], {with_path[0]} has a path, and such an entry never matches.",
                f"Write the domain alone: {with_path[0].partition('/')[0]}",
            )
        return Toolbox(server_tools=({"type": f"{self.name}_{self.version}", "name": self.name, **limits},))


# The first versions: every platform and model takes them, so a switch keeps the prompt cache and the
# thinking, and no code runs unless code execution is on.
WEB_SEARCH = ServerTool(
    "web_search",
    "20250305",
    "searches the web, at $0.01 a search",
    lambda has: has.web_search,
    limits=lambda settings: settings.web_search,
)
WEB_FETCH = ServerTool(
    "web_fetch",
    "20250910",
    "reads pages that the chat names",
    lambda has: has.web_fetch,
    limits=lambda settings: settings.web_fetch,
)
CODE_EXECUTION = ServerTool(
    "code_execution",
    "20250825",
    "runs code in the platform's sandbox",
    lambda has: has.code_execution,
    runs_code=True,
)
SERVER_TOOLS = (WEB_SEARCH, WEB_FETCH, CODE_EXECUTION)


@dataclass(frozen=True)
class Skill:
    id: str
    maker: Literal["anthropic", "custom"]
    description = "a skill; uses code execution"
    runs_code = True

    def lacks(self, offered: ToolSupport) -> str | None:
        return CODE_EXECUTION.lacks(offered)

    async def open(self, use: ToolContext) -> Toolbox:
        sandbox = await CODE_EXECUTION.open(use)
        return Toolbox(sandbox.server_tools, skills=({"type": self.maker, "skill_id": self.id},))
