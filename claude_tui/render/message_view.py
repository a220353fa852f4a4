"""Draws one message: its text, its collapsible parts, its cited sources and its statistics."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from claude_tui.drawing_fallback import with_fallback
from claude_tui.json_values import Block
from claude_tui.model import parts
from claude_tui.model.message import Message
from claude_tui.model.parts import AttachmentPart, CitedSource, OtherPart, TextPart, Thinking, ToolCall
from claude_tui.model.reply_stats import explain_early_end, format_reply_stats
from claude_tui.render.lines import (
    BLANK,
    CursorStop,
    Line,
    Span,
    clip_to_width,
    decoration,
    indent_lines,
    plain_lines,
    safe_spans,
    wrap,
)
from claude_tui.render.pictures import Previews, picture_section
from claude_tui.render.sections import GAP, Section, all_lines, plain_text_sections, sections_from_lines
from claude_tui.text import one_line

if TYPE_CHECKING:  # The Markdown parser is imported with the first reply, not before the first frame.
    from claude_tui.render.streaming_markdown import StreamingDocument

_LIVE_THINKING_ROWS = 3
_LONG_PROMPT_ROWS = 24
_PROMPT_PREVIEW_ROWS = 8
_INDENT = (decoration("  "),)
_PROMPT_BAR = (decoration("▌ ", "user marker"),)


@dataclass(frozen=True)
class Siblings:
    """Which version of a message is shown, as in "2 of 3": `position` is 2 and `count` is 3.

    A message gets another version when the user edits a prompt or retries a reply.
    """

    position: int = 1
    count: int = 1


class MessageView:
    """Converts one message to styled lines, and remembers which of its blocks the user has expanded.

    The lines are grouped into `Section` objects, such as one for each paragraph. These objects are built when
    first needed. They are cached until `invalidate` is called or the width changes.
    """

    def __init__(
        self, message: Message, results: Mapping[str, Block] | None = None, previews: Previews | None = None
    ) -> None:
        self.message = message
        self.results = results or {}  # The results of the local tools that the message called.
        self.siblings = Siblings()
        # The output of a sign-in command, which is shown until the reply begins.
        self.sign_in_output: list[str] = []
        self.expanded_blocks: set[int] = set()  # The indexes of the content blocks that are expanded.
        self.shows_source = False  # If True, show the Markdown source instead of rendering it.
        self.shows_stats = True  # If True, show the reply's statistics in its footer.
        # If True, show only the content. The `ask` command reports everything else on stderr.
        self.content_only = False
        self._previews = previews
        self._documents: dict[int, StreamingDocument] = {}
        self._sections: list[Section] | None = None
        self._width = 0

    @property
    def size(self) -> int:
        """A rough count of the message's characters, used to estimate its height without laying it out."""
        return 150 + sum(len(block.get("text", "")) for block in self.message.content)

    def invalidate(self) -> None:
        """Discard the cached rendering of the message, so that it is built again when next needed."""
        self._sections = None

    def toggle_block(self, fold: int) -> None:
        """Expand or collapse the part of the message at `message.content[fold]`, such as a tool call."""
        self.expanded_blocks ^= {fold}
        self.invalidate()

    def toggle_source(self) -> None:
        """Switch between rendered Markdown and its source text."""
        self.shows_source = not self.shows_source
        self.invalidate()

    def clone(self) -> "MessageView":
        """Return a copy of this view that can be expanded or changed without affecting the screen."""
        duplicate = MessageView(self.message, self.results)
        duplicate.expanded_blocks, duplicate.shows_source = set(self.expanded_blocks), self.shows_source
        duplicate.siblings, duplicate.shows_stats = self.siblings, self.shows_stats
        return duplicate

    def sections(self, width: int) -> list[Section]:
        """Return the message as a list of pieces to display, such as paragraphs, each `width` columns wide.

        The first piece is always a blank line, so the list is never empty. Every piece has at least one line.
        """
        if self._sections is None or width != self._width:
            draw = self._prompt_sections if self.message.role == "user" else self._reply_sections
            body = with_fallback(
                lambda: draw(width), lambda: plain_text_sections(parts.message_as_plain_text(self.message))
            )
            self._sections, self._width = [GAP, *body], width
        return self._sections

    def lines(self, width: int) -> list[Line]:
        return all_lines(self.sections(width), width)

    def _prompt_sections(self, width: int) -> list[Section]:
        message = self.message
        body: list[Section] = []
        for part in parts.parse_message(message).parts:
            if isinstance(part, TextPart):
                body += self._prompt_text_sections(part, width - 3)
            elif isinstance(part, AttachmentPart | OtherPart):
                caption = f"+ {part.summary}"
                if part.index in message.details.get("excluded_blocks", ()):
                    caption += " · excluded"
                body += self._attachment_sections(part, caption, "user")
        notices = [
            line for notice in message.details.get("notices", ()) for line in _warning_lines(notice, width)
        ]
        body_with_bar = [
            section.map_lines(lambda lines: indent_lines(lines, _PROMPT_BAR), 3) for section in body
        ]
        return body_with_bar + sections_from_lines(notices + self._footer_lines([], width))

    def _prompt_text_sections(self, part: TextPart, width: int) -> list[Section]:
        """Lay out the text of a prompt for display in `width` columns.

        A long prompt shows only its first rows, until the user expands it.
        """
        text = part.text.strip("\n")
        if len(text) < 50_000:
            rows = plain_lines(text, width, "user", "user")
            if len(rows) <= _LONG_PROMPT_ROWS:
                return sections_from_lines(rows)
        is_expanded = part.index in self.expanded_blocks
        label = "▾ Show less" if is_expanded else f"▸ Show all {len(text):,} characters"
        toggle_line = Line(
            clip_to_width([decoration(label, "user muted", "fold")], width),
            "",
            "user",
            CursorStop(part.text, fold=part.index),
        )
        if is_expanded:
            return plain_text_sections(text, "user", "user") + sections_from_lines([toggle_line])
        preview = plain_lines(text[: width * _PROMPT_PREVIEW_ROWS], width, "user", "user")
        return sections_from_lines([*preview[:_PROMPT_PREVIEW_ROWS], toggle_line])

    def _attachment_sections(
        self, part: AttachmentPart | OtherPart, caption: str, fill: str = ""
    ) -> list[Section]:
        if isinstance(part, AttachmentPart) and part.picture and not self.content_only:
            return [picture_section(part.picture, caption, self._previews, fill)]
        return plain_text_sections(caption, f"{fill} muted", fill)

    def _reply_sections(self, width: int) -> list[Section]:
        message = self.message
        parsed = parts.parse_message(message, self.results)
        notices = () if self.content_only else message.details.get("notices", ())
        changes = () if self.content_only else message.details.get("changes", ())
        opening = _labeled_lines("» ", one_line(" · ".join(changes), 500), "muted", width) if changes else []
        sections = sections_from_lines(
            opening + [line for notice in notices for line in _warning_lines(notice, width)]
        )
        # True if nothing is shown yet, or if the last part was a collapsed one-line block.
        follows_collapsed = not sections
        for part in parsed.parts:
            is_streaming = message.status == "streaming" and part is parsed.parts[-1]
            if part_sections := self._part_or_source(part, is_streaming, width):
                is_collapsed = not isinstance(part, TextPart) and len(part_sections) == 1
                if sections and not (follows_collapsed and is_collapsed):
                    sections.append(GAP)
                sections += part_sections
                follows_collapsed = is_collapsed
        if message.status == "streaming":
            if self.sign_in_output and not message.content:
                sections += plain_text_sections("\n".join(self.sign_in_output))
            return sections
        closing_lines = _source_lines(parsed.sources, width)
        if not self.content_only:
            closing_lines = self._lines_below_reply(closing_lines, width)
        if sections and closing_lines:
            sections.append(GAP)
        return sections + sections_from_lines(closing_lines)

    def _lines_below_reply(self, sources: list[Line], width: int) -> list[Line]:
        """Return the lines to show below a reply.

        First come `sources`, the lines that list the reply's citations. Next comes an explanation if the
        reply ended early. The reply's statistics come last.
        """
        lines = []
        if end := explain_early_end(self.message):
            sign, style = ("✗ ", "error") if end.is_error else ("■ ", "warning")
            lines += _labeled_lines(sign, end.reason, style, width)
            lines += indent_lines(plain_lines(end.next_step, width - 2, "muted"), _INDENT)
        stats = format_reply_stats(self.message) if self.shows_stats else []
        lines += self._footer_lines(stats, width)
        if sources and lines:
            return [*sources, BLANK, *lines]
        return sources + lines

    def _part_or_source(self, part: parts.Part, is_streaming: bool, width: int) -> list[Section]:
        """Lay out one part of a reply, such as its text or a tool call, for display.

        If that raises an error, lay out the part as plain text instead.
        """

        def show_source() -> list[Section]:
            self._documents.pop(part.index, None)  # The error may have left it half updated.
            return plain_text_sections(parts.part_as_plain_text(part))

        return with_fallback(lambda: self._part_sections(part, is_streaming, width), show_source)

    def _part_sections(self, part: parts.Part, is_streaming: bool, width: int) -> list[Section]:
        match part:
            case TextPart():
                return self._markdown_sections(part.index, part.text, is_streaming)
            case Thinking():
                return self._thinking_sections(part, is_streaming, width)
            case ToolCall():
                return self._tool_call_sections(part, width)
            case OtherPart():
                body = plain_text_sections(part.body, "muted") if part.index in self.expanded_blocks else []
                return self._collapsible_sections(
                    part.summary, CursorStop(part.body, fold=part.index), body, width
                )
            case AttachmentPart():
                return self._attachment_sections(part, f"+ {part.summary}")

    def _markdown_sections(self, index: int, text: str, is_streaming: bool) -> list[Section]:
        if self.shows_source:
            return _code_sections(text.replace("\r\n", "\n"), "markdown", "source")
        if index not in self._documents:
            from claude_tui.render.streaming_markdown import StreamingDocument

            self._documents[index] = StreamingDocument()
        self._documents[index].update(text, final=not is_streaming)
        return self._documents[index].sections

    def _thinking_sections(self, part: Thinking, is_streaming: bool, width: int) -> list[Section]:
        if not part.text.strip():
            return []
        body = []
        if part.index in self.expanded_blocks:
            body = [
                section.map_lines(_mute_unstyled_text)
                for section in self._markdown_sections(part.index, part.text, is_streaming)
            ]
        elif is_streaming:
            last_paragraph = part.text.rstrip().rpartition("\n")[2]
            rows = plain_lines(last_paragraph, width - 2, "muted em")[-_LIVE_THINKING_ROWS:]
            # Keep the height constant, so that the text on screen does not jump.
            body = sections_from_lines(rows + [BLANK] * (_LIVE_THINKING_ROWS - len(rows)))
        seconds = self.message.details.get("thinking_s", 0)
        is_only_thinking_block = sum(block["type"] == "thinking" for block in self.message.content) == 1
        if is_streaming:
            title = "Thinking …"
        elif seconds >= 1 and is_only_thinking_block:
            title = f"Thought for {seconds:.0f} s"
        else:
            title = "Thought"
        return self._collapsible_sections(title, CursorStop(part.text, fold=part.index), body, width)

    def _tool_call_sections(self, call: ToolCall, width: int) -> list[Section]:
        title = call.summary
        body = []
        if call.output is None:
            title += " …" if self.message.status == "streaming" else " · no result"
        if call.index in self.expanded_blocks:
            body = _code_sections(call.input, call.language, call.language)
            if call.output is not None:
                body += plain_text_sections(call.output or "(no output)", "muted")
        if not self.content_only:
            body += [picture_section(picture, picture.name, self._previews) for picture in call.pictures]
        cursor_stop = CursorStop(call.output or call.input, fold=call.index, file_ids=call.file_ids)
        style = "error" if call.failed else "muted"
        return self._collapsible_sections(title, cursor_stop, body, width, style)

    def _collapsible_sections(
        self, title: str, cursor_stop: CursorStop, body: list[Section], width: int, style: str = "muted"
    ) -> list[Section]:
        """Return a block that the user can expand and collapse: a clickable title, then the indented `body`.

        `cursor_stop` identifies the block, and lets the user select it with the keyboard.
        """
        sign = "▾ " if cursor_stop.fold in self.expanded_blocks else "▸ "
        arrow = decoration(sign, "marker", "fold")
        save_button = (decoration("  "), decoration("save", "link", "save")) if cursor_stop.file_ids else ()
        title_width = width - 6 if save_button else width
        spans = clip_to_width([arrow, *safe_spans(title, style, "fold")], title_width) + save_button
        return sections_from_lines([Line(spans, cursor_stop=cursor_stop)]) + [
            section.with_margin(_INDENT) for section in body
        ]

    def _footer_lines(self, details: list[str], width: int) -> list[Line]:
        """Return the lines under a message: its statistics, and arrows that switch between its versions."""
        if self.message.excluded:
            details = [*details, "excluded from later requests"]
        spans = [decoration(" · ".join(details), "muted")] if details else []
        if self.siblings.count > 1:
            if spans:
                spans.append(decoration(" · ", "muted"))
            position = f"\xa0{self.siblings.position}/{self.siblings.count}\xa0"
            spans += [
                decoration("‹", "marker", "previous"),
                decoration(position, "muted"),
                decoration("›", "marker", "next"),
            ]
        return [line._replace(separator="") for line in wrap(spans, width)] if spans else []


def _warning_lines(notice: str, width: int) -> list[Line]:
    return _labeled_lines("! ", notice, "warning", width)


def _labeled_lines(label: str, text: str, style: str, width: int) -> list[Line]:
    return indent_lines(plain_lines(text, width - 2, style), (decoration(label, style),), _INDENT)


def _mute_unstyled_text(lines: list[Line]) -> list[Line]:
    return [
        line._replace(
            spans=tuple(span if span.style else span._replace(style="muted") for span in line.spans)
        )
        for line in lines
    ]


def _code_sections(text: str, language: str, label: str) -> list[Section]:
    from claude_tui.render.code_block import code_sections

    return code_sections(text, language, label)


def _source_lines(sources: list[CitedSource], width: int) -> list[Line]:
    lines = []
    for source in sources:
        label = f"[{source.number}] "
        spans = [*safe_spans(source.title, "muted")] if source.title != source.url else []
        if spans and source.url:
            spans.append(Span(" "))
        spans += [*safe_spans(source.url, "link", f"link:{source.url}")]
        lines += indent_lines(
            wrap(spans, width - len(label)), (Span(label, "marker"),), (decoration(" " * len(label)),)
        )
    return lines
