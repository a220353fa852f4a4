"""Decide how to adjust a rejected request so that it may be accepted, without omitting user content."""

import re
from collections.abc import Collection

from claude_tui.backends.messages import structured_output
from claude_tui.backends.messages.request_builder import Repairs, Request
from claude_tui.backends.messages.tool_versions import SEARCH_TOOL
from claude_tui.errors import RequestError
from claude_tui.model.message import MessagePart
from claude_tui.platforms.error_causes import is_invalid_request, suggest_max_tokens

_MIN_OUTPUT_TOKENS = 256  # If there is less room for output than this, the chat is simply too long.
_WORDS_ABOUT_CHANGES = ("system", "role", "beta", "output_config", "tool_", "tools", "defer_loading")
_BLOCK_PATH = re.compile(r"messages\W{1,3}(\d{1,6})\W{1,4}content\W{1,3}(\d{1,6})")


def choose_next_repairs(
    error: RequestError, request: Request, applied: Repairs, file_ids: Collection[str]
) -> Repairs | None:
    """Return the adjustments to try after the server rejected `request`, or None if none can help.

    `applied` holds the adjustments that the rejected request already had. `file_ids` holds the IDs of the
    uploaded files that the request refers to.
    """
    if not is_invalid_request(error) and error.status != 404:
        return None
    if not applied.thinking and _rejects_thinking(error):
        return applied._replace(thinking=True)
    if not applied.uploads and error.mentions(*file_ids):
        return applied._replace(uploads=True)
    if not applied.container and request.container_id and error.mentions("container"):
        return applied._replace(container=True)
    schema = request.parameters.get("output_config", {}).get("format", {}).get("schema")
    if (
        not applied.simpler_schema
        and schema
        and error.mentions("schema")
        and structured_output.can_forbid_extra_keys(schema)
    ):
        return applied._replace(simpler_schema=True)
    max_tokens = request.parameters["max_tokens"]
    room = suggest_max_tokens(error, max_tokens)
    if room and _MIN_OUTPUT_TOKENS <= room < max_tokens:
        return applied._replace(output_limit=room)
    # A gateway, or a platform that is behind the others, may not know these newer features.
    if request.keeps_top and error.mentions(*_WORDS_ABOUT_CHANGES) and not error.mentions("schema"):
        return applied._replace(new_top=True)
    if SEARCH_TOOL in request.setup.tools and error.mentions("tool_search", "defer_loading"):
        return applied._replace(without_tool_search=True, new_top=True)
    return None


def repair_notices(request: Request, applied: Repairs) -> list[str]:
    """Return notices that tell the user how `request` was changed so that the server would accept it.

    `applied` holds the changes made after the server rejected earlier attempts, such as a lower output limit.
    """
    texts = list(request.history.notices)
    if request.history.dropped_thinking:
        reason = "the server rejected it" if applied.thinking else "the content before it has changed"
        texts.append(f"Earlier thinking is left out from now on: {reason}.")
    if applied.without_tool_search:
        texts.append("The server rejected tool search, so the model reads all the tools' definitions.")
    elif applied.new_top:
        texts.append(
            "The server rejected a change in mid-chat, so the whole chat was sent with the new settings."
        )
    if applied.container:
        reload_note = " Your attachments were added to it again." if request.history.reloaded else ""
        texts.append(
            "The sandbox expired, so the files created in it are gone. "
            f"The chat now uses a new sandbox.{reload_note}"
        )
    if applied.simpler_schema:
        texts.append(
            "The API does not support some of the schema's rules, "
            "so they were sent as text descriptions instead."
        )
    if applied.output_limit:
        texts.append(
            f"The output limit was lowered to {applied.output_limit:,} tokens for this reply, "
            "because no more would fit."
        )
    return texts


def find_rejected_parts(error: RequestError, request: Request) -> list[MessagePart]:
    """Return the chat's messages and attachments that caused the server to reject `request`.

    They are found by searching `error` for paths such as `messages.2.content.0`.
    """
    origins = request.history.origins
    # Only the paths are used, because the wording of the server's errors varies.
    paths = _BLOCK_PATH.findall(f"{error.message} {error.details.get('paths', '')}")
    parts = []
    for message_number, block_number in paths:
        message_index, block_index = int(message_number), int(block_number)
        if message_index < len(origins) and block_index < len(origins[message_index]):
            parts.append(origins[message_index][block_index])
    return list(dict.fromkeys(part for part in parts if part))


def _rejects_thinking(error: RequestError) -> bool:
    about_history = error.mentions("signature", "cannot be modified", "redacted_thinking")
    return error.mentions("bound to a different conversation") or (
        error.mentions("thinking") and about_history
    )
