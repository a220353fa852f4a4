"""Decide which actions are most useful in a chat's current state, so that menus can list them first."""

from claude_tui.chat.conversation import Conversation

_ALWAYS_USEFUL = (
    *("model", "system", "tools", "sessions", "attach", "compare", "effort", "help"),
    *("instructions", "project", "thinking", "settings", "new", "export", "usage", "mcp", "profile", "theme"),
)


def most_useful_actions(conversation: Conversation, *, is_connected: bool) -> list[str]:
    """Return the IDs of the actions that the user is most likely to want now, starting with the likeliest."""
    branch = conversation.branch()
    first: list[str] = []
    if conversation.is_answering:
        first.append("stop")
    if not is_connected:
        first += ["connect", "profile", "doctor"]
    if conversation.comparison:
        first += ["pane", "winner", "diff", "zoom"]
    if conversation.responder.is_remote:
        first += ["catch_up", "save", "budget"]
    if branch and not conversation.is_answering:
        last = branch[-1]
        if last.stop_reason == "max_tokens" or last.status == "stopped":
            first += ["continue", "retry"]
        elif last.status != "complete":
            first += ["retry", "doctor"]
        first += ["copy", "copy_code"] if "```" in last.text else ["copy"]
        first += ["retry", "rewind", "new", "model", "export", "usage"]
    return list(dict.fromkeys([*first, *_ALWAYS_USEFUL]))
