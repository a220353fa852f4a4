"""Scrolling, finding, selecting, copying and links."""

import sys

import pytest
from textual import events

from claude_tui.markdown import block_parser
from claude_tui.model.message import Message
from claude_tui.model.session import Chat, Session
from claude_tui.render.sections import Section
from claude_tui.ui import clipboard
from claude_tui.ui.textual_theme import palette_of
from tests.support.app import running
from tests.support.replies import Reply, text, thinking

pytestmark = pytest.mark.anyio
CODE = "curl " + " ".join(f"--flag-{n}" for n in range(22)) + "\ncat <<EOF\n\tindented\nEOF"


def long_chat(store, count):
    session, messages = Session(title="Long"), []
    for n in range(count):
        parent = messages[-1].id if messages else None
        messages.append(Message(session.id, parent, ("user", "assistant")[n % 2], [text(f"message {n}.")]))
    store.add_chat(Chat(session, messages))


async def test_the_view_keeps_its_place_through_streaming_and_resizing(api):
    paragraphs = "\n\n".join(f"Paragraph{n} " + "word " * 25 for n in range(80))
    api.script(reply := Reply(paragraphs + "\n\nLast words.", hold_after=300))
    async with running(size=(90, 24)) as ui:
        await ui.enter("go")
        await ui.sees("Paragraph42")
        await ui.press("pageup", "pageup")
        before = ui.rows[1:15]
        reply.release()
        await ui.idle()
        await ui.sees("More below")
        assert [row[:85] for row in ui.rows[1:15]] == [row[:85] for row in before]
        first = next(row.split()[0] for row in before if "Paragraph" in row)
        await ui.pilot.resize_terminal(50, 24)
        await ui.until(lambda: any(first in row for row in ui.rows[1:6]), first)
        await ui.click("More below")
        await ui.sees("Last words.")
        assert ui.main.transcript.viewport.is_following_end


async def test_a_long_chat_costs_only_what_is_on_screen(api, store, monkeypatch):
    long_chat(store, 2000)
    parsed, parse = [], block_parser.parse
    monkeypatch.setattr(block_parser, "parse", lambda source: parsed.append(source) or parse(source))
    async with running(resume=True) as ui:
        await ui.sees("message 1999.")
        await ui.pilot.resize_terminal(70, 30)
        await ui.enter("/theme paper")
        await ui.until(lambda: palette_of(ui.app).theme.name == "paper")
        await ui.press("ctrl+home")
        await ui.sees("message 0.")
        await ui.enter("/find message 1001")
        await ui.sees("message 1001.", "message 1002.", "1 of 1")
        assert len(parsed) < 60 and len(ui.main.query("*")) < 30


async def test_find_steps_through_matches_across_wraps_and_folds(api):
    api.script(
        Reply(
            thinking("A hidden café."), "filler\n\n" * 40 + "x" * 68 + " CAFÉ au lait\n\n" + "filler\n\n" * 40
        )
    )
    async with running(size=(80, 24)) as ui:
        await ui.say("go")
        await ui.press("ctrl+f")
        await ui.type("cafe au lait")
        await ui.sees("au lait", "CAFÉ")
        await ui.press(*["backspace"] * 8, "enter")
        await ui.sees("A hidden café.")
        await ui.type("zz")
        await ui.sees("No match")
        await ui.press("escape")
        assert ui.main.composer.prompt.has_focus


async def test_find_counts_every_match_and_unfolds_only_those_that_it_visits(api):
    api.script(Reply(thinking("Needle, needle."), "A needle."), "No more.", "needle $\\alpha$ `needle`")
    async with running() as ui:
        for prompt in ("one", "a needle", "three"):
            await ui.say(prompt)
        await ui.enter("/find needle")
        await ui.sees("6 of 6")
        assert not ui.shows("Needle, needle.")
        for number in (5, 4, 3, 2, 1, 6):
            await ui.press("up")
            await ui.sees(f"{number} of 6")
        await ui.press("down")
        await ui.sees("1 of 6", "Needle, needle.")
        await ui.press("down", "down")
        await ui.pilot.resize_terminal(60, 30)
        await ui.press("up")
        await ui.sees("2 of 6")
        await ui.press("ctrl+u", "α")
        await ui.sees("1 of 1")


async def test_find_sees_text_as_it_is_shown_and_counts_again_when_a_reply_ends(api):
    api.script(
        reply := Reply(
            thinking("So **foo**, $\\frac{a}{b}$."), "x " * 200 + "**foo**, $\\frac{a}{b}$", hold_after=12
        )
    )
    async with running() as ui:
        await ui.enter("go")
        await ui.sees("x x x")
        await ui.enter("/find foo, a/b")
        await ui.sees("1 of 1")
        reply.release()
        await ui.sees("1 of 2")


LONG_REPLIES = {
    "paragraphs": ("", "A paragraph of a few words.\n\n"),
    "lines": ("", "A line of a few words.\n"),
    "fence": ("```python\n", "value = compute(1, 2)\n"),
    "table": ("|a|b|\n|-|-|\n", "| row NUMBER | a few words |\n"),
    "nested list": ("1. All of it\n", "   - An item of a few words.\n"),
    "quote": ("", "> A paragraph of a few words.\n>\n"),
}


