"""Start-up stays quick only while the slow libraries stay unloaded."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.pseudo_terminal import PseudoTerminal

CLOUDS = {"botocore", "google.auth", "azure.identity", "keyring"}
ON_DEMAND = CLOUDS | {"PIL", "pypdf", "mcp", "tomlkit", "filelock", "anthropic", "ijson", "termaid"}
ON_DEMAND |= {"jsonschema", "yaml"}
FIRST_FRAME_MODULES = set(Path(__file__).with_name("first_frame_modules.txt").read_text("utf-8").split())
_LISTING = """
import json, sys
{before}
from claude_tui import cli
try:
    cli.main()
finally:
    json.dump(list(sys.modules), open("modules.json", "w"))
"""


def command(*arguments, before=""):
    return [sys.executable, "-c", _LISTING.format(before=before), *arguments]


def loaded(home):
    return set(json.loads((home / "modules.json").read_text()))


def ask(before=""):
    done = subprocess.run(command("ask", "hi", before=before), stdin=subprocess.DEVNULL, capture_output=True)
    assert done.stdout == b"pong\n", done.stderr


def test_ask_loads_neither_the_app_nor_a_cloud_library(api, home):
    ask()
    assert loaded(home) & (ON_DEMAND | {"textual", "markdown_it", "rich", "pygments"}) == set()


def test_the_check_knows_each_library_by_the_name_that_it_loads_under(api, home):
    ask(before="import " + ", ".join(ON_DEMAND))
    assert loaded(home) >= ON_DEMAND


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_the_app_starts_without_them_too(api, home):
    with PseudoTerminal(command()) as terminal:
        terminal.expect("Ask anything")
        terminal.send("\x11")
        assert terminal.exit_status() == 0
    assert "textual.app" in loaded(home) and loaded(home) & ON_DEMAND == set()


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_the_first_frame_loads_only_the_listed_modules(api, store, home):
    """Before you add a module to the list, try importing it where it is first used."""
    without_preloading = "from claude_tui.ui import preload; preload.preload = lambda core: None"
    with PseudoTerminal(command(before=without_preloading)) as terminal:
        terminal.expect("Ask anything")
        terminal.send("¤")
        terminal.expect("¤")
        terminal.process.send_signal(signal.SIGTERM)
        terminal.exit_status()
    ours = {name.removeprefix("claude_tui.") for name in loaded(home) if name.startswith("claude_tui.")}
    assert ours == FIRST_FRAME_MODULES
    assert (
        loaded(home) & {"click", "httpx", "markdown_it", "textual.command", "textual.widgets._input"} == set()
    )
