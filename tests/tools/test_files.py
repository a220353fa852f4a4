import asyncio
import os
import re

import pytest
from PIL import Image

from claude_tui.tools.files import file_tools, list_and_search, permissions, read_file


@pytest.fixture
def root(tmp_path):
    contents = {
        "project/notes.txt": "one\nTwo (a.*b)\nthree\n",
        "project/src/main.py": "two = 2\n",
        "project/.env": "two=hidden\n",
        "project/.git/config": "two\n",
        "project/node_modules/x.js": "two\n",
        "project/data.bin": "two\0\0\0\1",
        "project-private/secret.txt": "two classified\n",
    }
    for name, text in contents.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(text.encode())
    return tmp_path / "project"


def call(root, name, *, fails=False, **arguments):
    tool = next(tool for tool in file_tools(root) if tool.name == name)
    output = asyncio.run(tool.run(arguments))
    assert output.is_error == fails, output
    (block,) = output.content
    return re.sub(r"\n\[Left out .*", "", block["text"]) if "text" in block else block


def link(path, target):
    try:
        path.symlink_to(target)
    except OSError:
        pytest.skip("this account cannot make links")


def test_read_numbers_lines_and_pages(root):
    assert call(root, "read_file", path=str(root / "src/main.py")) == "1\ttwo = 2"
    assert call(root, "read_file", path="notes.txt", offset=2, limit=1) == (
        "2\tTwo (a.*b)\n[Cut after line 2 of 3. Continue with offset=3.]"
    )


def test_following_the_pages_gives_the_whole_file(root, monkeypatch):
    monkeypatch.setattr(read_file, "MAX_OUTPUT_CHARS", 50)
    lines = ["short", "0123456789" * 17, *(f"line {n}" for n in range(20))]
    (root / "long.txt").write_text("\n".join(lines))
    seen, position = "", {}
    while True:
        page = call(root, "read_file", path="long.txt", **position)
        assert len(page) < 130
        seen += "".join(re.findall(r"(?m)^\d+\t(.*)", page))
        if not (position := {key: int(value) for key, value in re.findall(r"(\w+)=(\d+)", page)}):
            break
    assert seen == "".join(lines)


def test_read_takes_code_pages_images_and_empty_files(root):
    (root / "old.txt").write_bytes("café\r\n".encode("cp1252"))
    assert re.fullmatch(r"\[.*Windows-1252.*\]\n1\tcafé", call(root, "read_file", path="old.txt"))
    assert "old.txt:1: café" in call(root, "search_files", query="CAFÉ")
    Image.new("RGB", (4, 4)).save(root / "a.png")
    assert call(root, "read_file", path="a.png")["source"]["media_type"] == "image/png"
    (root / "empty").touch()
    assert "is empty" in call(root, "read_file", path="empty")


def test_list(root):
    assert call(root, "list_files", path="src") == "src/main.py\t8 B"
    assert "src/" in call(root, "list_files").split("\n")
    deep = call(root, "list_files", recursive=True)
    assert "src/main.py" in deep and ".git" not in deep and "config" not in deep and "x.js" not in deep
    assert call(root, "list_files", glob="src/**/*.py") == "src/main.py\t8 B"
    assert call(root, "list_files", glob="*.rs") == "[No files.]"


def test_search_is_literal_and_skips_what_is_hidden_or_binary(root):
    assert call(root, "search_files", query="two") == "notes.txt:2: Two (a.*b)\nsrc/main.py:1: two = 2"
    assert call(root, "search_files", query="two", case_sensitive=True) == "src/main.py:1: two = 2"
    assert call(root, "search_files", query="two", glob="*.py") == "src/main.py:1: two = 2"
    assert call(root, "search_files", query="(a.*") == "notes.txt:2: Two (a.*b)"
    assert call(root, "search_files", query="t.o") == "[No matches.]"
    assert call(root, "search_files", query="two", path=".env") == ".env:1: two=hidden"


