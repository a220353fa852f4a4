"""Attaching: from what the user named to what is sent. A chip is one such thing in a draft."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from claude_tui.attachments.mentions import mention_of, mentions_in, spellings
from claude_tui.chat import mcp_prompts
from claude_tui.chat.conversation import Conversation
from claude_tui.chat.events import SessionChanged
from claude_tui.connections.targets import Target
from claude_tui.errors import UsageError
from claude_tui.file_utils import exists, expanded
from claude_tui.model.context_usage import BYTES_PER_TOKEN, estimate_block
from claude_tui.model.message import Attachment
from claude_tui.store.drafts import AttachmentSource
from claude_tui.text import one_line, well_formed
from claude_tui.threads import in_thread

if TYPE_CHECKING:
    from claude_tui.attachments.file_loader import AttachmentLimits

# The strictest platform's, so that an image scaled once still fits after a switch or a failover.
_IMAGE_BYTES = 5_000_000
_USUAL_CONTEXT = 1_000_000


@dataclass(eq=False)
class DraftAttachment:
    source: AttachmentSource
    attachments: list[Attachment] | None = None  # until it is read
    is_a_guess: bool = False  # a typed mention, which may name nothing
    has_failed: bool = False
    read_with: object = None  # what must be the same for it not to be read again

    @classmethod
    def typed(cls, mention: str, folder: Path) -> "DraftAttachment":
        return cls(AttachmentSource("path", mention[1:], str(folder), mention), is_a_guess=True)

    @classmethod
    def sent(cls, attachment: Attachment, prompt: str) -> "DraftAttachment":
        """Of an earlier prompt, where it goes with its mention if it had one."""
        mention = mention_of(attachment.name)
        is_mentioned = any(words == mention for each in mentions_in(prompt) for _, words in spellings(each))
        return cls(
            AttachmentSource("sent", attachment.name, mention=mention if is_mentioned else ""), [attachment]
        )

    @property
    def is_unread(self) -> bool:
        return self.attachments is None and not self.has_failed

    @property
    def tokens(self) -> int:
        return sum(estimate_block(each.block()) for each in self.attachments or ())


def limits_of(target: Target | None) -> "AttachmentLimits":
    """With no connection yet, the widest."""
    from claude_tui.attachments.file_loader import AttachmentLimits
    from claude_tui.backends.messages.request_builder import media_limit

    if target is None:
        return AttachmentLimits(_IMAGE_BYTES, 32_000_000, 600, files_api=True)
    text_bytes = (target.route.model.context or _USUAL_CONTEXT) * BYTES_PER_TOKEN
    return AttachmentLimits(
        _IMAGE_BYTES,
        target.features.request_bytes,
        media_limit(target),
        text_bytes,
        target.parameters.runs_code,
    )


def read(source: AttachmentSource, target: Target | None) -> list[Attachment]:
    """Blocks."""
    from claude_tui.attachments import file_loader, git_changes, mcp_resources, typed_paths

    limits, folder = limits_of(target), Path(source.folder)
    match source.kind:
        case "path":
            return typed_paths.read(typed_paths.named(source.name, folder), folder, limits)
        case "changes":
            return [git_changes.read_changes(folder, source.name, limits.text_limit)]
        case "resource":
            return mcp_resources.attachments_in(source.name, json.loads(source.data), limits)
        case "data" | "sent":
            return [file_loader.from_bytes(source.name, source.data, limits)]


async def bring_up_to_date(conversation: Conversation, chip: DraftAttachment, target: Target | None) -> bool:
    """Reads it, unless nothing can have changed. False if it was a guess, and names nothing."""
    if chip.is_a_guess:
        if (source := await in_thread(lambda: named_by(conversation, chip.source.mention))) is None:
            return False
        chip.source, chip.is_a_guess = source, False
    if chip.source.kind == "resource" and not chip.source.data:
        contents = await mcp_prompts.read_resource(conversation, chip.source.name)
        chip.source = replace(chip.source, data=json.dumps(contents).encode())
    if chip.source.kind != "sent":
        await in_thread(lambda: _read_if_changed(chip, target))
    return True


def _read_if_changed(chip: DraftAttachment, target: Target | None) -> None:
    from claude_tui.attachments import typed_paths

    source = chip.source
    stamp: object = object() if source.kind == "changes" else None
    if source.kind == "path":
        what = typed_paths.named(source.name, Path(source.folder))
        if chip.attachments and chip.attachments[0].kind == "image" and not exists(what.path):
            return  # a dropped screenshot's file may last only seconds
        stamp = object() if what.is_many else typed_paths.stamp(what)
    if chip.read_with != (stamp, limits_of(target)):
        chip.attachments, chip.read_with = read(source, target), (stamp, limits_of(target))


def named_by(conversation: Conversation, mention: str) -> AttachmentSource | None:
    """Blocks. What a typed mention names exactly, if anything."""
    from claude_tui.attachments import typed_paths

    folder, readings = conversation.folder, list(spellings(mention))
    for name, words in readings:
        if typed_paths.is_there(name, folder):
            return AttachmentSource("path", name, str(folder), words)
    if readings and mcp_prompts.is_a_resource(conversation, readings[-1][0]):
        known = mcp_prompts.known_resources(conversation)
        name, words = next((each for each in readings if each[0] in known), min(readings, key=_length))
        return AttachmentSource("resource", name, mention=words)
    return None


def _length(spelling: tuple[str, str]) -> int:
    return len(spelling[0])


def without_repeats(chips: Sequence[DraftAttachment]) -> list[DraftAttachment]:
    """A file that is attached anew takes the place of the copy that an edited prompt had."""
    anew = {chip.attachments[0].name for chip in chips if chip.attachments and chip.source.kind != "sent"}
    unique = {chip if chip.source.kind == "sent" else chip.source: chip for chip in chips}
    return [chip for chip in unique.values() if chip.source.kind != "sent" or chip.source.name not in anew]


def together(attachments: Sequence[Attachment], target: Target | None) -> list[Attachment]:
    """Each once. Folders that fit one by one may not fit together."""
    unique = list({(each.name, each.data): each for each in attachments}.values())
    if any("holds" in each.facts for each in unique):
        from claude_tui.attachments.folder_bundle import too_large

        sizes = {each.name: len(each.data) for each in unique if each.kind == "text"}
        if (size := sum(sizes.values())) > (limit := limits_of(target).text_limit):
            raise too_large("The attachments", sizes, size, limit)
    return unique


async def change_folder(conversation: Conversation, typed: str) -> Path:
    """What the user allowed in the old one is asked about again."""

    def find() -> Path:
        start = conversation.folder if exists(conversation.folder) else conversation.core.folder
        folder = start / expanded(Path(typed))
        if not exists(folder) or not folder.is_dir():
            raise UsageError(f"{one_line(str(folder), 500)} is not a folder.")
        return folder.resolve()

    async with conversation.when_idle():
        conversation.session.folder = well_formed(str(await in_thread(find)))
        conversation.approved_tools.clear()
    conversation.emit(SessionChanged())
    await conversation.save()
    return conversation.folder
