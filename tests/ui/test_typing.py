"""The prompt: line breaks, pastes, history, completion and attachments."""

from pathlib import Path

import pytest
from PIL import Image

from claude_tui.errors import UsageError
from claude_tui.terminal.input_parser import InputParser
from claude_tui.ui.terminal_input import EventTranslator
from tests.support.app import running
from tests.support.replies import Reply

pytestmark = pytest.mark.anyio


async def feed(ui, raw):
    """Bytes from a terminal, in one burst."""
    parser = InputParser(0)
    events = [
        event
        for token in [*parser.feed(raw.encode()), *parser.flush()]
        for event in EventTranslator().events(token)
    ]
    for event in events:
        event.time = events[0].time + 1e-5 * events.index(event)  # as on an idle machine
        ui.app.post_message(event)
    await ui.pilot.pause(0.05)


@pytest.mark.parametrize("sequence", ["\n", "\x1b\r", "\x1b[13;2u", "\x1b[27;2;13~", "\\\r"])
async def test_only_a_plain_enter_sends(api, sequence):
    async with running() as ui:
        for raw in ("a", sequence, "b"):
            await feed(ui, raw)
        await ui.until(lambda: ui.draft == "a\nb")
        await feed(ui, "\r")
        await ui.idle(2)
    assert [call.body["messages"][0]["content"][0]["text"] for call in api.calls] == ["a\nb"]


@pytest.mark.parametrize("ending", ["", "\r"])
@pytest.mark.parametrize("brackets", [("", ""), ("\x1b[200~", "\x1b[201~")], ids=["bare", "bracketed"])
async def test_pasted_lines_never_send(api, brackets, ending):
    async with running() as ui:
        await feed(ui, f"one\r\ttwo\rthree{ending}".join(brackets))
        await ui.until(lambda: ui.draft == "one\n\ttwo\nthree" + "\n" * bool(ending))
    assert not api.calls


async def test_a_large_paste_is_folded_and_sent_whole(api):
    pasted = "中文 and English\n" * 10_000 + "end"
    async with running() as ui:
        await ui.type("see ")
        await ui.paste(pasted)
        await ui.sees("see [Pasted text 1: 150,003 characters]")
        await ui.say("")
        await ui.sees("Show all 150,007 characters")
    assert api.calls[0].body["messages"][0]["content"][0]["text"] == f"see {pasted}"


async def test_ime_text_arrives_whole(api):
    async with running() as ui:
        await feed(ui, "\x1b[49;;20320:22909u")
        await ui.until(lambda: ui.draft == "你好")


async def test_the_prompt_grows_to_half_the_screen(api):
    async with running() as ui:
        prompt = ui.main.composer.prompt
        await ui.paste("a\nb\nc")
        await ui.until(lambda: prompt.outer_size.height == 5)
        await ui.paste("\nline" * 50)
        await ui.until(lambda: prompt.outer_size.height == 15)


async def test_undoing_a_tall_paste_does_not_crash(api):
    async with running() as ui:
        await ui.paste("line\n" * 40)
        await ui.until(lambda: ui.main.composer.prompt.show_vertical_scrollbar)
        await ui.press("ctrl+underscore")
        await ui.until(lambda: ui.draft == "")


async def test_arrows_recall_earlier_prompts_and_give_the_draft_back(api):
    async with running() as ui:
        await ui.say("first")
        await ui.say("second")
        await ui.type("draft")
        for key, expected in [
            ("up", "second"),
            ("up", "first"),
            ("up", "first"),
            ("down", "second"),
            ("down", "draft"),
        ]:
            await ui.press(key)
            assert ui.draft == expected


async def test_slash_commands_complete_and_other_slashes_are_text(api):
    async with running() as ui:
        await ui.type("/mod")
        await ui.sees("/model [MODEL] Change the model")
        await ui.press("tab")
        await ui.enter("opus")
        await ui.sees("Opus 5.5")
        await ui.enter("/nonsense")
        await ui.sees("Unknown command /nonsense")
        await ui.press("home")
        await ui.say("/")
        await ui.say("/usr/bin is what?")
        assert [message.text for message in ui.branch[::2]] == ["/nonsense", "/usr/bin is what?"]


async def test_files_attach_by_mention_and_by_drop_and_outlive_the_original(api, home):
    (home / "my notes.txt").write_bytes("café\r\n".encode("utf-16"))
    Image.new("RGB", (8, 8)).save(home / "dot.png")
    async with running() as ui:
        await ui.paste(f"'{home / 'dot.png'}'")
        await ui.sees("+ dot.png × ~", "8×8")
        await ui.type("read @my")
        await ui.sees("my notes.txt")
        await ui.press("tab")
        await ui.say("")
    (home / "my notes.txt").unlink()
    (home / "dot.png").unlink()
    async with running(resume=True) as ui:
        await ui.say("again")
        _, image, notes, _ = api.calls[1].body["messages"][0]["content"]
        assert image["source"]["media_type"] == "image/png" and "café\n" in notes["text"]
        await ui.enter("/exclude")
        await ui.on_screen("Picker")
        await ui.enter("dot.png")
        await ui.sees("excluded")
        await ui.say("without it")
    assert "image" not in [block["type"] for block in api.calls[2].body["messages"][0]["content"]]


