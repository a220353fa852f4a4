"""The tools of one turn: their definitions, and running the local ones."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

from claude_tui.chat.workspace import Target, Workspace
from claude_tui.connections.parameters import FILES_TOOL
from claude_tui.errors import UsageProblem
from claude_tui.json_values import Block, Json
from claude_tui.text import well_formed_json
from claude_tui.tools import server
from claude_tui.tools.local import LocalTool, ToolOutput
from claude_tui.tools.server import ServerTools


@dataclass(frozen=True)
class Toolbox:
    server: ServerTools
    local: dict[str, LocalTool]
    switches: dict[str, str]  # each local tool's name in `--tool`

    @property
    def definitions(self) -> list[Json]:
        return [*self.server.definitions, *(tool.definition() for tool in self.local.values())]


async def open_toolbox(workspace: Workspace, target: Target) -> Toolbox:
    servers, names = workspace.settings.mcp_servers, sorted(target.parameters.tools)
    local: dict[str, LocalTool] = {}
    switches: dict[str, str] = {}
    for name in names:
        tools: list[LocalTool] = []
        if name == FILES_TOOL:
            from claude_tui.tools.files import file_tools

            tools = file_tools(Path.cwd())
        elif (mcp := servers.get(name)) and mcp.command:
            env = {key: _expanded(value, name) for key, value in mcp.env.items()}
            args = [_expanded(argument, name) for argument in mcp.args]
            tools = await workspace.mcp.tools(name, mcp.command, args, env, mcp.cwd)
        local |= {tool.name: tool for tool in tools}
        switches |= {tool.name: name for tool in tools}
    return Toolbox(server.define(names, servers), local, switches)


def result_block(call: Block, output: ToolOutput) -> Block:
    block = {
        "type": "tool_result",
        "tool_use_id": call.get("id"),
        "content": well_formed_json(output.content),
    }
    return block | ({"is_error": True} if output.is_error else {})


def refusal(reason: str) -> ToolOutput:
    return ToolOutput([{"type": "text", "text": reason}], is_error=True)


def _expanded(value: str, server_name: str) -> str:
    """`${NAME}` comes from the environment, so that a token need not stand in the settings file."""

    def look_up(found: re.Match[str]) -> str:
        if found[1] not in os.environ:
            raise UsageProblem(
                f"The MCP server {server_name} needs the variable {found[1]}, which is not set."
            )
        return os.environ[found[1]]

    return re.sub(r"\$\{(\w+)\}", look_up, value)
