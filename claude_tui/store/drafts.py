"""What was typed and not sent."""

import json
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

from claude_tui.json_values import Json
from claude_tui.store.rows import is_other_live_process, this_process
from claude_tui.store.sessions import DRAFT_PREFIX, Store
from claude_tui.text import digest


@dataclass(frozen=True)
class AttachmentSource:
    """Where one of a draft's attachments comes from."""

    kind: Literal["path", "changes", "resource", "data", "sent"]
    name: str  # a path or glob as typed, a revision, `server:uri`, or the attachment's own name
    folder: str = ""  # that a path or a revision is in
    mention: str = ""  # the words in the prompt that it goes with
    data: bytes = field(default=b"", repr=False)  # of what cannot be read again

    @cached_property
    def sha256(self) -> str:
        return digest(self.data) if self.data else ""


@dataclass(frozen=True)
class Draft:
    text: str = ""
    sources: list[AttachmentSource] = field(default_factory=list)
    editing: str | None = None  # the earlier prompt that is being edited meanwhile
    edited_text: str = ""
    edited_sources: list[AttachmentSource] | None = None  # None for that prompt's own attachments


def of_session(store: Store, session_id: str, text: str) -> Draft:
    """The text is the session's own, so that an export has it. The rest is local to this machine."""
    return _read(store, session_id, (store.state(DRAFT_PREFIX + session_id) or {}) | {"text": text})


def unclaimed(store: Store) -> tuple[str, Draft] | None:
    """The key and draft of a new chat that no other window is typing in."""
    for name, value in store.rows(
        "SELECT * FROM state WHERE key GLOB ? ORDER BY rowid DESC", [f"{DRAFT_PREFIX}*"]
    ):
        saved, key = json.loads(value), name.removeprefix(DRAFT_PREFIX)
        if "writer" in saved and not is_other_live_process(saved["writer"]):
            return key, _read(store, key, saved)
    return None


def save_for_session(store: Store, session_id: str, draft: Draft) -> None:
    with store.transaction():
        store.set_draft(session_id, draft.text)
        _write(store, session_id, replace(draft, text=""), {})


def save_for_new_chat(store: Store, key: str, draft: Draft) -> None:
    _write(store, key, draft, {"writer": this_process()})


def _write(store: Store, key: str, draft: Draft, more: Json) -> None:
    def as_json(source: AttachmentSource) -> Json:
        return {name: getattr(source, name) for name in ("kind", "name", "folder", "mention", "sha256")}

    files = {each.sha256: each.data for each in (*draft.sources, *(draft.edited_sources or ())) if each.data}
    saved = json.loads(json.dumps(vars(draft) | more, default=as_json))
    with store.transaction() as connection:
        store.set_state(DRAFT_PREFIX + key, None if draft == Draft() else saved)
        kept = {row[0] for row in store.rows("SELECT sha256 FROM draft_files WHERE draft = ?", [key])}
        for sha256 in kept - files.keys():
            connection.execute("DELETE FROM draft_files WHERE draft = ? AND sha256 = ?", [key, sha256])
        for sha256 in files.keys() - kept:
            connection.execute("INSERT INTO draft_files VALUES (?, ?, ?)", [key, sha256, files[sha256]])


def _read(store: Store, key: str, saved: Json) -> Draft:
    files = {
        row[0]: row[1] for row in store.rows("SELECT sha256, data FROM draft_files WHERE draft = ?", [key])
    }

    def source(each: Json) -> AttachmentSource:
        return AttachmentSource(
            each["kind"], each["name"], each["folder"], each["mention"], files.get(each["sha256"], b"")
        )

    of_earlier_releases = [AttachmentSource("path", path) for path in saved.get("paths", ())]
    edited = saved.get("edited_sources")
    return Draft(
        saved.get("text", ""),
        [*of_earlier_releases, *map(source, saved.get("sources", ()))],
        saved.get("editing"),
        saved.get("edited_text", ""),
        None if edited is None else [source(each) for each in edited],
    )
