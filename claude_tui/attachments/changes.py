"""A repository's changes as one attachment. It blocks."""

import re
from pathlib import Path

from claude_tui.attachments.bundles import SECRET, Gathered
from claude_tui.attachments.decoding import NotText, decode_text
from claude_tui.errors import UsageProblem
from claude_tui.project.git import Repository
from claude_tui.project.ignoring import IgnoredPaths
from claude_tui.project.sensitive import holds_a_secret, is_a_file_with_a_key, looks_secret
from claude_tui.sessions.messages import Attachment
from claude_tui.text import one_line

_FILE_START = re.compile(rb"^(?=diff --(?:git|cc) )", re.MULTILINE)
_NEW_PATH = re.compile(r' "?b/(.*?)"?$|^diff --cc (.*)')
_ENCODED = re.compile(r'("image/\w+": ")[A-Za-z0-9+/=]{200,}')  # a notebook's plot


def name_of(revision: str) -> str:
    return f"changes in {one_line(revision, 80)}" if revision else "uncommitted changes"


def read_changes(folder: Path, revision: str, limit: int) -> Attachment:
    """With no revision, all that differs from HEAD, new files included."""
    repository, name = Repository(folder), name_of(revision)
    top = repository.top.resolve()
    gathered, ignored = Gathered(limit, top, top), IgnoredPaths(top)
    closed = {path: why for path in repository.changed_paths(revision) if (why := _why_closed(path, ignored))}
    gathered.left_out |= closed
    message, *patches = _FILE_START.split(repository.patch(revision, list(closed)))
    for patch in patches:
        _add_patch(gathered, patch)
    parts = [message.decode(errors="replace"), *gathered.texts.values()]
    for path in [] if revision else repository.untracked_paths():
        if ignored_part := ignored.part_of(path):
            gathered.left_out[ignored_part] = "ignored"
            continue
        gathered.add_file(path, top / path)
        if path in gathered.texts:
            parts.append(_as_a_new_file(path, gathered.texts[path]))
    gathered.require_room(name.capitalize(), "To leave a file out, name it in an .ignore file.")
    if not gathered.texts:
        why = "; ".join(gathered.omissions())
        raise UsageProblem(f"There are no {name}" + (f" to send; {why}." if why else "."))
    parts += [f"Left out ({reason}): {one_line(path)}\n" for path, reason in gathered.left_out.items()]
    return gathered.as_attachment(name, "".join(parts).removesuffix("\n"), "changes")


def _why_closed(path: str, ignored: IgnoredPaths) -> str | None:
    """A patch shows the lines around a change too, so a key anywhere in the file counts."""
    if looks_secret(ignored.root / path, ignored.root) or is_a_file_with_a_key(ignored.root / path):
        return SECRET
    return "ignored" if ignored.part_of(path) else None


def _add_patch(gathered: Gathered, patch: bytes) -> None:
    """Each file may be in an encoding of its own."""
    heading = patch.partition(b"\n")[0].decode(errors="replace")
    found = _NEW_PATH.search(heading)
    path = (found[1] or found[2]) if found else heading
    try:
        # A change of line ends alone would be invisible once they are made alike.
        is_mixed = b"\r\n" in patch and re.search(rb"^[-+](?![-+]{2} )(.*[^\r\n])?\n", patch, re.MULTILINE)
        decoded = decode_text(patch.replace(b"\r", b"^M") if is_mixed else patch, path)
    except NotText:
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
