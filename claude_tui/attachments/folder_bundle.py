"""Combine a folder, or the files that match a glob, into one attachment: a file tree, then the text files.

These functions read from disk, so call them off the event loop.
"""

import json
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from claude_tui.attachments.globs import Glob
from claude_tui.attachments.images import image_format
from claude_tui.attachments.notebooks import is_notebook, read_notebook
from claude_tui.attachments.text_decoder import NotTextError, decode_text
from claude_tui.errors import UsageError
from claude_tui.model.context_usage import BYTES_PER_TOKEN
from claude_tui.model.message import Attachment
from claude_tui.model.reply_stats import format_count
from claude_tui.project.generated_files import reason_to_omit
from claude_tui.project.ignore_rules import IgnoreRules, inherited_rules
from claude_tui.project.regular_files import format_size, open_regular
from claude_tui.project.secret_detection import has_secret, looks_secret
from claude_tui.project.walk_folder import Entry, walk
from claude_tui.text import one_line, repair_unicode

MAX_FILES = 5000
_MAX_ENTRIES_SCANNED = 500_000
_MAX_NOTEBOOK_BYTES = 100_000_000
_HEAD_BYTES = 8192
_MAX_NAMES_IN_NOTE = 4
_ATTACH_LESS_HINT = (
    "Attach a smaller folder, or a glob such as src/**/*.py. To exclude files, list them in an .ignore file."
)
SECRET_REASON = "looks secret"


class FileSkipped(Exception):
    """Raised when a file is omitted from an attachment. The message is the reason, in a word or two."""


class _TooLarge(Exception):
    """Raised when a file would put the attachment over its size limit."""

    def __init__(self, size: int) -> None:
        self.size = size


class TextCollector:
    """Collects the text of many files for one attachment, up to a size limit.

    Files beyond the limit are only measured, so that the error message can name the largest ones.
    """

    def __init__(self, limit: int, project: Path, within: Path) -> None:
        """Prepare to collect up to `limit` bytes of text from files.

        Symbolic links that point outside the folder `within` will be skipped. `project` is the project's root
        folder. It is used to recognize paths that may hold secrets.
        """
        self._project, self._within = project, within
        self.texts: dict[str, str] = {}
        self.omitted: dict[str, str] = {}  # The reason why each omitted path was omitted.
        self.notes: list[str] = []
        self._sizes: dict[str, int] = {}
        self._limit = self._bytes_left = limit

    def add(self, path: str, text: str) -> None:
        self.texts[path] = text
        self._record_size(path, len(text.encode()))

    def add_file(self, path: str, file: Path) -> None:
        """Read `file` and add its text under the name `path`. If it cannot be added, record why."""
        try:
            self.add(path, self._read_text(path, file))
        except FileSkipped as reason:
            self.omitted[path] = str(reason)
        except _TooLarge as error:
            self._record_size(path, error.size)

    def omit(self, path: str, reason: str) -> None:
        """Remove the text that was added under the name `path`, and record `reason` for the removal."""
        del self.texts[path]
        self.omitted[path] = reason

    def _record_size(self, path: str, size: int) -> None:
        self._sizes[path] = size
        # This includes the file's tag and its line in the tree.
        self._bytes_left -= size + 2 * len(path) + 20

    def _read_text(self, path: str, file: Path) -> str:
        try:
            real_path = file.resolve()
            if not real_path.is_relative_to(self._within) or (real_path != file and not real_path.is_file()):
                raise FileSkipped("link")
            if looks_secret(file, self._project) or looks_secret(real_path, self._project):
                raise FileSkipped(SECRET_REASON)
            with open_regular(real_path, path) as (opened, size):
                head = opened.read(_HEAD_BYTES)
                if image_format(head) or head.startswith(b"%PDF-"):
                    raise FileSkipped("binary")
                if is_notebook(path) and self._bytes_left > 0:
                    max_size = _MAX_NOTEBOOK_BYTES  # Only a small part of a notebook is sent.
                elif b"\0" in head:
                    max_size = self._bytes_left * 4  # UTF-16 and UTF-32 shrink when converted to UTF-8.
                else:
                    max_size = self._bytes_left
                if size > max_size:
                    decode_text(head, path)  # This raises if the file is binary.
                    raise _TooLarge(size)
                decoded = decode_text(head + opened.read(), path)
        except NotTextError:
            raise FileSkipped("binary") from None
        except (UsageError, OSError, RuntimeError):
            raise FileSkipped("unreadable") from None
        notebook = read_notebook(decoded.text) if is_notebook(path) else None
        text = notebook.text if notebook else decoded.text
        if has_secret(text):
            raise FileSkipped(SECRET_REASON)
        if decoded.note:
            self.notes.append(f"{path}: {decoded.note}")
        return text

    def raise_if_too_large(self, name: str, hint: str = _ATTACH_LESS_HINT) -> None:
        """If the collected files together are over the size limit, raise a UsageError that names the largest.

        `name` is the attachment's name. `hint` is the advice that is shown with the error.
        """
        if self._bytes_left < 0:
            raise too_large_error(name, self._sizes, self._limit - self._bytes_left, self._limit, hint)

    def as_attachment(self, name: str, text: str, content_kind: str) -> Attachment:
        """Return an attachment called `name` that contains `text`, the combined text of the collected files.

        The attachment's `note` tells the user which files were skipped. `content_kind`, such as "folder", is
        saved in the attachment's metadata.
        """
        facts = {"holds": content_kind, "files": len(self.texts), "left_out": len(self.omitted)}
        note = "; ".join([*self.describe_omissions(), *self.notes[:_MAX_NAMES_IN_NOTE]])
        return Attachment(name, "text", "text/plain", repair_unicode(text).encode(), facts, note)

    def describe_omissions(self) -> Iterator[str]:
        """Yield phrases that name the files omitted from the attachment, one phrase for each reason.

        An example is "left out a.log, b.log (ignored)". The phrase about possible secrets comes first.
        """
        by_reason = defaultdict(list)
        for path, reason in self.omitted.items():
            by_reason[reason].append(one_line(path, 80))
        for reason, paths in sorted(by_reason.items(), key=lambda pair: pair[0] != SECRET_REASON):
            more = f" and {len(paths) - _MAX_NAMES_IN_NOTE:,} more" if paths[_MAX_NAMES_IN_NOTE:] else ""
            yield f"left out {', '.join(paths[:_MAX_NAMES_IN_NOTE])}{more} ({reason})"


