"""Apply `.gitignore` and `.ignore` files in the same way as git does.

Git itself is not run, because a repository's settings can make it run commands.
"""

import re
from collections.abc import Container, Iterator
from functools import lru_cache
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from claude_tui.config.environment import get_variable
from claude_tui.errors import AppError
from claude_tui.file_utils import exists, expand_home
from claude_tui.project.ignore_patterns import to_regex
from claude_tui.project.regular_files import open_regular
from claude_tui.text import decode_unicode, unix_newlines

IGNORE_FILES = (".gitignore", ".ignore")  # The later file takes precedence.
_MAX_FILE_BYTES = 1_000_000
_DEFAULT_PATTERNS = ".hg/\n.svn/\n.jj/\nnode_modules/\n__pycache__/\n.venv/\nvenv/\n.DS_Store"
_EXCLUDES_FILE = re.compile(
    r"""^[ \t]*excludesfile[ \t]*=[ \t]*"?([^"#;\n]*)""", re.IGNORECASE | re.MULTILINE
)


class _Pattern(NamedTuple):
    """One parsed line of an ignore file."""

    regex: str
    ignores: bool  # False for a line that starts with `!`.
    # If true, it matches a name at any depth. If false, it matches a path relative to the ignore file.
    matches_name_only: bool
    matches_folders_only: bool


class IgnoreFile:
    """The patterns of one ignore file.

    The patterns are combined into a few regular expressions for speed, because a project may be very large.
    """

    def __init__(self, text: str) -> None:
        patterns = [pattern for line in text.split("\n") if (pattern := _parse_line(line))]
        file_patterns = [pattern for pattern in patterns if not pattern.matches_folders_only]
        # The key says whether the path to match is a folder.
        self._pattern_groups = {
            False: list(_pattern_groups(file_patterns)),
            True: list(_pattern_groups(patterns)),
        }

    def verdict(self, path: str, is_folder: bool) -> bool | None:
        """Return whether this ignore file ignores `path`, or None if none of its lines matches the path.

        False means that a line starting with `!` says not to ignore the path. Only the path itself is
        checked, and not the folders above it.
        """
        name = path.rpartition("/")[2]
        for ignores, names, paths in self._pattern_groups[is_folder]:
            if names.fullmatch(name) or paths.fullmatch(path):
                return ignores
        return None

    def covers(self, path: str, is_folder: bool) -> bool:
        """Return True if the patterns match the path or any folder above it."""
        parts = path.split("/")
        parents = ("/".join(parts[:end]) for end in range(1, len(parts)))
        return any(self.verdict(folder, True) for folder in parents) or bool(self.verdict(path, is_folder))


def _pattern_groups(patterns: list[_Pattern]) -> Iterator[tuple[bool, re.Pattern[str], re.Pattern[str]]]:
    """Group neighboring patterns that have the same effect, and combine each group into two regexes.

    Yield `(ignores, regex for file names, regex for whole paths)` for each group. `ignores` is False for
    patterns that start with `!`. The last group comes first, because the last matching line of an ignore file
    decides.
    """
    for ignores, group in groupby(reversed(patterns), lambda pattern: pattern.ignores):
        run = list(group)
        names = [pattern.regex for pattern in run if pattern.matches_name_only]
        paths = [pattern.regex for pattern in run if not pattern.matches_name_only]
        yield ignores, _any_of(names), _any_of(paths)


def _any_of(regexes: list[str]) -> re.Pattern[str]:
    return re.compile("|".join(regexes) or "(?!)", re.DOTALL)


def _parse_line(line: str) -> _Pattern | None:
    """Parse one line of an ignore file. Return None for a blank line, a comment or a malformed pattern."""
    trimmed = line.rstrip(" ")
    ends_in_an_escape = (len(trimmed) - len(trimmed.rstrip("\\"))) % 2
    line = line[: len(trimmed) + ends_in_an_escape]
    glob = line.removeprefix("!").removesuffix("/")
    if not glob.strip("/") or line.startswith("#"):
        return None
    regex = to_regex(glob)
    if regex is None:
        return None
    return _Pattern(regex, line[0] != "!", "/" not in glob, line.endswith("/"))


