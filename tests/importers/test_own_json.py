import json
from dataclasses import fields

import pytest

from claude_tui.export.json_format import MESSAGE_FIELDS, SESSION_FIELDS
from claude_tui.importers.import_chats import import_path
from claude_tui.model.message import Message
from claude_tui.model.session import Session
from tests.importers import samples as s

VERSION_1 = """{"format": "claude-tui", "version": 1, "sessions": [
{"id": "00aa11bb22cc", "title": "Tea", "created_at": 1.5, "updated_at": 2, "leaf_id": "a", "model": null,
 "profile": null, "pinned": true, "deleted_at": null, "draft": "", "options": {}, "comparison": null,
 "messages": [{"id": "a", "parent_id": null, "role": "user", "created_at": 1.5, "status": "complete",
  "excluded": false, "model": null, "platform": null, "profile": null, "stop_reason": null, "usage": {},
  "cost_usd": null, "details": {}, "content": [{"type": "text", "text": "Hi"}]}], "attachments": {}}]}"""


def test_version_1_is_read_and_written_as_released(store, home):
    (path := home / "v1.json").write_text(VERSION_1)
    assert import_path(store, path).added == 1
    assert json.loads(s.exported([s.only_chat(store)], "json")) == json.loads(VERSION_1)


def test_the_schema_knows_every_field():
    typed = ("options", "options_imported", "comparisons", "restrictions", "waiver", "folder")
    not_exported = ("agent",)  # an imported chat is an ordinary one
    assert {field.name for field in fields(Session)} == {*SESSION_FIELDS, *typed, *not_exported}
    assert {field.name for field in fields(Message)} == {*MESSAGE_FIELDS, "session_id", "record"}


@pytest.mark.parametrize("order", [list, sorted, reversed])
def test_round_trip_is_lossless_in_any_key_order(store, home, order):
    chats = [
        s.rich_chat(),
        s.comparison_chat(),
        s.exchange("\x1b[2J\x9b\u202e\x00\r\\ud83d"),
        s.new_chat("", "e"),
    ]
    document = json.loads(s.exported(chats, "json"))
    assert "options_imported" not in document["sessions"][0]
    path = s.write_json(home / "all.json", {key: document[key] for key in order(document)})
    assert import_path(store, path).summary() == "Added 4 chats."
    for chat in chats:
        for thread in chat.session.threads:
            thread.options_imported = bool(thread.options)
        assert store.chat(store.session(chat.session.id)) == chat
    assert import_path(store, path).unchanged == 4


def test_a_longer_export_moves_the_panes_on(store, home):
    chat = s.comparison_chat()
    store.add_chat(chat)
    pane = chat.session.comparisons[0].panes[1]
    pane.leaf_id = s.add(chat, pane.leaf_id, "user", "More")
    (path := home / "c.json").write_text(s.exported([chat], "json"), "utf-8")
    assert import_path(store, path).extended == 1
    assert s.only_chat(store).session.comparisons == chat.session.comparisons


def test_a_newer_version_is_refused_even_if_it_says_so_last(store, home):
    document = {"sessions": json.loads(VERSION_1)["sessions"], "format": "claude-tui", "version": 2}
    report = import_path(store, s.write_json(home / "c.json", document))
    assert "newer claude-tui" in report.faults[0] and not store.sessions()


@pytest.mark.parametrize(
    ("path", "value", "why"),
    [
        (["id"], "../x", "`id` cannot be"),
        (["updated_at"], 1e18, "`updated_at` cannot be"),
        (["leaf_id"], "gone", "does not match any message"),
        (["options", "geo"], ["eu"], "`geo` cannot be"),
        (["comparison"], {"base_id": None, "winner": 1, "panes": [{}]}, "`winner` cannot be"),
        (["messages", 0, "parent_id"], "m0", "does not come before"),
        (["messages", 1, "id"], "m0", "repeats the ID"),
        (["messages", 1, "usage", "input_tokens"], "9", "`usage` cannot be"),
        (["messages", 1, "details", "response"], None, "`response` cannot be"),
        (["messages", 1, "details", "plots"], [{"name": "a.png"}], "`plots` cannot be"),
        (["messages", 1, "details", "uploads"], {"a": 1}, "`uploads` cannot be"),
        (["messages", 1, "details", "total_s"], -1, "`total_s` cannot be"),
        (["options", "tools"], "files", "`tools` cannot be"),
        (["messages", 0, "content", 0, "sha256"], "00", "is missing or has the wrong size"),
        (["attachments", "00"], "QQ==", "does not match its hash"),
    ],
)
def test_a_wrong_field_fails_its_chat_by_name(store, home, path, value, why):
    document = json.loads(s.exported([s.rich_chat(), s.exchange("Fine")], "json"))
    holder = document["sessions"][0]
    for key in path[:-1]:
        holder = holder[key]
    holder[path[-1]] = value
    report = import_path(store, s.write_json(home / "c.json", document))
    assert (report.added, report.failed) == (1, 1) and why in report.faults[0]
