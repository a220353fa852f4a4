"""`claude-tui sessions`: lists, searches, renames, deletes and restores saved sessions."""

import sys
import time
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path

import click

from claude_tui.cli import help_format, shared_options
from claude_tui.cli.output import iso_time, local_time, print_json, print_notice, print_table
from claude_tui.config.paths import Paths
from claude_tui.errors import AppError, UsageError
from claude_tui.model.session import Session
from claude_tui.store import Store
from claude_tui.store.history import open_store
from claude_tui.store.search import search as search_store
from claude_tui.store.session_filter import SessionFilter
from claude_tui.text import one_line, plural, repair_unicode

_limit_option = click.option(
    "--limit", type=click.IntRange(1), metavar="N", help="Show at most this many chats."
)
_remote_option = click.option(
    "--remote/--keep-remote",
    default=None,
    help="Delete or keep the data on the platform: an agent's session and, when purging, uploaded files. "
    "Default: ask, or keep it if there is no terminal or --yes is given.",
)


def _find_sessions(store: Store, ids: Iterable[str]) -> list[Session]:
    """Return the sessions with the given IDs, without duplicates."""
    return list({session.id: session for session in map(store.session, ids)}.values())


def _open_history() -> closing[Store]:
    return closing(open_store(Paths.find()))


@click.group(cls=help_format.Group, epilog="Example: claude-tui sessions list --days 7")
def command() -> None:
    """List, search, rename and delete saved chats.

    Where a command takes a chat's ID, you can give the start of the ID, or `last`.
    """


@command.command("list", epilog="Example: claude-tui sessions list --folder . --json")
@click.option("--model", help="List only chats whose model name contains this text.")
@click.option("--profile", help="List only chats that use this profile.")
@click.option(
    "--folder", type=click.Path(path_type=Path), help="List only chats in this folder or its subfolders."
)
@click.option("--days", type=click.IntRange(1, 100_000), help="List only chats from this many recent days.")
@click.option("--deleted", is_flag=True, help="Show the deleted chats instead.")
@_limit_option
@shared_options.as_json
def list_(
    model: str | None,
    profile: str | None,
    folder: Path | None,
    days: int | None,
    deleted: bool,
    limit: int | None,
    as_json: bool,
) -> None:
    """List chats: pinned ones first, then the most recent."""
    since = time.time() - days * 86_400 if days else None
    folder_path = repair_unicode(str(folder.resolve())) if folder else None
    with _open_history() as store:
        sessions = store.sessions(
            SessionFilter(model, profile, since, deleted, folder_path),
            limit=limit or -1,
        )
    if as_json:
        print_json([_session_json(session) for session in sessions])
    elif sessions:
        rows = []
        for session in sessions:
            title = f"* {session.title}" if session.pinned else session.title
            rows.append([session.id, local_time(session.updated_at), session.model or "", title])
        print_table(["ID", "Updated", "Model", "Title"], rows)
    else:
        print_notice("No chats.")


def _session_json(session: Session) -> dict[str, object]:
    return {
        "id": session.id,
        "title": session.title,
        "model": session.model,
        "profile": session.profile,
        "pinned": session.pinned,
        "created_at": iso_time(session.created_at),
        "updated_at": iso_time(session.updated_at),
        "folder": session.folder,
    }


@command.command(
    context_settings={"ignore_unknown_options": True},
    epilog="Example: claude-tui sessions search retry jitter",
)
@click.argument("query", nargs=-1, required=True)
@_limit_option
@shared_options.as_json
def search(query: tuple[str, ...], limit: int | None, as_json: bool) -> None:
    """Find chats with a message that contains every word of QUERY."""
    with _open_history() as store:
        hits = search_store(store, " ".join(query), limit)
    if as_json:
        print_json(
            [
                {
                    "id": hit.session_id,
                    "title": hit.title,
                    "updated_at": iso_time(hit.updated_at),
                    "message_id": hit.message_id,
                    "snippet": hit.snippet,
                }
                for hit in hits
            ]
        )
    elif hits:
        rows = [[hit.session_id, one_line(hit.title, 40), hit.snippet] for hit in hits]
        print_table(["ID", "Title", "Match"], rows)
    else:
        print_notice("No matches.")


