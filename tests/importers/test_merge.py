"""Importing again mends what the first release imported, around the user's own work.

That release imported `misread.write_all` into the frozen database. There, the chat `renamed` got a title,
and `continued` (kept to the US), `followed` and `research` each got a further turn.
"""

import shutil
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest

from claude_tui.config.paths import Paths
from claude_tui.importers.import_chats import import_path
from claude_tui.model.message import new_prompt
from claude_tui.model.session import Comparison, Pane
from claude_tui.store import Store, search
from tests.importers import misread_by_version_1 as misread
from tests.importers import samples as s
from tests.importers.samples import code_line, on_show, said

FROZEN = Path(__file__).parents[1] / "released/1/imported/history.db"
IDS = {
    "continued": "c9f381a3443c",
    "canvas": "c2245fb59a9f",
    "research": "a7b3221f12cf",
    "drafts": "a3ae324b4cf0",
    "followed": "38cd2159869f",
    "plain": "f0d94853464d",
    "renamed": "32347bf126e0",
    "strayed": "c6fcf897a163",
}


@pytest.fixture
def old(home):
    Paths.find().data.mkdir()
    shutil.copy(FROZEN, Paths.find().database)
    with closing(Store(Paths.find().database)) as opened:
        yield opened


@pytest.fixture
def exports(home):
    return misread.write_all(home / "exports")


def chat_of(store, name):
    return store.chat(store.session(IDS[name]))


def words(chat):
    return [" ".join(each.split()) for each in said(chat) if each]


def everything(store):
    return [[tuple(row) for row in store.rows(f"SELECT * FROM {name}")] for name in ("sessions", "messages")]


def test_mended_chats_are_what_a_new_import_gives(old, exports, home):
    assert import_path(old, exports).summary() == "Added 0 chats, repaired 8, 1 empty."
    with closing(Store(home / "new.db")) as new:
        import_path(new, exports)
        for name in ("plain", "strayed", "canvas", "drafts"):
            mended, fresh = chat_of(old, name), chat_of(new, name)
            assert {each.id: each for each in mended.messages} == {each.id: each for each in fresh.messages}
            assert mended.session == replace(fresh.session, created_at=mended.session.created_at)
    assert words(chat_of(old, "plain")) == [
        "/model opus",
        "Fix the plain kiln",
        "Use kelvin",
        "**Plan** 1. Convert the gauge",
        "Keep the dial",
        "Converted.",
        "And the fan",
    ]
    strayed = chat_of(old, "strayed")
    assert (strayed.session.title, said(strayed)[-1]) == ("Choosing a glaze", "Cone ten.")


def test_a_third_import_changes_nothing(old, exports):
    import_path(old, exports)
    before = everything(old)
    assert import_path(old, exports).summary() == "Added 0 chats, 8 unchanged, 1 empty."
    assert everything(old) == before


def test_the_users_own_work_stays(old, exports):
    old.set_pinned(IDS["renamed"], True)
    before = {name: chat_of(old, name) for name in ("continued", "followed", "research")}
    import_path(old, exports)
    renamed = old.session(IDS["renamed"])
    assert (renamed.title, renamed.pinned) == ("My own title", True)
    for name, was in before.items():
        now = chat_of(old, name)
        assert replace(now.session, title="") == replace(was.session, title="")
        own, own_before = on_show(now)[-2:], on_show(was)[-2:]
        assert [replace(each, parent_id=None) for each in own] == [
            replace(each, parent_id=None) for each in own_before
        ]
    continued = chat_of(old, "continued")
    assert (continued.session.title, continued.session.restrictions.geo) == ("Fix the continued kiln", "us")
    assert words(continued)[-4:-1] == ["Converted.", "And the fan", "Going on"]
    assert words(chat_of(old, "followed"))[:-1] == ["Glaze?", "Celadon.", "Stray", "Going on"]
    assert words(chat_of(old, "research"))[:-1] == ["Look into clay", "Started.", "# Stoneware", "Going on"]


