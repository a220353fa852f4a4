"""Encodings, damage and limits: the rest is spared and the counts are true."""

import copy
import io
import json
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from claude_tui.backends.messages import request_history
from claude_tui.export.formats import FORMATS
from claude_tui.importers import json_stream, limits
from claude_tui.importers.import_chats import import_path
from claude_tui.store import Store, database
from claude_tui.text import repair_unicode_in_json
from tests.importers import misread_by_version_1 as misread
from tests.importers import samples as s


def three(middle):
    return [s.gpt_conversation("1"), middle, s.gpt_conversation("3")]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_encoding_and_crlf_change_nothing(store, home, encoding):
    texts = {
        "c.json": json.dumps([s.claude_conversation()], indent=1, ensure_ascii=False),
        "s.jsonl": "\n".join(json.dumps(line, ensure_ascii=False) for line in s.code_session()),
    }
    members = {name: text.replace("\n", "\r\n").encode(encoding) for name, text in texts.items()}
    assert import_path(store, s.write_zip(home / "e.zip", members)).summary() == "Added 2 chats."
    replies = {s.said(store.chat(session))[1] for session in store.sessions()}
    assert replies == {"Oui. 東京 😀", "Oui. 😀"}


@given(st.lists(st.text('\\u\ud83d\ude00d8"é', max_size=8), max_size=4), st.integers(1, 13))
def test_half_surrogate_pairs_are_replaced_wherever_a_chunk_ends(value, chunk):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(json_stream, "_CHUNK_SIZE", chunk)
        assert json_stream.JsonStream(io.StringIO(json.dumps(value))).read_value() == repair_unicode_in_json(
            value
        )


@pytest.mark.parametrize(
    ("middle", "why"),
    [
        (b'{"title": "Lost"}', "Chat 2 (Lost): It has no"),
        (b'{"title": "Lost", "mapping": 7}', "`mapping` is not"),
        (b"null", "It has no"),
        (b'{"chat_messages": [{"sender": "robot"}]}', "`sender` cannot be 'robot'"),
        (b'{"title": "caf\xe9", "mapping": {}}', "not valid UTF-8"),
        (b"[" * 5000 + b"]" * 5000, "nested deeper than the limit of 100"),
        (b'{"messages": [{"role": "user", "content": [{"type": "text", "text": 1}]}]}', "`text` cannot be 1"),
        (b'{"messages": [{"role": "user", "content": [{"type": "Text"}]}]}', "`type` cannot be 'Text'"),
    ],
    ids=range(8),
)
def test_one_bad_chat_spares_the_rest(store, home, middle, why):
    (path := home / "c.json").write_bytes(json.dumps(three("HERE")).encode().replace(b'"HERE"', middle))
    report = import_path(store, path)
    assert report.summary() == "Added 2 chats, 1 failed." and why in report.faults[0]
    assert import_path(store, path).summary() == "Added 0 chats, 2 unchanged, 1 failed."


def test_empty_chats_are_counted_but_are_no_fault(store, home):
    report = import_path(store, s.write_json(home / "c.json", three(s.claude_conversation(messages=[]))))
    assert (report.summary(), report.ok) == ("Added 2 chats, 1 empty.", True)


@pytest.mark.parametrize(("tail", "why"), [("", "cut off"), ('",, ]', "has invalid JSON on line 1")])
def test_chats_before_the_damage_are_kept(store, home, tail, why):
    whole = json.dumps(three(s.gpt_conversation("2")))
    (path := home / "c.json").write_text(whole[: whole.rindex("Oui")] + tail)
    report = import_path(store, path)
    assert (report.added, report.failed_files, len(store.sessions())) == (2, 1, 2) and why in report.faults[0]


def test_a_cut_off_last_line_is_counted_and_a_damaged_one_is_a_fault(store, home):
    report = import_path(store, s.write_lines(home / "s.jsonl", s.code_session(), '{"type": "us'))
    assert (report.summary(), report.ok) == ("Added 1 chat, skipped 1 line.", True)
    report = import_path(store, s.write_lines(home / "s.jsonl", s.code_session(), "{\n" + "[" * 9999 + "\n"))
    assert report.skipped_lines == 2 and "Line 3: It is not valid" in report.faults[0]
    assert "nested deeper" in report.faults[1]


@pytest.mark.parametrize(
    ("content", "why"),
    [
        (b"", "empty or cut off"),
        (b"Dear diary", "has invalid JSON"),
        (b'{"name": "package"}', "No chats in a supported format"),
        (b"[1, 2]", "No chats in a supported format"),
        (b"[" * 3_000_000, "nested deeper"),
        (b'[{"n": ' + b"9" * 5000 + b"}]", "number"),
        (b'[{"n": 1e99999999999999999999999}]', "number"),
        (b"PK\x03\x04 and no more", "damaged or cut off"),
    ],
    ids=range(8),
)
def test_a_file_without_chats_says_why(store, home, content, why):
    (path := home / "file").write_bytes(content)
    report = import_path(store, path)
    assert report.added == 0 and why in report.faults[0]


