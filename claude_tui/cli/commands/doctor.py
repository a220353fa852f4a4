from dataclasses import asdict
from typing import Any

import click

from claude_tui.bootstrap import open_core
from claude_tui.chat.core import Core
from claude_tui.cli import event_loop, shared_options, startup
from claude_tui.cli.output import print_json, print_notice
from claude_tui.config.paths import Paths
from claude_tui.connections.doctor import CheckResult, examine
from claude_tui.connections.targets import Connections, Target
from claude_tui.platforms.progress import describe
from claude_tui.text import printable

_SIGNS = {"ok": ("✓", "green"), "note": ("·", None), "failed": ("✗", "red")}


@click.command(epilog="Example: claude-tui doctor --profile work")
@shared_options.connection
@shared_options.chat
@click.option("--free", is_flag=True, help="Leave out the last step, which sends one billed request.")
@shared_options.as_json
def command(free: bool, as_json: bool, **given: Any) -> int:
    """Check a connection step by step, and say how to mend the first fault."""
    findings: list[CheckResult] = []
    opened: list[Core] = []
    arguments = shared_options.parse_arguments(given)

    def connect() -> tuple[Connections, Target]:
        opened.append(core := open_core(Paths.find()))
        conversation = startup.open_conversation(core, arguments, saving=False)
        return core.connections, startup.checked_target(conversation, arguments)

    def report(finding: CheckResult) -> None:
        findings.append(finding)
        sign, color = _SIGNS[finding.status]
        if not as_json:
            click.echo(f"{click.style(sign, fg=color)} {finding.step:<12}{printable(finding.detail)}")
            if finding.cure:
                click.echo(f"\n{printable(finding.cure)}")
        elif finding.status == "note":
            print_notice(finding.detail)

    async def disconnect() -> None:
        for core in opened:
            await core.disconnect()
            core.close()

    steps = examine(connect, report, lambda wait: print_notice(describe(wait)), billable=not free)
    healthy = event_loop.run(steps, disconnect) is None
    if as_json:
        print_json({"ok": healthy, "checks": [asdict(finding) for finding in findings]})
    return 0 if healthy else 1