def test_output_and_time_are_bounded(root, monkeypatch):
    (root / "many.txt").write_text("hit\n" * 1000 + "x" * 9000 + "needle" + "x" * 9000)
    assert "[Cut after 200 results" in call(root, "search_files", query="hit")
    assert re.fullmatch(r"many.txt:1001: …x{80}needlex{154}…", call(root, "search_files", query="needle"))
    monkeypatch.setattr(list_and_search, "MAX_LIST_ENTRIES", 2)
    assert "[Cut after 2 results" in call(root, "list_files")
    monkeypatch.setattr(permissions, "MAX_FILE_BYTES", 1000)
    assert "the limit is 1 kB" in call(root, "read_file", path="many.txt", fails=True)
    assert "Skipped 1 path" in call(root, "search_files", query="hit")
    monkeypatch.setattr(list_and_search, "MAX_WALK_SECONDS", 0)
    assert "[Cut after 0 s" in call(root, "search_files", query="two")


@pytest.mark.parametrize("name", ["read_file", "list_files", "search_files"])
def test_there_is_no_way_out(root, name):
    outside = root.with_name("project-private")
    link(root / "folder", outside)
    link(root / "file", outside / "secret.txt")
    link(root / "loop", root / "loop")
    extra = {"query": "two"} if name == "search_files" else {}
    ways = ["..", "../project-private/secret.txt", "../missing", "src/../..", str(outside / "secret.txt")]
    for path in [*ways, "folder", "folder/secret.txt", "folder/..", "file"]:
        assert "outside the working directory" in call(root, name, path=path, fails=True, **extra)
    for path in ["loop", "loop/../file", "loop/../folder", "loop/../folder/secret.txt"]:
        call(root, name, path=path, fails=True, **extra)


def test_walks_follow_no_link_out_or_in_a_circle(root):
    outside = root.with_name("project-private")
    link(root / "folder", outside)
    link(root / "file", outside / "secret.txt")
    link(root / "src/up", root)
    link(root / "loop", root / "loop")
    link(root / "alias", root / "notes.txt")
    listed = call(root, "list_files", recursive=True)
    assert "secret" not in listed and "up/src" not in listed and "file\t(out of reach)" in listed
    assert "classified" not in call(root, "search_files", query="two")
    assert call(root, "read_file", path="alias").startswith("1\tone")


def test_the_root_may_itself_be_a_link(root):
    link(root.with_name("shortcut"), root)
    assert call(root.with_name("shortcut"), "read_file", path="src/main.py") == "1\ttwo = 2"


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="no FIFOs here")
def test_a_fifo_blocks_nothing(root):
    os.mkfifo(root / "pipe")
    assert "pipe, socket or device" in call(root, "read_file", path="pipe", fails=True)
    assert "main.py" in call(root, "search_files", query="two")


@pytest.mark.parametrize(
    ("name", "arguments", "reason"),
    [
        ("read_file", {}, "`path` is required"),
        ("read_file", {"path": 3}, "type string"),
        ("read_file", {"file": "a"}, "no argument `file`"),
        ("read_file", {"path": "notes.txt", "offset": True}, "type integer"),
        ("read_file", {"path": "notes.txt", "limit": 0}, "1 or more"),
        ("read_file", {"path": "notes.txt", "offset": 9}, "only 3 lines"),
        ("read_file", {"path": "a\0b"}, "path"),
        ("read_file", {"path": "\ud83d"}, "path"),
        ("read_file", {"path": "x" * 5000}, "x"),
        ("read_file", {"path": "missing"}, "does not exist"),
        ("read_file", {"path": "src"}, "is a folder"),
        ("read_file", {"path": "data.bin"}, "binary"),
        ("list_files", {"path": "missing"}, "Could not read"),
        ("list_files", {"path": "notes.txt"}, "Could not read"),
        ("search_files", {"query": ""}, "`query` is required"),
        ("search_files", {"query": "a\nb"}, "one line"),
        ("search_files", {"query": "a", "path": "missing"}, "does not exist"),
    ],
)
def test_bad_arguments_give_an_error_output(root, name, arguments, reason):
    assert reason in call(root, name, fails=True, **arguments)
