"""The questions that an MCP server asks the user during a call, which the protocol calls elicitation."""

import asyncio
import datetime
import math
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping, Sequence
from contextlib import asynccontextmanager, suppress
from typing import Any, Literal, NamedTuple
from urllib.parse import urlsplit

from claude_tui.browser import is_web_address
from claude_tui.json_values import Json, as_dict, dicts_in
from claude_tui.text import one_line, printable, redact

Answer = Json | Literal["decline", "cancel"]
"""The values of a form, which are empty for a link that the user has opened, or else a refusal."""
_MAX_FIELDS = 50
_MAX_MESSAGE_LENGTH = 4000
_FORMAT_EXAMPLES = {
    "email": "name@example.com",
    "uri": "https://example.com",
    "date": "2026-12-31",
    "date-time": "2026-12-31T09:30:00Z",
}


class FormField(NamedTuple):
    """One value that a form asks for."""

    name: str
    title: str
    description: str
    is_required: bool
    schema: Json

    @property
    def is_multiple(self) -> bool:
        return self.schema.get("type") == "array"

    @property
    def choices(self) -> dict[str, str]:
        """The label of each value that can be chosen. It is empty if the user types the value."""
        if self.schema.get("type") == "boolean":
            return {"true": "yes", "false": "no"}
        schema = as_dict(self.schema.get("items")) if self.is_multiple else self.schema
        if titled := dicts_in(schema.get("oneOf") or schema.get("anyOf")):
            pairs = [(each["const"], each.get("title", each["const"])) for each in titled if "const" in each]
        else:
            values = _as_list(schema.get("enum"))
            labels = _as_list(schema.get("enumNames"))
            pairs = list(zip(values, labels if len(labels) == len(values) else values, strict=True))
        return {str(value): one_line(str(label)) for value, label in pairs}

    @property
    def default(self) -> list[str]:
        """The values to start with, as text. Only a multiple choice can have more than one."""
        value = self.schema.get("default")
        values = value if isinstance(value, list) else [value]
        return [
            str(each).lower() if isinstance(each, bool) else str(each) for each in values if each is not None
        ]

    @property
    def example(self) -> str:
        return _FORMAT_EXAMPLES.get(str(self.schema.get("format")), "")

    def parse(self, entered: Sequence[str]) -> Any:
        """Return the value of what the user entered or chose, or None for an optional field that is empty.

        Raise `ValueError`, with a message for the user, if it is not valid.
        """
        entered = [text for text in entered if text]
        if not entered and not (self.is_multiple and self.is_required):
            if self.is_required:
                raise ValueError("This is required.")
            return None
        if self.choices and not self.choices.keys() >= set(entered):
            raise ValueError(f"Choose from: {', '.join(self.choices.values())}.")
        if self.is_multiple:
            self._check_range(len(entered), "minItems", "maxItems", "Choose {}.")
            return list(entered)
        text, kind = entered[0], self.schema.get("type")
        if kind == "boolean":
            return text == "true"
        if kind in ("integer", "number"):
            number = _parse_number(text, is_whole=kind == "integer")
            self._check_range(number, "minimum", "maximum", "It must be {}.")
            return number
        self._check_range(len(text), "minLength", "maxLength", "It must have {} characters.")
        if not _has_format(text, self.schema.get("format")):
            raise ValueError(f"Write it like {self.example}.")
        return text

    def _check_range(self, value: float, low_key: str, high_key: str, message: str) -> None:
        low, high = self.schema.get(low_key), self.schema.get(high_key)
        if isinstance(low, int | float) and value < low:
            raise ValueError(message.format(f"at least {low:g}"))
        if isinstance(high, int | float) and value > high:
            raise ValueError(message.format(f"at most {high:g}"))


def _as_list(value: object) -> list[Any]:
    return value if isinstance(value, list) else []


def _parse_number(text: str, *, is_whole: bool) -> float:
    with suppress(ValueError):
        return int(text)
    with suppress(ValueError):
        if not is_whole and math.isfinite(float(text)):
            return float(text)
    raise ValueError("Enter a whole number." if is_whole else "Enter a number, such as 2.5.")


