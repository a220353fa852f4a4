"""The Tools tab of the settings form."""

from collections.abc import Mapping, Sequence

from textual.app import ComposeResult
from textual.containers import VerticalScroll
from textual.content import Content
from textual.widget import Widget
from textual.widgets import Button

from claude_tui.chat import mcp_prompts
from claude_tui.config.settings import SettingsFile
from claude_tui.text import one_line
from claude_tui.tools.mcp.server_status import ServerStatus
from claude_tui.tools.registry import ToolRegistry
from claude_tui.tools.tool_protocol import ToolSupport
from claude_tui.ui.widgets.form import Note, Row, Switch
from claude_tui.ui.workers import run_in_background

# The number of characters shown of a server's tool names. The row with the focus shows them all.
_SHORT_TOOL_LIST_LENGTH = 48
_HOW_TO_ADD_A_SERVER = (
    "To add an MCP server, type /settings-file and add a table such as\n"
    '  [mcpServers.docs]\n  url = "https://example.com/mcp"      (or command = "..." and args = [...])\n'
    "To use the servers of Claude Code or Cursor, run: claude-tui mcp import"
)


class ToolsPanel(VerticalScroll, can_focus=False):
    """A list of tools, each with an on/off switch.

    The row of an MCP server also shows the server's state, its tools and its last error.
    """

    def __init__(self, tools: ToolRegistry, settings: SettingsFile, enabled: Sequence[str]) -> None:
        super().__init__()
        self._settings = settings
        self._sign_in_buttons: dict[str, Button] = {}
        self._tools = tools
        self._servers = tools.mcp_servers()
        self.switches: dict[str, Switch] = {}
        self._notes: dict[str, Note] = {}
        self._rows: dict[str, Row] = {}
        for name in dict.fromkeys([*tools.list_tools(), *enabled]):
            self._add_row(name, name in enabled)
        self._unsupported_reasons: Mapping[str, str | None] = {}
        self._tool_support: ToolSupport | None = None
        self._contacted_servers: set[str] = set()
        self._has_been_shown = False

    def _add_row(self, name: str, is_on: bool = False) -> Row:
        self.switches[name] = Switch(is_on)
        self._notes[name] = Note(classes="beside")
        label = one_line(self._tools.title_of(name), 17)
        controls: list[Widget] = [self.switches[name], self._notes[name]]
        if name in self._servers:
            self._sign_in_buttons[name] = Button("Sign in", name=name, compact=True)
            self._sign_in_buttons[name].display = False
            controls.append(self._sign_in_buttons[name])
        self._rows[name] = Row(label, *controls).add_class("-close")
        return self._rows[name]

    async def add_new_tools(self) -> None:
        """Add a row for each tool that was registered after the panel was created."""
        new_rows = [self._add_row(name) for name in self._tools.list_tools() if name not in self.switches]
        await self.mount_all(new_rows, before="#mcp-help")

    def compose(self) -> ComposeResult:
        yield from self._rows.values()
        yield Note(Content(_HOW_TO_ADD_A_SERVER), id="mcp-help")

    @property
    def enabled_tools(self) -> tuple[str, ...]:
        return tuple(name for name, switch in self.switches.items() if switch.value == "on")

    def show_unsupported(self, reasons: Mapping[str, str | None], tool_support: ToolSupport) -> None:
        """Mark the tools that the chosen model or platform does not support, and show why.

        `reasons` maps each tool's name to the explanation, or to None if the tool is supported.
        `tool_support` describes the model and platform. The panel uses it to work out the state of each MCP
        server.
        """
        self._unsupported_reasons = reasons
        self._tool_support = tool_support
        for name, switch in self.switches.items():
            is_unsupported = bool(reasons.get(name))
            switch.disabled = is_unsupported and switch.value == "off"
            unavailable_options = ["on"] if is_unsupported else []
            switch.set_options(switch.options, unavailable_options)
        self._update_rows()

    def on_show(self) -> None:
        self._has_been_shown = True
        self._update_rows()

    def on_descendant_focus(self) -> None:
        self._update_rows()

    def on_button_pressed(self, event: Button.Pressed) -> None:
        event.stop()
        run_in_background(self, self._sign_in(event.button.name or ""))

    async def _sign_in(self, name: str) -> None:
        from claude_tui.ui.dialogs.mcp_sign_in import sign_in_to_server

        self.switches[name].focus()
        await sign_in_to_server(self.app, self._servers[name], self._settings)
        self._servers |= self._tools.mcp_servers()
        self._contacted_servers.discard(name)
        if self.is_attached:
            self._update_rows()

    def _update_rows(self) -> None:
        """Update the description or status beside each tool, and start the MCP servers that are switched on.

        Servers are started only after the panel has been shown. If a server fails to start, it is not tried
        again until the user switches it off and on.
        """
        self._contacted_servers &= set(self.enabled_tools)
        for name in self.switches:
            server = self._servers.get(name)
            if server is None:
                tool = self._tools.find(name)
                description = tool.description if tool else None
                self._notes[name].show_text(self._unsupported_reasons.get(name) or description)
                continue
            status = server.status(self._tool_support)
            should_run = self._has_been_shown and self._tool_support and name in self.enabled_tools
            can_start = status.state not in ("remote", "invalid")
            if should_run and can_start and name not in self._contacted_servers:
                self._contacted_servers.add(name)
                # The worker belongs to the app, so that it continues if the dialog closes.
                self.app.run_worker(self._connect_to_server(name), group="servers")
                if status.state != "ready":
                    status = ServerStatus("starting")
            self._show_server(name, status)

    async def _connect_to_server(self, name: str) -> None:
        await mcp_prompts.load_offerings(self._servers[name])
        if self.is_attached:
            self._update_rows()

    def _show_server(self, name: str, status: ServerStatus) -> None:
        """Update an MCP server's row in the panel to show the server's state, tools and last error."""
        state_text = {
            "ready": f"● ready · {status.capabilities}",
            "starting": "◌ starting…",
            "not started": "○ MCP server; starts when you turn it on",
            "stopped": "○ stopped; restarts when needed",
            "remote": "an MCP server that the platform calls",
        }.get(status.state, status.state)
        has_failed = status.state in ("failed", "invalid")
        self._sign_in_buttons[name].display = status.needs_sign_in or status.state == "remote"
        if status.needs_sign_in:
            state_text = "needs sign-in: press Tab, then Enter"
        if not has_failed:
            state_text = self._unsupported_reasons.get(name) or state_text
        self._notes[name].show_text(state_text, is_error=has_failed)
        self._notes[name].set_class(status.state == "ready", "-ready")
        has_focus = self.switches[name].has_focus
        max_length = 4000 if has_focus else _SHORT_TOOL_LIST_LENGTH
        tool_names = one_line(", ".join(status.tool_names), max_length)
        error = status.last_error
        if error and not has_failed:
            error = f"Last error: {error}"
        if not has_focus and status.state != "invalid":
            error = one_line(error or "", 2 * _SHORT_TOOL_LIST_LENGTH)
        self._rows[name].note.show_text("\n".join(filter(None, [tool_names, error])))
        if has_focus:
            self.call_after_refresh(self.scroll_to_widget, self._rows[name], animate=False)
