"""The table of actions."""

import pytest

from claude_tui.ui.commands.command import Command
from tests.support.app import running

pytestmark = pytest.mark.anyio


async def test_a_command_added_while_running_completes_runs_and_is_in_the_palette(api):
    async with running() as ui:
        greet = Command(
            "greet", "anywhere", "Say hello", argument="NAME", run=lambda c: c.app.notify(f"Hi {c.argument}")
        )
        ui.app.add_command(greet)
        await ui.type("/gree")
        await ui.sees("/greet NAME Say hello")
        await ui.press("tab")
        await ui.enter("Ada")
        await ui.sees("Hi Ada")
        await ui.press("ctrl+p")
        await ui.on_screen("Picker")
        await ui.type("hello")
        await ui.sees("Say hello /greet")


async def test_a_prompt_that_follows_a_command_at_once_is_sent_with_its_effect(api):
    async with running() as ui:
        await ui.main.submit("/model opus")
        ui.main.composer.prompt.post_message(ui.main.composer.prompt.Submitted("hi"))
        await ui.idle(2)
    assert "opus" in api.calls[0].model


async def test_a_key_of_the_browser_can_be_rebound_and_clashes_with_no_key_of_the_chat(bench, api):
    bench.configure(keys={"browser_pin": "ctrl+n", "diff": "", "usage": "f4"})
    async with running() as ui:
        await ui.enter("ping")
        await ui.idle(2)
        await ui.press("ctrl+o")
        await ui.sees("^N pin F4 export")
        await ui.sees("ping")
        await ui.press("ctrl+n")
        await ui.sees("pinned")


async def test_what_the_demo_lacks_is_refused_with_the_reason(home):
    async with running(demo=True) as ui:
        await ui.enter("/doctor")
        await ui.sees("The demo has no connections")
        await ui.enter("/count some words")
        await ui.sees("The next request is")
        await ui.enter("/theme paper")
        await ui.until(lambda: not ui.app.current_theme.dark)
    assert not list(home.rglob("*.toml"))