async def test_an_unusable_file_is_refused_before_sending(api, home):
    (home / "data.bin").write_bytes(bytes(range(256)))
    async with running() as ui:
        await ui.enter("look at @data.bin now")
        await ui.sees("code execution")
        assert ui.draft == "look at @data.bin now"
    assert not api.calls


async def test_the_draft_can_be_counted_from_the_palette(api):
    async with running() as ui:
        await ui.type("count these words")
        await ui.press("ctrl+p")
        await ui.on_screen("Picker")
        await ui.enter("count")
        await ui.sees("The next request is")
        assert ui.draft == "count these words"
    assert not api.calls and b"count these words" in api.requests[-1].raw


async def test_keys_can_be_rebound_and_the_help_follows(api, write_settings):
    write_settings('[keys]\nsend = "f5"\nnewline = "enter"\nusage = "f9"\nnew = ""')
    async with running() as ui:
        await ui.enter("a")
        await ui.type("b")
        await ui.press("f5")
        await ui.idle(2)
        await ui.press("ctrl+n", "f9")
        await ui.sees("1 reply, at list price", "Sonnet 5.5")
        await ui.press("escape", "f1", "tab")
        await ui.sees("F5 Send")
        assert ui.branch[0].text == "a\nb"


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ('nwe = "f5"', "Did you mean new"),
        ('new = "ctrl+o"', "already bound to sessions"),
        ('new = "ctrl n"', "such as"),
    ],
)
async def test_a_bad_binding_names_its_line(write_settings, line, said):
    write_settings(f"[keys]\n{line}")
    with pytest.raises(UsageError, match=f"(?s)line 2.*{said}"):
        async with running():
            pass


@pytest.mark.parametrize(
    ("keys", "result"),
    [
        ("ctrl+w", "one two\nopen |"),
        ("alt+backspace", "one two\nopen src/main.|"),
        ("alt+b alt+b alt+d", "one two\nopen src/|.py"),
        ("ctrl+a alt+f ctrl+k", "one two\nopen|"),
        ("ctrl+u ctrl+u alt+left", "one |two"),
        ("ctrl+w ctrl+w ctrl+b ctrl+a alt+y", "open src/main.py|one two\n"),
        ("alt+t ctrl+b ctrl+h ctrl+d ctrl+e", "one two\nopen src/main.|"),
        ("ctrl+u ctrl+underscore", "one two\nopen src/main.py|"),
    ],
)
async def test_the_prompt_edits_as_a_shell_does(api, keys, result):
    async with running() as ui:
        await ui.paste("one two\nopen src/main.py")
        await ui.until(lambda: ui.draft)
        await ui.press(*keys.split(), "|")
        assert ui.draft == result


async def test_the_manuals_shell_keys_can_be_bound(api, write_settings):
    page = (Path(__file__).parents[2] / "docs/keys.md").read_text("utf-8")
    write_settings(page.rpartition("```toml")[2].partition("```")[0])
    async with running() as ui:
        await ui.type("ab")
        await ui.press("ctrl+t", "ctrl+u", "ctrl+y", "ctrl+y", "ctrl+a", "ctrl+f", "x")
        assert ui.draft == "bxaba"


async def test_an_error_during_a_reply_covers_none_of_it(api):
    words = " ".join(f"word{n}" for n in range(60))
    api.script(Reply(words + " end", delta_size=len(words), hold_after=3))
    async with running(size=(80, 24)) as ui:
        await ui.enter("go")
        await ui.sees("word59")
        await ui.enter("/nonsense")
        await ui.until(lambda: any("Unknown command" in row for row in ui.rows))
        assert ui.shows(words)
        await ui.click("Unknown command")
        await ui.until(lambda: not ui.toasts)


@pytest.mark.parametrize(
    ("pasted", "keys", "result"),
    [
        ("if x:\n\t", "ctrl+h", "if x:\n"),
        ("x नमस्ते", "alt+backspace", "x "),
        ("long " * 1000, "ctrl+w", ""),
        ("precious", "shift+home ctrl+w a alt+y", "aprecious"),
        ("kept", "ctrl+a ctrl+k", "kept"),
        ("one two", "ctrl+q", "one "),
    ],
    ids=range(6),
)
async def test_editing_takes_whole_characters_words_and_markers(api, write_settings, pasted, keys, result):
    write_settings('[keys]\ncut_to_end = ""\nquit = ""\ncut_word_left = "alt+backspace,ctrl+й"')
    async with running() as ui:
        await ui.paste(pasted)
        await ui.until(lambda: ui.draft)
        await ui.press(*keys.split())
        assert ui.draft == result


async def test_a_notice_follows_to_the_next_screen_and_a_field_deletes_a_word_backwards(api):
    async with running() as ui:
        await ui.enter("/compare sonnet haiku")
        ui.app.notify("Something to know", timeout=60)
        await ui.on_screen("CompareScreen")
        await ui.until(lambda: any("Something to know" in row for row in ui.rows))
        await ui.press("ctrl+f", *"ab cd", "alt+backspace")
        assert ui.app.focused.value == "ab "
