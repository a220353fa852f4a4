"""What the platform keeps of a chat that is deleted here. It goes only if the user says so."""

import sys
from collections.abc import Iterable, Sequence

import click

from claude_tui.agents import manage_session
from claude_tui.chat import delete_uploads
from claude_tui.cli import startup
from claude_tui.cli.output import print_notice
from claude_tui.config.fields import ProfileChoice
from claude_tui.model.session import Session
from claude_tui.text import one_line, printable


def _is_asked(remote: bool | None, yes: bool) -> bool:
    return remote is not False and not yes and sys.stdin.isatty()


def _is_wanted(question: str, remote: bool | None, yes: bool) -> bool:
    return click.confirm(printable(question), err=True) if _is_asked(remote, yes) else bool(remote)


def _on_the_profile_of(sessions: Iterable[Session]) -> str:
    names = {session.options[ProfileChoice.profile] for session in sessions}
    return f" --profile {name}" if len(names) == 1 and (name := names.pop()) else ""


def offer_agents_sessions(
    sessions: Sequence[Session], remote: bool | None, yes: bool, *, purges: bool
) -> None:
    for session in filter(manage_session.has_a_remote, sessions):
        question = f"“{one_line(session.title, 40)}”: {manage_session.deleting_means(session)} Delete it too?"
        if _is_wanted(question, remote, yes):
            with startup.running() as core:
                print_notice(startup.run(core, manage_session.delete_remote(core, session)))
        elif link := session.agent:
            opened = f"$(claude-tui agents open {link.session_id}{_on_the_profile_of([session])})"
            print_notice(
                f"The platform keeps {link.session_id}, which may still be at work. To delete that too:"
            )
            print_notice(f"  claude-tui sessions delete {opened if purges else session.id} --remote")


def offer_uploads(sessions: Sequence[Session], ids: Iterable[str], remote: bool | None, yes: bool) -> None:
    """Unless they may be deleted no settings are read, so that a fault in those does not hold up a purge."""
    if remote or _is_asked(remote, yes):
        with startup.running() as core:
            found = delete_uploads.only_of(core, sessions)
            if _is_wanted(f"{delete_uploads.question(found)} Delete those too?", remote, yes):
                return print_notice(startup.run(core, delete_uploads.delete(core, found)))
    print_notice("The platform keeps their uploads. To delete them:")
    print_notice(f"  claude-tui files delete {' '.join(ids)}{_on_the_profile_of(sessions)}")
