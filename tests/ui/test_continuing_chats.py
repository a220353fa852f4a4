"""The offers above the prompt, and a connection that comes from Claude Code."""

import json

import pytest

from claude_tui.config.fields import ChatOptions, Profile
from claude_tui.config.paths import Paths
from tests.support.app import running
from tests.support.replies import Reply
from tests.support.server import API_KEY

pytestmark = pytest.mark.anyio


async def test_one_key_leaves_out_what_is_refused(api, home):
    (home / "a.txt").write_text("poison")
    api.refuses = lambda block: "poison" in block.get("text", "")
    async with running() as ui:
        await ui.say("earlier")
        await ui.press("f8")  # with nothing on offer
        await ui.say("see @a.txt")
        await ui.sees("Rejected. F8 leaves out everything since the last accepted request")
        await ui.press("f8")
        await ui.sees("Rejected by the server and left out from now on: a.txt", "a.txt · 6 B · excluded")
        await ui.idle()
        assert not ui.shows("F8") and ui.branch[-1].text == "pong"


async def test_a_key_that_the_user_has_given_away_stays_theirs(api, write_settings):
    write_settings('[keys]\nusage = "f8,ctrl+backslash"\nstop_pane = ""')
    api.refuses = lambda block: True
    async with running() as ui:
        await ui.say("one")
        await ui.sees("Rejected. /leave-out leaves out")


def nearly_full(tokens):
    return Reply("Long.", usage={"input_tokens": tokens, "output_tokens": 5})


async def test_a_chat_that_is_nearly_full_offers_to_compact(api):
    api.script("First.", nearly_full(850_000), "The gist.")
    async with running() as ui:
        await ui.say("one")
        await ui.say("two")
        await ui.sees("Nearly full. F8 summarizes")
        await ui.press("f8")
        await ui.sees("from the summary and the last 1 turn")
        await ui.idle()
        assert not ui.shows("Nearly full")


@pytest.mark.parametrize(("keys", "calls"), [(["enter"], 3), (["tab", "enter"], 2), (["escape"], 1)])
async def test_a_prompt_that_will_not_fit_asks_first(api, keys, calls):
    api.script(nearly_full(999_000))
    async with running() as ui:
        await ui.say("one")
        await ui.enter("two")
        await ui.sees("Summarize, then send")
        await ui.press(*keys)
        await ui.until(lambda: len(api.calls) == calls and not ui.main.sender.is_sending)
        await ui.idle()
        assert (ui.draft, b'"two"' in api.calls[-1].raw) == (("two", False) if calls == 1 else ("", True))
        assert (b"A summary of our" in api.calls[-1].raw) == (calls == 3)


async def test_a_claude_code_user_starts_at_the_prompt_and_saves_the_connection(server, home, ring):
    (home / ".claude").mkdir()
    env = {"ANTHROPIC_BASE_URL": server.url, "ANTHROPIC_API_KEY": API_KEY}
    (home / ".claude/settings.json").write_text(json.dumps({"env": env, "model": "opus"}))
    async with running(size=(90, 30)) as ui:
        await ui.sees("comes from Claude Code's settings", "claude-code · anthropic", "Opus 5.5")
        await ui.say("one")
        await ui.press("f2")
        await ui.click("Make default")
        await ui.sees("New chats will start with these settings")
        await ui.enter("/connect")
        await ui.click("Save this connection as a profile")
        await ui.on_screen("TextQuestion")
        await ui.press("enter")
        await ui.sees("Saved as the profile claude-code")
        (home / ".claude/settings.json").unlink()
        await ui.say("two")
        await ui.enter("/status")
        await ui.sees("key from the keyring")
    assert len(server.calls) == 2 and API_KEY not in Paths.find().settings.read_text()


async def test_the_form_speaks_in_words_and_offers_the_platforms_regions_and_geographies(home):
    async with running(size=(100, 36)) as ui:
        await ui.click("My company's cloud")
        form = await ui.on_screen("ConnectionDialog")
        await ui.sees("[Amazon Bedrock]", "--platform bedrock", "[AWS credentials]", "--auth sigv4")
        region, geo = form.rows[Profile.region], form.rows[ChatOptions.geo]
        assert region.control.has_focus  # and not the AWS profile above it, which can stay empty
        await ui.press("ctrl+l")
        await ui.sees("Asia Pacific (Tokyo)")
        await ui.enter("tokyo")
        await ui.sees("bedrock-runtime.ap-northeast-1")
        geo.control.focus()
        await ui.press("ctrl+l")
        await ui.sees("Japan", "Asia Pacific", "Anywhere")
        assert not ui.shows("Europe")
        await ui.press("enter")
        await ui.until(lambda: geo.entered_text == "jp")
        await ui.press("ctrl+s")
        await ui.sees("bedrock ap-northeast-1", "geo jp")
