"""The session browser, where the user can search, filter, preview and manage all saved sessions."""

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
from textual.widgets import OptionList, Select
from textual.widgets.option_list import Option
from textual.worker import WorkerCancelled

from claude_tui.catalog import title_of
from claude_tui.chat.open_chats import OpenChats
from claude_tui.file_utils import abbreviate_home
from claude_tui.model.message import MessageTree
from claude_tui.model.session import Session
from claude_tui.render.lines import Line, Span
from claude_tui.store import Store
from claude_tui.store.search import SearchHit, search
from claude_tui.store.session_filter import SessionFilter
from claude_tui.text import one_line, plural, repair_unicode
from claude_tui.ui.actions import Keymap
from claude_tui.ui.dialogs import session_actions
from claude_tui.ui.textual_private import add_bindings
from claude_tui.ui.textual_theme import palette_of
from claude_tui.ui.widgets.line_canvas import Bar, rich_text
from claude_tui.ui.widgets.text_input import TextInput
from claude_tui.ui.widgets.transcript import Transcript
from claude_tui.ui.workers import run_exclusively, run_in_background

Task = Literal["open", "rename", "pin", "export", "delete", "undo"]

_PAGE_SIZE = 50
_MAX_FOLDER_WIDTH = 16
_MIN_WIDTH_FOR_PREVIEW = 76
# The options of the period filter, in days. The value -1 selects the deleted sessions instead.
_PERIODS = {"Any time": 0, "Past day": 1, "Past week": 7, "Past month": 30, "Past year": 365, "Deleted": -1}
_KEY_HINTS = {
    "Enter": "open",
    "browser_rename": "rename",
    "browser_pin": "pin",
    "browser_export": "export",
    "browser_delete": "delete",
    "browser_undo": "undo",
    "browser_close": "back",
}
_KEY_HINTS_FOR_DELETED = {"Enter": "restore", "browser_delete": "delete permanently", "browser_close": "back"}


@dataclass(frozen=True)
class BrowserEntry:
    """One row of the session browser: a session, or a message that matched the search."""

    session_id: str
    title: str
    detail: str
    message_id: str | None = None
    query: str = ""
    snippet: str = ""  # The text around the match, in a search result.

    @property
    def key(self) -> tuple[str, str | None]:
        return self.session_id, self.message_id


class FilterValues(NamedTuple):
    """The models, profiles and folders that occur in saved sessions. The filter menus offer these values."""

    models: list[str]
    profiles: list[str]
    folders: list[str]


