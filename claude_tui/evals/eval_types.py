"""The data classes that describe an eval, its cases and its results."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import product
from typing import Literal, NamedTuple

from claude_tui.config.layers import Layer
from claude_tui.json_values import Json
from claude_tui.model.message import Role, new_id
from claude_tui.model.restrictions import Restrictions, Waiver
from claude_tui.model.session import parse_saved_options

Check = Literal["answer", "words", "exact", "regex"]
State = Literal["answered", "errored", "expired", "canceled"]
Status = Literal["running", "waiting", "complete", "incomplete", "cancelled"]

MAX_TARGETS = 8


class Assertion(NamedTuple):
    """A promptfoo assertion, such as the kind "not-icontains" with the value "sorry"."""

    kind: str
    values: tuple[str, ...] = ()

    def __str__(self) -> str:
        return f"{self.kind}: {', '.join(self.values)}" if self.values else self.kind


class Example(NamedTuple):
    """A message that a data file puts before the prompt."""

    role: Role
    text: str


class Case(NamedTuple):
    """One row of an eval's data file: a prompt, and what to grade the replies against."""

    row: int  # Counted from 1, without the header and empty rows.
    prompt: str
    expected: str = ""
    rubric: str = ""
    system: str = ""
    alternatives: tuple[str, ...] = ()  # Other answers that are as good as `expected`.
    choices: tuple[str, ...] = ()  # The texts of the choices A, B and so on. The prompt lists them too.
    assertions: tuple[Assertion, ...] = ()
    examples: tuple[Example, ...] = ()
    follow_ups: tuple[str, ...] = ()  # Further prompts, which are asked in order. The last reply is graded.
    source_row: int | None = None  # The row's number in the file, if the eval runs only a sample.

    @property
    def accepted_answers(self) -> tuple[str, ...]:
        return (self.expected, *self.alternatives)

    @property
    def is_checked(self) -> bool:
        return bool(self.expected or self.assertions)

    @property
    def last_prompt(self) -> str:
        return self.follow_ups[-1] if self.follow_ups else self.prompt

    @property
    def expected_text(self) -> str:
        """Everything that a reply is checked against, as one text to show."""
        answers = self.accepted_answers if self.expected else ()
        if self.choices:
            answers = tuple(f"{letter} ({self.choices[ord(letter) - ord('A')]})" for letter in answers)
        return "; ".join(filter(None, [" or ".join(answers), *map(str, self.assertions)]))

    @property
    def prompt_text(self) -> str:
        """All the messages that the row sends, as one text to show."""
        if not (self.examples or self.follow_ups):
            return self.prompt
        turns = [*self.examples, *(Example("user", text) for text in (self.prompt, *self.follow_ups))]
        return "\n\n".join(f"{role.title()}: {text}" for role, text in turns)


class ResultKey(NamedTuple):
    """Identifies one reply in an eval, by its test case (`row`), its model (`target`) and its repetition.

    Sorting these tuples gives the order in which the eval requests and lists its replies.
    """

    row: int
    target: int  # The index in the eval's list of targets, from 0.
    repeat: int  # Counted from 1.


@dataclass(frozen=True)
class EvalTarget:
    """One model in an eval, with the settings for the requests to that model.

    The settings are saved with the eval, so that later requests are made in the same way.
    """

    label: str  # The target as the user typed it.
    about: str  # A description of the model and where it runs.
    options: Layer
    restrictions: Restrictions  # The geography and guardrail that its requests must obey.
    waiver: Waiver  # The restrictions in the settings that the user has lifted.
    has_own_system_prompt: bool = False  # Whether the target sets its own system prompt, as a preset does.
    instructions: str = ""  # The text that --instructions adds to every system prompt.

    def to_json(self) -> Json:
        return {
            "label": self.label,
            "about": self.about,
            "options": self.options.to_json(),
            "kept": self.restrictions.to_json(),
            "waiver": self.waiver.to_json(),
            "has_a_preset": self.has_own_system_prompt,
            "instructions": self.instructions,
        }

    @classmethod
    def from_json(cls, saved: Json) -> "EvalTarget":
        restrictions = Restrictions.from_json(saved["kept"])
        waiver = Waiver.from_json(saved["waiver"])
        return cls(
            saved["label"],
            saved["about"],
            parse_saved_options(saved["options"]),
            restrictions,
            waiver,
            saved["has_a_preset"],
            saved.get("instructions", ""),
        )


