"""Getting a prompt ready: its attachments are checked, then it is committed, all before any request."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from claude_tui.backends.messages import replay
from claude_tui.chat.conversation import Conversation
from claude_tui.chat.request import media_limit
from claude_tui.chat.workspace import Target
from claude_tui.errors import UsageProblem
from claude_tui.files import expanded
from claude_tui.sessions.messages import Attachment, Message
from claude_tui.tools import server

# The strictest platform's, so that an image scaled once still fits after a switch or a failover.
_IMAGE_BYTES = 5_000_000
_BYTES_PER_TOKEN = 4


def read_attachment(path: Path, target: Target) -> Attachment:
    """Blocks."""
    from claude_tui.attachments import loading

    text_bytes = (target.route.model.context or 1_000_000) * _BYTES_PER_TOKEN
    limits = loading.AttachmentLimits(
        _IMAGE_BYTES, target.features.request_bytes, media_limit(target), text_bytes
    )
    runs_code = any(
        name == server.CODE_EXECUTION or server.is_skill(name) for name in target.parameters.tools
    )
    path = expanded(path)
    return replace(loading.read_attachment(path, limits, files_api=runs_code), source=str(path.absolute()))


async def commit(
    conversation: Conversation,
    target: Target,
    text: str,
    attachments: Sequence[Attachment],
    parent_id: str | None,
) -> Message:
    inline = {"text": 1, "image": 4 / 3, "pdf": 4 / 3, "file": 0}
    earlier = conversation.tree.branch(parent_id)
    size = len(text) + sum(len(attachment.data) * inline[attachment.kind] for attachment in attachments)
    size += sum(block.get("size", 0) * inline[block["kind"]] for _, block in replay.attachments(earlier))
    if size > (limit := target.features.request_bytes):
        raise UsageProblem(
            f"With this prompt the chat is {size / 1e6:.1f} MB, and a request holds {limit // 10**6} MB.",
            "Attach less, start a new chat, or leave out an earlier attachment with /exclude in the app.",
        )
    conversation.pin(target)
    prompt = conversation.new_prompt(text, attachments, parent_id)
    await conversation.commit_prompt(prompt)
    return prompt
