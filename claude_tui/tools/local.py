"""What a tool that runs on this machine looks like."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from claude_tui.json_values import Block, Json


@dataclass(frozen=True)
class ToolOutput:
    content: list[Block]  # the API's text and image blocks, as a tool_result holds them
    is_error: bool = False


@dataclass(frozen=True)
class LocalTool:
    name: str
    description: str
    input_schema: Json
    run: Callable[[Json], Awaitable[ToolOutput]]  # a failure is an output with `is_error`, not an exception

    def definition(self) -> Json:
        return {"name": self.name, "description": self.description, "input_schema": self.input_schema}
