"""Delete the attachments that a session uploaded to the platform. Purging the session leaves them there."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from claude_tui.account import files_api
from claude_tui.chat.core import Core
from claude_tui.config.fields import Profile, ProfileChoice
from claude_tui.config.layers import EMPTY_LAYER
from claude_tui.connections.account_cache import account_key_for
from claude_tui.connections.resolve_settings import ChatSettings
from claude_tui.errors import AppError, RequestError, UsageError
from claude_tui.model.session import Session
from claude_tui.platforms.service_client import ServiceClient
from claude_tui.text import plural


class Upload(NamedTuple):
    """A file that was uploaded to the Files API.

    `profile` holds the connection settings that are needed to delete the file.
    """

    file_id: str
    profile: Profile | None  # None if no profile connects to the file's account any more.


def find_unshared_uploads(core: Core, sessions: Sequence[Session]) -> list[Upload]:
    """Return the uploaded files that `sessions` use and that no other session uses.

    Another session may use the same file if, for example, it is a copy (a fork) of one of `sessions`. This
    function reads the database, so call it off the event loop.
    """
    accounts = core.history.open().uploads_used_only_by({session.id for session in sessions})
    if not accounts:
        return []
    candidates = [
        thread.options for session in sessions for thread in session.threads if not thread.options_imported
    ]
    candidates += map(ProfileChoice.profile.to_layer, core.settings.profiles)
    candidates.append(EMPTY_LAYER)
    profiles = {}
    for options in candidates:
        with suppress(UsageError):
            profile = core.connections.resolve(ChatSettings(options)).profile
            profiles[account_key_for(profile)] = profile
    return [Upload(file_id, profiles.get(account)) for file_id, account in accounts.items()]


def describe_uploads(uploads: Sequence[Upload]) -> str:
    """Return a sentence that says how many uploaded files the platform still stores.

    The sentence is shown when the user is asked whether to delete these files.
    """
    return f"The platform still stores {plural(len(uploads), 'uploaded file')} that no other chat here uses."


async def delete(core: Core, uploads: Sequence[Upload]) -> str:
    """Delete the uploaded files from the platform, and return a message that describes the result.

    Every file is tried, even after a failure. If any could not be deleted, raise an `AppError` that lists
    them.
    """
    undeleted = []
    not_found = []
    reason = "No profile connects to the account that stores them anymore."
    for file_id, profile in uploads:
        try:
            if profile is None:
                undeleted.append(file_id)
            else:
                await files_api.delete(ServiceClient(await core.connections.client_async(profile)), file_id)
        except AppError as error:
            if isinstance(error, RequestError) and error.status == 404:
                not_found.append(file_id)
            else:
                undeleted.append(file_id)
                reason = str(error)
    if undeleted:
        raise AppError(f"Could not delete these uploads: {' '.join(undeleted)}. {reason}")
    not_found_note = (
        f" Not found (already deleted, or in another workspace): {' '.join(not_found)}." if not_found else ""
    )
    return f"Deleted {plural(len(uploads) - len(not_found), 'upload')}.{not_found_note}"
