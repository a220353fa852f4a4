"""Decides which paths the `files` tool may access, and which need the user's approval every time.

The functions here read the file system, so call them off the event loop.
"""

from collections.abc import Sequence
from pathlib import Path

from claude_tui.errors import AppError
from claude_tui.project.ignore_rules import IgnoreFile, is_ignored
from claude_tui.project.regular_files import format_size, open_regular
from claude_tui.project.secret_detection import file_has_private_key, looks_secret
from claude_tui.text import one_line
from claude_tui.tools.local_tool import ApprovalWarning

MAX_FILE_BYTES = 20_000_000  # The largest file that the tool reads.
MAX_OUTPUT_CHARS = 50_000  # The most text that one call returns.


def resolve_root(root: Path) -> Path:
    """Return the chat's folder with symbolic links resolved, or raise `AppError` if it no longer exists."""
    if not root.is_dir():
        raise AppError(f"The chat's folder, {root}, is gone. The user can choose another with /folder.")
    return root.resolve()


def resolve_inside(root: Path, path: str | Path) -> Path:
    """Return `root / path` with symbolic links resolved. Raise `AppError` if the result is outside `root`.

    The error is the same whether or not the path exists, so it reveals nothing about files elsewhere.
    """
    target = root / path
    try:
        # On Windows, merely resolving a network path signs in to its host.
        if target.drive.casefold() == root.drive.casefold():
            target = target.resolve()
            # Resolving stops at a loop of links and leaves the rest of the path unchecked, so resolve twice.
            if target.is_relative_to(root) and target.resolve() == target:
                return target
    except (OSError, RuntimeError, ValueError) as error:
        raise AppError(f"{one_line(str(path))} is not a valid path.") from error
    raise AppError(f"{one_line(str(path))} is outside the working directory.")


def read_limited_bytes(target: Path, name: str) -> bytes:
    """Return the bytes of a regular file, or raise `AppError` if the file is too large.

    `name` is what error messages call the file.
    """
    with open_regular(target, name) as (file, size):
        if size > MAX_FILE_BYTES:
            raise AppError(f"{name} is {format_size(size)}; the limit is {format_size(MAX_FILE_BYTES)}.")
        return file.read(MAX_FILE_BYTES)


def approval_warning_for(root: Path, path: str, allowed_in_ask: Sequence[str]) -> ApprovalWarning | None:
    """Return a warning for the user if `path` is sensitive, or None if it is not.

    A path is sensitive if it may hold secrets, or if a file such as `.gitignore` excludes it.

    `allowed_in_ask` holds gitignore-style patterns. If one matches `path`, the warning's `is_allowed_in_ask`
    is True, which lets `claude-tui ask` read the path without approval.
    """
    target = resolve_inside(root, path)
    reason = why_sensitive(root, root / path)
    if not reason and file_has_private_key(target):
        reason = "holds a private key"
    if not reason:
        return None
    is_allowed = IgnoreFile("\n".join(allowed_in_ask)).covers(
        target.relative_to(root).as_posix(), target.is_dir()
    )
    return ApprovalWarning(f"{one_line(path)} {reason}.", is_allowed)


def why_sensitive(root: Path, path: Path) -> str | None:
    """Return the reason why a path is sensitive, or None if it is not sensitive.

    A path is sensitive if its name suggests secrets, or if an ignore file such as `.gitignore` covers it. The
    path is checked both as given and with symbolic links resolved.
    """
    target = resolve_inside(root, path)
    candidates = [target]
    if path.is_relative_to(root) and ".." not in path.parts:
        candidates.append(path)
    if any(looks_secret(candidate, root, is_folder=target.is_dir()) for candidate in candidates):
        return "looks like it holds secrets"
    if any(is_ignored(root, candidate) for candidate in candidates):
        return "is ignored by the project"
    return None
