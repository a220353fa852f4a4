"""Looks up tools by the names that `--tool` and the settings use. Each name refers to exactly one tool."""

from __future__ import annotations

import asyncio
import threading
from collections.abc import Callable, Iterable, Mapping
from importlib import import_module
from typing import TYPE_CHECKING

from claude_tui.config.settings import Settings
from claude_tui.errors import AppError, UsageError
from claude_tui.threads import in_thread
from claude_tui.tools.server_tools import SERVER_TOOLS, ServerTool, Skill
from claude_tui.tools.tool_protocol import Tool, Toolbox, ToolContext, ToolSupport

if TYPE_CHECKING:
    from pathlib import Path

    from claude_tui.tools.mcp.mcp_tool import McpTool, ServerPool
    from claude_tui.tools.mcp.questions import Asker

CUSTOM_SKILL_PREFIX = "skill:"
_BUILT_IN_PREFIX = "builtin:"
_MAX_SKILLS = 20


class _LocalBuiltIn:
    """A built-in tool that runs on this machine, and so works with every model and platform."""

    runs_code = False

    def why_unsupported(self, support: ToolSupport) -> str | None:
        return None


class FileTools(_LocalBuiltIn):
    """The built-in `files` tool, which lets a model read, list and search the chat's folder."""

    title = "Read my files"
    synonyms = "project folder local code"
    description = "reads the chat's folder, and asks first"

    async def open(self, context: ToolContext) -> Toolbox:
        from claude_tui.tools.files import file_tools

        return Toolbox(local=tuple(file_tools(context.folder, context.settings.files.allow_in_ask)))


class PastChats(_LocalBuiltIn):
    """The built-in `past_chats` tool, which lets a model search and read the saved chats."""

    title = "Past chats"
    synonyms = "history memory search earlier previous"
    description = "searches your saved chats, and asks first"

    async def open(self, context: ToolContext) -> Toolbox:
        from claude_tui.tools.past_chats import past_chats_tool

        return Toolbox(local=(past_chats_tool(context.history_access),))


class FetchUrl(_LocalBuiltIn):
    """The built-in `fetch_url` tool, which downloads web pages from this machine."""

    title = "Fetch URL"
    synonyms = "internet web page link download browse"
    description = "reads a web page from here, and asks first"

    async def open(self, context: ToolContext) -> Toolbox:
        # The HTML libraries are slow to import, so they are loaded on a thread.
        module = await in_thread(lambda: import_module("claude_tui.tools.fetch_url"))
        return Toolbox(local=(module.fetch_url_tool(context),))


BUILT_IN_TOOLS: Mapping[str, Tool] = {
    **{tool.name: tool for tool in SERVER_TOOLS},
    **{
        name: Skill(name, "anthropic", title, f"creates and edits .{name} files in a sandbox")
        for name, title in {"pptx": "PowerPoint", "xlsx": "Excel", "docx": "Word", "pdf": "PDF"}.items()
    },
    "files": FileTools(),
    "past_chats": PastChats(),
    "fetch_url": FetchUrl(),
}


