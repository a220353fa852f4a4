"""What could complete the word before the cursor: a slash command or an @path."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from claude_tui.ui.actions import Action

MOST = 8
_MENTION = re.compile(r'(?:^|(?<=\s))@(?:"([^"]*)|([^\s"]*))$')


class Completion(NamedTuple):
    start: int  # the column that it replaces from
    text: str
    label: str
    detail: str = ""


def commands(draft: str, available: Sequence[Action]) -> list[Completion]:
    if not re.fullmatch(r"/[a-z-]*", draft):
        return []
    matching = [action for action in available if draft[1:] in action.slash]
    matching.sort(key=lambda action: (action.slash != draft, not action.slash.startswith(draft)))
    return [
        Completion(
            0,
            f"{action.slash} " if action.argument else action.slash,
            f"{action.slash} {action.argument}",
            action.title,
        )
        for action in matching
    ]


def is_in_a_mention(before_cursor: str) -> bool:
    return bool(_MENTION.search(before_cursor))


def paths(before_cursor: str) -> list[Completion]:
    """Blocks."""
    if not (found := _MENTION.search(before_cursor)):
        return []
    from claude_tui.attachments.mentions import complete_path

    completions = []
    for path in complete_path(found[1] or found[2] or "", Path.cwd(), MOST):
        is_folder, quote = path.endswith("/"), '"' if " " in path else ""
        completions.append(
            Completion(found.start(), f"@{quote}{path}" + ("" if is_folder else f"{quote} "), path)
        )
    return completions
