"""Find and fetch the prompts and resources of MCP servers.

Unlike tools, these are chosen by the user rather than by the model. Each is named as `server:name`.
"""

from __future__ import annotations

import re
import shlex
from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

from claude_tui.chat.conversation import Conversation
from claude_tui.connections.targets import Target
from claude_tui.errors import AppError, UsageError
from claude_tui.json_values import Json, dicts_in
from claude_tui.store.drafts import AttachmentSource
from claude_tui.text import one_line

if TYPE_CHECKING:
    from claude_tui.tools.mcp.mcp_tool import McpTool
    from claude_tui.tools.mcp.server_status import Resource, ServerPrompt


class FilledPrompt(NamedTuple):
    """An MCP server's prompt with its arguments filled in, ready to be put into the input box."""

    text: str
    sources: list[AttachmentSource]


def callable_servers(conversation: Conversation) -> dict[str, McpTool]:
    """Return the MCP servers that this program can connect to itself, keyed by name.

    This includes servers whose tools are not enabled. It leaves out servers that are set up to be called only
    by the API, on the model's behalf.
    """
    all_servers = conversation.core.connections.tools.mcp_servers()
    return {
        name: tool
        for name, tool in all_servers.items()
        if not tool.is_called_by_platform() or tool.can_fall_back_to_client
    }


def relevant_servers(conversation: Conversation, target: Target | None, typed: str) -> list[McpTool]:
    """Return the MCP servers whose prompts and resources should be loaded while the user is typing.

    A server is included in either of two cases:
    - `typed` starts with the server's name and a colon, as in `docs:summarize`.
    - The server is enabled in `target` (the chat's model and options), and is not called by the platform.
    """
    relevant = []
    for name, tool in callable_servers(conversation).items():
        is_named = typed.startswith(f"{name}:")
        if is_named or (
            target and name in target.parameters.tools and not tool.is_called_by_platform(target.tool_support)
        ):
            relevant.append(tool)
    return relevant


async def load_offerings(tool: McpTool) -> None:
    """Connect to an MCP server, and load its lists of prompts and resources.

    A failure is not raised. It is recorded in the server's status.
    """
    with suppress(AppError):  # The server's status records the error.
        await tool.server.fetch_capabilities()


def known_prompts(conversation: Conversation) -> dict[str, ServerPrompt]:
    """Return the prompts that the MCP servers have listed so far, keyed by `server:name`."""
    return {
        f"{name}:{_hyphenate(prompt.name)}": prompt
        for name, tool in callable_servers(conversation).items()
        for prompt in tool.capabilities.prompts
    }


def known_resources(conversation: Conversation) -> dict[str, Resource]:
    """Return the resources that the MCP servers have listed so far, keyed by `server:uri`."""
    return {
        f"{name}:{resource.uri}": resource
        for name, tool in callable_servers(conversation).items()
        for resource in tool.capabilities.resources
    }


def find_server(conversation: Conversation, name: str) -> McpTool | None:
    """Return the MCP server that a `name` such as `docs:summarize` refers to (here, the server `docs`).

    A server matches if `name` starts with the server's name and a colon. If several servers match, return the
    one with the longest name. If no server matches, return None.
    """
    matches = (
        tool
        for server_name, tool in callable_servers(conversation).items()
        if name.startswith(f"{server_name}:")
    )
    return max(matches, key=lambda tool: len(tool.name), default=None)


def is_resource(conversation: Conversation, name: str) -> bool:
    """Return whether `name` refers to a resource of an MCP server, in the form `server:uri`.

    The server must be known, but the URI does not have to be in the server's list of resources. A server can
    also create resources from a URI template, and it does not list those.
    """
    tool = find_server(conversation, name)
    if name in known_resources(conversation):
        return True
    return bool(tool and re.match(r"[\w+.-]+:.", _remove_server_prefix(tool, name)))


async def read_resource(conversation: Conversation, name: str) -> Json:
    tool = _require_server(conversation, name)
    return await tool.server.read_resource(_remove_server_prefix(tool, name))


