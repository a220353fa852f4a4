"""Reads and validates a skill's folder before any of it is uploaded.

These functions read files, so call them off the event loop.
"""

import mimetypes
import os
import re
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from claude_tui.attachments.text_decoder import decode_text
from claude_tui.errors import UsageError
from claude_tui.file_utils import expand_home
from claude_tui.project.ignore_rules import IgnoreRules
from claude_tui.project.regular_files import format_size, open_regular
from claude_tui.project.secret_detection import has_secret, looks_secret
from claude_tui.project.walk_folder import Entry, walk
from claude_tui.text import one_line, unix_newlines
from claude_tui.wire.http_request import FormPart

MAX_BYTES = 30_000_000
MAX_FILES = 10_000
_MAX_LISTED_OMISSIONS = 20
_SKILL_FILE = "SKILL.md"
_JUNK_NAMES = ("__pycache__", ".DS_Store", "Thumbs.db", ".git", ".gitignore")
_FRONT_MATTER = re.compile(r"\s*(---[ \t]*\n(.*?\n)---[ \t]*(\n|\Z).*)", re.DOTALL)
_FORMAT_HINT = (
    "SKILL.md must begin with these four lines: `---`, `name: my-skill`, `description: "
    "What it is for.` and `---`."
)


class SkillFolder(NamedTuple):
    """A validated skill that is ready to upload, with notices for the user about its files."""

    name: str
    description: str
    parts: list[FormPart]
    notices: list[str]


def read_skill_folder(folder: Path, included: Collection[str] = ()) -> SkillFolder:
    """Read a skill's folder for upload. Raise `UsageError` if the skill is invalid or too large.

    Files are skipped if .gitignore or a similar file excludes them, or if their names suggest secrets (such
    as .env). To upload such files anyway, list their paths, relative to `folder`, in `included`.

    A file whose contents include a secret, such as an API key, is never uploaded.
    """
    folder = Path(os.path.realpath(expand_home(folder)))
    if folder.name.lower() == _SKILL_FILE.lower() and folder.is_file():
        folder = folder.parent
    if not folder.is_dir():
        raise UsageError(f"{one_line(str(folder), 500)} is not a folder.")
    candidates = [path for path in sorted(folder.iterdir()) if path.name.lower() == _SKILL_FILE.lower()]
    if not candidates:
        raise UsageError(f"{one_line(str(folder), 500)} has no {_SKILL_FILE}.", _FORMAT_HINT)
    skill_file = candidates[0]
    decoded = decode_text(_read_file(skill_file, skill_file.name, MAX_BYTES), _SKILL_FILE)
    name, description, instructions = _parse_skill_file(unix_newlines(decoded.text))
    bytes_left = MAX_BYTES - len(instructions.encode())
    files, omitted = _read_other_files(folder, skill_file.name, included, bytes_left)
    parts = []
    for path, data in {_SKILL_FILE: instructions.encode(), **files}.items():
        media_type = mimetypes.guess_type(path)[0] or "application/octet-stream"
        parts.append(FormPart("files[]", data, f"{name}/{path}", media_type))
    notices = [f"{_SKILL_FILE}: {decoded.note}."] if decoded.note else []
    missing = next((path for path in included if path not in files), None)
    if missing:
        raise UsageError(
            f"{one_line(missing)} cannot be included: it does not exist, is in an excluded folder, "
            "or contains a secret key."
        )
    if omitted:
        unlisted_count = len(omitted) - _MAX_LISTED_OMISSIONS
        more = f" and {unlisted_count:,} more" if unlisted_count > 0 else ""
        notices.append(f"Left out: {one_line(', '.join(omitted[:_MAX_LISTED_OMISSIONS]), 4000)}{more}.")
    return SkillFolder(name, description, parts, notices)


