import sys
import time
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path

import click

from claude_tui.cli import shared_options
from claude_tui.cli.output import iso_time, local_time, print_json, print_notice, print_table
from claude_tui.config.paths import Paths
from claude_tui.errors import AppError, UsageError
from claude_tui.model.session import Session
from claude_tui.store import Store
from claude_tui.store.history import open_store
from claude_tui.store.search import search as search_store
from claude_tui.store.session_filter import SessionFilter
from claude_tui.text import one_line, plural, well_formed

_limit = click.option("--limit", type=click.IntRange(1), metavar="N", help="Show at most this many.")
_remote = click.option(
    "--remote/--keep-remote",
    default=None,
    help="Whether to delete what the platform keeps too: an agent's session and, in a purge, uploads.",
)


def _named(store: Store, ids: Iterable[str]) -> list[Session]:
    return list({session.id: session for session in map(store.session, ids)}.values())


def _store() -> closing[Store]:
    return closing(open_store(Paths.find()))


@click.group(epilog="Example: claude-tui sessions list --days 7")
def command() -> None:
    """List, search, rename and delete saved sessions. The start of an ID is enough, and so is `last`."""


@command.command("list", epilog="Example: claude-tui sessions list --folder . --json")
@click.option("--model", help="Only sessions whose model's name holds this.")
@click.option("--profile", help="Only sessions on this profile.")
@click.option("--folder", type=click.Path(path_type=Path), help="Only sessions in this folder, or below it.")
@click.option("--days", type=click.IntRange(1, 100_000), help="Only sessions of the last so many days.")
@click.option("--deleted", is_flag=True, help="Show the deleted sessions instead.")
@_limit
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
    """List sessions: pinned ones first, then the most recent."""
    since = time.time() - days * 86_400 if days else None
    place = well_formed(str(folder.resolve())) if folder else None
    with _store() as store:
        found = store.sessions(
            SessionFilter(model, profile, since, deleted, place),
            limit=limit or -1,
        )
    if as_json:
        print_json(
            [
                {"id": s.id, "title": s.title, "model": s.model, "profile": s.profile, "pinned": s.pinned}
                | {
                    "created_at": iso_time(s.created_at),
                    "updated_at": iso_time(s.updated_at),
                    "folder": s.folder,
                }
                for s in found
            ]
        )
    elif found:
        rows = [
            [s.id, local_time(s.updated_at), s.model or "", f"* {s.title}" if s.pinned else s.title]
            for s in found
        ]
        print_table(["ID", "Updated", "Model", "Title"], rows)
    else:
        print_notice("No sessions.")


@command.command(
    context_settings={"ignore_unknown_options": True},
    epilog="Example: claude-tui sessions search retry jitter",
)
@click.argument("query", nargs=-1, required=True)
@_limit
@shared_options.as_json
def search(query: tuple[str, ...], limit: int | None, as_json: bool) -> None:
    """Find the sessions with a message that holds every word of QUERY."""
    with _store() as store:
        hits = search_store(store, " ".join(query), limit, one_a_session=True)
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
        print_table(
            ["ID", "Title", "Match"], [[h.session_id, one_line(h.title, 40), h.snippet] for h in hits]
        )
    else:
        print_notice("No matches.")


@command.command(epilog='Example: claude-tui sessions rename last "Retry design"')
@click.argument("session_id", metavar="ID")
@click.argument("title", nargs=-1, required=True)
def rename(session_id: str, title: tuple[str, ...]) -> None:
    """Give a session another title."""
    with _store() as store:
        store.rename(store.session(session_id).id, " ".join(title))


@command.command(epilog="Example: claude-tui sessions delete last")
@click.argument("ids", nargs=-1, required=True, metavar="ID...")
@_remote
@shared_options.yes
def delete(ids: tuple[str, ...], remote: bool | None, yes: bool) -> None:
    """Delete sessions. Until they are purged, `restore` brings them back."""
    with _store() as store:
        doomed = _named(store, ids)
        if remote and not yes and not sys.stdin.isatty():
            raise UsageError("--remote cannot be undone, and there is no terminal to ask on.", "Give --yes.")
        for session in doomed:
            store.delete(session.id)
            print_notice(f"Deleted. To undo: claude-tui sessions restore {session.id}")
    if any(session.agent for session in doomed):
        from claude_tui.cli import remote_cleanup

        remote_cleanup.offer_agents_sessions(doomed, remote, yes, purges=False)


@command.command(epilog="Example: claude-tui sessions restore last")
@click.argument("ids", nargs=-1, required=True, metavar="ID...")
def restore(ids: tuple[str, ...]) -> None:
    """Bring deleted sessions back. `last` is the one deleted last."""
    with _store() as store:
        deleted = store.sessions(SessionFilter(deleted=True))
        last = max(deleted, key=lambda session: session.deleted_at or 0, default=None)
        if "last" in ids and last is None:
            raise UsageError("There is no deleted session.")
        for session in [last if last and name == "last" else store.session(name) for name in ids]:
            store.restore(session.id)


@command.command(epilog="Example: claude-tui sessions purge --yes")
@click.argument("ids", nargs=-1, metavar="[ID]...")
@shared_options.yes
@_remote
def purge(ids: tuple[str, ...], yes: bool, remote: bool | None) -> None:
    """Remove the named sessions, or else all deleted ones, for good."""
    with _store() as store:
        doomed = _named(store, ids) or store.sessions(SessionFilter(deleted=True))
        if not doomed:
            print_notice("There are no deleted sessions.")
        elif yes or click.confirm(f"Remove {plural(len(doomed), 'session')} for good?", err=True):
            _offer_what_the_platform_keeps(store, doomed, remote, yes)
            store.purge(session.id for session in doomed)
            print_notice(f"Purged {plural(len(doomed), 'session')}.")


def _offer_what_the_platform_keeps(
    store: Store, doomed: list[Session], remote: bool | None, yes: bool
) -> None:
    """First, since after the purge nothing here says what it is."""
    uploaded = store.uploads_only_of({each.id for each in doomed})
    if not uploaded and not any(each.agent for each in doomed):
        return
    from claude_tui.cli import remote_cleanup

    try:
        remote_cleanup.offer_agents_sessions(doomed, remote, yes, purges=True)
        if uploaded:
            remote_cleanup.offer_uploads(doomed, uploaded, remote, yes)
    except AppError as error:
        error.hint = f"{error.hint} Nothing is purged; --keep-remote leaves the platform alone.".strip()
        raise
