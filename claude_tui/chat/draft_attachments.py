"""Load the attachments of the prompt that the user is typing (the draft), so that they can be sent."""

import asyncio
import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from claude_tui.attachments.mentions import (
    candidate_paths,
    find_mentions,
    format_mention,
    is_url,
    url_in_mention,
)
from claude_tui.chat import mcp_prompts
from claude_tui.chat.conversation import Conversation
from claude_tui.chat.core import Core
from claude_tui.chat.events import SessionChanged
from claude_tui.connections.targets import Target
from claude_tui.errors import UsageError
from claude_tui.file_utils import exists, expand_home
from claude_tui.model.context_usage import BYTES_PER_TOKEN, estimate_block_tokens
from claude_tui.model.message import CHAT_PREFIX, Attachment
from claude_tui.store import Store
from claude_tui.store.drafts import AttachmentSource
from claude_tui.text import one_line, repair_unicode
from claude_tui.threads import in_thread
from claude_tui.wire.proxy_and_tls import NetworkSettings

if TYPE_CHECKING:
    from claude_tui.attachments.file_loader import AttachmentLimits
    from claude_tui.prompt_files.saved_prompts import FilledPrompt

# This is the limit of the strictest platform, so that an image that was scaled once still fits after a change
# of platform or a failover.
_MAX_IMAGE_BYTES = 5_000_000
_DEFAULT_CONTEXT_TOKENS = 1_000_000


@dataclass(eq=False)
class DraftAttachment:
    """One item attached to the unsent prompt, such as a file, a folder or an MCP resource."""

    source: AttachmentSource
    attachments: list[Attachment] | None = None  # None until the source has been read.
    is_tentative: bool = False  # True for a typed @mention, which may not refer to anything.
    has_failed: bool = False
    is_removed: bool = False  # True once it has been taken out of the draft, perhaps during a send.
    # The file state and limits of the last read. The source is read again if they change.
    last_read_state: object = None

    @classmethod
    def from_mention(cls, mention: str, folder: Path) -> "DraftAttachment":
        """Create a draft attachment for a mention such as `@notes.txt`, without checking that it exists.

        Relative paths start at `folder`.
        """
        return cls(AttachmentSource("path", mention[1:], str(folder), mention), is_tentative=True)

    @classmethod
    def from_sent_attachment(cls, attachment: Attachment, prompt: str) -> "DraftAttachment":
        """Turn an attachment that was already sent into a draft attachment, so that it can be sent again.

        `prompt` is the text that was sent with the attachment. If that text refers to the file, as in
        `@notes.txt`, the draft attachment remembers this mention.
        """
        mention = format_mention(attachment.name)
        is_mentioned = any(
            words == mention for typed in find_mentions(prompt) for _, words in candidate_paths(typed)
        )
        if not is_mentioned:
            mention = ""
        return cls(AttachmentSource("sent", attachment.name, mention=mention), [attachment])

    @property
    def is_unread(self) -> bool:
        """True if the attached file or other content has not been read yet, and no read has failed."""
        return self.attachments is None and not self.has_failed

    @property
    def tokens(self) -> int:
        """The estimated number of tokens that this item adds to the prompt."""
        return sum(estimate_block_tokens(attachment.to_block()) for attachment in self.attachments or ())


def limits_of(target: Target | None) -> "AttachmentLimits":
    """Return the limits on the size and number of attachments for `target` (a model and connection).

    If `target` is None, return the most generous limits.
    """
    from claude_tui.attachments.file_loader import AttachmentLimits
    from claude_tui.backends.messages.request_builder import media_limit

    if target is None:
        return AttachmentLimits(_MAX_IMAGE_BYTES, 32_000_000, 600, files_api=True)
    text_bytes = (target.route.model.context or _DEFAULT_CONTEXT_TOKENS) * BYTES_PER_TOKEN
    return AttachmentLimits(
        _MAX_IMAGE_BYTES,
        target.features.request_bytes,
        media_limit(target),
        text_bytes,
        target.parameters.runs_code,
    )


