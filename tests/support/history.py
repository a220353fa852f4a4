"""The rules for `messages`."""

import base64
import io
import re
from itertools import groupby

from tests.support.models import EFFORTS
from tests.support.signatures import THINKING, blocks_of, is_bound, read_seal

SERVER_CALLS = {"server_tool_use", "mcp_tool_use"}
SERVER_RESULTS = {
    "advisor_tool_result",
    "bash_code_execution_tool_result",
    "code_execution_tool_result",
    "mcp_tool_result",
    "text_editor_code_execution_tool_result",
    "tool_search_tool_result",
    "web_fetch_tool_result",
    "web_search_tool_result",
}
SERVER_BLOCKS = SERVER_CALLS | SERVER_RESULTS
TOOL_BLOCKS = SERVER_BLOCKS | {"tool_use", "tool_result"}
RESULT_PARTS = {"text", "image", "document", "search_result"}
REPLY_PARTS = {"text", "tool_use", "compaction", "fallback", "connector_text", "mcp_tool_listing"}
BLOCK_TYPES = {
    "system": {"text", "tool_addition", "tool_removal"},
    "user": RESULT_PARTS | {"tool_result", "container_upload", "compaction"},
    "assistant": REPLY_PARTS | SERVER_BLOCKS | {*THINKING, "document", "container_upload"},
}
FILTERING = ("web_search_20260209", "web_search_20260318", "web_fetch_20260209", "web_fetch_20260318")
TEXT_FIELDS = {"type", "text", "citations", "cache_control"}
IMAGE_TYPES = ("image/jpeg", "image/png", "image/gif", "image/webp")
MEGABYTE = 1024 * 1024


class Violation(Exception):
    pass


def require(condition, message):
    if not condition:
        raise Violation(message)


def every_block(body):
    """(path, role, block) for each block of the messages, those inside tool results included."""
    for i, message in enumerate(body["messages"]):
        for j, block in enumerate(blocks_of(message["content"])):
            path = f"messages.{i}.content.{j}"
            if block["type"] == "tool_result" and isinstance(block.get("content"), list):
                for k, part in enumerate(block["content"]):
                    yield f"{path}.content.{k}", message["role"], part
            yield path, message["role"], block


def defined_tools(body):
    """The request's tools, and those that its system messages define."""
    added = (block["tool"] for _, _, block in every_block(body) if block["type"] == "tool_addition")
    return [*(body.get("tools") or []), *(tool["definition"] for tool in added if "definition" in tool)]


def check_text(path, block):
    require(block["text"], f"{path}: text content blocks must be non-empty")
    require(block["text"].strip(), f"{path}: text content blocks must contain non-whitespace text")
    extra = sorted(block.keys() - TEXT_FIELDS)
    require(not extra, f"{path}.{', '.join(extra)}: Extra inputs are not permitted")


def check_roles(call):
    messages = call.body["messages"]
    require(isinstance(messages, list) and messages, "messages: at least one message is required")
    for i, message in enumerate(messages):
        role = message["role"]
        require(role in BLOCK_TYPES, f"messages.{i}.role: unexpected role {role!r}")
        if role == "system":
            check_system_message(call, i)
            continue
        require(message.keys() == {"role", "content"}, f"messages.{i}: takes a role and content, no more")
        is_prefill = role == "assistant" and i == len(messages) - 1
        require(message["content"] or is_prefill, f"messages.{i}: all messages must have non-empty content")
    opens_with_summary = any(block["type"] == "compaction" for block in blocks_of(messages[0]["content"]))
    require(messages[0]["role"] == "user" or opens_with_summary, "messages.0: must use the user role")


def check_system_message(call, i):
    messages, name = call.body["messages"], call.model and call.model.name
    message = messages[i]
    require(message.keys() <= {"role", "content", "output_config"}, f"messages.{i}: has an extra field")
    require(message["content"] or message.get("output_config"), f"messages.{i}: is empty")
    lacks_role = call.before(4, 8) or name == "sonnet-5"
    require(not lacks_role, f"messages.{i}: this model does not support the system role")
    if message["content"]:
        require(i and messages[i - 1]["role"] == "user", f"messages.{i}: system must follow a user turn")
        require(all(m["role"] == "assistant" for m in messages[i + 1 : i + 2]), f"messages.{i}: misplaced")
    if "output_config" in message:
        call.require_beta("mid-conversation-output-config-2026-07-01", f"messages.{i}.output_config")
        is_supported = not call.before(5, 1) or (name == "opus-5" and not call.bedrock)
        thinks = (call.body.get("thinking") or {}).get("type") not in ("disabled", "between_tools")
        require(is_supported and thinks, f"messages.{i}.output_config: not supported")
        require(message["output_config"]["effort"] in EFFORTS, f"messages.{i}.output_config: invalid effort")


