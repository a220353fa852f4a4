"""Answer the prompts of an ordinary chat by sending requests to a model, as opposed to an agent."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from claude_tui.backends.backend_protocol import Capability
from claude_tui.chat.context_window import NEARLY_FULL_SHARE, context_window_size
from claude_tui.chat.conversation import Conversation
from claude_tui.chat.responder import ActiveTurn, StatusItem
from claude_tui.connections.targets import Target
from claude_tui.file_utils import abbreviate_home
from claude_tui.model import context_usage
from claude_tui.model.message import Attachment, Message
from claude_tui.model.reply_stats import format_count, format_dollars
from claude_tui.text import one_line

_MAX_TOOLS_NAMED = 2
_MAX_FOLDER_LENGTH = 20


class ModelResponder:
    """Answers the prompts of an ordinary chat by sending one or more requests to a model."""

    is_remote = False
    stop_verb = "stops"
    sending_activity = "Reading attachments and saving the prompt"

    def __init__(self, conversation: Conversation) -> None:
        self._conversation = conversation

    async def send(
        self, text: str, attachments: Sequence[Attachment] = (), editing: Message | None = None
    ) -> ActiveTurn:
        from claude_tui.chat.send import send_prompt  # This is imported late, so that the app starts faster.

        return await send_prompt(self._conversation, text, attachments, editing)

    async def catch_up(self) -> None:
        """Do nothing. Only a chat with a remote agent can have new messages to fetch from the server."""

    def why_unsupported(self, capability: Capability) -> str | None:
        return self._conversation.core.backend.unsupported_capabilities.get(capability)

    def adapt_target(self, target: Target) -> Target:
        return target

    def status(self, target: Target) -> list[StatusItem]:
        conversation, branch = self._conversation, self._conversation.branch()
        items = [StatusItem(0, one_line(target.route.model.title, 40), "marker strong")]
        if target.route.geo:
            items.append(StatusItem(0, f"geo {target.route.geo}"))
        if target.restrictions.guardrail:
            items.append(StatusItem(0, "guardrail"))
        if target.is_fast:
            items.append(StatusItem(0, "fast, 2× price", "warning"))
        if "fallbacks" in target.parameters.body:
            items.append(StatusItem(3, "fallback"))
        if target.parameters.effort:
            items.append(StatusItem(3, f"effort {target.parameters.effort}"))
        if target.options.thinking is not None:
            items.append(StatusItem(4, f"thinking {target.parameters.thinking}"))
        if tools := [conversation.core.connections.tools.title_of(name) for name in target.parameters.tools]:
            more = f" +{len(tools) - _MAX_TOOLS_NAMED}" if len(tools) > _MAX_TOOLS_NAMED else ""
            items.append(StatusItem(3, one_line(", ".join(tools[:_MAX_TOOLS_NAMED]), 40) + more))
        if target.options.system:
            items.append(StatusItem(3, "system prompt"))
        items.append(StatusItem(5, _shorten_folder(conversation.folder), "muted"))
        if any(message.usage or (message.role == "assistant" and message.content) for message in branch):
            items.append(_context_status(branch, target))
        return items + cost_status([*conversation.tree, *conversation.discarded_messages])

    def introduction(self) -> None:
        return None

    def has_files_to_save(self) -> bool:
        return False


def _shorten_folder(folder: Path) -> str:
    path = abbreviate_home(folder)
    return one_line(path if len(path) <= _MAX_FOLDER_LENGTH else f"…/{folder.name}", _MAX_FOLDER_LENGTH)


def _context_status(branch: Sequence[Message], target: Target) -> StatusItem:
    used, window = context_usage.used_tokens(branch), context_window_size(branch, target)
    if not window:
        return StatusItem(1, f"context {format_count(used)} tokens", "muted")
    style = "warning" if used / window >= NEARLY_FULL_SHARE else "muted"
    return StatusItem(1, "context", style, gauge=used / window)


def cost_status(messages: Iterable[Message]) -> list[StatusItem]:
    """Return a list with one status line entry for the total cost, or an empty list if nothing was billed.

    The amount ends in "+" if the real cost may be higher, because a reply ended early or has no known price.
    """
    billed = [message for message in messages if message.usage and message.platform]
    if not billed:
        return []
    costs = [message.cost_usd for message in billed if message.cost_usd is not None]
    if not costs:
        return [StatusItem(2, format_dollars(None), "muted")]
    ended_early = any(message.status not in ("complete", "streaming") for message in billed)
    suffix = "+" if ended_early or len(costs) < len(billed) else ""
    return [StatusItem(2, format_dollars(sum(costs)) + suffix, "muted")]
