"""What MCP servers offer the user rather than the model: prompts and resources, each as `server:name`."""

import re
import shlex
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

from claude_tui.chat.conversation import Conversation
from claude_tui.connections.targets import Target
from claude_tui.errors import AppError, UsageError
from claude_tui.json_values import Json, objects_in
from claude_tui.store.drafts import AttachmentSource
from claude_tui.text import one_line
from claude_tui.tools.mcp.mcp_tool import McpTool
from claude_tui.tools.mcp.server_status import Resource, ServerPrompt


class FilledPrompt(NamedTuple):
    """A server's prompt, for the draft."""

    text: str
    sources: list[AttachmentSource]


def servers(conversation: Conversation) -> dict[str, McpTool]:
    """Those that this program can call, whether or not their tools are on."""
    every = conversation.core.connections.tools.mcp_servers()
    return {
        name: tool for name, tool in every.items() if not tool.is_called_by_the_platform() or tool.may_step_in
    }


def wanted(conversation: Conversation, target: Target | None, typed: str) -> list[McpTool]:
    """Those that are switched on, and one that the user has named."""
    return [
        tool
        for name, tool in servers(conversation).items()
        if typed.startswith(f"{name}:")
        or (target and name in target.parameters.tools and not tool.is_called_by_the_platform(target.offered))
    ]


async def reach(tool: McpTool) -> None:
    with suppress(AppError):  # its status has it
        await tool.server.offerings()


def known_prompts(conversation: Conversation) -> dict[str, ServerPrompt]:
    return {
        f"{name}:{_as_a_word(prompt.name)}": prompt
        for name, tool in servers(conversation).items()
        for prompt in tool.offerings.prompts
    }


def known_resources(conversation: Conversation) -> dict[str, Resource]:
    return {
        f"{name}:{resource.uri}": resource
        for name, tool in servers(conversation).items()
        for resource in tool.offerings.resources
    }


def server_named_in(conversation: Conversation, name: str) -> McpTool | None:
    named = (tool for each, tool in servers(conversation).items() if name.startswith(f"{each}:"))
    return max(named, key=lambda tool: len(tool.name), default=None)


def is_a_resource(conversation: Conversation, name: str) -> bool:
    """A template's resources are in no list, so any URI counts."""
    tool = server_named_in(conversation, name)
    return name in known_resources(conversation) or bool(tool and re.match(r"[\w+.-]+:.", _rest(tool, name)))


async def read_resource(conversation: Conversation, name: str) -> Json:
    tool = _require_server(conversation, name)
    return await tool.server.resource(_rest(tool, name))


async def find_prompt(conversation: Conversation, name: str) -> ServerPrompt:
    tool = _require_server(conversation, name)
    prompts = {_as_a_word(prompt.name): prompt for prompt in (await tool.server.offerings()).prompts}
    if _rest(tool, name) not in prompts:
        known = f"Its prompts: {one_line(', '.join(prompts), 500)}." if prompts else "It has none at all."
        raise UsageError(f"The MCP server {tool.name} has no prompt {one_line(_rest(tool, name))}.", known)
    return prompts[_rest(tool, name)]


def arguments_in(typed: str, prompt: ServerPrompt) -> dict[str, str]:
    """By name as `city=Oslo`, or in their order, the last of them taking all that is left."""
    names = [argument.name for argument in prompt.arguments]
    if typed and not names:
        raise UsageError(f"The prompt {one_line(prompt.name)} takes nothing after it.")
    if len(names) == 1:
        return {names[0]: typed.removeprefix(f"{names[0]}=")} if typed else {}
    reader = shlex.shlex(typed, posix=True)
    reader.whitespace_split, reader.commenters, reader.quotes, reader.escape = True, "", '"', ""
    try:
        words = list(reader)
    except ValueError:
        raise UsageError("A quotation mark is not closed.") from None
    given = {
        name: value for name, equals, value in (w.partition("=") for w in words) if equals and name in names
    }
    rest = [word for word in words if "=" not in word or word.partition("=")[0] not in given]
    open_names = [name for name in names if name not in given]
    if rest and not open_names:
        raise UsageError(f"{one_line(rest[0])} is one too many.", f"Its arguments: {', '.join(names)}.")
    values = [*rest[: len(open_names) - 1], " ".join(rest[len(open_names) - 1 :])]
    return given | {name: value for name, value in zip(open_names, values, strict=False) if value}


async def fill(
    conversation: Conversation, name: str, prompt: ServerPrompt, arguments: Mapping[str, str]
) -> FilledPrompt:
    """A chat has no place for words put in the model's mouth, so those of several roles are labelled."""
    from claude_tui.attachments.mcp_resources import data_of

    tool = _require_server(conversation, name)
    messages = objects_in((await tool.server.prompt(prompt.name, arguments)).get("messages"))
    has_roles = any(message["role"] != "user" for message in messages)
    texts, sources = [], []
    for number, message in enumerate(messages, 1):
        content = message["content"]
        if content["type"] == "text":
            texts.append((f"{message['role'].title()}: " if has_roles else "") + content["text"])
        elif content["type"] == "resource_link":
            sources.append(AttachmentSource("resource", f"{tool.name}:{content['uri']}"))
        else:
            body = content.get("resource", content)
            title = one_line(f"{tool.name}:{body['uri']}" if "uri" in body else f"{name}, part {number}")
            sources.append(AttachmentSource("data", title, data=data_of(title, body)))
    return FilledPrompt("\n\n".join(texts), sources)


def _require_server(conversation: Conversation, name: str) -> McpTool:
    if tool := server_named_in(conversation, name):
        return tool
    raise UsageError(f"{one_line(name)} names no MCP server of the settings.")


def _rest(tool: McpTool, name: str) -> str:
    return name.removeprefix(f"{tool.name}:")


def _as_a_word(name: str) -> str:
    return re.sub(r"\s+", "-", name)
