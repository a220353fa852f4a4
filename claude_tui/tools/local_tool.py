"""What a tool that runs on this machine looks like."""

from collections.abc import Awaitable, Callable
from typing import NamedTuple

from claude_tui.json_values import Block, Json
from claude_tui.text import well_formed


class ToolOutput(NamedTuple):
    content: list[Block]  # the API's text and image blocks, as a tool_result holds them
    is_error: bool = False
    notice: str = ""  # for the user, who may not look at the result


def text_block(text: str) -> Block:
    return {"type": "text", "text": well_formed(text)}


def failed(reason: str) -> ToolOutput:
    return ToolOutput([text_block(reason)], is_error=True)


class ApprovalWarning(NamedTuple):
    """Why one call is asked about, though its tool may be allowed."""

    reason: str
    is_allowed_in_ask: bool = False


async def _no_caution(arguments: Json) -> None:
    return None


class LocalTool(NamedTuple):
    name: str
    description: str
    input_schema: Json
    run: Callable[[Json], Awaitable[ToolOutput]]  # a failure is an output with `is_error`, not an exception
    caution: Callable[[Json], Awaitable[ApprovalWarning | None]] = _no_caution

    def definition(self) -> Json:
        return {"name": self.name, "description": self.description, "input_schema": self.input_schema}