def _parse_skill_file(text: str) -> tuple[str, str, str]:
    """Validate SKILL.md, and return the skill's name, its description, and the text to upload.

    The text to upload starts at the YAML front matter, without any whitespace before it.
    """
    import yaml

    match = _FRONT_MATTER.fullmatch(text)
    if not match:
        raise UsageError(f"{_SKILL_FILE} has no front matter.", _FORMAT_HINT)
    try:
        fields = yaml.load(match[2], yaml.BaseLoader)  # This loader reads every value as a string.
    except (yaml.YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        line = mark.line + 2 if mark else 2
        hint = "If a value contains a colon, put it in quotes."
        raise UsageError(f"{_SKILL_FILE}, line {line}: the front matter is not valid YAML.", hint) from None
    if not isinstance(fields, dict):
        fields = {}
    name, description = fields.get("name"), fields.get("description")
    if not (isinstance(name, str) and isinstance(description, str) and description.strip()):
        raise UsageError(f"{_SKILL_FILE} needs a name and a description.", _FORMAT_HINT)
    if not re.fullmatch(r"[a-z0-9-]{1,64}", name) or "claude" in name or "anthropic" in name:
        hint = (
            "Use up to 64 lowercase letters, digits and hyphens. "
            "The name cannot contain “claude” or “anthropic”."
        )
        raise UsageError(f"{_SKILL_FILE}: {one_line(name, 80)!r} is not a valid skill name.", hint)
    description = description.strip()
    if len(description) > 1024:
        raise UsageError(
            f"{_SKILL_FILE}: the description has {len(description):,} characters; the limit is 1,024."
        )
    if has_secret(text):
        raise UsageError(
            f"{_SKILL_FILE} contains a secret key, "
            "which everyone in the workspace could read if it were uploaded."
        )
    return name, description, match[1]


def _read_other_files(
    folder: Path, skill_file_name: str, included: Collection[str], bytes_left: int
) -> tuple[dict[str, bytes], list[str]]:
    """Read all of a skill's files except SKILL.md. Return `(files, omitted)`.

    `files` maps each path to its bytes. `omitted` lists the skipped paths, each with a reason, such as ".env
    (looks secret)". Raise `UsageError` if there are too many files, or if their total size is over
    `bytes_left`.

    A file listed in `included` is read even if it is ignored or has a name that suggests a secret.
    """

    def omission_reason(entry: Entry) -> str | None:
        if entry.kind == "file" and entry.path in included:
            return None
        if looks_secret(Path(entry.path), Path(), is_folder=entry.kind == "folder"):
            return "looks secret"
        if entry.is_ignored:
            return "ignored"
        if entry.kind in ("file", "folder"):
            return None
        return "a link" if entry.kind == "link" else "unreadable"

    def is_wanted(entry: Entry) -> bool:
        return entry.name not in _JUNK_NAMES and not omission_reason(entry)

    files: dict[str, bytes] = {}
    omitted = []
    # Only ignore files (such as .gitignore) inside `folder` apply. The surrounding project's rules are not
    # used, because projects often ignore the folder that holds all their skills.
    for entry in walk(folder, is_wanted, IgnoreRules(())):
        if entry.name in _JUNK_NAMES or entry.path == skill_file_name:
            continue
        if reason := omission_reason(entry):
            omitted.append(f"{entry.path} ({reason})")
        elif entry.kind == "file":
            data = _read_file(folder / entry.path, entry.path, bytes_left)
            if has_secret(data.decode(errors="replace")):
                omitted.append(f"{entry.path} (contains a secret key)")
            else:
                files[entry.path] = data
                bytes_left -= len(data)
        if len(files) > MAX_FILES:
            raise UsageError(
                f"The skill has over {MAX_FILES:,} files.",
                "Add the files that the skill does not need to its .gitignore.",
            )
    return files, omitted


def _read_file(path: Path, display_name: str, bytes_left: int) -> bytes:
    """Return a file's bytes. Raise `UsageError` if the file would put the skill over its size limit."""
    with open_regular(path, display_name) as (file, size):
        if size >= bytes_left:
            raise UsageError(
                f"With {one_line(display_name)} ({format_size(size)}) the skill is over the limit of "
                f"{format_size(MAX_BYTES)}.",
                "Add the files that the skill does not need to its .gitignore.",
            )
        return file.read(bytes_left)
