import asyncio
from collections.abc import Collection
from contextlib import suppress
from typing import Any

import click

from claude_tui.chat import comparison
from claude_tui.chat.conversation import Conversation
from claude_tui.cli import INTERRUPTED, options, setup, tell
from claude_tui.cli.output import print_json, print_table
from claude_tui.cli.piped import with_piped_input
from claude_tui.cli.printing import printer_for_stdout
from claude_tui.cli.reporting import CommandListener, reply_json
from claude_tui.connections.parameters import require_known_tool
from claude_tui.errors import UsageProblem
from claude_tui.sessions.cost import prompt_tokens, tokens
from claude_tui.sessions.figures import dollars, ending, tokens_per_second
from claude_tui.sessions.outcome import Outcome
from claude_tui.sessions.outcome import marks as outcome_marks
from claude_tui.text import one_line

EXAMPLES = """\b
A TARGET is [PROFILE/]MODEL, and may end in ,effort=LEVEL and ,thinking=MODE.

\b
Examples:
  claude-tui compare sonnet opus
  claude-tui compare work/sonnet bedrock-eu/sonnet --prompt "Explain SigV4"
  claude-tui compare opus,effort=low opus,effort=max --prompt "..." --json
"""


@click.command(epilog=EXAMPLES)
@click.argument("targets", nargs=-1, metavar="TARGET TARGET...")
@click.option("--prompt", help="Print the replies to this and exit, rather than open the app.")
@options.connection
@options.chat
@options.as_json
@click.option("--no-stdin", is_flag=True, help="Do not append standard input to the prompt.")
@options.demo
def command(targets: tuple[str, ...], prompt: str | None, as_json: bool, no_stdin: bool, **given: Any) -> int:
    """Send one prompt to two to four models at once."""
    if given["model"]:
        raise click.UsageError("Each TARGET names its own model, so --model does not apply.")
    targets = targets or (("sonnet", "opus") if given["demo"] else ())

    def arrange(conversation: Conversation) -> None:
        comparison.begin(
            conversation, targets or conversation.workspace.store.state(comparison.LAST_TARGETS) or (), None
        )
        _refuse_what_no_pane_can_use(conversation, options.flags(given))

    if prompt is None:
        if as_json:
            raise click.UsageError("--json needs --prompt.")
        from claude_tui.cli.app import open_app

        return open_app(given, arrange)
    prompt = prompt if no_stdin else with_piped_input(prompt)
    if not prompt.strip():
        raise UsageProblem("The prompt is empty.")
    with setup.open_workspace(demo=given["demo"], replace_damaged=True) as workspace:
        conversation = setup.open_conversation(workspace, given)
        arrange(conversation)
        if workspace.demo:
            tell("This is the demo: the replies are scripted, and do not come from Claude.")
        saved = setup.run(workspace, _compare(conversation, prompt, given["tools"]))
    labels = [pane["label"] for pane in comparison.panes(conversation)]
    outcomes = [Outcome.of_last_turn(conversation.branch(pane)) for pane in range(len(labels))]
    if as_json:
        print_json([_pane_json(conversation, outcome) for outcome in outcomes])
    else:
        _print_replies(labels, outcomes)
    if any(outcome.replies[-1].status == "stopped" for outcome in outcomes):
        return INTERRUPTED
    return 1 if not saved or any(map(_error, outcomes)) else 0


def _refuse_what_no_pane_can_use(conversation: Conversation, flags: dict[str, Any]) -> None:
    workspace, faults = conversation.workspace, []
    for tool in flags.get("tools", ()):
        require_known_tool(tool, workspace.settings.mcp_servers)
    for pane in range(len(comparison.panes(conversation))):
        try:
            target = comparison.target_of(conversation, pane)
            return None if workspace.demo else setup.refuse_unused_address(flags, target.profile)
        except UsageProblem as fault:
            faults.append(fault)
    raise faults[0]


async def _compare(conversation: Conversation, prompt: str, named_tools: Collection[str]) -> bool:
    """False if a reply could not be saved."""
    await comparison.send(conversation, prompt)
    started = [
        await comparison.answer(conversation, number, CommandListener(None, named_tools, pane["label"]))
        for number, pane in enumerate(comparison.panes(conversation))
    ]
    turns = [turn for turn in started if turn]
    with suppress(asyncio.CancelledError):
        for turn in turns:
            await turn.finished()
    await conversation.stop_turns()  # only after Ctrl+C is any still running
    return not any(turn.saver.problem for turn in turns)


def _error(outcome: Outcome) -> str | None:
    end = ending(outcome.replies[-1])
    return end.what if end and (end.is_error or not outcome.finished) else None


def _pane_json(conversation: Conversation, outcome: Outcome) -> dict[str, Any]:
    timings = {"first_token_s": outcome.first_token_s, "total_s": outcome.total_s, "error": _error(outcome)}
    return reply_json(conversation, outcome) | timings


def _print_replies(labels: list[str], outcomes: list[Outcome]) -> None:
    rows = []
    for label, outcome, marks in zip(labels, outcomes, outcome_marks(outcomes), strict=True):
        click.secho(f"## {one_line(label)}\n", bold=True)
        printer = printer_for_stdout()
        for reply in outcome.replies:
            printer.show(reply)
        if end := ending(outcome.replies[-1]):
            tell(f"{label}: {end.what}")
        click.echo()
        speed = tokens_per_second(outcome.replies[-1])
        rows.append(
            [
                label,
                *("-" if s is None else f"{s:.2f} s" for s in (outcome.first_token_s, outcome.total_s)),
                f"{speed:.0f}" if speed else "-",
                f"{prompt_tokens(outcome.usage):,}",
                f"{tokens(outcome.usage, 'output_tokens'):,}",
                dollars(outcome.cost_usd) if outcome.usage else "-",
                "failed" if _error(outcome) else ", ".join(marks),
            ]
        )
    print_table(["Target", "First token", "Total", "Tok/s", "In", "Out", "Cost", ""], rows, right=range(1, 7))
