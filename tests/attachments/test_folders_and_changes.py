"""Lines, folders, globs, notebooks and changes, as they reach the model."""

import base64
import io
import json
import os
import re
import subprocess

import pytest
from PIL import Image
from PIL.ExifTags import Base
from PIL.PngImagePlugin import PngInfo

from claude_tui.attachments.git_changes import read_changes
from claude_tui.errors import UsageError
from tests.attachments.test_file_loader import attach, saved
from tests.support.cli import run_cli
from tests.support.projects import PRIVATE_KEY, commit, git, needs_git, plant
from tests.support.server import API_KEY


@pytest.fixture
def project(home, api, monkeypatch):
    files = {
        ".gitignore": "*.log\nsrc/gen/\n",
        "src/a.py": "".join(f"line {number}\n" for number in range(1, 51)),
        "src/old.txt": "un café crème\r\n".encode("utf-16"),
        "src/deep/b.py": "b = 2\n",
        "src/[id].tsx": "page\n",
        "src/.env": "HIDDEN=1",
        "src/deploy.json": json.dumps({"HIDDEN": PRIVATE_KEY}),
        "src/conf.py": f"HIDDEN = '{API_KEY}'",
        "secrets/db.txt": "HIDDEN",
        "src/run.log": "HIDDEN",
        "src/gen/c.py": "HIDDEN",
        "src/logo.png": saved(Image.new("RGB", (2, 2)), "PNG"),
    }
    monkeypatch.chdir(plant(home / "project", files))
    return home / "project"


def sent(api, *names):
    result = run_cli("ask", "--no-stdin", *(word for name in names for word in ("--attach", name)), "hi")
    assert result.status == 0, result.err
    return api.calls[-1].body["messages"][0]["content"][:-1], result.err


def files_in(blocks):
    return re.findall(r'<file name="(.*)">', "\n".join(block["text"] for block in blocks))


def test_a_folder_is_a_tree_and_its_text_files(api, project):
    if os.name == "posix":
        (project / "src/away").symlink_to(plant(project.parent, {"outside": "HIDDEN"}) / "outside")
        (project / "src/alias").symlink_to(".env")
        os.mkfifo(project / "src/pipe")
    (block,), said = sent(api, "src")
    assert files_in([block]) == ["src/[id].tsx", "src/a.py", "src/deep/b.py", "src/old.txt"]
    assert "HIDDEN" not in block["text"] and "un café crème\n</file>" in block["text"]
    assert "\n  deep/\n    b.py\n" in block["text"] and "  gen/ (left out: ignored)" in block["text"]
    assert all(name in said for name in ("src/.env", "deploy.json", "conf.py", "run.log", "gen/", "logo.png"))


@pytest.mark.parametrize(
    ("typed", "names"),
    [
        ("src/*.py", ["src/a.py"]),
        ("**/*.py", ["src/a.py", "src/deep/b.py"]),
        ("./src/**/{b.py,*.txt}", ["src/deep/b.py", "src/old.txt"]),
        ("src/[id].tsx", ["src/[id].tsx"]),
        ("src/gen", ["src/gen/c.py"]),
        ("src/.env", ["src/.env"]),
        ("src/a.py:49-", ["src/a.py:49-50"]),
        ("src/a.py:7", ["src/a.py:7"]),
    ],
)
def test_what_a_name_stands_for(api, project, typed, names):
    assert files_in(sent(api, typed)[0]) == names


def test_lines_are_counted_from_one_and_include_the_last(api, project):
    (block,), _ = sent(api, "src/a.py:10-12")
    assert re.findall(r"line (\d+)", block["text"]) == ["10", "11", "12"]


@pytest.mark.parametrize(
    ("typed", "said"),
    [
        ("src/a.py:51-60", "only 50 lines"),
        ("src/a.py:9-3", "no lines 9 to 3"),
        ("src/logo.png:1", "not text"),
        ("src/*.rs", "No file matches"),
        ("src/*.log", "left out src/run.log (ignored)"),
        ("secrets", "left out secrets/db.txt (looks secret)"),
        ("nowhere/*", "nowhere"),
    ],
)
def test_what_cannot_be_sent_says_why(bench, project, typed, said):
    assert said in bench.refused("--attach", typed)


