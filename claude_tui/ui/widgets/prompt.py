"""The text area in which a prompt is typed."""

import asyncio
import re
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from pathlib import Path

from textual import events
from textual.message import Message as Event
from textual.widgets.text_area import Document

from claude_tui.errors import UsageError
from claude_tui.text import printable, repair_unicode, unix_newlines
from claude_tui.threads import in_thread
from claude_tui.ui.actions import Keymap
from claude_tui.ui.key_events import BURST_SECONDS, KeyClock
from claude_tui.ui.readline import Readline
from claude_tui.ui.textual_private import bound_action, echo_immediately
from claude_tui.ui.widgets.text_area import SteadyTextArea

_MAX_UNCOLLAPSED_LENGTH = 4_000


class Prompt(SteadyTextArea):
    """The text box for typing a prompt, with shell-style editing keys.

    A long paste is collapsed to a short marker, such as "[Pasted text 1: 5,000 characters]".
    """

    @dataclass
    class Submitted(Event):
        """Posted when the user presses the key that sends the prompt."""

        text: str  # The text when the key was pressed. More keys may be handled before this message is.

    @dataclass
    class Dropped(Event):
        """Posted when the user pastes file paths, which is what dropping files on a terminal does."""

        paths: list[Path]

    class PastedNothing(Event):
        """Posted for an empty paste, which some terminals send when the clipboard holds an image."""

    def __init__(
        self,
        keymap: Keymap,
        clock: KeyClock,
        intercept_key: Callable[[events.Key], Awaitable[bool]],
        before_paste: Callable[[], None],
        before_replace: Callable[[], None],
    ) -> None:
        """Create the prompt box.

        `intercept_key` is called for each key press. If it returns True, the box ignores that key press.
        `before_paste` is called before text is pasted. `before_replace` is called before all the text in the
        box is replaced.
        """
        super().__init__(
            placeholder="Ask anything; / for commands, @ for files", highlight_cursor_line=False, id="prompt"
        )
        self.cursor_blink = False  # An idle app should not wake the processor.
        self._keys_of = keymap.keys_of
        self._clock = clock
        self._intercept_key = intercept_key
        self._pastes_by_marker: dict[str, str] = {}
        self._before_paste = before_paste
        self._before_replace = before_replace
        self._readline = Readline()
        editing_actions = [action for action in keymap.actions.values() if action.scope == "editing"]
        self._editing_actions_by_key = {
            key: action.id for action in editing_actions for key in keymap.keys_of(action.id)
        }
        self._unbound_keys = {
            key for action in editing_actions for key in action.keys.split(",")
        } - self._editing_actions_by_key.keys()

    @property
    def value(self) -> str:
        """The full text of the prompt, with each paste marker replaced by the text that was pasted."""
        text = self.text
        for marker, pasted in reversed(self._pastes_by_marker.items()):
            text = text.replace(marker, pasted)
        return text

    @value.setter
    def value(self, text: str) -> None:
        self._before_replace()
        self.replace(
            self._collapse_if_needed(text), (0, 0), self.document.end, maintain_selection_offset=False
        )

    def validate_paste_markers(self) -> None:
        """Raise `UsageError` if the user has changed a paste marker or deleted only part of one.

        A paste marker is the short label that stands for a long paste, such as "[Pasted text 1: 5,000
        characters]"."""
        rest = self.text
        for marker in self._pastes_by_marker:
            rest = rest.replace(marker, "")
        for marker in self._pastes_by_marker:
            label, _, size = marker.partition(":")
            if f"{label}:" in rest or size in rest:
                raise UsageError(
                    "A [Pasted text] placeholder in your prompt has been edited.",
                    "Undo the edit, or delete the whole placeholder.",
                )

    def _delete_marker(self, key: str) -> bool:
        """Delete a whole paste marker if Backspace or Delete would remove part of it.

        A paste marker is the short label that stands for a long paste. Return True if one was deleted.
        """
        row, column = self.cursor_location
        if key not in ("backspace", "delete") or not self.selection.is_empty:
            return False
        deleted_column = column - 1 if key == "backspace" else column
        for marker in self._pastes_by_marker:
            start = self.document[row].find(
                marker, max(0, deleted_column - len(marker) + 1), deleted_column + len(marker)
            )
            if start >= 0:
                self.delete((row, start), (row, start + len(marker)), maintain_selection_offset=False)
                return True
        return False

    def _collapse_if_needed(self, text: str) -> str:
        """Return what the prompt box should display for `text`. Normally this is the text itself.

        If the text is long enough to slow down editing, or contains control codes, remember it and return a
        short label instead, such as "[Pasted text 1: 5,000 characters]"."""
        if len(text) <= _MAX_UNCOLLAPSED_LENGTH and printable(text) == text:
            return text
        marker = f"[Pasted text {len(self._pastes_by_marker) + 1}: {len(text):,} characters]"
        self._pastes_by_marker[marker] = text
        return marker

    def insert_as_paste(self, text: str) -> None:
        """Insert text at the cursor, as if the user had pasted it."""
        self._before_paste()
        self._type_text(self._collapse_if_needed(text))

    def _type_text(self, text: str) -> None:
        self.replace(text, *self.selection, maintain_selection_offset=False)

    async def on_key(self, event: events.Key) -> None:
        if event.key in ("enter", "tab") and await self._was_pasted(event):
            self._type_text("\n" if event.key == "enter" else "\t")
        elif await self._intercept_key(event) or self._delete_marker(event.key):
            pass
        elif event.key in self._keys_of("newline"):
            self._type_text("\n")
        elif event.key in self._keys_of("undo"):
            self.undo()
        elif event.key in self._keys_of("send"):
            row, column = self.cursor_location
            if event.key == "enter" and self.document[row][:column].endswith("\\"):
                self.replace("\n", (row, column - 1), (row, column), maintain_selection_offset=False)
            else:
                self.post_message(self.Submitted(self.value))
        elif self._apply_readline_key(event.key):
            pass
        elif action := bound_action(self, event.key):
            # Textual would run the action only after later characters, which reorders a burst of keys.
            await self.run_action(action)
        elif event.is_printable and event.character and not self._clock.has_later_key(event.time):
            with echo_immediately(self):
                self._type_text(event.character)
        elif event.character and not event.is_printable and event.character >= "\xa0":
            self._type_text(
                self._collapse_if_needed(event.character)
            )  # Treat the character as if it had been pasted.
        else:
            return
        event.stop()
        event.prevent_default()

    def _apply_readline_key(self, key: str) -> bool:
        """Apply a shell-style editing key, such as Ctrl+W.

        Return True if the key was handled here, so that Textual's text area must ignore it.
        """
        document = self.document
        action = self._editing_actions_by_key.get(key)
        if action is None or not isinstance(document, Document):
            # Swallow a key that the user has unbound, or the text area's own binding would handle it.
            return key in self._unbound_keys
        if action.startswith(("cut_", "delete_")) and not self.selection.is_empty:
            self._readline.remember_cut(self.selected_text)
            self._type_text("")
            return True
        text = self.text
        cursor = document.get_index_from_location(self.cursor_location)
        change = self._readline.edit_for_action(action, text, cursor, self._marker_ranges(text))
        if change is None:
            return False
        start, end = map(document.get_location_from_index, change[:2])
        if start == end and not change.text:
            self.move_cursor(start)
        else:
            self.replace(change.text, start, end, maintain_selection_offset=False)
        return True

    def _marker_ranges(self, text: str) -> list[tuple[int, int]]:
        return [
            match.span()
            for marker in self._pastes_by_marker
            for match in re.finditer(re.escape(marker), text)
        ]

    async def _was_pasted(self, event: events.Key) -> bool:
        """Return True if this Enter or Tab came from pasted text, rather than from the user's typing.

        Pasted characters arrive much faster than typed ones, so the timing of the key events decides.
        """
        if not self._clock.has_later_key(event.time):
            await asyncio.sleep(BURST_SECONDS * 2)
        return self._clock.is_pasted(event.time)

    async def on_paste(self, event: events.Paste) -> None:
        from claude_tui.attachments.mentions import dropped_paths

        event.stop()
        event.prevent_default()
        text = repair_unicode(unix_newlines(event.text))
        if not text:
            self.post_message(self.PastedNothing())
            return
        # In the middle of a line, a pasted path is more likely part of a sentence or a command.
        row, column = self.cursor_location
        is_at_line_start = not self.document[row][:column].strip()
        if is_at_line_start and len(text) < _MAX_UNCOLLAPSED_LENGTH:
            paths = await in_thread(lambda: dropped_paths(text))
            if paths:
                self.post_message(self.Dropped(paths))
                return
        self.insert_as_paste(text)
