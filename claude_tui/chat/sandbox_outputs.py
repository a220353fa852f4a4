"""Download the files that the platform's code execution sandbox has created."""

from pathlib import Path

from claude_tui.account import files_api
from claude_tui.attachments.images import image_format
from claude_tui.backends.backend_protocol import Capability
from claude_tui.chat.conversation import Conversation
from claude_tui.config.fields import Profile, ProfileChoice
from claude_tui.config.layers import EMPTY_LAYER
from claude_tui.connections.option_changes import merge_options
from claude_tui.connections.resolve_settings import ChatSettings
from claude_tui.file_utils import write_new_file
from claude_tui.model.message import Message, Plot
from claude_tui.threads import in_thread

_MAX_STORED_IMAGE_BYTES = 10_000_000


async def download(conversation: Conversation, reply: Message, file_id: str, folder: Path) -> Path:
    """Download a file that the model created during `reply`. Save it in `folder`, and return its path.

    The download uses the connection that the reply came from, and never overwrites a file. If the file is an
    image, a copy is also stored with the chat.
    """
    core = conversation.core
    core.require(Capability.CONNECTIONS)
    platform = (
        EMPTY_LAYER
        if reply.profile
        else Profile.platform.validate_to_layer(reply.platform, "The reply's platform")
    )
    options = merge_options(
        core.settings,
        conversation.options_of(conversation.session),
        ProfileChoice.profile.to_layer(reply.profile) | platform,
    )
    service = await core.connections.service_client(ChatSettings(options))
    file = await files_api.get_file(service, file_id)
    name = file.name_on_disk
    data = await files_api.download_content(service, file)
    path = await in_thread(lambda: write_new_file(folder / name, data))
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
