"""Offers to delete a chat's agent session and uploads from the platform when the chat is deleted locally.

Nothing is deleted from the platform without the user's consent.
"""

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


def _should_ask(remote: bool | None, yes: bool) -> bool:
    return remote is not False and not yes and sys.stdin.isatty()


def _confirm_deletion(question: str, remote: bool | None, yes: bool) -> bool:
    """Return True if the user wants data to be deleted from the platform.

    Normally, ask the user `question`. Do not ask if `yes` is true, if `remote` is False, or if there is no
    terminal. In those cases, return True only if `remote` is True.

    `remote` and `yes` are the values of the `--remote` and `--yes` options.
    """
    if _should_ask(remote, yes):
        return click.confirm(printable(question), err=True)
    return bool(remote)


def _profile_option(sessions: Iterable[Session]) -> str:
    """Return " --profile NAME" if all the sessions use the same profile, or else an empty string."""
    names = {session.options[ProfileChoice.profile] for session in sessions}
    if len(names) != 1:
        return ""
    name = names.pop()
    return f" --profile {name}" if name else ""


def offer_to_delete_agent_sessions(
    sessions: Sequence[Session], remote: bool | None, yes: bool, *, purges: bool
) -> None:
    """For each chat with a Managed Agent, offer to delete the agent's session from the platform.

    If the user keeps an agent's session, print a shell command for deleting it later. Pass `purges=True` if
    the local chats are being deleted permanently. The printed command then does not use their IDs.

    `remote` and `yes` are the `--remote` and `--yes` options. `_confirm_deletion` uses them to decide whether
    to ask the user.
    """
    for session in filter(manage_session.has_remote_session, sessions):
        question = (
            f"“{one_line(session.title, 40)}”: {manage_session.deletion_warning(session)} "
            "Delete the agent's session too?"
        )
        if _confirm_deletion(question, remote, yes):
            with startup.core_context() as core:
                print_notice(startup.run(core, manage_session.delete_remote(core, session)))
        elif link := session.agent:
            reopened_id = f"$(claude-tui agents open {link.session_id}{_profile_option([session])})"
            print_notice(
                f"The agent's session {link.session_id} is still on the platform, "
                "and might still be running. To delete it too:"
            )
            # A purged chat's ID no longer exists, so the command uses the agent session's ID.
            chat_id = reopened_id if purges else session.id
            print_notice(f"  claude-tui sessions delete {chat_id} --remote")


def offer_to_delete_uploads(
    sessions: Sequence[Session], ids: Iterable[str], remote: bool | None, yes: bool
) -> None:
    """Offer to delete the files that were uploaded to the platform for the chats in `sessions`.

    If the user keeps the files, print a shell command for deleting them later. That command lists the file
    IDs in `ids`.

    `remote` and `yes` are the `--remote` and `--yes` options. `_confirm_deletion` uses them to decide whether
    to ask the user.
    """
    # Read the settings only if needed, so that broken settings do not block deleting the local chats.
    if remote or _should_ask(remote, yes):
        with startup.core_context() as core:
            uploads = delete_uploads.find_unshared_uploads(core, sessions)
            if _confirm_deletion(
                f"{delete_uploads.describe_uploads(uploads)} Delete those too?", remote, yes
            ):
                return print_notice(startup.run(core, delete_uploads.delete(core, uploads)))
    print_notice("The uploaded files are still on the platform. To delete them:")
    print_notice(f"  claude-tui files delete {' '.join(ids)}{_profile_option(sessions)}")