class ToolRegistry:
    """All tools that the user can turn on: built-in tools, skills and configured MCP servers."""

    def __init__(self, settings: Callable[[], Settings], sign_in_folder: Path | None = None) -> None:
        self._settings = settings
        self._sign_in_folder = sign_in_folder
        self.asker: Asker | None = (
            None  # Puts an MCP server's question to the user. Otherwise it is declined.
        )
        self._built_in = dict(BUILT_IN_TOOLS)
        self._pool: ServerPool | None = None  # It is created only if the settings have an MCP server.
        self._pool_lock = threading.Lock()

    def add(self, name: str, tool: Tool) -> None:
        """Register `tool` as a built-in tool. Raise `ValueError` if `name` is already registered."""
        if name in self._built_in:
            raise ValueError(f"There is a tool {name} already.")
        self._built_in[name] = tool

    def mcp_servers(self) -> dict[str, McpTool]:
        """Return the MCP servers in the current settings, by name."""
        entries = self._settings().mcp_servers
        if not entries:
            return {}
        from claude_tui.tools.mcp.mcp_tool import McpTool, ServerPool

        with self._pool_lock:  # This method is called from several threads.
            pool = self._pool = self._pool or ServerPool(self._sign_in_folder, lambda: self.asker)
        return {name: McpTool(name, entry, pool) for name, entry in entries.items()}

    def list_tools(self) -> dict[str, Tool]:
        """Return all tools by name.

        If one of the user's MCP servers has the name of a built-in tool, the server keeps that name, and the
        built-in tool is listed as `builtin:NAME`.
        """
        servers = self.mcp_servers()
        built_in = {}
        for name, tool in self._built_in.items():
            listed_name = _BUILT_IN_PREFIX + name if name in servers else name
            built_in[listed_name] = tool
        skills = {
            CUSTOM_SKILL_PREFIX + name: Skill(id_, "custom", name)
            for name, id_ in self._settings().skills.items()
        }
        return {**built_in, **skills, **servers}

    def find(self, name: str) -> Tool | None:
        """Return the tool with this name, or None if there is none.

        A name of the form `skill:ID` works even if that skill is not in the settings.
        """
        if tool := self.list_tools().get(name):
            return tool
        if name.startswith(CUSTOM_SKILL_PREFIX):
            skill_id = name.removeprefix(CUSTOM_SKILL_PREFIX)
            return Skill(skill_id, "custom", skill_id)
        return self._built_in.get(name.removeprefix(_BUILT_IN_PREFIX))

    def title_of(self, name: str) -> str:
        """Return the name to show for a tool, such as "Web search" for `web_search`."""
        tool = self.find(name)
        return tool.title if tool else name

    def require(self, name: str) -> Tool:
        """Return the tool with this name, or raise `UsageError` if there is none."""
        if tool := self.find(name):
            return tool
        raise UsageError(f"There is no tool named {name}.", f"Tools: {', '.join(self.list_tools())}.")

    def why_unsupported(self, name: str, support: ToolSupport) -> str | None:
        """Return why the named tool cannot be used with this model and platform, or None if it can."""
        if tool := self.find(name):
            return tool.why_unsupported(support)
        return f"there is no tool named {name} (available: {', '.join(self.list_tools())})"

    def runs_locally(self, name: str, support: ToolSupport) -> bool:
        """Return True if this program runs the named tool, and False if the platform runs it."""
        tool = self.require(name)
        if server := self.mcp_servers().get(name):
            return not server.is_called_by_platform(support)
        return not isinstance(tool, ServerTool | Skill)

    async def open(self, names: Iterable[str], context: ToolContext) -> Toolbox:
        """Prepare the named tools for one reply, and return them together in one `Toolbox`.

        If a tool cannot be prepared, its error is put in the toolbox's `failures` instead of being raised.
        """
        failures = {}

        async def open_tool(name: str) -> Toolbox:
            try:
                return await self.require(name).open(context)
            except AppError as error:
                failures[name] = error
                return Toolbox()

        # Always use the same order, because a different order would miss the prompt cache.
        sorted_names = sorted(set(names))
        toolboxes = dict(zip(sorted_names, await asyncio.gather(*map(open_tool, sorted_names)), strict=True))
        skills = {skill["skill_id"]: skill for toolbox in toolboxes.values() for skill in toolbox.skills}
        if len(skills) > _MAX_SKILLS:
            raise UsageError(f"A chat can use at most {_MAX_SKILLS} skills.")
        server_tools = {
            definition["name"]: definition
            for toolbox in toolboxes.values()
            for definition in toolbox.server_tools
        }
        in_standard_order = {
            tool.name: server_tools[tool.name] for tool in SERVER_TOOLS if tool.name in server_tools
        }
        return Toolbox(
            tuple((in_standard_order | server_tools).values()),
            tuple(skills.values()),
            tuple(server for toolbox in toolboxes.values() for server in toolbox.remote_servers),
            tuple({tool.name: tool for toolbox in toolboxes.values() for tool in toolbox.local}.values()),
            tuple(dict.fromkeys(beta for toolbox in toolboxes.values() for beta in toolbox.betas)),
            tuple(notice for toolbox in toolboxes.values() for notice in toolbox.notices),
            {tool.name: name for name, toolbox in toolboxes.items() for tool in toolbox.local},
            failures,
            frozenset(name for toolbox in toolboxes.values() for name in toolbox.deferrable),
        )

    async def close(self) -> None:
        if self._pool:
            await self._pool.close()
