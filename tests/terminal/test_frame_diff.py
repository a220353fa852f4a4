"""On an emulator, a frame written as a difference looks like the same frame written whole by Textual."""

import io
import random
import re

import pyte
import pytest
from rich.color import ColorSystem
from rich.console import Console
from rich.segment import Segment
from rich.style import Style
from textual.strip import Strip

from claude_tui.terminal.frame_diff import TerminalScreen

CONSOLE = Console(file=io.StringIO(), color_system="truecolor", force_terminal=True)
LOOKS = [
    "",
    "bold",
    "dim",
    "bold dim red",
    "italic #102030 on #405060",
    "reverse",
    "underline strike on blue",
]
WORDS = ["a", "word", "the same", "  ", "     ", "日本語", "한", "─┼─", "é", "∑x²"]
DOUBTFUL = ["👍", "e\u0301", "שלום"]
WIDTH, HEIGHT, SIDEBAR = 60, 14, 12


def line(rng, width, words=WORDS):
    segments = [Segment(rng.choice(words), Style.parse(rng.choice(LOOKS))) for _ in range(rng.randrange(20))]
    return Strip(segments).adjust_cell_length(width, Style.parse("on #111111"))


def emulator():
    screen = pyte.Screen(WIDTH, HEIGHT)
    stream = pyte.Stream(screen)
    stream.feed("\x1b[?7l")
    return screen, stream.feed


def cells(screen):
    return [[screen.buffer[y][x] for x in range(WIDTH)] for y in range(HEIGHT)]


def whole(rows):
    screen, feed = emulator()
    feed("".join(f"\x1b[{y + 1}H{row.render(CONSOLE)}" for y, row in enumerate(rows)))
    return cells(screen)


def frames(rng, words):
    """A document that scrolls and changes beside a sidebar, with a dialog over it now and then."""
    sidebar = [line(rng, SIDEBAR, words) for _ in range(HEIGHT)]
    document, top = [line(rng, WIDTH - SIDEBAR, words) for _ in range(80)], 30
    for _ in range(25):
        top = max(0, min(60, top + rng.choice([0, 1, 1, -1, 3, -3, 11, -20])))
        document[top + rng.randrange(HEIGHT)] = line(rng, WIDTH - SIDEBAR, words)
        body = [document[0], *document[top : top + HEIGHT - 2], document[-1]]
        rows = [Strip.join(pair) for pair in zip(sidebar, body, strict=True)]
        if rng.random() < 0.2:
            x = rng.randrange(30)
            for y in range(3, 8):
                rows[y] = Strip.join([rows[y].crop(0, x), line(rng, 20, words), rows[y].crop(x + 20, WIDTH)])
        yield [row.adjust_cell_length(WIDTH) for row in rows]


@pytest.mark.parametrize("seed", range(12))
def test_any_run_of_frames_looks_like_each_written_whole(seed):
    (screen, feed), diffing, written = emulator(), TerminalScreen(ColorSystem.TRUECOLOR), ""
    for rows in frames(random.Random(seed), WORDS + DOUBTFUL * (seed % 2)):
        feed(output := diffing.render_frame(WIDTH, HEIGHT, [(0, y, row) for y, row in enumerate(rows)]))
        written += output
        assert cells(screen) == whole(rows)
    assert set(re.findall(r"\x1b\[[\d;]*(.)", written)) <= set("HCmrML")


def text_frame(screen, lines, width=40):
    return screen.render_frame(
        width, len(lines), [(0, y, [Segment(each.ljust(width))]) for y, each in enumerate(lines)]
    )


def test_only_what_changed_is_written():
    screen = TerminalScreen(ColorSystem.TRUECOLOR)
    lines = [f"line {n} of a text that says {n * n} in the end" for n in range(9)]
    text_frame(screen, lines[:8])
    assert text_frame(screen, lines[:8]) == ""
    assert text_frame(screen, lines[1:]) == f"\x1b[1;8r\x1b[1H\x1b[1M\x1b[r\x1b[8H{lines[8]}"
    assert text_frame(screen, [lines[1].replace("text", "test"), *lines[2:]]) == "\x1b[1;15Hs"
    screen.invalidate()
    assert all(each in text_frame(screen, lines[1:]) for each in lines[1:2])


def test_only_the_attributes_that_change_are_written():
    styles = [Style.parse(each) for each in ("bold red on blue", "bold green on blue", "green on blue")]
    written = TerminalScreen(ColorSystem.TRUECOLOR).render_frame(
        3, 1, [(0, 0, [Segment("x", style) for style in styles])]
    )
    assert written == "\x1b[1H\x1b[1;31;44mx\x1b[32mx\x1b[22mx\x1b[m"


@pytest.mark.parametrize("doubtful", ["⚠️", "👨‍👩‍👧", "कि", "\ue0b0"])
def test_a_row_whose_width_is_in_doubt_is_written_whole(doubtful):
    screen = TerminalScreen(None)
    text_frame(screen, [f"start {doubtful} one"])
    assert re.search(f"start {doubtful}(\x1b\\[1;9H)? two", text_frame(screen, [f"start {doubtful} two"]))
    assert "start" in text_frame(screen, ["start plain"])


def test_a_joined_emoji_that_is_drawn_too_wide_does_not_push_the_last_word_off_the_row():
    row = "👨‍👩‍👧 " + "x" * (WIDTH - 8) + " last"
    frame = TerminalScreen(None).render_frame(WIDTH, 1, [(0, 0, [Segment(row)])])
    screen, feed = emulator()
    feed(frame.replace("\u200d", ""))  # VTE draws the three people side by side.
    assert "".join(cell.data for cell in cells(screen)[0]).endswith("x last")
