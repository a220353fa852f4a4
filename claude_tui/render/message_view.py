"""One message as lines: its text, the parts that fold, its sources and its figures."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from claude_tui.drawing_fallback import with_fallback
from claude_tui.json_values import Block
from claude_tui.model import parts
from claude_tui.model.message import Message
from claude_tui.model.parts import AttachmentPart, CitedSource, OtherPart, TextPart, Thinking, ToolCall
from claude_tui.model.reply_stats import ending, figures
from claude_tui.render.lines import (
    BLANK,
    CursorStop,
    Line,
    Span,
    clipped,
    decor,
    indented,
    plain,
    safe_spans,
    wrap,
)
from claude_tui.render.pictures import Previews, picture_section
from claude_tui.render.sections import GAP, Section, all_lines, plain_text, ready

if TYPE_CHECKING:  # the parser loads with the first reply, not before the first frame
    from claude_tui.render.streaming_markdown import StreamingDocument

_LIVE_THINKING_ROWS = 3
_LONG_PROMPT_ROWS = 24
_PROMPT_PREVIEW_ROWS = 8
_INSET = (decor("  "),)
_PROMPT_BAR = (decor("▌ ", "user marker"),)


@dataclass(frozen=True)
class Siblings:
    position: int = 1
    count: int = 1


class MessageView:
    """Finds its sections on first sight, and again only after `invalidate` or at another width."""

    def __init__(
        self, message: Message, results: Mapping[str, Block] | None = None, previews: Previews | None = None
    ) -> None:
        self.message = message
        self.results = results or {}  # of the local tools that it called
        self.siblings = Siblings()
        self.passing_notes: list[str] = []  # a sign-in command's output, shown until the reply begins
        self.unfolded: set[int] = set()
        self.as_source = False
        self.with_figures = True
        self.bare = False  # only the content, for `ask`, which reports the rest on stderr
        self._previews = previews
        self._documents: dict[int, StreamingDocument] = {}
        self._sections: list[Section] | None = None
        self._width = 0

    @property
    def size(self) -> int:
        """A rough measure of its height, without laying it out."""
        return 150 + sum(len(block.get("text", "")) for block in self.message.content)

    def invalidate(self) -> None:
        self._sections = None

    def toggle(self, fold: int) -> None:
        self.unfolded ^= {fold}
        self.invalidate()

    def toggle_source(self) -> None:
        self.as_source = not self.as_source
        self.invalidate()

    def twin(self) -> "MessageView":
        """One to unfold or change without touching what is on screen."""
        twin = MessageView(self.message, self.results)
        twin.unfolded, twin.as_source = set(self.unfolded), self.as_source
        twin.siblings, twin.with_figures = self.siblings, self.with_figures
        return twin

    def sections(self, width: int) -> list[Section]:
        """Never empty: a blank line comes first. Nor is any section."""
        if self._sections is None or width != self._width:
            draw = self._prompt if self.message.role == "user" else self._reply
            body = with_fallback(
                lambda: draw(width), lambda: plain_text(parts.source_of_message(self.message))
            )
            self._sections, self._width = [GAP, *body], width
        return self._sections

    def lines(self, width: int) -> list[Line]:
        return all_lines(self.sections(width), width)

    def _prompt(self, width: int) -> list[Section]:
        message = self.message
        body: list[Section] = []
        for part in parts.read(message).parts:
            if isinstance(part, TextPart):
                body += self._prompt_text(part, width - 3)
            elif isinstance(part, AttachmentPart | OtherPart):
                out = part.index in message.details.get("excluded_blocks", ())
                body += self._attached(part, f"+ {part.summary}{' · left out' if out else ''}", "user")
        notices = [line for notice in message.details.get("notices", ()) for line in _warning(notice, width)]
        barred = [each.changed(lambda lines: indented(lines, _PROMPT_BAR), 3) for each in body]
        return barred + ready(notices + self._footer([], width))

    def _prompt_text(self, part: TextPart, width: int) -> list[Section]:
        text = part.text.strip("\n")
        if len(text) < 50_000 and len(rows := plain(text, width, "user", "user")) <= _LONG_PROMPT_ROWS:
            return ready(rows)
        unfolded = part.index in self.unfolded
        label = "▾ Show less" if unfolded else f"▸ Show all {len(text):,} characters"
        fold = Line(
            clipped([decor(label, "user muted", "fold")], width),
            "",
            "user",
            CursorStop(part.text, fold=part.index),
        )
        if unfolded:
            return plain_text(text, "user", "user") + ready([fold])
        return ready(
            [*plain(text[: width * _PROMPT_PREVIEW_ROWS], width, "user", "user")[:_PROMPT_PREVIEW_ROWS], fold]
        )

    def _attached(self, part: AttachmentPart | OtherPart, caption: str, fill: str = "") -> list[Section]:
        if isinstance(part, AttachmentPart) and part.picture and not self.bare:
            return [picture_section(part.picture, caption, self._previews, fill)]
        return plain_text(caption, f"{fill} muted", fill)

    def _reply(self, width: int) -> list[Section]:
        message = self.message
        reading = parts.read(message, self.results)
        notices = () if self.bare else message.details.get("notices", ())
        sections = ready([line for notice in notices for line in _warning(notice, width)])
        compact = not sections  # whether the last thing shown was a one-line fold, or nothing
        for part in reading.parts:
            arriving = message.status == "streaming" and part is reading.parts[-1]
            if shows := self._part_or_source(part, arriving, width):
                folded = not isinstance(part, TextPart) and len(shows) == 1
                if sections and not (compact and folded):
                    sections.append(GAP)
                sections += shows
                compact = folded
        if message.status == "streaming":
            waiting = self.passing_notes and not message.content
            return sections + (plain_text("\n".join(self.passing_notes)) if waiting else [])
        closing = _sources(reading.sources, width)
        if not self.bare:
            closing = self._with_ending(closing, width)
        return [*sections, GAP, *ready(closing)] if sections and closing else sections + ready(closing)

    def _with_ending(self, sources: list[Line], width: int) -> list[Line]:
        lines = []
        if end := ending(self.message):
            sign, style = ("✗ ", "error") if end.is_error else ("■ ", "warning")
            lines += _labelled(sign, end.what, style, width)
            lines += indented(plain(end.next_step, width - 2, "muted"), _INSET)
        lines += self._footer(figures(self.message) if self.with_figures else [], width)
        return [*sources, BLANK, *lines] if sources and lines else sources + lines

    def _part_or_source(self, part: parts.Part, arriving: bool, width: int) -> list[Section]:
        def show_source() -> list[Section]:
            self._documents.pop(part.index, None)  # The error may have left it half updated.
            return plain_text(parts.source_of(part))

        return with_fallback(lambda: self._part(part, arriving, width), show_source)

    def _part(self, part: parts.Part, arriving: bool, width: int) -> list[Section]:
        match part:
            case TextPart():
                return self._markdown(part.index, part.text, arriving)
            case Thinking():
                return self._thinking(part, arriving, width)
            case ToolCall():
                return self._tool_call(part, width)
            case OtherPart():
                body = plain_text(part.body, "muted") if part.index in self.unfolded else []
                return self._fold(part.summary, CursorStop(part.body, fold=part.index), body, width)
            case AttachmentPart():
                return self._attached(part, f"+ {part.summary}")

    def _markdown(self, index: int, text: str, arriving: bool) -> list[Section]:
        if self.as_source:
            return _code(text.replace("\r\n", "\n"), "markdown", "source")
        if index not in self._documents:
            from claude_tui.render.streaming_markdown import StreamingDocument

            self._documents[index] = StreamingDocument()
        self._documents[index].update(text, final=not arriving)
        return self._documents[index].sections

    def _thinking(self, part: Thinking, arriving: bool, width: int) -> list[Section]:
        if not part.text.strip():
            return []
        body = []
        if part.index in self.unfolded:
            body = [each.changed(_muted) for each in self._markdown(part.index, part.text, arriving)]
        elif arriving:
            last_paragraph = part.text.rstrip().rpartition("\n")[2]
            rows = plain(last_paragraph, width - 2, "muted em")[-_LIVE_THINKING_ROWS:]
            body = ready(rows + [BLANK] * (_LIVE_THINKING_ROWS - len(rows)))  # steady, so that nothing jumps
        seconds = self.message.details.get("thinking_s", 0)
        only_one = sum(block["type"] == "thinking" for block in self.message.content) == 1
        title = (
            "Thinking …"
            if arriving
            else f"Thought for {seconds:.0f} s"
            if seconds >= 1 and only_one
            else "Thought"
        )
        return self._fold(title, CursorStop(part.text, fold=part.index), body, width)

    def _tool_call(self, call: ToolCall, width: int) -> list[Section]:
        title, body = call.summary, []
        if call.output is None:
            title += " …" if self.message.status == "streaming" else " · no result"
        if call.index in self.unfolded:
            body = _code(call.input, call.language, call.language)
            body += plain_text(call.output or "(no output)", "muted") if call.output is not None else []
        if not self.bare:
            body += [picture_section(each, each.name, self._previews) for each in call.pictures]
        mark = CursorStop(call.output or call.input, fold=call.index, file_ids=call.file_ids)
        return self._fold(title, mark, body, width, "error" if call.failed else "muted")

    def _fold(
        self, title: str, mark: CursorStop, body: list[Section], width: int, style: str = "muted"
    ) -> list[Section]:
        arrow = decor("▾ " if mark.fold in self.unfolded else "▸ ", "marker", "fold")
        save = (decor("  "), decor("save", "link", "save")) if mark.file_ids else ()
        spans = clipped([arrow, *safe_spans(title, style, "fold")], width - 6 * bool(save)) + save
        return ready([Line(spans, mark=mark)]) + [each.behind(_INSET) for each in body]

    def _footer(self, said: list[str], width: int) -> list[Line]:
        said = [*said, *(["left out of later requests"] if self.message.excluded else [])]
        spans = [decor(" · ".join(said), "muted")] if said else []
        if self.siblings.count > 1:
            spans += [decor(" · ", "muted")] if spans else []
            position = f"\xa0{self.siblings.position}/{self.siblings.count}\xa0"
            spans += [
                decor("‹", "marker", "previous"),
                decor(position, "muted"),
                decor("›", "marker", "next"),
            ]
        return [line._replace(joint="") for line in wrap(spans, width)] if spans else []


def _warning(notice: str, width: int) -> list[Line]:
    return _labelled("! ", notice, "warning", width)


def _labelled(label: str, text: str, style: str, width: int) -> list[Line]:
    return indented(plain(text, width - 2, style), (decor(label, style),), _INSET)


def _muted(lines: list[Line]) -> list[Line]:
    return [
        line._replace(
            spans=tuple(span if span.style else span._replace(style="muted") for span in line.spans)
        )
        for line in lines
    ]


def _code(text: str, language: str, label: str) -> list[Section]:
    from claude_tui.render.code_block import code_sections

    return code_sections(text, language, label)


def _sources(sources: list[CitedSource], width: int) -> list[Line]:
    lines = []
    for source in sources:
        label = f"[{source.number}] "
        spans = [*safe_spans(source.title, "muted")] if source.title != source.url else []
        if spans and source.url:
            spans.append(Span(" "))
        spans += [*safe_spans(source.url, "link", f"link:{source.url}")]
        lines += indented(
            wrap(spans, width - len(label)), (Span(label, "marker"),), (decor(" " * len(label)),)
        )
    return lines
