"""The types that describe a tool that runs on this machine, and its output."""

from collections.abc import Awaitable, Callable
from typing import NamedTuple

from claude_tui.json_values import Block, Json
from claude_tui.text import repair_unicode


class ToolOutput(NamedTuple):
    """The result of one call to a local tool."""

    content: list[Block]  # Text and image blocks, in the form that the API's `tool_result` takes.
    is_error: bool = False
    notice: str = ""  # A message to show the user, who may not look at the result itself.


def text_block(text: str) -> Block:
    """Return a text content block for the API, with any invalid Unicode replaced."""
    return {"type": "text", "text": repair_unicode(text)}


def error_output(reason: str) -> ToolOutput:
    """Return a tool result that tells the model that the call failed, and why."""
    return ToolOutput([text_block(reason)], is_error=True)


class ApprovalWarning(NamedTuple):
    """The reason why one tool call needs the user's approval, even if the tool is already allowed."""

    reason: str
    is_allowed_in_ask: bool = False  # Whether the non-interactive `ask` command may make the call anyway.


async def _no_warning(arguments: Json) -> None:
    return None


class LocalTool(NamedTuple):
    """A tool that the model can call and that this program runs."""

    name: str
    description: str
    input_schema: Json
    # This function reports a failure as an output with `is_error` set, and not as an exception.
    run: Callable[[Json], Awaitable[ToolOutput]]
    # This function returns a warning if a call with these arguments needs its own approval.
    get_approval_warning: Callable[[Json], Awaitable[ApprovalWarning | None]] = _no_warning

    def definition(self) -> Json:
        """Return the tool's entry for the `tools` list of an API request."""
        return {"name": self.name, "description": self.description, "input_schema": self.input_schema}