def typed_source(name: str, folder: Path) -> AttachmentSource:
    """Return the source for a name that the user gave to attach: a URL, `chat:ID`, or a path in `folder`."""
    if is_url(name):
        return AttachmentSource("url", name)
    if name.startswith(CHAT_PREFIX):
        return AttachmentSource("chat", name)
    return AttachmentSource("path", name, str(folder))


def read_source(core: Core, source: AttachmentSource, target: Target | None) -> list[Attachment]:
    """Read a file, folder, Git diff, web page, saved chat or MCP resource, and return it as attachments.

    The size limits of the model and platform in `target` apply. If `target` is None, the most generous limits
    apply. This reads files, so call it off the event loop.
    """
    from claude_tui.attachments import file_loader, git_changes, mcp_resources, typed_paths

    limits, folder = limits_of(target), Path(source.folder)
    match source.kind:
        case "path":
            return typed_paths.read_attachments(typed_paths.parse_path(source.name, folder), folder, limits)
        case "changes":
            return [git_changes.read_changes(folder, source.name, limits.text_limit)]
        case "resource":
            return mcp_resources.resource_attachments(source.name, json.loads(source.data), limits)
        case "url":
            from claude_tui.attachments.web_pages import page_attachment
            from claude_tui.wire.download import download

            network = target.network if target else NetworkSettings()
            private_hosts = core.settings.tools.fetch_url.private_hosts
            page = asyncio.run(download(source.name, network, private_hosts, is_typed=True))
            return [page_attachment(page, limits)]
        case "chat":
            from claude_tui.attachments.saved_chats import chat_attachment

            return [chat_attachment(core.history.open(), source.name.removeprefix(CHAT_PREFIX), limits)]
        case "data" | "sent":
            return [file_loader.from_bytes(source.name, source.data, limits)]


async def refresh_attachment(
    conversation: Conversation, item: DraftAttachment, target: Target | None
) -> bool:
    """Read the file or other content that `item` refers to, and store the result in `item`.

    Content that has not changed is not read again. The size limits of `target` (a model and connection)
    apply.

    Return False if `item` is a typed `@name` that matches no file, folder or MCP resource. Otherwise return
    True.
    """
    if item.is_tentative:
        source = await in_thread(lambda: resolve_mention(conversation, item.source.mention))
        if source is None:
            return False
        item.source, item.is_tentative = source, False
    if item.source.kind == "resource" and not item.source.data:
        contents = await mcp_prompts.read_resource(conversation, item.source.name)
        item.source = replace(item.source, data=json.dumps(contents).encode())
    if item.source.kind != "sent":
        await in_thread(lambda: _read_if_changed(conversation.core, item, target))
    return True


def _read_if_changed(core: Core, item: DraftAttachment, target: Target | None) -> None:
    from claude_tui.attachments import typed_paths

    source = item.source
    # A new `object()` equals no earlier stamp, so such a source is read every time.
    stamp: object = object() if source.kind in ("changes", "chat") else None
    if source.kind == "path":
        typed_path = typed_paths.parse_path(source.name, Path(source.folder))
        if item.attachments and item.attachments[0].kind == "image" and not exists(typed_path.path):
            return  # The file of a dropped screenshot may exist for only a few seconds.
        stamp = object() if typed_path.is_folder_or_glob else typed_paths.file_stamp(typed_path)
    if item.last_read_state != (stamp, limits_of(target)):
        item.attachments = read_source(core, source, target)
        item.last_read_state = (stamp, limits_of(target))


