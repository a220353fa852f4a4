"""Find the files that a prompt refers to: dropped on the terminal, mentioned with `@`, or partly typed."""

import os
import re
import shlex
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from urllib.parse import unquote

from claude_tui.file_utils import expand_home
from claude_tui.text import printable

_MAX_DROP_CHARACTERS = 32_768
_COMPLETION_SECONDS = 0.1
_MAX_COMPLETION_MATCHES = 2000
_WSL_DRIVES = Path("/mnt")

_DRIVE = re.compile(r"([A-Za-z]):[\\/](.*)")
_FILE_URL = re.compile(r"file:(?://(?:localhost)?)?(/(?!/).*)", re.IGNORECASE)
_WINDOWS_WORD = re.compile(r""""([^"]*)"|'((?:[^']|'')*)'|(\S+)""")
_FENCE = re.compile(r"[ \t>]*(?:(?:[-*+]|\d+[.)]) +)?(`{3,}(?=[^`]*$)|~{3,})(.*)")
_CODE_SPAN = re.compile(r"(?<!`)(`+)(?!`)(?:(?!\n\s*\n).){1,4000}?(?<!`)\1(?!`)", re.DOTALL)
MENTION_START = r"""(?<![^\s(\[{"'“‘，、。：（])@"""
_MENTION = re.compile(MENTION_START + r"""(?:"[^"\n]+"(?::\d+(?:-\d*)?)?|(?:\\ |\S)+)""")
_TRAILING_PUNCTUATION = ".,;:!?)]}>\"'*”’…。，、；：！？）"


def dropped_paths(pasted: str) -> list[Path]:
    """Return the files named in pasted text, or an empty list if the text contains anything else.

    A terminal pastes the paths of files that are dropped on it, and each terminal quotes them differently.
    """
    if len(pasted) > _MAX_DROP_CHARACTERS:
        return []
    all_paths: list[Path] = []
    for line in filter(None, map(str.strip, re.split("[\r\n]", pasted))):
        for words in _possible_splits(line):
            paths = [path for word in words if (path := _dropped_file(word))]
            if paths and len(paths) == len(words):
                all_paths += paths
                break
        else:
            return []
    return list(dict.fromkeys(all_paths))


def _possible_splits(line: str) -> Iterator[list[str]]:
    """Yield each way to split a line into paths, one for each style of quoting."""
    yield [line]
    with suppress(ValueError):
        yield shlex.split(line)
    # On Windows, a backslash is not an escape. PowerShell adds `& ` in front and doubles apostrophes.
    words = _WINDOWS_WORD.findall(line.removeprefix("& "))
    yield [double or single.replace("''", "'") or bare for double, single, bare in words]
    yield re.split(r"(?<! ) ++(?=/|file:/|[A-Za-z]:\\)", line)  # Several paths with no quoting.


def _dropped_file(word: str) -> Path | None:
    """Return the existing file that an absolute path or a `file:` URL names, or None."""
    if url := _FILE_URL.fullmatch(word):
        word = unquote(url[1], errors="surrogateescape")
        if _DRIVE.fullmatch(word[1:]):
            word = word[1:]
    drive = _DRIVE.fullmatch(word)
    if sys.platform != "win32" and drive:
        path = _WSL_DRIVES / drive[1].lower() / drive[2].replace("\\", "/")
    else:
        path = expand_home(Path(word))
    return path if path.is_absolute() and _is_file(path) else None


def find_mentions(prompt: str) -> list[str]:
    """Return each `@path` or `@"path with spaces"` in a prompt, as written, in order and without repeats.

    Mentions inside code blocks and inline code are ignored.
    """
    return list(dict.fromkeys(match[0] for match in _MENTION.finditer(_strip_code(prompt))))


