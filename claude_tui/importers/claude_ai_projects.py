"""Read the projects and the memory of a claude.ai export, and write each as a folder with a CLAUDE.md."""

import json
import re
from collections.abc import Sequence
from itertools import count
from pathlib import Path, PurePosixPath

from claude_tui.attachments.mentions import format_mention
from claude_tui.errors import AppError
from claude_tui.file_utils import ensure_private_folder, safe_file_name, write_new_file
from claude_tui.importers import limits
from claude_tui.importers.import_report import ExportedProject
from claude_tui.importers.input_files import InputFile
from claude_tui.importers.limits import BadFileError
from claude_tui.json_values import Json, as_dict, dicts_in, text_at
from claude_tui.text import one_line, repair_unicode, unix_newlines

_FILE_NAME = re.compile(r"(projects|memories)(-\d+)?\.json", re.IGNORECASE)
# claude.ai keeps only the text of such a file, so its copy gets a suffix that says so.
_BINARY_SUFFIXES = (".pdf", ".doc", ".docx", ".odt", ".rtf", ".epub", ".xlsx", ".pptx")
_MEMORY_FOLDER = "claude.ai memory"


def read_projects(source: InputFile) -> list[ExportedProject] | None:
    """Return the projects and memories in a file of a claude.ai export, or None for any other file."""
    path = PurePosixPath(source.name.replace("\\", "/"))
    has_usual_name = _FILE_NAME.fullmatch(path.name)
    if not has_usual_name and (path.parent.name not in ("projects", "memories") or path.suffix != ".json"):
        return None
    if source.size > limits.MAX_CHAT_BYTES:
        raise BadFileError(
            f"It is larger than the limit of {limits.format_megabytes(limits.MAX_CHAT_BYTES)}."
        )
    try:
        with source.open_text() as text:
            value = json.load(text)
    except (ValueError, RecursionError) as error:
        raise BadFileError(f"It is not valid JSON: {one_line(str(error))}") from None
    records = dicts_in(value if isinstance(value, list) else [value])
    projects = [_read_project(record) for record in records if record.keys() & {"docs", "prompt_template"}]
    projects += [memory for record in records for memory in _read_memories(record)]
    return [project for project in projects if project] if projects else None


def _read_project(record: Json) -> ExportedProject | None:
    if record.get("is_starter_project") is True:  # This is Anthropic's sample, not the user's work.
        return None
    passages = [text_at(record, "description"), text_at(record, "prompt_template")]
    documents = [(text_at(doc, "filename"), text_at(doc, "content")) for doc in dicts_in(record.get("docs"))]
    name = one_line(text_at(record, "name"), 100) or "Untitled project"
    return ExportedProject(text_at(record, "uuid"), name, passages, documents)


def _read_memories(record: Json) -> list[ExportedProject]:
    memories = [
        ExportedProject(uuid, "", ["## Memory", text], [])
        for uuid, text in as_dict(record.get("project_memories")).items()
        if isinstance(text, str) and text.strip()
    ]
    text = text_at(record, "conversations_memory").strip()
    files = [
        (text_at(file, "path"), text_at(file, "content")) for file in dicts_in(record.get("memory_files"))
    ]
    if text or files:
        memories.append(ExportedProject("", _MEMORY_FOLDER, [text], files))
    return memories


def merge_memories(found: Sequence[ExportedProject]) -> list[ExportedProject]:
    """Return the projects, each with its memory added. A memory without a project becomes one of its own."""
    memories = {entry.uuid: entry.passages for entry in found if not entry.name}
    projects = [
        entry._replace(passages=[*entry.passages, *memories.get(entry.uuid, ())])
        for entry in found
        if entry.name
    ]
    orphans = sorted(memories.keys() - {project.uuid for project in projects})
    return projects + [
        ExportedProject(uuid, f"Project {one_line(uuid, 8)}", memories[uuid], []) for uuid in orphans
    ]


def write_project(project: ExportedProject, parent: Path) -> tuple[Path, bool]:
    """Write a project as a new folder inside `parent`. Return the folder, and whether it was created.

    If a folder already holds exactly this project, nothing is written. Any other existing folder is left
    alone, and a number is added to the name. This writes files, so call it off the event loop.
    """
    files = _project_files(project)
    name = safe_file_name(project.name, "Untitled project")
    try:
        ensure_private_folder(parent)
        for number in count(1):
            folder = parent / (name if number == 1 else f"{name}-{number}")
            try:
                folder.mkdir(0o700)
                break
            except FileExistsError:
                if all(
                    (folder / path).is_file() and (folder / path).read_bytes() == data
                    for path, data in files.items()
                ):
                    return folder, False
        for path, data in files.items():
            ensure_private_folder((folder / path).parent)
            write_new_file(folder / path, data)
    except OSError as error:
        raise AppError(
            f"Could not write the project {project.name} to {parent}: {error.strerror}."
        ) from error
    return folder, True


def _project_files(project: ExportedProject) -> dict[str, bytes]:
    """Return the contents of a project's files by relative path. Its CLAUDE.md imports all its documents."""
    texts: dict[str, str] = {}
    taken = {
        "docs/claude.md",
        "docs/claude.local.md",
        "docs/agents.md",
    }  # A document is not an instruction file.
    for file_name, content in project.documents:
        name = PurePosixPath(safe_file_name(file_name, "document.txt"))
        if name.suffix.lower() in _BINARY_SUFFIXES:
            name = PurePosixPath(f"{name}.txt")
        candidates = (f"docs/{name.stem}{'' if n == 1 else f'-{n}'}{name.suffix}" for n in count(1))
        path = next(path for path in candidates if path.casefold() not in taken)
        taken.add(path.casefold())
        texts[path] = content
    passages = [f"# {project.name}", *project.passages]
    if texts:
        passages += ["## Documents", "\n".join(f"- {format_mention(path)}" for path in texts)]
    texts["CLAUDE.md"] = "\n\n".join(unix_newlines(text).strip() for text in passages if text.strip()) + "\n"
    return {path: repair_unicode(text).encode() for path, text in texts.items()}
