"""What is known of an MCP server: what it offers, and how it is."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from claude_tui.json_values import Json
from claude_tui.text import one_line, plural


class Argument(NamedTuple):
    name: str
    description: str
    is_required: bool


class ServerPrompt(NamedTuple):
    name: str
    description: str
    arguments: tuple[Argument, ...]


class Resource(NamedTuple):
    uri: str
    name: str


class ServerCapabilities(NamedTuple):
    tools: tuple[Json, ...] = ()  # by name, which keeps the prompt cache valid
    prompts: tuple[ServerPrompt, ...] = ()
    resources: tuple[Resource, ...] = ()
    warnings: tuple[str, ...] = ()  # about tools that were repaired or left out

    @classmethod
    def of(
        cls,
        tools: Sequence[Json],
        prompts: Sequence[Json],
        resources: Sequence[Json],
        warnings: tuple[str, ...] = (),
    ) -> "ServerCapabilities":
        by_name = {tool["name"]: tool for tool in tools}
        return cls(
            tuple(by_name[name] for name in sorted(by_name)),
            tuple(map(_prompt, prompts)),
            tuple(Resource(each["uri"], one_line(each.get("title") or each["name"])) for each in resources),
            warnings,
        )

    def __str__(self) -> str:
        nouns = {"tool": self.tools, "prompt": self.prompts, "resource": self.resources}
        return (
            ", ".join(plural(len(some), noun) for noun, some in nouns.items() if some) or "nothing on offer"
        )


def _prompt(listed: Json) -> ServerPrompt:
    arguments = (
        Argument(each["name"], one_line(each.get("description", "")), bool(each.get("required")))
        for each in listed.get("arguments", ())
    )
    return ServerPrompt(listed["name"], one_line(listed.get("description", "")), tuple(arguments))


class ServerStatus(NamedTuple):
    state: Literal["not started", "starting", "ready", "stopped", "failed", "invalid", "remote"]
    offerings: ServerCapabilities = ServerCapabilities()
    last_error: str | None = None

    @property
    def tool_names(self) -> list[str]:
        return [tool["name"] for tool in self.offerings.tools]
