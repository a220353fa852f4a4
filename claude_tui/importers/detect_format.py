"""Detect a file's format from its contents, and read its chats one at a time."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, TextIO

from claude_tui.export.json_format import FORMAT
from claude_tui.importers import api_request, chatgpt, claude_ai, limits, own_json, validation
from claude_tui.importers.chat_builder import ImportedChat, as_text
from claude_tui.importers.claude_code import line_types
from claude_tui.importers.claude_code.summaries import Summaries
from claude_tui.importers.claude_code.transcript import Transcript
from claude_tui.importers.input_files import JSON_LINES_SUFFIXES, Assets, InputFile
from claude_tui.importers.json_stream import JsonStream, parse_line, too_large_message
from claude_tui.importers.limits import BadChatError, BadFileError
from claude_tui.json_values import Json, as_dict
from claude_tui.model.session import Chat
from claude_tui.text import one_line

# A test and a reader for each format in which one JSON object is one chat.
_READERS: tuple[tuple[Callable[[Json], bool], Callable[[Json, Assets], Chat]], ...] = (
    (claude_ai.is_conversation, claude_ai.read_conversation),
    (chatgpt.is_conversation, chatgpt.read_conversation),
    (api_request.is_request_body, api_request.read_request_body),
)
_MAX_UNRECOGNIZED_ITEMS = (
    1000  # A file is not a chat export if this many items or lines show no sign of a chat.
)
_DETECTION_LENGTH = 1 << 20  # How many characters are read to detect JSON Lines.


class UnknownFormatError(BadFileError):
    """The file holds no chats in a format that can be imported."""

    def __init__(self) -> None:
        super().__init__(
            "No chats in a supported format were found.",
            "Supported formats: claude-tui's JSON, a Messages request body, claude.ai, Claude Code and "
            "ChatGPT.",
        )


@dataclass(frozen=True)
class Failure:
    """A chat that could not be imported, with the error message for the report."""

    reason: str


@dataclass(frozen=True)
class EmptyChat:
    """A chat from another program that has no messages, and is therefore not imported."""

    unknown_records: Counter[str]  # The number of unrecognized records that contain text, by kind.


@dataclass(frozen=True)
class SkippedLine:
    """A line of a JSON Lines file that could not be read."""

    reason: str  # Empty for a last line that was still being written, which is not an error.


Outcome = Chat | Failure | EmptyChat | SkippedLine


@dataclass(frozen=True)
class ChatFileReader:
    """Detects the format of one input file, and reads the chats in it."""

    source: InputFile
    assets: Assets
    summaries: Summaries
    is_named_by_user: (
        bool  # True if the user named this file, false if it was found in a folder or an archive.
    )
    on_bytes_read: Callable[[int], None]  # Called with the number of bytes read so far.

    def read_chats(self) -> Iterator[Outcome]:
        """Yield each chat in the file. Also yield a report for each chat or line that was not imported.

        If reading cannot continue, raise `BadFileError`. The chats that were already yielded are still valid.
        """
        if self._is_json_lines():
            yield from self._read_claude_code_session()
            return
        with self._open_stream() as stream:
            if stream.is_at_array:
                yield from self._read_array(stream)
                return
            if not stream.is_at_object:
                raise UnknownFormatError
            try:
                record = _read_top_level_object(stream)
            except BadChatError as error:
                yield Failure(str(error))
                return
        if record.get("format") == FORMAT:
            own_json.check_version(record.get("version"))
            yield from self._read_own_sessions()
        elif outcome := self._read_foreign_chat(record, "The chat"):
            yield outcome
        else:
            raise UnknownFormatError

    @contextmanager
    def _open_stream(self) -> Iterator[JsonStream]:
        with self.source.open_text() as text:
            yield JsonStream(text, lambda: self.on_bytes_read(text.buffer.tell()))

    def _is_json_lines(self) -> bool:
        if self.source.name.lower().endswith(JSON_LINES_SUFFIXES):
            return True
        with self.source.open_text() as text:
            first = text.read(_DETECTION_LENGTH).lstrip().partition("\n")[0]
        try:
            return line_types.is_session_line(parse_line(first))
        except ValueError:
            return False

    def _read_array(self, stream: JsonStream) -> Iterator[Outcome]:
        """Read each item of a top-level JSON array as a chat. Yield the chat, or why it was not imported.

        If no item looks like a chat, yield nothing and raise `UnknownFormatError`.
        """
        pending: list[Outcome] = []
        is_recognized = False
        for number, _ in enumerate(stream.items(), 1):
            try:
                record = stream.read_value()
            except BadChatError as error:
                yield Failure(f"Chat {number}: {error}")
                is_recognized = True
                continue
            outcome = self._read_foreign_chat(record, f"Chat {number}")
            is_recognized = is_recognized or outcome is not None
            if outcome is None:
                label = _describe_chat(record, f"Chat {number}")
                outcome = Failure(f"{label}: It has no `chat_messages`, `mapping` or `messages`.")
            pending.append(outcome)
            if is_recognized:
                yield from pending
                pending.clear()
            elif len(pending) > _MAX_UNRECOGNIZED_ITEMS:
                break
        if pending:
            raise UnknownFormatError
        stream.finish()

    def _read_foreign_chat(self, record: Any, name: str) -> Outcome | None:
        """Read `record` as a chat that was exported from a different chat application.

        If the format is not recognized, return None. `name` is what error messages call the chat.
        """
        for can_read, read in _READERS:
            if isinstance(record, dict) and can_read(record):
                return _read_and_validate(partial(read, record, self.assets), _describe_chat(record, name))
        return None

    def _read_own_sessions(self) -> Iterator[Outcome]:
        """Yield a chat for each session in a claude-tui export, or a `Failure` if the session is invalid."""
        has_sessions = False
        with self._open_stream() as stream:
            for key in stream.members():
                if key != "sessions" or not stream.is_at_array:
                    stream.skip()
                    continue
                has_sessions = True
                for number, _ in enumerate(stream.items(), 1):
                    try:
                        record = stream.read_value()
                    except BadChatError as error:
                        yield Failure(f"Chat {number}: {error}")
                    else:
                        label = _describe_chat(record, f"Chat {number}")
                        yield _read_and_validate(
                            partial(own_json.read_session, record), label, keep_empty=True
                        )
            stream.finish()
        if not has_sessions:
            raise BadFileError("The file has no `sessions` list.")

    def _read_claude_code_session(self) -> Iterator[Outcome]:
        """Read the file as one Claude Code session. Yield any skipped lines, and then the chat."""
        transcript = Transcript()
        skipped: list[SkippedLine] = []
        is_recognized = False
        content_size = 0
        with self.source.open_text() as text:
            for number, line in enumerate(_read_lines(text), 1):
                self.on_bytes_read(text.buffer.tell())
                if not is_recognized and number > _MAX_UNRECOGNIZED_ITEMS:
                    break
                if not line.strip():
                    continue
                try:
                    record = parse_line(line.lstrip("\ufeff"))
                    if not isinstance(record, dict):
                        raise ValueError("The line is not a JSON object.")
                    is_recognized = is_recognized or line_types.is_session_line(record)
                    transcript.add_line(record)
                    if "message" in record or line_types.line_kind(record) in line_types.QUEUE_KINDS:
                        content_size += len(line)
                except (ValueError, BadChatError) as error:
                    is_cut_off = not line.endswith("\n") and not line.rstrip().endswith("}")
                    reason = "" if is_cut_off else f"Line {number:,}: {error}"
                    skipped.append(SkippedLine(reason))
                if content_size > limits.MAX_CHAT_BYTES or number > limits.MAX_CHAT_VALUES:
                    raise BadFileError(too_large_message())
        if not is_recognized and skipped and skipped[0].reason:
            raise BadFileError(skipped[0].reason)
        # A subagent's work is part of its parent session, so it is imported only if the user names its file.
        if not is_recognized or (transcript.is_subagent and not self.is_named_by_user):
            raise UnknownFormatError
        yield from skipped
        yield _read_and_validate(partial(transcript.to_chat, self.summaries.by_leaf), "The chat")


def _read_top_level_object(stream: JsonStream) -> Json:
    """Read and return a file's top-level JSON object, skipping its `sessions` field.

    If the file is a claude-tui export, stop as soon as the `format` and `version` fields have been read. The
    caller needs the version before it can read the chats in `sessions`.
    """
    record: Json = {}
    skipped_until = 0
    for key in stream.members():
        if key == "sessions":
            stream.skip()
            skipped_until = stream.position
        else:
            record[key] = stream.read_value()
            if (
                stream.position - skipped_until > limits.MAX_CHAT_BYTES
                or len(record) > limits.MAX_CHAT_VALUES
            ):
                raise BadChatError(too_large_message())
        if record.get("format") == FORMAT and "version" in record:
            return record
    stream.finish()
    return record


def _read_lines(text: TextIO) -> Iterator[str]:
    while line := text.readline(limits.MAX_CHAT_BYTES + 1):
        if len(line) > limits.MAX_CHAT_BYTES:
            raise BadFileError(too_large_message())
        yield line


def _describe_chat(record: Any, name: str) -> str:
    """Return how an error message refers to a chat: `name`, followed by the chat's title if it has one."""
    title = as_text(as_dict(record).get("title") or as_dict(record).get("name"))
    return f"{name} ({one_line(title, 40)})" if title else name


def _read_and_validate(read: Callable[[], Chat], label: str, keep_empty: bool = False) -> Outcome:
    """Call `read` and validate the chat that it returns. Return a `Failure` if the chat is invalid.

    A chat without messages is returned as an `EmptyChat`, unless `keep_empty` is true. `label` names the chat
    in the error message.
    """
    try:
        chat = read()
        if not chat.messages and not keep_empty:
            unknown_records = chat.unknown_records if isinstance(chat, ImportedChat) else Counter()
            return EmptyChat(unknown_records)
        validation.validate_chat(chat)
    except BadChatError as error:
        return Failure(f"{label}: {error}")
    return chat
