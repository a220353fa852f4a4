"""Sessions (saved chats), their threads and their comparisons.

A thread is one branch of a session's message tree, together with its settings. The main chat is a thread, and
so is each pane of a comparison.
"""

from __future__ import annotations

import time
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from claude_tui.config.fields import OPTION_FIELDS, ChatOptions
from claude_tui.config.layers import Layer
from claude_tui.json_values import Json
from claude_tui.model.message import Message, new_id
from claude_tui.model.restrictions import NO_WAIVER, UNRESTRICTED, Restrictions, Waiver

if TYPE_CHECKING:
    from claude_tui.model.agent_link import AgentLink


def parse_saved_options(saved: Json) -> Layer:
    """Parse a chat's saved settings from JSON.

    Invalid values are ignored, except for `geo`, the region where requests must run. An invalid `geo` blocks
    every request, because ignoring it would let requests run anywhere.
    """
    options = Layer.from_json(saved, OPTION_FIELDS, "this chat")
    if geo := options.unparsed.get(ChatOptions.geo.name):
        options |= ChatOptions.geo.to_layer(str(geo))
    return options


@dataclass(kw_only=True)
class Thread:
    """A sequence of messages: either the main chat, or one column of a side-by-side model comparison.

    A thread stores only its settings and the ID of its last message. To find the earlier messages, follow
    each message's `parent_id`.
    """

    leaf_id: str | None = None  # The ID of the last message of the branch.
    options: Layer = field(default_factory=Layer)
    # True if the options came from an imported file. They may then add restrictions, but may not remove any
    # or choose where a request goes.
    options_imported: bool = False


@dataclass(kw_only=True)
class Pane(Thread):
    """One model's column in a side-by-side comparison, with its own messages, settings and label."""

    label: str
    # Settings that override `options`. Only a pane that release 0.1.0 saved before it ran has them.
    own: Layer | None = None
    unknown_fields: Json = field(default_factory=dict)  # Unknown keys that a later version saved.

    def to_json(self) -> Json:
        own = {} if self.own is None else {"own": self.own.to_json()}
        values = {"label": self.label, "options": self.options.to_json(), "leaf_id": self.leaf_id}
        return self.unknown_fields | values | own

    @classmethod
    def from_json(cls, saved: Json, imported: bool) -> Pane:
        return cls(
            label=saved["label"],
            options=parse_saved_options(saved["options"]),
            own=parse_saved_options(saved["own"]) if "own" in saved else None,
            leaf_id=saved["leaf_id"],
            options_imported=imported,
            unknown_fields=_without_keys(saved, "label", "options", "own", "leaf_id"),
        )


@dataclass
class Comparison:
    """A side-by-side comparison, in which several models or settings answer the same prompts."""

    base_id: str | None  # The ID of the last message that all panes share.
    panes: list[Pane]
    winner: int | None = None  # The index of the pane that the user chose.
    unknown_fields: Json = field(default_factory=dict)  # Unknown keys that a later version saved.
    # Distinguishes it from a comparison in another window.
    id: str = field(default_factory=new_id, compare=False)

    def to_json(self) -> Json:
        panes = [pane.to_json() for pane in self.panes]
        return self.unknown_fields | {"base_id": self.base_id, "winner": self.winner, "panes": panes}

    @classmethod
    def from_json(cls, saved: Json, imported: bool) -> Comparison:
        panes = [Pane.from_json(pane, imported) for pane in saved["panes"]]
        return cls(
            saved["base_id"], panes, saved["winner"], _without_keys(saved, "base_id", "winner", "panes")
        )


@dataclass
class Session(Thread):
    """The saved data about a chat, such as its title and settings. The messages are stored separately.

    The inherited fields `leaf_id` and `options` describe the main chat, not the columns of a side-by-side
    comparison.
    """

    id: str = field(default_factory=new_id)
    title: str = ""
    created_at: float = field(default_factory=time.time)
    updated_at: float = field(default_factory=time.time)
    model: str | None = None  # The model of the latest reply, for lists and filters.
    profile: str | None = None
    pinned: bool = False
    deleted_at: float | None = None
    draft: str = ""
    # The chat's working folder. It is specific to this machine, so it is never exported or imported.
    folder: str | None = None
    comparisons: list[Comparison] = field(default_factory=list)  # Oldest first.
    # These apply to every thread, and can only get stricter until the user removes them.
    restrictions: Restrictions = UNRESTRICTED
    waiver: Waiver = NO_WAIVER
    # This is never exported or imported, so an imported file cannot choose where a prompt goes.
    agent: AgentLink | None = None

    @property
    def threads(self) -> list[Thread]:
        """A list of this session itself (the main chat) and every column of its side-by-side comparisons."""
        return [self, *(pane for comparison in self.comparisons for pane in comparison.panes)]

    @property
    def open_comparison(self) -> Comparison | None:
        """The latest comparison for which the user has not chosen a winner yet, or None."""
        return next(
            (comparison for comparison in reversed(self.comparisons) if comparison.winner is None), None
        )


@dataclass
class Chat:
    """A complete chat in one object, for exporting, importing or copying.

    It holds the `Session` (title, settings and so on), all the messages and the attached files.
    """

    session: Session
    messages: list[Message]  # Parents come before children, and siblings are oldest first.
    blobs: dict[str, bytes] = field(default_factory=dict)  # File contents by SHA-256 hash.
    # True if release 0.1.0 exported the chat, so that its messages have no restriction records.
    lacks_records: bool = field(default=False, compare=False)


def _without_keys(saved: Json, *known: str) -> Json:
    return {key: value for key, value in saved.items() if key not in known}
