"""The tools that run on the platform's servers: web search, web fetch, code execution and skills."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

from claude_tui.config.fields import ToolSettings
from claude_tui.config.layers import SettingsGroup
from claude_tui.errors import UsageError
from claude_tui.json_values import Json
from claude_tui.platforms.base import Features
from claude_tui.tools.tool_protocol import Toolbox, ToolContext, ToolSupport

_LOCATION_KEYS = ("city", "region", "country", "timezone")


class ServerTool(NamedTuple):
    """A tool that the API provider runs on its own servers, such as web search."""

    name: str
    version: str
    filtering_version: str  # The version for a chat in which web results are filtered in the sandbox.
    synonyms: str
    description: str
    is_supported: Callable[[Features], bool]
    runs_code: bool = False
    limits: Callable[[ToolSettings], SettingsGroup] = lambda settings: SettingsGroup()

    @property
    def title(self) -> str:
        return self.name.replace("_", " ").capitalize()

    @property
    def basic_type(self) -> str:
        return f"{self.name}_{self.version}"

    @property
    def filtering_type(self) -> str:
        return f"{self.name}_{self.filtering_version}"

    def why_unsupported(self, support: ToolSupport) -> str | None:
        """Return why this tool cannot be used with the given model and platform, or None if it can."""
        if not self.is_supported(support.features):
            return f"{support.platform_title} does not support {self.name.replace('_', ' ')}"
        if self.runs_code and support.model.is_older_than(4, 5):
            return f"{support.model.title} cannot run code"
        return None

    async def open(self, context: ToolContext) -> Toolbox:
        """Return a `Toolbox` with the JSON definition that enables this tool in an API request.

        The definition includes any limits that the user has set for the tool, such as allowed domains.
        """
        limits = {key: value for key, value in self.limits(context.settings).layer.to_json().items() if value}
        domains = [*limits.get("allowed_domains", ()), *limits.get("blocked_domains", ())]
        with_path = []
        if self.name == "web_fetch":
            with_path = [domain for domain in domains if "/" in domain.rstrip("/")]
        if with_path:
            raise UsageError(
                f"In [tools.web_fetch], {with_path[0]} includes a path, so it will never match.",
                f"Use only the domain: {with_path[0].partition('/')[0]}",
            )
        kind = self.filtering_type if limits.pop("filter", False) else self.basic_type
        if location := {key: limits.pop(key) for key in _LOCATION_KEYS if key in limits}:
            limits["user_location"] = {"type": "approximate", **location}
        return Toolbox(server_tools=({"type": kind, "name": self.name, **limits},))


# The default is the first version of each tool, which every platform and model accepts. Changing the model or
# platform therefore keeps the prompt cache and the thinking valid. With these versions, no code runs unless
# code execution is on.
WEB_SEARCH = ServerTool(
    "web_search",
    "20250305",
    "20260318",
    "internet online google news",
    "searches the web, for $0.01 per search",
    lambda features: features.web_search,
    limits=lambda settings: settings.web_search,
)
WEB_FETCH = ServerTool(
    "web_fetch",
    "20250910",
    "20260318",
    "internet url link page browse",
    "reads web pages that are named in the chat",
    lambda features: features.web_fetch,
    limits=lambda settings: settings.web_fetch,
)
CODE_EXECUTION = ServerTool(
    "code_execution",
    "20250825",
    "20260120",
    "run python bash sandbox interpreter",
    "runs code in the platform's sandbox",
    lambda features: features.code_execution,
    runs_code=True,
)
SERVER_TOOLS = (WEB_SEARCH, WEB_FETCH, CODE_EXECUTION)


def is_filtering(definition: Json) -> bool:
    """Return True for the definition of a web tool that the model calls from code, to filter its results."""
    return definition.get("type") in (WEB_SEARCH.filtering_type, WEB_FETCH.filtering_type)


@dataclass(frozen=True)
class Skill:
    """A package of instructions and scripts that the model uses in the API provider's code sandbox."""

    id: str
    maker: Literal["anthropic", "custom"]
    title: str
    description: str = "a skill; uses code execution"
    synonyms = "skill document"
    runs_code = True

    def why_unsupported(self, support: ToolSupport) -> str | None:
        return CODE_EXECUTION.why_unsupported(support)

    async def open(self, context: ToolContext) -> Toolbox:
        sandbox = await CODE_EXECUTION.open(context)
        return Toolbox(sandbox.server_tools, skills=({"type": self.maker, "skill_id": self.id},))
