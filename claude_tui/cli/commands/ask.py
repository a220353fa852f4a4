"""`claude-tui ask`: sends one prompt and prints the reply, for use in scripts and pipes."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from claude_tui.backends.backend_protocol import RunMode
from claude_tui.backends.messages import structured_output
from claude_tui.chat import draft_attachments, send, suggested_fix
from claude_tui.chat.chat_options import geo_notices
from claude_tui.chat.conversation import Conversation
from claude_tui.chat.responder import ActiveTurn
from claude_tui.cli import help_format, json_schema, shared_options, startup
from claude_tui.cli.output import INTERRUPTED, print_json, print_json_text, print_notice
from claude_tui.cli.piped_input import append_piped_input
from claude_tui.cli.reply_printer import ReplyPrinter, printer_for_stdout
from claude_tui.cli.shared_options import parse_arguments
from claude_tui.cli.turn_output import (
    answer_questions_at_terminal,
    attach_printer,
    reply_json,
    wait_for_turns,
)
from claude_tui.config.fields import ChatOptions
from claude_tui.connections.targets import Target
from claude_tui.errors import UsageError
from claude_tui.model.message import Attachment
from claude_tui.model.reply_stats import explain_early_end
from claude_tui.model.turn_outcome import TurnOutcome

EXAMPLES = """\b
Examples:
  claude-tui ask "What does SigV4 sign?"
  git diff | claude-tui ask "Review this change"
  claude-tui ask --attach chart.png --json "Describe this"
  claude-tui ask --attach src --attach 'docs/*.md' "What is not documented?"
  claude-tui ask --attach https://example.com/guide "Summarize this"
  git diff | claude-tui ask --instructions --saved-prompt review
  claude-tui ask --schema person.json "Who wrote this?" < letter.txt
  claude-tui ask --continue "And in Rust?"
  claude-tui ask --agent analyst --tool bash --attach sales.xlsx "Find the outliers"
