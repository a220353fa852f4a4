"""Random keys, clicks and resizes on every screen, also while a reply streams.

SHAKE_SEEDS=50 shakes for longer.
"""

import os
import random

import pytest
from textual import events

from claude_tui.ui.commands.command_table import ACTIONS
from claude_tui.ui.screens.window_state import ActionRequest
from tests.support.app import running
from tests.support.replies import Failure, Reply, code_run, thinking, tool_use, web_search

pytestmark = pytest.mark.anyio
SEEDS = int(os.environ.get("SHAKE_SEEDS", 1))
_LEAVING = ("quit", "interrupt", "suspend", "editor", "mouse")
KEYS = [key for action in ACTIONS if action.id not in _LEAVING for key in action.keys.split(",") if key]
KEYS += ["enter", "enter", "tab", "tab", "shift+tab", "down", "a", "backspace", "escape"]
SIZES = [(40, 12), (80, 24), (200, 60), (100, 30), (20, 6), (4, 3), (1, 1)]
MARKDOWN = "# T\n\n- a [b\n\n```py\nx = 1\n```\n\n| 日本 | b |\n|---|---|\n| 1 | 2 |\n\n> q\n\n" * 3


@pytest.mark.parametrize("seed", range(SEEDS))
@pytest.mark.parametrize(
    "start", ["hi", "/settings", "/connect", "/sessions", "/compare opus haiku sonnet", "/theme", "/usage"]
)
async def test_nothing_crashes(api, monkeypatch, start, seed):
    rng = random.Random(f"{start}{seed}")
    for name in ("AWS", "BEDROCK", "BEDROCK_MANTLE", "VERTEX", "FOUNDRY", "GOOGLE_CLOUD"):
        monkeypatch.setenv(f"ANTHROPIC_{name}_BASE_URL", api.url)
    for _ in range(30):
        rich = Reply(thinking("Hm."), web_search("q"), code_run("ls", "out"), MARKDOWN, per_second=100)
        call = Reply(tool_use("list_files", {}), stop_reason="tool_use")
        api.script(rng.choice([rich, rich, call, Failure(400, message="[/"), Reply(MARKDOWN, hold_after=9)]))
    commands = [action for action in ACTIONS if action.has_slash_command and action.id not in _LEAVING]

    async with running(tools=("files", "web_search", "code_execution")) as ui:
        app = ui.app
        await ui.enter("first")
        await ui.until(lambda: api.calls)
        if start.startswith("/compare"):
            await app.window.chats.stop_all()
        await ui.enter(start)
        for _ in range(60):
            roll = rng.random()
            if roll < 0.55:
                key = rng.choice(KEYS)
                app.post_message(events.Key(key, key if len(key) == 1 else None))
            elif roll < 0.75:
                x, y = rng.randrange(app.size.width), rng.randrange(app.size.height)
                for kind, dx in (
                    (events.MouseDown, 0),
                    (events.MouseMove, step := rng.choice([0, 0, 9])),
                    (events.MouseUp, step),
                ):
                    app.post_message(kind(None, x + dx, y, 0, 0, 1, False, False, False, x + dx, y))
            elif roll < 0.82:
                await ui.pilot.resize_terminal(*rng.choice(SIZES))
            elif roll < 0.9:
                await ui.enter("more")
            elif app.screen is app.main_screen:
                app.perform(ActionRequest(rng.choice(commands).id))
            if rng.random() < 0.5:
                await ui.pilot.pause(0.005)
        await ui.pilot.pause()
        assert app._exception is None and app.is_running
    assert not [refusal for refusal in api.refusals if refusal.startswith("messages")]
