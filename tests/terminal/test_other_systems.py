"""Behavior that depends on the kind of terminal or on the operating system."""

import os
import struct
import threading
from types import SimpleNamespace

import pytest

from claude_tui.auth import keyring_store
from claude_tui.terminal.notifications import notification_sequence
from claude_tui.terminal.windows_console import ConsoleDecoder
from tests.support.cli import COMMAND, run_cli
from tests.support.pseudo_terminal import PseudoTerminal
from tests.support.replies import Reply

needs_a_pty = pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")


def first_frame(**variables):
    environment = {name: value for name, value in (os.environ | variables).items() if value}
    with PseudoTerminal(COMMAND, env=environment) as terminal:
        terminal.expect("Ask anything")
        terminal.send("\x11")
        assert terminal.exit_status() == 0
        return bytes(terminal.raw)


@needs_a_pty
def test_gnu_screen_gets_256_colors_although_it_inherits_colorterm(api):
    assert b"38;2;" in first_frame()
    written = first_frame(STY="123.pts-0.host", TERM="screen")
    assert b"38;5;" in written and b"38;2;" not in written


@needs_a_pty
def test_a_terminal_with_16_colors_keeps_its_own_background_unless_a_theme_is_set(api, write_settings):
    assert b"40m" not in first_frame(TERM="linux", COLORTERM="")
    write_settings('[ui]\ntheme = "ember"')
    assert b"40m" in first_frame(TERM="linux", COLORTERM="")


@needs_a_pty
def test_xterm_is_asked_to_report_modified_keys_until_the_app_exits(api, write_settings):
    written = first_frame()
    assert 0 < written.index(b"\x1b[>4;2m") < written.index(b"for commands") < written.index(b"\x1b[>4m")
    write_settings("[ui]\nkitty_keyboard = false")
    assert b"\x1b[>4;2m" not in first_frame()


@needs_a_pty
def test_a_waiting_tool_notifies_the_desktop_only_while_the_window_is_in_the_background(api):
    from tests.support.replies import tool_use

    api.script(*(Reply(tool_use("read_file", {"path": "a"}), stop_reason="tool_use") for _ in range(2)))
    with PseudoTerminal(
        [*COMMAND, "--tool", "files"], env=os.environ | {"TERM_PROGRAM": "WezTerm"}
    ) as terminal:
        terminal.expect("Ask anything")
        terminal.enter("go")
        terminal.expect("Run read_file?")
        assert b"\x1b]9;" not in terminal.raw
        terminal.send("\x1b[O\x1b[27;5;110~")  # The window loses the focus, and Ctrl+N denies the call.
        terminal.send("\x1b[O")
        terminal.expect("\x1b]9;claude-tui: read_file is waiting for your approval\x07", after=0)


@pytest.mark.parametrize(
    ("variables", "start"),
    [
        ({"TERM": "xterm-kitty"}, "\x1b]99;"),
        ({"TERM": "xterm-256color", "LC_TERMINAL": "iTerm2"}, "\x1b]9;"),
        ({"TERM": "foot"}, "\x1b]777;notify;"),
        ({"TERM": "tmux-256color", "TMUX": "x", "WEZTERM_PANE": "0"}, "\x1bPtmux;\x1b\x1b]9;"),
    ],
)
def test_each_terminal_gets_its_own_notification_and_a_title_cannot_end_it(variables, start):
    sequence = notification_sequence("a\x07\x1b]52;c;x\x9c\nb", variables)
    assert sequence.startswith(start)
    assert "\x1b]52" not in sequence and "\x9c" not in sequence and sequence.count("\x07") <= 1
    assert notification_sequence("ready", {"TERM": "xterm-256color"}) == ""


def key_records(text):
    units = text.encode("utf-16-le", "surrogatepass")
    return b"".join(
        struct.pack("<H2xiHHH2sI", 1, is_down, 1, 0, 0, units[at : at + 2], 0)
        for at in range(0, len(units), 2)
        for is_down in (1, 0)
    )