class Browser(Screen[BrowserEntry]):
    """A screen that lists and searches the saved sessions.

    When it closes, its result is the `BrowserEntry` that the user chose to open.
    """

    AUTO_FOCUS = "Input"

    def __init__(
        self, chats: OpenChats, keymap: Keymap, filter_values: FilterValues, query: str = ""
    ) -> None:
        super().__init__()
        add_bindings(self, keymap.bindings("browser"))
        self._keymap = keymap
        self._chats = chats
        self._history = chats.core.history
        self.entries: list[BrowserEntry] = []
        self._limit = _PAGE_SIZE
        self._session_to_highlight: str | None = None  # The session to highlight after the next reload.
        self._input = TextInput(query, "Type to search all messages", compact=False)
        self._input.select_on_focus = False
        self._input.border_title = Content("Chats")
        self._list = OptionList(markup=False)
        self._list.can_focus = False
        self.preview = Transcript()
        self.preview.can_focus = False
        self._key_bar = Bar(self._key_lines)

        def make_filter(values: list[str], any_label: str, format_value: Callable[[str], str]) -> Select[str]:
            options = [(Content(one_line(format_value(value), 40)), value) for value in values]
            return Select([(any_label, ""), *options], allow_blank=False, compact=True)

        def format_folder(folder: str) -> str:
            return "This folder" if folder == current_folder else _shorten_folder(folder)

        self.model = make_filter(filter_values.models, "Any model", title_of)
        self.profile = make_filter(filter_values.profiles, "Any profile", str)
        current_folder = repair_unicode(str(chats.core.folder))
        folders = [current_folder, *(folder for folder in filter_values.folders if folder != current_folder)]
        self.folder = make_filter(folders, "Any folder", format_folder)
        self.period = Select(list(_PERIODS.items()), allow_blank=False, compact=True)

    def compose(self) -> ComposeResult:
        yield self._input
        yield Horizontal(self.model, self.profile, self.period, self.folder, id="filters")
        with Horizontal():
            yield self._list
            yield Vertical(self.preview, id="preview")
        yield self._key_bar

    def on_resize(self, event: events.Resize) -> None:
        self.query_one("#preview").display = event.size.width >= _MIN_WIDTH_FOR_PREVIEW

    def on_input_changed(self) -> None:
        self._limit = _PAGE_SIZE
        self._reload()

    def on_transcript_pictures_wanted(self, event: Transcript.PicturesWanted) -> None:
        run_in_background(
            self, self.preview.load_pictures(event.pictures, lambda sha256: self._history.open().blob(sha256))
        )

    def on_select_changed(self) -> None:
        self.on_input_changed()
        self._key_bar.paint()

    async def on_key(self, event: events.Key) -> None:
        if self._input.has_focus and event.key in ("up", "down"):
            await self._list.run_action(f"cursor_{event.key}")
        elif self._input.has_focus and event.key in ("pageup", "pagedown"):
            rows = self.preview.viewport.height - 2
            if event.key == "pageup":
                rows = -rows
            self.preview.apply_scroll(lambda viewport: viewport.scroll(rows))

    @property
    def _is_showing_deleted(self) -> bool:
        return self.period.value == -1

    @property
    def _highlighted_entry(self) -> BrowserEntry | None:
        index = self._list.highlighted
        if index is None or index >= len(self.entries):
            return None
        return self.entries[index]

    def _reload(self, highlight: int | None = None) -> None:
        """Reload the list of sessions in the background, using the current search text and filters.

        If `highlight` is None, the highlight moves to the top. Otherwise it stays on the same entry. If that
        entry is gone, the highlight moves to the row at index `highlight`.
        """

        async def load() -> None:
            query = self._input.value
            limit = self._limit
            days = self.period.selection or 0
            since = time.time() - days * 86_400 if days > 0 else None
            session_filter = SessionFilter(
                self.model.selection or None,
                self.profile.selection or None,
                since,
                self._is_showing_deleted,
                self.folder.selection or None,
            )
            entries = await self._history.read(
                lambda store: _find_entries(store, query, session_filter, limit)
            )
            self._fill_list(entries, highlight)

        run_exclusively(self, "list", load)

    def _fill_list(self, entries: list[BrowserEntry], highlight: int | None) -> None:
        previous = self._highlighted_entry
        if highlight is not None and previous:
            # Pinning a session moves its row, and the highlight moves with the row.
            same_entry = (index for index, entry in enumerate(entries) if entry.key == previous.key)
            highlight = next(same_entry, highlight)
        requested = (
            index for index, entry in enumerate(entries) if entry.session_id == self._session_to_highlight
        )
        highlight = next(requested, highlight)
        self._session_to_highlight = None
        palette = palette_of(self)
        self.entries = entries
        options = []
        for entry in entries:
            spans = [Span(f" {one_line(entry.title, 120)}\n", "strong"), Span(f" {entry.detail}", "muted")]
            if entry.snippet:
                spans.append(Span(f"\n {entry.snippet}"))
            options.append(Option(rich_text(spans, palette)))
        if not options:
            empty_text = " Nothing matches." if self._input.value.strip() else " No chats here."
            options.append(Option(empty_text, disabled=True))
        self._list.set_options(options)
        self._list.highlighted = min(highlight or 0, len(entries) - 1) if entries else None
        self._show_preview()

    def on_option_list_option_highlighted(self, event: OptionList.OptionHighlighted) -> None:
        self._show_preview()
        if event.option_index == self._limit - 1:
            self._limit *= 2
            self._reload(highlight=event.option_index)

    def _show_preview(self) -> None:
        async def load() -> None:
            entry = self._highlighted_entry
            if entry is None:
                self.preview.show([], None)
                return
            leaf_id, tree = await self._history.read(
                lambda store: (
                    store.session(entry.session_id).leaf_id,
                    MessageTree(store.messages(entry.session_id)),
                )
            )
            leaf_id = tree.leaf_or_newest(leaf_id)
            if entry.message_id:
                leaf_id = tree.leaf_containing(entry.message_id, leaf_id)
            branch = tree.branch(leaf_id)
            self.preview.search_state.query = ""
            self.preview.show(branch, tree)
            if branch:
                self.preview.reveal_message(entry.message_id or branch[0].id, entry.query)

        run_exclusively(self, "preview", load)

    def on_input_submitted(self) -> None:
        self.action_task("open")

    def on_option_list_option_selected(self) -> None:
        self.action_task("open")

    def action_task(self, task: Task) -> None:
        self.app.clear_notifications()
        run_in_background(self, self._run_task(task))

    async def _run_task(self, task: Task) -> None:
        """Apply a task, such as "rename" or "delete", to the highlighted session.

        The task "undo" is different: it restores the session that was deleted last.
        """
        for worker in [worker for worker in self.workers if worker.group == "list"]:
            with suppress(WorkerCancelled):
                await worker.wait()  # The user may have pressed Enter before the search finished.
        entry = self._highlighted_entry
        if task == "undo":
            self._session_to_highlight = self._chats.last_deleted
            await session_actions.restore(self, self._chats)
        elif entry is None:
            return
        elif task == "open" and not self._is_showing_deleted:
            if self.is_active:
                self.dismiss(entry)
            return
        else:
            session = await self._history.read(lambda store: store.session(entry.session_id))
            await self._apply_task(session, task)
        self._reload(highlight=self._list.highlighted or 0)

    async def _apply_task(
        self, session: Session, task: Literal["open", "rename", "pin", "export", "delete"]
    ) -> None:
        match task:
            case "open":  # Only a deleted session gets here, and opening one restores it.
                await session_actions.restore(self, self._chats, session)
            case "rename":
                await session_actions.rename(self, self._chats, session)
            case "pin":
                await session_actions.toggle_pin(self, self._chats, session)
            case "export":
                await session_actions.export(self, self._chats, session)
            case "delete":
                if self._is_showing_deleted:
                    await session_actions.purge(self, self._chats, session)
                else:
                    await session_actions.delete(self, self._chats, session)
            case _:
                assert_never(task)

    def _key_lines(self, width: int) -> list[Line]:
        keys = _KEY_HINTS_FOR_DELETED if self._is_showing_deleted else _KEY_HINTS
        return self._keymap.footer(keys, width)


