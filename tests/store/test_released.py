"""What a release stored still opens whole."""

import json
import os
import re
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from claude_tui.auth import keyring_store
from claude_tui.chat.conversation import Conversation
from claude_tui.config import settings
from claude_tui.config.paths import Paths
from claude_tui.errors import StoreError
from claude_tui.store import Store, drafts
from claude_tui.tools.mcp import sign_in
from claude_tui.tools.mcp.launch_config import build_launch_config
from tests.support import sums
from tests.support.batches import Batches
from tests.support.cli import run_cli
from tests.support.replies import Reply

ROOT = Path(__file__).parents[2]
RELEASES = sorted(path for path in (ROOT / "tests/released").iterdir() if path.is_dir())


def test_a_key_that_windows_has_stored_in_parts_can_be_read(ring):
    frozen = json.loads((ROOT / "tests/released/keyring-parts.json").read_text())
    ring.entries.update(frozen["entries"])
    assert keyring_store.load("profile:bedrock") == frozen["key"]


def holds(now, then):
    """A later version may add keys."""
    if isinstance(then, dict):
        return all(key in now and holds(now[key], value) for key, value in then.items())
    if isinstance(then, list):
        return len(now) == len(then) and all(map(holds, now, then))
    return now == then


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
@pytest.mark.parametrize("source", ["history.db", "export.json"])
def test_released_files_open_whole(release, source):
    paths = Paths.find()
    paths.data.mkdir()
    shutil.copy(release / "settings.toml", paths.settings)
    if source == "export.json":
        assert run_cli("import", release / source).status == 0
    else:
        shutil.copy(release / source, paths.database)
        with closing(Store(paths.database)) as store:
            assert drafts.load_for_session(store, "chat", "").edited_text == "an edit"
    exported = run_cli("export", "--all", "--format", "json").json
    assert holds(exported["sessions"], json.loads((release / "export.json").read_text("utf-8"))["sessions"])
    assert [hit["id"] for hit in run_cli("sessions", "search", "--json", "PARQUET").json] == ["compare"]
    assert run_cli("usage", "--json").json["by_profile"][0]["replies"] == 6
    assert run_cli("profile", "list", "--json").json[0]["name"] == "work"


def install(folder, source, bench):
    """Chats made by that release itself, each titled for what it is under."""
    bench.aws_keys()
    bench.env(ANTHROPIC_BEDROCK_BASE_URL=bench.server.url)
    bench.write("claude-tui/settings.toml", (folder / "settings.toml").read_text("utf-8"))
    if source == "export.json":
        assert run_cli("import", folder / source).status == 0
    else:
        shutil.copy(folder / source, Paths.find().database)
    return {session["title"]: session["id"] for session in run_cli("sessions", "list", "--json").json}


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
@pytest.mark.parametrize("source", ["history.db", "export.json"])
def test_released_chats_stay_under_their_restrictions(bench, api, release, source):
    chats = install(release / "restricted", source, bench)
    before = json.loads((release / "restricted/export.json").read_text("utf-8"))["sessions"]
    for session in before:
        session["attachments"] = {}  # the only one was counted, and never sent
    assert holds(run_cli("export", "--all", "--format", "json").json["sessions"], before)

    def moved(title):
        result = bench.ask("--session", chats[title], "--profile", "api")
        refusal = re.search("The (.*) cannot be enforced", result.err)
        return refusal[1] if refusal else api.calls[-1].body.get("inference_geo", "sent")

    assert {title: moved(title) for title in chats} == {
        "free": "sent",
        "counted": "sent",
        "region": "sent",
        "failed over": "sent",
        "wide": "sent",
        "summarised": "guardrail g1, version 1",
        "us": "us",
        "eu": "geography eu",
        "preset": "geography eu",
        "mixed": "geography eu",  # its first pane's
        "compared": "geography eu",
        "compared (fork)": "geography eu",
        "guarded": "guardrail g1, version 1",
        "lifted": "sent" if source == "history.db" else "geography eu",  # a file lifts nothing
    }


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_released_chats_go_on_where_they_were(bench, api, release):
    chats = install(release / "restricted", "history.db", bench)
    sent = {
        title: bench.sent("--session", chats[title]) for title in ("free", "eu", "lifted", "guarded", "mixed")
    }
    assert [call.model.partition(".")[0] for call in sent.values()][1:] == ["eu", "global", "us", "eu"]
    assert sent["guarded"].headers["x-amzn-bedrock-guardrailidentifier"] == "g1"
    assert (
        b"Weighed." in sent["free"].raw
    )  # so its system prompt and tools are what the thinking was signed for


