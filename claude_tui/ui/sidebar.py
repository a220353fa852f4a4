"""Recent sessions, grouped by day."""

import datetime
from itertools import groupby

from textual.widgets import OptionList
from textual.widgets.option_list import Option

from claude_tui.render.lines import Span
from claude_tui.sessions.messages import Session
from claude_tui.text import one_line
from claude_tui.ui.canvas import app_of, rich_text

_AT_LEAST = 20


def period(session: Session) -> str:
    days = (datetime.date.today() - datetime.date.fromtimestamp(session.updated_at)).days
    if session.pinned:
        return "Pinned"
    return "Today" if days < 1 else "Yesterday" if days < 2 else "Past week" if days < 8 else "Earlier"


class Sidebar(OptionList):
    def __init__(self) -> None:
        super().__init__(markup=False)
        self._listed: object = None

    def reload(self, current_id: str) -> None:
        app = app_of(self)
        rows: list[tuple[str | None, tuple[Span, ...]]] = []
        fitting = max(_AT_LEAST, app.size.height - 8)  # beside the headings; the browser has the rest
        recent = app.workspace.store.sessions(limit=fitting) if app.workspace.has_history else []
        for name, sessions in groupby(recent, period):
            rows += [(None, ())] * bool(rows) + [(None, (Span(f" {name}", "muted strong"),))]
            for session in sessions:
                sign = (
                    "▌" if session.id == current_id else "•" if session.id in app.busy_conversations else " "
                )
                title = Span(one_line(session.title or "Untitled", 60), "strong" * (session.id == current_id))
                rows.append((session.id, (Span(sign, "marker"), title)))
        rows = rows or [(None, (Span(" No sessions yet", "muted"),))]
        if self._listed != (rows, app.palette):
            self._listed = (rows, app.palette)
            self.set_options(
                Option(rich_text(spans, app.palette), id_, disabled=not id_) for id_, spans in rows
            )
            self.highlighted = next((number for number, row in enumerate(rows) if row[0] == current_id), None)
