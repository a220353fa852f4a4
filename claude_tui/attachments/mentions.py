"""The files that a prompt names: dropped on the terminal, mentioned with `@`, or still being typed."""

import os
import re
import shlex
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from urllib.parse import unquote

from claude_tui.file_utils import expanded
from claude_tui.text import printable

_LONGEST_DROP = 32_768
_COMPLETION_SECONDS = 0.1
_COMPLETION_MATCHES = 2000
_WSL_DRIVES = Path("/mnt")

_DRIVE = re.compile(r"([A-Za-z]):[\\/](.*)")
_FILE_URL = re.compile(r"file:(?://(?:localhost)?)?(/(?!/).*)", re.IGNORECASE)
_WINDOWS_WORD = re.compile(r""""([^"]*)"|'((?:[^']|'')*)'|(\S+)""")
_FENCE = re.compile(r"[ \t>]*(?:(?:[-*+]|\d+[.)]) +)?(`{3,}(?=[^`]*$)|~{3,})(.*)")
_CODE_SPAN = re.compile(r"(?<!`)(`+)(?!`)(?:(?!\n\s*\n).){1,4000}?(?<!`)\1(?!`)", re.DOTALL)
MENTION_START = r"""(?<![^\s(\[{"'“‘，、。：（])@"""
_MENTION = re.compile(MENTION_START + r"""(?:"[^"\n]+"(?::\d+(?:-\d*)?)?|(?:\\ |\S)+)""")
_TRAILING = ".,;:!?)]}>\"'*”’…。，、；：！？）"


def dropped_paths(pasted: str) -> list[Path]:
    """The files in a paste that holds nothing else. Each terminal quotes them in its own way."""
    if len(pasted) > _LONGEST_DROP:
        return []
    found: list[Path] = []
    for line in filter(None, map(str.strip, re.split("[\r\n]", pasted))):
        for words in _readings(line):
            paths = [path for word in words if (path := _dropped_file(word))]
            if paths and len(paths) == len(words):
                found += paths
                break
        else:
            return []
    return list(dict.fromkeys(found))


def _readings(line: str) -> Iterator[list[str]]:
    yield [line]
    with suppress(ValueError):
        yield shlex.split(line)
    # On Windows a backslash escapes nothing, and PowerShell puts `& ` in front and doubles apostrophes.
    words = _WINDOWS_WORD.findall(line.removeprefix("& "))
    yield [double or single.replace("''", "'") or bare for double, single, bare in words]
    yield re.split(r"(?<! ) ++(?=/|file:/|[A-Za-z]:\\)", line)  # several, with no quoting at all


def _dropped_file(word: str) -> Path | None:
    if url := _FILE_URL.fullmatch(word):
        word = unquote(url[1], errors="surrogateescape")
        word = word[1:] if _DRIVE.fullmatch(word[1:]) else word
    if sys.platform != "win32" and (drive := _DRIVE.fullmatch(word)):
        path = _WSL_DRIVES / drive[1].lower() / drive[2].replace("\\", "/")
    else:
        path = expanded(Path(word))
    return path if path.is_absolute() and _is_file(path) else None


def mentions_in(prompt: str) -> list[str]:
    """Each `@path` or `@"path with spaces"` outside code, as it is written, in order and once."""
    return list(dict.fromkeys(found[0] for found in _MENTION.finditer(_prose(prompt))))


def spellings(mention: str) -> Iterator[tuple[str, str]]:
    """What it may name, each with the part of it that does. Punctuation may follow a mention."""
    if quoted := re.match(r'@"([^"]+)"(:\d+(-\d*)?)?', mention):
        yield quoted[1] + (quoted[2] or ""), quoted[0]
        return
    for word in dict.fromkeys(_without_punctuation(mention[1:])):
        if word.strip("."):
            yield word.replace("\\ ", " "), f"@{word}"
    if mention == "@.":
        yield ".", mention


def mention_of(name: str) -> str:
    return f'@"{name}"' if re.search(r"\s", name) else f"@{name}"


def is_in_code(text_before: str) -> bool:
    """In a fence, or after a backtick that is still open on its line."""
    prose = _prose(f"{text_before}@")
    return not prose.endswith("@") or "`" in prose.rpartition("\n")[2]


def _prose(prompt: str) -> str:
    lines, fence = [], ""
    for line in prompt.split("\n"):
        mark = _FENCE.match(line)
        lines.append("" if fence or mark else line)
        if mark and not fence:
            fence = mark[1]
        elif mark and mark[1].startswith(fence) and not mark[2].strip():
            fence = ""
    return _CODE_SPAN.sub(" ", "\n".join(lines))


def _without_punctuation(word: str) -> Iterator[str]:
    """Longest first, as a name may itself end in a bracket."""
    bare = word.rstrip(_TRAILING)
    yield from (word[:end] for end in range(min(len(word), len(bare) + 8), len(bare) - 1, -1))
    yield re.sub("['’]s$", "", bare)
    yield re.split("[。，、；：！？）—]", bare)[0]  # no space follows these


def complete_path(prefix: str, root: Path, limit: int = 8) -> list[str]:
    """What `prefix` may become, unquoted and with its folder as typed. Folders end in a slash."""
    if prefix in ("~", ".."):
        return [f"{prefix}/"][:limit]
    cut = max(prefix.rfind("/"), prefix.rfind(os.sep)) + 1
    folder, start = prefix[:cut], prefix[cut:]
    wanted = start.casefold()
    matches = []
    deadline = time.monotonic() + _COMPLETION_SECONDS
    with suppress(OSError, ValueError), os.scandir(root / expanded(Path(folder))) as entries:
        for entry in entries:
            hidden = entry.name.startswith(".") and not start.startswith(".")
            if entry.name.casefold().startswith(wanted) and not hidden and _is_typable(entry.name):
                matches.append(entry)
            if len(matches) >= _COMPLETION_MATCHES or time.monotonic() > deadline:
                break
    matches.sort(key=lambda entry: (not entry.name.startswith(start), entry.name.casefold(), entry.name))
    return [folder + entry.name + ("/" if _is_folder(entry) else "") for entry in matches[:limit]]


def _is_typable(name: str) -> bool:
    return printable(name) == name and "\n" not in name


def _is_folder(entry: os.DirEntry[str]) -> bool:
    try:
        return entry.is_dir()
    except OSError:
        return False


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # too long to be a name, or in a folder that is closed to us
        return False