def test_past_the_context_the_largest_files_are_named(bench, project):
    plant(project, {"src/big.txt": "1,2\n" * 150_000, "src/deep/large.sql": "go;\n" * 100_000})
    plant(project, {"data/more.csv": "3,4\n" * 120_000, "src/huge.bin": b"\0\1" * 3_000_000})
    model = ("--model", "claude-haiku-4-5")
    assert "Largest: src/big.txt (600 kB), src/deep/large.sql (400 kB)" in bench.refused(
        *model, "--attach", "src"
    )
    assert "Largest: data/ (480.1 kB), src/deep/" in bench.refused(
        *model, "--attach", "src/deep", "--attach", "data"
    )


def test_a_notebook_is_its_cells_with_plots_as_images(api, project):
    plot = base64.b64encode(saved(Image.effect_noise((200, 200), 90), "PNG")).decode()
    outputs = [
        {"output_type": "stream", "text": ["10%\r", "100%\n"]},
        {"output_type": "error", "ename": "E", "traceback": ["\x1b[31mKeyError\x1b[0m", "here"]},
        *[{"output_type": "display_data", "data": {"image/png": plot, "text/plain": ["<Figure>"]}}] * 12,
    ]
    cells = [
        {"cell_type": "markdown", "source": f"# Title ![](data:image/png;base64,{plot})"},
        {"cell_type": "code", "source": ["x = 1\n", "plot(x)"], "outputs": outputs},
    ]
    plant(project, {"nb/study.ipynb": json.dumps({"cells": cells}), "broken.ipynb": "<<<<<<< HEAD"})
    (text, label, image, *more), said = sent(api, "nb/study.ipynb")
    assert all(words in text["text"] for words in ("# Title", "x = 1\nplot(x)", "\n100%\n", "KeyError\nhere"))
    assert len(text["text"]) < 2000 and "[Image: plot 1 in cell 2]" in text["text"]
    assert "plot 1 in cell 2" in label["text"] and image["source"]["data"] == plot
    assert len(more) == 18 and "2 images mentioned but not sent" in said
    assert len(sent(api, "nb")[0][0]["text"]) < 2000
    assert "<<<<<<< HEAD" in sent(api, "broken.ipynb")[0][0]["text"]


@pytest.mark.parametrize("kind", ["JPEG", "PNG", "WEBP"])
def test_a_small_photo_goes_upright_and_without_metadata(kind):
    exif = Image.Exif()
    exif[Base.Orientation], exif[Base.Make], exif[Base.GPSInfo] = (
        6,
        "CameraMaker",
        {1: "N", 2: (59.0, 54.0, 0.0)},
    )
    attachment = attach(saved(Image.new("RGB", (40, 20)), kind, exif=exif))
    image = Image.open(io.BytesIO(attachment.data))
    assert image.size == (20, 40) and not image.getexif() and b"CameraMaker" not in attachment.data
    assert attachment.note.startswith("rotated upright, GPS location removed")


def test_a_png_loses_its_text_and_survives_a_bad_checksum_in_it():
    (about := PngInfo()).add_text("Author", "a private name")
    picture = Image.effect_noise((20, 20), 90).convert("RGB")
    sound = saved(picture, "PNG", pnginfo=about)
    for data in (sound, sound.replace(b"private", b"privatE")):
        attachment = attach(data)
        assert b"privat" not in attachment.data
        assert Image.open(io.BytesIO(attachment.data)).tobytes() == picture.tobytes()
        assert ("re-encoded" in attachment.note) == (data != sound)


def changes(folder, revision="", limit=10**6):
    return read_changes(folder, revision, limit).data.decode()


