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


class Notice(NamedTuple):
    """Something was adapted or left out. It is kept with the reply."""

    text: str


News = Retrying | SignInOutput | Notice
Progress = Callable[[News], None]


def describe(news: News) -> str:
    if isinstance(news, Retrying):
        return f"{news.problem.message} Retry {news.retry} of {news.retries} in {news.seconds:.1f} s."
    return news.text if isinstance(news, Notice) else news.line


def unwatched(news: News) -> None:
    pass
