"""The requests that the API answers with 400. Needs no HTTP: see `violation` and `sign_thinking`."""

import json
import re
from dataclasses import dataclass

from tests.support import history, models
from tests.support.history import Violation, require
from tests.support.signatures import THINKING, blocks_of, sign_thinking

__all__ = ["BETAS", "is_served", "sign_thinking", "tokens_in", "violation"]

LATEST_VERSION = "2026-10-21"
OLDER_VERSIONS = {"messages": "2023-06-01", "invoke": "bedrock-2023-05-31", "vertex": "vertex-2023-10-16"}
MCP_BETAS = {"mcp-client-2025-11-20", "mcp-client-2026-09-15", "mcp-client-2026-11-21"}
BETAS = MCP_BETAS | {
    "compact-2026-01-12",
    "compact-2026-09-04",
    "context-1m-2025-08-07",
    "context-management-2025-06-27",
    "fast-mode-2026-02-01",
    "inline-tools-2026-09-15",
    "interleaved-thinking-2025-05-14",
    "mid-conversation-output-config-2026-07-01",
    "mid-conversation-tool-changes-2026-07-01",
    "oauth-2025-04-20",
    "oidc-federation-2026-04-01",
    "output-128k-2025-02-19",
    "server-side-fallback-2026-07-01",
    "thinking-binding-controls-2026-08-01",
}
SAMPLING = {"temperature", "top_p", "top_k"}
FIRST_PARTY_ONLY = {"container", "inference_geo", "mcp_servers", "fallbacks"}
PARAMETERS = {
    *SAMPLING,
    *FIRST_PARTY_ONLY,
    "cache_control",
    "compaction",
    "context_management",
    "max_tokens",
    "messages",
    "metadata",
    "output_config",
    "service_tier",
    "speed",
    "stop_sequences",
    "system",
    "thinking",
    "tool_choice",
    "tools",
}
COUNTED = {
    "cache_control",
    "context_management",
    "messages",
    "output_config",
    "speed",
    "system",
    "thinking",
    "tool_choice",
    "tools",
}
ENVELOPES = {
    "messages": {"model", "stream"},
    "invoke": {"anthropic_version", "anthropic_beta"},
    "vertex": {"anthropic_version", "stream"},
}
THINKING_FIELDS = {
    "adaptive": {"display", "block_binding"},
    "enabled": {"budget_tokens", "display", "block_binding"},
    "disabled": set(),
    "between_tools": set(),
}
SERVER_TOOLS = {
    f"{name}_{date}": name
    for name, dates in {
        "web_search": (20250305, 20260209, 20260318),
        "web_fetch": (20250910, 20260209, 20260309, 20260318),
        "code_execution": (20250825, 20260120, 20260521),
        "tool_search_tool_bm25": (20251119,),
    }.items()
    for date in dates
}
EDIT_BETAS = {
    "compact_20260112": "compact-2026-01-12",
    "clear_tool_uses_20250919": "context-management-2025-06-27",
    "clear_thinking_20251015": "context-management-2025-06-27",
}


@dataclass
class Call:
    body: dict
    model_id: str
    model: models.Model | None
    shape: str
    betas: set
    version: str
    bedrock: bool
    counting: bool

    @property
    def partner(self):
        return self.bedrock or self.shape == "vertex"

    @property
    def latest_version(self):
        return self.version == LATEST_VERSION

    # Both are false for an unknown model, which is how it escapes every rule about models.
    def before(self, *version):
        return bool(self.model) and self.model.version < version

    def since(self, *version):
        return bool(self.model) and self.model.version >= version

    def require_beta(self, beta, feature):
        require(beta in self.betas, f"{feature}: requires the beta {beta}")


