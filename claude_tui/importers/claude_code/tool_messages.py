"""Extract what the model and the user say to each other inside Claude Code's tool calls and results."""

import re

from claude_tui.importers import artifacts
from claude_tui.importers.chat_builder import as_text, text_blocks
from claude_tui.json_values import Block, Json, as_dict
from claude_tui.model.parts import result_text

_PLAN_TOOLS = ("ExitPlanMode", "exit_plan_mode")
_REJECTION_PREFIX = re.compile(
    r"(?:The user doesn't want to|Permission for this tool use was denied)[^\n]{0,400}?"
    r"(?:the user said|reason for the rejection):\s*"
)
_AUTOMATIC_REASON = "The user wants to clarify these questions."
_TRAILING_NOTE = re.compile(r"\n(Note: The user's next message may contain|<system-reminder>)")
_ANSWERS_PREFIX = re.compile(r"(?:User has answered your questions|Your questions have been answered): ")
# The fields of a line's `toolUseResult` record that this module reads.
OUTCOME_KEYS = ("answers", "annotations", "plan", "planWasEdited")


def extract_model_text(call: Block, outcome: Json) -> list[Block]:
    """Return text blocks for the plan, questions or message that a Claude Code tool call shows to the user.

    Return an empty list if the tool shows none of these. `outcome` is Claude Code's record of the call's
    result. A plan is read from `outcome` if it is missing from `call`.
    """
    arguments = as_dict(call.get("input"))
    if call["name"] in _PLAN_TOOLS:
        approved_plan = "" if outcome.get("planWasEdited") else as_text(outcome.get("plan"))
        return artifacts.titled_text_blocks("Plan", as_text(arguments.get("plan")) or approved_plan)
    if call["name"] == "AskUserQuestion":
        return artifacts.question_blocks(arguments)
    if call["name"] == "SendUserMessage":
        return artifacts.titled_text_blocks("", as_text(arguments.get("message")))
    return []


def extract_user_text(result: Block, tool: str, outcome: Json) -> list[Block]:
    """Return text blocks for what the user wrote inside a tool result.

    That text is one of three things: the reason why the user rejected the call, a plan that the user edited,
    or answers to the model's questions. `outcome` is Claude Code's record of the call's result.
    """
    if result.get("is_error"):
        text = result_text(result.get("content"))
        rejection = _REJECTION_PREFIX.match(text)
        if not rejection:
            return []
        reason = _TRAILING_NOTE.split(text[rejection.end() :])[0].rstrip()
        if reason.startswith(_AUTOMATIC_REASON):
            return []
        return text_blocks(reason)
    if tool in _PLAN_TOOLS and outcome.get("planWasEdited"):
        return text_blocks(as_text(outcome.get("plan")))
    if tool == "AskUserQuestion":
        return text_blocks(_format_answers(result, outcome))
    return []


def _format_answers(result: Block, outcome: Json) -> str:
    """Return the user's answers to the model's questions as text.

    The answers come from `outcome`, which is Claude Code's record of the tool result. If that record has
    none, they come from the text of `result`.
    """
    lines = []
    for question, answer in as_dict(outcome.get("answers")).items():
        chosen = ", ".join(map(as_text, answer)) if isinstance(answer, list) else as_text(answer)
        notes = as_text(as_dict(as_dict(outcome.get("annotations")).get(question)).get("notes"))
        lines.append("\n".join(filter(None, (question, f"→ {chosen}", notes))))
    text = result_text(result.get("content"))
    opening = None if lines else _ANSWERS_PREFIX.match(text)
    if opening:
        return text[opening.end() :].partition(". You can now continue")[0]
    return "\n\n".join(lines)
