"""Decide which instructions a chat uses, offer new or changed files, and record the result on its prompts.

A chat keeps its own copy of the instructions, so that editing a file does not invalidate the chat's prompt
cache and thinking. A folder is not trusted, so its files are used only after the user has agreed.
"""

import datetime
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from claude_tui.backends.backend_protocol import Capability
from claude_tui.chat.conversation import Conversation
from claude_tui.chat.events import UserNotified
from claude_tui.errors import AppError, UsageError
from claude_tui.file_utils import abbreviate_home, atomic_writer, ensure_private_folder, lock_file
from claude_tui.model.context_usage import BYTES_PER_TOKEN
from claude_tui.model.instructions import date_in, instructions_in, system_prompt
from claude_tui.model.message import InstructionFile, Message, new_prompt
from claude_tui.model.reply_stats import format_count
from claude_tui.store import Store
from claude_tui.text import detect_unicode_encoding, one_line, plural
from claude_tui.threads import in_thread

if TYPE_CHECKING:
    from claude_tui.prompt_files.instruction_files import InstructionSource

_ANSWERS_KEY = "instruction_answers"  # Its value maps each file's path to whether the user agreed to use it.
_MAX_NAMES = 3


class Offer(NamedTuple):
    """A proposal to use new instruction files, or to update the chat's copy of changed ones."""

    description: str  # Such as "CLAUDE.md (~1.2k tokens)".
    new_paths: tuple[Path, ...]  # The files that the user has not been asked about. Empty for an update.
    files: list[InstructionFile]  # All the instructions that the chat has if the user accepts.

    @property
    def question(self) -> str:
        if self.new_paths:
            return f"Should Claude follow the instructions in {self.description}?"
        return f"The instructions have changed: {self.description}. Update this chat?"


class Review(NamedTuple):
    """The instruction files that apply to a chat's folder, compared with the chat's own copy."""

    sources: "list[InstructionSource]"
    answers: dict[str, bool]
    in_use: list[InstructionFile] | None  # What the next prompt sends. None if the chat uses no instructions.

    def is_agreed(self, source: "InstructionSource") -> bool | None:
        """Return whether the user wants to use the file, or None if the user has not been asked."""
        if not source.needs_consent:
            return True
        # A chat that was started with --instructions has files that the user was never asked about.
        is_in_use = source.files and all(file in (self.in_use or ()) for file in source.files)
        return self.answers.get(str(source.path), True if is_in_use else None)

    @property
    def agreed_files(self) -> list[InstructionFile]:
        """The current contents of the files that the user has agreed to use."""
        return _files_of(source for source in self.sources if self.is_agreed(source))

    @property
    def warnings(self) -> list[str]:
        return [warning for source in self.sources if self.is_agreed(source) for warning in source.warnings]

    @property
    def offer(self) -> Offer | None:
        if self.in_use is None:
            return None
        new = [source for source in self.sources if source.files and self.is_agreed(source) is None]
        if new:
            files = _files_of(source for source in self.sources if self.is_agreed(source) is not False)
            return Offer(describe_files(_files_of(new)), tuple(source.path for source in new), files)
        files = self.agreed_files
        changed = [file for file in files if file not in self.in_use]
        removed = [file for file in self.in_use if file not in files]
        return Offer(_list_names(changed or removed), (), files) if changed or removed else None


def _files_of(sources: "Iterable[InstructionSource]") -> list[InstructionFile]:
    """Return the files of all the sources. A text that several of them import is included once."""
    by_text: dict[str, InstructionFile] = {}
    for source in sources:
        for file in source.files:
            by_text.setdefault(file["text"], file)
    return list(by_text.values())


