"""Saves and loads drafts: the text and attachments that the user has prepared but not yet sent."""

import json
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

from claude_tui.json_values import Json
from claude_tui.store.rows import current_process_id, is_other_live_process
from claude_tui.store.sessions import DRAFT_PREFIX, Store
from claude_tui.text import sha256_hex


@dataclass(frozen=True)
class AttachmentSource:
    """Describes where an attachment of an unsent message comes from, so that it can be loaded again."""

    kind: Literal["path", "changes", "resource", "url", "chat", "data", "sent"]
    # A path or glob as typed, a git revision, `server:uri`, a URL, `chat:ID`, or the attachment's own name.
    name: str
    folder: str = ""  # The folder that a path or revision is relative to.
    mention: str = ""  # The text in the prompt that refers to the attachment.
    data: bytes = field(default=b"", repr=False)  # The content, if it cannot be read again from its source.

    @cached_property
    def sha256(self) -> str:
        return sha256_hex(self.data) if self.data else ""


@dataclass(frozen=True)
class Draft:
    """An unsent message with its attachments, and any unfinished edit of an earlier prompt."""

    text: str = ""
    sources: list[AttachmentSource] = field(default_factory=list)
    editing: str | None = None  # The ID of the earlier prompt that is being edited, if any.
    edited_text: str = ""
    edited_sources: list[AttachmentSource] | None = None  # None means that prompt's original attachments.


def load_for_session(store: Store, session_id: str, text: str) -> Draft:
    """Load the unsent message (the draft) of a saved chat.

    The caller must pass the draft's text, which is in `Session.draft`. This function adds the rest, such as
    the attachments.
    """
    # The text is stored in the session so that exports include it. The other parts are local to this machine,
    # so they are stored separately.
    saved = store.get_state(DRAFT_PREFIX + session_id) or {}
    return _load_draft(store, session_id, saved | {"text": text})


def find_unclaimed(store: Store) -> tuple[str, Draft] | None:
    """Return the newest draft (unsent message) of a chat that was never saved, or None if there is none.

    The result is the pair (the draft's key in the database, the draft). Drafts that are open in another
    running claude-tui are skipped.
    """
    rows = store.rows("SELECT * FROM state WHERE key GLOB ? ORDER BY rowid DESC", [f"{DRAFT_PREFIX}*"])
    for name, value in rows:
        saved = json.loads(value)
        key = name.removeprefix(DRAFT_PREFIX)
        if "writer" in saved and not is_other_live_process(saved["writer"]):
            return key, _load_draft(store, key, saved)
    return None


def save_for_session(store: Store, session_id: str, draft: Draft) -> None:
    with store.transaction():
        store.set_draft(session_id, draft.text)
        _save_draft(store, session_id, replace(draft, text=""), {})


def save_for_new_chat(store: Store, key: str, draft: Draft) -> None:
    """Save the draft of a new chat that is not in the database yet.

    The draft is marked as open in this process, so that another running claude-tui does not take it.
    """
    _save_draft(store, key, draft, {"writer": current_process_id()})


def _save_draft(store: Store, key: str, draft: Draft, extra_fields: Json) -> None:
    """Save a draft and its attachment data under `key`, with `extra_fields` added to the draft's JSON.

    If `draft` is empty, delete the draft that is saved under `key` instead.
    """

    def as_json(source: AttachmentSource) -> Json:
        return {name: getattr(source, name) for name in ("kind", "name", "folder", "mention", "sha256")}

    all_sources = (*draft.sources, *(draft.edited_sources or ()))
    files = {source.sha256: source.data for source in all_sources if source.data}
    saved = json.loads(json.dumps(vars(draft) | extra_fields, default=as_json))
    with store.transaction() as connection:
        store.set_state(DRAFT_PREFIX + key, None if draft == Draft() else saved)
        stored_hashes = {
            row[0] for row in store.rows("SELECT sha256 FROM draft_files WHERE draft = ?", [key])
        }
        for sha256 in stored_hashes - files.keys():
            connection.execute("DELETE FROM draft_files WHERE draft = ? AND sha256 = ?", [key, sha256])
        for sha256 in files.keys() - stored_hashes:
            connection.execute("INSERT INTO draft_files VALUES (?, ?, ?)", [key, sha256, files[sha256]])


def _load_draft(store: Store, key: str, saved: Json) -> Draft:
    """Build a `Draft` from its saved JSON, loading the attachment data that is stored under `key`."""
    files = {
        row[0]: row[1] for row in store.rows("SELECT sha256, data FROM draft_files WHERE draft = ?", [key])
    }

    def parse_source(entry: Json) -> AttachmentSource:
        return AttachmentSource(
            entry["kind"], entry["name"], entry["folder"], entry["mention"], files.get(entry["sha256"], b"")
        )

    # Earlier releases saved attachments as a list of paths.
    legacy_sources = [AttachmentSource("path", path) for path in saved.get("paths", ())]
    edited = saved.get("edited_sources")
    return Draft(
        saved.get("text", ""),
        [*legacy_sources, *map(parse_source, saved.get("sources", ()))],
        saved.get("editing"),
        saved.get("edited_text", ""),
        None if edited is None else [parse_source(entry) for entry in edited],
    )
