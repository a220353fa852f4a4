"""Recognize the kinds of line that Claude Code writes in a session file."""

from typing import Any

from claude_tui.importers.chat_builder import as_text
from claude_tui.json_values import Json, as_dict

# The kinds of line that hold a title, best first, each with the field that holds it.
TITLE_FIELD_BY_KIND = {"custom-title": "customTitle", "ai-title": "aiTitle", "summary": "summary"}
# The kinds of line that record a prompt typed while a reply was running.
QUEUE_KINDS = ("attachment/queued_command", "queue-operation")

# Apart from the first few, these kinds are bookkeeping, or context that Claude Code adds.
_LINE_TYPES = """user assistant queue-operation progress file-history-snapshot last-prompt agent-name
    agent-color agent-setting tag mode permission-mode pr-link worktree-state attribution-snapshot
    content-replacement task-summary"""
_SYSTEM_SUBTYPES = """local_command compact_boundary microcompact_boundary api_error api_retry informational
    init stop_hook_summary turn_duration bridge_status memory_saved scheduled_task_fire"""
_ATTACHMENT_TYPES = """queued_command file directory already_read_file compact_file_reference edited_text_file
    nested_memory relevant_memories selected_lines_in_ide opened_file_in_ide diagnostics todo todo_reminder
    task_reminder task_status plan_mode plan_mode_exit plan_mode_reentry plan_file_reference auto_mode
    auto_mode_exit skill_listing dynamic_skill invoked_skills command_permissions deferred_tools_delta
    agent_listing_delta mcp_instructions_delta date_change output_style environment token_usage budget_usd
    hook_success hook_additional_context hook_system_message hook_blocking_error hook_non_blocking_error
    hook_cancelled hook_permission_decision hook_stopped_continuation async_hook_response"""
_KNOWN_KINDS = {
    *TITLE_FIELD_BY_KIND,
    *_LINE_TYPES.split(),
    "system",
    *(f"system/{name}" for name in _SYSTEM_SUBTYPES.split()),
    *(f"attachment/{name}" for name in _ATTACHMENT_TYPES.split()),
}
_KNOWN_BLOCK_TYPES = ("text", "thinking", "redacted_thinking", "attachment", "image", "document")


def is_session_line(line: Any) -> bool:
    """Return whether a parsed JSON value looks like a line of a Claude Code session file."""
    typical_keys = ("sessionId", "parentUuid", "leafUuid", "isSnapshotUpdate")
    return isinstance(line, dict) and "type" in line and not line.keys().isdisjoint(typical_keys)


def line_kind(line: Json) -> str:
    """Return the type of a line in a Claude Code session file, such as "user".

    If the line has a subtype, the subtype follows a slash, as in "system/api_error".
    """
    kind = as_text(line.get("type"))
    subtypes = {"system": line.get("subtype"), "attachment": as_dict(line.get("attachment")).get("type")}
    return f"{kind}/{subtypes[kind]}" if as_text(subtypes.get(kind)) else kind


def is_known_kind(kind: str) -> bool:
    return kind in _KNOWN_KINDS


def is_known_block(kind: str) -> bool:
    return kind in _KNOWN_BLOCK_TYPES or kind.endswith(("tool_use", "tool_result"))
