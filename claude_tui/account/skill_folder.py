"""A skill's folder, checked before any of it is uploaded. Everything here blocks."""

import mimetypes
import os
import re
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from claude_tui.attachments.text_decoder import decode_text
from claude_tui.errors import UsageError
from claude_tui.file_utils import expanded
from claude_tui.project.ignore_rules import IgnoreRules
from claude_tui.project.regular_files import open_regular, size_text
from claude_tui.project.secret_detection import holds_a_secret, looks_secret
from claude_tui.project.walk_folder import Entry, walk
from claude_tui.text import one_line, unix_newlines
from claude_tui.wire.http_request import FormPart

MOST_BYTES = 30_000_000
MOST_FILES = 10_000
_NAMED = 20
_INSTRUCTIONS = "SKILL.md"
_LITTER = ("__pycache__", ".DS_Store", "Thumbs.db", ".git", ".gitignore")
_FRONT_MATTER = re.compile(r"\s*(---[ \t]*\n(.*?\n)---[ \t]*(\n|\Z).*)", re.DOTALL)
_EXAMPLE = "It must begin with four lines: ---, name: my-skill, description: What it is for., and --- again."


class SkillFolder(NamedTuple):
    name: str
    description: str
    parts: list[FormPart]
    notices: list[str]


def read(folder: Path, included: Collection[str] = ()) -> SkillFolder:
    """`included` are files, from the folder, that go though they look secret or are ignored."""
    folder = Path(os.path.realpath(expanded(folder)))
    folder = folder.parent if folder.name.lower() == _INSTRUCTIONS.lower() and folder.is_file() else folder
    if not folder.is_dir():
        raise UsageError(f"{one_line(str(folder), 500)} is not a folder.")
    own = next(
        (each for each in sorted(folder.iterdir()) if each.name.lower() == _INSTRUCTIONS.lower()), None
    )
    if own is None:
        raise UsageError(f"{one_line(str(folder), 500)} has no {_INSTRUCTIONS}.", _EXAMPLE)
    decoded = decode_text(_bytes_of(own, own.name, MOST_BYTES), _INSTRUCTIONS)
    name, description, instructions = _checked(unix_newlines(decoded.text))
    files, left_out = _others(folder, own.name, included, MOST_BYTES - len(instructions.encode()))
    parts = [
        FormPart(
            "files[]", data, f"{name}/{path}", mimetypes.guess_type(path)[0] or "application/octet-stream"
        )
        for path, data in {_INSTRUCTIONS: instructions.encode(), **files}.items()
    ]
    notices = [f"{_INSTRUCTIONS}: {decoded.note}."] if decoded.note else []
    if missing := next((each for each in included if each not in files), None):
        raise UsageError(
            f"{one_line(missing)} cannot be included: it is not there, is in a folder that is "
            "left out, or holds a key."
        )
    more = f" and {len(left_out) - _NAMED:,} more" if left_out[_NAMED:] else ""
    notices += [f"Left out: {one_line(', '.join(left_out[:_NAMED]), 4000)}{more}."] if left_out else []
    return SkillFolder(name, description, parts, notices)


def _checked(text: str) -> tuple[str, str, str]:
    """Its name, its description, and the text from the front matter on."""
    import yaml

    if not (found := _FRONT_MATTER.fullmatch(text)):
        raise UsageError(f"{_INSTRUCTIONS} has no front matter.", _EXAMPLE)
    try:
        fields = yaml.load(found[2], yaml.BaseLoader)  # every value as text
    except (yaml.YAMLError, RecursionError) as error:
        line = mark.line + 2 if (mark := getattr(error, "problem_mark", None)) else 2
        hint = "Put a value that holds a colon in quotes."
        raise UsageError(f"{_INSTRUCTIONS}, line {line}: the front matter is not valid YAML.", hint) from None
    name, description = (
        fields.get(key) if isinstance(fields, dict) else None for key in ("name", "description")
    )
    if not (isinstance(name, str) and isinstance(description, str) and description.strip()):
        raise UsageError(f"{_INSTRUCTIONS} needs a name and a description.", _EXAMPLE)
    if not re.fullmatch(r"[a-z0-9-]{1,64}", name) or "claude" in name or "anthropic" in name:
        hint = "It takes up to 64 of a-z, 0-9 and -, and neither “claude” nor “anthropic”."
        raise UsageError(f"{_INSTRUCTIONS}: {one_line(name, 80)!r} cannot be a skill's name.", hint)
    if len(description := description.strip()) > 1024:
        raise UsageError(
            f"{_INSTRUCTIONS}: the description has {len(description):,} characters; the limit is 1,024."
        )
    if holds_a_secret(text):
        raise UsageError(f"{_INSTRUCTIONS} holds a key, which the whole workspace could then read.")
    return name, description, found[1]


def _others(
    folder: Path, own_name: str, included: Collection[str], room: int
) -> tuple[dict[str, bytes], list[str]]:
    """Only its own ignore files count, since a project often ignores the whole folder of skills."""

    def why_left_out(entry: Entry) -> str | None:
        if entry.kind == "file" and entry.path in included:
            return None
        if looks_secret(Path(entry.path), Path(), is_folder=entry.kind == "folder"):
            return "looks secret"
        return (
            "ignored"
            if entry.is_ignored
            else {"file": None, "folder": None, "link": "a link"}.get(entry.kind, "unreadable")
        )

    files: dict[str, bytes] = {}
    left_out = []
    for entry in walk(
        folder, lambda each: each.name not in _LITTER and not why_left_out(each), IgnoreRules(())
    ):
        if entry.name in _LITTER or entry.path == own_name:
            continue
        if reason := why_left_out(entry):
            left_out.append(f"{entry.path} ({reason})")
        elif entry.kind == "file":
            data = _bytes_of(folder / entry.path, entry.path, room)
            if holds_a_secret(data.decode(errors="replace")):
                left_out.append(f"{entry.path} (holds a key)")
            else:
                files[entry.path], room = data, room - len(data)
        if len(files) > MOST_FILES:
            raise UsageError(
                f"The skill has over {MOST_FILES:,} files.", "List what it does not need in its .gitignore."
            )
    return files, left_out


def _bytes_of(path: Path, shown: str, room: int) -> bytes:
    with open_regular(path, shown) as (file, size):
        if size >= room:
            raise UsageError(
                f"With {one_line(shown)} ({size_text(size)}) the skill is over the limit of "
                f"{size_text(MOST_BYTES)}.",
                "List what it does not need in its .gitignore.",
            )
        return file.read(room)
