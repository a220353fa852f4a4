"""Download the files that the platform's code execution sandbox has created."""

from pathlib import Path

from claude_tui.account import files_api
from claude_tui.attachments.images import image_format
from claude_tui.backends.backend_protocol import Capability
from claude_tui.chat.conversation import Conversation
from claude_tui.config.fields import Profile, ProfileChoice
from claude_tui.config.layers import EMPTY
from claude_tui.connections.option_changes import overlaid
from claude_tui.connections.resolve_settings import ChatSettings
from claude_tui.file_utils import write_new
from claude_tui.model.message import Message, Plot
from claude_tui.threads import in_thread

_MAX_STORED_IMAGE_BYTES = 10_000_000


async def download(conversation: Conversation, reply: Message, file_id: str, folder: Path) -> Path:
    """Download a file that a reply generated into `folder`, and return its path.

    The download uses the connection that the reply came from, and never overwrites a file. If the file is an
    image, a copy is also stored with the chat.
    """
    core = conversation.core
    core.require(Capability.CONNECTIONS)
    platform = EMPTY if reply.profile else Profile.platform.given(reply.platform, "The reply's platform")
    options = overlaid(
        core.settings,
        conversation.options_of(conversation.session),
        ProfileChoice.profile.to(reply.profile) | platform,
    )
    service = await core.connections.service(ChatSettings(options))
    file = await files_api.about(service, file_id)
    name = file.name_on_disk
    data = await files_api.content(service, file)
    path = await in_thread(lambda: write_new(folder / name, data))
    plots = reply.details.get("plots", [])
    if (
        image_format(data)
        and len(data) <= _MAX_STORED_IMAGE_BYTES
        and file_id not in (plot["file_id"] for plot in plots)
    ):
        reply.details["plots"] = [
            *plots,
            Plot(file_id=file_id, name=name, sha256=conversation.add_blob(data)),
        ]
        conversation.mark_changed(reply)
        await conversation.save()
    return path
