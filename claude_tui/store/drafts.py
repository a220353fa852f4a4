"""What was typed and not sent."""

import json
from dataclasses import dataclass, field

from claude_tui.store.rows import is_other_live_process, this_process
from claude_tui.store.sessions import DRAFT_PREFIX, Store


@dataclass(frozen=True)
class Draft:
    text: str = ""
    paths: list[str] = field(default_factory=list)  # of its attachments
    editing: str | None = None  # the earlier prompt that is being edited meanwhile
    edited_text: str = ""


def of_session(store: Store, session_id: str, text: str) -> Draft:
    """The text is the session's own, so that an export has it. The rest is local to this machine."""
    return _read((store.state(DRAFT_PREFIX + session_id) or {}) | {"text": text})


def unclaimed(store: Store) -> tuple[str, Draft] | None:
    """The key and draft of a new chat that no other window is typing in."""
    for key, value in store.rows(
        "SELECT * FROM state WHERE key GLOB ? ORDER BY rowid DESC", [f"{DRAFT_PREFIX}*"]
    ):
        saved = json.loads(value)
        if "writer" in saved and not is_other_live_process(saved["writer"]):
            return key.removeprefix(DRAFT_PREFIX), _read(saved)
    return None


def save_for_session(store: Store, session_id: str, draft: Draft) -> None:
    rest = vars(draft) | {"text": ""}
    with store.transaction():
        store.set_draft(session_id, draft.text)
        store.set_state(DRAFT_PREFIX + session_id, None if rest == vars(Draft()) else rest)


def save_for_new_chat(store: Store, key: str, draft: Draft) -> None:
    store.set_state(
        DRAFT_PREFIX + key, None if draft == Draft() else vars(draft) | {"writer": this_process()}
    )


def _read(saved: dict[str, object]) -> Draft:
    return Draft(**{key: value for key, value in saved.items() if key in vars(Draft())})  # type: ignore[arg-type]
