"""Find and read the files with instructions for a folder: instructions.md, CLAUDE.md and AGENTS.md.

These functions read the file system, so call them off the event loop.
"""

import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from claude_tui.attachments.mentions import candidate_paths, find_mentions, mark_code_lines
from claude_tui.config import claude_code_settings
from claude_tui.config.paths import Paths
from claude_tui.errors import UsageError
from claude_tui.file_utils import abbreviate_home, exists, expand_home
from claude_tui.model.message import InstructionFile
from claude_tui.project.regular_files import format_size
from claude_tui.prompt_files import project_paths
from claude_tui.text import one_line

_SHARED_NAMES = ("CLAUDE.md", ".claude/CLAUDE.md")
_MAX_IMPORT_DEPTH = 4
_MAX_MENTIONS = 200
_MAX_TOTAL_CHARACTERS = 800_000


@dataclass
class InstructionSource:
    """One instruction file, together with the files that it imports."""

    path: Path
    name: str
    needs_consent: bool  # False only for the file that the user wrote for this program.
    files: list[InstructionFile] = field(default_factory=list)  # The file itself comes first.
    warnings: list[str] = field(default_factory=list)  # What was left out or guessed, and why.


def find_instructions(paths: Paths, folder: Path) -> list[InstructionSource]:
    """Read the user's own instruction files, then those of each folder from the root down to `folder`.

    A file that cannot be used does not raise an error. It is left out, with a warning.
    """
    folder = Path(os.path.realpath(folder))
    reader = _Reader(folder)
    for_claude_code = claude_code_settings.user_folder() / "CLAUDE.md"
    sources = [
        reader.read(InstructionSource(paths.instructions, paths.instructions.name, False), None),
        reader.read(InstructionSource(for_claude_code, abbreviate_home(for_claude_code), True), None),
    ]
    for parent in (*reversed(folder.parents), folder):
        for path in _instruction_paths(parent):
            source = InstructionSource(path, _relative_name(path, folder), True)
            sources.append(reader.read(source, project_paths.project_root(parent)))
    return [source for source in sources if source.files or source.warnings]


def _instruction_paths(folder: Path) -> Iterator[Path]:
    shared = [folder / name for name in _SHARED_NAMES if exists(folder / name)]
    others = ["CLAUDE.local.md"] if shared else ["AGENTS.md", "CLAUDE.local.md"]
    yield from shared
    yield from filter(exists, (folder / name for name in others))


def _relative_name(path: Path, folder: Path) -> str:
    """Return the name that the model sees for a file. It reveals nothing about where the project is."""
    return one_line(os.path.relpath(path, folder).replace(os.sep, "/"), 255)


class _Reader:
    """Reads instruction files and follows their imports. A source has each file only once."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._source_paths: set[Path] = set()
        self._seen: set[Path] = set()
        self._total_characters = 0

    def read(self, source: InstructionSource, project: Path | None) -> InstructionSource:
        """Fill in the files and the warnings of `source`, and return it.

        `project` is the folder that the file and its imports must stay in. It is None for the user's own
        files, which may be links to anywhere, and may import from the folder that they really are in.
        """
        target = Path(os.path.realpath(source.path))
        if exists(target) and target not in self._source_paths:
            self._source_paths.add(target)
            # The user may turn any source off, so none may rely on what another one has read.
            self._seen, self._total_characters = set(), 0
            self._add(source, source.path if project else target, source.name, project, 0)
        return source

    def _add(
        self, source: InstructionSource, path: Path, name: str, project: Path | None, depth: int
    ) -> None:
        if os.path.normcase(os.path.realpath(path)) in map(os.path.normcase, self._seen):
            return
        try:
            target = _resolve(source, path, name, project)
            if depth > _MAX_IMPORT_DEPTH:
                raise UsageError(f"{name} is more than {_MAX_IMPORT_DEPTH} imports deep.")
            decoded = project_paths.read_markdown(target, name)
            text = _without_comments(decoded.text).strip()
            if self._total_characters + len(text) > _MAX_TOTAL_CHARACTERS:
                raise UsageError(
                    f"With {name}, the instructions exceed {format_size(_MAX_TOTAL_CHARACTERS)}."
                )
        except UsageError as error:
            source.warnings.append(f"{error.message} It is left out of the instructions.")
            return
        self._seen.add(target)
        self._total_characters += len(text)
        if decoded.note:
            source.warnings.append(f"{name}: {decoded.note}.")
        if text:
            source.files.append(InstructionFile(name=name, text=text))
        for written, imported in _imports(text, target.parent):
            is_nearby = project and imported.is_relative_to(project)
            imported_name = _relative_name(imported, self._folder) if is_nearby else one_line(written, 255)
            self._add(source, imported, imported_name, project, depth + 1)


def _resolve(source: InstructionSource, path: Path, name: str, project: Path | None) -> Path:
    if project:
        return project_paths.resolve_in_project(path, project, name)
    # The user's own files are beside settings and credentials, so only Markdown is imported from there.
    own_file = Path(os.path.realpath(source.path))
    target = project_paths.resolve_within(path, own_file.parent, name)
    if target != own_file and target.suffix.lower() != ".md":
        raise UsageError(f"{name} is not a Markdown file.")
    return target


def _imports(text: str, folder: Path) -> Iterator[tuple[str, Path]]:
    """Yield each file that `text` imports with `@path`, both as it is written and as a path.

    A word that names no file, such as `@alice`, is not an import. A missing Markdown file is yielded, so that
    it is reported.
    """
    for mention in find_mentions(text)[:_MAX_MENTIONS]:
        for written, _ in candidate_paths(mention):
            path = Path(os.path.normpath(folder / expand_home(Path(written))))
            if path.drive != folder.drive or "://" in written or "\0" in written:
                break
            if written.lower().endswith(".md") or os.path.isfile(path):  # noqa: PTH113
                yield written, path
                break


def _without_comments(text: str) -> str:
    """Remove the HTML comments that start a line, except in code blocks. They are notes for people."""
    kept = []
    comment_lines: list[str] = []
    for line, is_code in mark_code_lines(text):
        if not comment_lines and (is_code or not line.lstrip().startswith("<!--")):
            kept.append(line)
        elif "-->" not in line:
            comment_lines.append(line)
        else:
            comment_lines = []
            if rest := line.partition("-->")[2].strip():
                kept.append(rest)
    return "\n".join([*kept, *comment_lines])  # A comment that never ends stays as text.