def test_rows_that_a_first_release_window_saves_after_the_migration_keep_their_geography(bench, api):
    folder = RELEASES[0] / "restricted"
    bench.aws_keys()
    bench.write("claude-tui/settings.toml", (folder / "settings.toml").read_text("utf-8"))
    Store(Paths.find().database).close()
    with closing(sqlite3.connect(Paths.find().database)) as connection, connection:
        connection.execute("ATTACH ? AS old", [shutil.copy(folder / "history.db", "old.db")])
        for table in ("sessions", "messages"):
            columns = ", ".join(row[1] for row in connection.execute(f"PRAGMA old.table_info({table})"))
            connection.execute(f"INSERT INTO {table} ({columns}) SELECT {columns} FROM old.{table}")
    chats = {session["title"]: session["id"] for session in run_cli("sessions", "list", "--json").json}
    for title in ("compared", "mixed", "eu", "compared"):
        assert "geography eu cannot be enforced" in bench.refused(
            "--session", chats[title], "--profile", "api"
        )
    assert "guardrail g1" in bench.refused("--session", chats["guarded"], "--profile", "api")
    bench.sent("--session", chats["free"], "--profile", "api")
    with closing(Store(Paths.find().database)) as store:
        assert len(store.session(chats["compared"]).comparisons) == 1


def test_a_window_stops_writing_once_a_newer_release_has_migrated_the_database(bench, api):
    with bench.app() as app:
        app.conversation = Conversation(app.core)
        app.say()
        with closing(sqlite3.connect(Paths.find().database)) as connection:
            connection.execute("PRAGMA user_version = 999")
        with pytest.raises(StoreError, match="newer claude-tui"):
            app.say()
    assert len(api.calls) == 1


def test_a_backup_that_runs_out_of_disk_is_removed(tmp_path, monkeypatch):
    path = shutil.copy(RELEASES[0] / "history.db", tmp_path / "history.db")
    connect = sqlite3.connect

    def connect_to_a_small_disk(file, **options):
        connection = connect(file, **options)
        if "before" in str(file):
            connection.execute("PRAGMA max_page_count = 3")
        return connection

    with monkeypatch.context() as patch, pytest.raises(StoreError, match="disk is full"):
        patch.setattr(sqlite3, "connect", connect_to_a_small_disk)
        Store(path)
    assert not list(tmp_path.glob("*before*"))
    with closing(Store(path)) as store:
        assert store.messages("chat")


def test_a_file_that_was_only_counted_goes_with_the_migration(bench, api):
    install(RELEASES[0] / "restricted", "history.db", bench)
    assert [
        each["attachments"] for each in run_cli("export", "--all", "--format", "json").json["sessions"]
    ] == [{}] * 14


def test_broken_settings_hold_the_migration_up_rather_than_lose_a_guardrail(bench):
    folder, paths = RELEASES[0] / "restricted", Paths.find()
    bench.write("claude-tui/settings.toml", "[profiles")
    shutil.copy(folder / "history.db", paths.database)
    result = run_cli("sessions", "list")
    assert result.status == 2 and "line 1" in result.err and "Fix that first" in result.err
    shutil.copy(folder / "settings.toml", paths.settings)
    assert '"id": "g1"' in run_cli("export", "--all", "--format", "json").out


