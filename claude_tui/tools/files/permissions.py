"""Which paths the tool may touch, and which it must ask about each time. Everything here blocks."""

from collections.abc import Sequence
from pathlib import Path

from claude_tui.errors import AppError
from claude_tui.project.ignore_rules import IgnoreFile, is_ignored
from claude_tui.project.regular_files import open_regular, size_text
from claude_tui.project.secret_detection import is_a_file_with_a_key, looks_secret
from claude_tui.text import one_line
from claude_tui.tools.local_tool import ApprovalWarning

FILE_BYTES = 20_000_000
OUTPUT_CHARS = 50_000


def real(root: Path) -> Path:
    if not root.is_dir():
        raise AppError(f"The chat's folder, {root}, is gone. The user can choose another with /folder.")
    return root.resolve()


def inside(root: Path, path: str | Path) -> Path:
    """Where `path` really leads. The refusal is the same whether or not something is there."""
    target = root / path
    try:
        # On Windows, merely resolving a network path signs in to its host.
        if target.drive.casefold() == root.drive.casefold():
            target = target.resolve()
            # Resolving stops at a loop of links and leaves what follows it unchecked.
            if target.is_relative_to(root) and target.resolve() == target:
                return target
    except (OSError, RuntimeError, ValueError) as error:
        raise AppError(f"{one_line(str(path))} is not a valid path.") from error
    raise AppError(f"{one_line(str(path))} is outside the working directory.")


def contents(target: Path, name: str) -> bytes:
    with open_regular(target, name) as (file, size):
        if size > FILE_BYTES:
            raise AppError(f"{name} is {size_text(size)}; the limit is {size_text(FILE_BYTES)}.")
        return file.read(FILE_BYTES)


def caution(root: Path, path: str, allowed_in_ask: Sequence[str]) -> ApprovalWarning | None:
    target = inside(root, path)
    reason = why_closed(root, root / path) or (is_a_file_with_a_key(target) and "holds a private key")
    if not reason:
        return None
    is_allowed = IgnoreFile("\n".join(allowed_in_ask)).cover(
        target.relative_to(root).as_posix(), target.is_dir()
    )
    return ApprovalWarning(f"{one_line(path)} {reason}.", is_allowed)


def why_closed(root: Path, path: Path) -> str | None:
    """By the name that it is given, and by where that leads."""
    target = inside(root, path)
    names = [target, path] if path.is_relative_to(root) and ".." not in path.parts else [target]
    if any(looks_secret(each, root, is_folder=target.is_dir()) for each in names):
        return "looks like it holds secrets"
    return "is ignored by the project" if any(is_ignored(root, each) for each in names) else None
