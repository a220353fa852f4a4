"""What commands say about a turn."""

import json
from collections.abc import Collection

from claude_tui.chat.conversation import Conversation
from claude_tui.chat.listener import Approval, Listener
from claude_tui.cli import tell
from claude_tui.cli.printing import Printer
from claude_tui.errors import RequestProblem, StoreProblem
from claude_tui.json_values import Block, Json
from claude_tui.sessions.messages import Message
from claude_tui.sessions.outcome import Outcome
from claude_tui.text import one_line


class CommandListener(Listener):
    """There is nobody to ask, so naming a tool with --tool is its approval."""

    def __init__(
        self, printer: Printer | None = None, named_tools: Collection[str] = (), label: str = ""
    ) -> None:
        self.printer = printer or Printer()
        self._named_tools = named_tools
        self._label = f"{label}: " if label else ""

    def changed(self, message: Message) -> None:
        self.printer.show(message)

    def notice(self, text: str) -> None:
        tell(self._label + text)

    def sign_in_output(self, line: str) -> None:
        self.notice(line)

    def waiting(self, problem: RequestProblem, seconds: float, retry: int, retries: int) -> None:
        self.notice(f"{problem.message} Retry {retry} of {retries} in {seconds:.1f} s.")

    def save_failed(self, problem: StoreProblem) -> None:
        self.notice(f"The reply is not being saved. {problem}")

    async def approve(self, call: Block, switch: str) -> Approval:
        if switch not in self._named_tools:
            self.notice(f"Denied {call.get('name')}: pass --tool {switch} to allow it.")
            return "deny"
        self.notice(
            f"Calling {call.get('name')} {one_line(json.dumps(call.get('input'), ensure_ascii=False))}"
        )
        return "once"


def reply_json(conversation: Conversation, outcome: Outcome) -> Json:
    last = outcome.replies[-1]
    kept = conversation.stored and conversation.saving and not conversation.workspace.demo
    return {
        "session": conversation.session.id if kept else None,
        "platform": last.platform,
        "model": last.model,
        "content": [block for reply in outcome.replies for block in reply.content],
        "stop_reason": last.stop_reason,
        "usage": outcome.usage,
        "cost_usd": outcome.cost_usd,
        "request_ids": last.details.get("request_ids", {}),
    }
