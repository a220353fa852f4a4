"""Reports a turn's replies, notices and tool calls for commands that run without the full-screen app."""

import asyncio
import json
import sys
from collections.abc import Sequence
from typing import assert_never

from claude_tui.backends.backend_protocol import Capability, ToolRequest
from claude_tui.chat import events
from claude_tui.chat.conversation import Approval, Conversation
from claude_tui.chat.responder import ActiveTurn
from claude_tui.cli.output import print_notice
from claude_tui.cli.reply_printer import ReplyPrinter
from claude_tui.json_values import Json
from claude_tui.model.session import Pane, Thread
from claude_tui.model.turn_outcome import TurnOutcome
from claude_tui.platforms.progress import describe
from claude_tui.text import one_line


def attach_printer(conversation: Conversation, printer: ReplyPrinter, named_tools: tuple[str, ...]) -> None:
    """Make `printer` show the conversation's replies. Notices for the user go to standard error.

    This also decides tool calls without asking the user. A call that needs approval is denied unless its tool
    is in `named_tools`, the values of `--tool`.
    """

    def show(_: Conversation, event: events.Event) -> None:
        match event:
            case events.ReplyUpdated() | events.ReplyEnded():
                printer.show(event.reply)
            case events.UserNotified():
                print_notice(event.text)
            case events.ReplyNoticeAdded():
                _print_for_thread(event.thread, event.text)
            case events.Waiting():
                _print_for_thread(event.thread, describe(event.reason))
            case events.DraftAttachmentRead():
                for warning in event.warnings:
                    print_notice(warning)
            case events.SaveFailed():
                print_notice(f"The reply is not being saved. {event.error}")
            case (
                events.MessageAdded()
                | events.ToolResultAdded()
                | events.TurnStarted()
                | events.TurnEnded()
                | events.BranchChanged()
                | events.OptionsChanged()
                | events.SessionChanged()
                | events.QueueChanged()
            ):
                pass
            case _:
                assert_never(event)

    async def approve(_: Conversation, thread: Thread, request: ToolRequest) -> Approval:
        if reason := request.non_interactive_denial_reason(named_tools):
            _print_for_thread(thread, reason)
            return "deny"
        arguments = json.dumps(request.call.get("input"), ensure_ascii=False)
        _print_for_thread(thread, f"Calling {request.name} {one_line(arguments)}")
        return "once"

    conversation.listener, conversation.approver = show, approve
    if disclaimer := conversation.core.backend.disclaimer:
        print_notice(disclaimer)


def answer_questions_at_terminal(conversation: Conversation) -> None:
    """Let MCP servers ask the user questions, if there is a terminal to answer them at."""
    if conversation.core.settings.mcp_servers and sys.stdin.isatty() and sys.stderr.isatty():
        from claude_tui.cli import mcp_questions

        conversation.core.connections.tools.asker = mcp_questions.ask


def _print_for_thread(thread: Thread, text: str) -> None:
    print_notice(f"{thread.label}: {text}" if isinstance(thread, Pane) else text)


async def wait_for_turns(conversation: Conversation, turns: Sequence[ActiveTurn]) -> None:
    """Wait until the replies in progress (`turns`) have all finished.

    If the user presses Ctrl+C, stop the replies and keep the text that has already arrived.
    """
    try:
        for turn in turns:
            await turn.finished()
    except asyncio.CancelledError:
        await conversation.stop_turns()


def reply_json(conversation: Conversation, outcome: TurnOutcome) -> Json:
    """Return the JSON object that `--json` prints for the answer to one prompt.

    It includes the answer's content, model, token usage and cost.
    """
    last = outcome.replies[-1]
    is_saved = (
        conversation.is_stored and conversation.saving and conversation.core.supports(Capability.PERSISTENCE)
    )
    result: Json = {
        "session": conversation.session.id if is_saved else None,
        "platform": last.platform,
        "model": last.model,
        "content": [block for reply in outcome.replies for block in reply.content],
        "stop_reason": last.stop_reason,
        "usage": outcome.usage,
        "cost_usd": outcome.cost_usd,
        "request_ids": last.details.get("request_ids", {}),
    }
    if conversation.session.agent:
        result["agent_session"] = conversation.session.agent.session_id
    return result