def candidate_paths(mention: str) -> Iterator[tuple[str, str]]:
    """Yield `(path, "@" form of the path)` for each path that an `@path` in a prompt might mean.

    There can be several, because punctuation at the end may belong to the sentence or to the file's name. For
    example, "@a.py," gives ("a.py,", "@a.py,") and then ("a.py", "@a.py").
    """
    if quoted := re.match(r'@"([^"]+)"(:\d+(-\d*)?)?', mention):
        yield quoted[1] + (quoted[2] or ""), quoted[0]
        return
    for word in dict.fromkeys(_without_punctuation(mention[1:])):
        if word.strip("."):
            yield word.replace("\\ ", " "), f"@{word}"
    if mention == "@.":
        yield ".", mention


def is_url(name: str) -> bool:
    """Return True if `name` starts like an http or https address."""
    return name.lower().startswith(("http://", "https://"))


def url_in_mention(mention: str) -> str:
    """Return the web address in an `@` mention, without the punctuation of the sentence around it."""
    address = mention[1:].rstrip(_TRAILING_PUNCTUATION)
    # A closing bracket belongs to the address if the address also has the opening one.
    if address.count("(") > address.count(")") and mention[1:].startswith(f"{address})"):
        address += ")"
    return address


def format_mention(name: str) -> str:
    """Return the `@` mention for a path, in quotes if the path contains white space."""
    return f'@"{name}"' if re.search(r"\s", name) else f"@{name}"


def is_in_code(text_before: str) -> bool:
    """Return True if this text ends inside a code block, or its last line has an unclosed backtick."""
    prose = _strip_code(f"{text_before}@")
    return not prose.endswith("@") or "`" in prose.rpartition("\n")[2]


def _strip_code(prompt: str) -> str:
    """Return the prompt with its fenced code blocks and inline code blanked out."""
    return _CODE_SPAN.sub(
        " ", "\n".join("" if is_code else line for line, is_code in mark_code_lines(prompt))
    )


def mark_code_lines(markdown: str) -> Iterator[tuple[str, bool]]:
    """Yield each line of the text, and whether it belongs to a fenced code block."""
    fence = ""
    for line in markdown.split("\n"):
        fence_match = _FENCE.match(line)
        yield line, bool(fence or fence_match)
        if fence_match and not fence:
            fence = fence_match[1]
        elif fence_match and fence_match[1].startswith(fence) and not fence_match[2].strip():
            fence = ""


def _without_punctuation(word: str) -> Iterator[str]:
    """Yield the word with more and more of its trailing punctuation removed.

    The longest form comes first, because a file's name may itself end in a bracket.
    """
    bare = word.rstrip(_TRAILING_PUNCTUATION)
    yield from (word[:end] for end in range(min(len(word), len(bare) + 8), len(bare) - 1, -1))
    yield re.sub("['’]s$", "", bare)
    yield re.split("[。，、；：！？）—]", bare)[0]  # No space follows these punctuation marks.


def complete_path(prefix: str, root: Path, limit: int = 8) -> list[str]:
    """Return up to `limit` existing paths that start with `prefix`, a partly typed path.

    For example, "src/m" may give "src/main.py" and the folder "src/models/". A relative `prefix` is looked up
    in `root`. The results are not quoted.
    """
    if prefix in ("~", ".."):
        return [f"{prefix}/"][:limit]
    name_start = max(prefix.rfind("/"), prefix.rfind(os.sep)) + 1
    folder, start = prefix[:name_start], prefix[name_start:]
    wanted = start.casefold()
    matches = []
    deadline = time.monotonic() + _COMPLETION_SECONDS
    with suppress(OSError, ValueError), os.scandir(root / expand_home(Path(folder))) as entries:
        for entry in entries:
            is_hidden = entry.name.startswith(".") and not start.startswith(".")
            if entry.name.casefold().startswith(wanted) and not is_hidden and _is_typable(entry.name):
                matches.append(entry)
            if len(matches) >= _MAX_COMPLETION_MATCHES or time.monotonic() > deadline:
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
    except OSError:  # The name is too long, or its folder is not accessible.
        return False