@needs_git
def test_changes_are_staged_unstaged_and_new_files_but_no_secrets(home):
    root = home / "repo"
    commit(
        root, {"a.py": "one\n", "sub/b.py": "two\n", ".env": "A=1\n", ".gitignore": "*.log\n"}, "The first"
    )
    with pytest.raises(UsageError, match="no uncommitted changes"):
        changes(root)
    plant(
        root, {"a.py": "staged\n", "sub/b.py": "déjà vu, très sûr\n".encode("cp1252"), ".env": "A=HIDDEN\n"}
    )
    plant(root, {"new é.py": "fresh\n", "x.log": "HIDDEN", "tls.key": "HIDDEN", "k.txt": PRIVATE_KEY})
    plant(root, {".ignore": "*.csv", "big.csv": "HIDDEN", "node_modules/a/b.js": "HIDDEN"})
    git(root, "add", "a.py", "k.txt")
    text = changes(root / "sub")
    assert all(
        line in text for line in ("-one\n+staged\n", "+déjà vu", "+++ b/new é.py\n@@ -0,0 +1,1 @@\n+fresh")
    )
    assert "HIDDEN" not in text and "AAAA" not in text
    assert all(f"Left out (looks secret): {name}" in text for name in (".env", "tls.key", "k.txt"))
    git(root, "commit", "-qm", "The second")
    assert "The first" in changes(root, "HEAD~1") and "A=1" not in changes(root, "HEAD~1")
    assert "+staged" in changes(root, "HEAD~1..HEAD") and "fresh" not in changes(root, "HEAD")
    with pytest.raises(UsageError, match=r"Largest: sub/b\.py"):
        changes(root, limit=100)
    for revision, said in [
        ("--output=x", "not a valid git revision"),
        ("nope", "no commit nope"),
        ("a..b", "a..b"),
    ]:
        with pytest.raises(UsageError, match=said):
            changes(root, revision)


@needs_git
def test_changes_before_the_first_commit_and_outside_a_repository(home):
    root = plant(home / "repo", {"a.py": "one\n"})
    with pytest.raises(UsageError, match="not a git repository"):
        changes(root)
    git(root, "init", "-q")
    git(root, "add", "a.py")
    assert "+one" in changes(root)


@needs_git
@pytest.mark.skipif(os.name != "posix", reason="needs a shell")
def test_a_repositorys_own_settings_run_nothing(home):
    root, mark = home / "repo", home / "ran"
    commit(root, {"a.py": "one\n", ".gitattributes": "* filter=own diff=own\n"})
    for name in ("core.fsmonitor", "filter.own.clean", "diff.own.textconv", "diff.external", "core.pager"):
        git(root, "config", name, f"touch {mark}; cat")
    plant(root, {"a.py": "two\n"})
    assert "+two" in changes(root) and "+one" in changes(root, "HEAD") and not mark.exists()


def key_lines():
    from cryptography.hazmat.primitives import serialization as forms
    from cryptography.hazmat.primitives.asymmetric import ec

    key = ec.generate_private_key(ec.SECP256R1())
    return (
        key.private_bytes(forms.Encoding.PEM, forms.PrivateFormat.PKCS8, forms.NoEncryption())
        .decode()
        .split("\n")
    )


def test_a_key_is_withheld_however_its_lines_are_written(bench, api, home):
    lines = key_lines()
    cell = {"cell_type": "code", "source": [f"{line}\n" for line in ['KEY = """', *lines, '"""']]}
    with_a_key = {
        "a.ipynb": json.dumps({"cells": [cell]}, indent=1),
        "b.py": "KEY = (\n" + "".join(f'    b"{line}\\n"\n' for line in lines) + ")",
        "c.java": "".join(f'pem.append("{line}\\r\\n");\r\n' for line in lines),
        "d.sh": "".join(f"echo '{line}' >> out\n" for line in lines),
        "e.js": json.dumps(json.dumps("\n".join(lines))).replace("/", "\\/"),
    }
    parser = f'if line == "{lines[0]}":\n    return read_the_key_that_follows_this_header_line(lines)\n'
    plant(home / "p", with_a_key | {"parser.py": parser + "#" + "/" * 70})
    sent = bench.sent("--attach", "p").raw.decode()
    assert lines[1][-20:] not in sent and sent.count("looks secret") == 5 and "read_the_key" in sent


def test_a_file_named_by_itself_is_checked_too(bench, api, home):
    plant(home, {"notes.txt": f"{API_KEY}\n{PRIVATE_KEY}"})
    result = bench.ask("--attach", "notes.txt")
    assert "contains a private key" in result.err and "replaced with [secret]" in result.err
    assert API_KEY.encode() not in api.calls[-1].raw and b"AAAA" in api.calls[-1].raw


