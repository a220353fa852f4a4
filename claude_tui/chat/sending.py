"""Getting a prompt ready: its attachments are checked, then it is committed, all before any request."""

from collections.abc import Sequence
from pathlib import Path

from claude_tui.chat.conversation import Conversation
from claude_tui.chat.request import media_limit
from claude_tui.chat.workspace import Target
from claude_tui.errors import UsageProblem
from claude_tui.files import expanded
from claude_tui.messages import Attachment, Message
from claude_tui.tools import server

# The strictest platform's, so that an image scaled once still fits after a switch or a failover.
_IMAGE_BYTES = 5_000_000
_BYTES_PER_TOKEN = 4


def read_attachment(path: Path, target: Target) -> Attachment:
    """Blocks."""
    from claude_tui.chat import attachments

    text_bytes = (target.route.model.context or 1_000_000) * _BYTES_PER_TOKEN
    limits = attachments.AttachmentLimits(
        _IMAGE_BYTES, target.features.request_bytes, media_limit(target), text_bytes
    )
    runs_code = any(
        name == server.CODE_EXECUTION or server.is_skill(name) for name in target.parameters.tools
    )
    return attachments.read_attachment(expanded(path), limits, files_api=runs_code)


async def commit(
    conversation: Conversation,
    target: Target,
    text: str,
    attachments: Sequence[Attachment],
    parent_id: str | None,
) -> Message:
    inline = {"text": 1, "image": 4 / 3, "pdf": 4 / 3, "file": 0}
    size = len(text) + sum(len(attachment.data) * inline[attachment.kind] for attachment in attachments)
    if size > (limit := target.features.request_bytes):
        raise UsageProblem(
            f"This prompt is {size / 1e6:.1f} MB as sent, and a request holds {limit // 10**6} MB."
        )
    conversation.pin(target)
    if (comparison := conversation.session.comparison) and comparison.get("winner") is None:
        comparison["winner"] = 0  # going on as a chat settles it on the branch that is shown
    prompt = conversation.new_prompt(text, attachments, parent_id)
    await conversation.commit_prompt(prompt)
    return prompt
