"""Whatever a terminal sends, cut anywhere, is the right key or is passed over."""

import os
import random
import sys
import time

import pytest
from textual import events
from textual._ansi_sequences import ANSI_SEQUENCES_KEYS

from claude_tui.terminal.input_parser import InputParser
from claude_tui.ui.terminal_input import EventTranslator
from tests.support.cli import COMMAND
from tests.support.pseudo_terminal import PseudoTerminal


def heard(data, size=sys.maxsize):
    data = data.encode() if isinstance(data, str) else data
    reader, translator = InputParser(0.1), EventTranslator()
    tokens = [token for at in range(0, len(data), size) for token in reader.feed(data[at : at + size])]
    return [described(event) for token in tokens + reader.flush() for event in translator.events(token)]


def described(event):
    if isinstance(event, events.Key):
        return (
            f"{event.key}={event.character}"
            if event.is_printable and event.key != event.character
            else event.key
        )
    if isinstance(event, events.MouseEvent):
        return f"{type(event).__name__} {event.x},{event.y}"
    return event.text if isinstance(event, events.Paste) else type(event).__name__


@pytest.mark.parametrize(
    ("sent", "meant"),
    [
        (b"\xfca\xe9", ["ü", "a", "é"]),  # from a terminal set to Latin-1
        ("日A ", ["日", "A", "space= "]),
        (b"\x1b[M \xc8\xff\x1b[M#\xc8\xff", ["MouseDown 167,222", "MouseUp 167,222"]),
        ("\x1b[96;5;6M\x1b[<0;300;2m", ["MouseScrollUp 4,5", "MouseUp 299,1"]),
        ("\x1b[97:65;2;65u\x1b[97;;97u\x1b[97u\x1b[49:33;2u", ["A", "a", "a", "exclamation_mark=!"]),
        ("\x1b[1081::113;5u\x1b[1081;5u\x1b[27;5;1081~", ["ctrl+q"] * 3),
        ("\x1b[1588::97;5u\x1b[1086::106;;1086uо\x1bи", ["ctrl+a", "j=о", "j=о", "alt+b"]),
        ("\x1b[233::50;;233u\x1b[113;69u", ["é", "ctrl+q"]),  # French; with Caps Lock
        (
            "\x1b[127;2u\x1b[32;2;32u\x1b[13;2u\x1b[27;2;13~",
            ["backspace", "shift+space= ", "shift+enter", "shift+enter"],
        ),
        ("\x1b[1;3D\x1b\x1b[D\x1b[98;3u\x1bd", ["alt+left", "alt+left", "alt+b", "alt+d"]),
        ("\x1b\r\x1b\x7f\x1b\x1b", ["alt+enter", "alt+backspace", "escape", "escape"]),
        ("\x1b[0;;26085:26412u\x1b[57400;;49u\x1b[57414u", ["日", "本", "1", "enter"]),
        ("\x1b[45:95;6u\x1b[45;6u\x1f", ["ctrl+underscore"] * 3),
        ("\x1b[57441;2u\x1b[97;1:3u\x1b[9999999u\x1b[55296u", []),
        ("\x1b[48;0;0;0;0t\x1b[?62;4c\x1b]11;rgb:0/0/0\x07\x1bP>|term\x1b\\x", ["x"]),
        ("\x1b/\x1b3\x1b[3;2~", ["alt+slash=/", "pound_sign=£", "shift+delete"]),
        ("\x1b[1;\x11", ["ctrl+q"]),
        ("\x1b[201:69:101;2u", ["É"]),  # kitty 0.26, for a dead key and then Shift+E
        # xterm with modifyOtherKeys, where Shift may type a small letter, as on a Swiss keyboard
        ("\x1b[27;3;98~\x1b[27;2;65~\x1b[27;2;232~\x1b[27;5;81~", ["alt+b", "A", "è", "ctrl+q"]),
        ("\x1b[200~a\x1b[31mb\r\x11\x1b[201~c\x1b[200~never ended", ["a\x1b[31mb\r\x11", "c", "never ended"]),
        (
            "\x1b[I\x1b[O\x1bOP\x1b[[A\x1b[Z\x1b[3$",
            ["AppFocus", "AppBlur", "f1", "f1", "shift+tab", "shift+delete"],
        ),
    ],
    ids=ascii,
)
def test_each_encoding_gives_its_key_however_it_is_cut(sent, meant):
    assert heard(sent) == heard(sent, 1) == heard(sent, 3) == meant


