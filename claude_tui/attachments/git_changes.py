"""A repository's changes as one attachment. It blocks."""

import codecs
import os
import re
from pathlib import Path

from claude_tui.attachments.folder_bundle import SECRET, TextCollector
from claude_tui.attachments.text_decoder import NotTextError, decode_text
from claude_tui.errors import UsageError
from claude_tui.model.message import Attachment
from claude_tui.project.git import Repository
from claude_tui.project.ignore_rules import IgnoredPaths
from claude_tui.project.secret_detection import holds_a_secret, is_a_file_with_a_key, looks_secret
from claude_tui.text import one_line

_FILE_START = re.compile(rb"^(?=diff --(?:git|cc) )", re.MULTILINE)
_RENAME = re.compile(rb"^rename from (.*)\nrename to (.*)", re.MULTILINE)
_MOST_NAMED = 100
_SHORTEST_TELLING_LINE = 8
_ENCODED = re.compile(r'("image/\w+": ")[A-Za-z0-9+/=]{200,}')  # a notebook's plot


def name_of(revision: str) -> str:
    return f"changes in {one_line(revision, 80)}" if revision else "uncommitted changes"


def read_changes(folder: Path, revision: str, limit: int) -> Attachment:
    """With no revision, all that differs from HEAD, new files included."""
    repository, name = Repository(folder), name_of(revision)
    top = repository.top.resolve()
    gathered, ignored = TextCollector(limit, top, top), IgnoredPaths(top)
    withheld = _withheld(repository.changed_paths(revision), ignored)
    gathered.left_out |= dict(withheld.values())
    # Secret files stay in git's output, so that it can report where one was moved to.
    unwanted = [path for path, reason in gathered.left_out.items() if reason != SECRET]
    unwanted.sort(key=lambda path: not path.endswith("/"))
    message, *patches = _FILE_START.split(repository.patch(revision, unwanted))
    secret_lines: set[str] = set()
    for patch in patches:
        old_path, path = _paths_of(patch)
        if gathered.left_out.get(old_path) == SECRET:
            gathered.left_out[path] = SECRET
            secret_lines |= _telling_lines(patch.decode(errors="replace"), "-")
        elif path not in withheld:
            _add_patch(gathered, path, patch)
    for path, text in list(gathered.texts.items()):
        if _is_mostly(_telling_lines(text, "+"), secret_lines):
            gathered.withdraw(path, SECRET)
    parts = [message.decode(errors="replace"), *gathered.texts.values()]
    for path in [] if revision else repository.untracked_paths():
        if ignored_part := ignored.part_of(path):
            gathered.left_out[ignored_part] = "ignored"
            continue
        gathered.add_file(path, top / path)
        if path in gathered.texts and _is_mostly(_telling_lines(gathered.texts[path]), secret_lines):
            gathered.withdraw(path, SECRET)
        elif path in gathered.texts:
            parts.append(_as_a_new_file(path, gathered.texts[path]))
    gathered.require_room(name.capitalize(), "To leave a file out, name it in an .ignore file.")
    if not gathered.texts:
        why = "; ".join(gathered.omissions())
        raise UsageError(f"There are no {name}" + (f" to send; {why}." if why else "."))
    left_out = [f"Left out ({reason}): {one_line(path)}\n" for path, reason in gathered.left_out.items()]
    parts += left_out[:_MOST_NAMED]
    if unnamed := left_out[_MOST_NAMED:]:
        parts.append(f"Left out: {len(unnamed):,} more\n")
    return gathered.as_attachment(name, "".join(parts).removesuffix("\n"), "changes")


def _withheld(paths: list[str], ignored: IgnoredPaths) -> dict[str, tuple[str, str]]:
    """Map each path that must not be sent to the name to report (its own or its folder's) and the reason."""
    withheld = {}
    for path in paths:
        file, ignored_part = ignored.root / path, ignored.part_of(path)
        is_in_ignored_folder = ignored_part not in (None, path)
        # A patch also shows the lines around a change, so a key anywhere in the file counts.
        if not is_in_ignored_folder and (looks_secret(file, ignored.root) or is_a_file_with_a_key(file)):
            withheld[path] = (path, SECRET)
        elif ignored_part:
            withheld[path] = (ignored_part, "ignored")
    return withheld


def _paths_of(patch: bytes) -> tuple[str, str]:
    """Return the file's path before and after the change."""
    if renamed := _RENAME.search(patch):
        return _unquoted(renamed[1]), _unquoted(renamed[2])
    _, kind, names = patch.partition(b"\n")[0].split(b" ", 2)
    # The heading is either `diff --cc PATH` or `diff --git a/PATH b/PATH`.
    path = _unquoted(names) if kind == b"--cc" else _unquoted(names[: len(names) // 2])[2:]
    return path, path


def _unquoted(name: bytes) -> str:
    """Git quotes a name with unusual characters like a string in C."""
    return os.fsdecode(codecs.escape_decode(name[1:-1])[0] if name.startswith(b'"') else name)


def _telling_lines(text: str, sign: str = "") -> set[str]:
    """Return the lines by which a moved file can be recognised. In a patch, give the `sign` of one side."""
    body = text.partition("\n@@")[2] if sign else text
    lines = (line.removeprefix(sign).strip() for line in body.split("\n") if line.startswith(sign))
    return {line for line in lines if len(line) >= _SHORTEST_TELLING_LINE}


def _is_mostly(lines: set[str], known: set[str]) -> bool:
    return bool(lines) and 2 * len(lines & known) >= len(lines)


def _add_patch(gathered: TextCollector, path: str, patch: bytes) -> None:
    """Decode and add one file's patch. Each file may be in an encoding of its own."""
    try:
        # A change of line ends alone would be invisible once they are made alike.
        is_mixed = b"\r\n" in patch and re.search(rb"^[-+](?![-+]{2} )(.*[^\r\n])?\n", patch, re.MULTILINE)
        decoded = decode_text(patch.replace(b"\r", b"^M") if is_mixed else patch, path)
    except NotTextError:
        gathered.left_out[path] = "binary"
        return
    if holds_a_secret(re.sub(r"(?m)^[-+ ]", "", decoded.text)):
        gathered.left_out[path] = SECRET
        return
    gathered.notes += [f"{path}: {decoded.note}"] if decoded.note else []
    gathered.add(path, gathered.texts.get(path, "") + _ENCODED.sub(r"\1…", decoded.text))


def _as_a_new_file(path: str, text: str) -> str:
    lines = text.removesuffix("\n").split("\n") if text else []
    heading = f"diff --git a/{path} b/{path}\nnew file mode 100644\n"
    hunk = f"--- /dev/null\n+++ b/{path}\n@@ -0,0 +1,{len(lines)} @@\n" if lines else ""
    return heading + hunk + "".join(f"+{line}\n" for line in lines)
