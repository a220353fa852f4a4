"""Layers, and the one table that everything else is made from."""

import shutil
import subprocess
import sys
from pathlib import Path

import claude_tui
from claude_tui.config.fields import OPTION_FIELDS, ChatOptions, Profile
from claude_tui.config.layers import Layer, merge

SOURCE = Path(claude_tui.__file__).parent


def test_the_top_layer_wins_and_says_where_it_came_from():
    low = ChatOptions.model.to_layer("opus", "[chat]") | ChatOptions.effort.to_layer("max", "[chat]")
    merged = merge(low, ChatOptions.effort.to_layer(None, "this chat"))
    assert [
        (merged[each], merged.origin(each))
        for each in (ChatOptions.model, ChatOptions.effort, ChatOptions.cache)
    ] == [
        ("opus", "[chat]"),
        (None, "this chat"),
        ("5m", ""),
    ]


def test_what_cannot_be_read_is_not_used_and_not_lost():
    saved = {"model": "two words", "newer": [1], "tools": ["files"], "effort": None, "platform": None}
    layer = Layer.from_json(saved, OPTION_FIELDS, "this chat")
    assert set(layer) == {ChatOptions.tools, ChatOptions.effort} and layer.to_json() == saved


def test_a_header_is_not_in_a_profiles_repr():
    assert "hunter" not in repr(
        Profile(Profile.headers.to_layer({"authorization": "hunter22"}), typed_key="hunter23")
    )


_USES_THE_NEW_SETTING = """
from claude_tui.cli.commands.ask import command
from claude_tui.config import settings
from claude_tui.config.fields import ChatOptions
from claude_tui.config.paths import Paths
from claude_tui.ui.dialogs.settings_form import SettingsDialog
from tests.support.app import running
from scripts import manual
import asyncio

async def in_the_form():
    async with running(size=(100, 50), tier="auto") as ui:
        await ui.press("f2")
        await ui.sees("Service tier")
        await ui.press("escape")
        await ui.say("hi")
        return ui.main.conversation.session.options.to_json()["tier"]

print("--tier" in [flag for each in command.params for flag in each.opts])
print(settings.load(Paths.find().settings, '[chat]\\ntier = "Auto"').chat[ChatOptions.tier])
print("Which capacity" in manual.with_current_tables("<!-- ChatOptions -->\\n<!-- end -->"))
print(asyncio.run(in_the_form()))
"""


def test_a_new_setting_is_one_entry_in_the_table(api, home, monkeypatch):
    shutil.copytree(SOURCE, home / "claude_tui")
    shutil.copytree(SOURCE.parent / "themes", home / "themes")
    table = home / "claude_tui/config/fields.py"
    entry = (
        '    tier = TextField(validators.one_of("auto"), None, "Service tier", "Which capacity", "--tier")'
    )
    table.write_text(table.read_text().replace("    cache = ", f"{entry}\n    cache = "))
    monkeypatch.setenv("PYTHONPATH", str(SOURCE.parent))
    done = subprocess.run([sys.executable, "-c", _USES_THE_NEW_SETTING], capture_output=True, text=True)
    assert done.stdout.split() == ["True", "auto", "True", "auto"], done.stderr
