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
from claude_tui.text import printable, unix_newlines, well_formed
from claude_tui.threads import in_thread
from claude_tui.ui.actions import Keymap
from claude_tui.ui.key_events import BURST_SECONDS, KeyClock, is_modified_enter
from claude_tui.ui.readline import Readline
from claude_tui.ui.textual_private import bound_action, echoing
from claude_tui.ui.widgets.text_area import SteadyTextArea

_FOLD_CHARACTERS = 4_000


class Prompt(SteadyTextArea):
    @dataclass
    class Submitted(Event):
        text: str  # as it was then: more keys may be handled before this message is

    @dataclass
    class Dropped(Event):
        paths: list[Path]

    class PastedNothing(Event):
        """As some terminals do when the clipboard holds an image."""

    def __init__(
        self,
        keymap: Keymap,
        clock: KeyClock,
        take_key: Callable[[events.Key], Awaitable[bool]],
        before_a_paste: Callable[[], None],
        before_a_new_text: Callable[[], None],
    ) -> None:
        """`take_key` sees each key first, and returns True to keep it from the text."""
        super().__init__(
            placeholder="Ask anything; / for commands, @ for files", highlight_cursor_line=False, id="prompt"
        )
        self.cursor_blink = False  # an idle app should not wake the processor
        self._keys_of, self._clock, self._take_key = keymap.keys_of, clock, take_key
        self._folded: dict[str, str] = {}
        self._before_a_paste, self._before_a_new_text = before_a_paste, before_a_new_text
        self._readline = Readline()
        editing = [action for action in keymap.actions.values() if action.scope == "editing"]
        self._actions = {key: action.id for action in editing for key in keymap.keys_of(action.id)}
        self._unbound = {key for action in editing for key in action.keys.split(",")} - self._actions.keys()

    @property
    def value(self) -> str:
        """The text, with each folded paste in full."""
        text = self.text
        for marker, pasted in reversed(self._folded.items()):
            text = text.replace(marker, pasted)
        return text

    @value.setter
    def value(self, text: str) -> None:
        self._before_a_new_text()
        self.replace(self._folding(text), (0, 0), self.document.end, maintain_selection_offset=False)

    def require_whole_markers(self) -> None:
        rest = self.text
        for marker in self._folded:
            rest = rest.replace(marker, "")
        if any(
            marker.partition(":")[0] + ":" in rest or marker.partition(":")[2] in rest
            for marker in self._folded
        ):
            raise UsageError(
                "The marker of a pasted text is damaged.", "Undo the change, or delete all of it."
            )

    def _delete_marker(self, key: str) -> bool:
        row, column = self.cursor_location
        for marker in self._folded if key in ("backspace", "delete") and self.selection.is_empty else ():
            at = column - (key == "backspace")
            start = self.document[row].find(marker, max(0, at - len(marker) + 1), at + len(marker))
            if start >= 0:
                self.delete((row, start), (row, start + len(marker)), maintain_selection_offset=False)
                return True
        return False

    def _folding(self, text: str) -> str:
        """A marker in place of text that would be slow to edit, or holds control codes."""
        if len(text) <= _FOLD_CHARACTERS and printable(text) == text:
            return text
        marker = f"[Pasted text {len(self._folded) + 1}: {len(text):,} characters]"
        self._folded[marker] = text
        return marker

    def add(self, text: str) -> None:
        """At the cursor, as a paste would be."""
        self._before_a_paste()
        self._type(self._folding(text))

    def _type(self, text: str) -> None:
        self.replace(text, *self.selection, maintain_selection_offset=False)

    async def on_key(self, event: events.Key) -> None:
        if event.key in ("enter", "tab") and await self._was_pasted(event):
            self._type("\n" if event.key == "enter" else "\t")
        elif await self._take_key(event) or self._delete_marker(event.key):
            pass
        elif event.key in self._keys_of("newline") or is_modified_enter(event.key):
            self._type("\n")
        elif event.key in self._keys_of("undo"):
            self.undo()
        elif event.key in self._keys_of("send"):
            row, column = self.cursor_location
            if event.key == "enter" and self.document[row][:column].endswith("\\"):
                self.replace("\n", (row, column - 1), (row, column), maintain_selection_offset=False)
            else:
                self.post_message(self.Submitted(self.value))
        elif self._edit_as_a_shell_would(event.key):
            pass
        elif action := bound_action(self, event.key):
            # Textual would run it only after later characters, which reorders keys that come in a burst.
            await self.run_action(action)
        elif event.is_printable and event.character and not self._clock.has_later(event.time):
            with echoing(self):
                self._type(event.character)
        elif event.character and not event.is_printable and event.character >= "\xa0":
            self._type(self._folding(event.character))  # as a paste of it would be
        else:
            return
        event.stop()
        event.prevent_default()

    def _edit_as_a_shell_would(self, key: str) -> bool:
        document, action = self.document, self._actions.get(key)
        if action is None or not isinstance(document, Document):
            return key in self._unbound  # or the text area's own binding would act
        if action.startswith(("cut_", "delete_")) and not self.selection.is_empty:
            self._readline.remember(self.selected_text)
            self._type("")
            return True
        text, at = self.text, document.get_index_from_location(self.cursor_location)
        if (change := self._readline.change(action, text, at, self._markers_in(text))) is None:
            return False
        start, end = map(document.get_location_from_index, change[:2])
        if start == end and not change.text:
            self.move_cursor(start)
        else:
            self.replace(change.text, start, end, maintain_selection_offset=False)
        return True

    def _markers_in(self, text: str) -> list[tuple[int, int]]:
        return [found.span() for marker in self._folded for found in re.finditer(re.escape(marker), text)]

    async def _was_pasted(self, event: events.Key) -> bool:
        if not self._clock.has_later(event.time):
            await asyncio.sleep(BURST_SECONDS * 2)
        return self._clock.is_pasted(event.time)

    async def on_paste(self, event: events.Paste) -> None:
        from claude_tui.attachments.mentions import dropped_paths

        event.stop()
        event.prevent_default()
        text = well_formed(unix_newlines(event.text))
        if not text:
            self.post_message(self.PastedNothing())
            return
        # In the middle of a line, a pasted path is more likely part of a sentence or a command.
        row, column = self.cursor_location
        if (
            not self.document[row][:column].strip()
            and len(text) < _FOLD_CHARACTERS
            and (paths := await in_thread(lambda: dropped_paths(text)))
        ):
            self.post_message(self.Dropped(paths))
        else:
            self.add(text)
