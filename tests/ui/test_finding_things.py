"""A new user can find every feature from the screen alone, at 80 by 24."""

import pytest

from claude_tui.config import settings
from claude_tui.config.fields import CHAT_FIELDS, Profile, UiSettings
from claude_tui.config.paths import Paths
from claude_tui.ui.actions import Keymap
from claude_tui.ui.commands.command_table import ACTIONS
from claude_tui.ui.word_search import match_cost
from tests.support.app import running
from tests.support.cli import run_cli
from tests.support.replies import Reply

pytestmark = pytest.mark.anyio
SMALL = (80, 24)
LONG_REPLY = "START\n\n" + "\n\n".join(f"Paragraph {number}." for number in range(40)) + "\n\nFINISH"


async def search_palette(ui, words):
    await ui.press("ctrl+p")
    picker = await ui.on_screen("Picker")
    await ui.type(words)
    await ui.until(lambda: picker._filter_text == words)
    return picker


async def test_the_palette_ranks_what_a_user_means_first(api):
    expected = {
        "web search": "Web search",
        "turn on web search": "Web search",
        "effort": "Set how hard the model works",
        "think": "Set whether the model thinks first",
        "bedrock": "Connect to Amazon Bedrock",
        "azure": "Connect to Microsoft Foundry",
        "set a system prompt": "Set the system prompt",
        "cost": "Show what you have spent",
        "max tokens": "Output limit",
        "notification": "Bell",
        "excel": "Excel",
    }
    async with running(size=SMALL) as ui:
        picker = await search_palette(ui, "")
        found = {}
        for words in expected:
            await ui.press("ctrl+u")
            await ui.type(words)
            await ui.until(lambda words=words: picker._filter_text == words)
            found[words] = picker._matches[0].label
        assert found == expected
        labels = {entry.label for entry in picker._entries}
    with_commands = {
        "Model",
        "System prompt",
        "Effort",
        "Thinking",
        "Tools",
        "Theme",
        "Fast mode",
        "Fallback",
    }
    assert {
        field.label for field in (*CHAT_FIELDS, *Profile.fields(), *UiSettings.fields())
    } - labels <= with_commands


def test_letters_that_are_scattered_over_a_sentence_do_not_match():
    assert match_cost("think", "Hand the mouse to the terminal, or take it back", "mouse") is None
    assert match_cost("son55", "Sonnet 5.5", "claude-sonnet-5-5") is not None
    assert match_cost("pin", "Pin this chat") < match_cost("pin", "Pinned chats")


async def test_the_palette_changes_a_tool_and_a_setting_and_opens_a_field_and_a_chat(api):
    async with running(size=SMALL) as ui:
        await search_palette(ui, "web search")
        await ui.press("enter")
        await ui.sees("Web search is on.")
        await ui.say("Penguins of the south")
        assert api.calls[0].body["tools"][0]["name"] == "web_search"

        await search_palette(ui, "bell")
        await ui.press("enter")
        await ui.sees("“Bell” is off.")
        await search_palette(ui, "web search max uses")
        await ui.press("enter")
        await ui.on_screen("TextQuestion")
        await ui.enter("3")
        await ui.sees("is saved.")
        saved = settings.load(Paths.find().settings)
        assert not saved.ui.bell and saved.tools.web_search.max_uses == 3

        await search_palette(ui, "output limit")
        await ui.press("enter")
        await ui.on_screen("SettingsDialog")
        await ui.enter("777")
        await ui.on_screen("ChatScreen")
        await ui.say("more")
        assert api.calls[1].body["max_tokens"] == 777 and api.calls[1].body["tools"][0]["max_uses"] == 3

        await ui.press("ctrl+n")
        await search_palette(ui, "penguins")
        await ui.sees("Chat, ")
        await ui.press("enter")
        await ui.until(lambda: len(ui.branch) == 4)


def test_no_two_commands_share_a_name():
    names = [name for action in ACTIONS if action.has_slash_command for name in action.slash_names]
    assert len(names) == len(set(names))


@pytest.mark.parametrize(
    ("typed", "shown"),
    [
        ("/resume", "Type to search all messages"),
        ("/cost", "1 reply, at list price"),
        ("/mcp", "To add an MCP server"),
        ("/config", "Output limit"),
        ("/clear", "Type below and press Enter"),
        ("/modle", "Did you mean /model?"),
        ("/spend", "Did you mean /usage?"),
    ],
)
async def test_familiar_and_misspelled_commands(api, typed, shown):
    async with running(size=SMALL) as ui:
        await ui.say("one")
        await ui.enter(typed)
        await ui.sees(shown)
    assert len(api.calls) == 1


