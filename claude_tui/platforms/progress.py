"""What takes time while a request is under way."""

from collections.abc import Callable
from typing import NamedTuple

from claude_tui.errors import RequestError


class Retrying(NamedTuple):
    error: RequestError
    seconds: float  # until the next try
    retry: int
    retries: int


class SignInOutput(NamedTuple):
    """A line from the profile's refresh command."""

    line: str


class Notice(NamedTuple):
    """Something was adapted or left out. It is kept with the reply."""

    text: str


ProgressEvent = Retrying | SignInOutput | Notice
ProgressCallback = Callable[[ProgressEvent], None]


def describe(news: ProgressEvent) -> str:
    if isinstance(news, Retrying):
        return f"{news.error.message} Retry {news.retry} of {news.retries} in {news.seconds:.1f} s."
    return news.text if isinstance(news, Notice) else news.line


def ignore_progress(news: ProgressEvent) -> None:
    pass