def check_tool_references(call):
    tools = call.body.get("tools") or []
    names = {tool.get("name") for tool in tools}
    filters = any(tool.get("type") in FILTERING for tool in defined_tools(call.body))
    calls = set()
    for path, _, block in every_block(call.body):
        wanted = []
        if block["type"] in ("tool_addition", "tool_removal") and "definition" in block["tool"]:
            call.require_beta("inline-tools-2026-09-15", path)
            require(not call.partner, f"{path}: tool_definition is not supported on this platform")
            names.add(block["tool"]["definition"]["name"])
        elif block["type"] in ("tool_addition", "tool_removal"):
            if "inline-tools-2026-09-15" not in call.betas:
                call.require_beta("mid-conversation-tool-changes-2026-07-01", path)
            wanted = [block["tool"]["name"]]
        elif block["type"] == "tool_search_tool_result":
            wanted = [each["tool_name"] for each in block["content"].get("tool_references", ())]
        require(names.issuperset(wanted), f"{path}: tool_reference_unresolved")
        calls.add(block.get("id"))
        if caller := (block.get("caller") or {}).get("tool_id"):
            require(filters and caller in calls, f"{path}.caller: there is no such call")


def check_blocks(call):
    for path, role, block in every_block(call.body):
        kind = block["type"]
        allowed = RESULT_PARTS if path.count("content") > 1 else BLOCK_TYPES[role]
        require(kind in allowed, f"{path}: unexpected block type {kind!r} in a {role} message")
        if kind == "text":
            check_text(path, block)
        if kind in TOOL_BLOCKS:
            require(defined_tools(call.body), f"{path}: {kind} blocks need `tools` to be defined")
        if kind == "tool_use" or kind in SERVER_CALLS:
            require(re.fullmatch(r"[\w-]+", block["id"], re.ASCII), f"{path}.id: invalid tool use ID")
            require(block["name"] and isinstance(block["input"], dict), f"{path}.input: must be an object")
        if kind == "tool_result" and block.get("is_error") and isinstance(block.get("content"), list):
            require(
                all(part["type"] == "text" for part in block["content"]), f"{path}: an error holds only text"
            )
        if call.latest_version and role == "assistant":
            require(kind != "document", f"{path}: document blocks are not allowed in assistant messages")
        if call.latest_version and role == "user" and kind == "text":
            require(not block.get("citations"), f"{path}: citations are not allowed on user text")


def check_media(call):
    images, sides, pages = 0, {}, 0
    for path, _, block in every_block(call.body):
        if block["type"] == "container_upload":
            require(not call.partner, f"{path}: container_upload is not supported on this platform")
        if block["type"] not in ("image", "document"):
            continue
        source = block["source"]
        if source["type"] in ("url", "file"):
            require(not call.partner, f"{path}: {source['type']} sources are not supported on this platform")
        require(source["type"] != "file" or not call.counting, f"{path}: file sources cannot be counted")
        if block["type"] == "document" and source["type"] == "base64":
            pages += _pages(path, source["data"])
        images += block["type"] == "image"
        if block["type"] == "image" and source["type"] == "base64":
            limit, size = 5 if call.partner else 10, len(source["data"])
            require(source["media_type"] in IMAGE_TYPES, f"{path}: unsupported image media_type")
            require(size, f"{path}: image cannot be empty")
            require(size <= limit * MEGABYTE, f"{path}: image exceeds {limit} MB maximum: {size} bytes")
            sides[path] = _longest_side(source["data"])
    most = 100 if call.before(4, 6) else 600
    require(images <= most, f"messages: too many images: {images} > {most}")
    require(pages <= most, f"messages: too many pages of PDF: {pages} > {most}")
    longest = 2000 if images > 20 else 8000
    for path, side in sides.items():
        require(side <= longest, f"{path}: an image dimension exceeds {longest} pixels")


def _longest_side(data):
    from PIL import Image

    try:
        return max(Image.open(io.BytesIO(base64.b64decode(data))).size)
    except (OSError, ValueError):  # Many tests send a few bytes for an image.
        return 0


