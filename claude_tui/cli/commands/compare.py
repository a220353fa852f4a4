"""`claude-tui compare`: sends the same prompt to several models, and shows their replies side by side."""

from functools import partial
from typing import Any

import click

from claude_tui.chat import compare
from claude_tui.chat.conversation import Conversation
from claude_tui.cli import help_format, shared_options, startup
from claude_tui.cli.output import INTERRUPTED, print_json, print_notice, print_table
from claude_tui.cli.piped_input import append_piped_input
from claude_tui.cli.reply_printer import ReplyPrinter, printer_for_stdout
from claude_tui.cli.shared_options import parse_arguments
from claude_tui.cli.turn_output import attach_printer, reply_json, wait_for_turns
from claude_tui.config.fields import ChatOptions
from claude_tui.config.layers import Layer
from claude_tui.connections.targets import Target
from claude_tui.errors import UsageError
from claude_tui.model.cost import prompt_tokens, token_count
from claude_tui.model.reply_stats import explain_early_end, format_dollars, tokens_per_second
from claude_tui.model.session import Comparison
from claude_tui.model.turn_outcome import TurnOutcome, label_best_panes
from claude_tui.text import one_line

EXAMPLES = """\b
A TARGET is [PROFILE/]MODEL[,effort=LEVEL][,thinking=MODE][,preset=NAME][,fast].

\b
Examples:
  claude-tui compare sonnet opus
  claude-tui compare work/sonnet bedrock-eu/sonnet --prompt "Explain SigV4"
  claude-tui compare opus,effort=low opus,effort=max --prompt "..." --json
"""


@click.command(cls=help_format.Command, epilog=EXAMPLES)
@click.argument("targets", nargs=-1, metavar="TARGET TARGET...")
@click.option("--prompt", help="Send this prompt, print the replies and exit without opening the app.")
@shared_options.connection
@shared_options.chat
@shared_options.instructions
@shared_options.as_json
@click.option("--no-stdin", is_flag=True, help="Do not append standard input to the prompt.")
@shared_options.demo
def command(targets: tuple[str, ...], prompt: str | None, as_json: bool, no_stdin: bool, **given: Any) -> int:
    """Send the same prompt to several models, and compare the replies.

    Give two to four targets. Each TARGET names a model. They are all asked at the same time.
    """
    arguments = parse_arguments(given)
    shared_options.reject_flags_that_choose_the_model(arguments)
    if not targets and arguments.demo:
        targets = ("sonnet", "opus")

    def arrange(conversation: Conversation) -> Comparison:
        comparison = compare.create_comparison(
            conversation, targets or compare.load_last_targets(conversation.core)
        )
        _require_usable_pane(conversation, comparison, arguments.flags)
        return comparison

    if prompt is None:
        if as_json:
            raise click.UsageError("--json needs --prompt.")
        from claude_tui.cli.launch_app import open_app

        return open_app(arguments, arrange)
    if not no_stdin:
        prompt = append_piped_input(prompt)
    if not prompt.strip():
        raise UsageError("The prompt is empty.")
    with startup.core_context(demo=arguments.demo, replace_damaged=True) as core:
        conversation = startup.open_conversation(core, arguments)
        comparison = arrange(conversation)
        remarks = startup.use_instructions(conversation) if arguments.instructions else []
        for pane in comparison.panes:
            target = core.connections.target_or_error(conversation.chat_settings(pane))
            if isinstance(target, Target):
                remarks.extend(target.setup_notes)
        for remark in dict.fromkeys(remarks):
            print_notice(remark)
        attach_printer(conversation, ReplyPrinter(), arguments.flags[ChatOptions.tools])
        startup.run(core, _compare(conversation, comparison, prompt))
    outcomes = [compare.pane_outcome(conversation, comparison, pane) for pane in comparison.panes]
    if as_json:
        print_json([_pane_json(conversation, outcome) for outcome in outcomes])
    else:
        _print_replies([pane.label for pane in comparison.panes], outcomes)
    if any(outcome.replies[-1].status == "stopped" for outcome in outcomes):
        return INTERRUPTED
    return 1 if conversation.writer.error or any(map(_error_message, outcomes)) else 0


def _require_usable_pane(conversation: Conversation, comparison: Comparison, flags: Layer) -> None:
    """Check that at least one of the compared models can be used with the command-line `flags`.

    If none can, raise `UsageError`. Also raise it if `--tool` names an unknown tool.
    """
    connections = conversation.core.connections
    errors = []
    for tool in flags[ChatOptions.tools]:
        connections.tools.require(tool)
    for pane in comparison.panes:
        try:
            target = startup.retry_with_fresh_model_list(
                conversation.core, partial(connections.target, conversation.chat_settings(pane))
            )
            return connections.reject_unused_connection_flags(flags, target.profile)
        except UsageError as error:
            errors.append(error)
    raise errors[0]


async def _compare(conversation: Conversation, comparison: Comparison, prompt: str) -> None:
    await wait_for_turns(conversation, await compare.send(conversation, comparison, prompt))


def _error_message(outcome: TurnOutcome) -> str | None:
    """Return why the turn failed or did not finish, or None if it succeeded."""
    end = explain_early_end(outcome.replies[-1])
    if end and (end.is_error or not outcome.is_finished):
        return end.reason
    return None


def _format_seconds(seconds: float | None) -> str:
    return "-" if seconds is None else f"{seconds:.2f} s"


def _pane_json(conversation: Conversation, outcome: TurnOutcome) -> dict[str, Any]:
    timings = {
        "first_token_s": outcome.first_token_s,
        "total_s": outcome.total_s,
        "error": _error_message(outcome),
    }
    return reply_json(conversation, outcome) | timings


def _print_replies(labels: list[str], outcomes: list[TurnOutcome]) -> None:
    """Print each model's reply, followed by a table that compares their speed, tokens and cost."""
    rows = []
    for label, outcome, badges in zip(labels, outcomes, label_best_panes(outcomes), strict=True):
        click.secho(f"## {one_line(label)}\n", bold=True)
        printer = printer_for_stdout()
        for reply in outcome.replies:
            printer.show(reply)
        if end := explain_early_end(outcome.replies[-1]):
            print_notice(f"{label}: {end.reason}")
        click.echo()
        speed = tokens_per_second(outcome.replies[-1])
        rows.append(
            [
                label,
                _format_seconds(outcome.first_token_s),
                _format_seconds(outcome.total_s),
                f"{speed:.0f}" if speed else "-",
                f"{prompt_tokens(outcome.usage):,}",
                f"{token_count(outcome.usage, 'output_tokens'):,}",
                format_dollars(outcome.cost_usd) if outcome.usage else "-",
                "failed" if _error_message(outcome) else ", ".join(badges),
            ]
        )
    print_table(["Target", "First token", "Total", "Tok/s", "In", "Out", "Cost", ""], rows, right=range(1, 7))
