"""The files that a prompt names."""

import shlex
import sys
from pathlib import Path

import pytest

from claude_tui.attachments import mentions
from claude_tui.attachments.mentions import candidate_paths, complete_path, dropped_paths, find_mentions
from claude_tui.attachments.typed_paths import is_existing_path

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX files")


@pytest.fixture
def folder(home):
    for name in ["a.txt", "my café (1).png", "it's.md", "src/main.py", "src/Makefile", ".env", "b(1)"]:
        (home / name).parent.mkdir(exist_ok=True)
        (home / name).touch()
    return home


@pytest.mark.parametrize(
    "spell",
    [
        str,
        Path.as_uri,
        lambda path: path.as_uri().replace("file://", "file://localhost"),
        lambda path: f'"{path}"',
        lambda path: shlex.quote(str(path)),
        lambda path: "".join(char if char.isalnum() or char == "/" else f"\\{char}" for char in str(path)),
    ],
)
def test_dropped_files_in_each_terminals_spelling(folder, spell):
    paths = [folder / "my café (1).png", folder / "it's.md", folder / "a.txt"]
    assert dropped_paths(spell(paths[0]) + " ") == paths[:1]
    for separator in (" ", "\n", "\r\n", "\r"):
        assert dropped_paths(separator.join(map(spell, paths))) == paths


@posix
def test_windows_paths_are_found_under_wsl(tmp_path, monkeypatch):
    monkeypatch.setattr(mentions, "_WSL_DRIVES", tmp_path)
    path = tmp_path / "c/My Files/it's.txt"
    path.parent.mkdir(parents=True)
    path.touch()
    for pasted in [
        r'''"C:\My Files\it's.txt"''',
        r"& 'C:\My Files\it''s.txt'",
        "file:///C:/My%20Files/it's.txt",
    ]:
        assert dropped_paths(pasted) == [path]


def test_any_other_paste_is_text(folder):
    real = folder / "a.txt"
    others = [
        "",
        " \n",
        "a.txt",
        str(folder),
        f"see {real}",
        f"{real}\nthanks",
        f"{real} {real}x",
        f"'{real}",
    ]
    for pasted in [*others, "/" + "x" * 5000, "/a\0b", "~nobody-at-all/a", "/\ud83d", "word " * 100_000]:
        assert dropped_paths(pasted) == []


@pytest.mark.parametrize(
    ("prompt", "names"),
    [
        ("@a.txt and @src/main.py, then @a.txt again", ["a.txt", "src/main.py"]),
        ('see @"my café (1).png".', ["my café (1).png"]),
        (r"see @my\ café\ (1).png", ["my café (1).png"]),
        ("(@a.txt)? @b(1). @it's.md", ["a.txt", "b(1)", "it's.md"]),
        ("@a.txt's first line", ["a.txt"]),
        ("请看，@a.txt，谢谢", ["a.txt"]),
        ("@~/a.txt", ["~/a.txt"]),
        ('@a.txt:10-40, @"it\'s.md":3 @src @src/*.py.', ["a.txt:10-40", "it's.md:3", "src", "src/*.py"]),
        ("**ask @bob** or @ann?", []),
        ("me@a.txt @property @ @missing.txt @... @~nobody-at-all", []),
        ("`see @a.txt ` and ``a ` @a.txt ``", []),
        ("a stray ` here\n\n@a.txt and ` there", ["a.txt"]),
        ("```py\n@a.txt\n```\n@src/main.py", ["src/main.py"]),
        ("````\n```\n@a.txt\n````\n~~~\n@a.txt", []),
        ("```code``` @a.txt", ["a.txt"]),
    ],
)
def test_mentions(folder, prompt, names):
    named = (
        next((name for name, _ in candidate_paths(each) if is_existing_path(name, folder)), None)
        for each in find_mentions(prompt)
    )
    assert list(filter(None, named)) == names


@pytest.mark.parametrize(
    ("prefix", "expected"),
    [
        ("", ["a.txt", "b(1)", "it's.md", "my café (1).png", "src/"]),
        ("s", ["src/"]),
        ("src/ma", ["src/main.py", "src/Makefile"]),
        ("src/Ma", ["src/Makefile", "src/main.py"]),
        (".", [".env"]),
        ("~", ["~/"]),
        ("~/a", ["~/a.txt"]),
        ("missing/", []),
        ("a.txt/", []),
        ("\0/", []),
    ],
)
def test_completion(folder, prefix, expected):
    assert complete_path(prefix, folder) == expected


def test_completion_is_bounded(folder, monkeypatch):
    assert complete_path("", folder, limit=2) == ["a.txt", "b(1)"]
    monkeypatch.setattr(mentions, "_COMPLETION_SECONDS", -1)
    assert len(complete_path("", folder)) <= 1
