"""Recognising a file by its shape, and turning it into chats one at a time."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, TextIO

from claude_tui.export.json_format import FORMAT
from claude_tui.importers import api_request, chatgpt, claude_ai, limits, own_json, validation
from claude_tui.importers.chat_builder import ImportedChat, text_in
from claude_tui.importers.claude_code import line_types
from claude_tui.importers.claude_code.summaries import Summaries
from claude_tui.importers.claude_code.transcript import Transcript
from claude_tui.importers.input_files import LINE_SUFFIXES, Assets, InputFile
from claude_tui.importers.json_stream import JsonStream, parse_line, too_large
from claude_tui.importers.limits import BadChatError, BadFileError
from claude_tui.json_values import Json, object_in
from claude_tui.model.session import Chat
from claude_tui.text import one_line

# The formats in which one object is one chat.
_READERS: tuple[tuple[Callable[[Json], bool], Callable[[Json, Assets], Chat]], ...] = (
    (claude_ai.recognises, claude_ai.read),
    (chatgpt.recognises, chatgpt.read),
    (api_request.recognises, api_request.read),
)
_PATIENCE = 1000  # items or lines without a sign of a chat, after which a file is something else
_SNIFFED = 1 << 20


class UnknownFormatError(BadFileError):
    def __init__(self) -> None:
        super().__init__(
            "It holds no chats in a known format.",
            "Known: claude-tui's JSON, a Messages request body, claude.ai, Claude Code and ChatGPT.",
        )


@dataclass(frozen=True)
class Failure:
    why: str


@dataclass(frozen=True)
class EmptyChat:
    """Another program's chat without a message."""

    unknown: Counter[str]


@dataclass(frozen=True)
class SkippedLine:
    why: str  # empty for a last line that was still being written, which is no fault


Outcome = Chat | Failure | EmptyChat | SkippedLine


