"""What a release stored still opens whole, and the manual matches the program."""

import json
import re
import shutil
from contextlib import closing
from dataclasses import fields as dataclass_fields
from pathlib import Path

import pytest

from claude_tui.config import fields, settings
from claude_tui.config.paths import Paths
from claude_tui.config.values import Interface
from claude_tui.store import Store, drafts
from claude_tui.ui.actions import ACTIONS, key_label, keys_of
from claude_tui.ui.keyboard import checked_keymap
from tests.support.cli import run_cli

ROOT = Path(__file__).parent.parent
RELEASES = sorted((ROOT / "tests/released").iterdir())
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def holds(now, then):
    """A later version may add keys."""
    if isinstance(then, dict):
        return all(key in now and holds(now[key], value) for key, value in then.items())
    if isinstance(then, list):
        return len(now) == len(then) and all(map(holds, now, then))
    return now == then


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
@pytest.mark.parametrize("source", ["history.db", "export.json"])
def test_released_files_open_whole(release, source):
    paths = Paths.find()
    paths.data.mkdir()
    shutil.copy(release / "settings.toml", paths.settings)
    if source == "export.json":
        assert run_cli("import", release / source).status == 0
    else:
        shutil.copy(release / source, paths.database)
        with closing(Store(paths.database)) as store:
            assert drafts.of_session(store, "chat", "").edited_text == "an edit"
    exported = run_cli("export", "--all", "--format", "json").json
    assert holds(exported["sessions"], json.loads((release / "export.json").read_text("utf-8"))["sessions"])
    assert [hit["id"] for hit in run_cli("sessions", "search", "--json", "PARQUET").json] == ["compare"]
    assert run_cli("usage", "--json").json["by_profile"][0]["replies"] == 6
    assert run_cli("profile", "list", "--json").json[0]["name"] == "work"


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
