"""Every tool, by the name that `--tool` and the settings call it. A name means one tool."""

import asyncio
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

from claude_tui.config.settings import Settings
from claude_tui.errors import AppError, UsageError
from claude_tui.tools.mcp.mcp_tool import McpTool, ServerPool
from claude_tui.tools.server_tools import SERVER_TOOLS, ServerTool, Skill
from claude_tui.tools.tool_protocol import Tool, Toolbox, ToolContext, ToolSupport

CUSTOM_SKILL = "skill:"
_BUILT_IN = "builtin:"
_MAX_SKILLS = 20


class FileTools:
    description = "reads under the chat's folder; asks first"
    runs_code = False

    def lacks(self, offered: ToolSupport) -> str | None:
        return None

    async def open(self, use: ToolContext) -> Toolbox:
        from claude_tui.tools.files import file_tools

        return Toolbox(local=tuple(file_tools(use.folder, use.settings.files.allow_in_ask)))


BUILT_IN: Mapping[str, Tool] = {
    **{tool.name: tool for tool in SERVER_TOOLS},
    **{name: Skill(name, "anthropic") for name in ("pptx", "xlsx", "docx", "pdf")},
    "files": FileTools(),
}


class ToolRegistry:
    def __init__(self, settings: Callable[[], Settings]) -> None:
        self._settings = settings
        self._built_in = dict(BUILT_IN)
        self._pool = ServerPool()

    def add(self, name: str, tool: Tool) -> None:
        if name in self._built_in:
            raise ValueError(f"There is a tool {name} already.")
        self._built_in[name] = tool

    def mcp_servers(self) -> dict[str, McpTool]:
        return {
            name: McpTool(name, entry, self._pool) for name, entry in self._settings().mcp_servers.items()
        }

    def listed(self) -> dict[str, Tool]:
        """The user's server has the name that they gave it. A tool of ours then goes by `builtin:NAME`."""
        servers = self.mcp_servers()
        ours = {_BUILT_IN + name if name in servers else name: tool for name, tool in self._built_in.items()}
        skills = {CUSTOM_SKILL + name: Skill(id_, "custom") for name, id_ in self._settings().skills.items()}
        return {**ours, **skills, **servers}

    def find(self, name: str) -> Tool | None:
        if tool := self.listed().get(name):
            return tool
        if name.startswith(CUSTOM_SKILL):
            return Skill(name.removeprefix(CUSTOM_SKILL), "custom")
        return self._built_in.get(name.removeprefix(_BUILT_IN))

    def require(self, name: str) -> Tool:
        if tool := self.find(name):
            return tool
        raise UsageError(f"There is no tool {name}.", f"Tools: {', '.join(self.listed())}.")

    def lacks(self, name: str, offered: ToolSupport) -> str | None:
        if tool := self.find(name):
            return tool.lacks(offered)
        return f"there is no tool {name} (there are {', '.join(self.listed())})"

    def runs_here(self, name: str, offered: ToolSupport) -> bool:
        tool = self.require(name)
        if isinstance(tool, McpTool):
            return not tool.is_called_by_the_platform(offered)
        return not isinstance(tool, ServerTool | Skill)

    async def open(self, names: Iterable[str], offered: ToolSupport, folder: Path) -> Toolbox:
        """In a fixed order, since the order of tools is part of the cached prefix."""
        use, failures = ToolContext(offered, folder, self._settings().tools), {}

        async def opened(name: str) -> Toolbox:
            try:
                return await self.require(name).open(use)
            except AppError as error:
                failures[name] = error
                return Toolbox()

        ordered = sorted(set(names))
        parts = dict(zip(ordered, await asyncio.gather(*map(opened, ordered)), strict=True))
        skills = {skill["skill_id"]: skill for part in parts.values() for skill in part.skills}
        if len(skills) > _MAX_SKILLS:
            raise UsageError(f"A chat can use {_MAX_SKILLS} skills at most.")
        wanted = {each["name"]: each for part in parts.values() for each in part.server_tools}
        first = {tool.name: wanted[tool.name] for tool in SERVER_TOOLS if tool.name in wanted}
        return Toolbox(
            tuple((first | wanted).values()),
            tuple(skills.values()),
            tuple(server for part in parts.values() for server in part.remote_servers),
            tuple({tool.name: tool for part in parts.values() for tool in part.local}.values()),
            tuple(dict.fromkeys(beta for part in parts.values() for beta in part.betas)),
            tuple(notice for part in parts.values() for notice in part.notices),
            {tool.name: name for name, part in parts.items() for tool in part.local},
            failures,
        )

    async def close(self) -> None:
        await self._pool.close()
