"""The area where the user writes a prompt: the text box, completions, attachments and prompt history."""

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
from claude_tui.ui.widgets.completion_menu import Completion, Menu, is_partial_command
from claude_tui.ui.widgets.mention_tracker import MentionTracker, Word, has_mention, mention_at
from claude_tui.ui.widgets.prompt import Prompt
from claude_tui.ui.workers import run_exclusively


class Suggester(Protocol):
    """Supplies the completions for slash commands and for `@` mentions of files."""

    @property
    def folder(self) -> Path:
        """The base folder for relative paths in `@` mentions."""

    def commands(self, typed: str) -> list[Completion]:
        """Return the completions for a partly typed slash command."""

    async def load_saved_prompts(self) -> object:
        """Read the saved prompts again, so that `commands` includes the current ones."""

    async def mentions(self, typed: str, *, is_new: bool, wait_for_listing: bool = False) -> list[Completion]:
        """Return the completions for a partly typed `@` mention of a file.

        Set `is_new` if the user has just begun this mention. The list of the project's files is then
        refreshed in the background. If `wait_for_listing` is set, wait briefly for that refresh to finish."""

    async def wait_for_more_completions(self) -> bool:
        """Wait briefly for completions that are still loading. Return False if none are loading."""

    def can_attach_mentions(self, draft: str) -> bool:
        """Return True if typing `@name` in the text `draft` should attach the named file.

        The result is False for a slash command, where `@` only helps to complete a path.
        """


