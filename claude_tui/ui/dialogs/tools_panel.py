"""The panel of tools: a switch each, and for an MCP server its state, its tools and its last error."""

from collections.abc import Mapping, Sequence

from textual.app import ComposeResult
from textual.containers import VerticalScroll

from claude_tui.chat import mcp_prompts
from claude_tui.text import one_line
from claude_tui.tools.mcp.server_status import ServerStatus
from claude_tui.tools.registry import CUSTOM_SKILL, ToolRegistry
from claude_tui.tools.tool_protocol import ToolSupport
from claude_tui.ui.widgets.form import Choices, Note, Row

_TOOLS_IN_PASSING = 48  # characters; all of them show while the row has the focus


class ToolsPanel(VerticalScroll, can_focus=False):
    def __init__(self, tools: ToolRegistry, on: Sequence[str]) -> None:
        super().__init__()
        self._tools, self._servers = tools, tools.mcp_servers()
        self.switches: dict[str, Choices] = {}
        self._notes: dict[str, Note] = {}
        self._rows: dict[str, Row] = {}
        for name in dict.fromkeys([*tools.listed(), *on]):
            self._add(name, name in on)
        self._lacks: Mapping[str, str | None] = {}
        self._offered: ToolSupport | None = None
        self._reached: set[str] = set()
        self._is_in_view = False

    def _add(self, name: str, is_on: bool = False) -> Row:
        self.switches[name], self._notes[name] = (
            Choices(["off", "on"], "on" if is_on else "off"),
            Note(classes="beside"),
        )
        label = one_line(name.removeprefix(CUSTOM_SKILL), 15)
        self._rows[name] = Row(label, self.switches[name], self._notes[name]).add_class("-close")
        return self._rows[name]

    async def add_new_ones(self) -> None:
        await self.mount_all([self._add(name) for name in self._tools.listed() if name not in self.switches])

    def compose(self) -> ComposeResult:
        yield from self._rows.values()

    @property
    def switched_on(self) -> tuple[str, ...]:
        return tuple(name for name, switch in self.switches.items() if switch.value == "on")

    def show_lacking(self, lacks: Mapping[str, str | None], offered: ToolSupport) -> None:
        self._lacks, self._offered = lacks, offered
        for name, switch in self.switches.items():
            switch.disabled = bool(lacks.get(name)) and switch.value == "off"
            switch.offer(switch.options, ["on"] if lacks.get(name) else [])
        self._update()

    def on_show(self) -> None:
        self._is_in_view = True
        self._update()

    def on_descendant_focus(self) -> None:
        self._update()

    def _update(self) -> None:
        """Looking at a server that is on starts it. Switching it off and on tries again."""
        self._reached &= {*self.switched_on}
        for name in self.switches:
            if (server := self._servers.get(name)) is None:
                tool = self._tools.find(name)
                self._notes[name].say(self._lacks.get(name) or (tool.description if tool else None))
                continue
            status = server.status(self._offered)
            is_wanted = self._is_in_view and self._offered and name in self.switched_on
            if is_wanted and name not in self._reached and status.state not in ("remote", "invalid"):
                self._reached.add(name)
                self.app.run_worker(self._reach(name), group="servers")  # it goes on if the dialog closes
                status = status if status.state == "ready" else ServerStatus("starting")
            self._show_server(name, status)

    async def _reach(self, name: str) -> None:
        await mcp_prompts.reach(self._servers[name])
        if self.is_attached:
            self._update()

    def _show_server(self, name: str, status: ServerStatus) -> None:
        state = {
            "ready": f"● ready · {status.offerings}",
            "starting": "◌ starting…",
            "not started": "○ an MCP server; it starts when it is on",
            "stopped": "○ stopped; it starts again when it is needed",
            "remote": "an MCP server that the platform calls",
        }.get(status.state, status.state)
        has_failed = status.state in ("failed", "invalid")
        self._notes[name].say(state if has_failed else self._lacks.get(name) or state, is_error=has_failed)
        self._notes[name].set_class(status.state == "ready", "-ready")
        has_focus = self.switches[name].has_focus
        names = one_line(", ".join(status.tool_names), 4000 if has_focus else _TOOLS_IN_PASSING)
        error = status.last_error and (
            status.last_error if has_failed else f"Last error: {status.last_error}"
        )
        error = (
            error if has_focus or status.state == "invalid" else one_line(error or "", 2 * _TOOLS_IN_PASSING)
        )
        self._rows[name].note.say("\n".join(filter(None, [names, error])))
        if has_focus:
            self.call_after_refresh(self.scroll_to_widget, self._rows[name], animate=False)