def test_search_finds_what_was_missing_and_not_what_is_gone(old, exports):
    assert search.search(old, "ide_opened_file") and not search.search(old, "kelvin")
    import_path(old, exports)
    assert not search.search(old, "ide_opened_file") and not search.search(old, "task-notification")
    for word, chats in {"kelvin": 3, "Converted": 3, "Celadon": 2, "porcelain": 1, "bisque": 1}.items():
        assert [word in hit.snippet for hit in search.search(old, word)] == [True] * chats
    rows = [old.rows(f"SELECT rowid FROM {table} ORDER BY 1") for table in ("search", "messages")]
    assert [row[0] for row in rows[0]] == [row[0] for row in rows[1]]


def test_a_mended_chat_goes_on_and_survives_a_backup(old, exports, bench, api, home):
    import_path(old, exports)
    request = bench.sent("--session", IDS["continued"])
    assert request.body["inference_geo"] == "us" and b"Use kelvin" in request.raw
    assert b"ide_opened_file" not in request.raw
    (backup := home / "backup.json").write_text(s.exported(map(old.chat, old.sessions()), "json"), "utf-8")
    with closing(Store(home / "new.db")) as new:
        assert import_path(new, backup).summary() == "Added 8 chats."


def test_an_old_backup_does_not_undo_a_mended_message(old, exports, home):
    (backup := home / "backup.json").write_text(s.exported([chat_of(old, "canvas")], "json"), "utf-8")
    import_path(old, exports)
    assert import_path(old, backup).unchanged == 1 and "O porcelain" in said(chat_of(old, "canvas"))[1]


def test_a_branch_that_the_user_chose_stays_on_show(old, exports):
    chat = chat_of(old, "strayed")
    chosen = next(each.id for each in chat.messages if each.text == "Celadon.")
    old.save_changes(chat.session, replace(chat.session, leaf_id=chosen))
    import_path(old, exports)
    assert said(chat_of(old, "strayed")) == ["Glaze?", "Celadon."]


def test_a_comparison_moves_off_a_message_that_goes(old, exports):
    session = old.session(IDS["plain"])
    old.save_message(prompt := new_prompt(session.id, session.leaf_id, "Which?"))
    panes = [Pane(label="a", leaf_id=prompt.id), Pane(label="b", leaf_id=session.leaf_id)]
    old.save_changes(session, replace(session, comparisons=[Comparison(session.leaf_id, panes)]))
    import_path(old, exports)
    chat = chat_of(old, "plain")
    by_id, (comparison,) = {each.id: each for each in chat.messages}, chat.session.comparisons
    assert by_id[comparison.base_id].text == "And the fan"
    assert by_id[prompt.id].parent_id == comparison.panes[1].leaf_id == comparison.base_id


def test_a_window_that_was_open_may_go_on_from_a_message_that_went(old, exports):
    stale = old.session(IDS["plain"])
    import_path(old, exports)
    old.save_message(prompt := new_prompt(stale.id, stale.leaf_id, "Still here"))
    old.save_changes(stale, replace(stale, leaf_id=prompt.id))
    assert words(chat_of(old, "plain"))[-2:] == ["And the fan", "Still here"]


def test_copies_that_each_hold_a_part_settle(store, home):
    lines = misread.steered_session("x")[:-2]
    (folder := home / "exports").mkdir()
    s.write_lines(folder / "1.jsonl", [line for line in lines if line["type"] != "attachment"])
    more = code_line("more", "x-a3", "user", "Half a pair \ud83d", 30)
    resumed = [line for line in lines if line["type"] in ("user", "assistant")]
    s.write_lines(folder / "2.jsonl", [*resumed, more])
    import_path(store, folder)
    assert import_path(store, folder).summary() == "Added 0 chats, 2 unchanged."
    shown = words(s.only_chat(store))
    assert (shown.count("Use kelvin"), shown[-1]) == (1, "Half a pair \ufffd")


def test_an_earlier_export_does_not_cut_a_reply_short(store, home):
    for reply in ("Oui", "Oui, merci", "Oui"):
        record = s.gpt_conversation(b=s.gpt_node("root", "assistant", reply, 2))
        import_path(store, s.write_json(home / "c.json", [record]))
    assert said(s.only_chat(store)) == ["Oui, merci"]
