"""Turn the changes in a git repository into one attachment.

This runs git and reads files, so use it off the event loop.
"""

import codecs
import os
import re
from pathlib import Path

from claude_tui.attachments.folder_bundle import SECRET_REASON, TextCollector
from claude_tui.attachments.text_decoder import NotTextError, decode_text
from claude_tui.errors import UsageError
from claude_tui.model.message import Attachment
from claude_tui.project.git import Repository
from claude_tui.project.ignore_rules import IgnoredPaths
from claude_tui.project.secret_detection import file_has_private_key, has_secret, looks_secret
from claude_tui.text import one_line

_FILE_START = re.compile(rb"^(?=diff --(?:git|cc) )", re.MULTILINE)
_RENAME = re.compile(rb"^rename from (.*)\nrename to (.*)", re.MULTILINE)
_MAX_OMISSIONS_LISTED = 100
_MIN_DISTINCTIVE_LINE_LENGTH = 8
_BASE64_IMAGE = re.compile(r'("image/\w+": ")[A-Za-z0-9+/=]{200,}')  # A plot in a notebook.


def attachment_name(revision: str) -> str:
    """Return the display name of the attachment that holds a revision's changes."""
    return f"changes in {one_line(revision, 80)}" if revision else "uncommitted changes"


def read_changes(folder: Path, revision: str, limit: int) -> Attachment:
    """Return an attachment that holds the git diff of `revision`, a commit or a range of commits.

    If `revision` is empty, the diff has everything that differs from HEAD, including new files. Ignored
    files, and files that may hold secrets, are left out of the diff. `limit` is the maximum size of the text
    in bytes.
    """
    repository = Repository(folder)
    name = attachment_name(revision)
    top = repository.root.resolve()
    collector = TextCollector(limit, top, top)
    ignored = IgnoredPaths(top)
    withheld = _find_withheld_paths(repository.changed_paths(revision), ignored)
    collector.omitted |= dict(withheld.values())
    # Secret files stay in git's output, so that it can report where one was moved to.
    unwanted = [path for path, reason in collector.omitted.items() if reason != SECRET_REASON]
    unwanted.sort(key=lambda path: not path.endswith("/"))
    message, *patches = _FILE_START.split(repository.patch(revision, unwanted))
    secret_lines: set[str] = set()
    for patch in patches:
        old_path, path = _parse_paths(patch)
        if collector.omitted.get(old_path) == SECRET_REASON:
            collector.omitted[path] = SECRET_REASON
            secret_lines |= _distinctive_lines(patch.decode(errors="replace"), "-")
        elif path not in withheld:
            _add_patch(collector, path, patch)
    for path, text in list(collector.texts.items()):
        if _is_mostly_in(_distinctive_lines(text, "+"), secret_lines):
            collector.omit(path, SECRET_REASON)
    parts = [message.decode(errors="replace"), *collector.texts.values()]
    untracked_paths = [] if revision else repository.untracked_paths()
    for path in untracked_paths:
        if ignored_part := ignored.find_ignored_part(path):
            collector.omitted[ignored_part] = "ignored"
            continue
        collector.add_file(path, top / path)
        if path in collector.texts and _is_mostly_in(_distinctive_lines(collector.texts[path]), secret_lines):
            collector.omit(path, SECRET_REASON)
        elif path in collector.texts:
            parts.append(_format_as_new_file(path, collector.texts[path]))
    collector.raise_if_too_large(name.capitalize(), "To exclude a file, list it in an .ignore file.")
    if not collector.texts:
        omissions = "; ".join(collector.describe_omissions())
        if omissions:
            raise UsageError(f"There are no {name} to send; {omissions}.")
        raise UsageError(f"There are no {name}.")
    omission_lines = [
        f"Left out ({reason}): {one_line(path)}\n" for path, reason in collector.omitted.items()
    ]
    parts += omission_lines[:_MAX_OMISSIONS_LISTED]
    if unlisted := omission_lines[_MAX_OMISSIONS_LISTED:]:
        parts.append(f"Left out: {len(unlisted):,} more\n")
    return collector.as_attachment(name, "".join(parts).removesuffix("\n"), "changes")


