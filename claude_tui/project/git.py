"""Ask git what has changed, without letting the repository's own settings run any command.

This runs subprocesses, so use it off the event loop.
"""

import os
import subprocess
import tempfile
from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate
from pathlib import Path

from claude_tui.errors import UsageError
from claude_tui.find_program import find_program
from claude_tui.project.regular_files import format_size
from claude_tui.text import one_line

_TIMEOUT_SECONDS = 30
_MAX_OUTPUT_BYTES = 100_000_000
_MAX_ARGUMENT_CHARACTERS = 16_000  # Windows allows 32,767 for a whole command line.
_SAFE_SETTINGS = {
    "core.fsmonitor": "false",
    "core.hooksPath": os.devnull,
    "core.quotePath": "false",
    "diff.relative": "false",
    "log.showSignature": "false",
    "protocol.allow": "never",  # Otherwise a partial clone would fetch its missing objects.
}
_PLAIN_DIFF = (
    *("--no-ext-diff", "--no-textconv", "--no-color", "--submodule=short", "--ignore-submodules=dirty"),
    *("--src-prefix=a/", "--dst-prefix=b/"),
)


class Repository:
    """Read-only access to the git repository that contains a folder."""

    def __init__(self, folder: Path) -> None:
        """Find the root of the repository that contains `folder`.

        A repository's own config can define filters, which are commands that git runs on files. This object
        disables them, so that reading an untrusted repository does not run its commands.
        """
        self.root = folder
        self._settings = dict(_SAFE_SETTINGS)
        self.root = Path(os.fsdecode(self._run("rev-parse", "--show-toplevel").removesuffix(b"\n")))
        config = self._run_for_names("config", "-z", "--list", "--show-scope", "--name-only")
        for scope, name in zip(config[::2], config[1::2], strict=True):
            if name.startswith("filter.") and scope in ("local", "worktree"):
                self._settings[name] = "false" if name.endswith(".required") else ""

    def changed_paths(self, revision: str) -> list[str]:
        """Return the paths changed by a commit or range. An empty `revision` means uncommitted changes."""
        return self._run_for_names(
            *self._diff_arguments(revision, ""), "--name-only", "--no-renames", "-z", "--"
        )

    def patch(self, revision: str, unwanted: Sequence[str]) -> bytes:
        """Return the patch for `revision`, which is a commit, a range, or "" for the uncommitted changes.

        The patch of a single commit includes the commit message. Git is asked to skip the `unwanted` paths,
        but they may not all fit on its command line. So the caller must still remove `unwanted` files from
        the patch.
        """
        excluded = [f":(exclude,literal){path}" for path in unwanted]
        # Skipping paths only saves work, so pass just as many as fit on the command line.
        fitting_count = bisect_right(list(accumulate(map(len, excluded))), _MAX_ARGUMENT_CHARACTERS)
        options = ("--patch", "--find-renames", "--", *excluded[:fitting_count])
        return self._run(*self._diff_arguments(revision, "medium"), *options)

    def untracked_paths(self) -> list[str]:
        return self._run_for_names("ls-files", "-z", "--others", "--exclude-standard")

    def _diff_arguments(self, revision: str, message_format: str) -> list[str]:
        """Return the git arguments that show a revision's changes. Raise UsageError for a bad revision.

        `message_format` is git's `--format` for the commit message, if `revision` is a single commit.
        """
        if revision.startswith("-") or not revision.isprintable():
            raise UsageError(
                f"{one_line(revision)} is not a valid git revision.", "Try HEAD~2, or main...HEAD."
            )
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
        except UsageError:  # There is no commit yet, so compare with the empty tree.
            return self._run("hash-object", "-t", "tree", "--stdin").decode().strip()

    def _run_for_names(self, *arguments: str) -> list[str]:
        """Run git, and split its output at NUL bytes."""
        return [os.fsdecode(name) for name in self._run(*arguments).split(b"\0") if name]

    def _run(self, *arguments: str) -> bytes:
        variables = {"GIT_OPTIONAL_LOCKS": "0", "GIT_NO_LAZY_FETCH": "1", "GIT_ALLOW_PROTOCOL": ""}
        variables["GIT_CONFIG_COUNT"] = str(len(self._settings))
        for number, (name, value) in enumerate(self._settings.items()):
            variables |= {f"GIT_CONFIG_KEY_{number}": name, f"GIT_CONFIG_VALUE_{number}": value}
        with tempfile.TemporaryFile() as output:
            try:
                process = subprocess.run(
                    [_find_git(), "--no-pager", "-C", self.root, *arguments],
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=subprocess.PIPE,
                    env=os.environ | variables,
                    timeout=_TIMEOUT_SECONDS,
                )
            except OSError as error:
                raise UsageError(f"Could not run git: {error.strerror}.") from None
            except subprocess.TimeoutExpired:
                raise UsageError(f"git did not answer within {_TIMEOUT_SECONDS} s.") from None
            if process.returncode:
                message = one_line(process.stderr.decode(errors="replace").removeprefix("fatal: "), 300)
                raise UsageError(f"git failed in {self.root}: {message}")
            size = output.seek(0, os.SEEK_END)
            if size > _MAX_OUTPUT_BYTES:
                raise UsageError(f"The changes are {format_size(size)}, far more than a model can read.")
            output.seek(0)
            return output.read()


def _find_git() -> str:
    name = "git.exe" if os.name == "nt" else "git"
    if path := find_program(name):
        return path
    raise UsageError("git is not installed, or not on the PATH.")