def test_windows_input_survives_an_emoji_that_is_split_between_two_batches():
    sizes = []
    decoder = ConsoleDecoder(lambda *size: sizes.append(size))
    text = "a" * 511 + "😀b"
    records = key_records(text)
    assert decoder.decode(records[: 1024 * 20]) + decoder.decode(records[1024 * 20 :]) == text.encode()
    assert decoder.decode(key_records("\ud83dx\0")) == "\ufffdx".encode()
    assert decoder.decode(struct.pack("<H2xhh12x", 4, 100, 30)) == b"" and sizes == [(100, 30)]


def test_windows_splits_a_long_key_and_leaves_no_part_behind(ring, monkeypatch):
    monkeypatch.setattr(keyring_store, "sys", SimpleNamespace(platform="win32"))
    for length in (1_280, 3_000, 1_281, 40, 5_000):
        key = os.urandom(length).hex()[:length]
        keyring_store.save("profile:a", key)
        assert keyring_store.load("profile:a") == key
        assert max(map(len, ring.entries.values())) <= 1_280
        assert len(ring.entries) == (1 if length <= 1_280 else 1 + -(-length // 1_280))
    keyring_store.delete_entry("profile:a")
    assert ring.entries == {}


def test_macos_waits_for_the_keychain_and_says_why(ring, monkeypatch):
    ring.entries["profile:a"] = "the-key-0123456789"
    ring.answering.clear()
    notices = []

    def answer_later(text):
        notices.append(text)
        threading.Timer(0.1, ring.answering.set).start()

    monkeypatch.setattr(keyring_store, "sys", SimpleNamespace(platform="darwin"))
    monkeypatch.setattr(keyring_store, "_KEYCHAIN_NOTICE_SECONDS", 0.01)
    monkeypatch.setattr(keyring_store, "on_slow_access", answer_later)
    assert keyring_store.load("profile:a", timeout=0.01) == "the-key-0123456789"
    assert len(notices) == 1 and "Keychain" in notices[0]


def test_import_expands_wildcards_that_the_shell_has_left(home):
    for name in ("a", "b"):
        (home / f"{name}.json").write_text(f'{{"messages": [{{"role": "user", "content": "{name}"}}]}}')
    assert run_cli("import", "*.json").status == 0
    assert len(run_cli("sessions", "list", "--json").json) == 2
    assert "does not exist" in run_cli("import", "*.zip").err


@pytest.mark.parametrize("path", [r"C:\Users\me\ca.pem", r"C:\certs\ca.pem"])
def test_a_windows_path_in_double_quotes_gets_a_hint(write_settings, path):
    write_settings(f'[profiles.a]\nplatform = "anthropic"\nca_file = "{path}"')
    error = run_cli("profile", "list").err
    assert "line 3" in error and "single quotes" in error


def test_the_log_is_kept_if_another_process_prevents_renaming_it(home, monkeypatch):
    from claude_tui.config import debug_log

    def refuse(*_):
        raise PermissionError(13, "The file is being used by another process")

    log = home / "claude-tui/debug.log"
    log.parent.mkdir()
    log.write_text("x" * 2_000_001)
    monkeypatch.setattr(debug_log.log, "handlers", [])
    monkeypatch.setattr(type(log), "replace", refuse)
    debug_log.log_error("something new")
    assert log.read_text().endswith("something new\n")


def test_a_mac_is_shown_keys_that_need_no_fn(home, monkeypatch):
    from claude_tui.config import settings
    from claude_tui.ui import actions
    from claude_tui.ui.commands.command_table import ACTIONS

    monkeypatch.setattr(actions, "sys", SimpleNamespace(platform="darwin"))
    keymap = actions.Keymap(ACTIONS, settings.load(home / "none.toml"))
    everyday = ["help", "settings", "take_offer", "winner", "paste_image", "reply_start"]
    everyday += [action.id for action in ACTIONS if action.scope == "browser"]
    assert [name for name in everyday if not keymap.label(name).startswith(("Ctrl+", "Esc"))] == []
