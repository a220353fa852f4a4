"""The manual matches the program."""

import re
from dataclasses import fields as dataclass_fields
from pathlib import Path

import pytest

from claude_tui.config import fields, settings
from claude_tui.config.values import Interface
from claude_tui.ui.actions import ACTIONS, key_label, keys_of
from claude_tui.ui.keyboard import checked_keymap

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_manual_lists_every_action_and_setting():
    rows = (ROOT / "docs/keys.md").read_text("utf-8").splitlines()
    for action in ACTIONS.values():
        (row,) = (row for row in rows if f"| `{action.id}` |" in row)
        assert action.title in row and all(key_label(key) in row for key in keys_of(action.id, {}))
    page = (ROOT / "docs/settings.md").read_text("utf-8")
    assert [
        key
        for key in (*fields.PROFILE, *(f.name for f in dataclass_fields(Interface)))
        if f"`{key}`" not in page
    ] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_the_manuals_examples_load_and_its_links_lead_somewhere(page, home):
    text = page.read_text("utf-8")
    for example in re.findall(r"```toml\n(.*?)```", text, re.DOTALL):
        checked_keymap(settings.load(home / "settings.toml", example))
    links = re.findall(r"\]\((?!https?:|#)([^)#]+)", text)
    assert [link for link in links if not (page.parent / link).exists()] == []