def test_a_session_in_a_code_page_names_the_cause(store, home):
    (path := home / "s.jsonl").write_bytes(
        json.dumps(s.code_session()[0], ensure_ascii=False).encode("cp1252")
    )
    assert "Line 1: The text is not valid UTF-8" in import_path(store, path).faults[0]


def test_a_folder_or_archive_without_chats_is_no_success(store, home):
    assert not import_path(store, s.write_zip(home / "e.zip", {"users.json": [{"name": "A"}]})).ok
    assert not import_path(store, home).ok
    assert "No such file" in import_path(store, home / "missing").faults[0]


def test_size_limits(store, home, monkeypatch):
    monkeypatch.setattr(limits, "MAX_CHAT_BYTES", 200_000)
    monkeypatch.setattr(limits, "MAX_BYTES_AT_ANY_RATIO", 100_000)
    report = import_path(store, s.write_json(home / "c.json", three(["x" * 1000] * 400)))
    assert (report.added, report.failed) == (2, 1) and "chat is larger than the limit" in report.faults[0]
    assert (
        "chat is larger than the limit"
        in import_path(store, s.write_json(home / "c.json", ["x" * 900_000])).faults[0]
    )
    assert (
        "unpacks to 2 MB"
        in import_path(store, s.write_zip(home / "e.zip", {"c.json": b" " * 2**21})).faults[0]
    )


def test_a_damaged_member_spares_the_others(store, home):
    path = s.write_zip(
        home / "e.zip", {"a.json": [s.gpt_conversation()], "b.json": [s.claude_conversation()]}
    )
    data = path.read_bytes()
    path.write_bytes(data[:50] + bytes(20) + data[70:])
    report = import_path(store, path)
    assert (report.added, report.failed_files) == (1, 1) and "e.zip/a.json" in report.faults[0]


def test_a_locked_store_is_reported_and_nothing_is_counted(home, monkeypatch):
    monkeypatch.setattr(database, "BUSY_SECONDS", 0.01)
    with closing(Store(home / "h.db")) as store, closing(sqlite3.connect(store.path)) as other:
        other.execute("BEGIN IMMEDIATE")
        report = import_path(store, s.write_json(home / "c.json", [s.gpt_conversation()]))
    assert report.added == 0 and "locked" in report.faults[0]


def test_two_threads_add_each_chat_once_and_progress_rises(store, home):
    path = s.write_json(home / "c.json", [s.gpt_conversation(str(n)) for n in range(400)])
    shares = []
    with ThreadPoolExecutor(2) as pool:
        reports = list(pool.map(lambda progress: import_path(store, path, progress), [shares.append, None]))
    assert sum(reports[1:], reports[0]).summary() == "Added 400 chats, 400 unchanged."
    assert shares == sorted(shares) and 0 < shares[0] < 1 and shares[-1] == 1


def places(value):
    for key in value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ():
        yield value, key
        yield from places(value[key])


JUNK = [None, True, -1, 1.5, 10**30, 1e300, "", "x", "\x1b\ud83d", [], [[]], [{}], ["x"], {}, {"type": []}]


def documents():
    from tests.importers.test_other_programs import parallel_tools

    return {
        "chat.json": json.loads(s.exported([s.rich_chat()], "json")),
        "comparison.json": json.loads(s.exported([s.comparison_chat()], "json")),
        "others.json": [s.claude_conversation(), s.gpt_conversation(), s.request_body()],
        "session.jsonl": parallel_tools(),
        "canvas.json": [misread.canvas_chat(), misread.research_chat(), misread.drafts_chat()],
        "steered.jsonl": misread.steered_session("x"),
    }


@pytest.mark.parametrize("name", documents())
def test_no_value_of_the_wrong_type_can_crash_a_reader(store, home, name):
    original = documents()[name]

    @settings(max_examples=60)
    @given(st.randoms(use_true_random=False), st.sampled_from(JUNK))
    def spoil(chance, junk):
        document = copy.deepcopy(original)
        holder, key = chance.choice(list(places(document)))
        holder[key] = junk
        read_every_way(store, (s.write_lines if name.endswith("l") else s.write_json)(home / name, document))

    spoil()


def read_every_way(store, path):
    with store.transaction() as connection:
        for table in ("messages", "blob_uses", "sessions"):
            connection.execute(f"DELETE FROM {table}")
        import_path(store, path)
    for chat in map(store.chat, store.sessions()):
        request_history.build_history(
            s.on_show(chat), request_history.RequestContext("anthropic"), chat.blobs.get
        )
        for format in FORMATS:
            s.exported([chat], format, thinking=True, tools=True)


def test_long_runs_of_digits_in_a_string_are_kept():
    value = ["\u1234" + "3141592653" * 900]
    assert json_stream.JsonStream(io.StringIO(json.dumps(value))).read_value() == value
