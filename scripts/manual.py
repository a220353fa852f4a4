"""Writes the tables of settings in docs/ from the table of fields.

.venv/bin/python -m scripts.manual
"""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from claude_tui.config.fields import ChatOptions, Interface, McpServer, Profile, WebFetch
from claude_tui.config.layers import Field

PAGES = [Path(__file__).parent.parent / f"docs/{name}.md" for name in ("settings", "tools", "mcp")]
_TABLES = {table.__name__: table.fields() for table in (ChatOptions, Profile, Interface, WebFetch, McpServer)}


def with_current_tables(page: str) -> str:
    """Each stands between the lines `<!-- NAME -->` and `<!-- end -->`."""
    return re.sub(
        r"<!-- (\w+) -->\n.*?<!-- end -->",
        lambda found: f"<!-- {found[1]} -->\n{_table(_TABLES[found[1]])}<!-- end -->",
        page,
        flags=re.DOTALL,
    )


def _table(settings: Sequence[Field[Any]]) -> str:
    columns = {
        "Key": [f"`{each.name}`" for each in settings],
        "Flag": [f"`{each.flag}`" if each.flag else "" for each in settings],
        "Meaning": [_meaning(each) for each in settings],
        "Default": [_default(each) for each in settings],
    }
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
        page.write_text(with_current_tables(page.read_text("utf-8")), "utf-8")
