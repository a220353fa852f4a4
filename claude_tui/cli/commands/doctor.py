"""`claude-tui doctor`: tests a connection step by step, and explains how to fix the first error."""

from dataclasses import asdict
from typing import Any

import click

from claude_tui.bootstrap import open_core
from claude_tui.chat.core import Core
from claude_tui.cli import event_loop, help_format, shared_options, startup
from claude_tui.cli.output import print_json, print_notice
from claude_tui.config.paths import Paths
from claude_tui.connections.doctor import CheckResult, run_checks
from claude_tui.connections.targets import Connections, Target
from claude_tui.platforms.progress import describe
from claude_tui.text import printable

_SIGNS = {"ok": ("✓", "green"), "note": ("·", None), "failed": ("✗", "red")}


@click.command(cls=help_format.Command, epilog="Example: claude-tui doctor --profile work")
@shared_options.connection
@shared_options.chat
@click.option("--free", is_flag=True, help="Skip the last step, which sends one billed request.")
@shared_options.as_json
def command(free: bool, as_json: bool, **given: Any) -> int:
    """Test a connection, and explain how to fix the first error."""
    results: list[CheckResult] = []
    open_cores: list[Core] = []
    arguments = shared_options.parse_arguments(given)

    def connect() -> tuple[Connections, Target]:
        core = open_core(Paths.find())
        open_cores.append(core)
        conversation = startup.open_conversation(core, arguments, saving=False)
        return core.connections, startup.resolve_and_check_target(conversation, arguments)

    def report(result: CheckResult) -> None:
        results.append(result)
        sign, color = _SIGNS[result.status]
        if not as_json:
            click.echo(f"{click.style(sign, fg=color)} {result.step:<12}{printable(result.detail)}")
            if result.cure:
                click.echo(f"\n{printable(result.cure)}")
        elif result.status == "note":
            print_notice(result.detail)

    async def disconnect() -> None:
        for core in open_cores:
            await core.disconnect()
            core.close()

    steps = run_checks(connect, report, lambda wait: print_notice(describe(wait)), billable=not free)
    is_healthy = event_loop.run(steps, disconnect) is None
    if as_json:
        print_json({"ok": is_healthy, "checks": [asdict(result) for result in results]})
    return 0 if is_healthy else 1
