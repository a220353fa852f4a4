"""An eval and its parts, as plain values."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import product
from typing import Literal, NamedTuple

from claude_tui.config.layers import Layer
from claude_tui.json_values import Json
from claude_tui.model.message import new_id
from claude_tui.model.restrictions import Restrictions, Waiver
from claude_tui.model.session import saved_options

Check = Literal["words", "exact", "regex"]
State = Literal["answered", "errored", "expired", "canceled"]
Status = Literal["running", "waiting", "complete", "incomplete", "cancelled"]

MOST_TARGETS = 8


class Case(NamedTuple):
    row: int  # from 1, not counting the header or empty rows
    prompt: str
    expected: str = ""
    rubric: str = ""
    system: str = ""


class ResultKey(NamedTuple):
    """One reply of an eval. Keys sort in the order in which they are asked and listed."""

    row: int
    target: int  # its place among the targets, from 0
    repeat: int  # from 1


@dataclass(frozen=True)
class EvalTarget:
    """A target as an eval keeps it: enough to ask it again in the same way, under the same restrictions."""

    label: str  # as typed
    about: str  # its model and its place
    options: Layer
    kept: Restrictions
    waiver: Waiver
    has_a_preset: bool = False

    def to_json(self) -> Json:
        nested = {
            "options": self.options.to_json(),
            "kept": self.kept.to_json(),
            "waiver": self.waiver.to_json(),
        }
        return vars(self) | nested

    @classmethod
    def from_json(cls, saved: Json) -> "EvalTarget":
        kept, waiver = Restrictions.from_json(saved["kept"]), Waiver.from_json(saved["waiver"])
        return cls(
            saved["label"],
            saved["about"],
            saved_options(saved["options"]),
            kept,
            waiver,
            saved["has_a_preset"],
        )


@dataclass
class Eval:
    name: str  # of its file
    rows: int
    contenders: list[EvalTarget]
    judge: EvalTarget | None = None
    repeat: int = 1
    check: Check = "words"
    jobs: int = 4
    max_cost: float | None = None
    in_batches: bool = False
    approved_tools: list[str] = field(default_factory=list)  # those that --tool named
    id: str = field(default_factory=new_id)
    created_at: float = field(default_factory=time.time)

    @property
    def size(self) -> int:
        return self.rows * len(self.contenders) * self.repeat

    def keys_of(self, row: int) -> Iterator[ResultKey]:
        return (
            ResultKey(row, *each) for each in product(range(len(self.contenders)), range(1, self.repeat + 1))
        )

    def every_key(self) -> Iterator[ResultKey]:
        return (key for row in range(1, self.rows + 1) for key in self.keys_of(row))

    def to_json(self) -> Json:
        judge = self.judge and self.judge.to_json()
        return vars(self) | {"contenders": [each.to_json() for each in self.contenders], "judge": judge}

    @classmethod
    def from_json(cls, saved: Json) -> "Eval":
        contenders = [EvalTarget.from_json(each) for each in saved["contenders"]]
        judge = saved["judge"] and EvalTarget.from_json(saved["judge"])
        return cls(**saved | {"contenders": contenders, "judge": judge})


class Result(NamedTuple):
    """All but the reply itself."""

    key: ResultKey
    state: State
    is_done: bool = False  # answered, and judged if it is to be
    checked: bool | None = None  # against `expected`
    judged: bool | None = None
    cost_usd: float | None = None
    judge_cost_usd: float | None = None
    seconds: float | None = None
    stop_reason: str | None = None
    error: str | None = None  # of its request, or else of the judge's
    reason: str | None = None  # the judge's
    preview: str = ""

    @property
    def passed(self) -> bool | None:
        """It must pass the check and the judge, where it has both. A request that failed is not graded."""
        grades = [each for each in (self.checked, self.judged) if each is not None]
        # Not even a failed check counts before the verdict, or the rate would hold only failures meanwhile.
        return all(grades) if grades and self.is_done else None


class Vote(NamedTuple):
    row: int
    repeat: int
    target: int | None  # None for a tie
