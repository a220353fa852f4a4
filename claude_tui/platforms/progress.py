"""What takes time while a request is under way."""

from collections.abc import Callable
from dataclasses import dataclass

from claude_tui.errors import RequestProblem


@dataclass(frozen=True)
class Retrying:
    problem: RequestProblem
    seconds: float  # until the next try
    retry: int
    retries: int


@dataclass(frozen=True)
class SignInOutput:
    """A line from the profile's refresh command."""

    line: str


Progress = Callable[[Retrying | SignInOutput], None]


def unwatched(news: Retrying | SignInOutput) -> None:
    pass
