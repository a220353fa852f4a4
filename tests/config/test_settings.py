"""The settings file and theme files, as people write them."""

import random
from contextlib import suppress

import pytest

from claude_tui import file_utils
from claude_tui.config import settings, themes
from claude_tui.errors import AppError, UsageError
from claude_tui.render.palette import Palette
from claude_tui.ui.textual_theme import to_textual_theme
from tests.support.cli import run_cli

SAMPLE = """\
# Mine
default_profile = "work"

[chat]
system = '''Sé breve.
Second line.'''
tools = ["web_search"]

[profiles.home]
platform = "anthropic"
region = "x"

[profiles.work]
platform = "aws"
region = "us-west-2"

[models."my-deployment"]
model = "claude-opus-4-6"

[mcpServers.git]
command = "git-mcp"
args = ["--read-only"]
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_any_encoding_and_line_end_reads_the_same_and_can_be_changed(home, encoding, newline):
    path = home / "settings.toml"
    path.write_bytes(SAMPLE.replace("\n", newline).encode(encoding))
    changed = settings.edit_file(path, {("chat", "effort"): "low"})
    assert changed.chat.to_json() == {
        "system": "Sé breve.\nSecond line.",
        "tools": ["web_search"],
        "effort": "low",
    }
    assert path.read_text("utf-8").startswith("# Mine\n")


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        (
            'region = "us-west-2"',
            'regoin = "us-west-2"',
            "line 15: regoin is not a valid setting.\nDid you mean region?",
        ),
        ('region = "us-west-2"', 'region = "evil.com/"', "line 15: region must be a region"),
        ('region = "us-west-2"', "region = us-west-2", "line 15: Invalid value"),
        ("[chat]", "[caht]", "line 4: caht is not a valid setting"),
        ('["web_search"]', '"web_search"', "line 7: tools must be a list"),
        ('= "work"', '= "wrok"', "line 2: there is no profile 'wrok'"),
        ('platform = "aws"', 'api_key = "sk-ant-secret"', "line 14: api_key is not a valid setting"),
        ('"claude-opus-4-6"', '"opus-9"', "line 18: model must be a model name"),
    ],
)
def test_a_typo_names_the_file_and_the_line(write_settings, old, new, said):
    path = write_settings(SAMPLE.replace(old, new))
    result = run_cli("ask", "hi")
    assert result.status == 2 and f"{path}, {said}" in result.err and "sk-ant-secret" not in result.err


def test_a_code_page_is_refused_with_its_line(write_settings):
    write_settings("").write_bytes(SAMPLE.encode("cp1252"))
    assert "line 5: this is not UTF-8" in run_cli("ask", "hi").err


def test_mangled_files_load_or_are_refused_clearly(home):
    rng = random.Random(3)
    junk = [
        "[",
        "]",
        "=",
        '"',
        "\n",
        "{a=1}",
        "[[chat]]",
        "1e999",
        "true",
        "[]",
        ".",
        "\0",
        "1979-05-27",
        "[" * 2000,
    ]
    theme = themes.find_theme_files()["ember"].read_text()
    refusals = 0
    for _ in range(600):
        for name, source in (("settings", SAMPLE), ("mine", theme)):
            at = rng.choice([rng.randrange(len(source)), source.find("= ", rng.randrange(len(source))) + 2])
            end = rng.choice([at, source.find("\n", at)])
            (home / f"{name}.toml").write_text(source[:at] + rng.choice(junk) + source[end:], "utf-8")
        try:
            settings.load(home / "settings.toml")
        except UsageError as problem:
            refusals += "settings.toml" in problem.message
        with suppress(UsageError):
            loaded = themes.load("mine", home)
            assert Palette(loaded).style("h1") and to_textual_theme(loaded).to_color_system().generate()
    assert refusals > 300


def test_a_lock_file_that_nobody_holds_delays_nothing_and_a_held_one_is_named(write_settings, monkeypatch):
    path = write_settings("")
    monkeypatch.setattr(file_utils, "LOCK_SECONDS", 0)
    path.with_name(".settings.toml.lock").touch()
    assert settings.edit_file(path, {("ui", "theme"): "tide"}).ui.theme == "tide"
    with file_utils.lock_file(path), pytest.raises(AppError, match="Another program is changing"):
        settings.edit_file(path, {("ui", "theme"): "paper"})
