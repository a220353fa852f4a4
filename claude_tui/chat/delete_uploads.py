"""The copies that the platform keeps of a session's attachments, which purging the session does not reach."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from claude_tui.account import files_api
from claude_tui.chat.core import Core
from claude_tui.config.fields import Profile, ProfileChoice
from claude_tui.config.layers import EMPTY
from claude_tui.connections.account_cache import account_of
from claude_tui.connections.resolve_settings import ChatSettings
from claude_tui.errors import AppError, RequestError, UsageError
from claude_tui.model.session import Session
from claude_tui.platforms.service_client import ServiceClient
from claude_tui.text import plural


class Upload(NamedTuple):
    file_id: str
    profile: Profile | None  # None if no connection leads to its account any more


def only_of(core: Core, sessions: Sequence[Session]) -> list[Upload]:
    """Blocks. Not those that a fork still uses."""
    accounts = core.history.open().uploads_only_of({session.id for session in sessions})
    own = [thread.options for each in sessions for thread in each.threads if not thread.options_imported]
    profiles = {}
    for options in (*own, *map(ProfileChoice.profile.to, core.settings.profiles), EMPTY) if accounts else ():
        with suppress(UsageError):
            profile = core.connections.resolve(ChatSettings(options)).profile
            profiles[account_of(profile)] = profile
    return [Upload(file_id, profiles.get(account)) for file_id, account in accounts.items()]


def question(uploads: Sequence[Upload]) -> str:
    return f"The platform keeps {plural(len(uploads), 'uploaded file')} that no other chat here uses."


async def delete(core: Core, uploads: Sequence[Upload]) -> str:
    """Every one is tried. Returns what came of it, or raises and names those that are left."""
    left, unfound, why = [], [], "No profile leads to their account any more."
    for file_id, profile in uploads:
        try:
            if profile is None:
                left.append(file_id)
            else:
                await files_api.delete(ServiceClient(await core.connections.reached(profile)), file_id)
        except AppError as error:
            if isinstance(error, RequestError) and error.status == 404:
                unfound.append(file_id)
            else:
                left.append(file_id)
                why = str(error)
    if left:
        raise AppError(f"These uploads are not deleted: {' '.join(left)}. {why}")
    doubt = f" Not found, so gone already or in another workspace: {' '.join(unfound)}." if unfound else ""
    return f"Deleted {plural(len(uploads) - len(unfound), 'upload')}.{doubt}"