def _find_withheld_paths(paths: list[str], ignored: IgnoredPaths) -> dict[str, tuple[str, str]]:
    """Find the paths that must not be sent to the model, because they are ignored or may hold secrets.

    Return a map from each such path to `(name, reason)`, for a note to the user. `name` is the path itself,
    or the ignored folder that contains it.
    """
    withheld = {}
    for path in paths:
        file = ignored.root / path
        ignored_part = ignored.find_ignored_part(path)
        is_in_ignored_folder = ignored_part not in (None, path)
        # A patch also shows the lines around a change, so a key anywhere in the file counts.
        if not is_in_ignored_folder and (looks_secret(file, ignored.root) or file_has_private_key(file)):
            withheld[path] = (path, SECRET_REASON)
        elif ignored_part:
            withheld[path] = (ignored_part, "ignored")
    return withheld


def _parse_paths(patch: bytes) -> tuple[str, str]:
    """Return `(old_path, new_path)` from one file's patch. They differ only if the file was renamed."""
    if renamed := _RENAME.search(patch):
        return _unquote(renamed[1]), _unquote(renamed[2])
    _, kind, names = patch.partition(b"\n")[0].split(b" ", 2)
    # The heading is either `diff --cc PATH` or `diff --git a/PATH b/PATH`.
    path = _unquote(names) if kind == b"--cc" else _unquote(names[: len(names) // 2])[2:]
    return path, path


def _unquote(name: bytes) -> str:
    """Decode a file name from git's output. Git quotes a name with unusual characters like a C string."""
    if name.startswith(b'"'):
        return os.fsdecode(codecs.escape_decode(name[1:-1])[0])
    return os.fsdecode(name)


def _distinctive_lines(text: str, sign: str = "") -> set[str]:
    """Return the lines of `text`, stripped, without the short ones that could occur in any file.

    The result is used to recognize a file's content after it has moved. If `text` is a patch, pass `sign="+"`
    to get only the added lines, or `sign="-"` to get only the removed lines.
    """
    body = text.partition("\n@@")[2] if sign else text
    lines = (line.removeprefix(sign).strip() for line in body.split("\n") if line.startswith(sign))
    return {line for line in lines if len(line) >= _MIN_DISTINCTIVE_LINE_LENGTH}


def _is_mostly_in(lines: set[str], known: set[str]) -> bool:
    """Return True if `lines` is not empty and at least half of its items are in `known`."""
    return bool(lines) and 2 * len(lines & known) >= len(lines)


def _add_patch(collector: TextCollector, path: str, patch: bytes) -> None:
    """Decode one file's git patch, and add the text to `collector`.

    If the patch is binary or contains a secret, add `path` to `collector.omitted` instead.
    """
    try:
        # Show carriage returns, because a change of line endings would be invisible after decoding normalizes
        # them.
        has_mixed_line_endings = b"\r\n" in patch and re.search(
            rb"^[-+](?![-+]{2} )(.*[^\r\n])?\n", patch, re.MULTILINE
        )
        if has_mixed_line_endings:
            patch = patch.replace(b"\r", b"^M")
        # Patches are decoded one at a time because each file may have a different encoding.
        decoded = decode_text(patch, path)
    except NotTextError:
        collector.omitted[path] = "binary"
        return
    if has_secret(re.sub(r"(?m)^[-+ ]", "", decoded.text)):
        collector.omitted[path] = SECRET_REASON
        return
    if decoded.note:
        collector.notes.append(f"{path}: {decoded.note}")
    collector.add(path, collector.texts.get(path, "") + _BASE64_IMAGE.sub(r"\1…", decoded.text))


def _format_as_new_file(path: str, text: str) -> str:
    """Return a patch that creates a file with this text."""
    lines = text.removesuffix("\n").split("\n") if text else []
    heading = f"diff --git a/{path} b/{path}\nnew file mode 100644\n"
    hunk = f"--- /dev/null\n+++ b/{path}\n@@ -0,0 +1,{len(lines)} @@\n" if lines else ""
    return heading + hunk + "".join(f"+{line}\n" for line in lines)
