"""One message as lines: its text, the parts that fold, its sources and its figures."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from claude_tui.json_values import Block
from claude_tui.render.lines import BLANK, Line, Mark, Span, clipped, decor, indented, plain, shown, wrap
from claude_tui.sessions import parts
from claude_tui.sessions.figures import ending, figures
from claude_tui.sessions.messages import Message
from claude_tui.sessions.parts import Attached, Other, Passage, Source, Thinking, ToolCall

if TYPE_CHECKING:  # the parser loads with the first reply, not before the first frame
    from claude_tui.render.markdown import Document

_LIVE_THINKING_ROWS = 3
_LONG_PROMPT_ROWS = 24
_PROMPT_PREVIEW_ROWS = 8
_INSET = (decor("  "),)


@dataclass(frozen=True)
class Siblings:
    position: int = 1
    count: int = 1


class MessageView:
    """Lays its message out on first sight, and again only after `invalidate` or at another width."""

    def __init__(self, message: Message, results: Mapping[str, Block] | None = None) -> None:
        self.message = message
        self.results = results or {}  # of the local tools that it called
        self.siblings = Siblings()
        self.passing_notes: list[str] = []  # a sign-in command's output, shown until the reply begins
        self.unfolded: set[int] = set()
        self.with_figures = True
        self.bare = False  # only the content, for `ask`, which reports the rest on stderr
        self._documents: dict[int, Document] = {}
        self._lines: list[Line] | None = None
        self._width = 0

    @property
    def size(self) -> int:
        """A rough measure of its height, without laying it out."""
        return 150 + sum(len(block.get("text", "")) for block in self.message.content)

    def invalidate(self) -> None:
        self._lines = None

    def toggle(self, fold: int) -> None:
        self.unfolded ^= {fold}
        self.invalidate()

    def lines(self, width: int) -> list[Line]:
        """Never empty: a blank line comes first."""
        if self._lines is None or width != self._width:
            body = self._prompt(width) if self.message.role == "user" else self._reply(width)
            self._lines, self._width = [BLANK, *body], width
        return self._lines

    def _prompt(self, width: int) -> list[Line]:
        message = self.message
        lines: list[Line] = []
        for part in parts.read(message).parts:
            if isinstance(part, Passage):
                lines += self._prompt_text(part, width - 3)
            elif isinstance(part, Attached | Other):
                out = part.index in message.details.get("excluded_blocks", ())
                lines += plain(
                    f"+ {part.summary}{' · left out' if out else ''}", width - 3, "user muted", "user"
                )
        lines = indented(lines, (decor("▌ ", "user marker"),))
        for notice in message.details.get("notices", ()):
            lines += _labelled("! ", notice, "warning", width)
        return lines + self._footer([], width)

    def _prompt_text(self, part: Passage, width: int) -> list[Line]:
        text = part.text.strip("\n")
        if len(text) < 50_000 and len(rows := plain(text, width, "user", "user")) <= _LONG_PROMPT_ROWS:
            return rows
        unfolded = part.index in self.unfolded
        rows = plain(text if unfolded else text[: width * _PROMPT_PREVIEW_ROWS], width, "user", "user")
        label = "▾ Show less" if unfolded else f"▸ Show all {len(text):,} characters"
        fold = Line(
            clipped([decor(label, "user muted", "fold")], width), "", "user", Mark(part.text, fold=part.index)
        )
        return [*rows[: None if unfolded else _PROMPT_PREVIEW_ROWS], fold]

    def _reply(self, width: int) -> list[Line]:
        message = self.message
        reading = parts.read(message, self.results)
        lines: list[Line] = []
        for notice in () if self.bare else message.details.get("notices", ()):
            lines += _labelled("! ", notice, "warning", width)
        compact = not lines  # whether the last thing shown was a one-line fold, or nothing
        for part in reading.parts:
            arriving = message.status == "streaming" and part is reading.parts[-1]
            shows = self._part(part, arriving, width)
            if shows:
                folded = not isinstance(part, Passage) and len(shows) == 1
                if lines and not (compact and folded):
                    lines.append(BLANK)
                lines += shows
                compact = folded
        if message.status == "streaming":
            if self.passing_notes and not message.content:
                lines += plain("\n".join(self.passing_notes), width)
            return lines
        closing = _sources(reading.sources, width)
        if self.bare:
            return _a_row_apart(lines, closing)
        if end := ending(message):
            if closing:
                closing.append(BLANK)
            closing += _labelled(
                "✗ " if end.is_error else "■ ", end.what, "error" if end.is_error else "warning", width
            )
            closing += indented(plain(end.next_step, width - 2, "muted"), _INSET)
        if footer := self._footer(figures(message) if self.with_figures else [], width):
            closing = closing + footer if end else _a_row_apart(closing, footer)
        return _a_row_apart(lines, closing)

    def _part(self, part: parts.Part, arriving: bool, width: int) -> list[Line]:
        unfolded = part.index in self.unfolded
        match part:
            case Passage():
                return self._markdown(part.index, part.text, arriving, width)
            case Thinking():
                return self._thinking(part, arriving, width)
            case ToolCall():
                waiting = (
                    ""
                    if part.output is not None
                    else " …"
                    if self.message.status == "streaming"
                    else " · no result"
                )
                mark = Mark(part.output or part.input, fold=part.index, file_ids=part.file_ids)
                body = _tool_body(part, width - 2) if unfolded else []
                return self._fold(
                    part.summary + waiting, mark, body, width, "error" if part.failed else "muted"
                )
            case Other():
                body = plain(part.body, width - 2, "muted") if unfolded else []
                return self._fold(part.summary, Mark(part.body, fold=part.index), body, width)
            case Attached():
                return plain(f"+ {part.summary}", width, "muted")

    def _markdown(self, index: int, text: str, arriving: bool, width: int) -> list[Line]:
        if index not in self._documents:
            from claude_tui.render.markdown import Document

            self._documents[index] = Document()
        self._documents[index].update(text, final=not arriving)
        return self._documents[index].lines(width)

    def _thinking(self, part: Thinking, arriving: bool, width: int) -> list[Line]:
        if not part.text.strip():
            return []
        body = []
        if part.index in self.unfolded:
            body = [_muted(line) for line in self._markdown(part.index, part.text, arriving, width - 2)]
        elif arriving:
            last_paragraph = part.text.rstrip().rpartition("\n")[2]
            body = plain(last_paragraph, width - 2, "muted em")[-_LIVE_THINKING_ROWS:]
            body += [BLANK] * (_LIVE_THINKING_ROWS - len(body))  # a steady height, so that nothing jumps
        seconds = self.message.details.get("thinking_s", 0)
        only_one = sum(block["type"] == "thinking" for block in self.message.content) == 1
        title = (
            "Thinking …"
            if arriving
            else f"Thought for {seconds:.0f} s"
            if seconds >= 1 and only_one
            else "Thought"
        )
        return self._fold(title, Mark(part.text, fold=part.index), body, width)

    def _fold(self, title: str, mark: Mark, body: list[Line], width: int, style: str = "muted") -> list[Line]:
        arrow = decor("▾ " if mark.fold in self.unfolded else "▸ ", "marker", "fold")
        save = (decor("  "), decor("save", "link", "save")) if mark.file_ids else ()
        spans = clipped([arrow, *shown(title, style, "fold")], width - 6 * bool(save)) + save
        return [Line(spans, mark=mark), *indented(body, _INSET)]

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


def _labelled(label: str, text: str, style: str, width: int) -> list[Line]:
    return indented(plain(text, width - 2, style), (decor(label, style),), _INSET)


def _muted(line: Line) -> Line:
    return line._replace(
        spans=tuple(span if span.style else span._replace(style="muted") for span in line.spans)
    )


def _tool_body(call: ToolCall, width: int) -> list[Line]:
    from claude_tui.render.layout import code_block

    result = plain(call.output or "(no output)", width, "muted") if call.output is not None else []
    return code_block(call.input, call.language, width) + result


def _a_row_apart(above: list[Line], below: list[Line]) -> list[Line]:
    return [*above, BLANK, *below] if above and below else above + below


def _sources(sources: list[Source], width: int) -> list[Line]:
    lines = []
    for source in sources:
        label = f"[{source.number}] "
        spans = [*shown(source.title, "muted")] if source.title != source.url else []
        if spans and source.url:
            spans.append(Span(" "))
        spans += [*shown(source.url, "link", f"link:{source.url}")]
        lines += indented(
            wrap(spans, width - len(label)), (Span(label, "marker"),), (decor(" " * len(label)),)
        )
    return lines
