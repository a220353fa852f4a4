"""A folder or a glob as one attachment: its tree, then its text files. Everything here blocks."""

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
from claude_tui.model.reply_stats import short_count
from claude_tui.project.generated_files import why_not_worth_sending
from claude_tui.project.ignore_rules import IgnoreRules, rules_in
from claude_tui.project.regular_files import open_regular, size_text
from claude_tui.project.secret_detection import holds_a_secret, looks_secret
from claude_tui.project.walk_folder import Entry, walk
from claude_tui.text import one_line, well_formed

MOST_FILES = 5000
_MOST_LOOKED_AT = 500_000
_LARGEST_NOTEBOOK = 100_000_000
_HEAD_BYTES = 8192
_NAMED_IN_A_NOTE = 4
_ATTACH_LESS = (
    "Attach less: a smaller folder, or a glob such as src/**/*.py. An .ignore file leaves files out."
)
SECRET = "looks secret"


class FileSkipped(Exception):
    """A file is not sent. It holds the reason, in a word or two."""


class _TooLarge(Exception):
    def __init__(self, size: int) -> None:
        self.size = size


class TextCollector:
    """Texts by path, up to a limit. Past it they are only measured, for the refusal to name."""

    def __init__(self, limit: int, project: Path, within: Path) -> None:
        """No link is followed out of `within`."""
        self._project, self._within = project, within
        self.texts: dict[str, str] = {}
        self.left_out: dict[str, str] = {}  # the reason, by path
        self.notes: list[str] = []
        self._sizes: dict[str, int] = {}
        self._limit = self._room = limit

    def add(self, path: str, text: str) -> None:
        self.texts[path] = text
        self._measured(path, len(text.encode()))

    def add_file(self, path: str, file: Path) -> None:
        try:
            self.add(path, self._text_of(path, file))
        except FileSkipped as reason:
            self.left_out[path] = str(reason)
        except _TooLarge as fault:
            self._measured(path, fault.size)

    def withdraw(self, path: str, reason: str) -> None:
        del self.texts[path]
        self.left_out[path] = reason

    def _measured(self, path: str, size: int) -> None:
        self._sizes[path] = size
        self._room -= size + 2 * len(path) + 20  # with its tag, and its line in the tree

    def _text_of(self, path: str, file: Path) -> str:
        try:
            real = file.resolve()
            if not real.is_relative_to(self._within) or (real != file and not real.is_file()):
                raise FileSkipped("link")
            if looks_secret(file, self._project) or looks_secret(real, self._project):
                raise FileSkipped(SECRET)
            with open_regular(real, path) as (opened, size):
                head = opened.read(_HEAD_BYTES)
                if image_format(head) or head.startswith(b"%PDF-"):
                    raise FileSkipped("binary")
                shrinks = is_notebook(path) and self._room > 0
                if size > (_LARGEST_NOTEBOOK if shrinks else self._room * (4 if b"\0" in head else 1)):
                    decode_text(head, path)
                    raise _TooLarge(size)
                decoded = decode_text(head + opened.read(), path)
        except NotTextError:
            raise FileSkipped("binary") from None
        except (UsageError, OSError, RuntimeError):
            raise FileSkipped("unreadable") from None
        notebook = read_notebook(decoded.text) if is_notebook(path) else None
        text = notebook.text if notebook else decoded.text
        if holds_a_secret(text):
            raise FileSkipped(SECRET)
        if decoded.note:
            self.notes.append(f"{path}: {decoded.note}")
        return text

    def require_room(self, name: str, hint: str = _ATTACH_LESS) -> None:
        if self._room < 0:
            raise too_large(name, self._sizes, self._limit - self._room, self._limit, hint)

    def as_attachment(self, name: str, text: str, holds: str) -> Attachment:
        facts = {"holds": holds, "files": len(self.texts), "left_out": len(self.left_out)}
        note = "; ".join([*self.omissions(), *self.notes[:_NAMED_IN_A_NOTE]])
        return Attachment(name, "text", "text/plain", well_formed(text).encode(), facts, note)

    def omissions(self) -> Iterator[str]:
        by_reason = defaultdict(list)
        for path, reason in self.left_out.items():
            by_reason[reason].append(one_line(path, 80))
        for reason, paths in sorted(by_reason.items(), key=lambda pair: pair[0] != SECRET):
            more = f" and {len(paths) - _NAMED_IN_A_NOTE:,} more" if paths[_NAMED_IN_A_NOTE:] else ""
            yield f"left out {', '.join(paths[:_NAMED_IN_A_NOTE])}{more} ({reason})"