def describe_files(files: Sequence[InstructionFile]) -> str:
    """Return the names and the size of the files, as in "CLAUDE.md, docs/style.md (~1.2k tokens)"."""
    tokens = sum(len(file["text"].encode()) // BYTES_PER_TOKEN + 1 for file in files)
    return f"{_list_names(files)} (~{format_count(tokens)} tokens)"


def _list_names(files: Sequence[InstructionFile]) -> str:
    names = ", ".join(one_line(file["name"], 40) for file in files[:_MAX_NAMES])
    return f"{names} and {plural(len(files) - _MAX_NAMES, 'more file')}" if len(files) > _MAX_NAMES else names


async def review(conversation: Conversation) -> Review:
    """Read the instruction files for the chat's folder, and compare them with what the chat uses."""
    core, folder = conversation.core, conversation.folder

    def read() -> Review:
        from claude_tui.prompt_files.instruction_files import find_instructions

        sources = find_instructions(core.paths, folder)
        return Review(sources, core.history.read_if_exists(_load_answers, {}) if sources else {}, None)

    found = await in_thread(read)
    branch = conversation.branch()
    in_use = conversation.next_instructions
    if in_use is None:
        in_use = instructions_in(branch)
    if not branch and in_use is None and conversation.uses_instructions:
        in_use = found.agreed_files
    return found if conversation.why_unsupported(Capability.OPTIONS) else found._replace(in_use=in_use)


def _load_answers(store: Store) -> dict[str, bool]:
    return dict(store.get_state(_ANSWERS_KEY) or {})


async def remember_answer(conversation: Conversation, paths: Sequence[Path], agrees: bool) -> None:
    """Remember whether the user wants to use the instruction files at `paths`, in all chats."""

    def save(store: Store) -> None:
        with store.transaction():
            store.set_state(_ANSWERS_KEY, _load_answers(store) | dict.fromkeys(map(str, paths), agrees))

    if paths:
        await conversation.core.history.write(save)


async def answer_offer(conversation: Conversation, offer: Offer, agrees: bool) -> str:
    """Accept or decline an offer, and return a message that tells the user the result."""
    await remember_answer(conversation, offer.new_paths, agrees)
    if not agrees:
        conversation.dismissed_offer = (await review(conversation)).offer
        effect = (
            "Those files will not be used" if offer.new_paths else "This chat keeps its earlier instructions"
        )
        return f"{effect}. To change that, use /instructions."
    await use_current_files(conversation)
    if offer.new_paths:
        return f"Chats in this folder now follow {offer.description}."
    return "This chat now uses the new instructions."


async def use_current_files(conversation: Conversation) -> None:
    """Make the chat use the agreed instruction files as they are now, starting with its next request."""
    conversation.require(Capability.OPTIONS)
    conversation.next_instructions = None
    if not conversation.branch():  # An empty chat reads the files when its first prompt is sent.
        conversation.uses_instructions = True
        return
    async with conversation.lock_if_idle():
        set_instructions(conversation, conversation.branch(), (await review(conversation)).agreed_files)
    await conversation.save()


def set_instructions(
    conversation: Conversation, branch: Sequence[Message], files: list[InstructionFile] | None
) -> None:
    """Record `files` on the last prompt of `branch`, so that a retry and all later prompts use them."""
    prompt = next((message for message in reversed(branch) if message.is_prompt), None)
    if prompt and files is not None and files != instructions_in(branch):
        prompt.details["instructions"] = files
        conversation.mark_changed(prompt)


def read_all_files(conversation: Conversation) -> tuple[list[InstructionFile], list[str]]:
    """Return every instruction file for the chat's folder without asking, and the notices to show about them.

    This is for the `--instructions` flag, which is the user's consent. Call it off the event loop.
    """
    from claude_tui.prompt_files.instruction_files import find_instructions

    conversation.require(Capability.OPTIONS)
    sources = find_instructions(conversation.core.paths, conversation.folder)
    files = _files_of(sources)
    summary = f"Instructions: {describe_files(files)}." if files else "No instruction files were found."
    return files, [summary, *(warning for source in sources for warning in source.warnings)]


def today() -> str:
    return datetime.date.today().isoformat()


async def add_to_prompt(
    conversation: Conversation, prompt: Message, earlier: Sequence[Message], editing: Message | None = None
) -> None:
    """Record the instructions and the date on a new prompt, if they differ from those in `earlier`.

    `editing` is the prompt that the new one replaces, if any.
    """
    files = conversation.next_instructions
    if files is None:
        files = instructions_in(conversation.branch() if editing else earlier)
    if files is None and conversation.uses_instructions and not earlier and not editing:
        found = await review(conversation)
        files = found.agreed_files
        for warning in found.warnings:
            if warning not in conversation.core.shown_warnings:
                conversation.core.shown_warnings.add(warning)
                conversation.emit(UserNotified(warning))
    if files is None:
        return
    if files != instructions_in(earlier):
        prompt.details["instructions"] = files
    if today() != date_in(earlier):
        prompt.details["date"] = today()


def preview_system_prompt(
    conversation: Conversation, own_prompt: str, in_use: list[InstructionFile] | None
) -> str:
    """Return the system prompt that the next request would have, if the chat uses the files `in_use`."""
    prompt = new_prompt(conversation.session.id, None, "")
    if in_use is not None:
        prompt.details["instructions"], prompt.details["date"] = in_use, today()
    return system_prompt(own_prompt, [*conversation.branch(), prompt])


async def remember(conversation: Conversation, text: str) -> str:
    """Add a line to the user's own instruction file, and return a message that tells the user the result.

    A chat whose copy of the instructions was already out of date is not updated, because the user has not
    agreed to the other changes.
    """
    conversation.core.require(Capability.PERSISTENCE)
    if not text.strip():
        raise UsageError("There is nothing to remember.", "For example: /remember I use uv, not pip")
    before = await review(conversation)
    path = conversation.core.paths.instructions
    await in_thread(partial(_append_line, path, f"- {' '.join(text.split())}"))
    if not conversation.uses_instructions:
        return f"Added to {abbreviate_home(path)}. It is not used while --no-instructions is given."
    if before.in_use != before.agreed_files or conversation.is_answering:
        return f"Added to {abbreviate_home(path)}. New chats will use it."
    await use_current_files(conversation)
    return f"Added to {abbreviate_home(path)}. This chat and new ones will use it."


def _append_line(path: Path, line: str) -> None:
    """Append a line to a text file, in the file's own encoding and with its own line ending."""
    try:
        ensure_private_folder(path.parent)
        with lock_file(path):
            data = path.read_bytes() if path.exists() else b""
            encoding = detect_unicode_encoding(data)
            text = data.decode(encoding, "surrogateescape" if encoding.startswith("utf-8") else "strict")
            if not line.isascii() and any("\udc80" <= character <= "\udcff" for character in text):
                raise UnicodeError
            newline = "\r\n" if "\r\n" in text else "\n"
            separator = newline if text and not text.endswith(("\n", "\r")) else ""
            with atomic_writer(path) as file:
                file.write(f"{text}{separator}{line}{newline}".encode(encoding, "surrogateescape"))
    except UnicodeError:
        raise UsageError(
            f"The encoding of {path} cannot hold that text.", "Save the file as UTF-8."
        ) from None
    except OSError as error:
        raise AppError(f"Could not write {path}: {error.strerror}.") from error