async def test_each_everyday_setting_is_one_command_and_shows_in_the_status_line(api):
    async with running(size=SMALL) as ui:
        await ui.paste("/system Be brief.\nUse metric units.")
        await ui.press("enter")
        await ui.sees("The system prompt is set")
        for command, confirmation in {
            "/effort High": "Effort is now high",
            "/thinking on": "Thinking is now adaptive",
            "/tools search": "Web search is on",
            "/tools web fetch": "Web fetch is on",
            "/tools web_fetch off": "Web fetch is off",
            "/tools web": "More than one tool matches",
        }.items():
            await ui.enter(command)
            await ui.sees(confirmation)
        await ui.say("go")
        status = " ".join(ui.rows[-2:])
        for item in (
            "Sonnet 5.5",
            "effort high",
            "thinking adaptive",
            "Web search",
            "system prompt",
            "~",
            "$",
        ):
            assert item in status
        assert not ui.shows("ANTHROPIC_API_KEY")
        await ui.enter("/system default")
        await ui.until(lambda: not ui.shows("system prompt"))
    body = api.calls[0].body
    assert body["system"][0]["text"].startswith("Be brief.\nUse metric units.\n\nToday's date")
    assert body["output_config"]["effort"] == "high" and [tool["name"] for tool in body["tools"]] == [
        "web_search"
    ]


async def test_a_setting_that_the_model_lacks_is_rejected_with_its_reason(api):
    async with running(size=SMALL, model="claude-haiku-4-5") as ui:
        await ui.enter("/effort max")
        await ui.sees("Nothing was changed, because Haiku 4.5")
        assert not ui.main.conversation.chat_settings().options.to_json().get("effort")


async def test_a_command_without_its_argument_opens_the_field(api):
    async with running(size=SMALL) as ui:
        await ui.enter("/system")
        await ui.on_screen("SettingsDialog")
        await ui.type("Be kind.")
        await ui.press("ctrl+s")
        await ui.sees("· system prompt")
        await ui.enter("/tools")
        await ui.on_screen("SettingsDialog")
        await ui.press("down", "space")
        await ui.sees("Web search [ off]", "Web fetch [✓ on]")
        await ui.press("ctrl+s")
        await ui.sees("· Web fetch")


async def test_a_saved_connection_that_falls_back_on_a_variable_says_so(api, write_settings):
    write_settings('default_profile = "work"\n[profiles.work]\nplatform = "anthropic"')
    async with running(size=SMALL) as ui:
        await ui.sees("work · anthropic · key from ANTHROPIC_API_KEY")


async def test_the_slash_menu_starts_with_what_is_useful_now(api):
    async def first_command(ui):
        await ui.type("/")
        await ui.until(lambda: ui.main.composer._menu.entries)
        first = ui.main.composer._menu.entries[0].text.strip()
        await ui.press("backspace")
        return first

    api.script("fine", Reply("cut", stop_reason="max_tokens"))
    async with running(size=SMALL) as ui:
        assert await first_command(ui) == "/model"
        await ui.say("one")
        assert await first_command(ui) == "/copy"
        await ui.sees("Tab select messages")
        await ui.say("two")
        assert await first_command(ui) == "/continue"


async def test_help_is_one_screen_with_a_search_and_the_full_list_behind_it(api):
    async with running(size=SMALL) as ui:
        await ui.press("f1")
        dialog = await ui.on_screen("HelpDialog")
        await ui.sees("Change the model", "Set the system prompt", "Show what you have spent", "Quit")
        assert dialog.page.max_scroll_y == 0
        await ui.type("version")
        await ui.sees("Previous version of this message")
        await ui.press("tab")
        await ui.sees("In the prompt")
        assert dialog.page.max_scroll_y > 50


@pytest.mark.parametrize("command", ["/settings", "/connect", "/compare"])
async def test_up_and_down_visit_every_row_of_a_form_that_fills_the_width(api, command):
    async with running(size=SMALL) as ui:
        await ui.enter(command)
        await ui.until(lambda: ui.app.screen is not ui.main and ui.app.focused)
        await ui.settled()
        form = ui.app.screen
        assert form.query_one(".dialog").region.column_span == (0, 80)
        visited = []
        while form.focused not in visited:
            visited.append(form.focused)
            await ui.press("down")
        rows = [
            row for row in form.query("Row") if any(control in form.focus_chain for control in row.controls)
        ]
        assert len(rows) > 3 and all(any(control in visited for control in row.controls) for row in rows)
        await ui.press("up")
        assert form.focused is visited[-1] and ui.app.screen is form


async def test_search_lists_a_chat_once_with_its_matches_and_no_markup(api):
    api.script("## Tea\n\nA **strong** `oolong` from [Taiwan](https://example.com/t).", "More oolong.")
    async with running(size=(70, 24)) as ui:
        await ui.say("Which oolong?")
        await ui.say("And then?")
        await ui.enter("/sessions oolong")
        browser = await ui.on_screen("Browser")
        await ui.sees("3 matches")
        assert len(browser.entries) == 1
    assert (
        run_cli("sessions", "search", "strong", "--json").json[0]["snippet"]
        == "Tea A strong oolong from Taiwan."
    )
    assert "example.com/t" in run_cli("sessions", "search", "example.com", "--json").json[0]["snippet"]


