"""The doctor's findings, as they come."""

from textual.widgets import Button

from claude_tui.connections.doctor import CheckResult, Connect, examine
from claude_tui.platforms.progress import ProgressEvent, Retrying, describe
from claude_tui.render.lines import BLANK, Line, Span, indented, plain
from claude_tui.ui.dialogs.basic import Reader

_SIGNS = {"ok": Span("✓ ", "success"), "note": Span("· ", "muted"), "failed": Span("✗ ", "error")}
_STEP_CELLS = 13


class DoctorDialog(Reader):
    """The free steps run at once. The billed one waits for its button."""

    def __init__(self, connect: Connect) -> None:
        super().__init__("Connection test", self._lines, billed="Ask the model for one token (billed)")
        self._connect = connect
        self._findings: list[CheckResult] = []
        self._checking = True

    def on_mount(self) -> None:
        self.run_worker(self._check(billable=False), exclusive=True)

    def on_button_pressed(self, event: Button.Pressed) -> None:
        event.prevent_default()
        self.run_worker(self._check(billable=True), exclusive=True)

    async def _check(self, billable: bool) -> None:
        def show(news: ProgressEvent) -> None:
            if not isinstance(news, Retrying):
                self._report(CheckResult("", "note", describe(news)))

        self._findings, self._checking = [], True
        await examine(self._connect, self._report, show, billable=billable)
        self._checking = False
        self.page.reload()

    def _report(self, finding: CheckResult) -> None:
        self._findings.append(finding)
        self.page.reload()

    def _lines(self, width: int) -> list[Line]:
        lines: list[Line] = []
        for finding in self._findings:
            label = (_SIGNS[finding.status], Span(finding.step.ljust(_STEP_CELLS), "strong"))
            detail = plain(finding.detail, width - _STEP_CELLS - 2)
            lines += indented(detail, label, (Span(" " * (_STEP_CELLS + 2)),))
            lines += [BLANK, *plain(finding.cure, width, "warning")] if finding.cure else []
        return lines + plain("Checking …", width, "muted") if self._checking else lines