def test_a_read_only_history_of_an_earlier_release_can_be_read(home, monkeypatch):
    path, access = Paths.find().database, os.access
    path.parent.mkdir()
    shutil.copy(RELEASES[0] / "history.db", path)
    monkeypatch.setattr(
        os, "access", lambda at, mode: not (mode == os.W_OK and at == path) and access(at, mode)
    )
    assert "Parquet or CSV" in run_cli("export", "compare").out
    assert "read-only" in run_cli("sessions", "delete", "compare").err
    assert (
        list(path.parent.iterdir()) == [path]
        and path.read_bytes() == (RELEASES[0] / "history.db").read_bytes()
    )


def test_a_profile_that_changes_after_the_upgrade_neither_frees_a_chat_nor_finds_it_lifted(bench, api):
    folder = RELEASES[0] / "restricted"
    bench.write("claude-tui/settings.toml", (folder / "settings.toml").read_text("utf-8"))
    shutil.copy(folder / "history.db", Paths.find().database)
    assert run_cli("profile", "remove", "guarded").status == 0
    assert run_cli("profile", "add", "wide", "--geo", "eu").status == 0
    bench.aws_keys()
    bench.env(ANTHROPIC_BEDROCK_BASE_URL=api.url)
    chats = {session["title"]: session["id"] for session in run_cli("sessions", "list", "--json").json}
    assert "guardrail g1" in bench.refused("--session", chats["guarded"], "--profile", "api")
    assert bench.sent("--session", chats["wide"]).model.startswith("eu.")


@pytest.mark.parametrize("source", ["history.db", "export.json"])
def test_keys_that_were_added_within_a_version_open_whole(source):
    folder, paths = ROOT / "tests/released/2/added", Paths.find()
    paths.data.mkdir()
    shutil.copy(folder / "settings.toml", paths.settings)
    if source == "export.json":
        assert run_cli("import", folder / source).status == 0
    else:
        shutil.copy(folder / source, paths.database)
    exported = run_cli("export", "--all", "--format", "json").json
    assert holds(exported["sessions"], json.loads((folder / "export.json").read_text("utf-8"))["sessions"])
    assert "data:image/png" in run_cli("export", "last", "--format", "html").out
    assert run_cli("profile", "list", "--json").json[0]["name"] == "gateway"


@pytest.mark.parametrize("source", ["history.db", "export.json"])
def test_folders_chips_and_tool_settings_open_whole(bench, api, source):
    folder = ROOT / "tests/released/3/documents"
    bench.write("claude-tui/settings.toml", (folder / "settings.toml").read_text("utf-8"))
    if source == "export.json":
        assert run_cli("import", folder / source).status == 0
    else:
        shutil.copy(folder / source, Paths.find().database)
        with closing(Store(Paths.find().database)) as store:
            session = store.session("last")
            file, image = drafts.load_for_session(store, session.id, session.draft).sources
        assert (session.folder, file.mention, image.data[:4]) == (file.folder, "@src/a.py:1", b"\x89PNG")
    request = bench.sent("--continue", "--tool", "web_fetch").body
    assert request == json.loads((folder / "request.json").read_text("utf-8"))
    bench.fixture("ring").entries["mcp:tickets.authorization.0a1b2c3d"] = "a-stored-token"
    server = settings.load(Paths.find().settings).mcp_servers["tickets"]
    assert dict(build_launch_config("tickets", server).headers)["authorization"] == "Bearer a-stored-token"