def test_the_secret_places_of_windows_and_macos_are_withheld(bench, api, home):
    places = [
        "AppData/Roaming/GitHub CLI/hosts.yml",
        "AppData/Roaming/Microsoft/Windows/PowerShell/PSReadLine/ConsoleHost_history.txt",
        "AppData/Roaming/gcloud/configurations/config_default",
        "AppData/Local/claude-tui/settings.toml",
        "Library/Application Support/claude-tui/settings.toml",
        "Documents/PowerShell/Microsoft.PowerShell_profile.ps1",
    ]
    plant(home / "copy", dict.fromkeys(places, "HIDDEN") | {"AppData/Roaming/notes.txt": "shown"})
    sent = bench.sent("--attach", "copy").raw
    assert b"HIDDEN" not in sent and b"shown" in sent


def test_generated_and_bulky_files_are_left_out_unless_they_are_asked_for(bench, api, home):
    noise = {"uv.lock": "NOISE", "package-lock.json": "NOISE", "a.svg": "NOISE", "d.csv": "NOISE\n" * 50_000}
    plant(home / "p", noise | {"main.py": "code", "small.csv": "1,2"})
    result = bench.ask("--attach", "p")
    assert b"NOISE" not in api.calls[-1].raw and b"1,2" in api.calls[-1].raw
    assert (
        "p/a.svg, p/package-lock.json, p/uv.lock (generated)" in result.err and "(bulky data)" in result.err
    )
    assert b"NOISE" in bench.sent("--attach", "p/*.svg").raw


@needs_git
@pytest.mark.parametrize("how", ["git mv", "git mv and edit", "mv", "mv and add"])
def test_a_secret_file_that_was_moved_is_left_out(home, how):
    secrets = "".join(f"KEY_{number}=HIDDEN\n" for number in range(9))
    commit(root := home / "repo", {".env": secrets, "a.py": "one\n", "é b.py": "two\n" * 9})
    (root / ".env").rename(root / "old.txt")
    plant(root, {"a.py": "changed\n"} | ({"old.txt": secrets + "MORE=1\n"} if "edit" in how else {}))
    git(root, "mv", "é b.py", 'new "name".py' if os.name == "posix" else "new name.py")
    if how != "mv":
        git(root, "add", "old.txt" if how == "mv and add" else "-A")
    text = changes(root)
    assert "HIDDEN" not in text and "Left out (looks secret): old.txt" in text
    assert "+changed" in text and "rename from é b.py" in text


@needs_git
@pytest.mark.parametrize("folder", ["node_modules", "logs"])
def test_very_many_ignored_files_in_the_index_are_left_out(home, folder):
    commit(root := home / "repo", {"a.py": "one\n", ".ignore": "*.log"})
    plant(root, {"a.py": "changed\n"})
    blob = git(root, "rev-parse", "HEAD:a.py").strip()
    entries = "".join(f"100644 {blob}\t{folder}/{'x' * 200}{number}.log\n" for number in range(12_000))
    subprocess.run(["git", "update-index", "--index-info"], input=entries.encode(), cwd=root, check=True)
    git(root, "add", "a.py")
    git(root, "commit", "-qm", "Everything")
    text = changes(root, "HEAD")
    assert "+changed" in text and f"Left out (ignored): {folder}/" in text and len(text) < 40_000


def test_an_imported_image_is_fitted_when_it_is_sent_and_kept_as_it_came(bench, api):
    original = saved(Image.new("RGB", (1200, 2600)), "PNG")
    source = {"type": "base64", "media_type": "image/png", "data": base64.b64encode(original).decode()}
    prompt = {"role": "user", "content": [{"type": "image", "source": source}] * 21}
    body = {"model": "m", "messages": [prompt, {"role": "assistant", "content": "I see."}]}
    assert run_cli("import", bench.write("request.json", body)).status == 0
    sent = [each for each in bench.sent("--continue").body["messages"][0]["content"] if "source" in each]
    sizes = [Image.open(io.BytesIO(base64.b64decode(each["source"]["data"]))).size for each in sent]
    assert sizes == [(923, 2000)] * 21
    assert source["data"] in run_cli("export", "last", "--format", "json").out