def too_large(
    name: str, sizes: Mapping[str, int], size: int, limit: int, hint: str = _ATTACH_LESS
) -> UsageError:
    return UsageError(
        f"{name}: about {short_count(size / BYTES_PER_TOKEN)} tokens, and the model takes "
        f"{short_count(limit / BYTES_PER_TOKEN)}. The largest: {_largest(sizes)}.",
        hint,
    )


def _largest(sizes: Mapping[str, int]) -> str:
    paths = sorted(sizes, key=lambda path: -sizes[path])[:5]
    return ", ".join(f"{one_line(path, 80)} ({size_text(sizes[path])})" for path in paths)


def read_bundle(name: str, root: Path, start: Path, glob: Glob | None, limit: int) -> Attachment:
    """`name` is what the user calls it, and begins with what they call `start`."""
    root, start = root.resolve(), start.resolve()
    gathered = TextCollector(limit, root if start.is_relative_to(root) else start.parent, start)
    rules = rules_in(root if start.is_relative_to(root) else start, start)
    way = glob.way if glob else "" if name == "./" else name
    entries = _entries(name, start, glob, rules)
    files = [entry.path for entry in entries if entry.kind == "file" and not entry.is_ignored]
    noise = {path: reason for path in files if (reason := why_not_worth_sending(start / path))}
    if len(noise) == len(files):  # Then they are what the user asked for, as with `icons/*.svg`.
        noise = {}
    for entry in entries:
        path = way + entry.path + ("/" if entry.kind == "folder" else "")
        if entry.is_ignored or entry.kind in ("other", "unreadable"):
            gathered.left_out[path] = "ignored" if entry.is_ignored else "unreadable"
        elif entry.kind == "folder":
            gathered.left_out[path] = SECRET
        elif entry.path in noise:
            gathered.left_out[path] = noise[entry.path]
        else:
            gathered.add_file(path, start / entry.path)
    gathered.require_room(name)
    if not gathered.texts:
        why = "; ".join(gathered.omissions())
        nothing = f"No file matches {name}." if glob else f"{name} is empty."
        hint = "Such a file can be attached by its own name." if why else ""
        raise UsageError(f"{name} has no text file to send; {why}." if why else nothing, hint)
    marks = dict.fromkeys(gathered.texts, "") | gathered.left_out
    paths = sorted(marks, key=lambda path: path.split("/"))
    parts = ["<tree>", *_tree(paths, marks), "</tree>"]
    for path in filter(gathered.texts.__contains__, paths):
        text = gathered.texts[path].removesuffix("\n")
        parts.append(f"<file name={json.dumps(path, ensure_ascii=False)}>\n{text}\n</file>")
    return gathered.as_attachment(name, "\n".join(parts), "folder")


def _entries(name: str, start: Path, glob: Glob | None, rules: IgnoreRules) -> list[Entry]:
    """The files, and the folders that are not entered."""

    def is_closed(entry: Entry) -> bool:
        return entry.is_ignored or looks_secret(start / entry.path, start, is_folder=True)

    def is_wanted(entry: Entry) -> bool:
        if entry.name == ".git":  # not worth a word
            return False
        if entry.kind in ("folder", "unreadable"):
            return not glob or glob.may_match_below(entry.path)
        return not glob or glob.matches(entry.path)

    entries, files = [], 0
    try:
        for seen, entry in enumerate(
            walk(start, lambda folder: is_wanted(folder) and not is_closed(folder), rules)
        ):
            if is_wanted(entry) and (entry.kind != "folder" or is_closed(entry)):
                entries.append(entry)
                files += not entry.is_ignored
            if files > MOST_FILES or seen > _MOST_LOOKED_AT:
                raise _too_many(name, start, entries)
    except OSError as error:
        raise UsageError(f"Could not read {name}: {error.strerror or error}.") from error
    return entries


def _too_many(name: str, start: Path, entries: Iterable[Entry]) -> UsageError:
    sizes = {each.path: _size(start / each.path) for each in entries if not each.is_ignored}
    return UsageError(
        f"{name} is over the limit of {MOST_FILES:,} files, or of {_MOST_LOOKED_AT:,} to look through.",
        f"The largest so far: {_largest(sizes) or 'none'}. Attach a smaller folder, or a narrower glob.",
    )


def _size(file: Path) -> int:
    try:
        return file.lstat().st_size
    except OSError:
        return 0


def _tree(paths: Iterable[str], reasons: Mapping[str, str]) -> Iterator[str]:
    shown: set[tuple[str, ...]] = set()
    for path in paths:
        parts = tuple(re.findall(r"[^/]*/|[^/]+", path))
        for depth, part in enumerate(parts):
            if parts[: depth + 1] not in shown:
                shown.add(parts[: depth + 1])
                reason = reasons[path] if depth == len(parts) - 1 else ""
                yield "  " * depth + one_line(part, 255) + (f" (left out: {reason})" if reason else "")