@pytest.mark.parametrize("follows", [True, False])
async def test_the_start_of_a_long_reply_is_one_key_away_or_stays_on_screen(api, write_settings, follows):
    write_settings("" if follows else "[ui]\nfollow = false")
    api.script("short", Reply(LONG_REPLY, per_second=200))
    async with running(size=SMALL) as ui:
        await ui.say("one")
        await ui.say("two")
        await ui.sees("FINISH" if follows else "START")
        assert not ui.shows("START" if follows else "FINISH")
        await ui.press("ctrl+end")
        await ui.sees("FINISH")
        await ui.press("ctrl+x")
        await ui.until(lambda: any("START" in row for row in ui.rows[:4]))


async def test_errors_neither_pile_up_nor_follow_to_another_chat_nor_cover_a_dialog(api):
    async with running(size=SMALL) as ui:
        await ui.say("one")
        for command in ("/nonsense", "/gibberish"):
            await ui.press("ctrl+u")
            await ui.enter(command)
            await ui.sees(f"Unknown command {command}")
        assert not ui.shows("/nonsense")
        await ui.app.navigation.show_new_chat()
        assert not ui.toasts
        await ui.press("f2")
        await ui.on_screen("SettingsDialog")
        ui.app.notify("Something happened", severity="error")
        await ui.until(lambda: "Something happened" in ui.rows[-1])
        assert ui.shows("Settings") and ui.shows("Apply to this chat") and ui.shows("Esc cancel")


async def test_rewind_edits_an_earlier_prompt(api):
    async with running(size=SMALL) as ui:
        await ui.say("first")
        await ui.say("second")
        await ui.enter("/rewind")
        await ui.on_screen("Picker")
        await ui.press("down", "enter")
        await ui.until(lambda: ui.draft == "first")
        await ui.say(" again")
        assert [message.text for message in ui.branch] == ["first again", "pong"]


@pytest.mark.parametrize(
    ("typed", "left"),
    [("🇫🇷🇩🇪", "🇫🇷"), ("a👨‍👩‍👧", "a"), ("a👍🏽", "a"), ("a1️⃣", "a"), ("a❤️", "a"), ("कि", "क")],
)
async def test_backspace_deletes_a_whole_emoji_in_the_prompt_and_in_a_field(api, typed, left):
    async with running(size=SMALL) as ui:
        await ui.paste(typed)
        await ui.until(lambda: ui.draft == typed)
        await ui.press("backspace")
        assert ui.draft == left
        await ui.press("ctrl+f")
        await ui.paste(typed)
        await ui.press("backspace")
        assert ui.app.focused.value == left


async def test_keys_that_arrive_together_apply_in_order_in_a_dialog(api):
    from textual import events

    async with running(size=SMALL) as ui:
        await ui.say("old title")
        await ui.enter("/rename")
        await ui.on_screen("TextQuestion")
        for key, character in [("ctrl+u", None), *zip("new", "new", strict=True), ("enter", None)]:
            ui.app.post_message(events.Key(key, character))
        await ui.until(lambda: ui.main.conversation.session.title == "new")


async def test_a_queued_prompt_that_is_edited_and_submitted_again_is_sent_once_and_leaves_the_box(api):
    api.script(reply := Reply("The first reply is slow", hold_after=3))
    async with running(size=SMALL) as ui:
        await ui.enter("one")
        await ui.sees("The first reply")
        await ui.enter("fix a")
        await ui.until(lambda: ui.main.sender.queued)
        await ui.enter(" and b")
        await ui.until(lambda: ui.main.sender.queued and ui.main.sender.queued.text == "fix a and b")
        reply.release()
        await ui.idle(4)
        assert ui.draft == "" and [message.text for message in ui.branch[::2]] == ["one", "fix a and b"]


def test_keys_that_older_settings_have_taken_stay_with_their_owner(write_settings):
    path = write_settings('[keys]\nreplies_tie = "3"\nbrowser_rename = "f5"\nusage = "ctrl+x"')
    keymap = Keymap(ACTIONS, settings.load(path))
    assert [keymap.keys_of(name) for name in ("replies_vote_3", "repaint", "reply_start")] == [[], [], []]


async def test_a_setting_with_a_bad_value_is_asked_for_again_and_enter_applies_a_choice(api):
    async with running(size=SMALL) as ui:
        await search_palette(ui, "web search max uses")
        await ui.press("enter")
        await ui.on_screen("TextQuestion")
        await ui.enter("-5")
        await ui.sees("✗ Web search: Maximum uses")
        await ui.on_screen("TextQuestion")
        assert ui.app.focused.value == "-5"
        await ui.press("escape")
        await ui.on_screen("ChatScreen")
        await ui.enter("/effort")
        await ui.on_screen("SettingsDialog")
        await ui.press("right", "enter")
        await ui.sees("effort low")
    assert not api.calls
