"""What takes time while a request is under way."""

from collections.abc import Callable
from typing import NamedTuple

from claude_tui.errors import RequestProblem


class Retrying(NamedTuple):
    problem: RequestProblem
    seconds: float  # until the next try
    retry: int
    retries: int


class SignInOutput(NamedTuple):
    """A line from the profile's refresh command."""

    line: str


Progress = Callable[[Retrying | SignInOutput], None]


def unwatched(news: Retrying | SignInOutput) -> None:
    pass
