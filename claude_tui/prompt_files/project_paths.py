"""Find a project's top folder, and decide which files the project's own Markdown files may refer to.

These functions read the file system, so call them off the event loop.
"""

from pathlib import Path

from claude_tui.attachments.text_decoder import DecodedText, decode_text
from claude_tui.errors import UsageError
from claude_tui.file_utils import exists
from claude_tui.project.ignore_rules import is_ignored
from claude_tui.project.regular_files import format_size, open_regular
from claude_tui.project.secret_detection import has_private_key, looks_secret
from claude_tui.text import redact

MAX_FILE_BYTES = 400_000


def project_root(folder: Path) -> Path:
    """Return the top of the Git repository that contains `folder`, or else `folder` itself.

    A home folder that is a repository does not count, because it holds much more than one project.
    """
    home = Path.home().resolve()
    for parent in (folder, *folder.parents):
        if home.is_relative_to(parent):
            break
        if exists(parent / ".git"):
            return parent
    return folder


def resolve_in_project(path: Path, root: Path, name: str) -> Path:
    """Return `path` with links resolved, if a file of the project at `root` may refer to it.

    Raise `UsageError`, which calls the path `name`, if it is outside the project or may hold secrets.
    """
    target = resolve_within(path, root, name)
    # Personal notes are often ignored on purpose, but other ignored files tend to hold local credentials.
    is_ignored_data = target.suffix.lower() != ".md" and is_ignored(root, target)
    if looks_secret(target, root, is_folder=target.is_dir()) or is_ignored_data:
        raise UsageError(f"{name} may hold secrets.")
    return target


def resolve_within(path: Path, root: Path, name: str) -> Path:
    """Return `path` with links resolved. If it is outside `root`, raise an error that calls it `name`."""
    try:
        # On Windows, merely resolving a network path signs in to its host.
        if path.drive.casefold() == root.drive.casefold():
            target = path.resolve(strict=True)
            if target.is_relative_to(root):
                return target
    except (OSError, RuntimeError, ValueError):
        raise UsageError(f"{name} does not exist.") from None
    raise UsageError(f"{name} is outside the project.")


def read_markdown(path: Path, name: str) -> DecodedText:
    """Return the text of a file in any encoding, with this program's own keys and tokens redacted.

    Raise `UsageError` if the file is too large, is not text, or contains a private key.
    """
    with open_regular(path, name) as (file, size):
        if size > MAX_FILE_BYTES:
            raise UsageError(f"{name} is {format_size(size)}; the limit is {format_size(MAX_FILE_BYTES)}.")
        decoded = decode_text(file.read(MAX_FILE_BYTES), name)
    if has_private_key(decoded.text):
        raise UsageError(f"{name} contains a private key.")
    return DecodedText(redact(decoded.text), decoded.note)
