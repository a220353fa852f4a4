"""Connects a chat to a Managed Agent, so that the agent answers the prompts instead of a model."""

from collections.abc import Sequence
from dataclasses import replace

from claude_tui.agents import send_to_agent
from claude_tui.agents.follower import follow
from claude_tui.agents.mirror import get_agent_link
from claude_tui.backends.backend_protocol import Capability
from claude_tui.chat.conversation import Conversation
from claude_tui.chat.responder import ActiveTurn, Introduction, StatusItem
from claude_tui.connections.targets import Target
from claude_tui.model.agent_link import may_have_made_files
from claude_tui.model.message import Attachment, Message
from claude_tui.text import one_line

_UNSUPPORTED = {
    Capability.BRANCHES: "In a chat with an agent, you cannot change messages or regenerate replies.",
    Capability.OPTIONS: "You cannot change the model or settings of an agent's session.",
}
_STATE_STYLES = {"running": "success", "idle": "", "not started": "muted"}


class AgentResponder:
    """Sends a chat's prompts to a Managed Agent instead of a model. Implements `Responder`."""

    is_remote = True
    stop_verb = "interrupts"
    sending_activity = "Starting the session"

    def __init__(self, conversation: Conversation) -> None:
        self._conversation = conversation

    async def send(
        self, text: str, attachments: Sequence[Attachment] = (), editing: Message | None = None
    ) -> ActiveTurn:
        """Send a prompt to the agent, and return an object that tracks its work on the answer.

        If `editing` is given, raise an error: a prompt that an agent has received cannot be edited.
        """
        if editing:
            self._conversation.require(Capability.BRANCHES)
        return await send_to_agent.send(self._conversation, text, attachments)

    async def catch_up(self) -> None:
        """Start bringing the chat up to date with what the agent has done on the server.

        If the user postponed approving a tool call, ask for that approval again.
        """
        if get_agent_link(self._conversation).is_on_the_platform:
            follow(self._conversation).ask_again()

    def why_unsupported(self, ability: Capability) -> str | None:
        """Return the reason why this chat does not support `ability`, or None if it does."""
        if ability not in _UNSUPPORTED:
            return self._conversation.core.backend.unsupported_capabilities.get(ability)
        if self._conversation.session.leaf_id:
            return f"{_UNSUPPORTED[ability]} Use /fork to continue as an ordinary chat."
        return f"{_UNSUPPORTED[ability]} Use /new to start an ordinary chat."

    def adapt_target(self, target: Target) -> Target:
        """Return a copy of `target` (a model and its request settings) with code execution enabled.

        A Managed Agent always has a sandbox for running code, so it can accept any kind of attachment.
        """
        return target._replace(parameters=replace(target.parameters, runs_code=True))

    def status(self, target: Target) -> list[StatusItem]:
        """Return the status line's items, such as the agent's name, its state and the cost so far."""
        link = get_agent_link(self._conversation)
        items = []
        if link.geo:
            items.append(StatusItem(0, f"geo {link.geo}"))
        return [
            *items,
            StatusItem(2, f"agent {one_line(link.agent_name, 24)}", "strong"),
            StatusItem(3, one_line(target.route.model.title, 40), "muted"),
            StatusItem(0, link.state, _STATE_STYLES.get(link.state, "warning")),
            StatusItem(0, link.spending_summary, "muted"),
        ]

    def introduction(self) -> Introduction:
        """Return the welcome text that an empty chat with this agent shows."""
        link = get_agent_link(self._conversation)
        note = "Give the agent a task. It runs on the platform, even after you quit."
        disclaimer = self._conversation.core.backend.disclaimer
        return Introduction(one_line(link.agent_name, 50), disclaimer or note, link.terms)

    def has_files_to_save(self) -> bool:
        """Guess whether the agent has created files since the last prompt, which the user could download."""
        return may_have_made_files(self._conversation.branch())