def _pages(path, data):
    import pypdf

    try:
        reader = pypdf.PdfReader(io.BytesIO(base64.b64decode(data)))
        require(not reader.is_encrypted, f"{path}: the PDF is password protected")
        return len(reader.pages)
    except (pypdf.errors.PyPdfError, ValueError):
        return 1


def _turns(body):
    """(role, blocks), with consecutive messages of one role joined as the API joins them."""
    messages = [message for message in body["messages"] if message["role"] != "system"]
    return [
        (role, [block for message in run for block in blocks_of(message["content"])])
        for role, run in groupby(messages, lambda message: message["role"])
    ]


def check_client_tools(call):
    unanswered = "messages: `tool_use` ids were found without `tool_result` blocks immediately after: {}"
    seen, waiting = set(), []
    for role, blocks in _turns(call.body):
        other_content = False
        for block in blocks:
            if block["type"] == "tool_use":
                require(block["id"] not in seen, f"messages: `tool_use` ids must be unique: {block['id']}")
                seen.add(block["id"])
                waiting.append(block["id"])
            elif block["type"] == "tool_result":
                answered = block["tool_use_id"]
                require(answered in waiting, f"messages: unexpected `tool_use_id` in a result: {answered}")
                require(not other_content, "messages: `tool_result` blocks must come before other content")
                waiting.remove(answered)
            else:
                other_content = True
        require(role == "assistant" or not waiting, unanswered.format(", ".join(waiting)))
    require(not waiting, unanswered.format(", ".join(waiting)))


def check_server_tools(call):
    waiting = []
    for role, blocks in _turns(call.body):
        for block in blocks:
            if block["type"] in SERVER_CALLS:
                waiting.append(block["id"])
            elif block["type"] in SERVER_RESULTS:
                answered = block["tool_use_id"]
                require(answered in waiting, f"messages: no `server_tool_use` for the result {answered}")
                waiting.remove(answered)
            elif role == "user" and block["type"] != "tool_result":
                # Tool results carry a turn on; anything else from the user ends it.
                require(not waiting, f"messages: `server_tool_use` without a result: {', '.join(waiting)}")


def check_citations(call):
    urls, documents, search_results, enabled = set(), 0, 0, set()
    for path, _, block in every_block(call.body):
        kind = block["type"]
        if kind == "web_search_tool_result" and isinstance(block["content"], list):
            require(all(hit.get("encrypted_content") for hit in block["content"]), f"{path}: altered result")
            urls.update(hit["url"] for hit in block["content"])
        if kind == "document":
            enabled.add(bool((block.get("citations") or {}).get("enabled")))
        documents += kind in ("document", "web_fetch_tool_result")
        search_results += kind == "search_result"
        for citation in (kind == "text" and block.get("citations")) or []:
            if citation["type"] == "web_search_result_location":
                found = citation["url"] in urls
            elif citation["type"] == "search_result_location":
                found = citation["search_result_index"] < search_results
            else:
                found = citation["document_index"] < documents
            require(found, f"{path}.citations: could not find the source of a citation")
    require(len(enabled) < 2, "messages: citations must be enabled on all documents or none")


def check_ending(call):
    role, blocks = _turns(call.body)[-1]
    if role != "assistant" or call.counting:
        return
    if any(block["type"] in SERVER_BLOCKS or block["type"] == "compaction" for block in blocks):
        return
    require(
        not call.since(4, 6),
        "This model does not support assistant message prefill. The conversation must end with a user turn.",
    )
    ending = blocks[-1].get("text", "") if blocks else ""
    require(ending == ending.rstrip(), "messages: final assistant content cannot end with whitespace")


def check_signatures(call):
    for path, _, block in every_block(call.body):
        if block["type"] == "thinking":
            require(read_seal(block), f"{path}: Invalid `signature` in `thinking` block")
        if block["type"] == "redacted_thinking":
            require(block.get("data"), f"{path}: Invalid `data` in `redacted_thinking` block")
    binding = (call.body.get("thinking") or {}).get("block_binding") or {}
    if call.model and call.model.binds_thinking and binding.get("prefix_mismatch_behavior") != "drop_block":
        require(is_bound(call.body), "messages: a `thinking` block is bound to a different conversation")


CHECKS = (
    check_roles,
    check_blocks,
    check_tool_references,
    check_media,
    check_client_tools,
    check_server_tools,
    check_citations,
    check_ending,
    check_signatures,
)
