"""What the platform keeps of a chat that is deleted here. It goes only if the user says so."""

import sys
from collections.abc import Sequence
from contextlib import closing

import click

from claude_tui.chat import uploads
from claude_tui.chat.agents import managing
from claude_tui.cli import setup
from claude_tui.cli.output import tell
from claude_tui.config.paths import Paths
from claude_tui.sessions.session import Session
from claude_tui.store.history import open_store
from claude_tui.text import count, one_line, printable


def _is_wanted(question: str, remote: bool | None, asks: bool) -> bool:
    if remote is None and asks and sys.stdin.isatty():
        return click.confirm(printable(question), err=True)
    return bool(remote)


def offer_agents_sessions(sessions: Sequence[Session], remote: bool | None, *, asks: bool = True) -> None:
    for session in filter(managing.has_a_remote, sessions):
        session_id = session.agent and session.agent.session_id
        question = f"“{one_line(session.title, 40)}”: {managing.deleting_means(session)} Delete it too?"
        if _is_wanted(question, remote, asks):
            with setup.running() as core:
                setup.run(core, managing.delete_remote(core, session))
            tell(f"Deleted {session_id} on the platform.")
        else:
            tell(f"The platform keeps {session_id}, which may still be at work. --remote deletes that too.")


def offer_uploads(sessions: Sequence[Session], remote: bool | None, *, asks: bool) -> None:
    if remote is False or (remote is None and not (asks and sys.stdin.isatty())):
        return _say_what_is_left(sessions)
    with setup.running() as core:
        found = uploads.only_of(core, sessions)
        if found and _is_wanted(f"{uploads.question(found)} Delete those too?", remote, asks):
            setup.run(core, uploads.delete(core, found))
            return tell(f"Deleted {count(len(found), 'upload')}.")
    _say_what_is_left(sessions)


def _say_what_is_left(sessions: Sequence[Session]) -> None:
    """It needs no settings, so that a fault in them does not hold up a purge."""
    with closing(open_store(Paths.find())) as store:
        if ids := store.uploads_only_of({each.id for each in sessions}):
            tell(f"The platform keeps their uploads. To delete them: claude-tui files delete {' '.join(ids)}")
