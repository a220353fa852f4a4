"""Nothing lost: the database, search, and the `sessions` and `usage` commands."""

import os
import sqlite3
import subprocess
from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import strategies as st

from claude_tui.config.paths import Paths
from claude_tui.errors import StoreError
from claude_tui.model.message import Attachment, Message
from claude_tui.model.session import Chat, Session
from claude_tui.store import Store, database, migrations
from claude_tui.store.search import search
from tests.support.cli import COMMAND, run_cli
from tests.support.replies import Reply, text


def add(store, words, title="Untitled", **fields):
    session = Session(title=title, **fields)
    store.add_chat(Chat(session, [Message(session.id, None, "user", [text(words)])]))
    return session


@pytest.mark.parametrize(
    ("query", "titles"),
    [
        ("c++", ["plus"]),
        ("C#", ["sharp"]),
        ("foo_bar", ["snake"]),
        ('"', ["quote"]),
        ("CAFE", ["accent"]),
        ("strasse", ["accent"]),
        ("東京", ["japanese"]),
        ("京都", []),
        ("서울", ["korean"]),
        ("ПРИВЕТ", ["russian"]),
        ("expon back", ["plain"]),
        ("NOT OR", ["plain"]),
        ("snak", ["snake"]),
        ("a* (b) ^c NEAR/2 text:x", []),
        ("   ", []),
    ],
)
def test_what_is_typed_is_text(store, query, titles):
    texts = {
        "plus": "Templates in C++.",
        "sharp": "Generics in c#",
        "plain": "exponential backoff in c, foo bar, or not",
        "snake": "call foo_bar()",
        "quote": 'he said "no',
        "accent": "Café an der Straße",
        "japanese": "私は東京に住む。都",
        "korean": "나는 서울에 산다",
        "russian": "привет",
    }
    for title, words in texts.items():
        add(store, words, title)
    result = run_cli("sessions", "search", "--json", query)
    assert (result.status, [hit["title"] for hit in result.json]) == (0, titles)


@given(st.text(max_size=12))
def test_any_text_can_be_searched_for_and_finds_itself(tmp_path_factory, query):
    with closing(Store(tmp_path_factory.getbasetemp() / "any-text.db")) as store:
        session = add(store, f"before {query} after")
        found = [hit.session_id for hit in search(store, query, None)]
        assert session.id in found or not query.isprintable() or not query.strip()


def test_a_snippet_shows_the_match_deep_in_a_message(store):
    add(store, "Straße " * 500 + "the needle here " + "hay " * 500)
    (hit,) = search(store, "needle")
    assert hit.snippet.startswith("…") and "the needle here" in hit.snippet


def test_sessions_are_listed_renamed_deleted_and_restored(store):
    old = add(store, "a", "Years old", updated_at=1e9, model="claude-opus-5-5")
    add(store, "b", "Recent")

    def listed(*flags):
        return [session["title"] for session in run_cli("sessions", "list", "--json", *flags).json]

    assert (listed(), listed("--model", "opus"), listed("--days", "7")) == (
        ["Recent", "Years old"],
        ["Years old"],
        ["Recent"],
    )
    run_cli("sessions", "rename", old.id[:8], "New\x1b", "name")
    run_cli("sessions", "delete", old.id)
    assert (listed(), listed("--deleted"), search(store, "a")) == (["Recent"], ["New␛ name"], [])
    run_cli("sessions", "restore", old.id)
    assert "New␛ name" in run_cli("sessions", "list").out


def test_a_purge_leaves_no_trace_in_any_file(store, home):
    secret = Attachment("a.txt", "text", "text/plain", b"zyxattached")
    session = Session(title="zyxtitle", draft="zyxdraft")
    message = Message(session.id, None, "user", [text("zyxword " * 2000), secret.to_block()])
    store.add_chat(Chat(session, [message], {secret.to_block()["sha256"]: secret.data}))
    kept = add(store, "kept words")
    run_cli("sessions", "delete", session.id)
    assert run_cli("sessions", "purge", "--yes").status == 0
    assert not any(b"zyx" in path.read_bytes() for path in home.rglob("*") if path.is_file())
    assert [hit.session_id for hit in search(store, "kept")] == [kept.id]


def test_usage_adds_up_and_an_unknown_price_is_not_zero(api):
    for model in ("sonnet", "sonnet", "mystery"):
        api.script(Reply("x", usage={"input_tokens": 1_000_000, "output_tokens": 0}))
        run_cli("ask", "hi", "-m", model)
    report = run_cli("usage", "--json").json
    assert [(row["name"], row["cost_usd"]) for row in report["by_model"]] == [
        ("claude-sonnet-5-5", 4),
        ("mystery", None),
    ]
    assert "$4.00 + 1 unpriced" in run_cli("usage").out


