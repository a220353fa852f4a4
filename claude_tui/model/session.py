"""A session and its threads. A chat and a pane are each a thread: a leaf of the tree, with its settings."""

import time
from dataclasses import dataclass, field

from claude_tui.config.fields import OPTIONS, ChatOptions
from claude_tui.config.layers import Layer
from claude_tui.json_values import Json
from claude_tui.model.agent_link import AgentLink
from claude_tui.model.message import Message, new_id
from claude_tui.model.restrictions import NO_WAIVER, UNRESTRICTED, Restrictions, Waiver


def saved_options(saved: Json) -> Layer:
    options = Layer.from_json(saved, OPTIONS, "this chat")
    if geo := options.unread.get(ChatOptions.geo.name):  # no platform will keep it, which is safe
        options |= ChatOptions.geo.to(str(geo))
    return options


@dataclass(kw_only=True)
class Thread:
    leaf_id: str | None = None  # the end of its branch
    options: Layer = field(default_factory=Layer)
    options_imported: bool = False  # from a file, so they may narrow, but neither widen nor choose


@dataclass(kw_only=True)
class Pane(Thread):
    label: str
    own: Layer | None = None  # lies over `options`, in a pane that the first release saved before it ran
    unread: Json = field(default_factory=dict)  # keys of a later version

    def to_json(self) -> Json:
        own = {} if self.own is None else {"own": self.own.to_json()}
        values = {"label": self.label, "options": self.options.to_json(), "leaf_id": self.leaf_id}
        return self.unread | values | own

    @classmethod
    def from_json(cls, saved: Json, imported: bool) -> "Pane":
        return cls(
            label=saved["label"],
            options=saved_options(saved["options"]),
            own=saved_options(saved["own"]) if "own" in saved else None,
            leaf_id=saved["leaf_id"],
            options_imported=imported,
            unread=_without(saved, "label", "options", "own", "leaf_id"),
        )


@dataclass
class Comparison:
    base_id: str | None  # the last message that all panes share
    panes: list[Pane]
    winner: int | None = None
    unread: Json = field(default_factory=dict)
    id: str = field(default_factory=new_id, compare=False)  # tells it from another window's

    def to_json(self) -> Json:
        panes = [pane.to_json() for pane in self.panes]
        return self.unread | {"base_id": self.base_id, "winner": self.winner, "panes": panes}

    @classmethod
    def from_json(cls, saved: Json, imported: bool) -> "Comparison":
        panes = [Pane.from_json(pane, imported) for pane in saved["panes"]]
        return cls(saved["base_id"], panes, saved["winner"], _without(saved, "base_id", "winner", "panes"))


@dataclass
class Session(Thread):
    """As a thread, it is the chat itself."""

    id: str = field(default_factory=new_id)
    title: str = ""
    created_at: float = field(default_factory=time.time)
    updated_at: float = field(default_factory=time.time)
    model: str | None = None  # of the latest reply, for lists and filters
    profile: str | None = None
    pinned: bool = False
    deleted_at: float | None = None
    draft: str = ""
    folder: str | None = None  # on this machine, so no export holds it and no import can choose it
    comparisons: list[Comparison] = field(default_factory=list)  # oldest first
    restrictions: Restrictions = UNRESTRICTED  # binds every thread, and only narrows until the user lifts it
    waiver: Waiver = NO_WAIVER
    agent: AgentLink | None = None  # no export holds it, so no import can choose where a prompt goes

    @property
    def threads(self) -> list[Thread]:
        return [self, *(pane for comparison in self.comparisons for pane in comparison.panes)]

    @property
    def open_comparison(self) -> Comparison | None:
        """The one that still has no winner."""
        return next((each for each in reversed(self.comparisons) if each.winner is None), None)


@dataclass
class Chat:
    """A whole session as it is exported, imported or forked."""

    session: Session
    messages: list[Message]  # parents before children, siblings oldest first
    blobs: dict[str, bytes] = field(default_factory=dict)  # by sha256
    lacks_records: bool = field(default=False, compare=False)  # the first release exported it


def _without(saved: Json, *known: str) -> Json:
    return {key: value for key, value in saved.items() if key not in known}
