"""Find, fill in and save prompts that are kept as Markdown files, in the format of Claude Code's commands.

A saved prompt only produces text. Its front matter cannot choose a model or a tool, and no command in it
runs. These functions read the file system, so call them off the event loop.
"""

import os
import re
import shlex
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from claude_tui.attachments import typed_paths
from claude_tui.attachments.mentions import candidate_paths, find_mentions, is_url
from claude_tui.config import claude_code_settings
from claude_tui.config.paths import Paths
from claude_tui.errors import AppError, UsageError
from claude_tui.file_utils import atomic_writer, ensure_private_folder, safe_file_name
from claude_tui.project.secret_detection import file_has_private_key
from claude_tui.prompt_files import project_paths
from claude_tui.store.drafts import AttachmentSource
from claude_tui.text import one_line

_MAX_FILES_PER_FOLDER = 500
_MAX_MENTIONS = 50
_FRONT_MATTER = re.compile(r"\s{0,20}---[ \t]{0,20}\n((?:.{0,5000}\n){0,200}?)---[ \t]{0,20}(?:\n|$)")
_PLACEHOLDER = re.compile(r"(\\?)\$(?:ARGUMENTS\[(\d{1,4})\]|(\d{1,4})(?!\w)|([A-Za-z_][A-Za-z0-9_]*))")
_SHELL_COMMAND = re.compile(r"(?<!\S)!`|^```!", re.MULTILINE)
_IGNORED_KEYS = ("model", "allowed-tools", "effort", "agent", "hooks")


class SavedPrompt(NamedTuple):
    """A prompt that is kept in a Markdown file."""

    name: str
    project: Path | None  # The project that the file belongs to, or None if it is the user's own.
    template: str = ""
    description: str = ""
    argument_hint: str = ""
    argument_names: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    error: str = ""  # Why the file cannot be used, if it cannot.


class FilledPrompt(NamedTuple):
    """A saved prompt with its arguments filled in, and the files that it attaches."""

    text: str
    sources: list[AttachmentSource]
    warnings: list[str]


def find_saved_prompts(paths: Paths, folder: Path) -> dict[str, SavedPrompt]:
    """Return the prompts that are available in `folder`, by name.

    The user's own prompts come first, so that a project cannot replace one of them.
    """
    folder = Path(os.path.realpath(folder))
    root = project_paths.project_root(folder)
    locations: list[tuple[Path, Path | None]] = [
        (paths.prompts, None),
        (claude_code_settings.user_folder() / "commands", None),
        *(
            (parent / ".claude/commands", root)
            for parent in (folder, *folder.parents)
            if parent.is_relative_to(root)
        ),
    ]
    prompts: dict[str, SavedPrompt] = {}
    for location, project in locations:
        for path in islice(_markdown_files(location), _MAX_FILES_PER_FOLDER):
            name = "-".join(":".join(path.relative_to(location).with_suffix("").parts).split())
            if name not in prompts and name.isprintable():
                prompts[name] = _read_prompt(name, path, project)
    return prompts


def _markdown_files(folder: Path) -> Iterator[Path]:
    for parent, subfolders, names in islice(os.walk(folder), _MAX_FILES_PER_FOLDER):
        subfolders[:] = sorted(name for name in subfolders if not name.startswith("."))
        yield from (
            Path(parent, name) for name in sorted(names) if name.lower().endswith(".md") and name[0] != "."
        )


def _read_prompt(name: str, path: Path, project: Path | None) -> SavedPrompt:
    try:
        target = project_paths.resolve_in_project(path, project, path.name) if project else path
        decoded = project_paths.read_markdown(target, path.name)
    except UsageError as error:
        return SavedPrompt(name, project, description=error.message, error=error.message)
    front_matter = _FRONT_MATTER.match(decoded.text)
    values = _parse_front_matter(front_matter[1]) if front_matter else {}
    template = decoded.text[front_matter.end() if front_matter and values else 0 :].strip()
    names = tuple(re.findall(r"\w+", values.get("arguments", "")))
    hint = values.get("argument-hint") or " ".join(f"[{name}]" for name in names)
    if not hint and re.search(r"(?<!\\)\$(ARGUMENTS|0\b)", template):
        hint = "[TEXT]"
    warnings = [f"{path.name}: {decoded.note}."] if decoded.note else []
    if ignored := [key for key in _IGNORED_KEYS if key in values]:
        warnings.append(
            f"A saved prompt cannot change the chat's settings, so this is ignored: {', '.join(ignored)}."
        )
    if _SHELL_COMMAND.search(template):
        warnings.append("The prompt's shell commands were not run. To attach a git diff, use /changes.")
    description = one_line(values.get("description") or template.partition("\n")[0].lstrip("# "))
    return SavedPrompt(name, project, template, description, one_line(hint, 60), names, tuple(warnings))


