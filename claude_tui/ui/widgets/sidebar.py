"""Recent sessions, grouped by day."""

import datetime
from collections.abc import Collection, Sequence
from itertools import groupby

from textual.widgets import OptionList
from textual.widgets.option_list import Option

from claude_tui.model.session import Session
from claude_tui.render.lines import Span
from claude_tui.text import one_line
from claude_tui.ui.textual_theme import palette_of
from claude_tui.ui.widgets.line_canvas import rich_text


def period(session: Session) -> str:
    days = (datetime.date.today() - datetime.date.fromtimestamp(session.updated_at)).days
    if session.pinned:
        return "Pinned"
    return "Today" if days < 1 else "Yesterday" if days < 2 else "Past week" if days < 8 else "Earlier"


class Sidebar(OptionList):
    def __init__(self) -> None:
        super().__init__(markup=False)
        self._listed: object = None

    def show(self, recent: Sequence[Session], current_id: str, busy_ids: Collection[str]) -> None:
        rows: list[tuple[str | None, tuple[Span, ...]]] = []
        for name, sessions in groupby(recent, period):
            if rows:
                rows.append((None, ()))
            rows.append((None, (Span(f" {name}", "muted strong"),)))
            for session in sessions:
                is_current = session.id == current_id
                sign = "▌" if is_current else "•" if session.id in busy_ids else " "
                title = Span(one_line(session.title or "Untitled", 60), "strong" if is_current else "")
                rows.append((session.id, (Span(sign, "marker"), title)))
        rows, palette = rows or [(None, (Span(" No sessions yet", "muted"),))], palette_of(self)
        if self._listed != (rows, palette):
            self._listed = (rows, palette)
            self.set_options(Option(rich_text(spans, palette), id_, disabled=not id_) for id_, spans in rows)
            self.highlighted = next((number for number, row in enumerate(rows) if row[0] == current_id), None)
