"""Ignore files mean what they mean to git."""

import os
import random
from pathlib import Path

import pytest

from claude_tui.project.ignore_rules import IgnoreFile, inherited_rules, is_ignored
from claude_tui.project.secret_detection import looks_secret
from claude_tui.project.walk_folder import walk
from claude_tui.time_limit import call_with_time_limit
from tests.support.projects import commit, git, needs_git, plant

FOLDERS = ["src", "build", "a b", "docs", "é"]
FILES = ["a.py", "b.log", "out", "#x", "keep.log", "!y", "c.txt"]
PIECES = [
    *FOLDERS,
    "out",
    "*",
    "**",
    "*.log",
    "?.py",
    "[ab].*",
    "[!a]*",
    r"\#x",
    r"\!y",
    "keep.*",
    "b*d",
    "*e*.*g",
    "***",
    "a**",
    "[[:lower:]].p?",
    "[a-c]*",
    "[]a]*",
    "[c-a]*",
    "[a",
    "a\\ b",
]


def kept(root):
    entries = walk(root, lambda folder: True, inherited_rules(root, root))
    return {each.path for each in entries if each.kind == "file" and not each.is_ignored}


@needs_git
@pytest.mark.parametrize("seed", range(int(os.environ.get("IGNORE_SEEDS", 25))))
def test_random_rules_leave_the_files_that_git_leaves(tmp_path, seed):
    chance, root = random.Random(seed), tmp_path / "project"

    def folder():
        return "".join(f"{name}/" for name in chance.choices(FOLDERS, k=chance.randrange(4)))

    def rules():
        globs = ("/".join(chance.choices(PIECES, k=chance.choice([1, 1, 1, 2, 3]))) for _ in range(4))
        return chance.choice(["\n", "\r\n"]).join(
            chance.choice(["", "", "!"]) + chance.choice(["", "/"]) + glob + chance.choice(["", "", "/", " "])
            for glob in globs
        )

    files = {folder() + chance.choice(FILES): "" for _ in range(60)}
    git(plant(root, files), "init", "-q")
    plant(
        root,
        {f"{place}.gitignore": rules() for place in ("", folder(), "src/")} | {".git/info/exclude": rules()},
    )
    listed = set(filter(None, git(root, "ls-files", "-z", "--others", "--exclude-standard").split("\0")))
    assert kept(root) == listed
    assert {name for name in files if not is_ignored(root, root / name)} == listed & files.keys()


@pytest.mark.parametrize(
    "line",
    ["*" * 20 + "two words" + "*" * 20, "*a" * 40 + "*b", "**/a*/" * 30 + "b", "[" * 3000, "*?" * 50 + "b"],
)
def test_no_pattern_takes_long(line):
    for path in ("a" * 250, "/".join(["aaaa"] * 200)):
        assert not call_with_time_limit(1, IgnoreFile(line).verdict, path, False)


def test_rules_come_from_above_from_the_user_and_in_any_encoding(home):
    plant(home, {".gitconfig": "[core]\n\texcludesFile = ~/mine\n", "mine": "*.swp\n"})
    files = dict.fromkeys(["a.py", "a.swp", "a.log", "a.tmp", "gen/x", "node_modules/y"], "")
    inner = plant(home / "repo/app", files | {".ignore": "*.tmp\r\n.ignore".encode("utf-16")})
    plant(home / "repo", {".git/HEAD": "", ".gitignore": "\ufeff*.log\n/app/gen\n"})
    assert kept(inner) == {"a.py"}


@needs_git
def test_worktrees_and_repositories_within_others(home):
    commit(outer := home / "outer", {".gitignore": "*.json\nplain/"})
    plant(outer, {".git/info/exclude": "*.local", "sub/a.json": "", "plain/b.json": "", "own": "*.tmp"})
    git(outer, "config", "core.excludesFile", str(outer / "own"))
    git(outer, "worktree", "add", "-q", "../linked")
    git(outer / "sub", "init", "-q")
    assert kept(outer) == {".gitignore", "own", "sub/a.json"} and kept(outer / "plain") == {"b.json"}
    assert kept(plant(home / "linked", {"a.local": "", "a.tmp": ""})) == {".gitignore"}


@pytest.mark.parametrize(
    ("name", "is_secret"),
    [
        *(
            (name, True)
            for name in [".env", ".ENV.local", "prod.env", ".env.bak", "certs/tls.key", "id_ed25519"]
        ),
        *((name, True) for name in [".git/config", ".ssh/config", ".aws/credentials", "config/secrets.yml"]),
        *((name, True) for name in [".npmrc", "prod.tfvars", "my-service-account.json", "secrets/db"]),
        *(
            (name, True)
            for name in [
                "secrets.sh",
                ".github_token",
                "access_token.txt",
                "secret_key",
                "credentials (1).json",
                ".env copy",
            ]
        ),
        *((name, False) for name in ["password-reset.vue", "secret_manager.php", "tokenizer.json"]),
        *((name, True) for name in ["credentials.json", "secrets.prod.yaml", ".claude/settings.local.json"]),
        *((name, False) for name in [".env.example", "id_rsa.pub", "secrets.py", "src/credentials/store.go"]),
        *((name, False) for name in ["README.md", "keyboard.json", ".github/ci.yml", "environment.yml"]),
    ],
)
def test_what_looks_secret(name, is_secret):
    root = Path("/secrets/project")
    assert looks_secret(root / name, root) == is_secret