def too_large_error(
    name: str, sizes: Mapping[str, int], size: int, limit: int, hint: str = _ATTACH_LESS_HINT
) -> UsageError:
    """Return an error saying that the attachment `name` is too large. The error lists the largest files.

    `sizes` maps each file's path to its size, and `size` is the total. Sizes and `limit` are in bytes.
    """
    return UsageError(
        f"{name}: about {format_count(size / BYTES_PER_TOKEN)} tokens, but the model accepts at most "
        f"{format_count(limit / BYTES_PER_TOKEN)}. Largest: {_format_largest(sizes)}.",
        hint,
    )


def _format_largest(sizes: Mapping[str, int]) -> str:
    paths = sorted(sizes, key=lambda path: -sizes[path])[:5]
    return ", ".join(f"{one_line(path, 80)} ({format_size(sizes[path])})" for path in paths)


def read_bundle(name: str, root: Path, start: Path, glob: Glob | None, limit: int) -> Attachment:
    """Read the text files under the folder `start`, and combine them into one attachment called `name`.

    If `glob` is given, read only the files that match it. `name` is what the user sees, such as "src/" or
    "src/*.py". The ignore rules of the project folder `root` apply to files inside it. Raise `UsageError` if
    there is no file to send, or if the files total more than `limit` bytes.
    """
    root, start = root.resolve(), start.resolve()
    is_in_project = start.is_relative_to(root)
    collector = TextCollector(limit, root if is_in_project else start.parent, start)
    rules = inherited_rules(root if is_in_project else start, start)
    # The displayed file paths begin with the same folder as `name`.
    if glob:
        prefix = glob.prefix
    elif name == "./":
        prefix = ""
    else:
        prefix = name
    entries = _list_entries(name, start, glob, rules)
    files = [entry.path for entry in entries if entry.kind == "file" and not entry.is_ignored]
    unwanted = {path: reason for path in files if (reason := reason_to_omit(start / path))}
    # If no other files remain, the user must have meant these, as with `icons/*.svg`.
    if len(unwanted) == len(files):
        unwanted = {}
    for entry in entries:
        path = prefix + entry.path
        if entry.kind == "folder":
            path += "/"
        if entry.is_ignored:
            collector.omitted[path] = "ignored"
        elif entry.kind in ("other", "unreadable"):
            collector.omitted[path] = "unreadable"
        elif entry.kind == "folder":
            collector.omitted[path] = SECRET_REASON
        elif entry.path in unwanted:
            collector.omitted[path] = unwanted[entry.path]
        else:
            collector.add_file(path, start / entry.path)
    collector.raise_if_too_large(name)
    if not collector.texts:
        omissions = "; ".join(collector.describe_omissions())
        if omissions:
            hint = "To send a file that was left out, attach it by name."
            raise UsageError(f"{name} has no text file to send; {omissions}.", hint)
        if glob:
            raise UsageError(f"No file matches {name}.")
        raise UsageError(f"{name} is empty.")
    reasons = dict.fromkeys(collector.texts, "") | collector.omitted
    paths = sorted(reasons, key=lambda path: path.split("/"))
    parts = ["<tree>", *_format_tree(paths, reasons), "</tree>"]
    for path in filter(collector.texts.__contains__, paths):
        text = collector.texts[path].removesuffix("\n")
        parts.append(f"<file name={json.dumps(path, ensure_ascii=False)}>\n{text}\n</file>")
    return collector.as_attachment(name, "\n".join(parts), "folder")