def violation(body, model, shape="messages", betas=(), version=None, *, counting=False):
    """Why the API would refuse this request, or None.

    `shape` is "messages", "invoke" or "vertex"; the first is taken to be Bedrock's when the model ID holds
    "anthropic.". `version` defaults to the body's, then to the platform's older one. `counting` marks a
    token count. Thinking in the history must come from the server or from `sign_thinking`.
    """
    if not isinstance(body, dict):
        return "The request body is not a valid JSON object"
    if not model or not isinstance(model, str):
        return "model: Field required"
    version = version or body.get("anthropic_version") or OLDER_VERSIONS[shape]
    bedrock = shape == "invoke" or "anthropic." in model
    call = Call(body, model, models.find(model), shape, set(betas), version, bedrock, counting)
    try:
        for check in CHECKS:
            check(call)
    except Violation as broken:
        return str(broken)
    except KeyError as missing:
        return f"{missing.args[0]}: Field required"
    except (TypeError, AttributeError) as error:
        return f"A field has the wrong type: {error}"
    return None


def is_served(request):
    """Whether any account could have the model there."""
    if (model := models.find(request.model)) is None:
        return True
    if request.platform_shape == "vertex":
        location = re.search(r"/locations/([^/]+)", request.path)[1]
        return location in ("global", "us", "eu") or model.version < (4, 7)
    if request.platform_shape == "invoke":
        return not request.model.startswith("apac.") or model.version < (4, 1)
    if request.model.startswith("anthropic."):
        return model.name == "haiku-4-5" or (model.version >= (4, 7) and model.version != (5, 2))
    return True


def tokens_in(body):
    """One for every four bytes, and 1,000 for an image or a PDF."""
    source = json.dumps([body.get(part) for part in ("system", "tools", "messages")], ensure_ascii=False)
    text, media = re.subn(r'"data": "[\w+/=]*"', "", source)
    return len(text.encode()) // 4 + 1000 * media


def check_envelope(call):
    try:
        json.dumps(call.body, ensure_ascii=False).encode()
    except UnicodeEncodeError:
        raise Violation("The request body is not valid JSON: it holds a lone surrogate") from None
    allowed = PARAMETERS | ENVELOPES[call.shape]
    if call.partner:
        allowed -= FIRST_PARTY_ONLY
    if call.bedrock:
        allowed -= {"speed"}
    if call.shape == "invoke":
        allowed -= {"cache_control", "service_tier"}
    elif call.counting:
        allowed = allowed & COUNTED | {"model", "anthropic_version"}
    for name in call.body:
        require(name in allowed, f"{name}: Extra inputs are not permitted")
    for beta in sorted(call.betas):
        require(beta in BETAS, f"Unexpected value `{beta}` for `anthropic-beta`")
    require(call.latest_version or call.version == OLDER_VERSIONS[call.shape], "Invalid API version")
    if call.bedrock and call.latest_version:
        require(not call.before(4, 7), f"API version {LATEST_VERSION} is not supported for this model")


def check_model_id(call):
    if call.shape != "invoke":
        return
    bare = call.model_id.startswith("anthropic.")
    if call.counting:
        require(bare, "The provided model doesn't support counting tokens.")
        return
    require(not call.model_id.startswith("claude-"), "The provided model identifier is invalid.")
    require(
        not bare,
        f"Invocation of model ID {call.model_id} with on-demand throughput isn't supported. "
        "Retry your request with the ID or ARN of an inference profile that contains this model.",
    )


def check_max_tokens(call):
    if call.counting and call.shape != "invoke":
        return
    asked = call.body["max_tokens"]
    require(type(asked) is int and asked > 0, "max_tokens: must be a positive integer")
    if call.model:
        limit = 64_000 if call.partner and call.model.name == "sonnet-4-6" else call.model.max_tokens
        require(asked <= limit, f"max_tokens: {asked} > {limit}, the maximum for {call.model_id}")


def _effort(call):
    return (call.body.get("output_config") or {}).get("effort")


