"""The prompt with what surrounds it: completions, chips and earlier prompts."""

from collections.abc import Awaitable, Callable, Sequence
from pathlib import Path
from typing import Protocol

from textual import events
from textual.app import ComposeResult
from textual.containers import Vertical
from textual.content import Content
from textual.message import Message as Event

from claude_tui.attachments.mentions import is_in_code
from claude_tui.chat.draft_attachments import DraftAttachment
from claude_tui.model.message import Message
from claude_tui.store.drafts import AttachmentSource, Draft
from claude_tui.ui.actions import Keymap
from claude_tui.ui.key_events import KeyClock
from claude_tui.ui.widgets.attachment_chips import Chips
from claude_tui.ui.widgets.completion_menu import Completion, Menu, is_a_command_so_far
from claude_tui.ui.widgets.mention_tracker import MentionTracker, Word, is_still_in, word_at
from claude_tui.ui.widgets.prompt import Prompt
from claude_tui.ui.workers import run_exclusively


class Suggester(Protocol):
    @property
    def folder(self) -> Path: ...

    def commands(self, typed: str) -> list[Completion]: ...

    async def mentions(self, typed: str, *, is_new: bool, patiently: bool = False) -> list[Completion]: ...

    async def has_learnt_more(self) -> bool:
        """Waits a moment for what is still being listed. False if nothing is."""

    def takes_mentions(self, draft: str) -> bool:
        """Not after a command, where `@` only helps to type a path."""