@pytest.mark.parametrize("shape", LONG_REPLIES)
async def test_a_resize_lays_out_only_what_is_visible_of_a_long_reply(api, store, monkeypatch, shape):
    head, piece = LONG_REPLIES[shape]
    words = head + "".join(piece.replace("NUMBER", str(n)) for n in range(200_000 // len(piece)))
    prompt = Message((session := Session(title="Long")).id, None, "user", [text("go")])
    store.add_chat(Chat(session, [prompt, Message(session.id, prompt.id, "assistant", [text(words)])]))
    async with running(resume=True) as ui:
        await ui.sees("compute" if shape == "fence" else "a few words")
        await ui.press("pageup", "pageup")
        made, lines = [], Section.lines
        monkeypatch.setattr(Section, "lines", lambda self, width: made.append(self) or lines(self, width))
        await ui.pilot.resize_terminal(70, 30)
        await ui.until(lambda: ui.main.transcript.viewport.width == 66)
        assert 0 < sum(section.size for section in set(made)) < 20_000


async def test_a_key_shows_a_reply_as_its_source_and_a_selection_copies_that(api):
    formula = "$$\\frac{a}{b}$$"
    api.script(f"**First** $x^2$ here.\n\n{formula}\n\nEnd.", "*Second*\n\n```sh\nls\n```")
    async with running() as ui:
        await ui.say("**typed**")
        await ui.say("next")
        await ui.sees("**typed**", "First x² here.")
        await ui.pilot.mouse_down(offset=ui.locate("First"))
        x, y = ui.locate("End.")
        await ui.pilot.hover(offset=(x + 4, y))
        await ui.pilot.mouse_up(offset=(x + 4, y))
        await ui.until(lambda: ui.app.clipboard == f"First $x^2$ here.\n\n{formula}\n\nEnd.")
        await ui.press("f9")
        await ui.sees("*Second*", "First x² here.")
        await ui.enter("/copy-code")
        await ui.until(lambda: ui.app.clipboard == "ls")
        await ui.press("tab", "k", "k", "v")
        await ui.sees("**First** $x^2$ here.", formula)
        await ui.press("v", "right_square_bracket", "c")
        await ui.until(lambda: ui.app.clipboard == formula)
        assert ui.shows("First x² here.")


async def test_blocks_and_messages_are_copied_and_saved_from_their_source(api, home):
    source = f"Run **this**:\n\n```sh\n{CODE}\n```\n\nThen:\n\n```python\npass\n```"
    api.script(source)
    (home / "snippet.sh").write_text("mine")
    async with running(size=(60, 24)) as ui:
        await ui.say("go")
        await ui.press("ctrl+y")
        await ui.until(lambda: ui.app.clipboard == source)
        await ui.sees("through the terminal")
        await ui.press("tab", "left_square_bracket", "left_square_bracket", "c")
        await ui.until(lambda: ui.app.clipboard == CODE)
        await ui.press("s")
        await ui.on_screen("TextQuestion")
        await ui.press("enter")
        await ui.sees("File already exists")
        assert (home / "snippet.sh").read_text() == "mine"
        await ui.press("shift+tab", "enter")
        await ui.until(lambda: (home / "snippet.sh").read_text() == CODE + "\n")
        await ui.press("k", "c")
        await ui.until(lambda: ui.app.clipboard == "go")


async def test_a_mouse_selection_has_no_margins_or_wrap_breaks(api):
    api.script(f"Intro text.\n\n```sh\n{CODE}\n```")
    async with running(size=(60, 24)) as ui:
        await ui.say("go")
        start, (x, y) = ui.locate("curl"), ui.locate("indented")
        await ui.pilot.mouse_down(offset=start)
        await ui.pilot.hover(offset=(x + 20, y + 1))
        await ui.pilot.mouse_up(offset=(x + 20, y + 1))
        await ui.until(lambda: ui.app.clipboard == CODE)
        await ui.pilot.click(offset=ui.locate("Intro"), times=2)
        await ui.until(lambda: ui.app.clipboard == "Intro")
        await ui.click("copy")
        await ui.until(lambda: ui.app.clipboard == CODE)


async def test_the_native_clipboard_is_used_on_this_machine(api, home, monkeypatch):
    tool = [sys.executable, "-c", "import sys; open('copied', 'wb').write(sys.stdin.buffer.read())"]
    monkeypatch.setattr(clipboard, "_native_tools", lambda: [tool])
    api.script("naïve")
    async with running() as ui:
        await ui.say("go")
        await ui.press("ctrl+y")
        await ui.sees("Copied the last reply")
    assert (home / "copied").read_text("utf-8") == "naïve"


async def test_only_web_links_open(api, home, monkeypatch):
    opener = home / "browser.py"
    opener.write_text("import sys; open('opened', 'a').write(sys.argv[1])")
    monkeypatch.setenv("BROWSER", f"{sys.executable} {opener} %s")
    api.script("[bad](mailto:a@example.com) and [good](https://example.com/page)")
    async with running() as ui:
        await ui.say("go")
        await ui.click("bad")
        await ui.sees("Only http and https")
        await ui.click("good")
        await ui.until(lambda: (home / "opened").exists() and (home / "opened").read_text())
    assert (home / "opened").read_text() == "https://example.com/page"


async def test_typing_in_the_transcript_returns_to_the_prompt_and_the_wheel_scrolls(api, store):
    long_chat(store, 100)
    async with running(resume=True) as ui:
        transcript = ui.main.transcript
        for _ in range(5):
            transcript.post_message(events.MouseScrollUp(transcript, 5, 5, 0, 0, 0, False, False, False))
        await ui.until(lambda: not ui.shows("message 99."))
        await ui.press("tab", "h", "i")
        assert ui.draft == "hi"