def check_effort(call):
    accepted = call.model.efforts if call.model else models.EFFORTS
    effort = _effort(call)
    require(effort in (None, *accepted), f"output_config.effort: this model does not support {effort!r}")


def check_thinking(call):
    if (thinking := call.body.get("thinking")) is None:
        return
    kind = thinking["type"]
    accepted = call.model.thinking if call.model else THINKING_FIELDS
    require(kind in accepted, f"thinking.type: {kind!r} is not supported for this model")
    for name in thinking.keys() - {"type"}:
        require(name in THINKING_FIELDS[kind], f"thinking.{kind}.{name}: Extra inputs are not permitted")
    require(thinking.get("display") in (None, "summarized", "omitted"), "thinking.display: invalid value")
    if "block_binding" in thinking:
        call.require_beta("thinking-binding-controls-2026-08-01", "thinking.block_binding")
    if kind == "enabled":
        budget = thinking["budget_tokens"]
        require(budget >= 1024, "thinking.budget_tokens: must be at least 1024")
        require(budget < call.body.get("max_tokens", budget + 1), "max_tokens must exceed budget_tokens")
    if kind in ("disabled", "between_tools") and call.model and call.model.needs_low_effort_to_stop_thinking:
        require(_effort(call) not in ("xhigh", "max"), f"thinking.type: {kind!r} needs effort high or below")


def check_sampling(call):
    thinks = (call.body.get("thinking") or {}).get("type") in ("enabled", "adaptive")
    for name in sorted(SAMPLING & call.body.keys()):
        require(not call.latest_version, f"{name}: not supported in API version {LATEST_VERSION}")
        value = call.body[name]
        if name == "top_k" or value != 1:
            require(not call.since(4, 7), f"{name}: not supported for this model")
            require(not thinks or (name == "top_p" and value >= 0.95), f"{name}: not allowed with thinking")


def check_options(call):
    body = call.body
    if "inference_geo" in body:
        require(not call.before(4, 6), "inference_geo: not supported for this model")
        require(body["inference_geo"] in ("us", "global"), "inference_geo: must be 'us' or 'global'")
    if "format" in (body.get("output_config") or {}):
        require(call.shape != "messages" or not call.bedrock, "output_config.format: not supported here")
        cited = (
            block.get("citations") for _, _, block in history.every_block(body) if block["type"] == "document"
        )
        require(
            not any(each and each.get("enabled") for each in cited),
            "output_config.format: not with citations",
        )
    if body.get("speed") == "fast" and call.model:
        require(call.model.name in ("opus-5-5", "fable-5-2", "mythos-5-2", "opus-5"), "speed: not supported")
        if call.model.name == "opus-5":
            call.require_beta("fast-mode-2026-02-01", "speed")
    if "fallbacks" in body:
        call.require_beta("server-side-fallback-2026-07-01", "fallbacks")
    if "compaction" in body:
        call.require_beta("compact-2026-09-04", "compaction")
        require("context_management" not in body, "compaction: not allowed with context_management")
    for edit in (body.get("context_management") or {}).get("edits", []):
        require(edit["type"] in EDIT_BETAS, f"context_management: unknown edit {edit['type']!r}")
        call.require_beta(EDIT_BETAS[edit["type"]], "context_management")
        if edit["type"] == "compact_20260112":
            require(not call.before(4, 6), "context_management: this model does not support compaction")
            require(edit.get("trigger", {}).get("value", 50_000) >= 50_000, "trigger: at least 50000 tokens")


def check_system(call):
    for i, block in enumerate(blocks_of(call.body.get("system") or [])):
        require(block["type"] == "text", f"system.{i}: only text blocks are allowed")
        history.check_text(f"system.{i}", block)