class Composer(Vertical):
    class ChipsAdded(Event):
        pass

    def __init__(
        self,
        keymap: Keymap,
        clock: KeyClock,
        suggester: Suggester,
        earlier_prompts: Callable[[], Awaitable[list[str]]],
    ) -> None:
        super().__init__()
        self._mentioning = MentionTracker()
        self.prompt = Prompt(keymap, clock, self._take_key, self._before_a_paste, self._mentioning.forget)
        self.chips: list[DraftAttachment] = []
        self.editing: Message | None = None  # the earlier prompt that the draft will stand beside
        self._set_aside: tuple[str, list[DraftAttachment]] = ("", [])
        self._suggester, self._earlier_prompts = suggester, earlier_prompts
        self._offered_for: Word | None = None
        self._earlier: list[str] = []  # the draft, then earlier prompts, while the user steps through them
        self._recalled: list[str] = []  # the same, before any change
        self._steps_back = 0
        self._menu = Menu()
        self._chips = Chips()

    def compose(self) -> ComposeResult:
        yield self._chips
        yield self._menu
        yield self.prompt

    # The draft

    @property
    def draft(self) -> Draft:
        """Everything typed and not sent, including what an edit or a recalled prompt has displaced."""
        typed = self.prompt.value
        if self._steps_back:
            changed = typed if typed != self._recalled[self._steps_back] else ""
            typed = "\n\n".join(filter(None, [self._earlier[0], changed]))
        sources = _sources(self._chips_of_the_draft)
        if not self.editing:
            return Draft(typed, sources)
        return Draft(self._set_aside[0], _sources(self._set_aside[1]), self.editing.id, typed, sources)

    def load(self, text: str = "", chips: Sequence[DraftAttachment] = ()) -> None:
        self.editing, self._set_aside, self._steps_back = None, ("", []), 0
        self._earlier = []
        self.prompt.border_title = None
        self.prompt.value = text
        self.prompt.history.clear()
        self.set_chips(chips)

    def start_over(self) -> None:
        """Back to an empty draft, or to the one that an edit or a recalled prompt displaced."""
        if self._steps_back and not self.editing:
            self.load(
                self._earlier[0], [chip for chip in self.chips if self._is_of_the_displaced_draft(chip)]
            )
        else:
            self.load(*self._set_aside)

    def edit(self, prompt: Message, text: str, chips: Sequence[DraftAttachment]) -> None:
        displaced = self._set_aside if self.editing else (self.prompt.value, self.chips_to_send)
        self.load(text, chips)
        self.editing, self._set_aside = prompt, displaced
        self.prompt.border_title = Content("Editing an earlier prompt · Esc cancels")
        self.prompt.focus()

    def on_text_area_changed(self) -> None:
        self._fit()
        if self.chips:
            self._show_chips()
        self._suggest()

    def on_text_area_selection_changed(self) -> None:
        if self._mentioning.word:
            self._suggest()

    def on_resize(self) -> None:
        self._fit()

    def _fit(self) -> None:
        """Set only when it changes: `height: auto` would lay the screen out again for every key."""
        rows = max(1, min(self.prompt.wrapped_document.height, self.screen.size.height // 2 - 2)) + 2
        if self.prompt.styles.height is None or self.prompt.styles.height.value != rows:
            self.prompt.styles.height = rows

    # Chips

    @property
    def chips_to_send(self) -> list[DraftAttachment]:
        """A mention's chip goes with its words, so not with a recalled prompt that stands in their place."""
        return [
            c for c in self.chips if not c.source.mention or is_still_in(self.prompt.value, c.source.mention)
        ]

    def set_chips(self, chips: Sequence[DraftAttachment]) -> None:
        self.chips = list(chips)
        self._show_chips()
        self.post_message(self.prompt.Changed(self.prompt))
        if any(chip.is_unread for chip in chips):
            self.post_message(self.ChipsAdded())

    def _show_chips(self) -> None:
        self._chips.show(self.chips_to_send, self._suggester.folder)

    def add_chips(self, chips: Sequence[DraftAttachment]) -> None:
        known = {chip.source for chip in self.chips}
        self.set_chips([*self.chips, *(chip for chip in chips if chip.source not in known)])

    def remove_chip(self, chip: DraftAttachment) -> None:
        self.set_chips([each for each in self.chips if each is not chip])

    def on_chips_removed(self, event: Chips.Removed) -> None:
        self.remove_chip(event.chip)

    def _is_of_the_displaced_draft(self, chip: DraftAttachment) -> bool:
        mention = chip.source.mention
        return bool(self._steps_back and mention) and is_still_in(self._earlier[0], mention)

    @property
    def _chips_of_the_draft(self) -> list[DraftAttachment]:
        """Without those whose mention is deleted, which are kept only for an undo or a yank to bring back."""
        in_view = self.chips_to_send
        return [chip for chip in self.chips if chip in in_view or self._is_of_the_displaced_draft(chip)]

    # Completions

    @property
    def _word_at_the_cursor(self) -> Word | None:
        cursor = self.prompt.cursor_location
        return word_at(self.prompt.document[cursor[0]], cursor)

    def _follow_the_cursor(self) -> Word | None:
        """Returns the word to complete. A mention that the cursor has left is made, if it names something."""
        prompt = self.prompt
        left = self._mentioning.follow(prompt.document.lines, prompt.cursor_location)
        if left and left != "@" and self._suggester.takes_mentions(prompt.text):
            self.add_chips([DraftAttachment.typed(left, self._suggester.folder)])
        is_a_command = prompt.document.line_count == 1 and is_a_command_so_far(prompt.document[0])
        return Word((0, 0), prompt.text) if is_a_command and not self._steps_back else self._mentioning.word

    def _suggest(self) -> None:
        word = self._follow_the_cursor()
        if word is None and self._offered_for:
            self._close_the_menu()
        if word is None or word == self._offered_for:
            return
        if word.text.startswith("/"):
            self._offer(word, self._suggester.commands(word.text))

        async def keep_up() -> None:
            await self._look_up(word)
            while self._follow_the_cursor() == word and await self._suggester.has_learnt_more():
                await self._look_up(word)

        run_exclusively(self, "completion", keep_up)

    async def _look_up(self, word: Word, *, patiently: bool = False) -> None:
        if word.text.startswith("/"):
            found = self._suggester.commands(word.text)
        else:
            is_new = not self._offered_for or self._offered_for.start != word.start
            found = await self._suggester.mentions(word.text, is_new=is_new, patiently=patiently)
        if self._follow_the_cursor() == word:
            self._offer(word, found)

    def _offer(self, word: Word, found: list[Completion]) -> None:
        self._menu.show(found, keep_place=word == self._offered_for)
        self._offered_for = word

    def _close_the_menu(self) -> None:
        self.workers.cancel_group(self, "completion")
        self._menu.close()
        self._offered_for = None

    def _before_a_paste(self) -> None:
        if not self._follow_the_cursor():
            self._mentioning.forget()
        self.chips = self._chips_of_the_draft

    async def _take_key(self, event: events.Key) -> bool:
        key, word = event.key, self._follow_the_cursor()
        if key == "tab" and not word and (at_the_cursor := self._word_at_the_cursor):
            self._mentioning.begin(at_the_cursor.start)
            word = self._follow_the_cursor()
        if key in ("tab", "enter") and word:
            await self._look_up(word, patiently=True)  # keys can outrun the menu
        if word and self._menu.entries and self._menu_key(key, word):
            return True
        if key == "backspace" and self.chips_to_send and not self.prompt.text:
            self.remove_chip(self.chips_to_send[-1])
            return True
        if not word and (event.is_printable or key in ("backspace", "delete")):
            self._begin_a_mention(event.character)
        return key in ("up", "down") and await self._step_through_prompts(key)

    def _begin_a_mention(self, character: str | None) -> None:
        if character == "@":
            start = min(self.prompt.selection)
            if not is_in_code(self.prompt.get_text_range((0, 0), start)):
                self._mentioning.begin(start)
        elif not (character or "").isspace():
            made = (chip.source.mention for chip in self.chips_to_send if chip.source.mention)
            self._mentioning.come_back_to(self._word_at_the_cursor, made)

    def _menu_key(self, key: str, word: Word) -> bool:
        chosen = self._menu.chosen
        if key == "escape":
            self._mentioning.forget()
            self._close_the_menu()
        elif chosen and key in ("up", "down"):
            self._menu.move(1 if key == "down" else -1)
        elif chosen and key in ("tab", "enter") and word == self._offered_for:
            return self._choose(chosen, word, key)
        else:
            return False
        return True

    def _choose(self, chosen: Completion, word: Word, key: str) -> bool:
        """False if Enter goes on to send the prompt, or to run the command."""

        def put(text: str) -> None:
            self.prompt.replace(text, word.start, word.end, maintain_selection_offset=False)

        if chosen.is_open and (key == "tab" or not chosen.source):
            put(chosen.text)
            return True
        if chosen.source is None:
            put(chosen.text)
            return key == "tab"
        self._mentioning.end()
        self._close_the_menu()
        if not (sends := chosen.is_whole and key == "enter"):
            put(f"{chosen.source.mention if chosen.is_open else chosen.text} ")
        if self._suggester.takes_mentions(self.prompt.text):
            self.add_chips([DraftAttachment(chosen.source)])
        return not sends

    # Earlier prompts

    async def _step_through_prompts(self, key: str) -> bool:
        navigator, at = self.prompt.navigator, self.prompt.cursor_location
        at_edge = navigator.is_first_wrapped_line(at) if key == "up" else navigator.is_last_wrapped_line(at)
        untouched = self._steps_back and self.prompt.value == self._recalled[self._steps_back]
        return bool(untouched or at_edge) and await self._recall(1 if key == "up" else -1)

    async def _recall(self, by: int) -> bool:
        if not self._earlier and by > 0:
            self._recalled = ["", *await self._earlier_prompts()]
            self._earlier = list(self._recalled)
        if not 0 <= self._steps_back + by < len(self._earlier):
            return False
        self.chips = self._chips_of_the_draft
        self._earlier[self._steps_back] = self.prompt.value
        self._steps_back += by
        self.prompt.value = self._earlier[self._steps_back]
        return True


def _sources(chips: Sequence[DraftAttachment]) -> list[AttachmentSource]:
    return [chip.source for chip in chips if not chip.is_a_guess]
