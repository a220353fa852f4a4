import codecs
import random
import struct
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from claude_tui.attachments.text_decoder import DecodedText, decode_text
from claude_tui.errors import UsageError

UNICODE = ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]


@pytest.mark.parametrize("encoding", UNICODE)
@pytest.mark.parametrize(
    "text", ["a\n", "def f():\n\treturn 'café 🙂'\n", "Привет, мир\nПока\n", "今日は良い天気ですね。\n一\n"]
)
def test_unicode_in_any_form_gives_the_clean_text(text, encoding, monkeypatch):
    monkeypatch.setitem(sys.modules, "charset_normalizer", None)
    for mark in ("", "\ufeff"):
        for newline in ("\n", "\r\n", "\r", "\r\r\n"):
            decoded = decode_text((mark + text.replace("\n", newline)).encode(encoding), "a")
            assert decoded.text == text
            assert not decoded.note or not (mark or text.isascii())


@pytest.mark.parametrize(
    "text", ["Заметки\nСегодня хорошая погода.\n", "id,name\n1,Ada\n", "id,name\n1,Alan\n"]
)
def test_a_stray_nul_is_not_taken_for_utf16(text):
    for data in (text.encode() + b"\0", text.encode()[:-1] + b"\0\n"):
        assert decode_text(data, "a") == DecodedText(text, "1 NUL byte removed")


@pytest.mark.parametrize(
    ("text", "encoding", "label"),
    [
        ("café", "cp1252", "Windows-1252"),
        ("Größe: 5 m², 20 €\n", "cp1252", "Windows-1252"),
        ("¿Mañana? Sí.\n", "cp1252", "Windows-1252"),
        ("It’s “fine” – really…\n", "cp1252", "Windows-1252"),
        ("name;city\nZoë;São Paulo\nSøren;Århus\nFrançois;Köln\n", "cp1252", "Windows-1252"),
        ("x = 1\n" * 5000 + "# déjà vu\n", "cp1252", "Windows-1252"),
        ("Привет, мир\n", "cp1251", "Windows-1251"),
        ("x = 1  # счётчик попыток, который растёт после каждой ошибки\n", "cp1251", "Windows-1251"),
        ("Привет, мир\n", "koi8-r", "KOI8"),
        ("Zażółć gęślą jaźń\n", "cp1250", "Windows-1250"),
        ("こんにちは、世界\n", "shift_jis", "Shift-JIS"),
        ("名前,住所\n山田太郎,東京都\n", "shift_jis", "Shift-JIS"),
        ("今日は良い天気ですね。" * 500, "shift_jis", "Shift-JIS"),
        ("こんにちは\n", "iso2022_jp", "ISO-2022-JP"),
        ("Привет, 世界\n", "shift_jis", "Shift-JIS"),
        ("你好，世界\n", "gbk", "GBK"),
        ("姓名,城市\n张伟,北京\n", "gbk", "GBK"),
    ],
    ids=lambda value: ascii(value[:12]),
)
def test_a_code_page_is_read_and_named(text, encoding, label):
    decoded = decode_text(text.encode(encoding), "a")
    assert decoded.text == text
    assert label in decoded.note


@pytest.mark.parametrize(
    "header", ["# -*- coding: iso-8859-15 -*-", '<?xml version="1.0" encoding="ISO-8859-15"?>']
)
def test_a_declared_encoding_beats_a_guess(header):
    decoded = decode_text(f"{header}\n5 €".encode("iso8859-15"), "a")
    assert decoded.text.endswith("5 €") and "declares" in decoded.note


@pytest.mark.parametrize("declared", ["utf-8", "utf-16", "hex", "cp037", "unicode_escape", "nonsense"])
def test_a_false_declaration_is_ignored(declared):
    text = f"# coding: {declared}\ncafé\n"
    assert decode_text(text.encode("cp1252"), "a").text == text


def test_damage_to_unicode_is_repaired_and_reported():
    note = "1 unreadable character replaced"
    assert decode_text("déjà vu ".encode() + b"\xff", "a") == DecodedText("déjà vu \ufffd", note)
    assert decode_text(codecs.BOM_UTF16_LE + b"a\0\x3d\xd8b\0", "a") == DecodedText("a\ufffdb", note)


@pytest.mark.parametrize("text", ["", "\x1b[31mred\x1b[0m\n\x1b[1mb\x1b[0m", "page\fpage", "a\u2028b"])
def test_controls_that_text_may_hold_are_kept(text):
    assert decode_text(text.encode(), "a") == DecodedText(text)


@pytest.mark.parametrize(
    "data",
    [
        bytes(100),
        bytes(range(256)),
        b"SQLite format 3\0" + bytes(100),
        struct.pack("<200h", *range(200)),
        struct.pack("<200i", *range(200)),
        random.Random(1).randbytes(4000),
        random.Random(1).randbytes(4000).replace(b"\0", b"a"),
        codecs.BOM_UTF16_LE + random.Random(1).randbytes(4000),
        b"name.txt".ljust(512, b"\0") + b"a file in a tar archive\n" * 1000,
    ],
    ids=lambda data: str(len(data)),
)
def test_binary_is_refused(data):
    with pytest.raises(UsageError, match=r"a\.bin holds binary data"):
        decode_text(data, "a.bin")


@given(st.binary(max_size=60))
def test_any_bytes_give_sendable_text_or_a_refusal(data):
    try:
        text = decode_text(data, "a").text
    except UsageError:
        return
    assert b"\r" not in text.encode() and "\0" not in text