@command.command(epilog='Example: claude-tui sessions rename last "Retry design"')
@click.argument("session_id", metavar="ID")
@click.argument("title", nargs=-1, required=True)
def rename(session_id: str, title: tuple[str, ...]) -> None:
    """Change a chat's title."""
    with _open_history() as store:
        store.rename(store.session(session_id).id, " ".join(title))


@command.command(epilog="Example: claude-tui sessions delete last")
@click.argument("ids", nargs=-1, required=True, metavar="ID...")
@_remote_option
@shared_options.yes
def delete(ids: tuple[str, ...], remote: bool | None, yes: bool) -> None:
    """Delete chats. You can undo this with `restore`, until `purge` removes them permanently."""
    with _open_history() as store:
        sessions = _find_sessions(store, ids)
        if remote and not yes and not sys.stdin.isatty():
            raise UsageError(
                "Deleting with --remote cannot be undone, and there is no terminal to ask for confirmation.",
                "Add --yes to confirm.",
            )
        for session in sessions:
            store.delete(session.id)
            print_notice(f"Deleted. To undo: claude-tui sessions restore {session.id}")
    if any(session.agent for session in sessions):
        from claude_tui.cli import remote_cleanup

        remote_cleanup.offer_to_delete_agent_sessions(sessions, remote, yes, purges=False)


@command.command(epilog="Example: claude-tui sessions restore last")
@click.argument("ids", nargs=-1, required=True, metavar="ID...")
def restore(ids: tuple[str, ...]) -> None:
    """Restore deleted chats.

    Give `last` as an ID to restore the most recently deleted chat.
    """
    with _open_history() as store:
        deleted = store.sessions(SessionFilter(deleted=True))
        last = max(deleted, key=lambda session: session.deleted_at or 0, default=None)
        if "last" in ids and last is None:
            raise UsageError("There are no deleted chats to restore.")
        sessions = []
        for name in ids:
            if last and name == "last":
                sessions.append(last)
            else:
                sessions.append(store.session(name))
        for session in sessions:
            store.restore(session.id)


@command.command(epilog="Example: claude-tui sessions purge --yes")
@click.argument("ids", nargs=-1, metavar="[ID]...")
@shared_options.yes
@_remote_option
def purge(ids: tuple[str, ...], yes: bool, remote: bool | None) -> None:
    """Permanently remove chats.

    If no IDs are given, all deleted chats are removed.
    """
    with _open_history() as store:
        sessions = _find_sessions(store, ids) or store.sessions(SessionFilter(deleted=True))
        if not sessions:
            print_notice("There are no deleted chats.")
        elif yes or click.confirm(f"Permanently remove {plural(len(sessions), 'chat')}?", err=True):
            _offer_remote_cleanup(store, sessions, remote, yes)
            store.purge(session.id for session in sessions)
            print_notice(f"Purged {plural(len(sessions), 'chat')}.")


def _offer_remote_cleanup(store: Store, sessions: list[Session], remote: bool | None, yes: bool) -> None:
    """Offer to delete the data that the chats in `sessions` have on the platform: uploads and agent sessions.

    Call this before permanently deleting the chats. Afterwards, nothing on this computer identifies the data.

    If `remote` is False, the data is kept and the user is not asked. The user is also not asked if `yes` is
    true or there is no terminal. In those two cases, the data is deleted only if `remote` is True.
    """
    uploads = store.uploads_used_only_by({session.id for session in sessions})
    if not uploads and not any(session.agent for session in sessions):
        return
    from claude_tui.cli import remote_cleanup

    try:
        remote_cleanup.offer_to_delete_agent_sessions(sessions, remote, yes, purges=True)
        if uploads:
            remote_cleanup.offer_to_delete_uploads(sessions, uploads, remote, yes)
    except AppError as error:
        error.hint = (
            f"{error.hint} No chats were purged. "
            "To purge them without deleting their data on the platform, use --keep-remote.".strip()
        )
        raise
