"""Choose the form in which a request defines its tools: which versions, and which are found by search.

A chat keeps the form that it began with, because its prompt cache and thinking depend on it.
"""

import json
from collections.abc import Collection, Sequence

from claude_tui.connections.targets import Target
from claude_tui.json_values import Json
from claude_tui.model.reply_stats import format_count
from claude_tui.tools.server_tools import CODE_EXECUTION, SERVER_TOOLS, is_filtering

SEARCH_TOOL = {"type": "tool_search_tool_bm25_20251119", "name": "tool_search_tool_bm25"}
MIN_TOOLS_FOR_SEARCH = 30
_CHARACTERS_PER_TOKEN = 4


def are_accepted(definitions: Collection[Json], target: Target) -> bool:
    """Return True if the model and the platform accept these tools together. Some may come from an import."""
    accepted = {"custom", "mcp_toolset", SEARCH_TOOL["type"]}
    for tool in SERVER_TOOLS:
        if not tool.why_unsupported(target.tool_support):
            accepted |= {tool.basic_type, tool.filtering_type} if _can_filter(target) else {tool.basic_type}
    if any(map(is_filtering, definitions)):
        accepted.discard(CODE_EXECUTION.basic_type)
    return all(str(tool.get("type", "custom")) in accepted for tool in definitions)


def _can_filter(target: Target) -> bool:
    return target.supports("web_filter") and target.features.code_execution


def choose_versions(
    tools: Sequence[Json], earlier: Sequence[Sequence[Json]], target: Target
) -> tuple[list[Json], list[str]]:
    """Return the tools with the versions to send, and any notices. `earlier` has each reply's tools."""
    server_tools = {tool.name: tool for tool in SERVER_TOOLS}
    names = {tool["name"] for tool in tools if tool.get("name") in server_tools and "type" in tool}
    if not names:
        return list(tools), []
    is_new_version: dict[str, bool] = {}
    for tool in (tool for definitions in (*earlier, tools) for tool in definitions):
        if tool.get("name") in names and "type" in tool:
            is_new_version.setdefault(tool["name"], tool["type"] == server_tools[tool["name"]].filtering_type)
    earlier_tools = [tool for definitions in earlier for tool in definitions]
    has_run_code = any(tool.get("name") == CODE_EXECUTION.name for tool in earlier_tools)
    follows_filter = not has_run_code and any(map(is_filtering, earlier_tools))
    if CODE_EXECUTION.name in names and (any(is_new_version.values()) or follows_filter):
        is_new_version[CODE_EXECUTION.name] = True  # The API rejects the older version beside a filter.
    notices = []
    if any(is_new_version.values()) and not _can_filter(target):
        is_new_version = dict.fromkeys(names, False)
        last = earlier[-1] if earlier else ()
        if any(map(is_filtering, last)) or not names & {tool.get("name") for tool in last}:
            notices.append(
                f"Web results are not filtered, because {target.route.model.title} cannot do that here."
            )
    types = {
        name: server_tools[name].filtering_type if is_new else server_tools[name].basic_type
        for name, is_new in is_new_version.items()
    }
    return [
        tool | {"type": types[tool["name"]]} if tool.get("name") in types and "type" in tool else tool
        for tool in tools
    ], notices


def defer_definitions(
    tools: Sequence[Json], deferrable: Collection[str], previous: Sequence[Json], target: Target
) -> tuple[list[Json], list[str]]:
    """If there are many `deferrable` tools, have the model search for them. Also return any notices.

    `previous` holds the tools of the last reply. Each of them stays as it was, deferred or not.
    """
    was_deferred = {tool.get("name"): bool(tool.get("defer_loading")) for tool in previous}
    defers_new = len(deferrable) >= MIN_TOOLS_FOR_SEARCH
    names = {name for name in deferrable if was_deferred.get(name, defers_new)}
    if not names or not target.supports("tool_search"):
        return list(tools), []
    notices = []
    if names - was_deferred.keys():
        size = sum(len(json.dumps(tool)) for tool in tools if tool.get("name") in names)
        notices.append(
            f"The model searches {len(names)} MCP tools when it needs one, instead of reading them all. "
            f"That saves about {format_count(size / _CHARACTERS_PER_TOKEN)} tokens in each request."
        )
    deferred = [tool | {"defer_loading": True} if tool.get("name") in names else tool for tool in tools]
    return [*deferred, SEARCH_TOOL], notices
