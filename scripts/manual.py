"""Update the generated parts of docs/: the tables of settings and keys, and the output of commands.

.venv/bin/python -m scripts.manual
"""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from claude_tui.config.fields import ChatOptions, McpServer, Profile, UiSettings, WebFetch, WebSearch
from claude_tui.config.layers import Field
from claude_tui.ui.actions import SCOPE_TITLES, Action, key_label
from claude_tui.ui.commands.command_table import ACTIONS
from tests.support.manual_examples import with_current_output

PAGES = sorted((Path(__file__).parent.parent / "docs").glob("*.md"))
_TABLES = {table.__name__: table.fields() for table in (ChatOptions, Profile, UiSettings, McpServer)} | {
    "WebTools": (*WebSearch.fields(), WebFetch.max_content_tokens)
}


def with_current_tables(page: str) -> str:
    """Rewrite each table of the page, between the lines `<!-- NAME -->` and `<!-- end -->`."""
    return re.sub(
        r"<!-- (\w+) -->\n.*?<!-- end -->",
        lambda found: f"<!-- {found[1]} -->\n{_generated(found[1])}<!-- end -->",
        page,
        flags=re.DOTALL,
    )


def _generated(name: str) -> str:
    if name not in SCOPE_TITLES:
        return _settings_table(_TABLES[name])
    actions = [action for action in ACTIONS if action.scope == name]
    return _table(
        {
            "Keys": [_keys(action) for action in actions],
            "Command": [_command(action) for action in actions],
            "Name": [f"`{action.id}`" for action in actions],
            "Does": [action.title for action in actions],
        }
    )


def _keys(action: Action) -> str:
    labels = [key_label(key) for key in action.keys.split(",") if key]
    return ", ".join(f"`{label}`" if len(label) == 1 else label for label in labels)


def _command(action: Action) -> str:
    if not action.has_slash_command:
        return ""
    usage = f"{action.slash} {action.argument}".strip()
    return ", ".join(f"`{name}`" for name in (usage, *action.slash_names[1:]))


def _settings_table(settings: Sequence[Field[Any]]) -> str:
    columns = {
        "Key": [f"`{each.name}`" for each in settings],
        "Flag": [f"`{each.flag}`" if each.flag else "" for each in settings],
        "Meaning": [_meaning(each) for each in settings],
        "Default": [_default(each) for each in settings],
    }
    return _table(columns)


def _table(columns: dict[str, list[str]]) -> str:
    columns = {heading: cells for heading, cells in columns.items() if any(cells)}
    head = f"| {' | '.join(columns)} |\n{'|---' * len(columns)}|\n"
    return head + "".join(f"| {' | '.join(row)} |\n" for row in zip(*columns.values(), strict=True))


def _meaning(setting: Field[Any]) -> str:
    choices = ", ".join(f"`{choice}`" for choice in setting.choices)
    return f"{setting.help}: {choices}" if choices else setting.help


def _default(setting: Field[Any]) -> str:
    default = setting.default
    if isinstance(default, bool):
        return f"`{str(default).lower()}`"
    if isinstance(default, int | float):
        return f"`{default:g}`"
    if default and setting is not Profile.platform:  # a profile must name its platform
        return f"`{default}`"
    return setting.hint if setting in ChatOptions.fields() else ""


if __name__ == "__main__":
    for page in PAGES:
        page.write_text(with_current_output(with_current_tables(page.read_text("utf-8"))), "utf-8")
