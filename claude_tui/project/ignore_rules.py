"""Ignore files, read as git reads them. Git is not run, since a folder's settings can name commands."""

import re
from collections.abc import Container, Iterator
from functools import lru_cache
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from claude_tui.config.environment import variable
from claude_tui.errors import AppError
from claude_tui.file_utils import exists, expanded
from claude_tui.project.ignore_patterns import to_regex
from claude_tui.project.regular_files import open_regular
from claude_tui.text import decoded, unix_newlines

IGNORE_FILES = (".gitignore", ".ignore")  # the later one wins
_LARGEST_FILE = 1_000_000
_BY_DEFAULT = ".hg/\n.svn/\n.jj/\nnode_modules/\n__pycache__/\n.venv/\nvenv/\n.DS_Store"
_EXCLUDES_FILE = re.compile(
    r"""^[ \t]*excludesfile[ \t]*=[ \t]*"?([^"#;\n]*)""", re.IGNORECASE | re.MULTILINE
)


class _Pattern(NamedTuple):
    regex: str
    ignores: bool
    is_for_a_name: bool  # at any depth; else for a path from its own folder
    is_for_folders: bool


class IgnoreFile:
    """The lines of one file. They are joined into a few expressions, since a tree may be very large."""

    def __init__(self, text: str) -> None:
        patterns = [pattern for line in text.split("\n") if (pattern := _pattern(line))]
        self._runs = {
            is_folder: list(_runs([each for each in patterns if is_folder or not each.is_for_folders]))
            for is_folder in (False, True)
        }

    def verdict(self, path: str, is_folder: bool) -> bool | None:
        """On that path alone, whatever holds for the folders above it. None if no line names it."""
        name = path.rpartition("/")[2]
        for ignores, names, paths in self._runs[is_folder]:
            if names.fullmatch(name) or paths.fullmatch(path):
                return ignores
        return None

    def cover(self, path: str, is_folder: bool) -> bool:
        """Whether they name it or a folder above it."""
        parts = path.split("/")
        above = ("/".join(parts[:end]) for end in range(1, len(parts)))
        return any(self.verdict(folder, True) for folder in above) or bool(self.verdict(path, is_folder))


def _runs(patterns: list[_Pattern]) -> Iterator[tuple[bool, re.Pattern[str], re.Pattern[str]]]:
    """The last first, since the last line that matches decides."""
    for ignores, group in groupby(reversed(patterns), lambda each: each.ignores):
        run = list(group)
        names = [each.regex for each in run if each.is_for_a_name]
        yield ignores, _any_of(names), _any_of([each.regex for each in run if not each.is_for_a_name])


def _any_of(regexes: list[str]) -> re.Pattern[str]:
    return re.compile("|".join(regexes) or "(?!)", re.DOTALL)


def _pattern(line: str) -> _Pattern | None:
    trimmed = line.rstrip(" ")
    ends_in_an_escape = (len(trimmed) - len(trimmed.rstrip("\\"))) % 2
    line = line[: len(trimmed) + ends_in_an_escape]
    glob = line.removeprefix("!").removesuffix("/")
    if not glob.strip("/") or line.startswith("#") or (regex := to_regex(glob)) is None:
        return None
    return _Pattern(regex, line[0] != "!", "/" not in glob, line.endswith("/"))


class IgnoreRules(NamedTuple):
    """Those in force in one folder. Each file's patterns stand with the way from its folder to this one."""

    files: tuple[tuple[str, IgnoreFile], ...]

    def ignores(self, name: str, is_folder: bool) -> bool:
        if name == ".git":
            return True
        for way, patterns in self.files:
            if (verdict := patterns.verdict(way + name, is_folder)) is not None:
                return verdict
        return False

    def below(self, name: str) -> "IgnoreRules":
        return IgnoreRules(tuple((f"{way}{name}/", patterns) for way, patterns in self.files))

    def with_own(self, folder: Path, names: Container[str] | None = None) -> "IgnoreRules":
        """`names` are those in the folder, if they are known. A repository within another starts afresh."""
        own = [folder / name for name in IGNORE_FILES if names is None or name in names]
        above = self
        if exists(folder / ".git") if names is None else ".git" in names:
            git = _git_folder(folder / ".git")
            own, above = [git / "info/exclude", *own], _users_rules(git / "config")
        text = "\n".join(map(_text_of, own))
        return IgnoreRules((("", _patterns_in(text)), *above.files)) if text.strip() else above


_patterns_in = lru_cache(maxsize=256)(IgnoreFile)


def rules_in(root: Path, folder: Path) -> IgnoreRules:
    """Blocks. All but the folder's own: the user's, and each folder's from the repository's top or `root`."""
    top = next((each for each in (root, *root.parents) if exists(each / ".git")), root)
    if top != root and IgnoredPaths(top).part_of(f"{root.relative_to(top).as_posix()}/"):
        top = root  # it is no part of that repository, as under a home folder that is one
    rules = _users_rules()
    for name in folder.relative_to(top).parts:
        rules = rules.with_own(top).below(name)
        top /= name
    return rules


class IgnoredPaths:
    """For asking about many paths under one folder. It blocks."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self._rules = {"": rules_in(root, root).with_own(root)}

    def part_of(self, path: str) -> str | None:
        """The path, or the folder above it, that is ignored. A folder's ends in a slash."""
        way = ""
        parts: list[str] = re.findall(r"[^/]+/?", path)
        for part in parts:
            rules, name, way = self._rules[way], part.removesuffix("/"), way + part
            if rules.ignores(name, name != part):
                return way
            if name != part and way not in self._rules:
                self._rules[way] = rules.below(name).with_own(self.root / way)
        return None


def is_ignored(root: Path, path: Path) -> bool:
    """Blocks. Itself, or a folder between `root` and it."""
    spelt = path.relative_to(root).as_posix() + ("/" if path.is_dir() else "")
    return path != root and IgnoredPaths(root).part_of(spelt) is not None


def _git_folder(named: Path) -> Path:
    """In a linked worktree or a submodule, `.git` is a file that leads there."""
    if not (way := _text_of(named).removeprefix("gitdir:").strip()) or "\0" in way:
        return named
    return named.parent / way / _text_of(named.parent / way / "commondir").strip().replace("\0", "")


def _users_rules(*repositorys_settings: Path) -> IgnoreRules:
    folder = expanded(Path(variable("XDG_CONFIG_HOME") or "~/.config")) / "git"
    files = (folder / "config", expanded(Path("~/.gitconfig")), *repositorys_settings)
    named = _EXCLUDES_FILE.findall("\n".join(map(_text_of, files)))
    own = expanded(Path(named[-1].strip().replace("\0", ""))) if named else folder / "ignore"
    return IgnoreRules((("", _patterns_in(f"{_BY_DEFAULT}\n{_text_of(own)}")),))


def _text_of(path: Path) -> str:
    try:
        with open_regular(path, path.name) as (file, _):
            return unix_newlines(decoded(file.read(_LARGEST_FILE)))
    except AppError:
        return ""
