"""Events that tell the user what is happening while a request is in progress."""

from collections.abc import Callable
from typing import NamedTuple

from claude_tui.errors import RequestError


class Retrying(NamedTuple):
    """Reports that a request has failed and will be retried after a delay."""

    error: RequestError
    seconds: float  # The delay before the next attempt.
    retry: int  # The number of this retry, starting at 1.
    retries: int  # The maximum number of retries.


class SignInOutput(NamedTuple):
    """Reports one line printed by the user's sign-in command, such as `aws sso login`, while it runs."""

    line: str


class Notice(NamedTuple):
    """Tells the user that part of a request was changed or omitted. The notice is saved with the reply."""

    text: str


ProgressEvent = Retrying | SignInOutput | Notice
ProgressCallback = Callable[[ProgressEvent], None]


def describe(event: ProgressEvent) -> str:
    """Return the text to show the user for a progress event."""
    if isinstance(event, Retrying):
        return f"{event.error.message} Retry {event.retry} of {event.retries} in {event.seconds:.1f} s."
    return event.text if isinstance(event, Notice) else event.line


def ignore_progress(event: ProgressEvent) -> None:
    pass
