"""The types that describe an MCP server's state, and the tools, prompts and resources that it offers."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from claude_tui.errors import AppError, UsageError
from claude_tui.json_values import Json
from claude_tui.text import one_line, plural


class SignInRequiredError(AppError):
    """An MCP server does not accept a request until the user signs in."""

    def __init__(self, server: str, wanted_scope: str = "") -> None:
        need = "more permissions" if wanted_scope else "you to sign in"
        super().__init__(f"The MCP server {server} needs {need}.", f"Run: claude-tui mcp login {server}")
        self.wanted_scope = wanted_scope


class NoKeyringError(UsageError):
    """The tokens of an MCP server cannot be encrypted or read, because the keyring is not available."""


class Argument(NamedTuple):
    """An argument that an MCP server's prompt takes."""

    name: str
    description: str
    is_required: bool


class ServerPrompt(NamedTuple):
    """A prompt template that an MCP server offers."""

    name: str
    description: str
    arguments: tuple[Argument, ...]


class Resource(NamedTuple):
    """A document or other content that an MCP server offers for reading."""

    uri: str
    name: str


class ServerCapabilities(NamedTuple):
    """The tools, prompts and resources that an MCP server offers."""

    tools: tuple[Json, ...] = ()  # Sorted by name, because a stable order keeps the prompt cache valid.
    prompts: tuple[ServerPrompt, ...] = ()
    resources: tuple[Resource, ...] = ()
    warnings: tuple[str, ...] = ()  # Warnings about tools that were repaired or omitted.

    @classmethod
    def from_lists(
        cls,
        tools: Sequence[Json],
        prompts: Sequence[Json],
        resources: Sequence[Json],
        warnings: tuple[str, ...] = (),
    ) -> "ServerCapabilities":
        """Create an instance from the tools, prompts and resources that an MCP server has listed as JSON.

        The tools are sorted by name.
        """
        by_name = {tool["name"]: tool for tool in tools}
        return cls(
            tuple(by_name[name] for name in sorted(by_name)),
            tuple(map(_parse_prompt, prompts)),
            tuple(
                Resource(entry["uri"], one_line(entry.get("title") or entry["name"])) for entry in resources
            ),
            warnings,
        )

    def __str__(self) -> str:
        items_by_noun = {"tool": self.tools, "prompt": self.prompts, "resource": self.resources}
        counts = [plural(len(items), noun) for noun, items in items_by_noun.items() if items]
        return ", ".join(counts) or "offers nothing"


def _parse_prompt(entry: Json) -> ServerPrompt:
    """Build a `ServerPrompt` from an entry of a server's prompt list."""
    arguments = (
        Argument(argument["name"], one_line(argument.get("description", "")), bool(argument.get("required")))
        for argument in entry.get("arguments", ())
    )
    return ServerPrompt(entry["name"], one_line(entry.get("description", "")), tuple(arguments))


class ServerStatus(NamedTuple):
    """The state of an MCP server, with what it is known to offer and its latest error."""

    state: Literal["not started", "starting", "ready", "stopped", "failed", "invalid", "remote"]
    capabilities: ServerCapabilities = ServerCapabilities()
    last_error: str | None = None
    needs_sign_in: bool = False

    @property
    def tool_names(self) -> list[str]:
        return [tool["name"] for tool in self.capabilities.tools]