def _list_entries(name: str, start: Path, glob: Glob | None, rules: IgnoreRules) -> list[Entry]:
    """List the files under `start` that match `glob`, or all of its files if `glob` is None.

    The list also has an entry for each folder that was skipped because it is ignored, secret or unreadable.
    `name` is used in error messages.
    """

    def is_off_limits(entry: Entry) -> bool:
        return entry.is_ignored or looks_secret(start / entry.path, start, is_folder=True)

    def is_wanted(entry: Entry) -> bool:
        if entry.name == ".git":  # Omitting this folder is not worth a note.
            return False
        if entry.kind in ("folder", "unreadable"):
            return not glob or glob.may_match_below(entry.path)
        return not glob or glob.matches(entry.path)

    def should_enter(folder: Entry) -> bool:
        return is_wanted(folder) and not is_off_limits(folder)

    entries = []
    file_count = 0
    try:
        for scanned, entry in enumerate(walk(start, should_enter, rules)):
            if is_wanted(entry) and (entry.kind != "folder" or is_off_limits(entry)):
                entries.append(entry)
                if not entry.is_ignored:
                    file_count += 1
            if file_count > MAX_FILES or scanned > _MAX_ENTRIES_SCANNED:
                raise _too_many_files_error(name, start, entries)
    except OSError as error:
        raise UsageError(f"Could not read {name}: {error.strerror or error}.") from error
    return entries


def _too_many_files_error(name: str, start: Path, entries: Iterable[Entry]) -> UsageError:
    sizes = {entry.path: _file_size(start / entry.path) for entry in entries if not entry.is_ignored}
    return UsageError(
        f"{name} is over the limit of {MAX_FILES:,} files to attach, or {_MAX_ENTRIES_SCANNED:,} entries to "
        "scan.",
        f"The largest so far: {_format_largest(sizes) or 'none'}. "
        "Attach a smaller folder, or a narrower glob.",
    )


def _file_size(file: Path) -> int:
    try:
        return file.lstat().st_size
    except OSError:
        return 0


def _format_tree(paths: Iterable[str], reasons: Mapping[str, str]) -> Iterator[str]:
    """Yield the lines of an indented file tree.

    `reasons` maps each path to the reason why the attachment omits it, or to "" if it is included. A reason
    is shown beside its path.
    """
    shown: set[tuple[str, ...]] = set()
    for path in paths:
        parts = tuple(re.findall(r"[^/]*/|[^/]+", path))
        for depth, part in enumerate(parts):
            if parts[: depth + 1] not in shown:
                shown.add(parts[: depth + 1])
                reason = reasons[path] if depth == len(parts) - 1 else ""
                note = f" (left out: {reason})" if reason else ""
                yield "  " * depth + one_line(part, 255) + note