"""


@click.command(cls=help_format.Command, epilog=EXAMPLES)
@click.argument("prompt", nargs=-1)
@shared_options.connection
@shared_options.chat
@shared_options.resuming
@shared_options.agent
@click.option(
    "--attach",
    multiple=True,
    type=click.Path(),
    help="Attach a file, some of its lines (FILE:10-40), a folder, a quoted glob, a URL or a saved chat "
    "(chat:ID). Can be repeated.",
)
@click.option("--saved-prompt", metavar="NAME", help="Send this saved prompt, with PROMPT as its arguments.")
@shared_options.instructions
@click.option(
    "--schema",
    "schema_path",
    type=click.Path(path_type=Path),
    help="Print only JSON that matches the JSON Schema in this file.",
)
@shared_options.as_json
@click.option("--no-save", is_flag=True, help="Do not save this chat in the history.")
@click.option("--no-stdin", is_flag=True, help="Do not read standard input.")
@shared_options.demo
def command(
    prompt: tuple[str, ...],
    attach: tuple[str, ...],
    schema_path: Path | None,
    as_json: bool,
    saved_prompt: str | None,
    no_stdin: bool,
    **given: Any,
) -> int:
    """Send one prompt and print the reply.

    Text that is piped to standard input is appended to PROMPT.
    """
    arguments = parse_arguments(given)
    schema = json_schema.read_schema(schema_path) if schema_path else None
    printer = ReplyPrinter() if as_json or schema else printer_for_stdout()
    with startup.core_context(demo=arguments.demo, replace_damaged=True) as core:
        conversation = startup.open_conversation(
            core, arguments, saving=not arguments.no_save, non_interactive=True
        )
        target = startup.resolve_and_check_target(conversation, arguments)
        if schema and conversation.responder.is_remote:
            raise UsageError("--schema cannot be used with an agent.")
        if schema:
            structured_output.require_support(target)
        notes = startup.use_instructions(conversation) if arguments.instructions else []
        sources = [draft_attachments.typed_source(name, core.folder) for name in attach]
        text = " ".join(prompt)
        if saved_prompt is not None:
            filled = draft_attachments.fill_saved_prompt(conversation, saved_prompt, text)
            text = filled.text
            sources += filled.sources
            notes += [*filled.warnings, *(f"Attached {source.name}." for source in filled.sources)]
        loaded = [
            attachment
            for source in sources
            for attachment in draft_attachments.read_source(core, source, target)
        ]
        attachments = draft_attachments.combine_attachments(loaded, target)
        if not no_stdin:
            text = append_piped_input(text)
        if not text.strip() and not attachments:
            raise UsageError(
                "The prompt is empty.", "Pass a prompt as an argument, pipe one in, or use --attach."
            )
        notes += [attachment.change_notice for attachment in attachments if attachment.note]
        notes += _folder_notices(conversation, target)
        is_one_off = arguments.no_save and ChatOptions.cache not in arguments.flags
        conversation.run_mode = RunMode(is_one_off, schema=schema)
        for note in (
            *target.setup_notes,
            *geo_notices(startup.option_change_from(core, arguments), target),
            *notes,
        ):
            print_notice(note)
        if conversation.responder.is_remote:
            from claude_tui.cli import ask_agent

            turn: ActiveTurn = ask_agent.ask(conversation, text, attachments, printer, arguments)
        else:
            attach_printer(conversation, printer, arguments.flags[ChatOptions.tools])
            answer_questions_at_terminal(conversation)
            turn = startup.run(core, _ask(conversation, text, attachments, printer))
    uploaded_ids = [
        file_id
        for message in conversation.branch()
        for file_id in message.details.get("uploads", {}).values()
    ]
    if uploaded_ids and not conversation.is_stored:
        print_notice(
            "The uploaded files are still on the platform. To delete them: claude-tui files delete "
            f"{' '.join(uploaded_ids)}"
        )
    failed_without_output = turn.error and not any(reply.content for reply in turn.replies)
    if as_json and turn.replies and not failed_without_output:
        print_json(reply_json(conversation, TurnOutcome(turn.replies)))
    if printer.failure:
        raise printer.failure
    _report_suggested_fix(conversation, turn)
    if turn.error:
        raise turn.error
    if turn.stopped:
        return INTERRUPTED
    if schema:
        answer = json_schema.extract_valid_json(turn.replies[-1], schema)
        if not as_json:
            print_json_text(answer)
    end = explain_early_end(turn.replies[-1]) if turn.replies else None
    if end:
        print_notice(end.reason)
    has_failed = conversation.writer.error or (end and end.is_error)
    return 1 if has_failed else 0


def _folder_notices(conversation: Conversation, target: Target) -> list[str]:
    """If the chat's `files` tool reads a folder other than the current one, return a notice that says so.

    The result is a list that holds either that one notice or nothing."""
    has_files = any(name.removeprefix("builtin:") == "files" for name in target.parameters.tools)
    is_elsewhere = conversation.folder != conversation.core.folder
    if has_files and is_elsewhere:
        return [f"The files tool reads this chat's folder, {conversation.folder}, not the current folder."]
    return []


def _report_suggested_fix(conversation: Conversation, turn: ActiveTurn) -> None:
    """Advise the user to run `/compact` or `/leave-out`, if one of these commands would help the chat.

    They can help when the context window is nearly full, or when the server rejected a request.

    `turn` is the request that just ended. If the request failed, the advice is added to `turn.error`.
    Otherwise the advice is printed.
    """
    if not conversation.saving or not turn.target:
        return
    fix = suggested_fix.suggest_fix(conversation.branch(), turn.target)
    if fix is None or fix.action == "fast":  # The error already names --no-fast.
        return
    if fix.action == "fallback":
        print_notice("To let another model answer after a refusal, add --fallback.")
        return
    command = "/compact" if fix.action == "compact" else "/leave-out"
    advice = f"Run `claude-tui --session {conversation.session.id}` and type {command}, which {fix.effect}."
    if not turn.error:
        print_notice(f"This chat has nearly filled the context window. {advice}")
        return
    if fix.action == "leave_out":
        advice += " This is tried automatically if the next prompt is also rejected."
    turn.error.hint = f"{turn.error.hint} {advice}".strip()


async def _ask(
    conversation: Conversation, text: str, attachments: Sequence[Attachment], printer: ReplyPrinter
) -> ActiveTurn:
    turn = await send.send_prompt(conversation, text, attachments)
    printer.on_failure = turn.stop
    await wait_for_turns(conversation, [turn])
    return turn
