"""Each panel's value is seen on the wire. Also the first run, themes and tools."""

import json

import keyring
import pytest
from keyring.backend import KeyringBackend

from claude_tui.chat.instructions import today
from claude_tui.config.fields import ChatOptions, Profile
from claude_tui.config.paths import Paths
from claude_tui.ui.textual_theme import palette_of
from tests.support.app import running
from tests.support.replies import Reply, code_run, tool_use
from tests.support.server import API_KEY, AWS_KEY_ID, AWS_SECRET

pytestmark = pytest.mark.anyio


@pytest.fixture
def aws(server, home, monkeypatch):
    (home / ".aws").mkdir()
    (home / ".aws/credentials").write_text(
        f"[dev]\naws_access_key_id={AWS_KEY_ID}\naws_secret_access_key={AWS_SECRET}"
    )
    (home / ".aws/config").write_text("[profile dev]\nregion=us-west-2")
    monkeypatch.setenv("ANTHROPIC_AWS_BASE_URL", server.url)
    return server


async def open_settings(ui):
    await ui.press("f2")
    return await ui.on_screen("SettingsDialog")


async def fill(ui, control, text):
    await focus(ui, control)
    await ui.type(text)


async def focus(ui, control):
    control.focus()
    await ui.until(lambda: control.has_focus and control.region.area)


async def choose(ui, control, value):
    await focus(ui, control)
    for _ in control.options:
        if control.value != value:
            await ui.press("right")
    assert control.value == value


async def apply(ui):
    await ui.press("ctrl+s")
    await ui.on_screen("ChatScreen")


async def test_every_model_setting_reaches_the_wire_and_outlives_a_restart(api):
    async with running() as ui:
        form = await open_settings(ui)
        await fill(ui, form.rows[ChatOptions.model].control, "claude-opus-4-6")
        await fill(ui, form.rows[ChatOptions.geo].control, "us")
        await choose(ui, form.thinking, "budget")
        await fill(ui, form.budget, "2048")
        await choose(ui, form.rows[ChatOptions.effort].control, "medium")
        await fill(ui, form.rows[ChatOptions.max_tokens].control, "5000")
        await choose(ui, form.rows[ChatOptions.cache].control, "1h")
        await ui.click("System prompt")
        await fill(ui, form.system, "Be brief.")
        await ui.click("Tools")
        for tool in ("web_search", "xlsx"):
            await choose(ui, form.tools.switches[tool], "on")
        await apply(ui)
        await ui.say("go")
    async with running(resume=True) as ui:
        await ui.say("again")
    for call in api.calls:
        assert {key: value for key, value in call.body.items() if key != "messages"} == {
            "model": "claude-opus-4-6",
            "inference_geo": "us",
            "thinking": {"type": "enabled", "budget_tokens": 2048},
            "output_config": {"effort": "medium"},
            "max_tokens": 5000,
            "system": [
                {
                    "type": "text",
                    "text": f"Be brief.\n\nToday's date is {today()}.",
                    "cache_control": {"type": "ephemeral", "ttl": "1h"},
                }
            ],
            "tools": [
                {"type": "web_search_20250305", "name": "web_search"},
                {"type": "code_execution_20250825", "name": "code_execution"},
            ],
            "container": {"skills": [{"type": "anthropic", "skill_id": "xlsx"}]},
            "stream": True,
        }
    assert len(api.calls) == 2 and not api.refusals


async def test_the_connection_panel_reaches_the_wire(api, aws, monkeypatch, write_settings):
    monkeypatch.setenv("AWS_PROFILE", "dev")
    write_settings('[profiles.work]\nplatform = "aws"\nworkspace = "wrkspc_profile"')
    async with running() as ui:
        form = await open_settings(ui)
        await ui.click("Connection")
        await choose(ui, form.platform, "aws")
        await ui.sees("needs a workspace ID")
        await fill(ui, form.rows[Profile.region].control, "eu-west-1")
        await fill(ui, form.rows[Profile.workspace].control, "wrkspc_typed")
        await apply(ui)
        await ui.say("one")
        form = await open_settings(ui)
        await ui.click("Connection")
        await choose(ui, form.profile, "work")
        await apply(ui)
        await ui.say("two")
        await ui.sees("work · aws us-west-2")
        await ui.enter("/status")
        await ui.sees("Signed in with", "AWS profile dev")
        await ui.press("escape")
    seen = [(call.signed[1], call.headers["anthropic-workspace-id"]) for call in api.calls]
    assert seen == [("eu-west-1", "wrkspc_typed"), ("us-west-2", "wrkspc_profile")]