@dataclass(frozen=True)
class ChatFileReader:
    source: InputFile
    assets: Assets
    summaries: Summaries
    is_named: bool  # by the user, rather than found in a folder or an archive
    reached: Callable[[int], None]  # told how many bytes have been read

    def outcomes(self) -> Iterator[Outcome]:
        """Raises BadFile where reading cannot go on. What came before stands."""
        if self._is_lines():
            yield from self._session()
            return
        with self._stream() as stream:
            if stream.at_array:
                yield from self._array(stream)
                return
            if not stream.at_object:
                raise UnknownFormatError
            try:
                record = _members(stream)
            except BadChatError as fault:
                yield Failure(str(fault))
                return
        if record.get("format") == FORMAT:
            own_json.check_version(record.get("version"))
            yield from self._own_sessions()
        elif outcome := self._foreign(record, "The chat"):
            yield outcome
        else:
            raise UnknownFormatError

    @contextmanager
    def _stream(self) -> Iterator[JsonStream]:
        with self.source.text() as text:
            yield JsonStream(text, lambda: self.reached(text.buffer.tell()))

    def _is_lines(self) -> bool:
        if self.source.name.lower().endswith(LINE_SUFFIXES):
            return True
        with self.source.text() as text:
            first = text.read(_SNIFFED).lstrip().partition("\n")[0]
        try:
            return line_types.recognises(parse_line(first))
        except ValueError:
            return False

    def _array(self, stream: JsonStream) -> Iterator[Outcome]:
        """A shapeless item is a failed chat only once some other item shows that the file holds chats."""
        held: list[Outcome] = []
        recognised = False
        for number, _ in enumerate(stream.items(), 1):
            try:
                record = stream.value()
            except BadChatError as fault:
                yield Failure(f"Chat {number}: {fault}")
                recognised = True
                continue
            outcome = self._foreign(record, f"Chat {number}")
            recognised = recognised or outcome is not None
            shapeless = "It has no `chat_messages`, `mapping` or `messages`."
            held.append(outcome or Failure(f"{_label(record, f'Chat {number}')}: {shapeless}"))
            if recognised:
                yield from held
                held.clear()
            elif len(held) > _PATIENCE:
                break
        if held:
            raise UnknownFormatError
        stream.finish()

    def _foreign(self, record: Any, name: str) -> Outcome | None:
        for recognises, read in _READERS:
            if isinstance(record, dict) and recognises(record):
                return _attempt(partial(read, record, self.assets), _label(record, name))
        return None

    def _own_sessions(self) -> Iterator[Outcome]:
        found = False
        with self._stream() as stream:
            for key in stream.members():
                if key != "sessions" or not stream.at_array:
                    stream.skip()
                    continue
                found = True
                for number, _ in enumerate(stream.items(), 1):
                    try:
                        record = stream.value()
                    except BadChatError as fault:
                        yield Failure(f"Chat {number}: {fault}")
                    else:
                        label = _label(record, f"Chat {number}")
                        yield _attempt(partial(own_json.read, record), label, keep_empty=True)
            stream.finish()
        if not found:
            raise BadFileError("It has no list of `sessions`.")

    def _session(self) -> Iterator[Outcome]:
        transcript = Transcript()
        skipped: list[SkippedLine] = []
        recognised, kept = False, 0
        with self.source.text() as text:
            for number, line in enumerate(_lines(text), 1):
                self.reached(text.buffer.tell())
                if not recognised and number > _PATIENCE:
                    break
                if not line.strip():
                    continue
                try:
                    record = parse_line(line.lstrip("\ufeff"))
                    if not isinstance(record, dict):
                        raise ValueError("It is not an object.")
                    recognised = recognised or line_types.recognises(record)
                    transcript.add(record)
                    kept += (
                        len(line)
                        if "message" in record or line_types.kind_of(record) in line_types.QUEUED
                        else 0
                    )
                except (ValueError, BadChatError) as fault:
                    cut_off = not line.endswith("\n") and not line.rstrip().endswith("}")
                    skipped.append(SkippedLine("" if cut_off else f"Line {number:,}: {fault}"))
                if kept > limits.CHAT_BYTES or number > limits.CHAT_VALUES:
                    raise BadFileError(too_large())
        if not recognised and skipped and skipped[0].why:
            raise BadFileError(skipped[0].why)
        # A subagent's work is part of its session's, so it becomes a chat only on request.
        if not recognised or (transcript.is_subagent and not self.is_named):
            raise UnknownFormatError
        yield from skipped
        yield _attempt(partial(transcript.chat, self.summaries.by_leaf), "The chat")


def _members(stream: JsonStream) -> Json:
    """The top-level object, less our own `sessions`, which must wait until their version is known."""
    record: Json = {}
    skipped = 0
    for key in stream.members():
        if key == "sessions":
            stream.skip()
            skipped = stream.position
        else:
            record[key] = stream.value()
            if stream.position - skipped > limits.CHAT_BYTES or len(record) > limits.CHAT_VALUES:
                raise BadChatError(too_large())
        if record.get("format") == FORMAT and "version" in record:
            return record
    stream.finish()
    return record


def _lines(text: TextIO) -> Iterator[str]:
    while line := text.readline(limits.CHAT_BYTES + 1):
        if len(line) > limits.CHAT_BYTES:
            raise BadFileError(too_large())
        yield line


def _label(record: Any, name: str) -> str:
    title = text_in(object_in(record).get("title") or object_in(record).get("name"))
    return f"{name} ({one_line(title, 40)})" if title else name


def _attempt(read: Callable[[], Chat], label: str, keep_empty: bool = False) -> Outcome:
    try:
        chat = read()
        if not chat.messages and not keep_empty:
            return EmptyChat(chat.unknown if isinstance(chat, ImportedChat) else Counter())
        validation.check(chat)
    except BadChatError as fault:
        return Failure(f"{label}: {fault}")
    return chat