def test_evals_open_whole_and_go_on(bench, api):
    folder, batches = ROOT / "tests/released/4/evals", Batches(api)
    bench.write("claude-tui/settings.toml", "")
    shutil.copy(folder / "history.db", Paths.find().database)
    then, api.unscripted = json.loads((folder / "eval.json").read_text("utf-8")), sums.answer
    assert holds(run_cli("eval", "show", then["id"], "--json").json, then)
    assert run_cli("eval", "resume", then["id"], "--max-cost", "1").status == 0
    assert {call.body["inference_geo"] for call in api.calls} == {"us"}
    assert any(b"Be terse." in call.raw for call in api.calls)
    batches.add(json.loads((folder / "batch.json").read_text("utf-8")))
    assert sums.resume().json["summary"][0]["passed"] == 6 and len(batches.made) == 1


def test_an_agents_chat_opens_whole_and_goes_on(bench, agents):
    folder = ROOT / "tests/released/5/agents"
    bench.write("claude-tui/settings.toml", (folder / "settings.toml").read_text("utf-8"))
    shutil.copy(folder / "history.db", Paths.find().database)
    then = json.loads((folder / "export.json").read_text("utf-8"))["sessions"]
    assert holds(run_cli("export", "--all", "--format", "json").json["sessions"], then)
    session = agents.add_session(
        {"id": "agent_1", "model": {"id": "claude-sonnet-5-5", "inference_geo": "us"}}
    )
    session.events, session.cents, agents.count = (
        json.loads((folder / "events.json").read_text("utf-8")),
        6,
        100,
    )
    assert bench.ask("--continue").out == "You said ping.\n"
    messages = run_cli("export", "last", "--format", "json").json["sessions"][0]["messages"]
    assert holds(messages[:-2], then[0]["messages"]) and messages[-1]["cost_usd"] == 0.03
    assert bench.sent("--tool", "skill:voice").body["container"]["skills"][0]["skill_id"] == "skill_1"


def test_instructions_and_evals_of_benchmarks_open_whole_and_go_on(bench, api):
    folder = ROOT / "tests/released/6/evals"
    bench.write("claude-tui/settings.toml", "")
    shutil.copy(folder / "history.db", Paths.find().database)
    chats = json.loads((folder / "export.json").read_text("utf-8"))["sessions"]
    assert holds(run_cli("export", "--all", "--format", "json").json["sessions"], chats)
    assert b"Prefer short answers." in bench.sent("--session", chats[0]["id"]).raw
    unfinished, finished = json.loads((folder / "evals.json").read_text("utf-8"))
    assert holds(run_cli("eval", "show", unfinished["id"], "--json").json, unfinished)
    assert holds(run_cli("eval", "show", finished["id"], "--check", "answer", "--json").json, finished)
    api.unscripted = lambda body: Reply("The answer is B.")
    resumed = run_cli("eval", "resume", unfinished["id"], "--max-cost", "1", "--json").json
    assert [each["passed"] for each in resumed["results"]] == [True, True, False]
    assert [len(call.body["messages"]) for call in api.calls[1:]] == [1, 3, 3]
    assert b"Prefer short answers." in api.calls[-1].raw


def test_changes_in_mid_chat_are_sent_as_before_and_a_sign_in_can_be_read(bench, api, ring):
    folder, paths = ROOT / "tests/released/6/changes", Paths.find()
    bench.write("claude-tui/settings.toml", (folder / "settings.toml").read_text("utf-8"))
    shutil.copy(folder / "history.db", paths.database)
    assert bench.sent("--continue").body == json.loads((folder / "request.json").read_text("utf-8"))
    shutil.copytree(folder / "mcp-sign-ins", paths.mcp_sign_ins, copy_function=shutil.copyfile)
    for path in paths.mcp_sign_ins.rglob("*"):  # Git does not keep the permissions.
        path.chmod(0o700 if path.is_dir() else 0o600)
    ring.entries.update(json.loads((folder / "keyring.json").read_text("utf-8")))
    with bench.app() as app:
        account = app.run(sign_in.open_account(app.core.connections.tools.mcp_servers()["shop"]))
        assert app.run(account.auth.get_tokens()).access_token.startswith("access-")