def _find_entries(store: Store, query: str, session_filter: SessionFilter, limit: int) -> list[BrowserEntry]:
    """Return the search results for `query`, or the list of sessions if the query is blank."""
    if query.strip():
        hits = search(store, query, limit, only=session_filter)
        return [
            BrowserEntry(hit.session_id, hit.title, _describe_hit(hit), hit.message_id, query, hit.snippet)
            for hit in hits
        ]
    return [
        BrowserEntry(session.id, session.title or "Untitled", _describe_session(session))
        for session in store.sessions(session_filter, limit=limit)
    ]


def _describe_hit(hit: SearchHit) -> str:
    matches = plural(hit.match_count, "match", "matches") if hit.match_count else "the title matches"
    return f"{datetime.fromtimestamp(hit.updated_at):%d %b %Y} · {matches}"


def _shorten_folder(folder: str) -> str:
    """Return the folder's path, with its start cut off if it is too long for the filter menu."""
    path = abbreviate_home(Path(folder))
    return path if len(path) <= _MAX_FOLDER_WIDTH else f"…{path[1 - _MAX_FOLDER_WIDTH :]}"


def _describe_session(session: Session) -> str:
    """Return the line of details that is shown under a session's title.

    It has the word "pinned" if the session is pinned, followed by the date, model, profile and folder.
    """
    pinned = "pinned" if session.pinned else ""
    updated = f"{datetime.fromtimestamp(session.updated_at):%d %b %Y %H:%M}"
    model = "comparison" if session.comparisons and not session.model else title_of(session.model or "")
    folder = Path(session.folder).name if session.folder else ""
    return one_line(" · ".join(filter(None, [pinned, updated, model, session.profile, folder])))