def test_the_usual_keys_keep_the_names_that_textual_gives_them():
    usual = ("up", "down", "left", "right", "home", "end", "delete", "pageup", "pagedown", "f1", "f5", "f9")
    for sequence, keys in ANSI_SEQUENCES_KEYS.items():
        if isinstance(keys, tuple) and len(keys) == 1 and keys[0].value.removeprefix("ctrl+") in usual:
            assert heard(sequence) == [keys[0].value], sequence


def noise(rng, count):
    known = [each.encode() for each in ANSI_SEQUENCES_KEYS]
    known += [
        b"\x1b[200~",
        b"\x1b[201~",
        b"\x1b[<35;999;999M",
        b"\x1b[M",
        b"\x1b[48;1;1;0;0t",
        b"\x1b]52;",
        b"\x1bP1",
    ]
    for _ in range(count):
        numbers = "".join(
            rng.choices(["0", "1", "97", "55296", "1114112", "9" * 30, ";", ";", ":", "<"], k=5)
        )
        made_up = f"\x1b[{numbers}{rng.choice('u~MmtRA')}".encode()
        whole = rng.choice([rng.randbytes(rng.randrange(1, 6)), rng.choice(known), made_up])
        yield whole[: rng.choice([len(whole), rng.randrange(len(whole) + 1)])]


@pytest.mark.parametrize("seed", range(5))
def test_noise_reads_the_same_however_it_is_cut(seed):
    data = b"".join(noise(random.Random(seed), 3000))
    assert heard(data) == heard(data, 1 + seed) != []


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
@pytest.mark.parametrize("seed", range(int(os.environ.get("NOISE_SEEDS", 1))))
def test_the_app_survives_noise_and_any_size(api, write_settings, monkeypatch, seed):
    leaving = ("quit", "interrupt", "suspend", "editor")
    write_settings("[keys]\n" + "".join(f'{name} = ""\n' for name in leaving))
    for name in ("AWS", "BEDROCK", "BEDROCK_MANTLE", "VERTEX", "FOUNDRY", "GOOGLE_CLOUD"):
        monkeypatch.setenv(f"ANTHROPIC_{name}_BASE_URL", api.url)
    rng = random.Random(seed)
    with PseudoTerminal(COMMAND) as terminal:
        terminal.expect("Ask anything")
        for size in [(1, 1), (4, 3), (9, 40), (100, 30)]:
            terminal.resize(*size)
            terminal.send(b"".join(noise(rng, 100)))
        terminal.send("\x1b[201~" * 2)
        for _ in range(20):
            terminal.send("\x1b[27u" * 3 + "\x1b[200~Жив\x1b[201~")
            if terminal.appears("Жив", terminal.mark(), patience=2):
                break
        else:
            pytest.fail("\n".join(terminal.rows))
        terminal.process.terminate()
        assert terminal.exit_status() == 143


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_what_can_be_pasted_can_be_typed_and_ctrl_q_quits_on_a_russian_layout(api):
    words = "a\u3000b\xa0c\u200cd\u200de\u202f\xad\u200f\ue000\U0001fae9\u2028\u202e."
    with PseudoTerminal(COMMAND) as terminal:
        terminal.expect("Ask anything")
        terminal.send(words.encode() + b"\xfc!end")
        terminal.expect("ü!end")
        time.sleep(0.05)  # any sooner, and Enter would count as part of a paste
        terminal.send("\r")
        terminal.expect("pong")
        terminal.send("\x1b[1081::113;5u")
        assert terminal.exit_status() == 0
    assert api.calls[0].body["messages"][0]["content"][0]["text"] == f"{words}ü!end"
    assert b"\x1b[>29u" in terminal.raw
