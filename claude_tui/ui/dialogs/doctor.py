"""The dialog that tests a connection and shows the result of each check as it arrives."""

from textual.widgets import Button

from claude_tui.connections.doctor import CheckResult, LoadTarget, run_checks
from claude_tui.platforms.progress import ProgressEvent, Retrying, describe
from claude_tui.render.lines import BLANK, Line, Span, indent_lines, plain_lines
from claude_tui.ui.dialogs.basic import Reader

_STATUS_ICONS = {"ok": Span("✓ ", "success"), "note": Span("· ", "muted"), "failed": Span("✗ ", "error")}
_STEP_COLUMN_WIDTH = 13


class DoctorDialog(Reader):
    """Tests a connection step by step, and shows the results.

    The free checks run as soon as the dialog opens. The check that costs money runs only when the user
    presses its button.
    """

    def __init__(self, connect: LoadTarget) -> None:
        super().__init__("Connection test", self._render_results, billed="Send a one-token test (billed)")
        self._connect = connect
        self._results: list[CheckResult] = []
        self._is_checking = True

    def on_mount(self) -> None:
        self.run_worker(self._run_checks(billable=False), exclusive=True)

    def on_button_pressed(self, event: Button.Pressed) -> None:
        event.prevent_default()
        self.run_worker(self._run_checks(billable=True), exclusive=True)

    async def _run_checks(self, billable: bool) -> None:
        def show_progress(event: ProgressEvent) -> None:
            if not isinstance(event, Retrying):
                self._add_result(CheckResult("", "note", describe(event)))

        self._results = []
        self._is_checking = True
        await run_checks(self._connect, self._add_result, show_progress, billable=billable)
        self._is_checking = False
        self.page.reload()

    def _add_result(self, result: CheckResult) -> None:
        self._results.append(result)
        self.page.reload()

    def _render_results(self, width: int) -> list[Line]:
        lines: list[Line] = []
        for result in self._results:
            label = (_STATUS_ICONS[result.status], Span(result.step.ljust(_STEP_COLUMN_WIDTH), "strong"))
            detail = plain_lines(result.detail, width - _STEP_COLUMN_WIDTH - 2)
            lines += indent_lines(detail, label, (Span(" " * (_STEP_COLUMN_WIDTH + 2)),))
            if result.cure:
                lines += [BLANK, *plain_lines(result.cure, width, "warning")]
        if self._is_checking:
            lines += plain_lines("Checking …", width, "muted")
        return lines
