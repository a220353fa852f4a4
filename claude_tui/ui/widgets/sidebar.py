"""The sidebar that lists recent sessions, grouped by day."""

import datetime
from collections.abc import Collection, Sequence
from itertools import groupby
from pathlib import Path

from textual.strip import Strip
from textual.widgets import OptionList
from textual.widgets.option_list import Option

from claude_tui.model.session import Session
from claude_tui.render.lines import Span
from claude_tui.text import one_line
from claude_tui.ui.textual_theme import palette_of
from claude_tui.ui.widgets.line_canvas import rich_text


def group_heading(session: Session) -> str:
    """Return the heading to list a session under, such as "Pinned", "Today" or "Past week"."""
    days = (datetime.date.today() - datetime.date.fromtimestamp(session.updated_at)).days
    if session.pinned:
        return "Pinned"
    if days < 1:
        return "Today"
    if days < 2:
        return "Yesterday"
    if days < 8:
        return "Past week"
    return "Earlier"


class Sidebar(OptionList):
    """A list of recent sessions, from which the user can open one."""

    def __init__(self) -> None:
        super().__init__(markup=False)
        self._last_shown: object = None

    def render_line(self, y: int) -> Strip:
        """Return row `y` of the sidebar, ready to draw."""
        if self.scroll_offset.y + y >= self.option_count:  # Each option is one row.
            # Skip the base class for a blank row, because it does a slow style lookup for each one.
            return Strip.blank(self.size.width, self.visual_style.rich_style)
        return super().render_line(y)

    def show(
        self, recent: Sequence[Session], current_id: str, busy_ids: Collection[str], project: Path | None
    ) -> None:
        """List the `recent` sessions, under the name of `project` if they all belong to one.

        One symbol marks the current session. Another marks the sessions in `busy_ids`, which have a reply in
        progress."""
        rows: list[tuple[str | None, tuple[Span, ...]]] = []
        if project:
            rows.append((None, (Span(f" Project: {one_line(project.name, 60)}", "marker strong"),)))
        for name, sessions in groupby(recent, group_heading):
            if rows:
                rows.append((None, ()))
            rows.append((None, (Span(f" {name}", "muted strong"),)))
            for session in sessions:
                if session.id == current_id:
                    sign, style = "▌", "strong"
                elif session.id in busy_ids:
                    sign, style = "•", ""
                else:
                    sign, style = " ", ""
                title = Span(one_line(session.title or "Untitled", 60), style)
                rows.append((session.id, (Span(sign, "marker"), title)))
        if not recent:
            rows.append((None, (Span(" No chats yet", "muted"),)))
        palette = palette_of(self)
        if self._last_shown != (rows, palette):
            self._last_shown = (rows, palette)
            self.set_options(Option(rich_text(spans, palette), id_, disabled=not id_) for id_, spans in rows)
            self.highlighted = next((number for number, row in enumerate(rows) if row[0] == current_id), None)