async def test_what_cannot_apply_is_disabled_with_its_reason_and_bad_values_block(aws):
    async with running(platform="bedrock-mantle", aws_profile="dev", model="claude-haiku-4-5") as ui:
        form = await open_settings(ui)
        await ui.sees("Haiku 4.5 has no effort setting", "has no adaptive thinking", "cannot control where")
        assert form.rows[ChatOptions.effort].control.disabled and form.rows[ChatOptions.geo].control.disabled
        await fill(ui, form.rows[ChatOptions.max_tokens].control, "lots")
        await ui.press("ctrl+s")
        await ui.sees("The output limit is not valid")
        await ui.click("Tools")
        await ui.sees("Bedrock Mantle does not support web search")
        assert form.tools.switches["web_search"].disabled and not form.tools.switches["files"].disabled


async def test_defaults_and_presets_are_saved_beside_the_comments(api, write_settings):
    path = write_settings('# my note\n[chat]\neffort = "low"  # cheap\n')
    async with running() as ui:
        form = await open_settings(ui)
        await fill(ui, form.rows[ChatOptions.model].control, "opus")
        await ui.click("Make default")
        await ui.sees("New chats will start")
        form = await open_settings(ui)
        await ui.click("System prompt")
        await fill(ui, form.system, "Review code.")
        await ui.click("Save as preset")
        await ui.on_screen("TextQuestion")
        await ui.enter("review")
        await ui.sees("/preset review")
    assert "# my note" in path.read_text() and "# cheap" in path.read_text()
    async with running() as ui:
        await ui.say("plain")
        await ui.enter("/preset review")
        await ui.say("with the preset")
    assert [(call.model, not call.body["system"][0]["text"].startswith("Today")) for call in api.calls] == [
        ("claude-opus-5-5", False),
        ("claude-opus-5-5", True),
    ]


async def test_the_model_picker_is_fuzzy_and_takes_in_the_live_list(api):
    api.models = [{"id": "claude-novel-9", "max_input_tokens": 2_000_000}, {"id": "claude-opus-4-8"}]
    async with running() as ui:
        await ui.press("ctrl+l")
        await ui.sees("Sonnet 5.5 1M 2 / 10", "claude-novel-9 2M unknown")
        await ui.enter("op48")
        await ui.on_screen("ChatScreen")
        await ui.say("go")
    assert api.calls[0].model == "claude-opus-4-8"


class MemoryKeyring(KeyringBackend):
    priority = -1

    def __init__(self):
        self.entries = {}

    def get_password(self, service, username):
        return self.entries.get((service, username))

    def set_password(self, service, username, password):
        self.entries[service, username] = password


async def test_first_run_stores_a_key_in_the_keyring(server, monkeypatch, home):
    ring = MemoryKeyring()
    monkeypatch.setattr(keyring, "get_keyring", lambda: ring)
    monkeypatch.setenv("ANTHROPIC_BASE_URL", server.url)
    async with running() as ui:
        await ui.sees("Welcome to claude-tui")
        await ui.press("enter")
        await ui.on_screen("ConnectionDialog")
        await ui.paste(API_KEY)
        assert not ui.shows(API_KEY)
        await ui.click("Test")
        await ui.sees("sign-in accepted", "not tested, because the test request is billed")
        assert not server.calls
        await ui.press("escape", "ctrl+s")
        await ui.on_screen("ChatScreen")
    async with running() as ui:
        await ui.say("go")
        await ui.sees("pong")
        await ui.enter("/status")
        await ui.sees("key from the keyring")
    assert list(ring.entries.values()) == [API_KEY]
    assert not any(API_KEY.encode() in path.read_bytes() for path in home.rglob("*") if path.is_file())


async def test_without_a_keyring_the_key_serves_this_run_only(server, monkeypatch, home):
    monkeypatch.setenv("ANTHROPIC_BASE_URL", server.url)
    async with running() as ui:
        await ui.sees("Welcome")
        await ui.press("enter")
        await ui.on_screen("ConnectionDialog")
        await ui.enter(API_KEY)
        await ui.sees("no keyring", "[This run only]")
        assert not Paths.find().settings.exists()
        await ui.press("enter")
        await ui.on_screen("ChatScreen")
        await ui.say("go")
        await ui.sees("pong", "key typed for this run")
    assert not any(API_KEY.encode() in path.read_bytes() for path in home.rglob("*") if path.is_file())


