"""Asking git what has changed, without letting the repository's own settings run anything. It blocks."""

import os
import subprocess
import tempfile
from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate
from pathlib import Path

from claude_tui.errors import UsageError
from claude_tui.find_program import find_program
from claude_tui.project.regular_files import size_text
from claude_tui.text import one_line

_SECONDS = 30
_LARGEST_OUTPUT = 100_000_000
_MAX_ARGUMENT_CHARACTERS = 16_000  # Windows allows 32,767 for a whole command line.
_SETTINGS = {
    "core.fsmonitor": "false",
    "core.hooksPath": os.devnull,
    "core.quotePath": "false",
    "diff.relative": "false",
    "log.showSignature": "false",
    "protocol.allow": "never",  # or a partial clone would fetch what it lacks
}
_PLAIN_DIFF = (
    *("--no-ext-diff", "--no-textconv", "--no-color", "--submodule=short", "--ignore-submodules=dirty"),
    *("--src-prefix=a/", "--dst-prefix=b/"),
)


class Repository:
    def __init__(self, folder: Path) -> None:
        self.top = folder
        self._settings = dict(_SETTINGS)
        self.top = Path(os.fsdecode(self._run("rev-parse", "--show-toplevel").removesuffix(b"\n")))
        listed = self._names("config", "-z", "--list", "--show-scope", "--name-only")
        for scope, name in zip(listed[::2], listed[1::2], strict=True):
            if name.startswith("filter.") and scope in ("local", "worktree"):
                self._settings[name] = "false" if name.endswith(".required") else ""

    def changed_paths(self, revision: str) -> list[str]:
        return self._names(*self._showing(revision, ""), "--name-only", "--no-renames", "-z", "--")

    def patch(self, revision: str, unwanted: Sequence[str]) -> bytes:
        """Return the patch of the working tree against HEAD, of one commit with its message, or of a range.

        To save work, git skips as many of the `unwanted` paths as fit on a command line. The caller must
        still filter the result.
        """
        excluded = [f":(exclude,literal){path}" for path in unwanted]
        fitting = bisect_right(list(accumulate(map(len, excluded))), _MAX_ARGUMENT_CHARACTERS)
        options = ("--patch", "--find-renames", "--", *excluded[:fitting])
        return self._run(*self._showing(revision, "medium"), *options)

    def untracked_paths(self) -> list[str]:
        return self._names("ls-files", "-z", "--others", "--exclude-standard")

    def _showing(self, revision: str, message_format: str) -> list[str]:
        if revision.startswith("-") or not revision.isprintable():
            raise UsageError(f"{one_line(revision)} is not a revision.", "Try HEAD~2, or main...HEAD.")
        if not revision:
            return ["diff", *_PLAIN_DIFF, self._head()]
        if ".." in revision:
            return ["diff", *_PLAIN_DIFF, revision]
        try:
            commit = self._run("rev-parse", "--verify", f"{revision}^{{commit}}").decode().strip()
        except UsageError:
            raise UsageError(f"There is no commit {revision}.", "Try HEAD~2, or main...HEAD.") from None
        return ["show", *_PLAIN_DIFF, f"--format={message_format}", "-m", "--first-parent", commit]

    def _head(self) -> str:
        try:
            return self._run("rev-parse", "--verify", "HEAD").decode().strip()
        except UsageError:  # there is no commit yet, so the empty tree stands for it
            return self._run("hash-object", "-t", "tree", "--stdin").decode().strip()

    def _names(self, *arguments: str) -> list[str]:
        return [os.fsdecode(name) for name in self._run(*arguments).split(b"\0") if name]

    def _run(self, *arguments: str) -> bytes:
        variables = {"GIT_OPTIONAL_LOCKS": "0", "GIT_NO_LAZY_FETCH": "1", "GIT_ALLOW_PROTOCOL": ""}
        variables["GIT_CONFIG_COUNT"] = str(len(self._settings))
        for number, (name, value) in enumerate(self._settings.items()):
            variables |= {f"GIT_CONFIG_KEY_{number}": name, f"GIT_CONFIG_VALUE_{number}": value}
        with tempfile.TemporaryFile() as output:
            try:
                done = subprocess.run(
                    [_program(), "--no-pager", "-C", self.top, *arguments],
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=subprocess.PIPE,
                    env=os.environ | variables,
                    timeout=_SECONDS,
                )
            except OSError as error:
                raise UsageError(f"Could not run git: {error.strerror}.") from None
            except subprocess.TimeoutExpired:
                raise UsageError(f"git did not answer within {_SECONDS} s.") from None
            if done.returncode:
                said = one_line(done.stderr.decode(errors="replace").removeprefix("fatal: "), 300)
                raise UsageError(f"git, in {self.top}, says: {said}")
            if (size := output.seek(0, os.SEEK_END)) > _LARGEST_OUTPUT:
                raise UsageError(f"The changes are {size_text(size)}, far more than a model can read.")
            output.seek(0)
            return output.read()


def _program() -> str:
    if found := find_program("git.exe" if os.name == "nt" else "git"):
        return found
    raise UsageError("git is not installed, or not on the PATH.")