def test_a_database_that_appears_while_it_is_opened_is_not_taken_for_read_only(api, monkeypatch):
    path, access = Paths.find().database, os.access

    def then_it_appears(at, mode):
        answer = access(at, mode)
        if at == path:
            path.parent.mkdir(exist_ok=True)
            path.touch()
        return answer

    monkeypatch.setattr(os, "access", then_it_appears)
    assert run_cli("ask", "hi").status == 0


def test_several_processes_share_a_database_from_its_creation(api):
    asks = [
        subprocess.Popen([*COMMAND, "ask", "--no-stdin", f"p{n}"], stdout=subprocess.DEVNULL)
        for n in range(5)
    ]
    assert [process.wait(60) for process in asks] == [0] * 5
    assert sorted(session["title"] for session in run_cli("sessions", "list", "--json").json) == [
        f"p{n}" for n in range(5)
    ]


@pytest.mark.parametrize(
    "damage", [lambda data: data[:5000], lambda data: b"not a database" * 500], ids=["cut", "junk"]
)
def test_a_damaged_file_is_named_and_kept(api, damage):
    path = Paths.find().database
    run_cli("ask", "hi")
    path.write_bytes(damaged := damage(path.read_bytes()))
    listing = run_cli("sessions", "list")
    assert listing.status == 1 and f"{path} is damaged" in listing.err
    asked = run_cli("ask", "hi")
    (kept,) = path.parent.glob("history.damaged-*.db")
    assert asked.status == 0 and str(kept) in asked.err and kept.read_bytes() == damaged


def test_a_newer_database_is_left_untouched(api):
    path = Paths.find().database
    path.parent.mkdir()
    with closing(sqlite3.connect(path)) as connection:
        connection.execute("PRAGMA user_version = 99")
    before = path.read_bytes()
    result = run_cli("ask", "hi")
    assert (
        result.status == 1
        and "newer claude-tui" in result.err
        and path.read_bytes() == before
        and not api.calls
    )


def test_a_migration_backs_up_first_and_is_all_or_nothing(store, monkeypatch):
    add(store, "precious")

    def broken(db, of_profile):
        db.table("sessions").add_column("extra", str)
        db.execute("SELECT no_such_function()")

    monkeypatch.setattr(migrations, "STEPS", [*migrations.STEPS, broken])
    with pytest.raises(StoreError):
        Store(store.path)
    migrations.STEPS[-1] = lambda db, of_profile: db.table("sessions").add_column("extra", str)
    with closing(Store(store.path)) as migrated:
        assert migrated.rows("SELECT extra FROM sessions") and search(migrated, "precious")
    monkeypatch.undo()
    with closing(Store(store.path.with_name(f"history.before-v{len(migrations.STEPS) + 1}.db"))) as backup:
        assert search(backup, "precious")


@pytest.mark.parametrize(
    ("pragma", "said"), [("max_page_count = 1", "disk is full"), ("query_only = ON", "read-only")]
)
def test_a_store_that_cannot_grow_says_why_and_still_reads(store, pragma, said):
    add(store, "before")
    store.rows(f"PRAGMA {pragma}")
    with pytest.raises(StoreError, match=said):
        add(store, "big " * 100_000)
    assert len(store.sessions()) == 1


@pytest.mark.parametrize(("kind", "mode"), [("nfs4", "delete"), ("ext4", "wal")])
def test_no_write_ahead_log_on_a_network_mount(home, monkeypatch, kind, mode):
    (home / "mounts").write_text(f"/dev/a / nfs rw 0 0\nserver:/x {home} {kind} rw 0 0\n")
    monkeypatch.setattr(database, "MOUNTS", home / "mounts")
    with closing(Store(home / "h.db")) as store:
        assert store.rows("PRAGMA journal_mode")[0][0] == mode


@pytest.mark.skipif(os.name != "posix", reason="file modes are POSIX")
def test_our_files_are_private(api, home):
    run_cli("--debug", "ask", "hi")
    run_cli("profile", "add", "p")
    modes = {path.name: path.stat().st_mode & 0o077 for path in home.rglob("*")}
    assert modes.keys() >= {"claude-tui", "history.db", "settings.toml", "debug.log"}
    assert set(modes.values()) == {0}


def test_a_long_system_prompt_is_stored_once_and_purged_with_its_last_reply(api, home):
    system = "zyxsystem " * 4000
    run_cli("ask", "--system", system, "--tool", "files", "hi")
    before = Paths.find().database.stat().st_size
    for _ in range(10):
        run_cli("ask", "-c", "more")
    assert Paths.find().database.stat().st_size - before < len(system)
    (session,) = run_cli("export", "last", "--format", "json").json["sessions"]
    replies = [message["details"] for message in session["messages"][1::2]]
    assert [(details["system"], len(details["tools"])) for details in replies] == [(system, 3)] * 11
    run_cli("sessions", "purge", "last", "--yes")
    assert not any(b"zyx" in path.read_bytes() for path in home.rglob("*") if path.is_file())