def check_tools(call):
    listed = call.body.get("tools") or []
    require(not listed or not all(tool.get("defer_loading") for tool in listed), "tools: all are deferred")
    tools = history.defined_tools(call.body)
    if any(tool.get("type") in history.FILTERING for tool in tools):
        require(not call.before(4, 6), "tools: this model cannot call a tool from code")
        require("code_execution_20250825" not in map(str, (t.get("type") for t in tools)), "tools: too old")
    for i, tool in enumerate(tools):
        kind = tool.get("type") or "custom"
        if kind == "custom":
            require(re.fullmatch(r"[\w-]{1,128}", tool["name"], re.ASCII), f"tools.{i}.name: invalid name")
            require(tool["input_schema"]["type"] == "object", f"tools.{i}.input_schema: must be an object")
            for name in tool["input_schema"].get("properties", {}):
                require(
                    re.fullmatch(r"[\w.-]{1,64}", name, re.ASCII), f"tools.{i}: invalid property {name!r}"
                )
            continue
        served = not call.partner or (call.shape == "vertex" and kind == "web_search_20250305")
        if kind.startswith("tool_search"):
            served = not call.before(4, 5)
        require(served, f"tools.{i}: {kind} is not supported on this platform")
        if kind == "mcp_toolset":
            continue
        require(kind in SERVER_TOOLS, f"tools.{i}: unknown tool type {kind!r}")
        require(tool["name"] == SERVER_TOOLS[kind], f"tools.{i}.name: must be {SERVER_TOOLS[kind]!r}")
        both_lists = tool.get("allowed_domains") and tool.get("blocked_domains")
        require(not both_lists, f"tools.{i}: allowed_domains and blocked_domains exclude each other")
        if tool["name"] == "code_execution":
            require(not call.before(4, 5), f"tools.{i}: this model does not support code execution")
    names = [tool["name"] for tool in tools if "name" in tool]
    require(len(names) == len(set(names)), "tools: Tool names must be unique")
    require(tools or "tool_choice" not in call.body, "tool_choice: may only be given with tools")

    servers = {server["name"] for server in call.body.get("mcp_servers") or []}
    toolsets = {tool["mcp_server_name"] for tool in tools if tool.get("type") == "mcp_toolset"}
    require(servers == toolsets, "mcp_servers: each server needs an mcp_toolset, and each toolset a server")
    require(not servers or call.betas & MCP_BETAS, "mcp_servers: requires an mcp-client beta")

    container = call.body.get("container")
    if isinstance(container, dict) and container.get("skills"):
        runs_code = any(SERVER_TOOLS.get(tool.get("type")) == "code_execution" for tool in tools)
        require(runs_code, "container.skills: requires the code execution tool")
        require(len(container["skills"]) <= 20, "container.skills: at most 20 are allowed")
        resumes = container.get("id") and call.body["messages"][-1]["role"] == "assistant"
        require(not resumes, "container: a paused turn takes the container's ID alone")


def check_caching(call):
    body = call.body
    blocks = [block for _, _, block in history.every_block(body)]
    holders = [*(body.get("tools") or []), *blocks_of(body.get("system")), *blocks, body]
    marked = [holder for holder in holders if holder.get("cache_control")]
    require(len(marked) <= 4, f"A maximum of 4 blocks with cache_control are allowed. Found {len(marked)}.")
    for holder in marked:
        require(holder.get("type") not in THINKING, "cache_control: not allowed on thinking blocks")
        require(holder["cache_control"]["type"] == "ephemeral", "cache_control.type: must be 'ephemeral'")
    ttls = [holder["cache_control"].get("ttl", "5m") for holder in marked]
    require(set(ttls) <= {"5m", "1h"}, "cache_control.ttl: must be '5m' or '1h'")
    require(ttls == sorted(ttls, key="5m".__eq__), "cache_control: a 1h mark must not follow a 5m mark")


CHECKS = (
    check_envelope,
    check_model_id,
    check_max_tokens,
    check_effort,
    check_thinking,
    check_sampling,
    check_options,
    check_system,
    check_tools,
    *history.CHECKS,
    check_caching,
)