async def find_prompt(conversation: Conversation, name: str) -> ServerPrompt:
    tool = _require_server(conversation, name)
    prompts = {_hyphenate(prompt.name): prompt for prompt in (await tool.server.fetch_capabilities()).prompts}
    prompt_name = _remove_server_prefix(tool, name)
    if prompt_name not in prompts:
        hint = f"Available prompts: {one_line(', '.join(prompts), 500)}." if prompts else "It has no prompts."
        raise UsageError(f"The MCP server {tool.name} has no prompt {one_line(prompt_name)}.", hint)
    return prompts[prompt_name]


def parse_prompt_arguments(typed: str, prompt: ServerPrompt) -> dict[str, str]:
    """Parse the arguments that the user typed for an MCP prompt, and return them by name.

    An argument can be given by name, as in `city=Oslo`, or by position. The last positional argument takes
    all remaining words.
    """
    names = [argument.name for argument in prompt.arguments]
    if typed and not names:
        raise UsageError(f"The prompt {one_line(prompt.name)} takes no arguments.")
    if len(names) == 1:
        return {names[0]: typed.removeprefix(f"{names[0]}=")} if typed else {}
    lexer = shlex.shlex(typed, posix=True)
    lexer.whitespace_split = True
    lexer.commenters = ""
    lexer.quotes = '"'
    lexer.escape = ""
    try:
        words = list(lexer)
    except ValueError:
        raise UsageError("A closing quotation mark is missing.") from None
    by_name = {}
    for word in words:
        name, equals, value = word.partition("=")
        if equals and name in names:
            by_name[name] = value
    positional = [word for word in words if "=" not in word or word.partition("=")[0] not in by_name]
    unfilled_names = [name for name in names if name not in by_name]
    if positional and not unfilled_names:
        raise UsageError(
            f"Unexpected extra argument: {one_line(positional[0])}.",
            f"The prompt's arguments are: {', '.join(names)}.",
        )
    last = len(unfilled_names) - 1
    values = [*positional[:last], " ".join(positional[last:])]
    return by_name | {name: value for name, value in zip(unfilled_names, values, strict=False) if value}


async def fill_prompt(
    conversation: Conversation, name: str, prompt: ServerPrompt, arguments: Mapping[str, str]
) -> FilledPrompt:
    """Fetch a prompt template from an MCP server, and return it as content for the input box.

    The server fills in the template with `arguments`. The input box can hold only one message, so the
    template's messages are joined into one text. If any of them is from the assistant, each gets the label
    "User:" or "Assistant:".
    """
    from claude_tui.attachments.mcp_resources import decode_content

    tool = _require_server(conversation, name)
    messages = dicts_in((await tool.server.get_prompt(prompt.name, arguments)).get("messages"))
    has_roles = any(message["role"] != "user" for message in messages)
    texts, sources = [], []
    for number, message in enumerate(messages, 1):
        content = message["content"]
        if content["type"] == "text":
            label = f"{message['role'].title()}: " if has_roles else ""
            texts.append(label + content["text"])
        elif content["type"] == "resource_link":
            sources.append(AttachmentSource("resource", f"{tool.name}:{content['uri']}"))
        else:
            body = content.get("resource", content)
            full_title = f"{tool.name}:{body['uri']}" if "uri" in body else f"{name}, part {number}"
            title = one_line(full_title)
            sources.append(AttachmentSource("data", title, data=decode_content(title, body)))
    return FilledPrompt("\n\n".join(texts), sources)


def _require_server(conversation: Conversation, name: str) -> McpTool:
    if tool := find_server(conversation, name):
        return tool
    raise UsageError(f"{one_line(name)} does not match any MCP server in the settings.")


def _remove_server_prefix(tool: McpTool, name: str) -> str:
    return name.removeprefix(f"{tool.name}:")


def _hyphenate(name: str) -> str:
    return re.sub(r"\s+", "-", name)
