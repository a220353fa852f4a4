"""Files that the platform's sandbox has made."""

from pathlib import Path

from claude_tui.backends.backend import Ability
from claude_tui.chat.conversation import Conversation
from claude_tui.config.fields import Chosen, Profile
from claude_tui.config.layers import EMPTY
from claude_tui.connections.changes import overlaid
from claude_tui.connections.resolving import Selection
from claude_tui.files import write_new
from claude_tui.platforms import operations
from claude_tui.sessions.messages import Message
from claude_tui.threads import in_thread


async def download(conversation: Conversation, reply: Message, file_id: str, folder: Path) -> Path:
    """From the connection that the reply came by. No file is overwritten."""
    core = conversation.core
    core.require(Ability.CONNECTIONS)
    platform = EMPTY if reply.profile else Profile.platform.given(reply.platform, "The reply's platform")
    options = overlaid(
        core.settings,
        conversation.options_of(conversation.session),
        Chosen.profile.to(reply.profile) | platform,
    )
    connections = core.connections
    client = await in_thread(
        lambda: connections.checked_client(connections.resolve(Selection(options)).profile)
    )
    name, data = await operations.download_file(client, file_id)
    return await in_thread(lambda: write_new(folder / name, data))
