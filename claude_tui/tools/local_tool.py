"""The types that describe a tool that runs on this machine, and its output."""

from collections.abc import Awaitable, Callable
from typing import NamedTuple

from claude_tui.errors import UsageError
from claude_tui.json_values import Block, Json
from claude_tui.model.message import ChatLink
from claude_tui.text import plural, repair_unicode

_PAGE_CHARACTERS = 50_000
PAGE_PROPERTY = {
    "type": "integer",
    "minimum": 1,
    "description": "Which page of a long text. The default is 1.",
}


class ToolOutput(NamedTuple):
    """The result of one call to a local tool."""

    content: list[Block]  # Text and image blocks, in the form that the API's `tool_result` takes.
    is_error: bool = False
    notice: str = ""  # A message to show the user, who may not look at the result itself.
    used_chats: tuple[ChatLink, ...] = ()  # The saved chats that the content comes from.


def text_block(text: str) -> Block:
    """Return a text content block for the API, with any invalid Unicode replaced."""
    return {"type": "text", "text": repair_unicode(text)}


def error_output(reason: str) -> ToolOutput:
    """Return a tool result that tells the model that the call failed, and why."""
    return ToolOutput([text_block(reason)], is_error=True)


def page_of_text(text: str, arguments: Json) -> str:
    """Return the page of a long text that a tool call's `page` argument asks for, and say if more follow."""
    page = arguments.get("page") or 1
    page_count = max(1, -(-len(text) // _PAGE_CHARACTERS))
    if type(page) is not int or not 1 <= page <= page_count:
        raise UsageError(f"`page` must be a whole number, and the text has {plural(page_count, 'page')}.")
    position = f"\n\n(This is page {page} of {page_count}.)" if page_count > 1 else ""
    return text[(page - 1) * _PAGE_CHARACTERS : page * _PAGE_CHARACTERS] + position


class ApprovalWarning(NamedTuple):
    """The reason why one tool call needs the user's approval, even if the tool is already allowed."""

    reason: str
    is_allowed_in_ask: bool = False  # Whether the non-interactive `ask` command may make the call anyway.
    explanation: str = "Its contents would be sent to the model, so you are asked each time."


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
