"""The prompt with what surrounds it: completions, attachments and earlier prompts."""

from collections.abc import Awaitable, Callable, Sequence

from textual.app import ComposeResult
from textual.containers import Vertical
from textual.content import Content

from claude_tui.render.lines import Line, Span, clipped, shown
from claude_tui.sessions.messages import Attachment, Message
from claude_tui.sessions.parts import describe_attachment
from claude_tui.store.drafts import Draft
from claude_tui.text import one_line
from claude_tui.threads import in_thread
from claude_tui.ui.actions import Keymap, Scope
from claude_tui.ui.keyboard import KeyClock
from claude_tui.ui.tasks import replace_work
from claude_tui.ui.widgets import completion
from claude_tui.ui.widgets.canvas import Bar
from claude_tui.ui.widgets.completion import Completion
from claude_tui.ui.widgets.prompt import Prompt

_ATTACHMENT_ROWS = 4


class Composer(Vertical):
    def __init__(
        self,
        keymap: Keymap,
        scope: Scope,
        clock: KeyClock,
        earlier_prompts: Callable[[], Awaitable[list[str]]],
    ) -> None:
        super().__init__()
        self.prompt = Prompt(keymap, clock, self._take_key)
        self.attachments: list[Attachment] = []
        self.editing: Message | None = None  # the earlier prompt that the draft will stand beside
        self._set_aside: tuple[str, list[Attachment]] = ("", [])
        self._keymap, self._scope, self._earlier_prompts = keymap, scope, earlier_prompts
        self._offered_for: tuple[str, str] | None = None
        self._completions: list[Completion] = []
        self._chosen = 0
        self._earlier: list[str] = []  # the draft, then earlier prompts, while the user steps through them
        self._recalled: list[str] = []  # the same, before any change
        self._steps_back = 0
        self.unread_paths: list[str] = []  # a saved draft's attachments, until they are read again
        self._menu = Bar(self._menu_lines)
        self._chips = Bar(self._attachment_lines)

    def compose(self) -> ComposeResult:
        yield self._menu
        yield self._chips
        yield self.prompt

    def on_mount(self) -> None:
        self._menu.set_rows(0)
        self._chips.set_rows(0)

    @property
    def draft(self) -> Draft:
        """Everything typed and not sent, including what an edit or a recalled prompt has displaced."""
        typed = self.prompt.value
        if self._steps_back:
            changed = typed if typed != self._recalled[self._steps_back] else ""
            typed = "\n\n".join(filter(None, [self._earlier[0], changed]))
        text, attachments = self._set_aside if self.editing else (typed, self.attachments)
        paths = [*self.unread_paths, *(each.source for each in attachments if each.source)]
        return Draft(text, paths, self.editing.id, typed) if self.editing else Draft(text, paths)

    def load(self, text: str = "", attachments: Sequence[Attachment] = ()) -> None:
        self.editing, self._set_aside, self._steps_back = None, ("", []), 0
        self._earlier = []
        self.prompt.border_title = None
        self.prompt.value = text
        self.prompt.history.clear()
        self.set_attachments(attachments)

    def start_over(self) -> None:
        """Back to an empty draft, or to the one that an edit or a recalled prompt displaced."""
        self.load(*((self._earlier[0], []) if self._steps_back and not self.editing else self._set_aside))

    def edit(self, prompt: Message, attachments: Sequence[Attachment]) -> None:
        displaced = self._set_aside if self.editing else (self.prompt.value, self.attachments)
        self.load(prompt.text, attachments)
        self.editing, self._set_aside = prompt, displaced
        self.prompt.border_title = Content("Editing an earlier prompt · Esc cancels")
        self.prompt.focus()

    def set_attachments(self, attachments: Sequence[Attachment]) -> None:
        self.attachments = list(attachments)
        self._chips.set_rows(min(len(attachments), _ATTACHMENT_ROWS))
        self.post_message(self.prompt.Changed(self.prompt))

    def add_to_draft(self, attachments: Sequence[Attachment]) -> None:
        if self.editing:
            self._set_aside[1].extend(attachments)
        else:
            self.set_attachments([*self.attachments, *attachments])

    def on_text_area_changed(self) -> None:
        self._fit()
        if completion.is_in_a_mention(self._before_cursor):
            replace_work(self, "completion", self._complete)
        else:
            self._offer(self._commands_matching())

    @property
    def _before_cursor(self) -> str:
        row, column = self.prompt.cursor_location
        return self.prompt.document[row][:column]

    @property
    def _typed(self) -> tuple[str, str]:
        return self.prompt.text, self._before_cursor

    def _commands_matching(self) -> list[Completion]:
        return (
            []
            if self._steps_back
            else completion.commands(self.prompt.text, self._keymap.available(self._scope))
        )

    async def _complete(self) -> None:
        """Bring the menu up to date with what is typed."""
        _, before = typed = self._typed
        if typed == self._offered_for:
            return
        found = self._commands_matching()
        if completion.is_in_a_mention(before) and not self._steps_back:
            found = await in_thread(lambda: completion.paths(before))
        if typed == self._typed and typed != self._offered_for:
            self._offer(found)

    def on_resize(self) -> None:
        self._fit()

    def _fit(self) -> None:
        """Set only when it changes: `height: auto` would lay the screen out again for every key."""
        rows = max(1, min(self.prompt.wrapped_document.height, self.screen.size.height // 2 - 2)) + 2
        if self.prompt.styles.height is None or self.prompt.styles.height.value != rows:
            self.prompt.styles.height = rows

    def _offer(self, completions: list[Completion]) -> None:
        self._offered_for = self._typed
        if completions or self._completions:
            self._completions, self._chosen = completions, 0
            self._menu.set_rows(min(len(completions), completion.MOST, max(1, self.screen.size.height // 3)))

    async def _take_key(self, key: str) -> bool:
        if key in ("tab", "enter"):
            await self._complete()  # keys can outrun the menu
        if self._completions and self._completion_key(key):
            return True
        if key == "backspace" and self.attachments and not self.prompt.text:
            self.set_attachments(self.attachments[:-1])
            return True
        if key not in ("up", "down"):
            return False
        navigator, at = self.prompt.navigator, self.prompt.cursor_location
        at_edge = navigator.is_first_wrapped_line(at) if key == "up" else navigator.is_last_wrapped_line(at)
        untouched = self._steps_back and self.prompt.value == self._recalled[self._steps_back]
        return bool(untouched or at_edge) and await self._recall(1 if key == "up" else -1)

    def _completion_key(self, key: str) -> bool:
        chosen = self._completions[self._chosen]
        row, column = self.prompt.cursor_location
        if key in ("up", "down"):
            self._chosen = (self._chosen + (1 if key == "down" else -1)) % len(self._completions)
            self._menu.paint()
        elif key == "escape":
            self._offer([])
        elif key in ("tab", "enter"):
            is_command = chosen.text.startswith("/")
            complete = self._before_cursor[chosen.start :] == chosen.text.strip()
            self.prompt.replace(
                chosen.text, (row, chosen.start), (row, column), maintain_selection_offset=False
            )
            return key == "tab" or not (is_command or complete)
        else:
            return False
        return True

    async def _recall(self, by: int) -> bool:
        if not self._earlier and by > 0:
            self._recalled = ["", *await self._earlier_prompts()]
            self._earlier = list(self._recalled)
        if not 0 <= self._steps_back + by < len(self._earlier):
            return False
        self._earlier[self._steps_back] = self.prompt.value
        self._steps_back += by
        self.prompt.value = self._earlier[self._steps_back]
        return True

    def _menu_lines(self, width: int) -> list[Line]:
        first = max(0, self._chosen - self._menu.outer_size.height + 1)
        column = max((len(each.label) for each in self._completions), default=0) + 2
        lines = []
        for number, each in enumerate(self._completions[first:], first):
            chosen = number == self._chosen
            label = shown(one_line(each.label).ljust(column), "marker strong" if chosen else "")
            spans = [Span("› " if chosen else "  ", "marker"), *label, Span(each.detail, "muted")]
            lines.append(Line(clipped(spans, width), fill="user" if chosen else "bar"))
        return lines

    def _attachment_lines(self, width: int) -> list[Line]:
        labels = [
            describe_attachment({"name": a.name, "size": len(a.data)} | a.facts) for a in self.attachments
        ]
        if len(labels) > _ATTACHMENT_ROWS:
            labels[: 1 - _ATTACHMENT_ROWS] = [f"{len(labels) - _ATTACHMENT_ROWS + 1} more files"]
        return [Line(clipped([Span("  + ", "marker"), *shown(label, "muted")], width)) for label in labels]
