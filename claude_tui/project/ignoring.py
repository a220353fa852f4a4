"""Ignore files, read as git reads them. Git is not run, since a folder's settings can name commands."""

import re
import warnings
from collections.abc import Container, Iterator
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from claude_tui.config.environment import variable
from claude_tui.errors import Problem
from claude_tui.files import exists, expanded
from claude_tui.project.opening import open_regular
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


class Patterns:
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
    with warnings.catch_warnings(action="ignore"):  # of brackets within brackets
        return re.compile("|".join(regexes) or "(?!)", re.DOTALL)


def _pattern(line: str) -> _Pattern | None:
    from pathspec.patterns.gitignore.basic import GitIgnoreBasicPattern

    line = line if line.endswith("\\ ") else line.rstrip(" ")
    glob = line.removeprefix("!").removesuffix("/")
    if not glob.strip("/") or line.startswith("#"):
        return None
    # pathspec lets a folder's pattern match all beneath it too, which a walk from the top must not.
    anchored = re.sub(r"/\*\*$", "/**/*", "/" + glob.removeprefix("/"))
    try:
        regex = GitIgnoreBasicPattern.pattern_to_regex(anchored)[0] or "(?!)"
        _any_of([regex])
    except (ValueError, re.error):  # git passes over such a line too
        return None
    return _Pattern(".+" if regex == "." else regex, line[0] != "!", "/" not in glob, line.endswith("/"))


class Rules(NamedTuple):
    """Those in force in one folder. Each file's patterns stand with the way from its folder to this one."""

    files: tuple[tuple[str, Patterns], ...]

    def ignores(self, name: str, is_folder: bool) -> bool:
        if name == ".git":
            return True
        for way, patterns in self.files:
            if (verdict := patterns.verdict(way + name, is_folder)) is not None:
                return verdict
        return False

    def below(self, name: str) -> "Rules":
        return Rules(tuple((f"{way}{name}/", patterns) for way, patterns in self.files))

    def with_own(self, folder: Path, names: Container[str] = (".git", *IGNORE_FILES)) -> "Rules":
        """`names` are those that the folder may hold."""
        own = [folder / ".git/info/exclude"] if ".git" in names else []
        own += [folder / name for name in IGNORE_FILES if name in names]
        text = "\n".join(map(_text_of, own))
        return Rules((("", Patterns(text)), *self.files)) if text.strip() else self


def rules_in(root: Path, folder: Path) -> Rules:
    """Blocks. All but the folder's own: the user's, and each folder's from the repository's top or `root`."""
    rules = Rules((("", Patterns(f"{_BY_DEFAULT}\n{_text_of(_users_own_file())}")),))
    top = _repository_of(root) or root
    for name in folder.relative_to(top).parts:
        rules = rules.with_own(top).below(name)
        top /= name
    return rules


def is_ignored(root: Path, path: Path) -> bool:
    """Blocks. Itself, or a folder between `root` and it."""
    rules = rules_in(root, root)
    for name in path.relative_to(root).parts:
        rules = rules.with_own(root)
        root /= name
        if rules.ignores(name, root != path or path.is_dir()):
            return True
        rules = rules.below(name)
    return False


def _repository_of(folder: Path) -> Path | None:
    return next((each for each in (folder, *folder.parents) if exists(each / ".git")), None)


def _users_own_file() -> Path:
    folder = expanded(Path(variable("XDG_CONFIG_HOME") or "~/.config")) / "git"
    settings = "\n".join(map(_text_of, (folder / "config", expanded(Path("~/.gitconfig")))))
    named = _EXCLUDES_FILE.findall(settings)
    return expanded(Path(named[-1].strip())) if named else folder / "ignore"


def _text_of(path: Path) -> str:
    try:
        with open_regular(path, path.name) as (file, _):
            return unix_newlines(decoded(file.read(_LARGEST_FILE)))
    except Problem:
        return ""
