"""The manual matches the program."""

import re
import sys
from pathlib import Path

import pytest

from claude_tui.config import settings
from claude_tui.config.fields import PROFILE_FIELDS, UiSettings
from claude_tui.platforms import PLATFORMS
from claude_tui.ui.actions import Keymap, key_label
from claude_tui.ui.commands.command_table import ACTIONS
from scripts import manual
from tests.support.manual_examples import with_current_output

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *manual.PAGES]


def test_the_manual_lists_every_action():
    rows = (ROOT / "docs/keys.md").read_text("utf-8").splitlines()
    for action in ACTIONS:
        (row,) = (row for row in rows if f"| `{action.id}` |" in row)
        assert action.title in row and action.argument in row
        assert all(key_label(key) in row for key in action.keys.split(",") if key)


def test_the_manuals_tables_of_settings_are_current():
    page = "".join(each.read_text("utf-8") for each in manual.PAGES)
    assert page == manual.with_current_tables(page), "Run: python -m scripts.manual"
    assert [
        each for each in (*PROFILE_FIELDS, *UiSettings.fields()) if f"| `{each.name}` |" not in page
    ] == []


def test_every_variable_of_a_platform_can_be_searched_for():
    page = (ROOT / "docs/platforms.md").read_text("utf-8")
    for platform in PLATFORMS.values():
        named = [name for names in platform.variables.values() for name in names]
        for name in filter(
            None, (platform.enable_variable, platform.skip_auth_variable, *platform.key_variables, *named)
        ):
            assert f"`{name}`" in page


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_the_manuals_examples_load_and_its_links_lead_somewhere(page, home):
    text = page.read_text("utf-8")
    for example in re.findall(r"```toml\n(.*?)```", text, re.DOTALL):
        loaded = settings.load(home / "settings.toml", example)
        Keymap(ACTIONS, loaded)
        assert not [each for each in loaded.mcp_servers.values() if isinstance(each, Exception)]
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / file if file else page
        assert target.exists()
        assert not anchor or anchor in anchors_in(target), f"{file}#{anchor}"


def anchors_in(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.skipif(sys.platform != "linux", reason="the examples show Linux's paths")
@pytest.mark.parametrize("page", manual.PAGES, ids=lambda path: path.name)
def test_the_manual_shows_what_its_commands_print(page):
    text = page.read_text("utf-8")
    assert with_current_output(text) == text, "Run: python -m scripts.manual"


@pytest.mark.parametrize("page", ["docs/architecture.md", "CONTRIBUTING.md"])
def test_the_files_and_functions_that_a_contributor_is_sent_to_exist(page):
    text = (ROOT / page).read_text("utf-8")
    mentions = re.findall(r"(?:`([\w.]+)` in )?`([\w/]+\.(?:py|toml|txt))`", text)
    assert len(mentions) > 15
    for name, file in mentions:
        path = ROOT / file if (ROOT / file).exists() else ROOT / "claude_tui" / file
        source = path.read_text("utf-8")
        for word in filter(None, name.split(".")):
            assert re.search(rf"^ *((async )?def |class )?{word}\b", source, re.MULTILINE), (name, file)