@dataclass
class Eval:
    """The saved plan of an eval: which models to compare, and how to run and grade them."""

    name: str  # The name of the data file.
    rows: int
    contenders: list[EvalTarget]  # The targets that are compared.
    judge: EvalTarget | None = None
    repeat: int = 1  # How many times each target is asked each prompt.
    check: Check = "words"  # How a reply is compared with the expected answer.
    # For the check "answer", what compares formulas: "built-in", or math-verify with its version.
    grader: str | None = None
    jobs: int = 4  # The maximum number of concurrent requests.
    max_cost: float | None = None
    in_batches: bool = False
    approved_tools: list[str] = field(default_factory=list)  # The tools named with --tool.
    id: str = field(default_factory=new_id)
    created_at: float = field(default_factory=time.time)

    @property
    def size(self) -> int:
        """The total number of replies that the eval asks for."""
        return self.rows * len(self.contenders) * self.repeat

    def row_keys(self, row: int) -> Iterator[ResultKey]:
        """Yield the keys of all the replies to one row of the eval's data: one per model and repetition."""
        pairs = product(range(len(self.contenders)), range(1, self.repeat + 1))
        return (ResultKey(row, target, repeat) for target, repeat in pairs)

    def all_keys(self) -> Iterator[ResultKey]:
        return (key for row in range(1, self.rows + 1) for key in self.row_keys(row))

    def to_json(self) -> Json:
        judge = self.judge and self.judge.to_json()
        return vars(self) | {"contenders": [target.to_json() for target in self.contenders], "judge": judge}

    @classmethod
    def from_json(cls, saved: Json) -> "Eval":
        contenders = [EvalTarget.from_json(target) for target in saved["contenders"]]
        judge = saved["judge"] and EvalTarget.from_json(saved["judge"])
        return cls(**saved | {"contenders": contenders, "judge": judge})


class Result(NamedTuple):
    """The outcome of asking one model one prompt in an eval.

    It holds the grades, cost and timing of the reply. The reply's full text is stored separately.
    """

    key: ResultKey
    state: State
    is_done: bool = False  # True once it is answered, and also judged if it needs a judge.
    checked: bool | None = None  # Whether the reply matches the case's `expected`.
    judged: bool | None = None  # Whether the judge passed the reply.
    cost_usd: float | None = None
    judge_cost_usd: float | None = None
    seconds: float | None = None
    stop_reason: str | None = None
    error: str | None = None  # The error of the reply's request, or else of the judge's request.
    reason: str | None = None  # Why the judge gave its verdict.
    preview: str = ""
    extracted: str | None = None  # What the check "answer" took as the answer. Empty if it found none.

    @property
    def passed(self) -> bool | None:
        """Whether the reply passed, or None if it is not graded.

        A reply can be graded by an automatic check, by a judge (another model), or by both. It must pass
        every grade that it has. If the request for the reply failed, the reply is not graded.
        """
        grades = [grade for grade in (self.checked, self.judged) if grade is not None]
        # A failed check does not count until the judge has answered. Otherwise the pass rate would include
        # only failures in the meantime.
        if not grades or not self.is_done:
            return None
        return all(grades)


class Vote(NamedTuple):
    """The user's choice of the best reply to one prompt of an eval, made with the models' names hidden."""

    row: int
    repeat: int
    target: int | None  # None for a tie.