@pytest.mark.parametrize("allowed", [True, False])
async def test_first_run_offers_aws_profiles_and_their_workspaces(aws, allowed):
    listing = {"data": [{"id": "wrkspc_1", "name": "Research"}], "has_more": False}
    aws.route(
        "GET",
        "/v1/organizations/workspaces",
        lambda request: (200, listing) if allowed else (403, {"message": "no"}),
    )
    async with running() as ui:
        await ui.click("AWS profile dev")
        await ui.sees("wrkspc_...")
        await ui.press("ctrl+l")
        await ui.sees("Research" if allowed else "Type the workspace ID")
        await (ui.press("enter") if allowed else ui.type("wrkspc_1"))
        await ui.sees(f"Requests go to {aws.url}/v1/messages")
        await apply(ui)
        await ui.say("go")
    assert aws.calls[0].signed == (AWS_KEY_ID, "us-west-2", "aws-external-anthropic")
    assert aws.calls[0].headers["anthropic-workspace-id"] == "wrkspc_1"


async def test_a_pasted_foundry_url_becomes_the_right_one(api):
    async with running() as ui:
        await ui.enter("/connect")
        form = await ui.on_screen("ConnectionDialog")
        await choose(ui, form.platform, "foundry")
        await fill(
            ui, form.rows[Profile.resource].control, "https://acme.services.ai.azure.com/api/projects/chat"
        )
        await ui.sees("https://acme.services.ai.azure.com/anthropic/v1/messages")


async def test_first_run_offers_the_demo(home):
    async with running() as ui:
        await ui.click("Try the demo")
        await ui.sees("DEMO")
        await ui.say("hi")
        await ui.sees("Backing off politely")


async def test_themes_preview_live_and_a_bad_one_names_its_fault(api, write_settings):
    path = write_settings("")
    Paths.find().themes.mkdir()
    (Paths.find().themes / "mine.toml").write_text('[colors]\nprimary = "#123456"')
    (Paths.find().themes / "bad.toml").write_text('[colors]\n\nprimary = "reddish"')
    async with running() as ui:
        await ui.enter("/theme")
        await ui.sees("bad.toml, line 3: primary must be a color")
        await ui.type("paper")
        await ui.until(lambda: not ui.app.current_theme.dark)
        await ui.press("escape")
        await ui.until(lambda: palette_of(ui.app).theme.name == "ember")
        await ui.enter("/theme mine")
        await ui.until(lambda: 'theme = "mine"' in path.read_text())
        assert ui.app.current_theme.primary == "#123456"


async def test_a_local_tool_waits_for_approval(api, home):
    (home / "a.txt").write_text("file contents")
    api.script(
        *(Reply(tool_use("read_file", {"path": "a.txt"}), stop_reason="tool_use") for _ in range(4)), "Done."
    )
    async with running(tools=("files",)) as ui:
        await ui.enter("go")
        for calls, key in enumerate(["ctrl+n", "ctrl+y", "f2"], 1):
            await ui.until(lambda calls=calls: len(api.calls) == calls)
            await ui.on_screen("ApprovalDialog")
            await ui.sees("Run read_file?", '"path": "a.txt"')
            await ui.press("y", "x", "backspace", "ctrl+a", "enter")  # as if still typing the next prompt
            assert len(api.calls) == calls
            await ui.press(key)
        await ui.sees("Done.", "Called read_file a.txt · denied")
        assert ui.draft == "yyy"
    results = [json.dumps(call.body["messages"][-1]) for call in api.calls[1:]]
    assert ["file contents" in result for result in results] == [False, True, True, True] and not api.refusals


async def test_generated_files_are_saved_under_a_safe_new_name(api, home):
    api.files["file_1"] = ("../../report.xlsx", b"sheet")
    api.script(Reply(code_run("make", "ok", ["file_1"]), "Made it."))
    (home / "report.xlsx").write_text("mine")
    async with running(tools=("xlsx",)) as ui:
        await ui.say("go")
        await ui.click("save")
        await ui.sees("Saved")
    assert [(home / name).read_text() for name in ("report.xlsx", "report-2.xlsx")] == ["mine", "sheet"]


@pytest.mark.parametrize("has_a_profile", [False, True])
async def test_a_new_default_holds_or_says_what_overrides_it(api, monkeypatch, write_settings, has_a_profile):
    monkeypatch.setenv("ANTHROPIC_MODEL", "haiku")
    write_settings('default_profile = "p"\n[profiles.p]\nplatform = "anthropic"' if has_a_profile else "")
    async with running() as ui:
        form = await open_settings(ui)
        form.rows[ChatOptions.model].control.value = "opus"
        await ui.click("Make default")
        await ui.sees("New chats will start")
        assert ("ANTHROPIC_MODEL overrides the model" in ui.toasts) is not has_a_profile
    async with running() as ui:
        await ui.say("go")
    assert ("opus" if has_a_profile else "haiku") in api.calls[0].model
