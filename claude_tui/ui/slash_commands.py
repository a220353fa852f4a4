"""Recognizes a typed slash command, and suggests the nearest one if there is no such command."""

import re
from collections.abc import Sequence

from claude_tui.errors import UsageError
from claude_tui.ui.actions import Action

_COMMAND = re.compile(r"(/[a-z-]+)(?:\s(.*))?", re.DOTALL)
_ESCAPE_HINT = "To send this text as a prompt, start it with //."


def parse_command(text: str, actions: Sequence[Action]) -> tuple[Action, str] | None:
    """Return the action that `text` runs and the action's argument, or None if `text` is an ordinary prompt.

    Raise `UsageError` if the text looks like a slash command, but cannot be run as one of `actions`.
    """
    draft, _, last_line = text.strip().rpartition("\n")
    if draft and last_line.split()[0] == "/save-prompt":  # This command may follow the text that it saves.
        if len(last_line.split()) != 2:
            raise UsageError(
                "/save-prompt needs a name of one word.", "For example: /save-prompt code-review"
            )
        text = f"{last_line}\n{draft}"
    match = _COMMAND.fullmatch(text.strip())
    if not match:
        return None
    name, argument = match[1], (match[2] or "").strip()
    action = _find_action(name, actions)
    if "\n" in match[0] and not (action and action.takes_several_lines):
        return None
    if action is None:
        nearest = _find_nearest_name(name, actions)
        suggestion = f"Did you mean {nearest}?" if nearest else "Use /help to list the commands."
        raise UsageError(f"Unknown command {name}.", f"{suggestion} {_ESCAPE_HINT}")
    if argument and not action.argument:
        raise UsageError(f"{name} did not run, because it takes no arguments.", _ESCAPE_HINT)
    return action, argument


def _find_action(name: str, actions: Sequence[Action]) -> Action | None:
    """Return the action whose slash command or alias is `name`, such as "/clear", or None."""
    return next((action for action in actions if name in action.slash_names), None)


def unescape_prompt(text: str) -> str:
    """Remove the first slash of a prompt such as "//usr", which is how the user sends "/usr" as text."""
    return re.sub(r"^/(?=/[a-z])", "", text)


def _find_nearest_name(name: str, actions: Sequence[Action]) -> str | None:
    """Return the slash command that is spelled most like `name` or that means the same, or None."""
    from difflib import get_close_matches

    names = [slash for action in actions for slash in action.slash_names]
    by_synonym = [action.slash for action in actions if name[1:] in action.synonyms.split()]
    by_title = [action.slash for action in actions if name[1:] in action.title.lower().split()]
    by_spelling = get_close_matches(name, names, 1, cutoff=0.7)
    return next(iter([*by_synonym, *by_spelling, *by_title]), None)
