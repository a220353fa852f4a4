"""What the model and the user say to each other inside tool calls and their results."""

import re

from claude_tui.importers import artifacts
from claude_tui.importers.chat_builder import text_blocks, text_in
from claude_tui.json_values import Block, Json, object_in
from claude_tui.model.parts import result_text

_PLAN_TOOLS = ("ExitPlanMode", "exit_plan_mode")
_REFUSAL = re.compile(
    r"(?:The user doesn't want to|Permission for this tool use was denied)[^\n]{0,400}?"
    r"(?:the user said|reason for the rejection):\s*"
)
_NOT_THE_USERS = "The user wants to clarify these questions."
_AFTERWORD = re.compile(r"\n(Note: The user's next message may contain|<system-reminder>)")
_ANSWERS = re.compile(r"(?:User has answered your questions|Your questions have been answered): ")
OUTCOME_KEYS = ("answers", "annotations", "plan", "planWasEdited")


def said_by_the_model(call: Block, outcome: Json) -> list[Block]:
    """`outcome` is the record of the call's result, which has the plan where the call only names its file."""
    arguments = object_in(call.get("input"))
    if call["name"] in _PLAN_TOOLS:
        approved = "" if outcome.get("planWasEdited") else text_in(outcome.get("plan"))
        return artifacts.prose("Plan", text_in(arguments.get("plan")) or approved)
    if call["name"] == "AskUserQuestion":
        return artifacts.questions(arguments)
    if call["name"] == "SendUserMessage":
        return artifacts.prose("", text_in(arguments.get("message")))
    return []


def said_by_the_user(result: Block, tool: str, outcome: Json) -> list[Block]:
    if result.get("is_error"):
        text = result_text(result.get("content"))
        refusal = _REFUSAL.match(text)
        words = _AFTERWORD.split(text[refusal.end() :])[0].rstrip() if refusal else ""
        return [] if words.startswith(_NOT_THE_USERS) else text_blocks(words)
    if tool in _PLAN_TOOLS and outcome.get("planWasEdited"):
        return text_blocks(text_in(outcome.get("plan")))
    return text_blocks(_answers(result, outcome)) if tool == "AskUserQuestion" else []


def _answers(result: Block, outcome: Json) -> str:
    lines = []
    for question, answer in object_in(outcome.get("answers")).items():
        chosen = ", ".join(map(text_in, answer)) if isinstance(answer, list) else text_in(answer)
        notes = text_in(object_in(object_in(outcome.get("annotations")).get(question)).get("notes"))
        lines.append("\n".join(filter(None, (question, f"→ {chosen}", notes))))
    text = result_text(result.get("content"))
    if not lines and (opening := _ANSWERS.match(text)):
        return text[opening.end() :].partition(". You can now continue")[0]
    return "\n\n".join(lines)
