"""The tools of local MCP servers. Each server starts at first use and is kept until the program ends."""

import asyncio
import importlib
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

from claude_tui.errors import Problem, UsageProblem
from claude_tui.json_values import Json
from claude_tui.text import well_formed
from claude_tui.threads import in_thread
from claude_tui.tools.local import LocalTool, ToolOutput
from claude_tui.tools.mcp.process import Launch, Process
from claude_tui.tools.mcp.shapes import failure, input_schema, tool_name, tool_output

if TYPE_CHECKING:
    from mcp.types import Tool


class McpServers:
    """Belongs to one event loop. Any of its tasks may call, and may be cancelled."""

    def __init__(self, *, start_seconds: float = 60, call_seconds: float = 300) -> None:
        self.start_seconds = start_seconds  # npx and uvx download the server on its first start
        self.call_seconds = call_seconds
        self._current: dict[Launch, Process] = {}
        self._unfinished: set[Process] = set()
        self._closings = 0
        self._imported = False

    async def tools(
        self, name: str, command: str, args: Sequence[str], env: Mapping[str, str], cwd: str | None = None
    ) -> list[LocalTool]:
        """The server's tools, in an order that keeps the prompt cache valid. Raises Problem."""
        launch = Launch(name, command, tuple(args), tuple(sorted(env.items())), cwd)
        closings = self._closings
        if not self._imported:
            await in_thread(partial(_import_package, name))
            self._imported = True
        process = await self._running(launch, closings)
        return [self._tool(launch, closings, process.tools[key]) for key in sorted(process.tools)]

    async def close(self) -> None:
        """Stop every server. Tools that were handed out before this fail instead of restarting one."""
        self._closings += 1
        self._current.clear()
        await asyncio.gather(*(process.stop() for process in self._unfinished))

    async def _running(self, launch: Launch, closings: int) -> Process:
        if closings != self._closings:
            raise Problem(f"The MCP server {launch.name} was shut down.")
        process = self._current.get(launch)
        if process is None or process.ended:
            process = self._current[launch] = Process(launch, self.start_seconds)
            self._unfinished = {process, *(other for other in self._unfinished if not other.finished)}
        await process.started()
        return process

    def _tool(self, launch: Launch, closings: int, tool: "Tool") -> LocalTool:
        async def run(arguments: Json) -> ToolOutput:
            try:
                process = await self._running(launch, closings)
                result = await process.call(tool.name, arguments, self.call_seconds)
            except Problem as problem:
                return failure(str(problem))
            return await in_thread(lambda: tool_output(result))

        description = well_formed(tool.description or "").strip() or f"{tool.name}, from {launch.name}."
        return LocalTool(tool_name(launch.name, tool.name), description, input_schema(tool.input_schema), run)


def _import_package(server: str) -> None:
    try:
        # The client would import jsonschema on the event loop, at its first structured result.
        for module in ("mcp", "mcp.client.client", "jsonschema"):
            importlib.import_module(module)
    except ImportError as error:
        raise UsageProblem(
            f"The MCP server {server} needs the mcp package, version 2.3 or later.",
            'Run pip install ".[mcp]" in the claude-tui checkout.',
        ) from error