def _parse_front_matter(source: str) -> dict[str, str]:
    """Return the top-level keys of YAML front matter, each with its value as one line of text.

    Each key is parsed by itself, because real files often have a value that is not valid YAML, such as
    `argument-hint: [file] [line]`. Such a value is taken as it is written.
    """
    import yaml

    values = {}
    for entry in re.split(r"\n(?=\w)", source):
        key, colon, written = entry.partition(":")
        if not colon or not re.fullmatch(r"[\w-]+", key):
            continue
        parsed: Any = None
        try:
            parsed = yaml.load(entry, yaml.BaseLoader)[key]
        except (yaml.YAMLError, TypeError, KeyError, RecursionError):
            parsed = None
        values[key.lower()] = " ".join((parsed if isinstance(parsed, str) else written).split())
    return values


def require_saved_prompt(paths: Paths, folder: Path, name: str) -> SavedPrompt:
    """Return the saved prompt with this name, or raise `UsageError` if there is none."""
    prompts = find_saved_prompts(paths, folder)
    if prompt := prompts.get(name.removeprefix("/")):
        return prompt
    hint = (
        f"Saved prompts: {one_line(', '.join(prompts), 500)}." if prompts else f"Add one to {paths.prompts}."
    )
    raise UsageError(f"There is no saved prompt named {one_line(name)}.", hint)


def fill_prompt(
    prompt: SavedPrompt, typed: str, folder: Path, resolve_typed: Callable[[str], AttachmentSource | None]
) -> FilledPrompt:
    """Put the typed arguments into a saved prompt, and find the files that the result mentions.

    A mention that the user typed may name anything, and `resolve_typed` looks it up.
    """
    if prompt.error or not prompt.template:
        raise UsageError(f"The saved prompt {prompt.name} cannot be used. {prompt.error or 'It is empty.'}")
    text = _substitute(prompt, typed.strip())
    filled = FilledPrompt(text, [], list(prompt.warnings))
    typed_sources = [source for mention in find_mentions(typed) if (source := resolve_typed(mention))]
    filled.sources.extend(typed_sources[:_MAX_MENTIONS])
    typed_mentions = {source.mention for source in typed_sources}
    for mention in find_mentions(text)[:_MAX_MENTIONS]:
        if mention in typed_mentions or mention.rstrip(".,;:!?)") in typed_mentions:
            continue
        try:
            if source := _mentioned_file(mention, folder, prompt.project):
                filled.sources.append(source)
        except UsageError as error:
            filled.warnings.append(f"{error.message} It was not attached.")
    return filled


def _substitute(prompt: SavedPrompt, typed: str) -> str:
    words = _split_arguments(typed)
    has_placeholder = False

    def value_of(match: re.Match[str]) -> str:
        nonlocal has_placeholder
        escape, position, name = match[1], match[2] or match[3], match[4]
        if name and name != "ARGUMENTS" and name not in prompt.argument_names:
            return match[0]
        if escape:
            return match[0][1:]
        if name == "ARGUMENTS":
            has_placeholder = True
            return typed
        index = prompt.argument_names.index(name) if name else int(position)
        if index >= len(words):
            return "" if name else match[0]
        has_placeholder = True
        return words[index]

    text = _PLACEHOLDER.sub(value_of, prompt.template)
    return text if has_placeholder or not typed else f"{text}\n\n{typed}"


def _split_arguments(typed: str) -> list[str]:
    """Split arguments as a shell would, but keep backslashes and allow a lone apostrophe."""
    lexer = shlex.shlex(typed, posix=True)
    lexer.whitespace_split = True
    lexer.commenters = lexer.escape = ""
    if not re.search(r"(?<!\S)'", typed):
        lexer.quotes = '"'
    try:
        return list(lexer)
    except ValueError:
        return typed.split()


def _mentioned_file(mention: str, folder: Path, project: Path | None) -> AttachmentSource | None:
    """Return the file or folder that an `@` mention names, or None if it names none.

    If `project` is given, raise `UsageError` for a path that the project's files may not refer to.
    """
    for name, written in candidate_paths(mention):
        if is_url(name):
            raise UsageError(f"{one_line(name)} is a web address, which a saved prompt does not fetch.")
        if project and name.startswith(
            ("\\\\", "//")
        ):  # Even checking a network path would contact its host.
            return None
        if typed_paths.is_existing_path(name, folder):
            if project:
                path = typed_paths.parse_path(name, folder).path
                if file_has_private_key(project_paths.resolve_in_project(path, project, one_line(name))):
                    raise UsageError(f"{one_line(name)} contains a private key.")
            return AttachmentSource("path", name, str(folder), written)
    return None


def path_for_new_prompt(paths: Paths, name: str) -> Path:
    """Return the file for one of the user's own prompts. Raise `UsageError` if `name` is not a valid name."""
    if not re.fullmatch(r"\w[\w-]{0,59}", name) or safe_file_name(name) != name:
        raise UsageError(
            f"{one_line(name)} cannot be the name of a prompt.", "Use letters, digits and hyphens."
        )
    return paths.prompts / f"{name}.md"


def save_prompt(path: Path, text: str) -> None:
    try:
        ensure_private_folder(path.parent.parent)
        ensure_private_folder(path.parent)
    except OSError as error:
        raise AppError(f"Could not create {path.parent}: {error.strerror}.") from error
    with atomic_writer(path) as file:
        file.write(f"{text.strip()}\n".encode(errors="replace"))