class Composer(Vertical):
    """The widget in which the user writes a prompt and attaches files to it.

    It also suggests completions, and lets the user bring back earlier prompts.
    """

    class AttachmentsAdded(Event):
        """Posted when the draft has attachments whose contents still need to be read."""

    def __init__(
        self,
        keymap: Keymap,
        clock: KeyClock,
        suggester: Suggester,
        earlier_prompts: Callable[[], Awaitable[list[str]]],
    ) -> None:
        super().__init__()
        self._mention_tracker = MentionTracker()
        self.prompt = Prompt(
            keymap, clock, self._intercept_key, self._prepare_for_paste, self._mention_tracker.forget
        )
        self.attachments: list[DraftAttachment] = []
        # The earlier prompt that is being edited. The draft is sent as a new version of it.
        self.editing: Message | None = None
        self._set_aside: tuple[str, list[DraftAttachment]] = ("", [])
        self._suggester, self._load_earlier_prompts = suggester, earlier_prompts
        self._menu_word: Word | None = None
        self._has_current_prompts = False  # The saved prompts are read once each time that the menu opens.
        # The draft followed by the earlier prompts, while the user steps through them with Up and Down.
        self._history: list[str] = []
        self._unedited_history: list[str] = []  # The same list, without the user's edits.
        self._steps_back = 0
        self._menu = Menu()
        self._attachment_list = Chips()

    def compose(self) -> ComposeResult:
        yield self._attachment_list
        yield self._menu
        yield self.prompt

    # The draft

    @property
    def draft(self) -> Draft:
        """Everything that the user has typed and not sent.

        This includes text that is hidden while the user edits or recalls an earlier prompt.
        """
        typed = self.prompt.value
        if self._steps_back:
            edited_recall = typed if typed != self._unedited_history[self._steps_back] else ""
            typed = "\n\n".join(filter(None, [self._history[0], edited_recall]))
        sources = _confirmed_sources(self._draft_attachments)
        if not self.editing:
            return Draft(typed, sources)
        hidden_text, hidden_attachments = self._set_aside
        return Draft(hidden_text, _confirmed_sources(hidden_attachments), self.editing.id, typed, sources)

    def load(self, text: str = "", attachments: Sequence[DraftAttachment] = ()) -> None:
        """Start a new draft in the prompt box, with the given text and attachments.

        The previous draft and the undo history are discarded. Any editing or browsing of earlier prompts
        ends.
        """
        self.editing = None
        self._set_aside = ("", [])
        self._steps_back = 0
        self._history = []
        self.prompt.border_title = None
        self.prompt.value = text
        self.prompt.history.clear()
        self.set_attachments(attachments)

    def reset_draft(self) -> None:
        """Clear the prompt box.

        If the box shows an earlier prompt (for editing, or recalled from the history), restore the unsent
        text that the box held before."""
        if self._steps_back and not self.editing:
            restored = [
                attachment for attachment in self.attachments if self._belongs_to_hidden_draft(attachment)
            ]
            self.load(self._history[0], restored)
        else:
            self.load(*self._set_aside)

    def edit(self, prompt: Message, text: str, attachments: Sequence[DraftAttachment]) -> None:
        """Start editing an earlier prompt. The current draft is set aside until `reset_draft` is called."""
        displaced = self._set_aside if self.editing else (self.prompt.value, self.attachments_to_send)
        self.load(text, attachments)
        self.editing = prompt
        self._set_aside = displaced
        self.prompt.border_title = Content("Editing an earlier prompt · Esc cancels")
        self.prompt.focus()

    def on_text_area_changed(self) -> None:
        self._fit_prompt_height()
        if self.attachments:
            self._show_attachments()
        self._update_completions()

    def on_text_area_selection_changed(self) -> None:
        if self._mention_tracker.word:
            self._update_completions()

    def on_resize(self) -> None:
        self._fit_prompt_height()

    def _fit_prompt_height(self) -> None:
        """Resize the prompt box to fit its text.

        The height is set only when it changes, because `height: auto` would lay out the screen again for
        every key press.
        """
        rows = max(1, min(self.prompt.wrapped_document.height, self.screen.size.height // 2 - 2)) + 2
        if self.prompt.styles.height is None or self.prompt.styles.height.value != rows:
            self.prompt.styles.height = rows

    # Attachments

    @property
    def attachments_to_send(self) -> list[DraftAttachment]:
        """The attachments that would be sent with the text that is in the prompt box.

        An attachment that came from an `@` mention is included only while the text contains that mention. For
        example, it is left out when the user replaces the text with a prompt from the history.
        """
        return [
            attachment
            for attachment in self.attachments
            if not attachment.source.mention or has_mention(self.prompt.value, attachment.source.mention)
        ]

    def set_attachments(self, attachments: Sequence[DraftAttachment]) -> None:
        self.attachments = list(attachments)
        self._show_attachments()
        self.post_message(self.prompt.Changed(self.prompt))
        if any(attachment.is_unread for attachment in attachments):
            self.post_message(self.AttachmentsAdded())

    def _show_attachments(self) -> None:
        self._attachment_list.show(self.attachments_to_send, self._suggester.folder)

    def add_attachments(self, attachments: Sequence[DraftAttachment]) -> None:
        """Add attachments to the draft, skipping those that are already attached."""
        attached_sources = {attachment.source for attachment in self.attachments}
        self.set_attachments(
            [
                *self.attachments,
                *(attachment for attachment in attachments if attachment.source not in attached_sources),
            ]
        )

    def remove_attachment(self, attachment: DraftAttachment) -> None:
        attachment.is_removed = True
        self.set_attachments([other for other in self.attachments if other is not attachment])

    def on_chips_removed(self, event: Chips.Removed) -> None:
        self.remove_attachment(event.chip)

    def _belongs_to_hidden_draft(self, attachment: DraftAttachment) -> bool:
        """Return True if the user's unsent text is hidden and has an `@` mention of `attachment`.

        The unsent text is hidden while the prompt box shows an earlier prompt from the history.
        """
        mention = attachment.source.mention
        return bool(self._steps_back and mention) and has_mention(self._history[0], mention)

    @property
    def _draft_attachments(self) -> list[DraftAttachment]:
        """The attachments of the unsent prompt, except any whose `@` mention the user has deleted.

        `self.attachments` still holds the excluded attachments. So if the user restores a mention, by undoing
        or pasting, its attachment comes back too.
        """
        to_send = self.attachments_to_send
        return [
            attachment
            for attachment in self.attachments
            if attachment in to_send or self._belongs_to_hidden_draft(attachment)
        ]

    # Completions

    @property
    def _word_at_cursor(self) -> Word | None:
        cursor = self.prompt.cursor_location
        return mention_at(self.prompt.document[cursor[0]], cursor)

    def _track_cursor(self) -> Word | None:
        """Return the slash command or `@` mention that is being typed at the cursor, or None.

        If the cursor has just left an `@` mention, this also adds the mentioned item to the attachments.
        Whether that item exists is checked later.
        """
        prompt = self.prompt
        finished_mention = self._mention_tracker.follow_cursor(prompt.document.lines, prompt.cursor_location)
        if finished_mention and finished_mention != "@" and self._suggester.can_attach_mentions(prompt.text):
            self.add_attachments([DraftAttachment.from_mention(finished_mention, self._suggester.folder)])
        is_command = prompt.document.line_count == 1 and is_partial_command(prompt.document[0])
        if is_command and not self._steps_back:
            return Word((0, 0), prompt.text)
        return self._mention_tracker.word

    def _update_completions(self) -> None:
        """Open, update or close the completion menu to match the word at the cursor."""
        word = self._track_cursor()
        if word is None and self._menu_word:
            self._close_menu()
        if word is None or word == self._menu_word:
            return
        if word.text.startswith("/"):
            self._show_completions(word, self._suggester.commands(word.text))

        async def keep_menu_updated() -> None:
            await self._fetch_completions(word)
            while self._track_cursor() == word and await self._suggester.wait_for_more_completions():
                await self._fetch_completions(word)

        run_exclusively(self, "completion", keep_menu_updated)

    async def _fetch_completions(self, word: Word, *, wait_for_listing: bool = False) -> None:
        """Fetch the completions for `word`. If the cursor is still on that word afterwards, show them.

        If `wait_for_listing` is set, wait briefly for a list of files that is still loading."""
        if word.text.startswith("/"):
            if not self._has_current_prompts:
                await self._suggester.load_saved_prompts()
                self._has_current_prompts = True
            completions = self._suggester.commands(word.text)
        else:
            is_new = not self._menu_word or self._menu_word.start != word.start
            completions = await self._suggester.mentions(
                word.text, is_new=is_new, wait_for_listing=wait_for_listing
            )
        if self._track_cursor() == word:
            self._show_completions(word, completions)

    def _show_completions(self, word: Word, completions: list[Completion]) -> None:
        self._menu.show(completions, keep_place=word == self._menu_word)
        self._menu_word = word

    def _close_menu(self) -> None:
        self.workers.cancel_group(self, "completion")
        self._menu.close()
        self._menu_word = None
        self._has_current_prompts = False

    def _prepare_for_paste(self) -> None:
        if not self._track_cursor():
            self._mention_tracker.forget()
        self.attachments = self._draft_attachments

    async def _intercept_key(self, event: events.Key) -> bool:
        """Handle a key press that controls completions, attachments or the prompt history.

        Return True if the key press was handled, in which case the prompt box must ignore it.
        """
        key = event.key
        word = self._track_cursor()
        if key == "tab" and not word:
            word_at_cursor = self._word_at_cursor
            if word_at_cursor:
                self._mention_tracker.begin(word_at_cursor.start)
                word = self._track_cursor()
        if key in ("tab", "enter") and word:
            await self._fetch_completions(
                word, wait_for_listing=True
            )  # The key may arrive before the menu has been updated.
        if word and self._menu.entries and self._handle_menu_key(key, word):
            return True
        if key == "backspace" and self.attachments_to_send and not self.prompt.text:
            self.remove_attachment(self.attachments_to_send[-1])
            return True
        if not word and (event.is_printable or key in ("backspace", "delete")):
            self._start_mention(event.character)
        if key in ("up", "down"):
            return await self._step_through_prompts(key)
        return False

    def _start_mention(self, character: str | None) -> None:
        """Check whether a key press begins or edits an `@` mention. If so, remember where the mention starts.

        `character` is what the key types, if anything. An `@` inside Markdown code does not begin a mention.
        """
        if character == "@":
            start = min(self.prompt.selection)
            if not is_in_code(self.prompt.get_text_range((0, 0), start)):
                self._mention_tracker.begin(start)
        elif not (character or "").isspace():
            existing_mentions = (
                attachment.source.mention
                for attachment in self.attachments_to_send
                if attachment.source.mention
            )
            self._mention_tracker.resume_if_known(self._word_at_cursor, existing_mentions)

    def _handle_menu_key(self, key: str, word: Word) -> bool:
        """Handle a key press while the completion menu is open for `word`.

        Return True if the key press was handled, in which case the prompt box must ignore it.
        """
        chosen = self._menu.highlighted_entry
        if key == "escape":
            self._mention_tracker.forget()
            self._close_menu()
        elif chosen and key in ("up", "down"):
            self._menu.move(1 if key == "down" else -1)
        elif chosen and key in ("tab", "enter") and word == self._menu_word:
            return self._accept_completion(chosen, word, key)
        else:
            return False
        return True

    def _accept_completion(self, chosen: Completion, word: Word, key: str) -> bool:
        """Replace `word` with the chosen completion. If the completion names a file, attach that file.

        `key` is the key that the user pressed: "tab" or "enter". Return True if the key needs no more
        handling. Return False if it should also submit the text in the prompt box.
        """

        def replace_word(text: str) -> None:
            self.prompt.replace(text, word.start, word.end, maintain_selection_offset=False)

        if chosen.can_continue and (key == "tab" or not chosen.source):
            replace_word(chosen.text)
            return True
        if chosen.source is None:
            replace_word(chosen.text)
            return key == "tab"
        self._mention_tracker.end()
        self._close_menu()
        should_send = chosen.is_exact_match and key == "enter"
        if not should_send:
            mention = chosen.source.mention if chosen.can_continue else chosen.text
            replace_word(f"{mention} ")
        if self._suggester.can_attach_mentions(self.prompt.text):
            self.add_attachments([DraftAttachment(chosen.source)])
        return not should_send

    # Earlier prompts

    async def _step_through_prompts(self, key: str) -> bool:
        """Show an older prompt from the history for the Up key, or a newer one for the Down key.

        Return False if no prompt was recalled. The key should then move the cursor as usual.
        """
        navigator = self.prompt.navigator
        cursor = self.prompt.cursor_location
        if key == "up":
            is_at_edge = navigator.is_first_wrapped_line(cursor)
            steps = 1
        else:
            is_at_edge = navigator.is_last_wrapped_line(cursor)
            steps = -1
        is_unedited_recall = (
            self._steps_back and self.prompt.value == self._unedited_history[self._steps_back]
        )
        if is_unedited_recall or is_at_edge:
            return await self._recall(steps)
        return False

    async def _recall(self, by: int) -> bool:
        """Show the prompt that is `by` steps further back in the history. Return False if there is none."""
        if not self._history and by > 0:
            self._unedited_history = ["", *await self._load_earlier_prompts()]
            self._history = list(self._unedited_history)
        if not 0 <= self._steps_back + by < len(self._history):
            return False
        self.attachments = self._draft_attachments
        self._history[self._steps_back] = self.prompt.value
        self._steps_back += by
        self.prompt.value = self._history[self._steps_back]
        return True


def _confirmed_sources(attachments: Sequence[DraftAttachment]) -> list[AttachmentSource]:
    return [attachment.source for attachment in attachments if not attachment.is_tentative]
