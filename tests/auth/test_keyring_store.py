"""Keyrings that are missing, fail, hang, or are real."""

import shutil
import subprocess
import sys

import keyring
import pytest
from keyring.backends import null

from claude_tui.auth import federation, keyring_store
from tests.support import sign_ins
from tests.support.cli import run_cli
from tests.support.server import API_KEY

IN_A_SESSION = """
import os, subprocess, sys, time
import secretstorage
from claude_tui.config import settings
from claude_tui.config.fields import Profile
from claude_tui.config.paths import Paths
from tests.support.cli import run_cli

start = ["gnome-keyring-daemon", "--foreground", "--unlock", "--components=secrets"]
daemon = subprocess.Popen(start, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL)
try:
    daemon.stdin.write(b"password")
    daemon.stdin.close()
    from jeepney.bus_messages import message_bus
    bus, end = secretstorage.dbus_init(), time.time() + 20
    # Asking the service itself too early would have the bus start a second, locked one.
    while not bus.send_and_get_reply(message_bus.NameHasOwner("org.freedesktop.secrets")).body[0]:
        assert time.time() < end
        time.sleep(0.02)
    import keyring
    url, key = sys.argv[1:]
    added = run_cli("profile", "add", "main", "--base-url", url, "--key-stdin", stdin=key.encode())
    assert added.status == 0, added.err
    entry = settings.load(Paths.find().settings).profiles["main"][Profile.keyring_entry]
    assert keyring.get_password("claude-tui", entry) == key
    assert run_cli("ask", "ping").out.strip() == "pong"
    assert run_cli("profile", "remove", "main").status == 0
    assert keyring.get_password("claude-tui", entry) is None
finally:
    daemon.terminate()
    daemon.wait()
"""


def add(bench):
    return run_cli(
        "profile",
        "add",
        "main",
        "--base-url",
        bench.server.url,
        "--key-stdin",
        stdin=f"{API_KEY}\r\n".encode(),
    )


def files_holding_the_key(home):
    return [path for path in home.rglob("*") if path.is_file() and API_KEY.encode() in path.read_bytes()]


def test_the_profiles_key_beats_a_stray_one_and_its_source_is_shown(bench, ring):
    bench.env(ANTHROPIC_API_KEY="sk-ant-api03-another-account")
    assert add(bench).status == 0
    assert bench.sent().headers["authorization"] == f"Bearer {API_KEY}"
    assert run_cli("profile", "list", "--json").json[0]["credential"] == "key from the keyring"
    assert not files_holding_the_key(bench.home)
    ring.entries.clear()
    assert "--key-stdin" in bench.failed()


@pytest.mark.parametrize("trouble", ["absent", "pretends", "raises", "hangs"])
def test_a_keyring_that_cannot_be_used_leads_to_the_alternatives(bench, monkeypatch, trouble):
    monkeypatch.setattr(keyring_store, "TIMEOUT_SECONDS", 0.05 if trouble == "hangs" else 10)
    if trouble == "pretends":
        monkeypatch.setattr(keyring, "get_keyring", null.Keyring)
    elif trouble != "absent":
        ring = bench.fixture("ring")
        ring.fault = RuntimeError(f"could not store {API_KEY}")
        if trouble == "hangs":
            ring.answering.clear()
    result = add(bench)
    assert result.status == 1 and "--key-env" in result.err and API_KEY not in result.err
    assert not files_holding_the_key(bench.home) and run_cli("profile", "list", "--json").json == []
    bench.connect("anthropic", key_env=None, keyring=True)
    assert "--key-command" in bench.failed()


def test_federation_goes_on_when_the_keyring_hangs(bench, ring, monkeypatch):
    monkeypatch.setattr(federation, "KEYRING_SECONDS", 0.05)
    ring.answering.clear()
    sign_ins.wif_file(bench)
    bench.sent()


@pytest.mark.skipif(
    not (shutil.which("gnome-keyring-daemon") and shutil.which("dbus-run-session")),
    reason="needs gnome-keyring and dbus-run-session",
)
def test_a_real_secret_service(bench, request):
    runtime = bench.home / "run"
    runtime.mkdir(mode=0o700)
    bench.env(PYTHON_KEYRING_BACKEND=None, XDG_RUNTIME_DIR=runtime, PYTHONPATH=request.config.rootpath)
    command = ["dbus-run-session", "--", sys.executable, "-c", IN_A_SESSION, bench.server.url, API_KEY]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert done.returncode == 0, done.stderr
    assert not files_holding_the_key(bench.home)


def in_home(bench, name):
    """None is the user's usual folders."""
    bench.env(CLAUDE_TUI_HOME=name and bench.home / name)


def store_key(bench, key):
    bench.server.keys.add(key)
    result = run_cli(
        "profile", "add", "work", "--base-url", bench.server.url, "--key-stdin", stdin=key.encode()
    )
    assert result.status == 0, result.err


def key_in_use(bench):
    return bench.sent().headers["authorization"].removeprefix("Bearer ")


def test_each_home_has_keys_of_its_own(bench, ring):
    for name in (None, "one", "two"):
        in_home(bench, name)
        store_key(bench, f"key-of-{name}")
    assert ring.entries["profile:work"] == "key-of-None"
    assert run_cli("profile", "remove", "work").status == 0
    (bench.home / "one").rename(bench.home / "moved")
    for name, key in ((None, "key-of-None"), ("moved", "key-of-one")):
        in_home(bench, name)
        assert key_in_use(bench) == key
    assert len(ring.entries) == 2


def test_an_entry_of_the_first_release_is_found_and_left_to_the_homes_that_share_it(bench, ring):
    ring.entries["profile:work"] = API_KEY
    for name in ("one", "two", "three"):
        bench.write(
            f"{name}/settings.toml",
            'default_profile = "work"\n[profiles.work]\nplatform = "anthropic"\n'
            f'keyring = true\nbase_url = "{bench.server.url}"',
        )
    for name in ("one", None):
        in_home(bench, name)
        store_key(bench, f"key-of-{name}")
        assert key_in_use(bench) == f"key-of-{name}"
    in_home(bench, "two")
    removed = run_cli("profile", "remove", "work")
    assert removed.status == 0 and "still in the keyring, as claude-tui / profile:work" in removed.err
    in_home(bench, "three")
    assert key_in_use(bench) == API_KEY


def test_a_key_that_the_keyring_refuses_to_delete_is_reported(ring, monkeypatch):
    from keyring.errors import PasswordDeleteError

    def refuse(service, name):
        raise PasswordDeleteError

    monkeypatch.setattr(ring, "delete_password", refuse)
    assert (
        run_cli("profile", "add", "work", "--platform", "anthropic", "--key-stdin", stdin=b"sk-a-key").status
        == 0
    )
    assert "Could not delete the key" in run_cli("profile", "remove", "work").err
    ring.entries.clear()
    keyring_store.delete_entry("profile:work")  # An entry that is not there is no error.