class IgnoreRules(NamedTuple):
    """The rules that decide which files and subfolders of one folder are ignored.

    The rules come from files such as .gitignore, which are kept in order of precedence.
    """

    # Each ignore file, with the relative path from its own folder to this folder.
    files: tuple[tuple[str, IgnoreFile], ...]

    def ignores(self, name: str, is_folder: bool) -> bool:
        """Return True if the file or folder `name` is ignored.

        `name` must be a direct child of the folder that these rules are for.
        """
        if name == ".git":
            return True
        for prefix, patterns in self.files:
            verdict = patterns.verdict(prefix + name, is_folder)
            if verdict is not None:
                return verdict
        return False

    def for_subfolder(self, name: str) -> "IgnoreRules":
        """Return the rules that the subfolder `name` inherits, without reading any ignore file inside it."""
        return IgnoreRules(tuple((f"{prefix}{name}/", patterns) for prefix, patterns in self.files))

    def with_ignore_files_in(self, folder: Path, names: Container[str] | None = None) -> "IgnoreRules":
        """Return a copy of this object with the rules from the ignore files in `folder` added.

        If `folder` is the root of a git repository, the user's global rules replace the inherited ones. This
        is because a nested repository does not inherit from the outer one.

        If you have already listed the folder, pass the file names as `names` to avoid extra disk access.
        """
        ignore_files = [folder / name for name in IGNORE_FILES if names is None or name in names]
        inherited = self
        is_repository = exists(folder / ".git") if names is None else ".git" in names
        if is_repository:
            git_folder = _git_folder(folder / ".git")
            ignore_files.insert(0, git_folder / "info/exclude")
            inherited = _global_rules(git_folder / "config")
        text = "\n".join(map(_read_or_empty, ignore_files))
        if not text.strip():
            return inherited
        return IgnoreRules((("", _parse_ignore_file(text)), *inherited.files))


_parse_ignore_file = lru_cache(maxsize=256)(IgnoreFile)


def inherited_rules(root: Path, folder: Path) -> IgnoreRules:
    """Return the user's global ignore rules, plus the rules from the folders above `folder`.

    The highest folder that is read is the top of the git repository. If there is no repository, the highest
    is `root`. Ignore files in `folder` itself are not read.

    This reads files, so call it off the event loop.
    """
    top = next((parent for parent in (root, *root.parents) if exists(parent / ".git")), root)
    if top != root and IgnoredPaths(top).find_ignored_part(f"{root.relative_to(top).as_posix()}/"):
        # The repository ignores `root`, so `root` is not part of it. This happens when the home folder is a
        # repository.
        top = root
    rules = _global_rules()
    for name in folder.relative_to(top).parts:
        rules = rules.with_ignore_files_in(top).for_subfolder(name)
        top /= name
    return rules


class IgnoredPaths:
    """Checks whether paths under one folder are ignored, and caches the rules of each subfolder.

    The checks read files, so use this class off the event loop.
    """

    def __init__(self, root: Path) -> None:
        self.root = root
        self._rules = {"": inherited_rules(root, root).with_ignore_files_in(root)}

    def find_ignored_part(self, path: str) -> str | None:
        """Return the shortest leading part of `path` that is ignored, or None if no part is ignored.

        For example, "build/lib/a.py" gives "build/" if that folder is ignored. The result can be the whole
        path. A folder's path ends in a slash, both in the argument and in the result.
        """
        prefix = ""
        parts: list[str] = re.findall(r"[^/]+/?", path)
        for part in parts:
            rules = self._rules[prefix]
            name = part.removesuffix("/")
            is_folder = name != part
            prefix += part
            if rules.ignores(name, is_folder):
                return prefix
            if is_folder and prefix not in self._rules:
                self._rules[prefix] = rules.for_subfolder(name).with_ignore_files_in(self.root / prefix)
        return None


def is_ignored(root: Path, path: Path) -> bool:
    """Return True if the path, or any folder between `root` and the path, is ignored.

    This reads files, so call it off the event loop.
    """
    relative_path = path.relative_to(root).as_posix()
    if path.is_dir():
        relative_path += "/"
    return path != root and IgnoredPaths(root).find_ignored_part(relative_path) is not None


def _git_folder(dot_git: Path) -> Path:
    """Return the folder that holds a repository's git data, given the path of its `.git`.

    In a linked worktree or a submodule, `.git` is a file that points to that folder.
    """
    target = _read_or_empty(dot_git).removeprefix("gitdir:").strip()
    if not target or "\0" in target:
        return dot_git
    return (
        dot_git.parent
        / target
        / _read_or_empty(dot_git.parent / target / "commondir").strip().replace("\0", "")
    )


def _global_rules(*repository_configs: Path) -> IgnoreRules:
    """Return this program's default ignore rules plus the rules in the user's global git ignore file.

    The path of the global ignore file is looked up in the user's git config files and in
    `repository_configs`. The last config file that sets the path wins.
    """
    folder = expand_home(Path(get_variable("XDG_CONFIG_HOME") or "~/.config")) / "git"
    files = (folder / "config", expand_home(Path("~/.gitconfig")), *repository_configs)
    configured_paths = _EXCLUDES_FILE.findall("\n".join(map(_read_or_empty, files)))
    ignore_file = (
        expand_home(Path(configured_paths[-1].strip().replace("\0", "")))
        if configured_paths
        else folder / "ignore"
    )
    return IgnoreRules((("", _parse_ignore_file(f"{_DEFAULT_PATTERNS}\n{_read_or_empty(ignore_file)}")),))


def _read_or_empty(path: Path) -> str:
    try:
        with open_regular(path, path.name) as (file, _):
            return unix_newlines(decode_unicode(file.read(_MAX_FILE_BYTES)))
    except AppError:
        return ""
