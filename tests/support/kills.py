"""Killing the program at a random moment, and checking what is left.

python -m tests.support.kills [COUNT]
"""

import json
import os
import random
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import closing
from pathlib import Path

from claude_tui.store import Store
from tests.support.cli import COMMAND
from tests.support.replies import Reply
from tests.support.server import API_KEY, Server

WORK = ("send", "stream", "import", "migrate")
_DELTAS_A_SECOND = 100
_CHATS, _MESSAGES = 300, 10
_RELEASED = Path(__file__).parents[1] / "released/1"
_COPIES = 1500  # of a released chat, so that there is a migration to interrupt


def trial(work, seed, server, folder):
    """None, or what was lost."""
    rng, path = random.Random(seed), folder / "history.db"
    folder.mkdir()
    env = os.environ | {
        "CLAUDE_TUI_HOME": str(folder),
        "ANTHROPIC_BASE_URL": server.url,
        "ANTHROPIC_API_KEY": API_KEY,
    }

    def start(*command):
        return subprocess.Popen(
            command, env=env, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        )

    check = {"send": _ask, "stream": _ask, "import": _import, "migrate": _migrate}[work](
        work, rng, server, path, start
    )
    if not path.exists():
        return check(None)
    with closing(sqlite3.connect(path)) as connection:
        if (verdict := connection.execute("PRAGMA integrity_check").fetchone()[0]) != "ok":
            return verdict
        return check(connection)


def _kill_after(process, seconds):
    time.sleep(seconds)
    process.kill()
    killed_at = time.monotonic()
    process.wait()
    return killed_at


def _wait_for(path, process):
    while not path.exists() and process.poll() is None:
        time.sleep(0.002)


def _ask(work, rng, server, path, start):
    model, arrivals = f"model-{work}-{path.parent.name}-", []
    server.script(Reply("x" * 10_000, delta_size=20, per_second=_DELTAS_A_SECOND), model=model)
    with start(*COMMAND, "ask", "-m", model, "the prompt") as process:
        if work == "send":
            _wait_for(path, process)
        else:
            first = process.stdout.read1()
            arrivals.append((time.monotonic(), len(first)))

        def watch():
            arrivals.extend((time.monotonic(), len(piece)) for piece in iter(process.stdout.read1, b""))

        watcher = threading.Thread(target=watch)
        watcher.start()
        killed_at = _kill_after(process, rng.uniform(0, 0.5 if work == "send" else 2.5))
        watcher.join()

    def check(_):
        with closing(Store(path)) as store:
            messages = [message for session in store.sessions() for message in store.messages(session.id)]
        if any(call.model == model for call in server.calls) and not (
            messages and messages[0].text == "the prompt"
        ):
            return "a prompt that was sent is lost"
        saved = len(messages[1].text) if len(messages) > 1 else 0
        if saved < sum(size for at, size in arrivals if at < killed_at - 1):
            return "more than a second of the reply is lost"
        return (
            None
            if not saved or messages[1].status == "interrupted"
            else "the reply is not marked interrupted"
        )

    return check


def _import(work, rng, server, path, start):
    said = [
        {"uuid": f"m{n}", "sender": ("human", "assistant")[n % 2], "text": "words " * 50}
        for n in range(_MESSAGES)
    ]
    source = path.with_name("conversations.json")
    source.write_text(
        json.dumps([{"uuid": f"c{n}", "name": "Chat", "chat_messages": said} for n in range(_CHATS)])
    )
    with start(*COMMAND, "import", source) as process:
        _wait_for(path, process)
        _kill_after(process, rng.uniform(0, 1))

    def check(connection):
        def sizes():
            return [row[0] for row in connection.execute("SELECT count(*) FROM messages GROUP BY session_id")]

        if connection.execute("PRAGMA user_version").fetchone()[0] and set(sizes()) - {_MESSAGES}:
            return "a chat is half imported"
        with start(*COMMAND, "import", source) as again:
            again.communicate()
        return None if sizes() == [_MESSAGES] * _CHATS else "importing again does not complete it"

    return check


def _migrate(work, rng, server, path, start):
    shutil.copy(_RELEASED / "settings.toml", path.parent)
    shutil.copy(_RELEASED / "history.db", path)
    with closing(sqlite3.connect(path)) as connection, connection:
        _enlarge(connection)
        before = _as_version_1(connection)
    backup = path.with_name("history.before-v2.db")
    with start(*COMMAND, "sessions", "list", "--limit", "1") as process:
        _wait_for(backup, process)
        _kill_after(process, rng.uniform(0, 0.6))

    def check(connection):
        version = connection.execute("PRAGMA user_version").fetchone()[0]
        if version == 1 and _as_version_1(connection) != before:
            return "half migrated"
        with closing(Store(path)) as store:
            messages = [message for session in store.sessions() for message in store.messages(session.id)]
        with closing(sqlite3.connect(backup)) as copy:
            if _as_version_1(copy) != before:
                return "the backup is not whole"
        now = {(message.session_id, message.id): (message.details, message.content) for message in messages}
        if now != before[1]:
            return "a message is lost or changed"
        unrecorded = (m for m in messages if "geo" in m.details and m.record.allows_geo(None))
        return "a geography is lost" if next(unrecorded, None) else None

    return check


def _enlarge(connection):
    details = json.dumps({"geo": "us", "system": "Be brief. " * 100, "tools": [{"name": "web_search"}]})
    for number in range(_COPIES):
        connection.execute(
            """INSERT INTO sessions SELECT ?, title, created_at, updated_at, leaf_id, model, profile, pinned,
            deleted_at, options_imported, options, comparison, draft FROM sessions WHERE id = 'chat'""",
            [f"copy{number}"],
        )
        connection.execute(
            """INSERT INTO messages SELECT NULL, ?, id, parent_id, role, created_at, status, writer,
            written_at, excluded, model, platform, profile, stop_reason, cost_usd, usage,
            iif(platform IS NULL, details, ?), content FROM messages WHERE session_id = 'chat'""",
            [f"copy{number}", details],
        )


def _as_version_1(connection):
    rows = connection.execute("SELECT session_id, id, details, content FROM messages")
    messages = {
        (session, id_): (json.loads(details), json.loads(content)) for session, id_, details, content in rows
    }
    return connection.execute("SELECT * FROM sessions").fetchall(), messages


if __name__ == "__main__":
    os.environ["NO_PROXY"] = "127.0.0.1"
    count, faults = int(sys.argv[1]) if sys.argv[1:] else 200, 0
    with Server() as loopback, tempfile.TemporaryDirectory() as scratch:
        for number in range(count):
            if fault := trial(WORK[number % len(WORK)], number, loopback, Path(scratch, str(number))):
                faults += 1
                print(f"seed {number}, {WORK[number % len(WORK)]}: {fault}")
    print(f"{count} kills, {faults} faults")
    sys.exit(bool(faults))
