"""Every session: search, filters and a preview."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Literal, NamedTuple, assert_never

from textual import events
from textual.app import ComposeResult
from textual.containers import Horizontal, Vertical
from textual.content import Content
from textual.screen import Screen
from textual.widgets import Input, OptionList, Select
from textual.widgets.option_list import Option
from textual.worker import WorkerCancelled

from claude_tui.catalog import title_of
from claude_tui.chat.open_chats import OpenChats
from claude_tui.file_utils import abbreviate_home
from claude_tui.model.message import MessageTree
from claude_tui.model.session import Session
from claude_tui.render.lines import Line, Span
from claude_tui.store import Store
from claude_tui.store.search import search
from claude_tui.store.session_filter import SessionFilter
from claude_tui.text import one_line, well_formed
from claude_tui.ui.actions import Keymap
from claude_tui.ui.dialogs import session_actions
from claude_tui.ui.textual_private import add_bindings
from claude_tui.ui.textual_theme import palette_of
from claude_tui.ui.widgets.line_canvas import Bar, rich_text
from claude_tui.ui.widgets.transcript import Transcript
from claude_tui.ui.workers import run_exclusively, run_in_background

Task = Literal["open", "rename", "pin", "export", "delete", "undo"]

_PAGE = 50
_FOLDER_COLUMNS = 16
_PREVIEW_FROM_COLUMNS = 76
_PERIODS = {"Any time": 0, "Past day": 1, "Past week": 7, "Past month": 30, "Past year": 365, "Deleted": -1}
_KEYS = {
    "Enter": "open",
    "browser_rename": "rename",
    "browser_pin": "pin",
    "browser_export": "export",
    "browser_delete": "delete",
    "browser_undo": "undo",
    "browser_close": "back",
}
_KEYS_FOR_DELETED = {"Enter": "restore", "browser_delete": "purge for good", "browser_close": "back"}


@dataclass(frozen=True)
class BrowserEntry:
    session_id: str
    title: str
    detail: str
    message_id: str | None = None
    query: str = ""

    @property
    def key(self) -> tuple[str, str | None]:
        return self.session_id, self.message_id


class FilterValues(NamedTuple):
    models: list[str]
    profiles: list[str]
    folders: list[str]


class Browser(Screen[BrowserEntry]):
    AUTO_FOCUS = "Input"

    def __init__(self, chats: OpenChats, keymap: Keymap, in_use: FilterValues, query: str = "") -> None:
        super().__init__()
        add_bindings(self, keymap.bindings("browser"))
        self._keymap = keymap
        self._chats, self._history = chats, chats.core.history
        self.found: list[BrowserEntry] = []
        self._limit = _PAGE
        self._wanted: str | None = None  # the session to highlight once the list has it
        self._input = Input(query, placeholder="Search every message", select_on_focus=False)
        self._input.border_title, self._input.cursor_blink = Content("Sessions"), False
        self._list = OptionList(markup=False)
        self._list.can_focus = False
        self.preview = Transcript()
        self.preview.can_focus = False
        self._keys = Bar(self._key_lines)

        def options(values: list[str], everything: str, label: Callable[[str], str]) -> Select[str]:
            named = [(Content(one_line(label(value), 40)), value) for value in values]
            return Select([(everything, ""), *named], allow_blank=False, compact=True)

        self.model = options(in_use.models, "Any model", title_of)
        self.profile = options(in_use.profiles, "Any profile", str)
        here = well_formed(str(chats.core.folder))
        folders = [here, *(each for each in in_use.folders if each != here)]
        self.folder = options(
            folders, "Any folder", lambda each: "This folder" if each == here else _tail(each)
        )
        self.period = Select(list(_PERIODS.items()), allow_blank=False, compact=True)

    def compose(self) -> ComposeResult:
        yield self._input
        yield Horizontal(self.model, self.profile, self.period, self.folder, id="filters")
        with Horizontal():
            yield self._list
            yield Vertical(self.preview, id="preview")
        yield self._keys

    def on_resize(self, event: events.Resize) -> None:
        self.query_one("#preview").display = event.size.width >= _PREVIEW_FROM_COLUMNS

    def on_input_changed(self) -> None:
        self._limit = _PAGE
        self._reload()

    def on_transcript_pictures_wanted(self, event: Transcript.PicturesWanted) -> None:
        run_in_background(
            self, self.preview.load_pictures(event.pictures, lambda sha256: self._history.open().blob(sha256))
        )

    def on_select_changed(self) -> None:
        self.on_input_changed()
        self._keys.paint()

    async def on_key(self, event: events.Key) -> None:
        if self._input.has_focus and event.key in ("up", "down"):
            await self._list.run_action(f"cursor_{event.key}")
        elif self._input.has_focus and event.key in ("pageup", "pagedown"):
            rows = self.preview.viewport.height - 2
            self.preview.move(lambda viewport: viewport.scroll(-rows if event.key == "pageup" else rows))

    @property
    def _deleted(self) -> bool:
        return self.period.value == -1

    @property
    def _current(self) -> BrowserEntry | None:
        at = self._list.highlighted
        return self.found[at] if at is not None and at < len(self.found) else None

    def _reload(self, keep: int | None = None) -> None:
        async def load() -> None:
            query, limit, days = self._input.value, self._limit, self.period.selection or 0
            since = time.time() - days * 86_400 if days > 0 else None
            only = SessionFilter(
                self.model.selection or None,
                self.profile.selection or None,
                since,
                self._deleted,
                self.folder.selection or None,
            )
            self._fill(await self._history.read(lambda store: _look_up(store, query, only, limit)), keep)

        run_exclusively(self, "list", load)

    def _fill(self, found: list[BrowserEntry], keep: int | None) -> None:
        if keep is not None and (was := self._current):  # a pin moves the row, and the highlight follows
            keep = next((number for number, now in enumerate(found) if now.key == was.key), keep)
        keep = next((number for number, now in enumerate(found) if now.session_id == self._wanted), keep)
        self._wanted = None
        palette, self.found = palette_of(self), found
        rows = (
            [Span(f" {one_line(f.title, 120)}\n", "strong"), Span(f" {f.detail}", "muted")] for f in found
        )
        nothing = " Nothing matches." if self._input.value.strip() else " No sessions here."
        self._list.set_options(
            [Option(rich_text(row, palette)) for row in rows] or [Option(nothing, disabled=True)]
        )
        self._list.highlighted = min(keep or 0, len(found) - 1) if found else None
        self._show_preview()

    def on_option_list_option_highlighted(self, event: OptionList.OptionHighlighted) -> None:
        self._show_preview()
        if event.option_index == self._limit - 1:
            self._limit *= 2
            self._reload(keep=event.option_index)

    def _show_preview(self) -> None:
        async def load() -> None:
            if (found := self._current) is None:
                self.preview.show([], None)
                return
            leaf_id, tree = await self._history.read(
                lambda store: (
                    store.session(found.session_id).leaf_id,
                    MessageTree(store.messages(found.session_id)),
                )
            )
            leaf_id = tree.leaf_or_newest(leaf_id)
            branch = tree.branch(
                tree.leaf_through(found.message_id, leaf_id) if found.message_id else leaf_id
            )
            self.preview.finder.query = ""
            self.preview.show(branch, tree)
            if branch:
                self.preview.reveal_message(found.message_id or branch[0].id, found.query)

        run_exclusively(self, "preview", load)

    def on_input_submitted(self) -> None:
        self.action_task("open")

    def on_option_list_option_selected(self) -> None:
        self.action_task("open")

    def action_task(self, task: Task) -> None:
        run_in_background(self, self._do(task))

    async def _do(self, task: Task) -> None:
        for worker in [worker for worker in self.workers if worker.group == "list"]:
            with suppress(WorkerCancelled):
                await worker.wait()  # Enter may have outrun the search
        found = self._current
        if task == "undo":
            self._wanted = self._chats.last_deleted
            await session_actions.restore(self, self._chats)
        elif found is None:
            return
        elif task == "open" and not self._deleted:
            if self.is_active:
                self.dismiss(found)
            return
        else:
            await self._act_on(await self._history.read(lambda store: store.session(found.session_id)), task)
        self._reload(keep=self._list.highlighted or 0)

    async def _act_on(
        self, session: Session, task: Literal["open", "rename", "pin", "export", "delete"]
    ) -> None:
        match task:
            case "open":
                await session_actions.restore(self, self._chats, session)
            case "rename":
                await session_actions.rename(self, self._chats, session)
            case "pin":
                await session_actions.pin(self, self._chats, session)
            case "export":
                await session_actions.export(self, self._chats, session)
            case "delete":
                await (session_actions.purge if self._deleted else session_actions.delete)(
                    self, self._chats, session
                )
            case _:
                assert_never(task)

    def _key_lines(self, width: int) -> list[Line]:
        keys = _KEYS_FOR_DELETED if self._deleted else _KEYS
        return self._keymap.footer(keys, width)


def _look_up(store: Store, query: str, only: SessionFilter, limit: int) -> list[BrowserEntry]:
    if query.strip():
        hits = search(store, query, limit, only=only)
        return [
            BrowserEntry(h.session_id, h.title, h.snippet or "in the title", h.message_id, query)
            for h in hits
        ]
    return [BrowserEntry(s.id, s.title or "Untitled", _detail(s)) for s in store.sessions(only, limit=limit)]


def _tail(folder: str) -> str:
    path = abbreviate_home(Path(folder))
    return path if len(path) <= _FOLDER_COLUMNS else f"…{path[1 - _FOLDER_COLUMNS :]}"


def _detail(session: Session) -> str:
    facts = [
        "pinned" if session.pinned else "",
        f"{datetime.fromtimestamp(session.updated_at):%d %b %Y %H:%M}",
    ]
    model = "comparison" if session.comparisons and not session.model else title_of(session.model or "")
    return one_line(
        " · ".join(
            filter(None, [*facts, model, session.profile, session.folder and Path(session.folder).name])
        )
    )
