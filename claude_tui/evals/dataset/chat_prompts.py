"""Read a prompt that a data file gives as a list of chat messages, or as a list of user turns."""

from typing import Any, NamedTuple

from claude_tui.evals.dataset.data_rows import DataRow, RowError
from claude_tui.evals.eval_types import Example
from claude_tui.text import one_line

_ROLES = {
    **dict.fromkeys(("system", "developer"), "system"),
    **dict.fromkeys(("user", "human", "example_user"), "user"),
    **dict.fromkeys(("assistant", "gpt", "model", "example_assistant"), "assistant"),
}


class ChatPrompt(NamedTuple):
    """Everything that one row sends."""

    prompt: str
    system: str = ""
    examples: tuple[Example, ...] = ()
    follow_ups: tuple[str, ...] = ()
    # An assistant message that ends the list. It is the reference answer, and is not sent.
    final_reply: str = ""


def read_prompt(row: DataRow, column: str, *, is_literal: bool) -> ChatPrompt:
    """Return the prompt in a column. With `is_literal`, text is never parsed as a list."""
    value = row.get(column) if is_literal else row.structured(column)
    if (
        isinstance(value, list)
        and value
        and all(isinstance(item, dict) and ("role" in item or "from" in item) for item in value)
    ):
        return _read_messages(row, column, value)
    # Text such as "[3, 1, 2]" is a list of turns only in a column that is meant for one.
    if isinstance(value, list) and (column in ("turns", "messages") or isinstance(row.get(column), list)):
        first, *follow_ups = [row.as_text(item, column) for item in value] or [""]
        if not all(follow_ups):
            raise RowError(row.line, f"one of the turns in {column} is empty.")
        return ChatPrompt(first, follow_ups=tuple(follow_ups))
    return ChatPrompt(row.text(column))


def _read_messages(row: DataRow, column: str, items: list[dict[str, Any]]) -> ChatPrompt:
    system: list[str] = []
    messages: list[Example] = []
    for item in items:
        # OpenAI's evals write an example as a system message with the name example_user or example_assistant.
        written = (
            item["name"]
            if str(item.get("name")).startswith("example_")
            else item.get("role", item.get("from"))
        )
        role = _ROLES.get(str(written).lower())
        if role is None:
            raise RowError(
                row.line,
                f"{column} has a message with the role {one_line(str(written), 30)}, which cannot be sent.",
            )
        if text := _content_text(row, column, item.get("content", item.get("value"))):
            if role == "system":
                system.append(text)
            else:
                messages.append(Example("user" if role == "user" else "assistant", text))
    if system and not any(message.role == "user" for message in messages):
        messages.insert(0, Example("user", system.pop()))  # A request needs a user message.
    final_reply = messages.pop().text if messages and messages[-1].role == "assistant" else ""
    if not messages or messages[-1].role != "user":
        raise RowError(row.line, f"the messages in {column} do not end with one from the user.")
    return ChatPrompt(messages[-1].text, "\n\n".join(system), tuple(messages[:-1]), (), final_reply)


def _content_text(row: DataRow, column: str, content: Any) -> str:
    if not isinstance(content, list):
        return row.as_text(content, column)
    if not all(isinstance(block, dict) and "text" in block for block in content):
        raise RowError(row.line, f"a message in {column} has content that is not text, such as an image.")
    return "\n\n".join(row.as_text(block["text"], column) for block in content)