def resolve_mention(conversation: Conversation, mention: str) -> AttachmentSource | None:
    """Return the file, folder, URL, chat or MCP resource that a mention such as `@notes.txt` names, or None.

    The name must match exactly. This checks the file system, so call it off the event loop.
    """
    from claude_tui.attachments import typed_paths

    if is_url(url := url_in_mention(mention)):
        return AttachmentSource("url", url, mention=f"@{url}")
    folder = conversation.folder
    candidates = list(candidate_paths(mention))
    for name, words in candidates:
        if typed_paths.is_existing_path(name, folder):
            return AttachmentSource("path", name, str(folder), words)
    if candidates and mcp_prompts.is_resource(conversation, candidates[-1][0]):
        known = mcp_prompts.known_resources(conversation)
        shortest = min(candidates, key=_name_length)
        name, words = next((spelling for spelling in candidates if spelling[0] in known), shortest)
        return AttachmentSource("resource", name, mention=words)
    if mention.startswith(f"@{CHAT_PREFIX}"):
        saved: list[tuple[str, str, float]] = conversation.core.history.read_if_exists(Store.titles, [])
        names = {CHAT_PREFIX + session_id for session_id, _, _ in saved}
        return next(
            (AttachmentSource("chat", name, mention=words) for name, words in candidates if name in names),
            None,
        )
    return None


def fill_saved_prompt(conversation: Conversation, name: str, typed: str) -> "FilledPrompt":
    """Return the saved prompt `name` with the typed arguments filled in. Call this off the event loop."""
    from claude_tui.prompt_files.saved_prompts import fill_prompt, require_saved_prompt

    prompt = require_saved_prompt(conversation.core.paths, conversation.folder, name)
    return fill_prompt(prompt, typed, conversation.folder, partial(resolve_mention, conversation))


def _name_length(spelling: tuple[str, str]) -> int:
    return len(spelling[0])


def remove_duplicates(items: Sequence[DraftAttachment]) -> list[DraftAttachment]:
    """Return the draft attachments without duplicates.

    When the user edits an earlier prompt, the draft starts with that prompt's files. If the user then
    attaches a file with the same name as one of them, only the new file is kept.
    """
    newly_attached_names = {
        item.attachments[0].name for item in items if item.attachments and item.source.kind != "sent"
    }
    unique = {item if item.source.kind == "sent" else item.source: item for item in items}
    return [
        item
        for item in unique.values()
        if item.source.kind != "sent" or item.source.name not in newly_attached_names
    ]


def combine_attachments(attachments: Sequence[Attachment], target: Target | None) -> list[Attachment]:
    """Remove duplicate attachments, check the total size of the rest, and return them.

    Raise `UsageError` if together they hold more text than `target` (a model and connection) allows. The size
    is checked only if one of the attachments is a folder or a Git diff.
    """
    unique = list({(attachment.name, attachment.data): attachment for attachment in attachments}.values())
    # Several folders can be too large for one request, even if each one fits alone.
    if any("holds" in attachment.facts for attachment in unique):
        from claude_tui.attachments.folder_bundle import too_large_error

        sizes = {attachment.name: len(attachment.data) for attachment in unique if attachment.kind == "text"}
        size = sum(sizes.values())
        limit = limits_of(target).text_limit
        if size > limit:
            raise too_large_error("The attachments", sizes, size, limit)
    return unique


def find_folder(conversation: Conversation, typed: str) -> Path:
    """Return the existing folder that the user typed. This reads the disk, so call it off the event loop."""
    start = conversation.folder if exists(conversation.folder) else conversation.core.folder
    folder = start / expand_home(Path(typed))
    if not exists(folder) or not folder.is_dir():
        raise UsageError(f"{one_line(str(folder), 500)} is not a folder.")
    return folder.resolve()


async def change_folder(conversation: Conversation, typed: str) -> Path:
    """Change the chat's working folder to the typed path, and return the new folder.

    Tool approvals that the user gave in the old folder are cleared, so the user is asked again.
    """

    async with conversation.lock_if_idle():
        conversation.session.folder = repair_unicode(
            str(await in_thread(lambda: find_folder(conversation, typed)))
        )
        conversation.approved_tools.clear()
    conversation.emit(SessionChanged())
    await conversation.save()
    return conversation.folder