def _has_format(text: str, name: object) -> bool:
    try:
        match name:
            case "email":
                return " " not in text and text.count("@") == 1 and all(text.split("@"))
            case "uri":
                return " " not in text and bool(urlsplit(text).scheme)
            case "date":
                return datetime.date.fromisoformat(text).isoformat() == text
            case "date-time":
                return datetime.datetime.fromisoformat(text).tzinfo is not None and text[10:11] == "T"
    except ValueError:
        return False
    return True


class Question(NamedTuple):
    """A form to fill in, or a link to open."""

    server: str
    message: str
    fields: Sequence[FormField] = ()
    url: str | None = None

    @classmethod
    def from_json(cls, server: str, params: Mapping[str, Any]) -> "Question":
        schema = as_dict(params.get("requestedSchema"))
        required = _as_list(schema.get("required"))
        fields = [
            FormField(
                name,
                one_line(str(as_dict(value).get("title") or name)),
                one_line(str(as_dict(value).get("description") or ""), 500),
                name in required,
                as_dict(value),
            )
            for name, value in as_dict(schema.get("properties")).items()
        ]
        message = printable(redact(str(params.get("message") or "")))[:_MAX_MESSAGE_LENGTH]
        return cls(server, message, fields, str(params["url"]) if "url" in params else None)

    @property
    def title(self) -> str:
        return f"The MCP server {self.server} asks"

    @property
    def problem(self) -> str | None:
        """Why the question cannot be shown, or None if it can."""
        if self.url is not None and not is_web_address(self.url):
            return "its link is not a web address"
        if len(self.fields) > _MAX_FIELDS or any(each.schema.get("type") == "object" for each in self.fields):
            return "its form is too large or has nested fields"
        return None


Asker = Callable[[Question], Awaitable[Answer]]


class QuestionQueue:
    """Puts the questions of all servers to the user, one at a time."""

    def __init__(self, get_asker: Callable[[], Asker | None]) -> None:
        self.get_asker = get_asker  # It returns None if there is no terminal.
        self.lock = asyncio.Lock()


class ServerQuestions:
    """Handles one server's questions, and pauses the deadlines of its calls while a question is open."""

    def __init__(self, server: str, queue: QuestionQueue) -> None:
        self._server, self._queue = server, queue
        self._seconds_left: dict[asyncio.Timeout, float] = {}  # For each call. It is current during a pause.
        self._open_questions: set[asyncio.Task[Answer]] = set()
        self._notices: list[str] = []

    def take_notices(self) -> list[str]:
        """Return a notice for each question that was declined without being shown."""
        notices, self._notices = self._notices, []
        return notices

    @asynccontextmanager
    async def deadline(self, seconds: float) -> AsyncIterator[None]:
        """Raise `TimeoutError` if the block takes more than `seconds`, not counting the user's time."""
        async with asyncio.timeout(None if self._open_questions else seconds) as timeout:
            self._seconds_left[timeout] = seconds
            try:
                yield
            finally:
                del self._seconds_left[timeout]
                if not self._seconds_left:  # Nobody is waiting for an answer any more.
                    for task in self._open_questions:
                        task.cancel()

    async def ask(self, params: Mapping[str, Any]) -> Answer:
        question = Question.from_json(self._server, params)
        asker = self._queue.get_asker()
        if question.problem or not asker:
            reason = question.problem or "nobody can be asked here"
            asked = one_line(f"{question.message} {question.url or ''}", _MAX_MESSAGE_LENGTH)
            self._notices.append(
                f"The MCP server {self._server} asked a question, which was declined because "
                f"{reason}: {asked}"
            )
            return "decline"

        async def ask_in_turn() -> Answer:
            async with self._queue.lock:
                return await asker(question)

        task = asyncio.create_task(ask_in_turn())
        self._open_questions.add(task)
        self._update_deadlines()
        try:
            await asyncio.wait([task])
            return "cancel" if task.cancelled() else task.result()
        finally:
            task.cancel()
            self._open_questions.discard(task)
            self._update_deadlines()

    def _update_deadlines(self) -> None:
        now = asyncio.get_running_loop().time()
        for timeout, seconds in self._seconds_left.items():
            due = timeout.when()
            if timeout.expired():
                continue
            if self._open_questions and due is not None:
                self._seconds_left[timeout] = due - now
                timeout.reschedule(None)
            elif not self._open_questions and due is None:
                timeout.reschedule(now + seconds)
